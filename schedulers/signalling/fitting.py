"""Fitting any answer to grants that can be signalled, and changing it as little as that needs.

If only its powers are wrong, each grant is levelled. Otherwise all are laid out again, side by side
from the frame's start. Each keeps its share of the elements, and grows if that no longer gives it
the BLER that it had. Where that does not fit, grants give up what they can spare, and the most
urgent go first. A block that met its error target still does, with fewer bits if need be.
"""

import math

from schedulers.grants import elements_in, power_in, runs_of
from schedulers.jit import Floats, Table, clear, entry, inner
from schedulers.link.model import LinkModel, first_margin
from schedulers.link.sinr import sinrs_on
from schedulers.mac.offer import Offer, tables
from schedulers.mac.queues import BY_DEADLINE, BY_TURN
from schedulers.phy.allocation import LEAST_BOOST, MOST_BOOST
from schedulers.signalling.carrier import (
    INTERLEAVED,
    Carrier,
    ask_for,
    begin_plans,
    carrier_for,
    carries,
    even_power_w,
    free_prbs,
    plans_of,
    rate_groups,
    rough_elements,
    run_mapping,
    sendable_bits,
    write_plans,
)
from schedulers.signalling.placing import (
    groups_may_suffice,
    is_complete,
    place_groups,
    place_runs,
    start_plans,
    worth,
)
from schedulers.signalling.powers import find_boost_ranges, scale_boosts
from schedulers.signalling.rules import BAD_POWER, SIGNALABLE, signalling_fault

# Of a margin.
_ROUND_OFF = 1e-6
_LEEWAY = 0.01
# Layouts for when not all fits. In the last, each has its share, whatever that carries.
_FEWEST_GROUPS, _SHORTEST_RUNS, _SHARES = range(3)


def fit_grants(offer: Offer) -> bool:
    """Make the offer's answer one that can be signalled. Returns whether that changed it."""
    carrier = carrier_for(offer)
    fault = signalling_fault(carrier, offer, offer.link)
    if fault != SIGNALABLE:
        _fit(carrier, offer, offer.link, offer.gains, fault == BAD_POWER)
    return fault != SIGNALABLE


@entry
def _fit(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, keeps_shapes: bool
) -> None:
    slots, is_scattered = _take_answer(carrier, offer, link, gains)
    if not (keeps_shapes and _level(carrier, offer, link, gains)):
        _lay_out(carrier, offer, link, gains, slots, is_scattered)
    write_plans(carrier, offer)


@inner
def _take_answer(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats
) -> tuple[int, bool]:
    """Ask for what the grants have. Returns the slots in use, and whether any grant has gaps."""
    begin_plans(carrier, offer, link, gains)
    frame, queues, _ = tables(offer)
    slots, is_scattered = 1, False
    for k, plan in enumerate(plans_of(carrier, offer)):
        runs, queue = runs_of(offer.grants, k), queues[k]
        if not len(runs):
            continue
        bits = queue.bits if queue.retransmission else offer.grants.rows[k].bits
        ask_for(carrier, offer, link, k, bits)
        sinrs = sinrs_on(runs, gains[k], 1, frame.element_res, offer.sinrs)
        margin = first_margin(link, sinrs, max(bits - queue.credit_bits, 1.0))
        plan.met_target = margin >= plan.asked_margin - _LEEWAY
        plan.asked_margin = min(plan.asked_margin, margin) - _ROUND_OFF
        plan.elements = elements_in(runs)
        boost = power_in(runs) / plan.elements / even_power_w(frame)
        plan.asked_boost = min(max(boost, LEAST_BOOST), MOST_BOOST)
        plan.rank, has_gaps = _note_places(carrier, runs, k)
        is_scattered |= has_gaps
        for run in runs:
            slots = max(slots, run.slot + run.length)
    return slots, is_scattered


@inner
def _note_places(carrier: Carrier, runs: Table, k: int) -> tuple[int, bool]:
    """A user prefers the groups that it had. Returns where it was, and whether it had gaps."""
    clear(carrier.group_gains[k])
    first, last = runs[0].unit, runs[0].unit
    for run in runs:
        carrier.group_gains[k, run.unit // carrier.group_prbs] += run.length
        first, last = min(first, run.unit), max(last, run.unit)
    return first + last, last - first >= len(runs)


@inner
def _level(carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats) -> bool:
    """Keep the shapes. Returns whether every block is then as good as it was."""
    start_plans(carrier, offer, offer.frame.slots)
    plans = plans_of(carrier, offer)
    for k, plan in enumerate(plans):
        for run in runs_of(offer.grants, k):
            plan.first_slot, plan.slots = run.slot, run.length
            carrier.prbs[k, plan.prbs] = run.unit
            plan.prbs += 1
    find_boost_ranges(carrier, offer, link)
    for slot in range(offer.frame.slots):
        scale_boosts(carrier, offer, slot, 1.0)
    is_as_good = True
    for k, plan in enumerate(plans):
        is_as_good &= not plan.prbs or carries(carrier, offer, link, gains, k)
    write_plans(carrier, offer)
    return is_as_good and signalling_fault(carrier, offer, link) == SIGNALABLE


@inner
def _lay_out(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, slots: int, is_scattered: bool
) -> None:
    frame = offer.frame
    mapping = INTERLEAVED if is_scattered else run_mapping(frame)
    for length in (slots, frame.slots):
        start_plans(carrier, offer, length)
        _share_out(carrier, offer)
        if groups_may_suffice(carrier, offer):
            place_groups(carrier, offer, link, gains, BY_TURN)
        if not is_complete(carrier, offer):
            start_plans(carrier, offer, length)
            place_runs(carrier, offer, link, gains, BY_TURN, mapping)
        if is_complete(carrier, offer):
            _set_powers(carrier, offer, link, gains)
            return
    _squeeze(carrier, offer, link, gains, mapping)


@inner
def _squeeze(carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, mapping: int) -> None:
    """Keep the layout that loses least. Blocks that miss their targets by choice are not cut."""
    may_cut = True
    for plan in plans_of(carrier, offer):
        may_cut &= plan.met_target or not plan.asked_bits
    _rank_by_urgency(carrier, offer, link)
    rate_groups(carrier, offer, gains)
    best, best_worth = _SHARES, (0, 0, 0.0)
    for layout in range(_SHARES + 1):
        _place_tightly(carrier, offer, link, gains, layout, mapping)
        if is_complete(carrier, offer):
            return
        if may_cut and worth(carrier, offer, BY_DEADLINE) > best_worth:
            best, best_worth = layout, worth(carrier, offer, BY_DEADLINE)
    if best != _SHARES:
        _place_tightly(carrier, offer, link, gains, best, mapping)


@inner
def _rank_by_urgency(carrier: Carrier, offer: Offer, link: LinkModel) -> None:
    """By priority, then by the frames that the head packet has left, and then the narrowest."""
    frame, queues, packets = tables(offer)
    plans = plans_of(carrier, offer)

    def key(k: int) -> tuple[int, int, float]:
        queue = queues[k]
        frames_left = (packets[queue.first].slots_left - 1) // frame.slots
        return queue.priority, frames_left, plans[k].next_elements / max(queue.window, 1)

    for k, plan in enumerate(plans):
        plan.next_elements = rough_elements(frame, link, queues[k], plan.asked_bits, plan.snr)
    for k, plan in enumerate(plans):
        plan.rank = 0
        for other in range(frame.users if plan.asked_bits else 0):
            plan.rank += key(other) < key(k)


@inner
def _place_tightly(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, layout: int, mapping: int
) -> None:
    plans = plans_of(carrier, offer)
    start_plans(carrier, offer, offer.frame.slots)
    for plan in plans:
        plan.least_prbs = 0
    if layout == _FEWEST_GROUPS:
        place_groups(carrier, offer, link, gains, BY_DEADLINE)
    elif layout == _SHORTEST_RUNS:
        place_runs(carrier, offer, link, gains, BY_DEADLINE, mapping)
    else:
        _share_out(carrier, offer)
        for plan in plans:
            plan.margin, plan.boost = -math.inf, min(plan.boost, 1.0)
        place_runs(carrier, offer, link, gains, BY_TURN, mapping)
        for plan in plans:
            plan.margin, plan.boost, plan.is_met = plan.asked_margin, plan.asked_boost, False
    _set_powers(carrier, offer, link, gains)


@inner
def _set_powers(carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats) -> None:
    """Bring them within their limits, and cut the blocks that then miss a target which they met."""
    find_boost_ranges(carrier, offer, link)
    scale_boosts(carrier, offer, 0, 1.0)
    for k, plan in enumerate(plans_of(carrier, offer)):
        if plan.prbs and plan.met_target and not carries(carrier, offer, link, gains, k):
            plan.bits = sendable_bits(carrier, offer, link, gains, k, plan.bits)


@inner
def _share_out(carrier: Carrier, offer: Offer) -> None:
    """Set each plan's `least_prbs` to its part of the elements, with the sums rounded."""
    plans, prbs = plans_of(carrier, offer), free_prbs(offer.frame)
    wanted = 0.0
    for plan in plans:
        wanted += plan.elements / plan.slots if plan.asked_bits else 0.0
    scale = min(prbs / max(wanted, 1e-9), 1.0)
    total, given = 0.0, 0
    for plan in plans:
        if plan.asked_bits:
            total += scale * plan.elements / plan.slots
            plan.least_prbs = max(int(total + 0.5) - given, 1)
            given += plan.least_prbs


def shrink_grants(offer: Offer, gains: Floats, margins: Floats) -> None:
    """Lay the answer out again on the fewest resource blocks that give its blocks these margins.

    If those do not fit, it stays as it is.
    """
    _shrink(carrier_for(offer), offer, offer.link, gains, margins)


@entry
def _shrink(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, margins: Floats
) -> None:
    begin_plans(carrier, offer, link, gains)
    frame = offer.frame
    for k, plan in enumerate(plans_of(carrier, offer)):
        ask_for(carrier, offer, link, k, offer.grants.rows[k].bits)
        plan.asked_margin, plan.rank = margins[k], k
    rate_groups(carrier, offer, gains)
    start_plans(carrier, offer, frame.slots)
    place_groups(carrier, offer, link, gains, BY_DEADLINE)
    in_groups = _total_prbs(carrier, offer)
    start_plans(carrier, offer, frame.slots)
    place_runs(carrier, offer, link, gains, BY_DEADLINE, run_mapping(frame))
    if _total_prbs(carrier, offer) > in_groups:
        start_plans(carrier, offer, frame.slots)
        place_groups(carrier, offer, link, gains, BY_DEADLINE)
    if is_complete(carrier, offer):
        write_plans(carrier, offer)


@inner
def _total_prbs(carrier: Carrier, offer: Offer) -> int:
    """More than the band has, unless the plans are complete."""
    prbs = 0 if is_complete(carrier, offer) else offer.frame.units + 1
    for plan in plans_of(carrier, offer):
        prbs += plan.prbs
    return int(prbs)
