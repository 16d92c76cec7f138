"""What to make of a report g with the correlation rho: E[gain] = rho^2 g + (1 - rho^2) mean."""

import math

from schedulers.jit import Floats, Row, Table, entry, inner
from schedulers.mac.offer import Offer, tables
from schedulers.mac.queues import NEVER
from schedulers.phy.blocklength import LOG2_E
from schedulers.phy.rates import mean_of

# How much to count on of the mean gain that the report does not predict.
_TYPICAL_SHARE = 0.56  # its geometric mean under Rayleigh fading
SURE_SHARE = 0.3
_RESERVE, _RESERVE_OVER_WORSE = 0.4, 0.8  # of the frame
_SELECTIVE_VARIANCE = 0.25  # of a gain over its mean: 1 under Rayleigh fading, 0.1 with 4 x 2


@inner
def reserve_share(queues: Table) -> tuple[int, float]:
    """The best priority, and the share of the frame that each of its users may keep for margin."""
    best_priority, best_users = NEVER, 0
    for queue in queues:
        best_priority = min(best_priority, queue.priority)
    for queue in queues:
        best_users += queue.priority == best_priority
    reserve = _RESERVE if best_users == len(queues) else _RESERVE_OVER_WORSE
    return best_priority, reserve / best_users


@entry
def reserving_gains(offer: Offer, gains: Floats, correlation: float, out: Floats) -> None:
    """For a frame that cannot hold all: typical gains, less the margins that users are to keep.

    Each user of the best priority keeps the margin that it has on its part of a reserve. The
    reserve is larger if worse priorities want the rest.
    """
    frame, queues, _ = tables(offer)
    known = correlation**2
    best_priority, share = reserve_share(queues)
    even_w = min(frame.power_w / frame.slots, frame.slot_limit_w) / frame.units
    for k, queue in enumerate(queues):
        _predict(gains[k], known, (1 - known) * _TYPICAL_SHARE * queue.mean_gain, out[k])
        if known < 1 and queue.priority == best_priority:
            res = max(share * frame.units * queue.window * frame.element_res, 1.0)
            scale_gains(out[k], 1 / max(mean_of(out[k]) * even_w / least_snr(queue, res), 1.0))


@inner
def cautious_gains(offer: Offer, gains: Floats, correlation: float, out: Floats) -> None:
    """Gains to count on. A report of the mean gives the mean."""
    known = correlation**2
    usual = known + SURE_SHARE * (1 - known)
    for k in range(len(gains)):
        unknown_gain = (1 - known) * SURE_SHARE * offer.queues[k].mean_gain
        _predict(gains[k], known / usual, unknown_gain / usual, out[k])


@inner
def least_snr(queue: Row, res: float) -> float:
    """At which so many REs carry the queue. It takes off a little more than Psi does."""
    penalty_bits = math.sqrt(-2 * math.log(queue.error_target) * res) * LOG2_E
    snr: float = math.expm1(min((queue.bits + penalty_bits) / res, 100.0) / LOG2_E)
    return snr


@inner
def _predict(reported: Floats, known: float, unknown_gain: float, out: Floats) -> None:
    for m in range(len(reported)):
        out[m] = known * reported[m] + unknown_gain


@inner
def scale_gains(gains: Floats, factor: float) -> None:
    for m in range(len(gains)):
        gains[m] *= factor


@entry
def is_selective(gains: Floats) -> bool:
    """Whether gains vary so much across the band that choosing the best REs gains over a dB."""
    variance = 0.0
    for k in range(len(gains)):
        scale = 1 / max(mean_of(gains[k]), 1e-300)
        for gain in gains[k]:
            variance += (gain * scale - 1) ** 2
    return variance > _SELECTIVE_VARIANCE * gains.size
