"""Losses with antennas, counted and estimated, against closed forms and integrals."""

import numpy as np
import pytest
from scipy import special, stats

import netsim

USES, BITS, FRAME_MS = 12 * 7, 168, 0.5  # 2 bits on each RE, which takes an SNR of 3
GAINS = np.geomspace(1e-9, 80, 3000)


def cell(tx, rx, snr_db, tdd=None, frames=1, **channel):
    """A user with a packet on every tick, a flat channel and one grant unit."""
    user = {"name": "u", "antennas": rx, "snr_db": snr_db, "bits": BITS, "error_target": 1e-7}
    user |= {"deadline_ms": frames * FRAME_MS}
    user["traffic"] = {"kind": "periodic", "period_ms": frames * FRAME_MS}
    radio = {"subcarriers": 12, "grant_subcarriers": 12, "slots_per_frame": 7, "antennas": tx}
    channel = channel if "delay_spread_ns" in channel else {"coherence_subcarriers": 12} | channel
    return {"cell": radio | {"tdd": tdd}, "channel": channel, "users": [user]}


def largest_eigenvalue(tx, rx, x):
    """The CDF for an uncorrelated complex Wishart matrix: Khatri's determinant."""
    small, large = sorted((tx, rx))
    orders = large - small + 1 + np.add.outer(range(small), range(small))
    moments = special.gamma(orders)
    return np.linalg.det(special.gammainc(orders, x[:, None, None]) * moments) / np.linalg.det(
        moments
    )


def hypoexponential(antennas, correlation, x):
    """The CDF of a sum of exponentials, whose means are the correlation matrix's eigenvalues."""
    means = np.linalg.eigvalsh(correlation ** abs(np.subtract.outer(*[range(antennas)] * 2)))
    shares = [np.prod(mean / (mean - np.delete(means, i))) for i, mean in enumerate(means)]
    return -np.expm1(-x[:, None] / means) @ shares


def mean_over(cdf, values):
    """Of values on GAINS, along their last axis."""
    return (values[..., 1:] + values[..., :-1]) / 2 @ np.diff(cdf)


def with_stale_beam(error, tx, rx, correlation, snr_of):
    """Given the report's gain g, |H w|^2 is non-central chi-squared about correlation^2 g."""
    reported, scale = GAINS[1500:, None], (1 - correlation**2) / 2
    # The error is the chance that the SNR falls short of a random threshold.
    thresholds = np.linspace(0.8, 9, 84)
    shares = -np.diff(error(thresholds, USES, BITS))
    needed = (thresholds[1:] + thresholds[:-1]) / 2 / snr_of(reported)
    losses = stats.ncx2.cdf(needed / scale, 2 * rx, correlation**2 * reported / scale) @ shares
    return (losses[1:] + losses[:-1]) / 2 @ np.diff(largest_eigenvalue(tx, rx, GAINS[1500:]))


def assert_counted(scenario, scheduler, truth, frames=4000):
    summary = netsim.run(scenario, scheduler, frames).summary.iloc[0]
    assert 0.02 < truth < 0.5
    assert abs(summary["loss"] - truth) < 4 * np.sqrt(truth * (1 - truth) / frames)


def assert_estimated(scenario, scheduler, truth):
    """Within the interval's whole width, which is about four standard errors."""
    estimate = netsim.estimate_loss(scenario, scheduler)
    print(truth, estimate.value, estimate.low, estimate.high)
    assert abs(estimate.value - truth) <= estimate.high - estimate.low
    assert estimate.high < 1.7 * estimate.low


# Antennas, their correlation, and the SNRs in dB for a loss that is counted and for one near 1e-7.
ARRAYS = {
    "1x4": (1, 4, 0, 2, 19),
    "3x1": (3, 1, 0, 4, 26),
    "2x2": (2, 2, 0, 3, 20),
    "correlated 1x3": (1, 3, 0.9, 7, 31),
    "correlated 3x1": (3, 1, 0.6, 5, 27),
}


def fresh(error, name, depth):
    tx, rx, correlation, *snrs_db = ARRAYS[name]
    keys = {"tx_correlation" if tx > 1 else "rx_correlation": correlation} if correlation else {}
    cdf = (
        hypoexponential(tx * rx, correlation, GAINS) if keys else largest_eigenvalue(tx, rx, GAINS)
    )
    truth = mean_over(cdf, error(10 ** (snrs_db[depth] / 10) * GAINS, USES, BITS))
    return cell(tx, rx, snrs_db[depth], **keys), truth


@pytest.mark.parametrize("name", ARRAYS)
def test_counted_loss(error, even_power, name):
    scenario, truth = fresh(error, name, 0)
    assert_counted(scenario, even_power(), truth)


@pytest.mark.slow
@pytest.mark.parametrize("name", ARRAYS)
def test_estimated_loss(error, even_power, name):
    scenario, truth = fresh(error, name, 1)
    assert 3e-8 < truth < 3e-7
    assert_estimated(scenario, even_power(), truth)


@pytest.mark.slow
def test_estimated_loss_when_few_frames_have_a_downlink(error, even_power):
    """Each packet waits through the uplink, for one frame of its six."""
    _, truth = fresh(error, "2x2", 1)
    scenario = cell(2, 2, 20, tdd="UUS", frames=6)
    scenario["cell"]["special_symbols"] = 7
    assert_estimated(scenario, even_power(), truth)


class Inverting:
    """Spends the power at which the CSI promises this SNR."""

    def __init__(self, snr):
        self.snr = snr

    def schedule(self, frame):
        power_w = min(self.snr / frame.gains[0, 0], frame.power_w / frame.slots)
        shape = 1, frame.slots
        return netsim.Allocation(np.zeros(shape, int), np.full(shape, power_w), frame.bits)


def stale(error, tx, rx, doppler_hz, backoff_db, estimate_snr_db=None):
    """The report is 1 ms old, and the scheduler aims at an SNR of 3."""
    knowledge = {"delay_ms": 1, "backoff_db_per_ms": backoff_db, "estimate_snr_db": estimate_snr_db}
    noise = 10 ** (-estimate_snr_db / 10) if estimate_snr_db else 0
    correlation = special.j0(2e-3 * np.pi * doppler_hz) / np.sqrt(1 + noise)
    truth = with_stale_beam(error, tx, rx, correlation, lambda g: 3 * 10 ** (backoff_db / 10) / g)
    return cell(tx, rx, 80, doppler_hz=doppler_hz, knowledge=knowledge), truth


@pytest.mark.filterwarnings("ignore:channel.doppler_hz")
@pytest.mark.parametrize("case", [(4, 1, 200, 7), (4, 2, 200, 5, 8)])
def test_counted_loss_from_a_stale_beam(error, case):
    scenario, truth = stale(error, *case)
    scenario["users"][0]["traffic"]["period_ms"] = 10  # so that packets meet independent fades
    summary = netsim.run(scenario, Inverting(3), 20 * 4000).summary.iloc[0]
    assert abs(summary["loss"] - truth) < 4 * np.sqrt(truth * (1 - truth) / 4000) < truth / 3


@pytest.mark.slow
@pytest.mark.parametrize("case", [(4, 1, 20, 7.5), (4, 2, 30, 5, 20)])
def test_estimated_loss_from_a_stale_beam(error, case):
    scenario, truth = stale(error, *case)
    assert 1e-8 < truth < 1e-6
    assert_estimated(scenario, Inverting(3), truth)
