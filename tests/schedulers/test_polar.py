import importlib
import itertools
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
from schedulers.phy.polar import LEVELS, SURE_MARGIN, pdcch_margin, pdcch_reaches
from schedulers.phy.polar_gaps import GAPS

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
Case = runpy.run_path(BENCHMARKS / "polar_channels.py")["Case"]
AWGN = pd.read_csv(BENCHMARKS / "polar_awgn.csv")
FADING = pd.read_csv(BENCHMARKS / "polar_fading.csv")
# Es/N0 for a BLER of 1e-3, from R. G. Maunder's robmaunder/polar-3gpp-matlab.
PUBLISHED_DB = {1: 3.85, 2: -0.12, 4: -3.49, 8: -6.54, 16: -9.62}
LIGHTEST = {1: 16, 2: 44, 4: 92, 8: 188, 16: 376}  # as benchmarks/polar_weights.py finds them


def margin(sinrs, level, symbols=1):
    return pdcch_margin(filled(SINR, len(sinrs), sinr=sinrs), level, symbols)


def flat_error(snr_db, level):
    return norm.sf(margin([10 ** (snr_db / 10)] * 3 * level, level))


@numba.njit
def margins(fades, level, symbols):
    return np.array([pdcch_margin(fades[i], level, symbols) for i in range(len(fades))])


def deepest_points(query):
    """Of each curve, the last that was measured to within 12%."""
    points = FADING.query(f"deviation <= 0.12 and {query}")
    return list(points.groupby(list(Case._fields)).tail(1).itertuples())


def assert_near(point, optimism_db, pessimism_db):
    case = Case(point.channel, point.level, point.symbols, point.antennas)
    fades = min(2**15, 2**16 // point.level)
    snrs, weights = case.draw(np.random.default_rng(point.Index), point.snr_db, fades)

    def bler(gain_db):
        fades = filled(record(sinr=float), snrs.shape, sinr=snrs * 10 ** (gain_db / 10))
        return weights @ norm.sf(margins(fades, point.level, point.symbols))

    assert bler(pessimism_db) < point.bler < bler(-optimism_db)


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
    deepest_points("channel in ('rayleigh-2', 'rayleigh-3') and antennas == 1"),
    ids=case_name,
)
def test_fading_that_it_was_fitted_to(point):
    assert_near(point, optimism_db=0.75, pessimism_db=1.1)


@pytest.mark.parametrize(
    "point",
    deepest_points("channel in ('tdl-30', 'tdl-300') and level <= 4")
    + deepest_points("channel in ('rayleigh-1', 'tdl-100') and antennas == 1"),
    ids=case_name,
)
def test_fading_that_it_was_not_fitted_to(point):
    assert_near(point, optimism_db=0.5, pessimism_db=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("symbols", [1, 2, 3])
def test_the_decoder_loses_the_same_pairs_of_bundles(symbols, monkeypatch):
    """At level 2. With three symbols it survives the loss of any two."""
    monkeypatch.syspath_prepend(BENCHMARKS)
    code = importlib.import_module("polar_decoder").Code(2)
    bundles = 4 if symbols == 3 else 6
    for pair in itertools.combinations(range(bundles), 2):
        snrs = np.where(np.isin(range(bundles), pair), 1e-6, 100.0)
        lost = code.fails(np.random.default_rng(1), np.tile(snrs, (128, 1)), 512, symbols)
        assert norm.sf(margin(snrs, 2, symbols)) == pytest.approx(lost.mean(), abs=0.1)


def test_each_gap_is_found_and_is_fatal():
    for gap in GAPS:
        sinrs = [0.0 if part == "x" else 1e3 for part in gap.pattern]
        assert margin(sinrs, gap.level, gap.symbols) <= gap.offset < 0.5


def test_the_weighted_fades_have_rayleighs_tail():
    snrs, weights = Case("rayleigh-3", 2, 1, 2).draw(np.random.default_rng(1), 10.0, 2**15)
    assert weights @ (snrs[:, 0] < 0.1) == pytest.approx(gamma.cdf(0.01, 2), rel=0.15)
    assert weights @ (snrs.mean(axis=1) < 1) == pytest.approx(gamma.cdf(0.3, 6), rel=0.15)


@pytest.mark.parametrize("symbols", [1, 2, 3])
@pytest.mark.parametrize("level", LEVELS)
class TestItsShape:
    def test_the_tail_never_beats_the_lightest_codeword(self, level, symbols):
        for snr in np.geomspace(1e-3, 1e6, 200):
            found = margin([snr], level, symbols)
            assert found == SURE_MARGIN or found < math.sqrt(LIGHTEST[level] * snr)

    def test_only_a_negligible_bler_is_rounded_to_0(self, level, symbols):
        blers = norm.sf([margin([snr], level, symbols) for snr in np.geomspace(0.1, 100, 500)])
        assert blers[-1] == 0
        assert blers[blers > 0].min() < 2e-20

    def test_the_margin_rises_with_every_sinr(self, level, symbols):
        flat = [margin([snr / level], level, symbols) for snr in np.geomspace(1e-6, 5, 500)]
        assert np.all(np.diff(flat) > 0)
        rng = np.random.default_rng(level)
        for sinrs in 10 ** rng.uniform(-3, 2, (300, 6)) / level:
            higher = sinrs * rng.choice([1, 1.1], 6)
            assert margin(higher, level, symbols) >= margin(sinrs, level, symbols)

    def test_the_extremes(self, level, symbols):
        assert -30 < margin([0.0], level, symbols) < -8
        assert margin([1e300], level, symbols) == margin([math.inf], level, symbols) == SURE_MARGIN
        assert math.isfinite(margin([0.0, math.inf], level, symbols))

    def test_a_bundle_may_have_several_rows(self, level, symbols):
        bundles = len(Case("rayleigh-6", level, symbols, 1).places())
        for sinrs in 10 ** np.random.default_rng(1).uniform(-3, 2, (30, bundles)) / level:
            expected = margin(sinrs, level, symbols)
            assert margin(sinrs.repeat(3), level, symbols) == pytest.approx(expected)

    def test_the_quick_comparison_agrees(self, level, symbols):
        for sinrs in 10 ** np.random.default_rng(1).uniform(-2, 3, (100, 6)) / level:
            rows = filled(SINR, 6, sinr=sinrs)
            found = pdcch_margin(rows, level, symbols)
            assert pdcch_reaches(rows, level, symbols, found - 1e-9)
            assert not pdcch_reaches(rows, level, symbols, found + 1e-9)
