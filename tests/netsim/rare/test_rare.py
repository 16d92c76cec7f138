import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import netsim

SLOT_MS = 1 / 14


def assert_near(estimate, truth, within=0.1):
    assert estimate.value == pytest.approx(truth, rel=within)
    spread = 2 * (estimate.high - estimate.low) / 2  # about four standard errors
    assert abs(estimate.value - truth) <= spread
    assert estimate.high - estimate.low < 2 * within * truth


def rayleigh_loss(error, snr, uses, bits):
    """The error averaged over an exponential fade, integrated over its logarithm."""
    step = np.log((2 ** (bits / uses) - 1) / snr)

    def density(log_fade):
        return error(snr * np.exp(log_fade), uses, bits) * np.exp(log_fade - np.exp(log_fade))

    return integrate.quad(density, -50, 4, points=[step - 1, step, step + 1], limit=500, epsabs=0)[
        0
    ]


def test_fixed_snr_is_exact(one_user, even_power, error):
    truth = error(10, 48, 114)
    estimate = netsim.estimate_loss(one_user(bits=114), even_power(), frames=500)
    assert 1e-8 < truth < 1e-6
    assert_near(estimate, truth, within=0.01)
    assert estimate.low <= truth <= estimate.high


@pytest.mark.parametrize("rounds, bits", [(2, 259), (3, 409)])
def test_harq_rounds(one_user, even_power, error, rounds, bits):
    period_ms = 6 * rounds * SLOT_MS
    scenario = one_user(
        bits=bits,
        deadline_ms=period_ms,
        link={"max_transmissions": rounds},
        traffic={"kind": "periodic", "period_ms": period_ms},
    )
    truth = error(10, 48 * rounds, bits)
    assert 1e-8 < truth < 1e-6
    assert_near(netsim.estimate_loss(scenario, even_power(), frames=1000 * rounds), truth)


@pytest.mark.slow
def test_harq_when_the_first_failure_is_rare_too(one_user, even_power, error):
    scenario = one_user(
        subcarriers=2,
        slots=2,
        snr_db=20,
        bits=18,
        deadline_ms=3 * SLOT_MS,  # one slot for the second round
        link={"max_transmissions": 2},
        traffic={"kind": "periodic", "period_ms": 4 * SLOT_MS},
    )
    assert error(100, 4, 18) < 2e-3
    estimate = netsim.estimate_loss(scenario, even_power(), frames=30_000)
    assert_near(estimate, error(100, 6, 18))


def test_deep_fades_that_fail_to_decode(one_user, even_power, error):
    scenario = one_user(subcarriers=1, slots=14, fading="rayleigh", snr_db=76, bits=32)
    truth = rayleigh_loss(error, 10**7.6, 14, 32)
    assert 5e-8 < truth < 2e-7
    assert_near(netsim.estimate_loss(scenario, even_power(), frames=6000), truth)


@pytest.mark.parametrize("subcarriers, chances", [(1, 1), (1, 2), (16, 1)])
@pytest.mark.slow
def test_deep_fades_in_which_nothing_is_sent(one_user, even_power, subcarriers, chances):
    level = stats.gamma.ppf(1e-7 ** (1 / chances), subcarriers) / subcarriers

    class Cautious(even_power):
        def schedule(self, frame):
            allocation = super().schedule(frame)
            snr = frame.gains.mean() * frame.power_w / allocation.owner.size
            allocation.bits[0] *= snr > level * 1e12
            return allocation

    period_ms = 6 * chances * SLOT_MS
    scenario = one_user(subcarriers, fading="rayleigh", snr_db=120, bits=8, deadline_ms=period_ms)
    scenario["users"][0]["traffic"]["period_ms"] = period_ms
    estimate = netsim.estimate_loss(scenario, Cautious(), frames=10_000 * chances**2)
    assert_near(estimate, 1e-7, within=0.15)
    by_cause = estimate.causes.query("user == 'cell'").set_index("cause")["loss"]
    assert by_cause["expired"] == pytest.approx(estimate.value, rel=1e-3)


@pytest.mark.filterwarnings("ignore:a few samples")
@pytest.mark.parametrize("truth", [3e-2, 1e-7])
@pytest.mark.slow
def test_a_packet_that_spans_many_frames(one_user, even_power, truth):
    frames, subcarriers = 12, 8
    least_total = stats.gamma.ppf(truth, frames * subcarriers)

    class Saving(even_power):
        """Sends on the last chance, if the fades of all the packet's frames add up to enough."""

        def schedule(self, frame):
            allocation, turn = super().schedule(frame), frame.index % (frames + 1)
            fades = frame.gains.sum() * frame.power_w / allocation.owner.size / 1e12
            self.total = fades + (self.total if turn else 0)
            allocation.bits[0] *= turn == frames - 1 and self.total > least_total
            return allocation

    scenario = one_user(subcarriers, fading="rayleigh", snr_db=120, bits=8)
    scenario["users"][0]["deadline_ms"] = 6 * frames * SLOT_MS
    scenario["users"][0]["traffic"]["period_ms"] = 6 * (frames + 1) * SLOT_MS
    estimate = netsim.estimate_loss(scenario, Saving(), frames=3000 * (frames + 1))
    expired = estimate.causes.query("user == 'cell' and cause == 'expired'").iloc[0]
    spread = expired["loss_high"] - expired["unseen"] - expired["loss_low"]
    assert abs(expired["loss"] - truth) < spread < 2.5 * truth
    assert estimate.unseen > 1e-3  # the upper limit does not rely on the tilt
    assert "queues last over" in estimate.covers


def test_latency_tail_reaches_as_deep(one_user, even_power, error):
    estimate = netsim.estimate_loss(one_user(bits=66), even_power(), frames=10_000)
    tail = estimate.tail.query("user == 'cell'")
    slots = np.round(tail["latency_s"] * 14e3)
    for slot in (2, 3, 4):
        row = tail[slots == slot].iloc[0]
        spread = row["tail_high"] - row["tail_low"]
        assert row["tail"] == pytest.approx(error(10, 8 * slot, 66), abs=spread)
        assert spread < 0.7 * row["tail"]
    assert error(10, 32, 66) < 1e-7


def test_bursts_never_seen_enter_as_a_bound(one_user, even_power):
    scenario = one_user(
        snr_db=40, bits=8, deadline_ms=1, traffic={"kind": "poisson", "rate_hz": 500}
    )
    estimate = netsim.estimate_loss(scenario, even_power(), frames=4000)
    packets = estimate.summary["packets"].iloc[-1]
    assert estimate.value < 1e-12
    assert 3 / packets < estimate.unseen <= estimate.high < 6 / packets
    assert estimate.causes.query("cause == 'expired'")["loss_high"].min() >= estimate.unseen
    assert "bursts of arrivals" in estimate.covers
    assert set(estimate.summary["verdict"]) == {"undecided"}


def test_warns_when_few_samples_carry_it(one_user, even_power):
    scenario = one_user(subcarriers=1, slots=14, fading="rayleigh", snr_db=76, bits=32)
    with pytest.warns(RuntimeWarning, match="a few samples carry"):
        netsim.estimate_loss(scenario, even_power(), frames=200)


@pytest.mark.slow
def test_intervals_cover(one_user, even_power, error):
    scenario = one_user(subcarriers=1, slots=14, fading="rayleigh", snr_db=76, bits=32)
    truth = rayleigh_loss(error, 10**7.6, 14, 32)
    with warnings.catch_warnings(action="ignore"):
        estimates = [netsim.estimate_loss(scenario, even_power(), 300, seed) for seed in range(200)]
    assert np.mean([estimate.low <= truth <= estimate.high for estimate in estimates]) >= 0.92


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:a few samples")
@pytest.mark.parametrize(
    "scheduler, overrides",
    [
        ("sca", {"cell.power_dbm": 25.15}),
        (
            "proportional-fair",
            {
                "cell.power_dbm": 28,
                "link": {"max_transmissions": 2, "first_error_target": 0.1},
                "users.deadline_ms": 1.0,
                "users.traffic": {"kind": "poisson", "rate_hz": 900},
            },
        ),
    ],
)
def test_agrees_with_counting_in_a_full_cell(scheduler, overrides):
    # Bursts are only counted, so it takes about 64 losses for 50% to be four standard errors.
    estimate = netsim.estimate_loss("default", scheduler, 40_000, 1, overrides=overrides)
    counted = netsim.run("default", scheduler, 40_000, 2, overrides=overrides, keep_packets=False)
    cell = counted.summary.iloc[-1]
    assert cell["loss"] > 1e-4
    assert estimate.low <= cell["loss_high"] and cell["loss_low"] <= estimate.high
    assert estimate.value == pytest.approx(cell["loss"], rel=0.5)
