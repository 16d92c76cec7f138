"""Which packets a frame is planned for: those that the resource blocks and the PDCCH can hold."""

import math

from schedulers.contract import DISTANT_SLOTS
from schedulers.jit import NONE, Row, inner
from schedulers.link.model import LinkModel
from schedulers.mac.offer import Offer, tables
from schedulers.mac.queues import BY_DEADLINE, BY_RATE, BY_TURN, NEVER, bits_ahead
from schedulers.mac.rough_rates import may_cut
from schedulers.signalling.carrier import Carrier, ask_for, free_prbs, plans_of, rough_elements


@inner
def rough_prbs(plan: Row, elements: float, slots: int) -> float:
    """A grant has whole resource blocks."""
    if not elements:
        return 0.0
    return max(elements / slots, 1.0, float(plan.least_prbs))


@inner
def has_room(carrier: Carrier, offer: Offer, slots: int, room_prbs: float) -> bool:
    """Whether what the plans ask for roughly fits, in grants of up to so many slots."""
    frame, queues, _ = tables(offer)
    prbs = cces = 0.0
    for k, plan in enumerate(plans_of(carrier, offer)):
        if plan.asked_bits:
            prbs += rough_prbs(plan, plan.elements, min(slots, queues[k].window))
            cces += queues[k].cces
    return bool(prbs <= room_prbs and cces <= frame.cces)


@inner
def admit(
    carrier: Carrier, offer: Offer, link: LinkModel, order: int, room_prbs: float
) -> tuple[int, float]:
    """Ask for packets in one of the orders of `queues`, while they roughly fit, and rank the plans.

    The queues must have been assessed. The last packet may be one that has to be cut. Returns its
    user and the share of it that fits; or else NONE, and the resource blocks that are left.
    """
    frame, queues, packets = tables(offer)
    for k, plan in enumerate(plans_of(carrier, offer)):
        queues[k].admitted = plan.asked_bits = 0
        plan.elements = 0.0
        plan.is_closed = not queues[k].window
        _line_up(carrier, offer, link, k)
    cces, rank = frame.cces, 0
    while True:
        k = _next_user(carrier, offer, order, cces)
        if k == NONE:
            return NONE, room_prbs
        queue, plan = queues[k], carrier.plans[k]
        added_prbs = _added_prbs(queue, plan)
        if added_prbs > room_prbs:
            plan.is_closed = True
            if room_prbs < 1 or not may_cut(frame, queue, packets, queue.first + queue.admitted):
                continue
        if not queue.admitted:
            cces -= queue.cces
            rank += 1
            plan.rank = rank
        queue.admitted += 1
        ask_for(carrier, offer, link, k, bits_ahead(queue, packets, queue.first + queue.admitted))
        if plan.is_closed:
            return k, room_prbs / added_prbs
        room_prbs -= added_prbs
        _line_up(carrier, offer, link, k)


@inner
def _line_up(carrier: Carrier, offer: Offer, link: LinkModel, k: int) -> None:
    """Set `next_elements`. What might fit alone is taken to fit, so that it is tried."""
    frame, queue, plan = offer.frame, offer.queues[k], carrier.plans[k]
    row = queue.first + queue.admitted
    if row == queue.end:
        plan.is_closed = True
        return
    bits = bits_ahead(queue, offer.packets, row + 1)
    plan.next_elements = rough_elements(frame, link, queue, bits, plan.snr)
    if bits - queue.credit_bits <= queue.solo_bits and not queue.admitted:
        plan.next_elements = min(plan.next_elements, free_prbs(frame) * queue.window)


@inner
def _added_prbs(queue: Row, plan: Row) -> float:
    prbs = rough_prbs(plan, plan.next_elements, queue.window)
    return max(prbs - rough_prbs(plan, plan.elements, queue.window), 1e-9)


@inner
def _next_user(carrier: Carrier, offer: Offer, order: int, cces: float) -> int:
    """By priority, then by the order, and then the cheapest for its standing. Ties take turns."""
    frame, queues, packets = tables(offer)
    best, best_key = NONE, (NEVER, 0.0, 0.0)
    k = frame.index % frame.users
    for _ in range(frame.users):
        k = k + 1 if k + 1 < frame.users else 0
        queue, plan = queues[k], carrier.plans[k]
        if plan.is_closed or (queue.cces > cces and not queue.admitted):
            continue
        slots_left = min(packets[queue.first + queue.admitted].slots_left, DISTANT_SLOTS)
        if order == BY_TURN:
            turn = plan.standing
        elif order == BY_RATE:
            turn = -plan.standing * math.log1p(plan.snr)
        elif order == BY_DEADLINE:
            turn = float(max(slots_left, frame.slots))  # a frame's grants all start together
        else:
            turn = float((slots_left - 1) // frame.slots)
        key = queue.priority, turn, _added_prbs(queue, plan) / max(plan.standing, 1e-9)
        if key < best_key:
            best, best_key = k, key
    return best
