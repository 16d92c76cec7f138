"""A verdict must not outrun its evidence."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import netsim
from netsim.report import formatting
from netsim.statistics.intervals import bounded_mean_interval
from netsim.statistics.replications import combine

pytestmark = pytest.mark.filterwarnings("ignore:.*(the run ends|the run goes through)")
FRAME_S = 5e-4


@pytest.fixture
def cell(one_user, tmp_path):
    """Frames of 0.5 ms. A packet of 100 bits always decodes, and one of 1,000 never."""

    def build(frames=None, bits=100, **user):
        scenario = one_user(12, 5, deadline_ms=0.5, loss_target=0.01, bits=100)
        scenario["cell"]["slot_us"] = 100
        traffic = {"kind": "periodic", "period_ms": 0.5}
        if frames is not None:
            trace = pd.DataFrame({"time_us": np.asarray(frames) * 500, "bits": bits})
            trace.to_csv(tmp_path / "t.csv", index=False)
            traffic = {"kind": "trace", "file": str(tmp_path / "t.csv")}
        scenario["users"][0] |= {"traffic": traffic} | user
        return scenario

    return build


def first(scenario, scheduler, frames, seed=1, **keys):
    return netsim.run(scenario | keys, scheduler, frames, seed, keep_packets=False).summary.iloc[0]


@pytest.fixture(params=["trace", "looped trace", "recording", "late flow", "beat", "plug-in"])
def calm_then_busy(request, cell, tmp_path):
    """Nothing is lost in the first 2,500 of 5,000 frames, and then much is."""
    frames = np.arange(5000)
    scenario = cell(frames, np.where(frames < 4000, 100, 1000))
    user, steady = scenario["users"][0], {"kind": "periodic", "period_ms": 0.5}
    match request.param:
        case "looped trace":
            user["traffic"]["loop"] = True
        case "recording":
            np.save(tmp_path / "h.npy", np.where(frames < 4000, 1, 0.01)[:, None])
            keys = {"values": "power", "normalise": "none", "start": "first"}
            scenario["channel"] = {"fading": "replay", "file": str(tmp_path / "h.npy"), **keys}
            user["traffic"] = steady
        case "late flow":
            user["traffic"] = [steady, steady | {"offset_ms": 2000, "bits": 1000}]
        case "beat":  # it comes ever earlier before a tick, until no slot is left for it
            user["traffic"] = {"kind": "periodic", "period_ms": 0.4999, "offset_ms": 0.5}
            user |= {"deadline_ms": 0.5, "snr_db": 100}
        case "plug-in":

            class Source:
                def arrivals(self, rng):
                    return ((n * FRAME_S, 100 if n < 4000 else 1000) for n in range(5000))

            user["traffic"] = {"kind": "plugin", "use": Source}
    return scenario


def test_no_run_stops_before_one_pass(calm_then_busy, even_power):
    row = first(calm_then_busy, even_power(), 5000, until_decided=True)
    assert (row["verdict"], row["frames"]) == ("missed", 5000)
    assert row["loss"] > 0.15


@pytest.mark.parametrize("calm_then_busy", ["trace", "recording", "beat"], indirect=True)
def test_a_run_that_ends_in_the_calm_decides_nothing(calm_then_busy, even_power):
    with pytest.warns(UserWarning, match=r"frames = 500\d "):
        result = netsim.run(calm_then_busy, even_power(), 2000)
    row = result.summary.iloc[0]
    assert row["loss"] == 0
    assert (row["verdict"], row["pass_share"]) == ("undecided", pytest.approx(0.4, abs=0.01))
    assert row["more_frames"] >= 3000
    assert "of one pass" in formatting.verdict_notes(result.summary)[0]


def test_nor_does_an_estimate(cell, even_power):
    frames = np.arange(5000)
    scenario = cell(frames, np.where(frames < 4000, 100, 1000))
    assert set(netsim.estimate_loss(scenario, even_power(), 800).summary["verdict"]) == {
        "undecided"
    }


def test_a_busy_start_misses_only_if_the_rest_cannot_make_up_for_it(cell, even_power):
    frames = np.arange(20_000)
    scenario = cell(frames, np.where((frames < 1500) & (frames % 40 == 0), 1000, 100))
    assert first(scenario, even_power(), 1500)["verdict"] == "undecided"  # 2.5% so far, 0.2% in all
    assert first(scenario, even_power(), 20_000, until_decided=True)["verdict"] == "met"
    assert first(cell(frames, 1000), even_power(), 1500)["verdict"] == "missed"


def test_a_pass_is_counted_from_the_end_of_the_warm_up(cell, even_power):
    scenario = cell(np.arange(1000))
    assert first(scenario, even_power(), 600, warmup_frames=400)["pass_share"] == 1
    scenario["users"][0]["traffic"]["loop"] = True
    assert first(scenario, even_power(), 600, warmup_frames=700)["pass_share"] == 0.6


def test_a_burst_that_has_not_come_yet_may_hurt_other_users_too(cell, even_power):
    scenario = cell()
    burst = {"kind": "on_off", "rate_hz": 20_000, "on_ms": 1000, "off_ms": 20_000}
    scenario["users"].insert(0, scenario["users"][0] | {"name": "camera", "traffic": burst})
    camera, victim, _ = netsim.run(scenario, even_power(), 2000, 2).summary.to_dict("records")
    assert (camera["packets"], victim["loss"]) == (0, 0)
    assert victim["loss_high"] > 1 / 21  # it loses all while the camera is on
    assert victim["verdict"] == "undecided"


def test_nor_before_a_loop_has_met_the_other_traffic_in_every_phase(cell, even_power):
    scenario = cell(np.arange(0, 100, 10))
    user = scenario["users"][0]
    user["traffic"]["loop"] = True
    drifting = {"kind": "periodic", "period_ms": 4.999, "offset_ms": 4.5}
    scenario["users"] = [user | {"name": "first", "traffic": drifting}, user]
    scenario["users"][0] |= {"loss_target": 0.4, "snr_db": 100}
    user["loss_target"] = 0.02
    row = netsim.run(scenario | {"until_decided": True}, even_power(), 50_000).summary.iloc[1]
    # They share a frame a tenth of the time, and in four fifths of that the first has a slot left.
    assert row["loss"] == pytest.approx(0.08, abs=0.001)


def test_packets_that_are_still_pending_may_yet_be_lost(cell, even_power):
    scenario = cell(np.r_[:3000, [3000] * 200], deadline_ms=20, loss_target=0.02)
    early, late = (first(scenario, even_power(100), frames) for frames in (3001, 3100))
    assert early["loss"] == 0 and early["loss_high"] > late["loss"] == 0.05
    assert (early["verdict"], early["more_frames"]) == ("undecided", 40)


def test_a_short_trace_beside_traffic_that_goes_on(cell, even_power):
    scenario = cell(np.arange(1000), np.where(np.arange(1000) % 500 < 50, 1000, 100))
    other = scenario["users"][0] | {"name": "v", "traffic": {"kind": "poisson", "rate_hz": 2}}
    scenario["users"].append(other)
    row = first(scenario, even_power(), 100_000)
    assert row["loss_low"] < 0.03 and row["loss_high"] > 0.25  # two clumps, and not 100 losses

    scenario = cell(np.arange(1000))
    burst = {"kind": "on_off", "rate_hz": 20_000, "on_ms": 20, "off_ms": 2000}
    scenario["users"].insert(0, other | {"traffic": burst})
    row = netsim.run(scenario, even_power(), 100_000, 2, keep_packets=False).summary.iloc[1]
    assert row["loss"] == 0 and row["loss_high"] > 20 / 2020


@pytest.mark.parametrize(("packets", "words"), [(100, "start in the recording"), (1000, "")])
def test_a_recording_is_drawn_once_unless_the_packets_meet_all_of_it(
    cell, even_power, tmp_path, packets, words
):
    np.save(tmp_path / "h.npy", np.linspace(1, 2, 1000)[:, None])
    channel = {"fading": "replay", "file": tmp_path / "h.npy", "values": "power"}
    assert (
        first(cell(np.arange(packets)), even_power(), 1000, channel=channel)["drawn_once"] == words
    )


def test_bounds_that_say_nothing_do_not_add_up():
    table = pd.DataFrame({"point": [0] * 30, "loss": 0.0, "loss_low": 0.0, "loss_high": 1.0})
    assert combine(table, "loss", ["point"])["high"].item() == 1


SHORT = np.arange(200)
LAYOUTS = {
    "idle after": SHORT,
    "idle before": 9000 + SHORT,
    "then a heartbeat": np.r_[SHORT, 1000:10_000:1000],
    "two bursts": np.r_[SHORT[:100], 9000 + SHORT[:100]],
}


@pytest.mark.parametrize(
    "layout",
    ["idle after", *(pytest.param(name, marks=pytest.mark.slow) for name in [*LAYOUTS][1:])],
)
def test_idle_frames_do_not_narrow_an_interval(cell, even_power, error, layout):
    scenario = cell(LAYOUTS[layout], loss_target=0.1, snr_db=15)
    scenario["channel"] = {"coherence_subcarriers": 12, "doppler_hz": 10}
    truth = integrate.quad(lambda fade: error(10**1.5 * fade, 60, 100) * np.exp(-fade), 0, 2)[0]
    rows = pd.DataFrame([first(scenario, even_power(), 10_000, seed) for seed in range(30)])
    assert ((rows["loss_low"] <= truth) & (truth <= rows["loss_high"])).mean() >= 0.9
    assert set(rows["verdict"]) == {"undecided"}
    assert set(rows["more_frames"]) == {np.inf}  # more frames bring no more packets


def test_nor_do_they_widen_one_or_count_as_an_outage(cell, even_power):
    """Only the last three losses outlast the deadline and the survival time, by one frame."""
    bits = np.where((SHORT % 10 == 9) | (SHORT > 196), 1000, 100)
    scenario = cell(SHORT, bits, survival_ms=0.5)
    short, long = (first(scenario, even_power(), frames) for frames in (200, 10**6))
    assert long["loss_high"] == pytest.approx(short["loss_high"], rel=0.05)
    assert long["availability"] == short["availability"] == pytest.approx(1 - 1 / 200)


@pytest.mark.parametrize("period_ms", ["10/3", "20/3", "50/7", "1000/60"])
def test_an_outage_is_a_run_of_losses_longer_than_the_survival_time(
    one_user, even_power, period_ms
):
    traffic = {"kind": "periodic", "period_ms": period_ms}
    scenario = one_user(bits=155, deadline_ms=1, survival_ms=period_ms, traffic=traffic)
    result = netsim.run(scenario, even_power(), 10_000)
    runs = result.tables["loss_runs"].query("user == 'u'").set_index("length")["runs"]
    assert runs[1] > 10
    assert result.summary["outages"][0] == runs[runs.index > 1].sum()


def test_the_interval_of_a_bounded_mean_is_the_binomial_one_for_zeros_and_ones():
    for ones in range(9):
        draws = np.arange(8) < ones
        ends = bounded_mean_interval(
            draws.mean(), draws.var(), 1.0 * draws.min(), 1.0 * draws.max(), 8
        )
        assert ends == pytest.approx(tuple(stats.binomtest(ones, 8).proportion_ci()), abs=1e-9)


@pytest.mark.parametrize("runs", [3, 8, 100])
@pytest.mark.parametrize(
    "loss_at",
    [
        lambda db: 1 - np.exp(-0.03 * 10 ** (db / 10)),  # a flat Rayleigh channel
        lambda db: np.where(db > 11, 1, 1e-7),  # power control, until the power runs out
    ],
)
def test_replications_cover_the_mean_over_shadowing(loss_at, runs):
    truth = loss_at(stats.norm.ppf(np.linspace(0, 1, 100_001)[1:-1], scale=7)).mean()
    loss = loss_at(np.random.default_rng(1).normal(0, 7, 400 * runs))
    table = pd.DataFrame({"point": np.arange(len(loss)) // runs, "loss": loss})
    found = combine(table.assign(drawn_once="shadowing"), "loss", ["point"])
    assert ((found["low"] <= truth) & (truth <= found["high"])).mean() >= 0.95
    assert (found["high"] - found["value"]).median() < 4 / runs + 2 * loss.std() / runs**0.5


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"channel.shadowing_db": 7, "users.distance_m": 20}, "shadowing"),
        ({"channel.fading": "rayleigh", "channel.doppler_hz": 1}, "fades"),
        ({"channel.fading": "rayleigh", "channel.doppler_hz": 100}, ""),
        ({"users.traffic.offset_ms": "random"}, "offsets"),
    ],
)
def test_a_run_says_what_it_drew_only_once(cell, even_power, keys, words):
    summary = netsim.run(cell(), even_power(), 100, overrides=keys).summary
    assert set(summary["drawn_once"]) == {words}
    assert [words in note for note in formatting.verdict_notes(summary)] == [True] * bool(words)
