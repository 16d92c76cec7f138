"""The block error rate of NR LDPC codes (TS 38.212), from the information that a block gathered.

The mean information of a coded bit names an equivalent binary channel. With x its amplitude over
the least that capacity allows at the code's rate, BLER = Q(z), where z is a smooth minimum of two
lines in x: the waterfall, and the shallower floor of low-weight codewords and trapping sets.
docs/background/ldpc.md says how well that fits, and where it is extrapolated.
"""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from schedulers.jit import Floats, entry, inner
from schedulers.phy.bicm import MODULATION_ORDERS, bicm_information, binary_snr
from schedulers.phy.blocklength import q_function, q_inverse

MIN_BITS = 24  # the shortest block measured; a shorter one does no better
MAX_CODE_BLOCK_BITS = 8448  # with base graph 1
MAX_LOW_RATE_CODE_BLOCK_BITS = 3840  # with base graph 2, which large blocks use up to LOW_RATE
CODE_BLOCK_CRC_BITS = 24
LOW_RATE, NEXT_RATE = 0.25, 0.295  # no MCS gives a large block a rate between these
MOTHER_RATE = 0.18  # below about this, the circular buffer repeats; from 0.13 to 0.2 by size
MAX_RATE = 0.95  # above this, too few parity bits are sent to recover the punctured ones


class Fit(NamedTuple):
    """The model's coefficients, which `benchmarks/ldpc_fit.py` works out."""

    threshold: float = 1.082
    threshold_redundancy: float = 0.05004
    threshold_qam: float = 0.06053
    threshold_short: float = 0.9557
    threshold_short_rate: float = 1.117
    width: float = 0.7825
    width_qam: float = 0.3172
    floor: float = 2.963
    floor_punctured: float = 8.105
    floor_slope: float = 2.337
    floor_slope_bits: float = 24
    floor_slope_bits_qam: float = 18.4
    floor_slope_punctured: float = 0.7033
    weakest_bits: float = 158
    knee: float = 5.192


FIT = Fit()


@inner
def _waterfall(x: float, bits: float, rate: float, qam: float, fit: Fit) -> float:
    threshold = fit.threshold + fit.threshold_redundancy * (1 - rate) - fit.threshold_qam * qam
    excess = (
        (x - threshold) * math.sqrt(bits) + fit.threshold_short + fit.threshold_short_rate * rate**2
    )
    return excess / (fit.width * (1 - fit.width_qam * qam))


@inner
def _floor(x: float, bits: float, rate: float, qam: float, fit: Fit) -> float:
    # Short blocks use base graph 2 at any rate, though at high ones little of it is left.
    punctured = rate**6 * (4 * bits * fit.weakest_bits / (bits + fit.weakest_bits) ** 2) ** 2
    shortness = (fit.floor_slope_bits - fit.floor_slope_bits_qam * qam) / bits
    run = 1 + shortness - fit.floor_slope_punctured * punctured
    return fit.floor - fit.floor_punctured * punctured + fit.floor_slope * x / run


@entry
def code_block_margin(
    information_per_bit: float, bits: float, rate: float, order: int, fit: Fit
) -> float:
    """z of one code block."""
    repeats = max(1.0, MOTHER_RATE / rate)  # the copies of a bit add their SNRs
    rate = min(rate * repeats, 1.0)
    x = math.sqrt(repeats * binary_snr(information_per_bit) / binary_snr(rate))
    # Dense QAM's bits are unequal, and the interleaver gives the systematic ones the best.
    qam = (1 - 2 / order) * (1 - rate)
    waterfall, floor = _waterfall(x, bits, rate, qam, fit), _floor(x, bits, rate, qam, fit)
    return (waterfall + floor - math.sqrt((waterfall - floor) ** 2 + fit.knee**2)) / 2


@inner
def _code_blocks_of(bits: float, most_bits: int) -> float:
    """C of TS 38.212 clause 5.2.2."""
    return 1.0 if bits <= most_bits else float(np.ceil(bits / (most_bits - CODE_BLOCK_CRC_BITS)))


@inner
def _code_blocks(bits: float, rate: float) -> float:
    """How many a transport block has, on the base graph of clause 7.2.2.

    Fewer and longer code blocks do better, so z would jump up as the rate passes 1/4. The count
    therefore changes gradually, over rates that no MCS has.
    """
    many = _code_blocks_of(bits, MAX_LOW_RATE_CODE_BLOCK_BITS)
    few = _code_blocks_of(bits, MAX_CODE_BLOCK_BITS)
    if rate <= LOW_RATE:
        return many
    if rate >= NEXT_RATE:
        return few
    return many * math.pow(few / many, (rate - LOW_RATE) / (NEXT_RATE - LOW_RATE))


@inner
def _margin_of_all(margin: float, code_blocks: float) -> float:
    """z for the failure of any code block. Where its tails would underflow, it goes on linearly."""
    bounded = min(max(margin, -1.0), 30.0)
    log_success = code_blocks * math.log1p(-q_function(bounded))
    if log_success < -1:
        return (margin - bounded) * math.sqrt(code_blocks) - q_inverse(math.exp(log_success))
    return margin - bounded + q_inverse(-math.expm1(log_success))


@entry
def ldpc_margin(
    information_bits: float, coded_bits: float, bits: float, modulation_order: int
) -> float:
    """z, with BLER = Q(z), of a transport block of `bits`, CRC included. It is always finite.

    `information_bits` is the sum of `bicm_information` over the block's REs, and `coded_bits` is
    their number times their order. Incremental redundancy adds both over the transmissions.
    """
    coded_bits, bits = max(coded_bits, 1.0), max(bits, MIN_BITS)
    code_blocks, code_block_bits = 1.0, bits
    if bits > MAX_LOW_RATE_CODE_BLOCK_BITS:
        code_blocks = _code_blocks(bits, bits / coded_bits)
        crcs = min(code_blocks, 2 * (code_blocks - 1))  # one each, but a lone code block has none
        bits += crcs * CODE_BLOCK_CRC_BITS
        code_block_bits = bits / code_blocks
    margin = code_block_margin(
        information_bits / coded_bits, code_block_bits, bits / coded_bits, modulation_order, FIT
    )
    if code_blocks > 1:
        margin = _margin_of_all(margin, code_blocks)
    return margin - 4 * max(0.0, bits - MAX_RATE * coded_bits)  # a few bits over are hopeless


@entry
def _total_information(snr: Floats, modulation_order: int) -> float:
    information_bits = 0.0
    for each in snr:
        information_bits += bicm_information(each, modulation_order)
    return information_bits


def ldpc_block_error(snr: ArrayLike, bits: float, modulation_order: int) -> float:
    """The BLER of an NR transport block with the LDPC codes of TS 38.212.

    The model is fitted to simulations of a belief-propagation decoder, and is extrapolated at the
    lowest error rates. The block's mean BICM mutual information per coded bit gives the amplitude
    of an equivalent binary-input Gaussian channel. With x that amplitude over the least that
    capacity allows at the code rate, a code block of K bits has::

        waterfall = (x - threshold) sqrt(K) / width
        floor     = offset + slope x
        BLER      = Q(smooth minimum of waterfall and floor)

    Args:
        snr: The linear SNR of each resource element (RE), in an array of any shape. For HARQ with
            incremental redundancy, give the REs of all transmissions. For Chase combining, give
            each RE's SNR summed over the transmissions.
        bits: The size of the transport block with its CRC, which is 16 bits for a block of up to
            3,824 bits and 24 for a larger one. The CRCs of its code blocks are added here.
        modulation_order: The bits of a QAM symbol, which is 2, 4, 6 or 8.

    Returns:
        The probability that any of the block's code blocks fails.

    Example:
        >>> import netsim
        >>> bits = netsim.transport_block_bits(mcs=8, prbs=10, symbols=7) + 16
        >>> snr = [10 ** (-2.5 / 10)] * 720  # -2.5 dB on 10 x 72 REs
        >>> f"{netsim.ldpc_block_error(snr, bits, modulation_order=2):.0e}"
        '8e-04'
    """
    if not (isinstance(modulation_order, Real) and modulation_order in MODULATION_ORDERS):
        raise ValueError(
            "modulation_order must be 2, 4, 6 or 8, the bits of a symbol from QPSK to 256-QAM, "
            f"not {modulation_order!r}"
        )
    if not (isinstance(bits, Real) and 0 < bits < math.inf):
        raise ValueError(f"bits must be a positive number, not {bits!r}")
    if np.iscomplexobj(snr):
        raise ValueError("snr must be real: it is a ratio of powers, not a channel coefficient")
    snr, order = np.array(snr, dtype=np.float64).ravel(), int(modulation_order)
    if not np.all(np.isfinite(snr) & (snr >= 0)):
        raise ValueError("snr must be finite and not negative: it is a ratio, not in dB")
    information_bits = _total_information(snr, order)
    if information_bits == 0:
        return 1.0
    return q_function(ldpc_margin(information_bits, float(snr.size * order), float(bits), order))
