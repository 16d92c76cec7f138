"""The rows of [[users]] entries, and the time between outages."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import netsim
from netsim.engine.records import DELIVERED, EXPIRED, PACKET
from netsim.inputs.arrivals import TrafficSources
from netsim.inputs.channel import Channel
from netsim.inputs.passes import Passes
from netsim.scenario.loading import load_scenario
from netsim.statistics.summary import Summary, counts
from netsim.statistics.tally import Tally

FRAME_S = 6 / 14e3


@pytest.fixture(scope="module")
def scenario(one_user):
    traffic = {"kind": "poisson", "rate_hz": 900}
    table = one_user(fading="rayleigh", deadline_ms=1, survival_ms=0.5, traffic=traffic)
    user = table["users"][0]
    users = [
        user | {"name": "near", "count": 3, "snr_db": 15},
        user | {"name": "alone", "survival_ms": None},
        user | {"name": "far", "count": 2, "snr_db": 5, "deadline_ms": 2},
    ]
    return table | {"users": users, "frames": 2048}


@pytest.fixture(scope="module")
def result(scenario):
    return netsim.compare(scenario, ["edf", "round-robin"])


def judged(table, is_lost):
    """The arguments of `Summary` for a packet on each tick, of which (frames, users) are lost."""
    frames, users = is_lost.shape
    scenario = load_scenario(table | {"frames": frames})
    frame = scenario.cell.clock.frame
    packets = np.zeros(is_lost.size, PACKET)
    packets["number"], packets["user"] = np.divmod(np.arange(is_lost.size), users)
    packets["arrival"] = packets["number"] * frame
    packets["closed"] = packets["arrival"] + frame
    packets["outcome"] = np.where(is_lost.ravel(), EXPIRED, DELIVERED)
    tally = Tally(scenario, coherence_s=0)
    tally.add(packets)
    tally.close(frames * frame)
    return scenario, tally, Passes(scenario, Channel(scenario), TrafficSources(scenario)), 0.05


def test_a_group_has_the_figures_of_its_users_packets(result):
    one = result["edf"]
    assert list(one.groups["group"]) == ["near", "alone", "far"]
    assert list(one.groups) == ["scheduler", "group", *one.summary.columns[2:]]
    for name, row in one.groups.set_index("group").iterrows():
        packets = one.packets[one.packets["user"].str.startswith(name)]
        users = one.summary[one.summary["user"].str.startswith(name)]
        settled = packets.query("outcome != 'pending'")
        assert row["packets"] == len(packets)
        assert row["loss"] == pytest.approx((settled["outcome"] != "delivered").mean())
        assert row["latency_mean_s"] == pytest.approx(packets["latency_s"].mean())
        assert row["latency_max_s"] == packets["latency_s"].max()
        assert row["air_s"] == pytest.approx(packets["air_s"].mean())
        assert row["longest_loss_run"] == users["longest_loss_run"].max()
        assert row["availability"] == pytest.approx(users["availability"].mean(), nan_ok=True)
        for column in ("goodput_bps", "power_w", "throughput_bps_hz"):
            assert row[column] == pytest.approx(users[column].sum())
        cdf = one.latency_cdf(name)
        in_time = [(settled["latency_s"] <= latency_s).mean() for latency_s in cdf["latency_s"]]
        assert list(cdf["cdf"]) == pytest.approx(in_time)


def test_an_entry_without_a_count_has_its_users_row(result):
    user = result.summary.query("user == 'alone'").drop(columns="user")
    group = result.groups.query("group == 'alone'").drop(columns="group")
    pd.testing.assert_frame_equal(group.reset_index(drop=True), user.reset_index(drop=True))


@pytest.mark.parametrize("shared", [False, True])
def test_the_interval_allows_for_losses_that_users_share(one_user, shared):
    """Sixteen users who lose together are no more evidence than one."""
    rng, runs, frames, loss = np.random.default_rng(1), 100, 1024, 0.05
    limits = []
    for _ in range(runs):
        is_lost = rng.random((frames, 1 if shared else 16)) < loss
        summary = Summary(*judged(one_user(count=16), np.broadcast_to(is_lost, (frames, 16))))
        limits.append([summary.reliability()[name][-2] for name in ("loss_low", "loss_high")])
    low, high = np.transpose(limits)
    assert ((low < loss) & (loss < high)).sum() >= stats.binom.ppf(0.001, runs, 0.95)
    binomial = 2 * 1.96 * np.sqrt(loss * (1 - loss) / (frames * (1 if shared else 16)))
    assert (high - low).mean() == pytest.approx(binomial, rel=0.15)


@pytest.mark.parametrize(
    ("losses", "shadowing_db", "user", "group"),
    [
        (0, 0, "met", "met"),
        (100, 0, "undecided", "undecided"),
        (125, 0, "missed", "undecided"),  # 2.6 standard deviations: one of 50 may do that
        (125, 4, "missed", "missed"),
        (160, 0, "missed", "missed"),
    ],
)
def test_a_group_is_judged_by_its_worst_user(one_user, losses, shadowing_db, user, group):
    table = one_user(count=50, loss_target=0.1, snr_db=None, distance_m=50)
    table["channel"]["shadowing_db"] = shadowing_db
    is_lost = np.zeros((1000, 50), bool)
    is_lost[np.linspace(0, 999, losses).astype(int), 0] = True
    verdicts = Summary(*judged(table, is_lost)).verdicts()["verdict"]
    assert [verdicts[0], *verdicts[-2:]] == [user, group, user]


def test_the_time_between_outages_with_independent_losses(one_user):
    """The service survives one loss, so an outage begins with a delivery and then two losses.

    It is down in a frame if that frame's packet and the one before are lost.
    """
    rng, runs, frames, loss = np.random.default_rng(2), 100, 2048, 0.2
    table = one_user(count=4, survival_ms=FRAME_S * 1e3)
    outages_per_frame = (1 - loss) * loss**2
    truth_s = (1 - loss**2) / outages_per_frame * FRAME_S
    found = [counts(*judged(table, rng.random((frames, 4)) < loss)) for _ in range(runs)]
    for rows in ([one.users[0] for one in found], [one.groups[0] for one in found]):
        service = pd.DataFrame([row.service() for row in rows])
        error = 1 / np.sqrt(service["outages"].sum())
        assert stats.hmean(service["mtbf_s"]) == pytest.approx(truth_s, rel=4 * error)
        holds = (service["mtbf_low_s"] < truth_s) & (truth_s < service["mtbf_high_s"])
        assert holds.sum() >= stats.binom.ppf(0.001, runs, 0.95)
        width = np.log(service["mtbf_high_s"] / service["mtbf_low_s"]).mean()
        assert width < 1.3 * 2 * 1.96 * error * np.sqrt(runs)
    assert np.isnan(found[0].cell.service()["mtbf_s"])


def test_without_an_outage_the_time_between_them_has_a_lower_limit(one_user, even_power):
    row = netsim.run(one_user(bits=50, survival_ms=1), even_power(), 1000).summary.iloc[0]
    assert row["mtbf_s"] == row["mtbf_high_s"] == np.inf
    assert row["mtbf_low_s"] == pytest.approx(1000 * FRAME_S / -np.log(0.025), rel=0.01)


def test_the_time_between_outages_needs_a_survival_time(result):
    rows = result["edf"].summary.set_index("user")
    assert rows.loc[["alone", "cell"]].filter(like="mtbf").isna().all(axis=None)
    far = rows.loc["far-1"]
    assert far["mtbf_s"] == pytest.approx(far["availability"] * 2048 * FRAME_S / far["outages"])


def test_groups_are_stored(scenario, result, tmp_path, monkeypatch):
    monkeypatch.setattr("netsim.api.reporting.report_on_run", lambda *_: None)
    netsim.compare(scenario, result.schedulers, out=tmp_path)
    stored = netsim.load(tmp_path)
    pd.testing.assert_frame_equal(stored.groups, result.groups)
    pd.testing.assert_frame_equal(stored.latency_cdf("far"), result.latency_cdf("far"))
    assert list(pd.read_csv(tmp_path / "groups.csv")["packets"]) == list(result.groups["packets"])


@pytest.mark.parametrize(
    "name",
    [
        "latency_cdf",
        "latency_tail",
        "user_loss",
        "loss_runs",
        "loss_causes",
        "latency_split",
        "queue",
        "sinr_cdf",
        "differences",
    ],
)
def test_a_group_of_all_users_is_plotted_as_the_cell_is(scenario, name):
    result = netsim.compare(scenario | {"users": scenario["users"][2:]}, ["edf", "round-robin"])

    def drawn(user):
        ax = getattr(netsim, f"plot_{name}")(result, Figure().subplots(), user=user)
        lines = [line.get_xydata().tolist() for line in ax.lines]
        return lines, [bar.get_bbox().bounds for bar in ax.patches]

    assert drawn("far") == drawn("cell") != drawn("far-1")


def test_a_name_that_a_user_and_groups_share_means_the_user(scenario):
    near, alone, far = (user | {"name": "a"} for user in scenario["users"])
    result = netsim.run(scenario | {"users": [near, alone, far | {"name": "cell"}]}, "edf")
    assert list(result.groups["group"]) == ["a", "a", "cell"]
    for name in ("a", "cell"):
        row = result.summary.set_index("user").loc[name]
        assert result.latency_cdf(name)["cdf"].iloc[-1] == pytest.approx(row["reliability"])
        netsim.plot_user_loss(result, Figure().subplots(), user=name)


def test_groups_in_a_hall_with_broadband(scenario):
    video = {"name": "video", "count": 2, "traffic": {"kind": "full_buffer"}}
    layout = {"hall_m": [40, 20], "sites": [2, 1], "neighbour_load": 1}
    hall = scenario | {"layout": layout, "users": [*scenario["users"], video]}
    result = netsim.run(hall, "edf", 200)
    assert list(result.groups.columns[2:]) == list(result.summary.columns[2:])
    groups, users = result.groups.set_index("group"), result.summary.set_index("user")
    rates_bps = users.loc[["video-1", "video-2"], "broadband_bps"]
    assert groups.loc["video", "broadband_bps"] == pytest.approx(rates_bps.sum())
    assert groups.loc["video", "fairness"] == users.loc["cell", "fairness"]
    assert groups.loc["video", "verdict"] == "none"
    assert groups["x_m"].dropna().to_dict() == {"alone": users.loc["alone", "x_m"]}
