"""Laying out one priority's packets, with no element left to a packet that cannot use it.

The grid is filled slot by slot, which delivers soonest. If that leaves bits waiting, it is also
filled unit by unit, which uses better channels, and the layout that sends more is kept.
"""

import math

from schedulers.baselines.filling import fill
from schedulers.baselines.grid import Grid, rate_candidates
from schedulers.jit import NONE, Floats, Row, Table, inner, kernel
from schedulers.mac.offer import Offer, tables
from schedulers.mac.queues import bits_ahead, first_unsent, room_bits
from schedulers.mac.rough_rates import may_cut, rough_load
from schedulers.mac.sizing import sendable_bits

ONE_SLOT = -NONE  # a numpy integer, like NONE
_HOPELESS_LOAD = 1.4  # so much cannot all fit, and is not tried slot by slot
_WELL_USED = 0.75  # the share of the free elements that a layout must use, or it is tried again
_SHED_SHARE = 0.25  # of the candidates who waste elements, so many lose a packet after each fill
_PATIENT_FILLS = 8  # after these some waste is let go, and after twice as many all of it is shed
_TOLERATED_WASTE = 0.125  # of the free elements


@inner
def within_reach(offer: Offer, queue: Row) -> int:
    """The waiting bits, up to the first packet that neither fits the frame nor may be cut."""
    row = first_unsent(queue, offer.packets, queue.solo_bits + queue.credit_bits)
    if may_cut(offer.frame, queue, offer.packets, row):
        row += 1
    return bits_ahead(queue, offer.packets, row)


@kernel(inline="always")
def lay_out(grid: Grid, offer: Offer, gains: Floats, candidates: Table) -> None:
    """Leave the best of up to four layouts on the grid, and its `sent_bits` in the queues.

    The packets shed last may have crowded out the others in vain. So if much is left idle, the
    others try again without them.
    """
    frame, queues, _ = tables(offer)
    rate_candidates(grid, frame, gains, candidates)
    load = 0.0
    for candidate in candidates:
        queue = queues[candidate.user]
        load += rough_load(frame, queue, float(within_reach(offer, queue)), queue.window)
    span = best_span = ONE_SLOT if load < _HOPELESS_LOAD else frame.slots
    best_worth = NONE, NONE
    is_retry = False
    while True:
        for candidate in candidates:
            queue = queues[candidate.user]
            is_kept_out = is_retry and candidate.is_shed
            candidate.wanted_bits = queue.sent_bits if is_kept_out else within_reach(offer, queue)
        any_shed = _fill_and_shed(grid, offer, gains, candidates, span)
        worth, is_complete = _worth(offer, candidates)
        is_best = worth > best_worth
        if is_best:
            best_worth = worth
            best_span = span
            for candidate in candidates:
                candidate.best_wanted_bits = candidate.wanted_bits
        is_well_used = elements_of(candidates) >= _WELL_USED * frame.free_res
        is_retry = any_shed and not is_retry and not is_well_used
        if is_complete or (span == frame.slots and not is_retry):
            break
        if not is_retry:
            span = frame.slots
    if not is_best:
        for candidate in candidates:
            candidate.wanted_bits = candidate.best_wanted_bits
        _fill_and_shed(grid, offer, gains, candidates, best_span)


@inner
def elements_of(candidates: Table) -> int:
    elements = 0
    for candidate in candidates:
        elements += candidate.elements
    return elements


@inner
def _fill_and_shed(grid: Grid, offer: Offer, gains: Floats, candidates: Table, span: int) -> bool:
    """Fill the grid again and again, each time without the packets furthest from fitting.

    Returns whether any packet was shed. `is_shed` marks the last candidates to lose one.
    """
    fills = 0
    while True:
        fill(grid, offer, gains, candidates, span)
        fills += 1
        wasters, wasted_elements = _size_blocks(offer, candidates)
        is_tolerable = wasted_elements < _TOLERATED_WASTE * offer.frame.free_res
        if not wasters or (fills > _PATIENT_FILLS and is_tolerable):
            return fills > 1
        for candidate in candidates:
            candidate.is_shed = False
        for _ in range(wasters if fills > 2 * _PATIENT_FILLS else math.ceil(_SHED_SHARE * wasters)):
            worst = candidates[0]
            for candidate in candidates:
                if candidate.fit < worst.fit:
                    worst = candidate
            worst.wanted_bits = offer.queues[worst.user].sent_bits
            worst.fit = math.inf
            worst.is_shed = True


@inner
def _size_blocks(offer: Offer, candidates: Table) -> tuple[int, float]:
    """Set `sent_bits` and `fit`. Returns the candidates who waste elements, and the waste."""
    frame, queues, packets = tables(offer)
    wasters = 0
    wasted_elements = 0.0
    for candidate in candidates:
        queue = queues[candidate.user]
        sent_bits = queue.sent_bits = sendable_bits(frame, queue, packets)
        row = first_unsent(queue, packets, float(sent_bits))
        is_segment = sent_bits > 0 and may_cut(frame, queue, packets, row)
        candidate.fit = math.inf
        if candidate.elements and sent_bits < candidate.wanted_bits and not is_segment:
            room = room_bits(queue)
            candidate.fit = (room - sent_bits) / packets[row].bits
            wasters += 1
            wasted_elements += candidate.elements * (1 - sent_bits / max(room, sent_bits, 1))
    return wasters, wasted_elements


@inner
def _worth(offer: Offer, candidates: Table) -> tuple[tuple[int, int], bool]:
    """The packets sent on their last chance and then the bits; and whether no more could be."""
    frame, queues, packets = tables(offer)
    saved_packets = bits = 0
    is_complete = True
    for candidate in candidates:
        queue = queues[candidate.user]
        for packet in packets[queue.first : first_unsent(queue, packets, float(queue.sent_bits))]:
            if packet.slots_left <= frame.slots:
                saved_packets += 1
        bits += queue.sent_bits
        is_complete &= queue.sent_bits == within_reach(offer, queue)
    return (saved_packets, bits), is_complete
