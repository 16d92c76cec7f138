import math

import numpy as np
import pytest
from scipy.special import logsumexp

from schedulers.phy.bicm import MODULATION_ORDERS, bicm_information, bicm_snr, binary_snr

each_order = pytest.mark.parametrize("order", MODULATION_ORDERS)


def lost_bits(snr, order):
    """order - I, integrated over the noise on TS 38.211 clause 5.1's own constellation."""
    labels = np.arange(2 ** (order // 2))[:, None] >> np.arange(order // 2) & 1
    points = np.zeros(len(labels))
    for level, bit in enumerate(labels.T):
        points = (1 - 2 * bit) * (2**level - points)
    points *= math.sqrt(snr / np.mean(points**2))
    noise, step = np.linspace(-12, 12, 601, retstep=True)
    nats = 0.0
    for point, label in zip(points, labels, strict=True):
        logs = -0.5 * (point + noise[:, None] - points) ** 2
        for same in (labels == label).T:
            nats += np.logaddexp(0, logsumexp(logs[:, ~same], 1) - logsumexp(logs[:, same], 1))
    density = np.exp(-0.5 * noise**2) / math.sqrt(2 * math.pi)
    return 2 * step * (nats @ density) / len(points) / math.log(2)


@each_order
@pytest.mark.parametrize("share", [1e-7, 1e-3, 0.03, 0.8])
def test_information_is_right_at_both_ends(order, share):
    snr = share * 49 * (2**order - 1) / 3
    lost = lost_bits(snr, order)
    assert bicm_information(snr, order) == pytest.approx(order - lost, rel=3e-3)
    assert order - bicm_information(snr, order) == pytest.approx(lost, rel=1e-2, abs=0)


def test_the_table_of_a_bits_snr_is_the_inverse_too():
    for snr in np.geomspace(1e-12, 40, 2000):
        assert binary_snr(bicm_information(snr, 2) / 2) == pytest.approx(snr, rel=2e-5, abs=0)
    assert (binary_snr(0.0), binary_snr(1.5)) == (0, pytest.approx(49, rel=1e-4))


def test_half_rate_qpsk_needs_the_textbook_snr():
    assert 10 * math.log10(bicm_snr(1.0, 2)) == pytest.approx(0.187, abs=1e-3)


@each_order
def test_information_rises_from_nothing_to_saturation_below_capacity(order):
    snr = np.geomspace(1e-12, 15 * (2**order - 1), 5000)
    information = np.array([bicm_information(each, order) for each in snr])
    assert np.all(np.diff(information) > 0)
    assert np.all(information < 1.001 * np.log1p(snr) / math.log(2))
    assert bicm_information(0.0, order) == 0
    assert order - 1e-9 < bicm_information(math.inf, order) < order


@each_order
def test_snr_is_the_inverse(order):
    for snr in np.geomspace(1e-12, 15 * (2**order - 1), 500):
        found = bicm_snr(bicm_information(snr, order), order)
        assert found == pytest.approx(snr, rel=1e-5, abs=0)
    assert bicm_snr(0.0, order) == 0
    assert bicm_snr(order + 1.0, order) == pytest.approx(49 * (2**order - 1) / 3, rel=1e-4)
