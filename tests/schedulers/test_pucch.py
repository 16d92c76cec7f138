import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from schedulers.phy.pucch import LOSS_DB, feedback_errors

K_FACTORS = [0.0, 5.0, 300.0, math.inf]


def threshold_of(errors, antennas):
    """The one at which either of two noise energies passes twice as often as an ACK is heard."""
    passes = -math.expm1(math.log1p(-2 * errors.dtx_to_ack) / 2)
    return stats.gamma.isf(passes, antennas)


def test_it_just_meets_nrs_limits():
    errors = feedback_errors(10**0.95, 2, 0.0)
    assert 0.0098 < errors.dtx_to_ack <= 0.01
    assert 0.0098 < errors.missed_ack <= 0.01
    assert errors.nack_to_ack <= 0.001


@pytest.mark.parametrize(
    ("snr_db", "antennas", "k_factor"),
    [(0, 1, 0.0), (9.5, 2, 0.0), (12, 2, 0.0), (-3, 4, 3.0), (-2, 2, math.inf), (-12, 16, 1.0)],
)
def test_a_simulated_detector(snr_db, antennas, k_factor):
    rng, trials = np.random.default_rng(1), 200_000 // antennas
    errors = feedback_errors(10 ** (snr_db / 10), antennas, k_factor)

    def gaussian(*shape):
        return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / math.sqrt(2)

    base = np.exp(0.25j * np.pi * rng.choice([-3, -1, 1, 3], 12))
    nack, ack = (base * np.exp(2j * np.pi * shift * np.arange(12) / 12) for shift in (0, 6))
    scattered = 1 / (1 + k_factor)
    fades = math.sqrt(1 - scattered) + math.sqrt(scattered) * gaussian(trials, antennas, 1)
    amplitudes, noise = 10 ** ((snr_db - LOSS_DB) / 20) * fades, gaussian(trials, antennas, 12)

    def acks_heard(sent):
        received = amplitudes * sent + noise
        no, yes = (np.sum(abs(received @ each.conj()) ** 2, axis=1) / 12 for each in (nack, ack))
        return np.sum((yes > no) & (yes > threshold_of(errors, antennas)))

    counts = acks_heard(0), acks_heard(nack), trials - acks_heard(ack)
    for count, probability in zip(counts, errors, strict=True):
        assert stats.binomtest(count, trials, probability).pvalue > 1e-3


@pytest.mark.parametrize("k_factor", K_FACTORS)
@pytest.mark.parametrize("antennas", [1, 2, 7, 64])
@pytest.mark.parametrize("missed_ack", [0.5, 1e-3, 1e-9, 1e-15])
def test_scipys_integrals(missed_ack, antennas, k_factor):
    def excess(snr_db):
        return feedback_errors(10 ** (snr_db / 10), antennas, k_factor).missed_ack - missed_ack

    snr = 10 ** (optimize.brentq(excess, -60, 200, xtol=0.01) / 10)
    errors = feedback_errors(snr, antennas, k_factor)
    threshold = threshold_of(errors, antennas)
    energy = 12 * snr / 10 ** (LOSS_DB / 10)
    scattered = energy / (1 + k_factor)
    centre = 2 * antennas * (energy - scattered) / (1 + scattered)
    signal = stats.ncx2(2 * antennas, centre, scale=(1 + scattered) / 2)
    noise = stats.gamma(antennas)

    def integral(function, low, high):
        return integrate.fixed_quad(function, low, high, n=200)[0]

    beaten = integral(lambda t: noise.pdf(t) * signal.cdf(t), threshold, threshold + 200)
    outdone = integral(lambda t: signal.pdf(t) * noise.sf(t), threshold, threshold + 200)
    assert errors.nack_to_ack == pytest.approx(beaten, rel=1e-6, abs=0)
    assert errors.missed_ack == pytest.approx(signal.cdf(threshold) + outdone, rel=1e-6, abs=0)
    assert noise.sf(threshold) == pytest.approx(min(signal.cdf(threshold), 0.01), rel=1e-6, abs=0)


@pytest.mark.parametrize("k_factor", K_FACTORS)
@pytest.mark.parametrize("antennas", [1, 2, 64])
def test_all_three_improve_with_the_snr(antennas, k_factor):
    errors = np.array([feedback_errors(s, antennas, k_factor) for s in np.logspace(-6, 12, 181)])
    assert np.all((errors >= 0) & (errors <= [0.01, 0.01, 1]))
    assert np.all(np.diff(errors, axis=0) <= 0)
    assert errors[-1].max() < 1e-11


@pytest.mark.parametrize("antennas", [1, 64])
def test_without_a_signal_whatever_is_sent_is_silence(antennas):
    errors = feedback_errors(0.0, antennas, 0.0)
    assert errors.nack_to_ack == pytest.approx(errors.dtx_to_ack)
    assert errors.missed_ack == pytest.approx(1 - errors.dtx_to_ack)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-3.0, 2, 0.0), "snr must"),
        ((math.nan, 2, 0.0), "snr must"),
        ((1.0, 0, 0.0), "antennas must"),
        ((1.0, 65, 0.0), "antennas must"),
        ((1.0, 1.5, 0.0), "antennas must"),
        ((1.0, 2, -3.0), "k_factor must"),
        ((1.0, 2, math.nan), "k_factor must"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        feedback_errors(*arguments)
