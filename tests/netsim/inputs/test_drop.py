"""Users in a hall: where they stand, their links, and what is refused."""

import numpy as np
import pytest
from scipy import stats

import netsim
from netsim.inputs.drop import Drop
from netsim.scenario.loading import load_scenario

USER = {
    "name": "u",
    "bits": 256,
    "deadline_ms": 1,
    "error_target": 1e-5,
    "traffic": {"kind": "periodic", "period_ms": 1},
}
PLAIN = {"shadowing": False, "line_of_sight": False}


def hall(layout=None, channel=None, **user):
    """The calibration of TR 38.901: 30 dBm over 100 MHz."""
    return {
        "cell": {"subcarriers": 3333, "spacing_khz": 30, "slots_per_frame": 1, "power_dbm": 30}
        | {"noise_figure_db": 9},
        "channel": {"carrier_ghz": 3.5} | (channel or {}),
        "layout": layout or {},
        "users": [USER | user],
    }


def inf_dh_db(distance_m, is_los):
    """TR 38.901, Table 7.4.1-1, at 3.5 GHz."""
    los_db = 31.84 + 21.5 * np.log10(distance_m) + 19 * np.log10(3.5)
    nlos_db = 33.63 + 21.9 * np.log10(distance_m) + 20 * np.log10(3.5)
    return np.where(is_los, los_db, np.maximum(los_db, nlos_db))


def test_the_calibration_hall_matches_sionnas():
    layout = {"hall_m": [120, 60], "sites": [6, 3], "site_height_m": 8, "user_height_m": 1.5}
    clutter = {"clutter_density": 0.6, "clutter_height_m": 6, "clutter_size_m": 2}
    users = netsim.drop_users(hall(layout | clutter, count=5000), seed=1)
    found = users[["coupling_loss_db", "geometry_sinr_db"]].quantile([0.05, 0.5, 0.95]).T
    assert found.to_numpy() == pytest.approx(
        np.array([[58.4, 65.3, 70.4], [-5.2, -0.9, 6.6]]), abs=0.7
    )
    for axis, side_m in (("x_m", 120), ("y_m", 60)):
        assert stats.kstest(users[axis], "uniform", (0, side_m)).pvalue > 1e-3


def test_one_user_by_hand():
    layout = {"hall_m": [60, 20], "sites": [3, 1]}
    row = netsim.drop_users(hall(layout, PLAIN, position_m=[42, 4])).iloc[0]
    losses_db = inf_dh_db(np.sqrt(np.square([32, 12, 8]) + 6**2 + 6.5**2), False)
    received_mw = 10 ** ((30 - losses_db) / 10)
    noise_mw = 10 ** ((-174 + 9) / 10) * 3333 * 30e3
    sinr_db = 10 * np.log10(received_mw[2] / (noise_mw + received_mw[:2].sum()))
    assert (row["site"], row["x_m"], row["y_m"]) == (3, 42, 4)
    assert [row["coupling_loss_db"], row["geometry_sinr_db"]] == pytest.approx(
        [losses_db[2], sinr_db]
    )


@pytest.mark.parametrize(("site_height_m", "in_clutter"), [(8, 4.5 / 6.5), (5, 1)])
def test_line_of_sight_has_its_chance(site_height_m, in_clutter, assert_share):
    layout = {"site_positions_m": [[0, 0]], "site_height_m": site_height_m}
    users = netsim.drop_users(hall(layout, count=1000, position_m=[3, 0]))
    length_m = -2 / np.log(1 - 0.6) / in_clutter
    assert_share(users["line_of_sight"], np.exp(-3 / length_m))


def test_each_link_has_its_own_shadowing_and_the_strongest_serves():
    layout = {"site_positions_m": [[0, 0], [6, 0]]}
    drop = Drop(load_scenario(hall(layout, count=1500, position_m=[2, 0])))
    shadowing_db = drop.loss_db - inf_dh_db(np.hypot([2, 4], 6.5), drop.is_los)
    normals = shadowing_db / np.where(drop.is_los, 4.3, 4)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(normals.T)[0, 1]) < 4 / 1500**0.5
    assert list(drop.columns()["coupling_loss_db"]) == list(drop.loss_db.min(axis=1))
    assert set(drop.serving) == {0, 1}


def test_more_users_move_nobody_and_another_seed_moves_all():
    few, more = (netsim.drop_users(hall(count=count)) for count in (5, 9))
    assert few.equals(more.head(5))
    assert not np.isin(netsim.drop_users(hall(count=5), seed=2)["x_m"], few["x_m"]).any()


def test_a_distance_or_an_snr_is_kept():
    one_site = {"site_positions_m": [[10, 10]]}
    at_distance = netsim.drop_users(hall(one_site, PLAIN, count=9, distance_m=30))
    assert list(at_distance["coupling_loss_db"]) == pytest.approx(inf_dh_db(np.full(9, 30), False))
    at_snr = netsim.drop_users(hall(one_site, count=9, snr_db=7))
    assert list(at_snr["geometry_sinr_db"]) == pytest.approx([7] * 9)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,x_m,y_m\nFräse,1.5,2\n=b,30,40.25\n", "utf-8"),
        ("Halle 3\r\n\r\nMachine;Y (m);X (m)\r\nFräse;2;1,5\r\n;;\r\n=b;40,25;30\r\n", "cp1252"),
        ("name,x,y\n,[m],[m]\nFräse,1.5,2\n=b,30,40.25\n", "utf-8-sig"),
        ("ID\tpos_x\tpos_y\tcost\nFräse\t1.5\t2\t7\n=b\t30\t40.25\t8\n", "utf-16"),
    ],
)
def test_positions_come_from_a_table(tmp_path, text, encoding):
    (path := tmp_path / "p.csv").write_bytes(text.encode(encoding))
    users = netsim.drop_users(hall(positions_file=path))
    assert users[["user", "x_m", "y_m"]].values.tolist() == [["Fräse", 1.5, 2], ["=b", 30, 40.25]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("x,y,h_m\n1,2,7\n3,4,1\n", {}),
        ("posX,posY,posZ\n1,2,7\n3,4,1\n", {}),
        ("1,2,7\n3,4,1\n", {"x_column": 1, "y_column": 2, "z_column": 3}),
        ("N;O;Höhe\n2;1;7\n4;3;1\n", {"x_column": "O", "y_column": "n", "z_column": "höhe"}),
        ("t,ue_id,x,y,z\n0,0,1,2,7\n0,1,3,4,1\n.1,0,5,5,5\n", {"filter": {"t": 0}}),
        ("date,name,x,y,z\n2024-01-31,a,1,2,7\n2024-02-01,b,3,4,1\n", {}),
        ("time_s,label,x,y,z\n0,a,1,2,7\n5,b,3,4,1\n", {"name_column": "label"}),
    ],
)
def test_keys_and_names_give_the_columns(tmp_path, text, keys):
    (path := tmp_path / "p.csv").write_text(text, encoding="utf-8")
    users = load_scenario(hall(positions_file=path, **keys)).all_users
    assert [user.position_m for user in users] == [[1, 2, 7], [3, 4, 1]]


def test_numbers_that_may_be_heights_are_not_dropped_in_silence(tmp_path, recwarn):
    (path := tmp_path / "p.csv").write_text("x,y,wysokosc\n1,2,7\n")
    load_scenario(hall(positions_file=path, z_column=False))
    assert not recwarn
    with pytest.warns(UserWarning, match="wysokosc are not used.*z_column"):
        load_scenario(hall(positions_file=path))


def test_a_tables_users_run_and_no_override_drops_them(tmp_path):
    (path := tmp_path / "p.csv").write_text("name,x in m,y in m\na,1,2\nb,2,2\nc,100,50\n")
    scenario = hall(positions_file=path)
    scenario["cell"]["subcarriers"] = 48
    assert list(netsim.run(scenario, "edf", 30).summary["user"]) == ["a", "b", "c", "cell"]
    with pytest.raises(netsim.ScenarioError, match="u has a user for each row"):
        netsim.drop_users(scenario, overrides={"users.snr_db": 10})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n1,2\n\n121,3\n", r"line 4: \(121, 3\) is outside the hall"),
        ("x,y\n1,2\n1,-0.1\n", "line 3: .* outside the hall"),
        ("x,y,z\n1,2,1500\n", "line 2: the height"),
        ("x,y\n1,2\n3,left\n4,5\n", "line 3.*left"),
        ("name,x,y\na,1,2\na,3,4\n", "line 3: two have the name"),
        ("x_mm,y_mm\n1,2\n", "not in metres"),
        ("X (in),Y (in)\n1,2\n", "not in metres"),
        ("x,y\nmm,mm\n1,2\n", "not in metres"),
        ("time_s,x,y\n0,1,2\n1,1,3\n", 'a track.*filter = { time_s = "0" }'),
        ("frame,name,x,y\n0,a,1,2\n1,a,1,3\n", "a track"),
        ("node,x,y\n0,1,2\n0,1,3\n", "'node' repeats"),
        ("x,y,antenna_height\n1,2,7\n", 'z_column = "antenna_height"'),
        ("x,y,Altitude (m)\n1,2,7\n", "z_column = false"),
        ("x,y,w,h\n1,2,7,3\n", 'z_column = "h"'),
        ("x,y,z,height\n1,2,7,3\n", "set z_column"),
        ("1,2\n5,3\n", "no header.*set x_column and y_column"),
        ("east,north\n1,2\n", "name two columns x_m and y_m"),
        ("x,y\n" + "1,2\n" * 10_001, "above the limit of 10,000"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_table_is_named_with_its_row(tmp_path, text, words):
    (path := tmp_path / "p.csv").write_text(text)
    with pytest.raises(netsim.ScenarioError, match=f"p.csv: .*{words}"):
        netsim.drop_users(hall(positions_file=path))


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (hall(position_m=[5, 61]), "users.u: .* outside the hall"),
        (hall({"site_positions_m": [[1, 1], [200, 1]]}), r"site_positions_m\[1\]: .* outside"),
        (hall({"sites": [10**6, 10**6]}), "above the limit of 200"),
        (hall({"sites": 18}), r"layout.sites.*\[along x, along y\]"),
        (hall({"neighbour_load": 2}), 'from 0 to 1, or "coupled"'),
        (hall(count=10**9), "10,000 or less"),
        (hall(count=2001), "limit of 2,000 for a run"),
        (hall({"sites": [1, 1]}, count=1001), "1,001 attach to site 1"),
        (hall(distance_m=500), "no place in the hall is that far"),
        (hall(channel={"path_loss": "uma"}), "not for a hall"),
        (hall(position_m=[1, 1]) | {"layout": None, "channel": {}}, r"add a \[layout\]"),
    ],
)
def test_what_cannot_be_run_is_refused(scenario, words):
    with pytest.raises(netsim.ScenarioError, match=words):
        netsim.run(scenario, "edf", 1)
