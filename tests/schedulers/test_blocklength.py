import numpy as np
import pytest
from scipy import stats

import netsim
from schedulers.phy.blocklength import q_inverse


@pytest.mark.parametrize(
    "uses, bits, achievable, converse", [(50, 141.6, 134.5, 148.3), (100, 301.5, 294.5, 308.9)]
)
def test_published_values(uses, bits, achievable, converse):
    """At 10 dB and an error of 1e-3. The bounds are the SPECTRE toolbox's."""
    found = netsim.bits_at_error(np.full(uses, 10.0), 1e-3)
    assert found == pytest.approx(bits, abs=0.05)
    assert achievable < found < converse


def test_q_inverse():
    errors = np.geomspace(1e-200, 0.99, 300)
    assert [q_inverse(error) for error in errors] == pytest.approx(stats.norm.isf(errors), abs=1e-9)


def test_error_and_bits_are_inverses():
    rng = np.random.default_rng(1)
    for _ in range(100):
        snr, error = 30 * rng.exponential(size=rng.integers(30, 90)), 10 ** rng.uniform(-9, -1)
        assert netsim.block_error(snr, netsim.bits_at_error(snr, error)) == pytest.approx(error)


def test_silence_carries_nothing():
    for snr in ([], [0.0, 0.0]):
        assert (netsim.bits_at_error(snr, 1e-3), netsim.block_error(snr, 1)) == (0, 1)


def test_decibels_are_refused_where_they_show():
    with pytest.raises(ValueError, match="not in dB"):
        netsim.bits_at_error([-3.0], 1e-3)
