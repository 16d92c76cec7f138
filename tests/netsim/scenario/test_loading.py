import math

import pytest

import netsim
from netsim.scenario.loading import bundled, load_scenario

CLEAN = """\
seed = 3
[cell]
power_dbm = 30.5
[[users]]
name = "Förderband"
distance_m = 250
bits = 160
deadline_ms = 1.0
error_target = 1e-7
traffic = { kind = "poisson", rate_hz = 1000 }
"""


def write(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "cell.toml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    "text, encoding",
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN, "cp1252"),
        (CLEAN.replace("ö", "o\u0308"), "utf-8"),
        (CLEAN.replace("\n", "\r\n\r\n"), "utf-8"),
        (
            CLEAN.replace("[cell]", "[Cell]").replace("_dbm", "_dBm").replace("poisson", "Poisson"),
            "utf-8",
        ),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    clean = load_scenario(write(tmp_path, CLEAN))
    assert clean.user_names == ["Förderband"]
    assert load_scenario(write(tmp_path, text, encoding)) == clean


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("power_dbm", "powr_dbm", "cell: unknown key 'powr_dbm'; did you mean 'power_dbm'"),
        ("rate_hz", "rate", r"users\[0\].traffic: .*did you mean 'rate_hz'"),
        ("poisson", "poison", "did you mean 'poisson'"),
        ("30.5", "nan", "cell.power_dbm = nan"),
        ("30.5", "true", "power_dbm"),
        ("30.5", "30,5", "line 3(.|\n)*decimal point"),
        ("power_dbm ", "power_dbm\xa0", "line 3(.|\n)*non-breaking"),
        ("seed", "My cell\nseed", "line 1"),
        ("deadline_ms = 1.0", "deadline_ms = 0.05", "deadline_ms = 0.05 is shorter than one slot"),
        ("1e-7", "0.5", r"users\[0\].error_target = 0.5: it must be less than 0.5"),
        ("1e-7", "0", "error_target"),
        ("error_target = 1e-7", "", r"users\[0\].error_target is missing"),
        ("bits", "snr_db = 3\nbits", "exactly one of distance_m and snr_db"),
        ("[[users]]", "[users]", r"\[\[users\]\]"),
        ("Förderband", "cell", "kept for the total"),
        ("bits", "count = 1001\nbits", "count = 1001"),
        ("[cell]", "[link]\ndecode = 'perslot'\n[cell]", "link.decode.*did you mean 'per_slot'"),
    ],
)
def test_errors_name_the_file_and_the_key(tmp_path, old, new, message):
    with pytest.raises(netsim.ScenarioError, match=f"cell.toml: (.|\n)*{message}"):
        load_scenario(write(tmp_path, CLEAN.replace(old, new)))


@pytest.mark.parametrize(
    "name, encoding",
    [("Робот", "cp1251"), ("机器人", "gbk"), ("로봇", "cp949"), ("ソ", "cp932"), ("ロボ", "cp932")],
)
def test_another_code_page_does_no_harm_in_comments(tmp_path, name, encoding):
    commented = f"# {name}\n" + CLEAN.replace("Förderband", "belt")
    assert load_scenario(write(tmp_path, commented, encoding)).user_names == ["belt"]


def test_a_file_past_the_limit_is_refused(tmp_path):
    with pytest.raises(netsim.ScenarioError, match="limit of 4 MB"):
        load_scenario(write(tmp_path, "#" * 5_000_000))


def test_unknown_names_get_a_suggestion():
    with pytest.raises(netsim.ScenarioError, match="did you mean 'overload'"):
        load_scenario("overlaod")
    with pytest.raises(netsim.ScenarioError, match="did you mean 'regular'"):
        load_scenario("default", {"users.reglar.bits": 8})


def test_overrides_choose_users_by_name_place_or_all():
    overrides = {"users.bits": 8, "users.fast.bits": 16, "users[2].snr_db": 7, "link.gap_db": 1}
    scenario = load_scenario("default", overrides)
    assert [user.bits for user in scenario.all_users] == [8, 16, 8, 8]
    assert [user.snr_db for user in scenario.all_users] == [None, None, 7, 7]
    assert scenario.link.gap_db == 1


def test_the_callers_dict_is_left_alone(one_user):
    scenario = one_user()
    load_scenario(scenario, {"cell.subcarriers": 3, "users.bits": 1})
    assert scenario == one_user()


@pytest.mark.parametrize(
    "cell, slot_s",
    [({}, 1 / 14e3), ({"spacing_khz": 120}, 1 / 112e3), ({"slot_us": "200/3"}, 1 / 15e3)],
)
def test_slots_are_exact(one_user, cell, slot_s):
    clock = load_scenario(one_user() | {"cell": cell}).cell.clock
    assert clock.slot * round(1 / slot_s) == clock.steps_per_s
    assert math.isclose(clock.slot_s, slot_s)


@pytest.mark.parametrize("name", bundled())
def test_bundled_scenarios_run(name):
    assert load_scenario(name).description
    assert netsim.run(name, frames=300).summary["delivered"].iloc[-1] > 0
