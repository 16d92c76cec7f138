import math
import runpy
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, gamma, norm

from schedulers.jit import filled, record
from schedulers.link.sinr import SINR
from schedulers.phy.polar import LEVELS, pdcch_margin

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
Case = runpy.run_path(BENCHMARKS / "polar_channels.py")["Case"]
AWGN = pd.read_csv(BENCHMARKS / "polar_awgn.csv")
FADING = pd.read_csv(BENCHMARKS / "polar_fading.csv")
# Es/N0 for a BLER of 1e-3, from R. G. Maunder's robmaunder/polar-3gpp-matlab.
PUBLISHED_DB = {1: 3.85, 2: -0.12, 4: -3.49, 8: -6.54, 16: -9.62}
LIGHTEST = {1: 16, 2: 44, 4: 92, 8: 188, 16: 376}  # as benchmarks/polar_weights.py finds them


def margin(sinrs, level):
    return pdcch_margin(filled(SINR, len(sinrs), sinr=sinrs), level)


def flat_error(snr_db, level):
    return norm.sf(margin([10 ** (snr_db / 10)] * 3 * level, level))


@numba.njit
def margins(fades, level):
    return np.array([pdcch_margin(fades[i], level) for i in range(len(fades))])


def deepest_points(query):
    """Of each curve, the last that was measured to within 12%."""
    points = FADING.query(f"deviation <= 0.12 and {query}")
    return list(points.groupby(list(Case._fields)).tail(1).itertuples())


def assert_within_half_a_db(point):
    case = Case(point.channel, point.level, point.symbols, point.antennas)
    fades = 2**15 if point.level <= 4 else 2**13
    snrs, weights = case.draw(np.random.default_rng(point.Index), point.snr_db, fades)
    tables = [filled(record(sinr=float), snrs.shape, sinr=snrs * 10**x) for x in (0.05, -0.05)]
    better, worse = (weights @ norm.sf(margins(table, point.level)) for table in tables)
    assert better < point.bler < worse


def case_name(point):
    return "-".join(map(str, point[1:5]))


@pytest.mark.parametrize("level", LEVELS)
def test_the_published_points(level):
    snr_db = PUBLISHED_DB[level]
    assert flat_error(snr_db + 0.2, level) < 1e-3 < flat_error(snr_db - 0.2, level)


@pytest.mark.parametrize("level", LEVELS)
def test_the_measured_decoder_agrees_with_the_published_one(level):
    points = AWGN[AWGN.level == level]
    snr_db = np.interp(3, -np.log10(points.errors / points.blocks), points.snr_db)
    assert snr_db == pytest.approx(PUBLISHED_DB[level], abs=0.25)


def test_the_counts_on_awgn():
    for level, snr_db, errors, blocks in AWGN.itertuples(index=False):
        low, high = binomtest(errors, blocks).proportion_ci(method="wilson")
        assert flat_error(snr_db + 0.35, level) < high
        assert flat_error(snr_db - 0.35, level) > low


@pytest.mark.parametrize(
    "point",
    deepest_points("symbols == 1 and channel in ('rayleigh-2', 'rayleigh-3', 'rayleigh-6')"),
    ids=case_name,
)
def test_fading_that_it_was_fitted_to(point):
    assert_within_half_a_db(point)


@pytest.mark.parametrize(
    "point",
    deepest_points("symbols == 1 and channel in ('rayleigh-1', 'tdl-30', 'tdl-300')")
    + deepest_points("symbols > 1 and level >= 8 and channel == 'rayleigh-6'"),
    ids=case_name,
)
def test_fading_that_it_was_not_fitted_to(point):
    assert_within_half_a_db(point)


def test_the_weighted_fades_have_rayleighs_tail():
    snrs, weights = Case("rayleigh-3", 2, 1, 2).draw(np.random.default_rng(1), 10.0, 2**15)
    assert weights @ (snrs[:, 0] < 0.1) == pytest.approx(gamma.cdf(0.01, 2), rel=0.15)
    assert weights @ (snrs.mean(axis=1) < 1) == pytest.approx(gamma.cdf(0.3, 6), rel=0.15)


@pytest.mark.parametrize("level", LEVELS)
def test_the_tail_never_beats_the_lightest_codeword(level):
    for snr in np.geomspace(1e-3, 1e6, 200):
        assert margin([snr], level) < math.sqrt(LIGHTEST[level] * snr)


@pytest.mark.parametrize("level", LEVELS)
def test_the_margin_rises_with_every_sinr(level):
    assert np.all(np.diff([margin([snr], level) for snr in np.geomspace(1e-6, 20, 500)]) > 0)
    rng = np.random.default_rng(level)
    for sinrs in 10 ** rng.uniform(-3, 2, (1000, 3)) / level:
        assert margin(sinrs * [1.1, 1, 1], level) >= margin(sinrs, level)


@pytest.mark.parametrize("level", LEVELS)
def test_the_extremes(level):
    assert -30 < margin([0.0], level) < -8
    assert 15 < margin([1e300], level) == margin([math.inf], level) < math.inf
    assert math.isfinite(margin([0.0, math.inf], level))


@pytest.mark.parametrize("level", LEVELS)
def test_only_the_rows_shares_matter(level):
    sinrs = np.array([0.3, 1.0, 5.0]) / level
    assert margin(np.tile(sinrs[::-1], 4), level) == pytest.approx(margin(sinrs, level))
