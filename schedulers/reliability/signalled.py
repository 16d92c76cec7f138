"""`max-reliability` where grants must be signalled: which bits to send in the `layers`."""

import math

from schedulers.jit import NONE, Floats, entry, inner
from schedulers.link.model import LinkModel
from schedulers.mac.offer import Offer, tables
from schedulers.mac.queues import BY_FRAME, NEVER, bits_ahead, first_unsent
from schedulers.mac.rough_rates import assess
from schedulers.reliability.layers import lay_out_safely
from schedulers.reliability.pacing import GOOD_MARGIN, choose_packets
from schedulers.reliability.prediction import reserve_share
from schedulers.signalling.admission import admit, has_room
from schedulers.signalling.carrier import (
    Carrier,
    ask_for,
    begin_plans,
    carries,
    format_of,
    free_prbs,
    plans_of,
    sendable_bits,
)
from schedulers.signalling.serving import conclude_plans, drops_at_once

_SEGMENT_MARGIN = 4.0  # a segment is so much smaller than it could be, if its deadline allows


@entry
def spread_signalled(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, most_bits: float, is_exact: bool
) -> bool:
    """Send up to `most_bits` if they leave a margin, or what keeps the pace, or else what fits.

    Returns False if exact CSI leaves so little margin that choosing the best groups is better.
    """
    begin_plans(carrier, offer, link, gains)
    for k, plan in enumerate(plans_of(carrier, offer)):
        offer.queues[k].band_gain = plan.snr
    if not _ask_at_pace(carrier, offer, link, most_bits, GOOD_MARGIN):
        if is_exact:
            return False
        if not _ask_at_pace(carrier, offer, link, 0.0 if most_bits < math.inf else most_bits, 1.0):
            if drops_at_once(offer, gains):
                return True
            _ask_what_fits(carrier, offer, link)
    lay_out_safely(carrier, offer, link, gains)
    for k, plan in enumerate(plans_of(carrier, offer)):
        is_sure = plan.prbs > 0 and plan.boost >= plan.sure_boost
        if plan.bits and not (is_sure or carries(carrier, offer, link, gains, k)):
            if is_exact:
                return False
            _cut_block(carrier, offer, link, gains, k)
    conclude_plans(carrier, offer)
    return True


@inner
def _ask_at_pace(
    carrier: Carrier, offer: Offer, link: LinkModel, most_bits: float, margin: float
) -> bool:
    """Returns whether those bits fit with this margin."""
    frame, queues, packets = tables(offer)
    choose_packets(frame, queues, packets, most_bits)
    for k, queue in enumerate(queues):
        ask_for(carrier, offer, link, k, queue.demand_bits if queue.window else 0)
    return has_room(carrier, offer, frame.slots, free_prbs(frame) / margin)


@inner
def _ask_what_fits(carrier: Carrier, offer: Offer, link: LinkModel) -> None:
    """Each user of the best priority keeps its part of a reserve, whatever the others need."""
    frame, queues, packets = tables(offer)
    plans = plans_of(carrier, offer)
    best_priority, share = reserve_share(queues)
    for k, queue in enumerate(queues):
        plans[k].standing = queue.weight
        plans[k].least_prbs = int(share * free_prbs(frame)) * (queue.priority == best_priority)
    k, room = admit(carrier, offer, link, BY_FRAME, float(free_prbs(frame)))
    for plan in plans:
        plan.standing, plan.least_prbs = 1.0, 0
    if k == NONE:
        _gamble(carrier, offer, link, room)
        return
    cut = packets[queues[k].first + queues[k].admitted - 1]
    pace = 1 / (cut.slots_left // frame.slots)
    share = min(max(pace, room / _SEGMENT_MARGIN), room)
    ask_for(carrier, offer, link, k, cut.start + int(share * cut.bits))


@inner
def _gamble(carrier: Carrier, offer: Offer, link: LinkModel, room_prbs: float) -> None:
    """What is left goes to one more packet that cannot be cut, as the report may be too gloomy."""
    frame, queues, packets = tables(offer)
    plans, cces = plans_of(carrier, offer), frame.cces
    for k, plan in enumerate(plans):
        cces -= queues[k].cces * (plan.asked_bits > 0)
    best, best_key = NONE, (NEVER, 0.0)
    for k, plan in enumerate(plans):
        queue = queues[k]
        if not plan.asked_bits and queue.bits and queue.window and queue.cces <= cces:
            key = queue.priority, plan.next_elements / queue.window
            best, best_key = (k, key) if key < best_key else (best, best_key)
    if best == NONE or room_prbs < 1:
        return
    ask_for(carrier, offer, link, best, packets[queues[best].first].bits)
    # It is planned for as if it were just strong enough, so that it takes no more than is left.
    plans[best].standing = max(plans[best].elements / queues[best].window / room_prbs, 1.0)
    plans[best].snr *= plans[best].standing


@inner
def _cut_block(carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, k: int) -> None:
    """Send less than was planned, but all that has nothing to lose by being sent."""
    frame, queues, packets = tables(offer)
    queue, plan = queues[k], carrier.plans[k]
    if not frame.assessed:
        assess(frame, queues, gains)
    row, end = queue.first, first_unsent(queue, packets, float(plan.bits))
    while row < end and (queue.retransmission or packets[row].slots_left <= frame.slots):
        row += 1
    due_bits = bits_ahead(queue, packets, row)
    held_bits = format_of(offer, link, k, plan.prbs * plan.slots, due_bits).bits + queue.credit_bits
    bits = sendable_bits(carrier, offer, link, gains, k, plan.bits)
    plan.bits = max(bits, due_bits if due_bits <= held_bits else 0)
