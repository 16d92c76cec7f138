import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim.statistics.intervals import Clump, Share
from netsim.statistics.paired import paired_differences

FRAME_MS = 6 / 14


def coverage(rows, column, truth):
    low, high = (column.replace("*", end) for end in ("_low", "_high"))
    return np.mean([row[low] <= truth + 1e-12 and truth - 1e-12 <= row[high] for row in rows])


def cells(scenario, scheduler, frames, seeds=200, **overrides):
    return [
        netsim.run(scenario, scheduler, frames, seed, overrides=overrides, keep_packets=False)
        for seed in range(seeds)
    ]


def test_independent_trials_give_the_exact_binomial_interval():
    hits = np.array([1.0, 1, 1, 1] * 8)
    _, low, high = Share.of(hits, np.full(32, 100.0)).interval(Clump(1))
    exact = stats.binomtest(32, 3200).proportion_ci(method="exact")
    assert (low, high) == pytest.approx(tuple(exact))


def test_no_loss_is_a_bound_that_grows_with_the_clump():
    for clump in (1, 10):
        _, low, high = Share.of(np.zeros(32), np.full(32, 1e4)).interval(Clump(clump))
        assert (low, high) == pytest.approx((0, -np.log(0.025) * clump / 32e4), rel=1e-3)


def test_one_loss_keeps_the_binomial_lower_limit():
    _, low, _ = Share.of(np.eye(32)[0], np.full(32, 1e4)).interval(Clump(10))
    assert low == pytest.approx(-np.log(0.975) / 32e4, rel=0.3)


@pytest.mark.parametrize("mean_clumps, hint", [(0.5, 9), (3, 9), (10, 9), (30, 1), (300, 1)])
def test_clumps_of_random_size(mean_clumps, hint):
    """A lost packet's clump has 9 on average. Once many are seen, the hint no longer matters."""
    rng, covered = np.random.default_rng(1), []
    for _ in range(1000):
        hits = np.array([rng.geometric(0.2, n).sum() for n in rng.poisson(mean_clumps / 32, 32)])
        _, low, high = Share.of(hits.astype(float), np.full(32, 1e4)).interval(Clump(hint))
        covered.append(low <= 5 * mean_clumps / 32e4 <= high)
    assert np.mean(covered) >= 0.92


@pytest.mark.slow
def test_coverage_of_loss_percentile_and_cdf(one_user, even_power, error):
    results = cells(one_user(subcarriers=2, snr_db=3, bits=9), even_power(), 600)
    rows = [result.summary.iloc[-1] for result in results]
    late = [error(10**0.3, 2 * slot, 9) for slot in range(1, 7)]
    assert coverage(rows, "loss*", late[-1]) >= 0.92
    p99_s = (np.argmax(np.array([*late, 0]) <= 0.01) + 1) / 14e3 if late[-1] <= 0.01 else np.inf
    assert coverage(rows, "latency_p99*_s", p99_s) >= 0.92
    points = [result.latency_cdf().query("latency_s < 3.5 / 14e3").iloc[-1] for result in results]
    assert coverage(points, "cdf*", 1 - late[2]) >= 0.92


@pytest.mark.parametrize("clumped_by", ["one block", "one fade"])
@pytest.mark.slow
def test_coverage_when_losses_clump(one_user, even_power, error, clumped_by):
    if clumped_by == "one block":  # ten packets in each
        sources = [{"kind": "periodic", "period_ms": FRAME_MS}] * 10
        scenario, truth = one_user(bits=14, traffic=sources), error(10, 48, 140)
    else:
        scenario = one_user(subcarriers=1, slots=6, fading="rayleigh", snr_db=20, bits=18)
        scenario["channel"]["doppler_hz"] = 15
        fades = -np.log1p(-(np.arange(10**5) + 0.5) / 10**5)
        truth = error(100 * fades, 6, 18).mean()
    rows = [result.summary.iloc[-1] for result in cells(scenario, even_power(), 800, 100)]
    assert coverage(rows, "loss*", truth) >= 0.92
    naive = [stats.binomtest(row["undecoded"], row["packets"]).proportion_ci() for row in rows]
    assert np.mean([low <= truth <= high for low, high in naive]) < 0.8


@pytest.mark.slow
def test_a_crowds_fades_are_each_users_own(one_user, error):
    """The run lasts two fades. Each user has one subcarrier."""

    class OneEach:
        def schedule(self, frame):
            owner = np.arange(16).repeat(6).reshape(16, 6)
            return netsim.Allocation(owner, np.full((16, 6), frame.power_w / 96), frame.bits)

    scenario = one_user(subcarriers=16, fading="rayleigh", snr_db=20, bits=18, count=16)
    scenario["channel"]["doppler_hz"] = 15
    truth = error(-100 * np.log1p(-(np.arange(10**5) + 0.5) / 10**5), 6, 18).mean()
    tables = [netsim.run(scenario, OneEach(), 300, seed).summary for seed in range(60)]
    assert coverage([table.iloc[-1] for table in tables], "loss*", truth) >= 0.92
    assert all(table["loss_high"].iloc[-1] < table["loss_high"][:-1].min() for table in tables)


@pytest.mark.slow
def test_coverage_when_most_runs_miss_the_alarm_that_causes_all_loss(one_user, even_power):
    frames, rate_hz = 200, 5
    alarm = {"kind": "alarm", "rate_hz": rate_hz, "packets": 30}
    sources = [{"kind": "periodic", "period_ms": FRAME_MS}, alarm]
    scenario = one_user(snr_db=60, bits=10, queue_packets=1, traffic=sources)
    rows = [result.summary.iloc[-1] for result in cells(scenario, even_power(), frames)]
    alarmed = 30 * rate_hz * FRAME_MS / 1e3  # packets a frame, of which just one is served
    assert np.mean([row["loss"] == 0 for row in rows]) > 0.5
    assert coverage(rows, "loss*", alarmed / (1 + alarmed)) >= 0.92


def test_a_run_inside_one_fade_decides_nothing(one_user, even_power):
    scenario = one_user(subcarriers=1, fading="rayleigh", snr_db=20, bits=36, error_target=0.04)
    scenario["channel"]["doppler_hz"] = 0.01
    scenario["seed"] = 2  # half of all seeds draw a fade that loses packets
    result = netsim.compare(scenario, [even_power, "edf"], 500)
    user = result.summary.iloc[0]
    assert user["loss"] > 0.05 and user["verdict"] == "undecided"
    assert user["more_frames"] * FRAME_MS > 1e4
    assert np.isnan(user["latency_mean_low_s"]) and result.differences()["low"].isna().all()
    # An estimate draws other fades. Half of the blocks fail at an SNR of 63, which is 6 bits an RE.
    assert netsim.estimate_loss(scenario, even_power, 900).value == pytest.approx(0.47, abs=0.1)


def test_verdicts_and_the_frames_still_needed(one_user, even_power):
    def user(frames, **keys):
        return netsim.run(one_user(**keys), even_power(), frames).summary.iloc[0]

    assert user(1000, bits=160)["verdict"] == "missed"
    early = user(1000, bits=50)
    assert early["verdict"] == "undecided"
    assert 1000 + early["more_frames"] == pytest.approx(-np.log(0.025) / 1e-3, rel=0.03)
    assert user(1000 + int(early["more_frames"]), bits=50)["verdict"] == "met"
    assert user(1000, bits=50, loss_target=0.01)["verdict"] == "met"


def test_until_decided_stops_early(one_user, even_power):
    scenario = one_user(bits=50) | {"until_decided": True}
    result = netsim.run(scenario, even_power(), 2**20)
    assert list(result.summary["verdict"]) == ["met", "met"]
    assert len(result.packets) == result.summary["frames"][0] == 8192  # ln(2 * 11 / 0.05) / 1e-3
    assert not result.partial


@pytest.mark.slow
def test_repeated_looks_keep_their_level(one_user, even_power, error):
    """With the loss exactly at its limit, any verdict is an error of the interval."""
    scenario = one_user(bits=150, loss_target=error(10, 48, 150))
    results = cells(scenario, even_power(), 2048, until_decided=True)
    assert np.mean([result.summary["verdict"][0] != "undecided" for result in results]) <= 0.05


@pytest.mark.slow
def test_coverage_when_the_queue_is_nearly_saturated(one_user, even_power):
    """A slotted M/D/1 queue at a load of 0.9; the p99 is from Lindley's recursion."""
    arrivals = np.random.default_rng(1).exponential(1 / 0.9, 4_000_000).cumsum()
    served = np.arange(len(arrivals))
    latency_slots = np.maximum.accumulate(np.ceil(arrivals) - served) + served + 1 - arrivals
    traffic = {"kind": "poisson", "rate_hz": 0.9 * 14e3}
    scenario = one_user(1, 1, snr_db=60, bits=1, deadline_ms=100, traffic=traffic)
    results = cells(scenario, even_power(1), 3000, 100, warmup_frames=500)
    rows = [result.summary.iloc[-1] for result in results]
    assert coverage(rows, "latency_p99*_s", np.quantile(latency_slots, 0.99) / 14e3) >= 0.92
    assert coverage(rows, "latency_p50*_s", np.median(latency_slots) / 14e3) >= 0.92


@pytest.mark.parametrize("frames", [500, 513, 1000, 5121])
def test_periodic_traffic_is_not_taken_for_long_queues(one_user, even_power, frames):
    """At these lengths the arrivals beat slowly with the bins in which the queue is averaged."""
    cell = netsim.run(one_user(snr_db=30), even_power(), frames).summary.iloc[-1]
    assert cell["loss_high"] == pytest.approx(1 - 0.025 ** (1 / frames))


def test_pairing_a_short_queue_with_a_long_one(one_user, even_power):
    class Slow(even_power):
        pass

    traffic = {"kind": "poisson", "rate_hz": 0.9 * 14e3}
    scenario = one_user(1, 1, snr_db=200, bits=1, deadline_ms=100, traffic=traffic)
    result = netsim.compare(scenario, [even_power(), Slow(1)], 5000)
    forth, back = (result.differences(name).iloc[-1] for name in result.schedulers)
    assert (forth["low"], forth["high"]) == pytest.approx((-back["high"], -back["low"]))


@pytest.mark.slow
def test_coverage_of_a_paired_mean_near_saturation():
    """No wait against M/D/1's, from Lindley's recursion, whose mean is 4.5 s at a load of 0.9."""
    rng, served, covered = np.random.default_rng(1), np.arange(32 * 280), []
    common = {"user": "u", "end_s": np.arange(1, 33) * 280 / 0.9, "delivered": 280, "lost": 0}
    common |= {"memory_s": 200, "clump_packets": 1}
    for _ in range(400):
        ahead_s = rng.exponential(1 / 0.9, len(served)).cumsum() - served
        waits_s = (np.maximum.accumulate(ahead_s) - ahead_s).reshape(32, -1).sum(axis=1)
        batches = pd.concat(
            pd.DataFrame(common | {"scheduler": name, "latency_sum_s": sums_s})
            for name, sums_s in [("none", 0.0), ("long", waits_s)]
        )
        row = paired_differences(batches, "none").iloc[-1]
        covered.append(row["low"] <= 4.5 <= row["high"])
    assert np.mean(covered) >= 0.92
