"""Estimates against losses that are known from closed forms, integrals and Markov chains."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import netsim

SLOT_MS = 1 / 14
KNOWN = runpy.run_path(Path(__file__).parents[3] / "benchmarks/known_losses.py")
Server, Band = KNOWN["Server"], KNOWN["Band"]


def assert_near(estimate, truth, span=2):
    """Within the interval's whole width, which is about four standard errors."""
    assert abs(estimate.value - truth) <= estimate.high - estimate.low
    assert estimate.high < span * estimate.low


def rayleigh_loss(error, snr, uses, bits):
    """The error averaged over an exponential fade, integrated over its logarithm."""
    step = np.log((2 ** (bits / uses) - 1) / snr)

    def density(log_fade):
        return error(snr * np.exp(log_fade), uses, bits) * np.exp(log_fade - np.exp(log_fade))

    return integrate.quad(density, -50, 4, points=[step - 1, step, step + 1], limit=500, epsabs=0)[
        0
    ]


def test_fixed_snr(one_user, even_power, error):
    truth = error(10, 48, 114)
    estimate = netsim.estimate_loss(one_user(bits=114), even_power(), frames=1500)
    assert 1e-8 < truth < 1e-6
    assert_near(estimate, truth, span=1.08)


@pytest.mark.parametrize("rounds, bits", [(2, 259), (3, 409)])
@pytest.mark.slow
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
    estimate = netsim.estimate_loss(scenario, even_power(), frames=4000)
    assert_near(estimate, error(100, 6, 18))


def test_deep_fades_that_fail_to_decode(one_user, even_power, error):
    scenario = one_user(subcarriers=1, slots=14, fading="rayleigh", snr_db=76, bits=32)
    truth = rayleigh_loss(error, 10**7.6, 14, 32)
    assert 5e-8 < truth < 2e-7
    assert_near(netsim.estimate_loss(scenario, even_power(), frames=2500), truth)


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
    estimate = netsim.estimate_loss(scenario, Cautious())
    assert_near(estimate, 1e-7)
    by_cause = estimate.causes.query("user == 'cell'").set_index("cause")["loss"]
    assert by_cause["expired"] == pytest.approx(estimate.value, rel=1e-3)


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
    assert_near(netsim.estimate_loss(scenario, Saving()), truth)


@pytest.mark.slow
def test_latency_tail_reaches_as_deep(one_user, even_power, error):
    estimate = netsim.estimate_loss(one_user(bits=66), even_power(), frames=5000)
    tail = estimate.tail.query("user == 'cell'")
    slots = np.round(tail["latency_s"] * 14e3)
    for slot in (2, 3, 4):
        row = tail[slots == slot].iloc[0]
        spread = row["tail_high"] - row["tail_low"]
        assert row["tail"] == pytest.approx(error(10, 8 * slot, 66), abs=spread)
        assert spread < 1.5 * row["tail"]
    assert error(10, 32, 66) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(KNOWN["CASES"]) - {"long-queue", "queue-and-fade"}))
def test_each_kind_of_loss(name):
    """Those two take a minute each, and are left to `benchmarks/rare.py known`."""
    case = KNOWN["CASES"][name]
    estimate = netsim.estimate_loss(case["scenario"], KNOWN["scheduler"](name), seed=1000)
    assert_near(estimate, case["loss"])
    assert estimate.gain > 100 and not estimate.warnings


def one_chance(one_user, **user):
    """Packets have exactly one tick, and a channel on which they always decode."""
    defaults = {"snr_db": 60, "bits": 8, "deadline_ms": 7 * SLOT_MS - 1e-7}
    return one_user(24, link={"decode": "end_of_block"}, **defaults | user)


def excess(counts, served):
    """The mean number of a frame's packets beyond those that are served."""
    return np.maximum(np.arange(100) - served, 0) @ counts.pmf(np.arange(100))


@pytest.mark.slow
def test_a_burst_among_many_users(one_user):
    scenario = one_chance(one_user, count=20, traffic={"kind": "poisson", "rate_hz": 700 / 6})
    estimate = netsim.estimate_loss(scenario, Server(9), frames=5000)
    assert_near(estimate, excess(stats.poisson(1), 9))
    assert "10 packets arrive in one frame, against 1 on average" in estimate.typical.text
    packets = estimate.typical.packets
    assert packets.query("is_tagged")["outcome"].tolist() == ["expired"]
    assert packets["arrival_s"].abs().lt(6e-3 * SLOT_MS).sum() >= 10


@pytest.mark.slow
def test_an_alarm_too_rare_for_any_run_whose_packets_happen_to_bunch(one_user):
    traffic = {"kind": "alarm", "rate_hz": 1e-7, "spread_ms": 60 * SLOT_MS}
    # Nine frames lie wholly within the spread, and two share the rest.
    edges = integrate.quad(lambda p: excess(stats.binom(12, p), 8), 0, 0.1, epsabs=0)[0] * 20
    truth = (9 * excess(stats.binom(12, 0.1), 8) + edges) / 12
    scenario = one_chance(one_user, count=12, traffic=traffic)
    assert_near(netsim.estimate_loss(scenario, Server(8)), truth)


@pytest.mark.slow
def test_a_packet_that_is_too_large(one_user, even_power):
    scenario = one_chance(one_user, bits={"kind": "exponential", "mean": 20}, deadline_ms=6 / 14)
    estimate = netsim.estimate_loss(scenario, even_power(most_bits=300), frames=4000)
    assert_near(estimate, 0.95**300)


@pytest.mark.parametrize(
    "traffic",
    [
        {"kind": "poisson", "rate_hz": 1},
        {"kind": "periodic", "period_ms": 24 * SLOT_MS, "jitter_ms": 12 * SLOT_MS},
    ],
)
def test_a_sliver_of_the_frame_in_which_arrivals_have_no_slot(one_user, traffic):
    scenario = one_chance(one_user, deadline_ms=7 * SLOT_MS - 1e-4, traffic=traffic)
    assert_near(netsim.estimate_loss(scenario, Server(20), frames=1500), 1e-4 / (6 * SLOT_MS))


@pytest.mark.slow
@pytest.mark.parametrize("why", ["fixed slices", "useless CSI"])
def test_fades_on_a_quarter_of_the_band(one_user, why):
    rng, snr, bits = np.random.default_rng(1), 10**1.5, 137
    fades = rng.gamma(0.6, 0.3, (400_000, 12))
    weights = np.exp((-fades - stats.gamma.logpdf(fades, 0.6, scale=0.3)).sum(axis=1))
    information = 6 * np.log2(1 + snr * fades).sum(axis=1)
    spread = np.sqrt(6 * (1 - (1 + snr * fades) ** -2).sum(axis=1)) * np.log2(np.e)
    truth = np.mean(weights * stats.norm.sf((information - bits) / spread))

    class Slices:
        def schedule(self, frame):
            owner = np.arange(4).repeat(12)[:, None].repeat(6, axis=1)
            return netsim.Allocation(owner, np.full((48, 6), frame.power_w / 288), frame.bits)

    scenario = one_user(
        48, fading="rayleigh", link={"decode": "end_of_block"}, snr_db=15, bits=bits
    )
    if why == "fixed slices":
        scenario["users"][0]["count"] = 4
    else:
        scenario["channel"] |= {"independent_frames": True, "knowledge": {"delay_ms": 1}}
    assert truth < 1e-6
    assert_near(
        netsim.estimate_loss(scenario, Slices() if why == "fixed slices" else Band(12)), truth
    )


@pytest.mark.slow
def test_a_report_that_noise_makes_too_low(one_user):
    scenario = one_chance(one_user, deadline_ms=6 * SLOT_MS)
    scenario["cell"]["subcarriers"] = 1
    scenario["channel"]["knowledge"] = {"estimate_snr_db": 20}
    truth = stats.ncx2.cdf(2 * 101 * 10**-0.4, 2, 200)
    assert truth < 1e-6
    assert_near(netsim.estimate_loss(scenario, Server(1, 56), frames=5000), truth)
