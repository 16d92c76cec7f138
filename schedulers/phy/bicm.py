"""What one RE of Gray-mapped QAM carries when its bits are decoded apart (BICM).

I(snr) = sum over the symbol's bits of I(bit; received symbol). It has no closed form, so it is
integrated on import and kept as a cubic spline in x = sqrt(1 + snr) - 1. That is linear in the SNR
where I is, and an amplitude where I's distance from saturation falls like a Gaussian tail.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev

from schedulers.jit import Floats, entry

MODULATION_ORDERS = (2, 4, 6, 8)
_PIECES = 256
# I is constant once a point lies this many noise deviations from its decision boundaries. It is
# then within 1e-11 of saturation, a distance that sums over REs still resolve.
_SATURATED_DEVIATIONS = 7.0


def _equivocation(snr: Floats, order: int) -> Floats:
    """1 - I / order: a bit's mean entropy given the received amplitude, by the midpoint rule."""
    index = np.arange(2 ** (order // 2))
    gray_bits = (index ^ index >> 1) >> np.arange(order // 2)[:, None] & 1
    points = np.sqrt(3 * snr / (2**order - 1))[:, None] * (2 * index - index[-1])
    steps = 24 * (len(index) + 1)
    step = (points[:, -1:] + 8) / steps
    received = step * (np.arange(steps) + 0.5)  # the negative half is its mirror image
    density = np.exp(-0.5 * np.minimum((received[:, None] - points[..., None]) ** 2, 200))
    one, zero = gray_bits @ density, (1 - gray_bits) @ density
    nats = (one * np.log1p(zero / one) + zero * np.log1p(one / zero)).mean(axis=1)
    weight = 2 * step / (len(index) * math.sqrt(2 * math.pi) * math.log(2))
    equivocation: Floats = (weight * nats).sum(axis=1)
    return equivocation


def _spline(order: int, last_x: float) -> Floats:
    """(pieces + 1, 4): each piece's Hermite cubic in its own 0 <= t < 1. The last is constant."""

    def decay(log_amplitude: Floats) -> Floats:  # so smooth that a few integrals settle it
        snr = np.expm1(2 * log_amplitude)
        return -np.log(_equivocation(snr, order)) / snr

    fitted = Chebyshev.interpolate(decay, 19, domain=[0, math.log1p(last_x)])
    x = np.linspace(0, last_x, _PIECES + 1)
    snr, at = x * (2 + x), np.log1p(x)
    exponent = snr * fitted(at)
    growth = 2 * (1 + x) * fitted(at) + snr * fitted.deriv()(at) / (1 + x)
    value = -order * np.expm1(-exponent)
    slope = order * np.exp(-exponent) * growth * x[1]
    rise, left, right = np.diff(value), slope[:-1], slope[1:]
    cubics = [value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    return np.vstack([np.transpose(cubics), [value[-1], 0, 0, 0]])


_LAST_X = np.sqrt(1 + _SATURATED_DEVIATIONS**2 * (2.0 ** np.array(MODULATION_ORDERS) - 1) / 3) - 1
_PIECES_PER_X = _PIECES / _LAST_X
_SPLINES = np.array([_spline(*each) for each in zip(MODULATION_ORDERS, _LAST_X, strict=True)])


@entry
def bicm_information(snr: float, modulation_order: int) -> float:
    """The bits that one RE carries at this linear SNR."""
    if not snr > 0:
        return 0.0
    row = modulation_order // 2 - 1
    snr = min(snr, 1e9)
    position = min(snr / (1 + math.sqrt(1 + snr)) * _PIECES_PER_X[row], _PIECES)
    piece = int(position)
    cubic, t = _SPLINES[row, piece], position - piece
    return float(cubic[0] + t * (cubic[1] + t * (cubic[2] + t * cubic[3])))


@entry
def bicm_snr(information_bits_per_re: float, modulation_order: int) -> float:
    """The least linear SNR at which one RE carries this much; finite even beyond saturation."""
    if not information_bits_per_re > 0:
        return 0.0
    low, high = 1e-30, (1 + _LAST_X[modulation_order // 2 - 1]) ** 2 - 1
    for _ in range(40):
        snr = math.sqrt(low * high)
        if bicm_information(snr, modulation_order) < information_bits_per_re:
            low = snr
        else:
            high = snr
    return float(high)


def _snr_per_bit() -> Floats:
    """QPSK's SNR over the information I of a bit, at the points of 1 - I that `_KNOTS` lists."""
    position = np.append(np.geomspace(1e-8, 0.01), np.arange(1, 64 * _PIECES + 1) / 64)
    cubics = _SPLINES[0, position.astype(np.int64)].T
    information = np.polynomial.polynomial.polyval(position % 1, cubics, tensor=False) / 2
    x = position / _PIECES_PER_X[0]
    ratios: Floats = np.interp(-np.log(_KNOTS), -np.log1p(-information), x * (2 + x) / information)
    return ratios


# The knots are evenly spaced in the bits of a float, so 64 to an octave. Those bits then say
# between which two a number lies, with no search and no logarithm.
_LEAST_KNOT, _STEP_BITS = 2.0**-40, 52 - 6
_FIRST_WORD = int(np.float64(_LEAST_KNOT).view(np.int64))
_KNOTS = (_FIRST_WORD + (np.arange(40 * 64 + 1) << _STEP_BITS)).view(np.float64)
_SNR_PER_BIT = _snr_per_bit()


@entry
def binary_snr(information_per_bit: float) -> float:
    """As `bicm_snr` for one bit of QPSK, to a few parts in a million and many times as fast."""
    if not information_per_bit > 0:
        return 0.0
    lacking = min(max(1 - information_per_bit, _LEAST_KNOT), 1 - 2.0**-53)
    words = np.float64(lacking).view(np.int64) - _FIRST_WORD
    knot = words >> _STEP_BITS
    share = (words - (knot << _STEP_BITS)) * 2.0**-_STEP_BITS
    ratio = _SNR_PER_BIT[knot] + share * (_SNR_PER_BIT[knot + 1] - _SNR_PER_BIT[knot])
    return float(ratio * min(information_per_bit, 1.0))
