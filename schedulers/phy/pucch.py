"""The errors of one bit of HARQ feedback on a one-symbol PUCCH of format 0 (TS 38.211).

ACK and NACK are orthogonal sequences on one resource block. The base station correlates with each,
and adds the energies of its antennas. It hears an ACK if that energy beats both the NACK's and a
threshold. Energies are in units of one antenna's noise.

Every probability is a sum of positive terms, so small ones keep their precision.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from schedulers.jit import Floats

SEQUENCE_RES = 12
MAX_ANTENNAS = 64
# With this loss, two antennas in Rayleigh fading just meet TS 38.104's limits at 9.5 dB.
LOSS_DB = 3.87
# How often noise alone may pass the threshold. The lower limit keeps the series short.
MOST_FALSE_ALARMS, LEAST_FALSE_ALARMS = 1e-2, 1e-30

_TERMS = 512
_COUNTS = np.arange(_TERMS + MAX_ANTENNAS, dtype=np.float64)
_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in _COUNTS])
_TINY = 1e-300


class FeedbackErrors(NamedTuple):
    """The probability of each mistake, given what the device sent."""

    dtx_to_ack: float  # it sent nothing, and an ACK is heard
    nack_to_ack: float
    missed_ack: float  # it sent an ACK, and a NACK or nothing is heard


def feedback_errors(snr: float, antennas: int, k_factor: float) -> FeedbackErrors:
    """The errors of a device's feedback, averaged over fading that is independent at each antenna.

    The threshold is set for the device: noise passes it as often as the signal falls short of it,
    but at most 1% of the time.

    Args:
        snr: The mean linear SNR of one RE at one of the base station's antennas.
        antennas: The base station's, from 1 to 64.
        k_factor: The linear Rician K, which is 0 for Rayleigh fading and `math.inf` for none.
    """
    if not 0 <= snr < math.inf:
        raise ValueError(f"snr must be finite and not negative: it is a ratio, not in dB: {snr!r}")
    if antennas not in range(1, MAX_ANTENNAS + 1):
        raise ValueError(f"antennas must be an integer from 1 to {MAX_ANTENNAS}, not {antennas!r}")
    if not k_factor >= 0:
        raise ValueError(f"k_factor must not be negative: it is a ratio, not in dB: {k_factor!r}")
    signal = _Signal(snr, int(antennas), k_factor)
    threshold = _threshold(signal)
    false_alarm = _noise_above(threshold, signal.antennas)
    nack_to_ack = signal.beaten_above(threshold)
    both_below = signal.below(threshold) * (1 - false_alarm)
    return FeedbackErrors(
        dtx_to_ack=false_alarm * (1 - false_alarm / 2),  # if both sequences pass, either may win
        nack_to_ack=nack_to_ack,
        missed_ack=both_below + nack_to_ack,
    )


class _Signal:
    """The energy of the sequence that was sent, with its noise.

    It is `scale` times a gamma variable, whose shape is `antennas` plus a Poisson count from the
    line of sight. So it is below t if a Poisson count of mean t / scale reaches that shape.
    """

    def __init__(self, snr: float, antennas: int, k_factor: float) -> None:
        energy = SEQUENCE_RES * 10 ** (-LOSS_DB / 10) * min(snr, 1e30)
        scattered = energy / (1 + k_factor)
        self.antennas = antennas
        self.scale = 1 + scattered
        direct = antennas * (energy - scattered) / self.scale
        # For each count from `antennas` up, the probability that it reaches the shape.
        self.reaches = _poisson(direct, 0, _TERMS - antennas).cumsum()

    def below(self, threshold: float) -> float:
        return float(_poisson(threshold / self.scale, self.antennas, _TERMS) @ self.reaches)

    def beaten_above(self, threshold: float) -> float:
        """The probability that the other sequence's noise exceeds both this and the threshold."""
        antennas = self.antennas
        # With that noise for t, the count is negative binomial.
        counts, shapes = slice(antennas, _TERMS), slice(2 * antennas - 1, _TERMS + antennas - 1)
        log_ways = _LOG_FACTORIALS[shapes] - _LOG_FACTORIALS[counts] - _LOG_FACTORIALS[antennas - 1]
        log_each = -_COUNTS[counts] * math.log1p(self.scale) - antennas * math.log1p(1 / self.scale)
        # Given the count, the noise is again a gamma variable.
        passes = _poisson(threshold * (1 + 1 / self.scale), 0, shapes.stop).cumsum()[shapes]
        return float((np.exp(log_ways + log_each) * passes) @ self.reaches)


def _poisson(mean: float, start: int, stop: int) -> Floats:
    """The probabilities of the counts in this range."""
    logs = _COUNTS[start:stop] * math.log(max(mean, _TINY)) - _LOG_FACTORIALS[start:stop]
    probabilities: Floats = np.exp(logs - mean)
    return probabilities


def _noise_above(threshold: float, antennas: int) -> float:
    return float(_poisson(threshold, 0, antennas).sum())


def _threshold(signal: _Signal) -> float:
    def log_ratio(threshold: float) -> float:
        miss = max(signal.below(threshold), _TINY)
        return math.log(miss / _noise_above(threshold, signal.antennas))

    lowest = _threshold_for(MOST_FALSE_ALARMS, signal.antennas)
    highest = _threshold_for(LEAST_FALSE_ALARMS, signal.antennas)
    return _root(log_ratio, lowest, highest)


@functools.cache
def _threshold_for(false_alarm: float, antennas: int) -> float:
    return _root(lambda t: math.log(false_alarm / _noise_above(t, antennas)), antennas, 300)


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a smooth function is 0, by the Illinois method, or the end that comes closest."""
    old, at_old = low, rising(low)
    if at_old >= 0:
        return low
    new, at_new = high, rising(high)
    if at_new <= 0:
        return high
    while abs(at_new) > 1e-9:
        tried = new - at_new * (new - old) / (at_new - at_old)
        at_tried = rising(tried)
        if at_tried * at_new < 0:
            old, at_old = new, at_new
        else:
            at_old /= 2
        new, at_new = tried, at_tried
    return new
