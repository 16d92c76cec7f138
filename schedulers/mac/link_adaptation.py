"""Scheduling on any link: design on a formula that stands in for it, then fit to the real one.

The built-ins design with Psi = F - Q^-1 sqrt(V), which is smooth, and exact for the ideal code.
NR's blocks come in steps, on one modulation each. So a design is made for a stand-in frame in which
Psi comes close to the link, and `block_fitting` holds each block against the link's error model.
A user who still falls short asks for more in another try.
"""

import math
from collections.abc import Callable

import numpy as np

from schedulers.bundle import Bundle
from schedulers.jit import Floats, copy_of, entry, inner
from schedulers.link import LinkModel
from schedulers.mac.block_fitting import POOL, fit_blocks
from schedulers.mac.offer import Offer, tables
from schedulers.mac.queues import window_range
from schedulers.phy.blocklength import LOG2_E, q_inverse

Design = Callable[[Offer, Floats], None]  # answers an offer on these gains, by Psi

FIXED = 0  # the freedom of a grid that may not be changed
_TRIES = 3
_CROWDED = 0.4  # of the bits that the narrowest window holds in the largest format
# Psi may be too cautious. Before a frame goes unused, it is designed with this factor on its SNR.
_HOPEFUL_SNR = 1.4


def adapt(offer: Offer, gains: Floats, design: Design, freedom: int) -> None:
    """Answer with `design`, so that on these gains every block meets its error target.

    `freedom` has the flags of `block_fitting`, for what may be changed to make blocks fit.
    """
    if not offer.link.needs_fitting:
        design(offer, gains)
        return
    if offer.stand_in is None:
        offer.stand_in = _StandIn(offer)
    stand_in = offer.stand_in
    formula, formula_gains = stand_in.formula, stand_in.gains[: offer.users]
    formula.users = offer.users
    usual_cap = _convert(stand_in, gains, freedom)
    for tries in range(1, _TRIES + 1):
        design(formula, formula_gains)
        if offer.gives_up and offer.frame["is_direct"]:
            return
        if tries == 1 and freedom != FIXED and not offer.sends_any:
            design(formula, formula_gains * _HOPEFUL_SNR)
        if _fit(stand_in, gains, freedom):
            return
        for limit in ("power_w", "slot_limit_w"):  # no longer pooled
            formula.frame[limit] = offer.frame[limit]
        if tries == _TRIES - 1:  # the last try has the safer cap
            formula.frame["max_bits_per_re"] = usual_cap


class _StandIn(Bundle):
    """The `real` offer, and that of the `formula` with its `gains`. They share their grants."""

    real: Offer
    formula: Offer
    gains: Floats
    link: LinkModel

    def __init__(self, offer: Offer) -> None:
        formula = offer.replaced(frame=copy_of(offer.frame), queues=copy_of(offer.queues))
        formula.frame["is_stand_in"] = True
        gains = np.empty((len(offer.queues), offer.shape[0]))
        super().__init__(real=offer, formula=formula, gains=gains, link=offer.link)


@entry
def _fit(stand_in: _StandIn, gains: Floats, freedom: int) -> bool:
    return fit_blocks(stand_in.real, stand_in.link, gains, freedom, stand_in.formula.queues)


@entry
def _convert(stand_in: _StandIn, gains: Floats, freedom: int) -> float:
    """Fill in the formula's offer and gains. Returns the usual cap on bits, which is the safer."""
    real, real_queues, _ = tables(stand_in.real)
    link, frame = stand_in.link, stand_in.formula.frame
    frame.users, frame.index = real.users, real.index
    frame.element_res = real.element_res * link.res_share
    frame.power_w, frame.slot_limit_w = real.power_w, real.slot_limit_w
    queues = stand_in.formula.queues[: real.users]
    for k, queue in enumerate(queues):
        queues[k] = real_queues[k]
        if k and queue.error_target == real_queues[k - 1].error_target:  # a power is slow
            queue.error_target = queues[k - 1].error_target
        else:
            queue.error_target = max(queue.error_target**link.error_power, 1e-300)
        queue.credit_bits -= link.lost_bits
        queue.mean_gain *= link.snr_factor
        for m in range(real.units):
            stand_in.gains[k, m] = link.snr_factor * gains[k, m]
    narrowest, widest = window_range(queues)
    if freedom & POOL and narrowest == widest:  # such slots come out alike, and solve far quicker
        frame.power_w = min(real.power_w, widest * real.slot_limit_w)
        frame.slot_limit_w = math.inf

    # The usual cap is that of the widest grant, under which a short block stays some steps below
    # the largest format. In a crowded frame it is higher, so that the longest block can reach it.
    loosest_target, most_bits, total_bits = 0.0, 1, 0
    for queue in queues:
        loosest_target = max(loosest_target, queue.error_target)
        most_bits = max(most_bits, queue.bits)
        total_bits += queue.bits
    elements = real.units * widest
    usual_cap = frame.max_bits_per_re = _cap(link, real.element_res * elements, loosest_target)
    element_bits = link.most_bits_per_re() * real.element_res
    if total_bits > _CROWDED * element_bits * real.units * narrowest:
        elements = min(math.ceil(most_bits / element_bits), elements)
        frame.max_bits_per_re = _cap(link, real.element_res * elements, loosest_target)
    return usual_cap


@inner
def _cap(link: LinkModel, res: float, error_target: float) -> float:
    """The bits for each RE at which Psi of so many REs is the link's largest block."""
    bits = link.most_bits(res) + 1 + link.lost_bits
    counted_res = link.res_share * res
    return (bits + q_inverse(error_target) * LOG2_E * math.sqrt(counted_res)) / counted_res
