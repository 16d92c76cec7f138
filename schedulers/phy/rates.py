"""Quick figures for a user's whole band, in loops that vectorise."""

import math

import numpy as np
from numpy import float32 as f32

from schedulers.jit import Floats, Table, vectorised
from schedulers.phy.blocklength import LOG2_E

MOST_Y = 1e30  # of y = 1 + snr: what float32 can work with
_ONE = f32(1)
_MOST_LEVELS = 50  # that water-filling tries; it mostly needs about five
ROUNDING = 1e-6  # more than float32 loses in these figures


@vectorised
def log(y: f32) -> f32:
    """ln y in float32: y = 2^e m with m near 1, and ln m = 2 artanh((m - 1) / (m + 1))."""
    word = f32(y).view(np.int32)
    exponent = np.int32(np.int32(word - 0x3F3504F3) >> 23)  # the word of sqrt(1 / 2)
    m = np.int32(word - (exponent << 23)).view(f32)
    s = (m - _ONE) / (m + _ONE)
    series = f32(2) + s * s * (f32(2 / 3) + s * s * (f32(2 / 5) + s * s * f32(2 / 7)))
    return f32(exponent) * f32(math.log(2)) + s * series


@vectorised
def mean_of(gains: Floats) -> float:
    total = 0.0
    for m in range(len(gains)):
        total += gains[m]
    return total / len(gains)


@vectorised
def max_of(gains: Floats) -> float:
    highest = 0.0
    for m in range(len(gains)):
        highest = max(highest, gains[m])
    return highest


@vectorised
def list_rates(
    gains: Floats, power_w: float, y_cap: float, rates: Table, dispersions: Table
) -> None:
    """Each subcarrier's log2(1 + snr) without the cap and its V with it, in float32.

    Rates are rounded down and V up, so that a block which fits by them fits in truth.
    """
    for m in range(len(gains)):
        y = f32(min(1 + gains[m] * power_w, MOST_Y))
        rates[m] = f32(LOG2_E * (1 - ROUNDING)) * log(y) - f32(ROUNDING)
        inverse = _ONE / min(y, f32(y_cap))
        dispersions[m] = f32(LOG2_E**2) * (_ONE - inverse * inverse + f32(ROUNDING))


@vectorised
def rate_moments(gains: Floats, power_w: float, y_cap: float) -> tuple[float, float]:
    """The mean and the standard deviation of log2(1 + snr), with `power_w` on each subcarrier."""
    total = squares = 0.0
    for m in range(len(gains)):
        nats = float(log(f32(min(1 + gains[m] * power_w, y_cap))))
        total += nats
        squares += nats * nats
    mean = total / len(gains)
    return LOG2_E * mean, LOG2_E * math.sqrt(max(squares / len(gains) - mean * mean, 0.0))


@vectorised
def water_filled(gains: Floats, power_w: float, y_cap: float) -> tuple[float, float]:
    """F and V of one slot that has `power_w` to spend. Under a cap, F is an upper bound."""
    level = MOST_Y
    for _ in range(_MOST_LEVELS):
        used = 0.0
        depth = power_w
        for m in range(len(gains)):
            floor = 1 / max(gains[m], 1 / MOST_Y)
            is_used = floor < level  # as a factor, since a branch would not vectorise
            used += is_used
            depth += is_used * floor
        if used == 0 or depth / used >= level:
            break
        level = depth / used
    nats = dispersion = 0.0
    for m in range(len(gains)):
        y = min(max(gains[m] * level, 1.0), MOST_Y)
        nats += float(log(f32(y)))
        dispersion += 1 - 1 / min(y, y_cap) ** 2
    bits = LOG2_E * nats
    if y_cap < MOST_Y:  # no subcarrier carries more than it would with all the power
        bits = min(bits, len(gains) * rate_moments(gains, power_w, y_cap)[0])
    return bits, LOG2_E**2 * dispersion
