import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import netsim
from schedulers.phy.bicm import bicm_information
from schedulers.phy.ldpc import FIT, LOW_RATE, NEXT_RATE, code_block_margin, ldpc_margin
from schedulers.phy.mcs import block_bits, code_rate, mcs_count, modulation_order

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
    received = np.array([2 * share, 2]) * 8448
    failure = -math.expm1(20 * norm.logcdf(ldpc_margin(*received, 8448.0, 2)))
    margin = ldpc_margin(*20 * received, 20 * 8424.0, 2)
    assert norm.sf(margin) == pytest.approx(failure, rel=1e-6, abs=0)


# B, the rate, and then C and K' as worked from TS 38.212 clauses 7.2.2 and 5.2.2.
@pytest.mark.parametrize(
    ("bits", "rate", "code_blocks", "code_block_bits"),
    [
        (3840, 0.2, 1, 3840),
        (3864, 0.2, 2, 1956),
        (3864, 0.25, 2, 1956),
        (3864, 0.3, 1, 3864),
        (7632, 0.1, 2, 3840),
        (7656, 0.1, 3, 2576),
        (8448, 0.245, 3, 2840),
        (8448, 0.3, 1, 8448),
        (8480, 0.5, 2, 4264),
        (16848, 0.5, 2, 8448),
        (16872, 0.5, 3, 5648),
        (1_277_992 + 24, 0.926, 152, 8432),  # the largest block of four layers on 273 PRBs
    ],
)
def test_code_blocks_are_the_standards(bits, rate, code_blocks, code_block_bits):
    coded_bits = bits / rate
    own_rate = code_block_bits / (coded_bits / code_blocks)

    def own_margin(share):
        return code_block_margin(share, float(code_block_bits), own_rate, 2, FIT)

    share = brentq(lambda share: own_margin(share) - norm.isf(1e-4), 0, 1)
    margin = ldpc_margin(share * coded_bits, coded_bits, float(bits), 2)
    assert norm.sf(margin) == pytest.approx(1 - (1 - 1e-4) ** code_blocks, rel=1e-6)


@pytest.mark.parametrize("table", [1, 2, 3])
def test_a_large_blocks_own_rate_tells_the_base_graph_of_its_mcs(table):
    for mcs in range(mcs_count(table)):
        order, target = modulation_order(table, mcs), code_rate(table, mcs)
        for res in range(int(3825 / (order * target)) + 1, 275 * 156, 37):
            rate = (block_bits(table, mcs, res) + 24) / (res * order)
            assert rate <= LOW_RATE if target <= 1 / 4 else rate >= NEXT_RATE


@pytest.mark.parametrize("order", [2, 8])
@pytest.mark.parametrize("coded_bits", [14_000.0, 15_400.0, 20_000.0, 28_800.0, 34_000.0, 90_000.0])
def test_no_split_makes_a_larger_block_safer(coded_bits, order):
    sizes = np.arange(3800.0, 0.4 * coded_bits, 8)
    for share in (0.15, 0.28, 0.31, 0.34, 0.37, 0.4, 0.43, 0.47, 0.6, 0.9, 1.0):
        margins = np.array([ldpc_margin(share * coded_bits, coded_bits, k, order) for k in sizes])
        assert np.all(np.diff(margins.clip(min=-5)) <= 0)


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
