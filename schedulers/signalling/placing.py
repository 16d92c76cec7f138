"""Giving each plan the fewest resource blocks that carry its bits, all from the frame's start.

Groups (type 0) let a user choose across the band, and runs (type 1) waste nothing. A plan that
does not fit asks for fewer packets, or tries again at the highest power, or is left out.
"""

import math

from schedulers.jit import NONE, Floats, inner
from schedulers.link.model import LinkModel
from schedulers.mac.block_fitting import needed_margin
from schedulers.mac.offer import Offer, tables
from schedulers.mac.queues import BY_RATE, BY_TURN, NEVER, bits_ahead, first_unsent
from schedulers.phy.allocation import MOST_BOOST
from schedulers.signalling.admission import rough_prbs
from schedulers.signalling.carrier import (
    Carrier,
    allowed_boost,
    carries,
    even_power_w,
    free_all_groups,
    free_prbs,
    group_end,
    plans_of,
    sendable_bits,
    take_group,
    take_run,
)


@inner
def start_plans(carrier: Carrier, offer: Offer, slots: int) -> None:
    """Empty grants of up to so many slots, for what the plans ask."""
    for k, plan in enumerate(plans_of(carrier, offer)):
        plan.bits, plan.margin, plan.boost = plan.asked_bits, plan.asked_margin, plan.asked_boost
        plan.first_slot = plan.prbs = 0
        plan.slots = min(slots, offer.queues[k].window)
        plan.is_met = False
        plan.best_group = NONE


@inner
def is_complete(carrier: Carrier, offer: Offer) -> bool:
    """Whether every plan carries all that it asked for."""
    complete = True
    for plan in plans_of(carrier, offer):
        complete &= not plan.asked_bits or (plan.is_met and plan.bits == plan.asked_bits)
    return complete


@inner
def worth(carrier: Carrier, offer: Offer, order: int) -> tuple[int, int, float]:
    """The bits of the best priority, the packets sent on their last chance, and then all bits."""
    frame, queues, packets = tables(offer)
    best_priority = queues[0].priority
    for queue in queues:
        best_priority = min(best_priority, queue.priority)
    saved_packets = first_bits = 0
    bits = 0.0
    is_mixed = False
    for k, plan in enumerate(plans_of(carrier, offer)):
        queue, sent_bits = queues[k], float(plan.bits if plan.prbs else 0)
        for packet in packets[queue.first : first_unsent(queue, packets, sent_bits)]:
            saved_packets += packet.slots_left <= frame.slots
        bits += sent_bits * (plan.standing if order == BY_RATE else 1.0)
        first_bits += int(sent_bits) * (queue.priority == best_priority)
        is_mixed |= queue.priority != best_priority
    return first_bits * is_mixed, saved_packets * (order != BY_RATE), bits


@inner
def groups_may_suffice(carrier: Carrier, offer: Offer) -> bool:
    groups = 0.0
    for plan in plans_of(carrier, offer):
        if plan.asked_bits:
            groups += math.ceil(rough_prbs(plan, plan.elements, plan.slots) / carrier.group_prbs)
    return groups <= len(carrier.group_owners)


@inner
def place_groups(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, order: int
) -> None:
    """The plans take their best groups in turn. BY_RATE, each group goes to the highest bid."""
    free_all_groups(carrier, offer.frame)
    power_left = float(free_prbs(offer.frame))  # in resource blocks at the even power
    while True:
        k, can_take = _next_bidder(carrier, offer, order, power_left)
        if k == NONE:
            return
        plan = carrier.plans[k]
        power_left += plan.prbs * plan.boost
        if can_take:
            take_group(carrier, k, plan.best_group)
            _check(carrier, offer, link, gains, k)
        else:
            _settle_for_less(carrier, offer, link, gains, k)
        if not (can_take or plan.is_met):
            _release_groups(carrier, offer, k)
        power_left -= plan.prbs * plan.boost


@inner
def _next_bidder(carrier: Carrier, offer: Offer, order: int, power_left: float) -> tuple[int, bool]:
    """The first in line who can take a group; or else the last who holds too few, or NONE."""
    best, best_key = NONE, (NEVER, 0.0)
    last, last_rank = NONE, NONE
    for k, plan in enumerate(plans_of(carrier, offer)):
        if plan.is_met or not plan.bits:
            continue
        if plan.prbs and plan.rank > last_rank:
            last, last_rank = k, plan.rank
        place = offer.queues[k].priority if order == BY_RATE else plan.rank
        if place > best_key[0]:
            continue
        group = _best_group(carrier, k)
        prbs = group_end(carrier, group) - group * carrier.group_prbs
        if group == NONE or prbs * plan.boost > power_left:
            continue
        key = place, -_bid(carrier, offer, k, group) if order == BY_RATE else 0.0
        if key < best_key:
            best, best_key = k, key
    return (last, False) if best == NONE else (best, True)


@inner
def _best_group(carrier: Carrier, k: int) -> int:
    plan, owners, gains = carrier.plans[k], carrier.group_owners, carrier.group_gains[k]
    if plan.best_group == NONE or owners[plan.best_group] != NONE:
        plan.best_group, best_gain = NONE, -1.0
        for group, owner in enumerate(owners):
            if owner == NONE and gains[group] > best_gain:
                plan.best_group, best_gain = group, gains[group]
    return int(plan.best_group)


@inner
def _bid(carrier: Carrier, offer: Offer, k: int, group: int) -> float:
    """The user's standing times its rate."""
    y = min(1 + carrier.group_gains[k, group] * even_power_w(offer.frame), offer.frame.y_cap)
    return float(carrier.plans[k].standing * math.log(y))


@inner
def _release_groups(carrier: Carrier, offer: Offer, k: int) -> None:
    carrier.plans[k].prbs = 0
    for group, owner in enumerate(carrier.group_owners):
        if owner == k:
            carrier.group_owners[group] = NONE
    for plan in plans_of(carrier, offer):
        plan.best_group = NONE


@inner
def give_spare_groups(carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats) -> None:
    """Each goes to the highest bid. A block that they would harm does without them."""
    plans, winners = plans_of(carrier, offer), carrier.free_groups
    for group, owner in enumerate(carrier.group_owners):
        winners[group], best_bid = NONE, 0.0
        for k, plan in enumerate(plans):
            if owner == NONE and plan.is_met and _bid(carrier, offer, k, group) > best_bid:
                winners[group], best_bid = k, _bid(carrier, offer, k, group)
    for k, plan in enumerate(plans):
        prbs = plan.prbs
        for group, winner in enumerate(winners):
            if winner == k:
                take_group(carrier, k, group)
        if plan.prbs > prbs and not carries(carrier, offer, link, gains, k):
            plan.prbs = prbs


@inner
def place_runs(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, order: int, mapping: int
) -> None:
    """The plans take from the better end of what is free, in turn. BY_TURN, from the lower end."""
    frame, plans = offer.frame, plans_of(carrier, offer)
    low, high = frame.reserved_units, frame.units
    power_left = float(high - low)
    while True:
        k = NONE
        for other, plan in enumerate(plans):
            if plan.bits and not plan.is_met and (k == NONE or plan.rank < plans[k].rank):
                k = other
        if k == NONE:
            return
        plan = plans[k]
        most = min(high - low, int(power_left / plan.boost + 1e-9))
        guess = min(int(rough_prbs(plan, plan.elements, plan.slots) + 0.5), most)
        is_high = order != BY_TURN and (
            _total_gain(carrier, gains[k], mapping, high - guess, high)
            > _total_gain(carrier, gains[k], mapping, low, low + guess)
        )
        end = high if is_high else low
        prbs = _fewest_prbs(carrier, offer, link, gains, k, (mapping, end, is_high), guess, most)
        take_run(carrier, k, mapping, end - prbs * is_high, prbs)
        _check(carrier, offer, link, gains, k)
        if not plan.is_met:
            _settle_for_less(carrier, offer, link, gains, k)
        if not plan.is_met:
            plan.prbs = 0
        high -= plan.prbs * is_high
        low += plan.prbs * (not is_high)
        power_left -= plan.prbs * plan.boost


@inner
def _total_gain(carrier: Carrier, gains: Floats, mapping: int, first: int, end: int) -> float:
    total = 0.0
    for prb in carrier.prb_of[mapping, first:end]:
        total += gains[prb]
    return total


@inner
def _fewest_prbs(
    carrier: Carrier,
    offer: Offer,
    link: LinkModel,
    gains: Floats,
    k: int,
    side: tuple[int, int, bool],
    guess: int,
    most: int,
) -> int:
    """Or `most`, if those are too few. `side` is a mapping, an end, and whether that is the top."""
    mapping, end, is_high = side
    too_few, enough = max(carrier.plans[k].least_prbs - 1, 0), most
    prbs, step = guess, 1 + guess // 8
    while enough - too_few > 1:
        if not too_few < prbs < enough:
            prbs = (too_few + enough) // 2
        take_run(carrier, k, mapping, end - prbs * is_high, prbs)
        if carries(carrier, offer, link, gains, k):
            enough = prbs
            prbs -= step
        else:
            too_few = prbs
            prbs += step
        step *= 2
    return enough


@inner
def _check(carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, k: int) -> None:
    plan = carrier.plans[k]
    plan.is_met = carries(carrier, offer, link, gains, k)
    if plan.is_met:
        plan.boost = allowed_boost(plan, plan.boost)


@inner
def _settle_for_less(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, k: int
) -> None:
    """Lower the goal of a plan that has all it can get. Only a segment keeps its resources."""
    frame, queues, packets = tables(offer)
    queue, plan = queues[k], carrier.plans[k]
    bits = sendable_bits(carrier, offer, link, gains, k, plan.bits - 1) if plan.prbs else 0
    had_most = 2 * plan.prbs >= free_prbs(frame)
    if not bits and had_most and plan.may_boost and plan.boost < MOST_BOOST:
        plan.boost = MOST_BOOST
        return
    plan.bits = bits
    plan.margin = needed_margin(offer, queue, bits)
    plan.is_met = bits > bits_ahead(queue, packets, first_unsent(queue, packets, float(bits)))
