import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import netsim
from schedulers.phy.bicm import bicm_information
from schedulers.phy.ldpc import MAX_CODE_BLOCK_BITS, ldpc_margin

# bits, order, REs, SNR in dB and BLER, from the PDSCH tables of Sionna 1.2.1 (NVIDIA, Apache-2.0).
SIONNA_POINTS = [
    (100, 2, 167, -1.429, 0.2663),
    (2000, 2, 3325, -1.429, 0.004667),
    (100, 4, 76, 5.714, 0.001),
    (500, 4, 295, 6.053, 0.001667),
    (100, 6, 31, 12.857, 0.04067),
    (1000, 6, 181, 20.0, 0.019),
    (500, 8, 77, 23.421, 0.002333),
]
DEEP_COUNTS = pd.read_csv(Path(__file__).parents[2] / "benchmarks/ldpc_deep.csv").iloc[:, :5]


def flat_error(bits, order, res, snr_db):
    return netsim.ldpc_block_error(np.full(res, 10 ** (snr_db / 10)), bits, order)


@pytest.mark.parametrize("point", [*SIONNA_POINTS, *DEEP_COUNTS.itertuples(index=False)], ids=str)
def test_real_decoders_that_it_was_not_fitted_to(point):
    *block, snr_db, bler = point
    assert flat_error(*block, snr_db + 0.7) < bler < flat_error(*block, snr_db - 0.7)


@pytest.mark.parametrize("order", [2, 4, 6, 8])
@pytest.mark.parametrize("bits", [104, 272, 3000, 100_000])
def test_no_block_beats_the_ideal_code(bits, order):
    for rate in (0.03, 0.2, 0.5, 0.9):
        res = round(bits / rate / order)
        for snr in np.geomspace(0.01, 3000, 200):
            information_bits = res * bicm_information(snr, order)
            margin = ldpc_margin(information_bits, float(res * order), float(bits), order)
            deviation = math.sqrt(res * (1 - (1 + snr) ** -2)) / math.log(2)
            ideal = (res * math.log2(1 + snr) - bits + math.log2(2 * res) / 2) / deviation
            assert margin < max(ideal, 0)


@pytest.mark.parametrize("order", [2, 8])
@pytest.mark.parametrize("coded_bits", [48.0, 200.0, 1000.0, 10_000.0, 2e6])
def test_the_margin_rises_with_information_and_falls_with_bits(coded_bits, order):
    information = coded_bits * np.array([bicm_information(a**2, 2) / 2 for a in np.r_[0:7:0.2]])
    sizes = np.geomspace(24, 1.2e6, 150)
    margins = np.array([[ldpc_margin(i, coded_bits, k, order) for k in sizes] for i in information])
    assert np.all(np.isfinite(margins))
    assert np.all(np.diff(margins, axis=0) > 0)
    assert np.all(np.diff(margins, axis=1) < 0)


@pytest.mark.parametrize("bits", [40.0, 272.0, 8448.0, 1e6])
def test_the_extremes(bits):
    assert ldpc_margin(0.0, 0.0, bits, 2) < -5
    assert ldpc_margin(0.0, 3 * bits, bits, 2) < -5
    assert ldpc_margin(bits, bits, bits, 6) < -5  # a rate of 1, without noise
    assert 6 < ldpc_margin(bits / 0.926, bits / 0.926, bits, 6) < math.inf
    assert netsim.ldpc_block_error([], bits, 2) == netsim.ldpc_block_error([0, 0], bits, 2) == 1


@pytest.mark.parametrize("share", [0.56, 0.58, 0.62, 0.9])
def test_a_transport_block_fails_if_any_code_block_does(share):
    one = np.array([2 * share, 2, 1]) * MAX_CODE_BLOCK_BITS
    failure = -math.expm1(20 * norm.logcdf(ldpc_margin(*one, 2)))
    assert norm.sf(ldpc_margin(*20 * one, 2)) == pytest.approx(failure, rel=1e-6, abs=0)


def test_below_the_mother_code_twice_the_res_are_worth_twice_the_power():
    repeated = netsim.ldpc_block_error([0.1] * 3000, 272, 2)
    assert repeated == pytest.approx(netsim.ldpc_block_error([0.2] * 1500, 272, 2), rel=1e-3)


def test_each_res_own_snr_counts():
    uneven = np.tile([0.1, 1.9], (200, 1))
    assert netsim.ldpc_block_error(uneven, 272, 2) > 100 * flat_error(272, 2, 400, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([-3.0], 100, 2), "not in dB"),
        (([math.nan], 100, 2), "finite"),
        (([1j], 100, 2), "real"),
        (([1.0], 0, 2), "bits must"),
        (([1.0], math.nan, 2), "bits must"),
        (([1.0], "100", 2), "bits must"),
        (([1.0], 100, 16), "2, 4, 6 or 8"),
        (([1.0], 100, "qpsk"), "2, 4, 6 or 8"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        netsim.ldpc_block_error(*arguments)
