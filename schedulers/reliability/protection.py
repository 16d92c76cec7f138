"""Keeping one weak user from thinning everybody's margin.

Equal margins would give every user the risk of the weakest. So each user of the best priority is
entitled to the margin that its error target needs, or else to over half of the margin that it has
on its share of the frame. Its gains are lowered until an equal margin on them is that much.
"""

import math

from schedulers.jit import Floats, Row, entry, inner
from schedulers.mac.offer import Offer, tables
from schedulers.phy.rates import mean_of
from schedulers.reliability.prediction import cautious_gains, least_snr, reserve_share, scale_gains

_KEPT = 0.55  # of the margin on a share that is in proportion to the bits
_DIVERSITY = 4.5  # that a grant is taken to have
_ROUNDS = 3


@entry
def protected_gains(
    offer: Offer, csi: Floats, correlation: float, temper: float, out: Floats
) -> None:
    """A strong user's gains also fall by at least the share `temper` of its lead in dB."""
    cautious_gains(offer, csi, correlation, out)
    if correlation < 1:
        _protect(offer, out, correlation, temper)


@inner
def _protect(offer: Offer, gains: Floats, correlation: float, temper: float) -> None:
    frame, queues, _ = tables(offer)
    best_priority, _ = reserve_share(queues)
    bits = 0.0
    for queue in queues:
        bits += queue.bits
    even_w = min(frame.power_w / frame.slots, frame.slot_limit_w) / frame.units
    weakest = math.inf
    for k, queue in enumerate(queues):
        queue.band_gain = max(mean_of(gains[k]), 1e-300)
        weakest = min(weakest, queue.band_gain)
        res = queue.bits / bits * frame.units * queue.window * frame.element_res
        queue.own_margin = queue.band_gain * even_w / least_snr(queue, max(res, 1.0))
        queue.kept_margin = min(_safe_margin(queue, correlation), _KEPT * queue.own_margin)
        queue.kept_margin *= queue.priority == best_priority
    common_margin = max(_common_margin(offer, bits), 1.0)
    for k, queue in enumerate(queues):
        factor = common_margin / max(queue.kept_margin, common_margin)
        if temper:
            factor = min(factor, (weakest / queue.band_gain) ** temper)
        if factor < 1:
            scale_gains(gains[k], factor)


@inner
def _safe_margin(queue: Row, correlation: float) -> float:
    """By Chernoff's bounds on a Rayleigh fade, and on the Rician one that a report leaves."""
    nats = -math.log(queue.error_target) / _DIVERSITY
    amplitude = 1 - math.sqrt(nats * (1 / correlation**2 - 1))
    return 1 / max(max(amplitude, 0.0) ** 2, math.exp(-1 - nats))


@inner
def _common_margin(offer: Offer, bits: float) -> float:
    """That of those who share what the entitled ones leave. A margin costs power in proportion."""
    _, queues, _ = tables(offer)
    margin = math.inf
    for _ in range(_ROUNDS):
        left, cost = 1.0, 1e-300
        for queue in queues:
            price = queue.bits / bits / queue.own_margin
            if queue.kept_margin > margin:
                left -= price * queue.kept_margin
            else:
                cost += price
        margin = left / cost
    return margin
