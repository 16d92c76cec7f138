"""Laying out one priority's packets, with no RE left to a packet that cannot use it.

The grid is filled slot by slot, which is quickest. If that leaves bits waiting, it is also filled
subcarrier by subcarrier, which uses better channels, and the one that sends more is kept.
"""

import math

from schedulers.baselines.grid import Grid, fill, list_choices
from schedulers.jit import NONE, Row, Table, inner
from schedulers.mac.queues import bits_ahead, first_unsent, room_bits
from schedulers.mac.rough_rates import may_cut, rough_load
from schedulers.mac.sizing import sendable_bits

ONE_SLOT = -NONE  # a numpy integer, like NONE
_PATIENT_FILLS = 8  # after these, a waste of under an eighth of the grid is let go
_HOPELESS_LOAD = 1.4  # so much cannot all fit, and is not tried slot by slot


@inner
def within_reach(grid: Grid, queue: Row) -> int:
    """The waiting bits, up to the first packet that neither fits the frame nor may be cut."""
    row = first_unsent(queue, grid.packets, queue.solo_bits + queue.credit_bits)
    return bits_ahead(queue, grid.packets, row + may_cut(grid.frame, queue, grid.packets, row))


@inner
def lay_out(grid: Grid, candidates: Table) -> None:
    """Leave the best of up to four layouts on the grid, and its `sent_bits` in the queues.

    The packets shed last may have crowded out the others in vain. So if much is left idle, the
    others try again without them.
    """
    frame, load = grid.frame, 0.0
    list_choices(grid, candidates)
    for i in range(len(candidates)):
        queue = grid.queues[candidates[i].user]
        load += rough_load(frame, queue, float(within_reach(grid, queue)), queue.window)
    span = ONE_SLOT if load < _HOPELESS_LOAD else frame.slots
    best, best_span, retry = (NONE, NONE), span, False
    while True:
        for i in range(len(candidates)):
            candidate, queue = candidates[i], grid.queues[candidates[i].user]
            kept_out = retry and candidate.shed
            candidate.wanted_bits = queue.sent_bits if kept_out else within_reach(grid, queue)
        res, shed = _shed(grid, candidates, span)
        worth, complete = _worth(grid, candidates)
        is_best = worth > best
        if is_best:
            best, best_span = worth, span
            for i in range(len(candidates)):
                candidates[i].best_bits = candidates[i].wanted_bits
        retry = shed and not retry and 4 * res < 3 * frame.free_res
        if complete or (span == frame.slots and not retry):
            break
        span = span if retry else frame.slots
    if not is_best:
        for i in range(len(candidates)):
            candidates[i].wanted_bits = candidates[i].best_bits
        _shed(grid, candidates, best_span)


@inner
def _shed(grid: Grid, candidates: Table, span: int) -> tuple[int, bool]:
    """Fill the grid again and again, each time without the packets furthest from fitting.

    Returns the REs in use, and whether any packet was shed. `shed` marks the last to lose one.
    """
    frame, packets, fills = grid.frame, grid.packets, 0
    while True:
        fill(grid, candidates, span)
        fills, short, res, wasted_res = fills + 1, 0, 0, 0.0
        for i in range(len(candidates)):
            candidate, queue = candidates[i], grid.queues[candidates[i].user]
            sent = queue.sent_bits = sendable_bits(frame, queue, packets)
            row = first_unsent(queue, packets, float(sent))
            candidate.fit, res = math.inf, res + candidate.res
            is_segment = sent > 0 and may_cut(frame, queue, packets, row)
            if candidate.res and sent < candidate.wanted_bits and not is_segment:
                candidate.fit, short = (room_bits(queue) - sent) / packets[row].bits, short + 1
                wasted_res += candidate.res * (1 - sent / max(room_bits(queue), sent, 1))
        if not short or (fills > _PATIENT_FILLS and 8 * wasted_res < frame.free_res):
            return res, fills > 1
        for i in range(len(candidates)):
            candidates[i].shed = False
        for _ in range(short if fills > 2 * _PATIENT_FILLS else (short + 3) // 4):
            worst = 0
            for i in range(len(candidates)):
                worst = i if candidates[i].fit < candidates[worst].fit else worst
            candidate = candidates[worst]
            candidate.wanted_bits = grid.queues[candidate.user].sent_bits
            candidate.fit, candidate.shed = math.inf, True


@inner
def _worth(grid: Grid, candidates: Table) -> tuple[tuple[int, int], bool]:
    """The packets sent on their last chance and then the bits; and whether no more could be."""
    saved, bits, complete = 0, 0, True
    for i in range(len(candidates)):
        queue = grid.queues[candidates[i].user]
        for row in range(queue.first, first_unsent(queue, grid.packets, float(queue.sent_bits))):
            saved += grid.packets[row].slots_left <= grid.frame.slots
        bits += queue.sent_bits
        complete &= queue.sent_bits == within_reach(grid, queue)
    return (saved, bits), complete
