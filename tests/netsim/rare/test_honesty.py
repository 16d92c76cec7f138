"""What an estimate says when it cannot sample, or when sampling is not the way; and its repeats."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim.inputs.arrivals import user_sources
from netsim.inputs.passes import pattern_frames
from netsim.scenario.loading import load_scenario

FRAME_MS = 6 / 14


class Steady:
    def arrivals(self, rng):
        return (frame * FRAME_MS / 1e3 for frame in range(10**9))

    def fading(self, user, time_s, frequencies_hz, rng, user_rng):
        return rng.uniform(0.9, 1.1)


class Corrupting:
    """Sends everything at once, and with no power to speak of in the frames that are `bad`."""

    def __init__(self, bad):
        self.bad = bad

    def schedule(self, frame):
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        owner[:, 0] = np.arange(len(owner)) % len(frame.bits)
        power_w = frame.power_w / owner.size * (1e-20 if self.bad(frame) else 1)
        return netsim.Allocation(owner, (owner >= 0) * power_w, frame.bits)


@pytest.fixture
def reliable(one_user):
    return lambda **user: one_user(snr_db=40, bits=8, error_target=1e-6, **user)


def assert_only_a_bound(estimate, words):
    packets = estimate.summary["packets"].iloc[-1]
    assert 3 / packets < estimate.unseen <= estimate.high
    assert words in estimate.covers and "below" in repr(estimate) and estimate.typical is None
    assert estimate.summary["verdict"].iloc[-1] == "undecided"
    assert estimate.tail["tail_high"].min() >= estimate.unseen


@pytest.mark.parametrize("what", ["trace", "traffic", "channel", "period"])
@pytest.mark.slow
def test_what_cannot_be_tilted_keeps_the_counting_bound(reliable, even_power, tmp_path, what):
    scenario, (user,) = (own := reliable()), own["users"]
    (file := tmp_path / "t.csv").write_text("time_ms\n" + "\n".join(map(str, range(0, 600, 3))))
    if what == "trace":
        user["traffic"] = {"kind": "trace", "file": str(file)}
    elif what == "traffic":
        user["traffic"] = {"kind": "plugin", "use": Steady}
    elif what == "period":
        user["traffic"] = [user["traffic"], {"kind": "periodic", "period_ms": 600_000}]
    else:
        scenario["channel"] = {"fading": "plugin", "use": Steady}
    estimate = netsim.estimate_loss(scenario, even_power(), frames=1500)
    words = {"trace": "of a trace", "traffic": "plug-in's traffic", "period": "phases of the"}
    assert_only_a_bound(estimate, words.get(what, "fades of this channel"))


def test_so_do_a_schedulers_own_random_choices(reliable, even_power):
    class Dicing(even_power):
        def on_start(self, run):
            self.rng = run.rng

        def schedule(self, frame):
            allocation = super().schedule(frame)
            allocation.bits[0] *= self.rng.random() > 1e-9
            return allocation

    assert_only_a_bound(netsim.estimate_loss(reliable(), Dicing(), 1000), "own random choices")


def test_so_does_too_little_work(reliable, even_power):
    scenario = reliable(deadline_ms=1, traffic={"kind": "poisson", "rate_hz": 900})
    estimate = netsim.estimate_loss(scenario, even_power(), frames=100)
    assert_only_a_bound(estimate, "so few samples")


def test_a_loss_beyond_reach_is_below_the_depth(reliable, even_power):
    estimate = netsim.estimate_loss(reliable(), even_power(), frames=1000)
    assert estimate.high == pytest.approx(1e-12, rel=0.01) and "below" in repr(estimate)
    assert estimate.summary["verdict"].iloc[-1] == "met"


def test_a_trace_is_estimated_over_its_whole_length(one_user, even_power, error, tmp_path):
    """Its second half has larger packets, and four times as many."""
    rows = [(4 * frame, 100) for frame in range(250)] + [(f, 114) for f in range(1000, 2000)]
    lines = [f"{frame * FRAME_MS - 1e-6 * (frame > 0)},{bits}" for frame, bits in rows]
    (file := tmp_path / "t.csv").write_text("\n".join(["time_ms,bits", *lines]))
    scenario = one_user(deadline_ms=0.5, traffic={"kind": "trace", "file": str(file)})
    estimate = netsim.estimate_loss(scenario, even_power(), frames=2000)
    truth = 0.2 * error(10, 48, 100) + 0.8 * error(10, 48, 114)
    assert estimate.value == pytest.approx(truth, rel=0.05)


def test_it_counts_where_that_is_quicker(one_user, even_power, error):
    estimate = netsim.estimate_loss(one_user(bits=155), even_power())
    cell, truth = estimate.summary.iloc[-1], error(10, 48, 155)
    assert (cell["method"], cell["windows"], estimate.gain) == ("counted", 0, 1)
    assert abs(estimate.value - truth) < estimate.high - estimate.low < 0.4 * estimate.value
    assert "fails to decode" in estimate.typical.text


def test_a_crowd_of_alike_users_shares_one_count(one_user):
    traffic = {"kind": "poisson", "rate_hz": 50}
    scenario = one_user(24, count=60, snr_db=60, bits=8, deadline_ms=1, traffic=traffic)
    scenario["users"][0]["loss_target"] = 0.4
    estimate = netsim.estimate_loss(scenario, Corrupting(lambda frame: frame.index % 150 == 75))
    *users, cell = estimate.summary.itertuples()
    assert (cell.method, cell.windows) == ("counted", 0) and {own.loss for own in users} == {
        cell.loss
    }
    assert estimate.low < 1 / 150 < estimate.high < 1.6 * estimate.low


def test_a_scheduler_with_memory_starts_where_the_plain_run_is(one_user, even_power, error):
    class Tiring(even_power):
        """Halves its power for good after more frames than any window has."""

        frames = 0

        def schedule(self, frame):
            allocation, self.frames = super().schedule(frame), self.frames + 1
            allocation.power_w /= 1 + (self.frames > 50)
            return allocation

    scheduler, scenario = Tiring(), one_user(bits=73) | {"warmup_frames": 60}
    estimate = netsim.estimate_loss(scenario, scheduler, frames=600)
    assert estimate.value == pytest.approx(error(5, 48, 73), rel=0.05) and not scheduler.frames


def test_it_says_when_the_count_disagrees(reliable, even_power):
    class Flattering(even_power):
        """Loses a few packets in the plain run, and none in a copy of that run's scheduler."""

        copies = 0

        def __deepcopy__(self, memo):
            other = Flattering()
            other.copies = self.copies + 1
            return other

        def schedule(self, frame):
            allocation = super().schedule(frame)
            allocation.bits[0] *= self.copies > 1 or frame.index % 100 != 50
            return allocation

    with pytest.warns(RuntimeWarning, match="the plain run and the sampling disagree"):
        estimate = netsim.estimate_loss(reliable(), Flattering(), frames=1000)
    assert estimate.value == 0.01 and estimate.summary["method"].iloc[-1] == "counted"


def test_each_user_and_cause_has_its_own_figure(one_user, even_power, error):
    """Two users take turns, the first twice as often."""
    scenario = one_user(bits=114, traffic={"kind": "periodic", "period_ms": 2 * FRAME_MS})
    traffic = {"kind": "periodic", "period_ms": 4 * FRAME_MS, "offset_ms": FRAME_MS}
    scenario["users"].append(scenario["users"][0] | {"name": "v", "bits": 120, "traffic": traffic})
    estimate = netsim.estimate_loss(scenario, even_power(), frames=3000)
    u, v = error(10, 48, 114), error(10, 48, 120)
    assert estimate.summary["loss"].tolist() == pytest.approx([u, v, (2 * u + v) / 3], rel=0.06)
    assert estimate.causes.query("cause != 'undecoded'")["loss"].max() == 0
    assert "packets of 'v'" in estimate.typical.text
    for _, tail in estimate.tail.groupby("user"):
        assert tail["tail"].is_monotonic_decreasing
        assert (tail["tail_low"] <= tail["tail"]).all() and (
            tail["tail"] <= tail["tail_high"]
        ).all()


@pytest.mark.slow
def test_a_seed_repeats_here_and_in_a_worker(tmp_path):
    here, again, other = (netsim.estimate_loss("general-urllc", "edf", 400, s) for s in (3, 3, 4))
    there = netsim.estimate_loss("general-urllc", "edf", 400, 3, workers=1, out=tmp_path)
    for name in ("summary", "causes", "tail"):
        for same in (again, there):
            pd.testing.assert_frame_equal(
                getattr(here, name), getattr(same, name), check_exact=True
            )
    assert other.value != here.value


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_replications_allow_for_what_each_draws_once(one_user, even_power, error):
    scenario = one_user(bits=100, snr_db=None, distance_m=380)
    snr = netsim.run(scenario, even_power(), 1).packets["sinr_db"][0] + stats.norm.ppf(
        np.linspace(0, 1, 10_001)[1:-1], scale=2
    )
    truth = error(10 ** (snr / 10), 48, 100).mean()
    scenario["channel"]["shadowing_db"] = 2
    pooled = netsim.estimate_loss(scenario, even_power(), 100, replications=4, workers=1)
    assert pooled.value < truth / 10  # the draws that make up the mean are too rare for four
    assert pooled.low < truth < pooled.high
    assert "each with its own shadowing" in pooled.covers


@pytest.mark.parametrize(
    "periods_ms, least_ms, most_ms",
    [
        ([FRAME_MS], FRAME_MS, FRAME_MS),
        ([1], 3, 3),
        ([3, 3000], 3000, 3000),
        ([3, 3.003], 2500, 3100),  # they drift apart by a whole period in 3 s
        ([3, 3 * math.pi], 9, 1100),
    ],
)
def test_the_time_that_periodic_traffic_takes_to_show_all_its_phases(
    one_user, periods_ms, least_ms, most_ms
):
    traffic = [{"kind": "periodic", "period_ms": period_ms} for period_ms in periods_ms]
    scenario = load_scenario(one_user(traffic=traffic))
    pattern_ms = pattern_frames(scenario, user_sources(scenario)) * FRAME_MS
    assert least_ms - 1e-6 <= pattern_ms <= most_ms + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheduler, overrides",
    [
        ("sca", {"users.traffic": {"kind": "poisson", "rate_hz": 1100}, "cell.power_dbm": 25}),
        (
            "edf",
            {
                "users.traffic": {"kind": "periodic", "period_ms": 1, "jitter_ms": 0.8},
                "users.bits": {"kind": "exponential", "mean": 256},
                "cell.power_dbm": 29,
            },
        ),
        (
            "proportional-fair",
            {
                "channel": {"fading": "tdl-c", "delay_spread_ns": 300, "doppler_hz": 100},
                "channel.knowledge": {"delay_ms": 0.5, "backoff_db": 3},
                "link": {"max_transmissions": 2, "first_error_target": 0.1},
                "cell.power_dbm": 34,
            },
        ),
    ],
)
def test_agrees_with_counting_in_a_full_cell(scheduler, overrides):
    estimate = netsim.estimate_loss("general-urllc", scheduler, 24_000, 1, overrides=overrides)
    run = netsim.run(
        "general-urllc", scheduler, 200_000, 2, overrides=overrides, keep_packets=False
    )
    cell = run.summary.iloc[-1]
    assert estimate.summary["method"].iloc[-1] == "sampled"
    widths = estimate.high - estimate.low, cell["loss_high"] - cell["loss_low"]
    assert abs(estimate.value - cell["loss"]) < math.hypot(*widths) * 0.75 < cell["loss"]


def test_a_scheduler_that_cannot_be_copied_is_named(one_user, even_power):
    scheduler = even_power()
    scheduler.frames = (frame for frame in range(9))
    with pytest.raises(netsim.PluginError, match=r"cannot be copied.*__deepcopy__"):
        netsim.estimate_loss(one_user(), scheduler, frames=10)


@pytest.mark.parametrize("victim", ["periodic", "poisson"])
@pytest.mark.slow
def test_collisions_with_a_long_period_are_sampled(one_user, victim):
    """One packet in 500 frames takes the whole frame from the other user."""

    class Yielding:
        def schedule(self, frame):
            owner, bits = np.full((8, 6), len(frame.bits) - 1), np.zeros_like(frame.bits)
            owner[:, frame.deadline_slots[-1] :], bits[-1] = -1, frame.bits[-1]
            return netsim.Allocation(owner, (owner >= 0) * frame.power_w / 48, bits)

    scenario = one_user(snr_db=60, bits=8, deadline_ms=7 / 14 - 1e-7)
    rare = {"kind": "periodic", "period_ms": 500 * FRAME_MS, "offset_ms": 100 * FRAME_MS}
    scenario["users"].append(scenario["users"][0] | {"name": "b", "traffic": rare})
    if victim == "poisson":
        scenario["users"][0]["traffic"] = {"kind": "poisson", "rate_hz": 1}
    user = netsim.estimate_loss(scenario, Yielding(), frames=3000).summary.iloc[0]
    assert user["method"] == "sampled" and user["loss"] == pytest.approx(1 / 500, rel=0.3)


def test_no_packet_is_tagged_before_the_run_begins(reliable, even_power):
    traffic, link = {"kind": "poisson", "rate_hz": 500}, {"base_station_delay_ms": 25}
    scenario = reliable(deadline_ms=30, traffic=traffic, link=link)
    assert netsim.estimate_loss(scenario, even_power(), frames=70).low == 0


@pytest.mark.filterwarnings("ignore:the run goes through only")
def test_traffic_that_starts_late_is_estimated_without_waiting(reliable, even_power):
    scenario = reliable(traffic={"kind": "periodic", "period_ms": 1, "offset_ms": 1e6})
    summary = netsim.estimate_loss(scenario, even_power(), frames=1000).summary
    assert summary[["packets", "verdict"]].iloc[-1].tolist() == [0, "met"]


@pytest.mark.slow
def test_an_expiry_is_weighted_rightly_where_others_are_discarded():
    def user(name, deadline_ms, period_ms):
        traffic = {"kind": "periodic", "period_ms": period_ms}
        own = {"name": name, "deadline_ms": deadline_ms, "traffic": traffic}
        return own | {"snr_db": 25, "bits": 160, "error_target": 1e-9}

    users = [user("a", "6/14", "6/14"), user("b", "9/14", "3/14")]
    scenario = {"channel": {"coherence_subcarriers": 64}, "users": users}
    found = netsim.estimate_loss(scenario, "edf", 8000).summary.iloc[0]
    run = netsim.run(scenario, "edf", 300_000, 9, keep_packets=False).summary.iloc[0]
    widths = (own["loss_high"] - own["loss_low"] for own in (found, run))
    assert found["method"] == "sampled"
    assert abs(found["loss"] - run["loss"]) < 0.75 * math.hypot(*widths) < 0.25 * run["loss"]


def test_a_tails_band_ends_at_the_interval_of_the_loss(one_user, even_power):
    """The second user always waits a frame, which widens the first's band until the deadline."""
    traffic = {"kind": "periodic", "period_ms": "12/14"}
    scenario = one_user(count=2, bits=115, deadline_ms="12/14", traffic=traffic)
    found = netsim.estimate_loss(scenario, even_power(), frames=2000)
    last = found.tail.groupby("user", sort=False).last()
    assert list(last["tail_high"]) == pytest.approx(list(found.summary["loss_high"]), abs=0)
    assert list(last["latency_s"]) == pytest.approx([12 / 14e3] * 3)
