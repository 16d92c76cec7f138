"""The block error rate of the PDCCH's polar code (TS 38.212), from the SINRs of its REs.

The rows' mean information names an equivalent AWGN channel, on which the BLER has the shape of a
union bound. The downlink has no bit interleaver, so a fade erases whole runs of the codeword. Some
such gaps are fatal however strong the rest is, and each of those has a term of its own.
docs/background/polar.md says how well that fits, and where it is extrapolated.
"""

import math
from typing import NamedTuple

import numpy as np

from schedulers.jit import Floats, Table, entry, inner, record, vectorised
from schedulers.phy.bicm import bicm_information, binary_snr
from schedulers.phy.polar_gaps import GAPS

DCI_BITS = 40
LEVELS = (1, 2, 4, 8, 16)
MOST_SYMBOLS = 3
SURE_MARGIN = 40.0  # its BLER is 0 in double precision
_NEGLIGIBLE_MARGIN = 9.3  # a BLER under 1e-20


class Fit(NamedTuple):
    """One level's coefficients, which `benchmarks/polar_fit.py` works out."""

    distance: float  # the weight of the lightest codeword, from `benchmarks/polar_weights.py`
    log_rivals: float  # the logarithm of the union bound's factor
    snr_scale: float  # the higher it is, the less a strong row makes up for a weak one
    gap_scale: float = 1.0  # on the SINR in a gap, as the rest is seldom perfect


FITS = (
    Fit(16.0, 19.47, 0.9898, 0.9918),
    Fit(44.0, 21.84, 1.13, 0.8597),
    Fit(92.0, 20.79, 1.633, 0.8695),
    Fit(188.0, 21.15, 1.87),
    Fit(376.0, 21.03, 1.958),
)

_MOST_PARTS = 8
_MOST_SINR = 1e100  # finite, so that a share of 0 cancels it
_NO_MEANS = (0.0,) * _MOST_PARTS
_GAP = record(parts=int, shares=(float, _MOST_PARTS), slope=float, offset=float)


def _shares(pattern: str) -> list[float]:
    """The weight of each part in the mean over a gap, after zeros for parts that it lacks."""
    return [(part == "x") / pattern.count("x") for part in pattern.rjust(_MOST_PARTS)]


_GAPS = np.array([(len(g.pattern), _shares(g.pattern), g.slope, g.offset) for g in GAPS], _GAP)
# At MOST_SYMBOLS x a level's place + symbols - 1, where the gaps of that PDCCH begin.
_FIRST_GAPS = np.searchsorted(
    [MOST_SYMBOLS * LEVELS.index(gap.level) + gap.symbols - 1 for gap in GAPS],
    np.arange(MOST_SYMBOLS * len(LEVELS) + 1),
)


def _sure_sinr(level: int, fit: Fit) -> float:
    """With no row below it, every term of the BLER is negligible."""
    lightest = (_NEGLIGIBLE_MARGIN + math.sqrt(_NEGLIGIBLE_MARGIN**2 + 4 * fit.log_rivals)) / 2
    amplitudes = [(_NEGLIGIBLE_MARGIN - g.offset) / g.slope for g in GAPS if g.level == level]
    return max(lightest**2 / fit.distance, max(amplitudes) ** 2 / fit.gap_scale)


_SURE_SINRS = tuple(map(_sure_sinr, LEVELS, FITS))


@entry
def pdcch_margin(sinrs: Table, level: int, symbols: int) -> float:
    """z, with BLER = Q(z), of a DCI on `level` CCEs in a control region of 1 to 3 `symbols`.

    Each row of `sinrs` has the linear `sinr` of an equal share of the REs, in order of frequency.
    z is finite, and no higher SINR lowers it. A BLER under 1e-20 may be given as 0.
    """
    if _is_sure(sinrs, level):
        return SURE_MARGIN
    return fitted_margin(sinrs, level, symbols, FITS[_place_of(level)])


@entry
def pdcch_reaches(sinrs: Table, level: int, symbols: int, margin: float) -> bool:
    """Whether `pdcch_margin` is at least this. It is quicker, as one term often settles that."""
    if _is_sure(sinrs, level):
        return margin <= SURE_MARGIN
    fit = FITS[_place_of(level)]
    return _noise_margin(sinrs, fit) >= margin and _gap_margin(sinrs, level, symbols, fit) >= margin


@entry
def fitted_margin(sinrs: Table, level: int, symbols: int, fit: Fit) -> float:
    """As `pdcch_margin`, with these coefficients."""
    return min(_noise_margin(sinrs, fit), _gap_margin(sinrs, level, symbols, fit))


@inner
def _place_of(level: int) -> int:
    return (level >= 2) + (level >= 4) + (level >= 8) + (level >= 16)


@inner
def _is_sure(sinrs: Table, level: int) -> bool:
    weakest = math.inf
    for row in sinrs:
        weakest = min(weakest, row.sinr)
    return weakest >= _SURE_SINRS[_place_of(level)]


@inner
def _noise_margin(sinrs: Table, fit: Fit) -> float:
    information_bits = 0.0
    for row in sinrs:
        information_bits += bicm_information(fit.snr_scale * row.sinr, 2)
    snr = binary_snr(information_bits / (2 * len(sinrs))) / fit.snr_scale
    lightest = math.sqrt(fit.distance * snr)  # z against that codeword alone
    return lightest - fit.log_rivals / math.sqrt(1 + lightest**2)


@inner
def _gap_margin(sinrs: Table, level: int, symbols: int, fit: Fit) -> float:
    """That of the worst gap, and at most `SURE_MARGIN`."""
    kind = MOST_SYMBOLS * _place_of(level) + symbols - 1
    gaps = _GAPS[_FIRST_GAPS[kind] : _FIRST_GAPS[kind + 1]]
    if not len(gaps):
        return SURE_MARGIN
    parts = gaps[0].parts
    part_rows = len(sinrs) / parts
    means = _NO_MEANS  # a tuple, as this kernel may allocate nothing
    for part in range(parts):
        rows = sinrs[int(part * part_rows) : math.ceil((part + 1) * part_rows)]
        mean = fit.gap_scale * _mean_sinr(rows)
        means = means[1:] + (mean,)  # noqa: RUF005 (numba cannot unpack here)
    margin = SURE_MARGIN
    for gap in gaps:
        margin = min(margin, gap.slope * math.sqrt(_dot(gap.shares, means)) + gap.offset)
    return margin


@inner
def _mean_sinr(sinrs: Table) -> float:
    total = 0.0
    for row in sinrs:
        total += row.sinr
    return min(total / len(sinrs), _MOST_SINR)


@vectorised
def _dot(shares: Floats, means: tuple[float, ...]) -> float:
    total = 0.0
    for part in range(_MOST_PARTS):
        total += shares[part] * means[part]
    return total
