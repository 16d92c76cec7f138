"""The block error rate of the PDCCH's polar code (TS 38.212), from the SINRs of its REs.

The rows' mean information names an equivalent AWGN channel, on which the BLER has the shape of a
union bound. The downlink has no bit interleaver, so a fade erases a whole run of the codeword. At
levels 1 to 4 that can be fatal however strong the rest is, which a second term accounts for.
docs/background/polar.md says how well that fits, and where it is extrapolated.
"""

import math
from typing import NamedTuple

from schedulers.jit import Table, entry
from schedulers.phy.bicm import bicm_information, binary_snr

DCI_BITS = 40
LEVELS = (1, 2, 4, 8, 16)


class Fit(NamedTuple):
    """One level's coefficients, which `benchmarks/polar_fit.py` works out."""

    distance: float  # the weight of the lightest codeword, from `benchmarks/polar_weights.py`
    log_rivals: float  # the logarithm of the union bound's factor
    snr_scale: float  # the higher it is, the less a strong row makes up for a weak one
    erased_snr: float = 1.0  # a row counts as erased below about this
    fatal_share: float = 1.0  # of erased rows
    fatal_margin: float = math.inf  # z with more erased, as only some such sets of rows are fatal


FITS = (
    Fit(16.0, 19.47, 0.819, 0.9885, 0.2661, 0.07243),
    Fit(44.0, 21.84, 1.167, 0.3929, 0.3571, 0.2997),
    Fit(92.0, 20.79, 1.76, 0.0891, 0.3498, 0.8099),
    Fit(188.0, 21.15, 1.218),
    Fit(376.0, 21.03, 1.456),
)


@entry
def fitted_margin(sinrs: Table, fit: Fit) -> float:
    """As `pdcch_margin`, with these coefficients."""
    information_bits = erased_rows = 0.0
    knee = 8 * fit.erased_snr
    for row in sinrs:
        information_bits += bicm_information(fit.snr_scale * row.sinr, 2)
        erased_rows += (knee / (knee + row.sinr)) ** 8  # a quick exp(-sinr / erased_snr)
    snr = binary_snr(information_bits / (2 * len(sinrs))) / fit.snr_scale
    lightest = math.sqrt(fit.distance * snr)  # z against that codeword alone
    noise_margin = lightest - fit.log_rivals / math.sqrt(1 + lightest**2)
    erased_share = max(erased_rows / len(sinrs), 1e-3)
    erasure_margin = fit.fatal_margin + (fit.fatal_share / erased_share) ** 16
    return min(noise_margin, erasure_margin)


@entry
def pdcch_margin(sinrs: Table, level: int) -> float:
    """z, with BLER = Q(z), of a DCI on `level` CCEs. It is finite, and no higher SINR lowers it.

    Each row of `sinrs` has the linear `sinr` of an equal share of the REs, in any order.
    """
    return fitted_margin(sinrs, FITS[(level >= 2) + (level >= 4) + (level >= 8) + (level >= 16)])
