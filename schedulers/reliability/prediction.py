"""What to make of a report g with the correlation rho: E[gain] = rho^2 g + (1 - rho^2) mean."""

import math

import numpy as np

from schedulers.contract import Frame
from schedulers.jit import Floats, entry
from schedulers.mac.offer import Offer
from schedulers.phy.blocklength import LOG2_E
from schedulers.phy.rates import mean_of

# Of the part that the report does not predict: its geometric mean under Rayleigh fading, and less.
_TYPICAL_SHARE, _SURE_SHARE = 0.56, 0.3
_TEMPER = 0.25
_RESERVE, _RESERVE_OVER_WORSE = 0.4, 0.8  # of the frame
_SELECTIVE_VARIANCE = 0.25  # of a gain over its mean: 1 under Rayleigh fading, 0.1 with 4 x 2


def reserving_gains(frame: Frame) -> Floats:
    """For a frame that cannot hold all: typical gains, less the margins that users are to keep.

    Each of the best priority keeps the margin that it has on its part of a reserve, which is larger
    if worse priorities want the rest.
    """
    known, (_, units) = frame.csi_correlation**2, frame.gains.shape
    gains = known * frame.gains + _TYPICAL_SHARE * (1 - known) * frame.mean_gains[:, None]
    if known == 1:
        return gains
    is_best = frame.priority == frame.priority.min()
    share = (_RESERVE if is_best.all() else _RESERVE_OVER_WORSE) / is_best.sum()
    res = np.maximum(share * units * frame.deadline_slots * frame.element_res, 1)
    penalty_bits = np.sqrt(-2 * np.log(frame.error_target) * res) * LOG2_E  # a little above Psi's
    least_snr = 2 ** np.minimum((frame.bits + penalty_bits) / res, 100) - 1
    snr = gains.mean(axis=1) * min(frame.power_w / frame.slots, frame.slot_power_w) / units
    margins: Floats = np.where(is_best, np.maximum(snr / least_snr, 1), 1)
    return gains / margins[:, None]


@entry
def cautious_gains(offer: Offer, gains: Floats, correlation: float, out: Floats) -> None:
    """Gains to count on. Over these, every user is to have the same margin.

    If CSI is not exact, strong users' are lowered by a quarter of their lead in dB. Margin is cheap
    for them, and their narrower grants have less diversity.
    """
    known, weakest = correlation**2, math.inf
    for k in range(len(gains)):
        floor = _SURE_SHARE * (1 - known) * offer.queues[k].mean_gain
        for m in range(gains.shape[1]):
            out[k, m] = known * gains[k, m] + floor
        weakest = min(weakest, mean_of(out[k]))
    usual = known + _SURE_SHARE * (1 - known)  # so that a report of the mean gives the mean
    for k in range(len(gains)):
        scale = (weakest / max(mean_of(out[k]), 1e-300)) ** (_TEMPER * (known < 1)) / usual
        for m in range(gains.shape[1]):
            out[k, m] *= scale


@entry
def is_selective(gains: Floats) -> bool:
    """Whether gains vary so much across the band that choosing the best REs gains over a dB."""
    variance = 0.0
    for k in range(len(gains)):
        scale = 1 / max(mean_of(gains[k]), 1e-300)
        for gain in gains[k]:
            variance += (gain * scale - 1) ** 2
    return variance > _SELECTIVE_VARIANCE * gains.size
