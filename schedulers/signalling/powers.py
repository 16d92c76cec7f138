"""Each grant's power, within the range that its modulation allows."""

import math

from schedulers.jit import Floats, Table, inner
from schedulers.link.model import LinkModel
from schedulers.mac.offer import Offer
from schedulers.phy.allocation import boost_range
from schedulers.signalling.carrier import (
    Carrier,
    allowed_boost,
    carries,
    format_of,
    free_prbs,
    plans_of,
)

ANY_RISE = 1e6
_BISECTIONS = 12


@inner
def find_boost_ranges(carrier: Carrier, offer: Offer, link: LinkModel) -> None:
    """Those of the plans' final bits. A plan that sends nothing gives up its resources."""
    for k, plan in enumerate(plans_of(carrier, offer)):
        if not plan.bits:
            plan.prbs = 0
        if plan.prbs:
            order = format_of(offer, link, k, plan.prbs * plan.slots, plan.bits).modulation_order
            plan.least_boost, plan.most_boost = boost_range(order)


@inner
def scale_boosts(carrier: Carrier, offer: Offer, first_slot: int, most_rise: float) -> None:
    """Change the boosts of the plans that start in this slot alike, until the power is spent.

    Each stays within its range, and none rises by more than `most_rise`.
    """
    plans, budget = plans_of(carrier, offer), float(free_prbs(offer.frame))
    low, high = math.inf, 0.0  # the rises at which all are at their least, and at their most
    for plan in plans:
        if plan.prbs and plan.first_slot == first_slot:
            low = min(low, plan.least_boost / plan.boost)
            high = max(high, plan.most_boost / plan.boost)
    high = min(high, most_rise)
    if _spent(plans, first_slot, high) <= budget * (1 + 1e-9):
        low = high
    elif _spent(plans, first_slot, 1.0) <= budget * (1 + 1e-9):
        low = max(low, 1.0)
    for _ in range(_BISECTIONS if low < high else 0):
        rise = math.sqrt(low * high)
        if _spent(plans, first_slot, rise) <= budget:
            low = rise
        else:
            high = rise
    for plan in plans:
        if plan.prbs and plan.first_slot == first_slot:
            plan.boost = allowed_boost(plan, low * plan.boost)


@inner
def _spent(plans: Table, first_slot: int, rise: float) -> float:
    """In resource blocks at the even power."""
    spent = 0.0
    for plan in plans:
        if plan.prbs and plan.first_slot == first_slot:
            spent += plan.prbs * allowed_boost(plan, rise * plan.boost)
    return spent


@inner
def save_power(carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats) -> None:
    """Lower each plan's boost to what it needs."""
    for k, plan in enumerate(plans_of(carrier, offer)):
        if not plan.prbs:
            continue
        too_low, enough = plan.least_boost, plan.boost
        plan.boost = too_low
        for _ in range(_BISECTIONS // 2):
            if carries(carrier, offer, link, gains, k):
                enough = plan.boost
            else:
                too_low = plan.boost
            if enough <= too_low:
                break
            plan.boost = math.sqrt(too_low * enough)
        plan.boost = enough
