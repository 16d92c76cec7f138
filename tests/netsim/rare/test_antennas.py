"""Losses with antennas, counted and estimated, against closed forms and integrals."""

import numpy as np
import pytest
from scipy import special, stats

import netsim
from netsim.inputs.channel.tdl import PROFILES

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


def assert_estimated(scenario, scheduler, truth, frames=1100):
    """Within the interval's whole width, which is about four standard errors."""
    estimate = netsim.estimate_loss(scenario, scheduler, frames)
    assert abs(estimate.value - truth) <= estimate.high - estimate.low
    assert estimate.high < 3 * estimate.low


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
    scenario["users"][0]["traffic"]["offset_ms"] = 0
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
def test_estimated_loss_from_a_stale_beam(error):
    scenario, truth = stale(error, 4, 2, 30, 5, 20)
    assert 1e-8 < truth < 1e-6
    assert_estimated(scenario, Inverting(3), truth, 4000)


class TwoUnits:
    """The two ends of the band, for a block that neither could carry in 16-QAM alone."""

    def schedule(self, frame):
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        owner[[0, -1]] = 0
        return netsim.Allocation(owner, (owner == 0) * frame.power_w / owner.size, frame.bits)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:channel.knowledge")
def test_estimated_loss_when_one_grant_unit_of_two_fades():
    """The report is of another frame's fades, so each unit's gain is Gamma(2)."""
    scenario = cell(2, 2, 40, independent_frames=True, knowledge={"delay_ms": 0.5})
    scenario["cell"]["subcarriers"], scenario["link"] = 48, {"max_bits_per_re": 4}
    scenario["users"][0]["bits"] = 400
    snr = np.minimum(1e4 * GAINS[::4], 15)
    nats, dispersion = USES * np.log1p(snr), USES * (1 - (1 + snr) ** -2.0)
    margins = np.add.outer(nats, nats) - 400 * np.log(2)
    errors = stats.norm.sf(margins / np.sqrt(np.add.outer(dispersion, dispersion)))
    cdf = special.gammainc(2, GAINS[::4])
    assert_estimated(scenario, TwoUnits(), mean_over(cdf, mean_over(cdf, errors)), 3500)


class BestHalf:
    def schedule(self, frame):
        is_good = frame.gains[0] >= np.median(frame.gains[0])
        owner = np.repeat(is_good[:, None] - 1, frame.slots, axis=1)
        return netsim.Allocation(owner, (owner == 0) * frame.power_w / owner.size, frame.bits)


def monte_carlo(snr_db, count, correlation, noise=0.1):
    """The loss of 4 x 2 antennas on TDL-C, by numpy's own generator and eigenvectors."""
    rng, (delays, powers_db) = np.random.default_rng(1), np.transpose(PROFILES["tdl-c"])
    powers = 10 ** (powers_db / 10)
    turns = np.outer(np.arange(8) * 12 * 15e3, delays * 200e-9)
    response = np.sqrt(powers / powers.sum()) * np.exp(-2j * np.pi * turns)
    tx_root = np.linalg.cholesky(0.5 ** abs(np.subtract.outer(range(4), range(4))))

    def normal(*shape):
        return rng.standard_normal((*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]

    then, new = (
        np.einsum("pj,nrtj->nprt", response, normal(count, 2, 4, len(delays)), optimize=True)
        @ tx_root.T
        for _ in range(2)
    )
    now = correlation * then + np.sqrt(1 - correlation**2) * new
    report = then + noise**0.5 * normal(*then.shape)
    beams = np.linalg.svd(report.reshape(count, 4, 4, 4))[2][:, :, 0].conj().repeat(2, axis=1)
    shown, true = ((abs(h @ beams[..., None]) ** 2).sum(axis=(2, 3)) for h in (report, now))
    best = shown.reshape(count, 4, 2).prod(axis=2).argsort(axis=1)[:, 2:, None]
    snr = 10 ** (snr_db / 10) * np.take_along_axis(true.reshape(count, 4, 2), best, axis=1)
    margins = USES * np.log1p(snr).sum(axis=(1, 2)) - 4 * BITS * np.log(2)
    losses = stats.norm.sf(margins / np.sqrt(USES * (1 - (1 + snr) ** -2.0).sum(axis=(1, 2))))
    return losses.mean(), stats.sem(losses)


def selective(snr_db):
    knowledge = {"delay_ms": 2, "estimate_snr_db": 10, "subband_subcarriers": 24}
    channel = {"fading": "tdl-c", "delay_spread_ns": 200, "doppler_hz": 80, "tx_correlation": 0.5}
    scenario = cell(4, 2, snr_db, knowledge=knowledge, **channel)
    scenario["cell"]["subcarriers"], scenario["users"][0]["bits"] = 96, 4 * BITS
    return scenario, special.j0(2 * np.pi * 80 * 2e-3)


def test_counted_loss_of_a_selective_channel():
    scenario, correlation = selective(0)
    scenario["users"][0]["traffic"]["period_ms"] = 15
    truth, sem = monte_carlo(0, 4000, correlation)
    loss = netsim.run(scenario, BestHalf(), 30 * 4000).summary.iloc[0]["loss"]
    assert abs(loss - truth) < 4 * np.sqrt(sem**2 + truth * (1 - truth) / 4000) < truth / 4


@pytest.mark.slow
def test_estimated_loss_of_a_selective_channel():
    scenario, correlation = selective(6)
    truth, sem = monte_carlo(6, 30_000, correlation)
    estimate = netsim.estimate_loss(scenario, BestHalf(), 6000)
    assert estimate.summary.iloc[0]["method"] == "sampled"
    assert estimate.low - 4 * sem < truth < estimate.high + 4 * sem
    assert estimate.high < 3 * estimate.low


@pytest.mark.slow
def test_estimated_loss_when_only_the_oldest_reports_lose(error):
    """Reports are 1 to 8 frames old. The oldest are tagged most, and must weigh no more."""
    scenario = cell(
        4, 1, 80, doppler_hz=5, knowledge={"period_ms": 4, "delay_ms": 0.5, "backoff_db": 7.5}
    )
    correlations = special.j0(2e-3 * np.pi * 5 * FRAME_MS * np.arange(1, 9))
    losses = [with_stale_beam(error, 4, 1, r, lambda g: 3 * 10**0.75 / g) for r in correlations]
    assert losses[-1] > 100 * losses[2]
    assert_estimated(scenario, Inverting(3), np.mean(losses), 3500)
