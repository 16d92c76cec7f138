"""How a built-in answers when its grants must be signalled.

It admits packets in its own order, places them, and then does with what is spare as its aims say.
"""

import math

from schedulers.jit import NONE, Floats, Row, entry, inner
from schedulers.link.model import LinkModel
from schedulers.mac.block_fitting import needed_margin
from schedulers.mac.dropping import AFTER, BEFORE, drop
from schedulers.mac.offer import Offer, tables
from schedulers.mac.queues import BY_RATE, BY_TURN, window_range
from schedulers.mac.rough_rates import assess
from schedulers.mac.sizing import idle_unused, write_outcome
from schedulers.phy.allocation import LEAST_BOOST
from schedulers.signalling.admission import admit, has_room
from schedulers.signalling.carrier import (
    Carrier,
    ask_for,
    begin_plans,
    carrier_for,
    free_prbs,
    plans_of,
    rate_groups,
    rough_elements,
    run_mapping,
    sendable_bits,
    write_plans,
)
from schedulers.signalling.placing import (
    give_spare_groups,
    groups_may_suffice,
    is_complete,
    place_groups,
    place_runs,
    start_plans,
    worth,
)
from schedulers.signalling.powers import ANY_RISE, find_boost_ranges, save_power, scale_boosts

# A scheduler's aims.
SOONEST = 1  # grants are as short as they can all be
MOST_RATE = 2  # spare resource blocks go to the highest standing x rate
MOST_POWER = 4  # spare power raises all grants alike
LEAST_ENERGY = 8  # grants are wide and weak
AT_CAPACITY = 16  # blocks are sized for a BLER of one half
EVEN_POWER = 32  # not even a grant that would fail without more power gets it

# So much more than the band is asked for, as users need less on their best resource blocks.
_OVERBOOKED = 1.2
_OVERBOOKED_BIDS = 3.0


def serve_signalled(offer: Offer, order: int, standings: Floats, aims: int) -> None:
    """Serve by priority, and then in one of the orders of `queues`. No standings means all 1."""
    _serve(carrier_for(offer), offer, offer.link, offer.gains, order, standings, aims)


@entry
def _serve(
    carrier: Carrier,
    offer: Offer,
    link: LinkModel,
    gains: Floats,
    order: int,
    standings: Floats,
    aims: int,
) -> None:
    begin_plans(carrier, offer, link, gains)
    frame, queues, _ = tables(offer)
    frame.ignores_errors = aims & AT_CAPACITY > 0
    for k, plan in enumerate(plans_of(carrier, offer)):
        plan.standing = standings[k] if len(standings) else 1.0
        plan.may_boost = not aims & EVEN_POWER
        plan.rank = (k + frame.index) % frame.users  # they take turns to choose first
        if frame.ignores_errors:
            queues[k].q = 0.0
        ask_for(carrier, offer, link, k, queues[k].bits if queues[k].window else 0)
    if not _place_all(carrier, offer, link, gains, order, aims):
        if drops_at_once(offer, gains):
            return
        overbooked = _OVERBOOKED_BIDS if order == BY_RATE else _OVERBOOKED
        admit(carrier, offer, link, order, overbooked * free_prbs(frame))
        _place_most(carrier, offer, link, gains, order, aims)
        _send_more(carrier, offer, link, gains)
    find_boost_ranges(carrier, offer, link)
    scale_boosts(carrier, offer, 0, ANY_RISE if aims & MOST_POWER else 1.0)
    if aims & LEAST_ENERGY:
        save_power(carrier, offer, link, gains)
    conclude_plans(carrier, offer)


@inner
def drops_at_once(offer: Offer, gains: Floats) -> bool:
    """For a frame that cannot hold all. Returns whether giving up packets is the whole answer."""
    frame, queues, packets = tables(offer)
    assess(frame, queues, gains)
    frame.dropping = drop(frame, queues, packets, BEFORE)
    if frame.dropping and frame.is_direct:
        write_outcome(offer, frame.dropping)
    return bool(frame.dropping and frame.is_direct)


@inner
def conclude_plans(carrier: Carrier, offer: Offer) -> None:
    """Answer with the plans' grants, and with the packets to give up."""
    frame, queues, packets = tables(offer)
    write_plans(carrier, offer)
    if frame.assessed:  # otherwise nothing had to be left out
        idle_unused(offer)
        write_outcome(offer, frame.dropping or drop(frame, queues, packets, AFTER))


@inner
def _place_all(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, order: int, aims: int
) -> bool:
    """Returns whether all that is asked for fits."""
    frame, queues, _ = tables(offer)
    _, widest = window_range(queues)
    slots = 1 if aims & SOONEST else widest
    while slots < widest and not has_room(carrier, offer, slots, float(free_prbs(frame))):
        slots += 1
    if not has_room(carrier, offer, slots, _OVERBOOKED * free_prbs(frame)):
        return False
    if aims & LEAST_ENERGY:
        _widen(carrier, offer, link)
    rate_groups(carrier, offer, gains)
    while True:
        start_plans(carrier, offer, slots)
        if order != BY_TURN and groups_may_suffice(carrier, offer):
            _place(carrier, offer, link, gains, order, aims, True)
        if not is_complete(carrier, offer):
            start_plans(carrier, offer, slots)
            _place(carrier, offer, link, gains, order, aims, False)
        elif aims & LEAST_ENERGY:
            _try_runs_for_energy(carrier, offer, link, gains, order)
        if is_complete(carrier, offer):
            return True
        if slots == widest:
            for plan in plans_of(carrier, offer):
                plan.least_prbs = 0
            return False
        slots = min(slots + 1 + slots // 4, widest)


@inner
def _try_runs_for_energy(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, order: int
) -> None:
    """Power has a floor, so groups that are wider than their blocks need may waste energy."""
    frame = offer.frame
    in_groups = _least_energy(carrier, offer, link, gains)
    start_plans(carrier, offer, frame.slots)
    place_runs(carrier, offer, link, gains, order, run_mapping(frame))
    if not is_complete(carrier, offer) or _least_energy(carrier, offer, link, gains) > in_groups:
        start_plans(carrier, offer, frame.slots)
        place_groups(carrier, offer, link, gains, order)


@inner
def _least_energy(carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats) -> float:
    """In elements at the even power."""
    save_power(carrier, offer, link, gains)
    energy = 0.0
    for plan in plans_of(carrier, offer):
        energy += plan.prbs * plan.slots * plan.boost
    return energy


@inner
def _widen(carrier: Carrier, offer: Offer, link: LinkModel) -> None:
    """Ask for the resource blocks that would do at the least power, or for a share of those."""
    frame, queues, _ = tables(offer)
    needed = wanted = 0.0
    for k, plan in enumerate(plans_of(carrier, offer)):
        if plan.asked_bits:
            bits, snr = plan.asked_bits, LEAST_BOOST * plan.snr
            plan.next_elements = rough_elements(frame, link, queues[k], bits, snr)
            needed += plan.elements / queues[k].window + 1
            wanted += plan.next_elements / queues[k].window + 1
    share = min(max(free_prbs(frame) - _OVERBOOKED * needed, 0.0) / max(wanted - needed, 1.0), 1.0)
    for k, plan in enumerate(plans_of(carrier, offer)):
        if plan.asked_bits and share:
            elements = plan.elements + share * (plan.next_elements - plan.elements)
            plan.least_prbs = int(elements / queues[k].window)


@inner
def _place_most(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, order: int, aims: int
) -> None:
    """Keep the runs or the groups, whichever send more."""
    slots = offer.frame.slots
    rate_groups(carrier, offer, gains)
    start_plans(carrier, offer, slots)
    _place(carrier, offer, link, gains, order, aims, False)
    if order == BY_TURN or is_complete(carrier, offer):
        return
    worth_of_runs = worth(carrier, offer, order)
    start_plans(carrier, offer, slots)
    _place(carrier, offer, link, gains, order, aims, True)
    if worth(carrier, offer, order) < worth_of_runs:
        start_plans(carrier, offer, slots)
        _place(carrier, offer, link, gains, order, aims, False)


@inner
def _place(
    carrier: Carrier,
    offer: Offer,
    link: LinkModel,
    gains: Floats,
    order: int,
    aims: int,
    in_groups: bool,
) -> None:
    frame, plans = offer.frame, plans_of(carrier, offer)
    mapping = run_mapping(frame)
    if in_groups:
        place_groups(carrier, offer, link, gains, order)
    else:
        place_runs(carrier, offer, link, gains, order, mapping)
    spare_prbs, best = free_prbs(frame), NONE
    for k, plan in enumerate(plans):
        plan.prbs *= plan.is_met
        spare_prbs -= plan.prbs
        if plan.prbs and plan.boost > 1:
            return  # the power of the spare ones is in use
        if plan.prbs and (best == NONE or _merit(plan) > _merit(plans[best])):
            best = k
    if not (aims & MOST_RATE and spare_prbs and is_complete(carrier, offer) and best != NONE):
        return
    if in_groups:
        give_spare_groups(carrier, offer, link, gains)
        return
    slots = offer.frame.slots
    for least_prbs in (plans[best].prbs + spare_prbs, 0):  # it may fail on the run that it then has
        plans[best].least_prbs = least_prbs
        start_plans(carrier, offer, slots)
        place_runs(carrier, offer, link, gains, order, mapping)
        if is_complete(carrier, offer):
            return


@inner
def _merit(plan: Row) -> float:
    return float(plan.standing * plan.slots * math.log1p(plan.snr))


@inner
def _send_more(carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats) -> None:
    """A grant may hold more than it was planned for."""
    for k, plan in enumerate(plans_of(carrier, offer)):
        queue = offer.queues[k]
        if plan.prbs and plan.bits < queue.bits:
            plan.bits = max(plan.bits, sendable_bits(carrier, offer, link, gains, k, queue.bits))
            plan.margin = needed_margin(offer, queue, plan.bits)
