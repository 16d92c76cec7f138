"""One fill of the grid: elements are handed out until each candidate's wanted bits fit.

It goes in rounds. The most urgent candidates bid for the free units, and each unit goes to the
highest bid. A candidate who wins more than it needs keeps its best units, and the others bid again
for the rest. So units are ranked only where that matters, and the other loops vectorise.
"""

import math

import numpy as np
from numpy import float32 as f32

from schedulers.baselines.grid import Grid, share_power, write_grants
from schedulers.contract import DISTANT_SLOTS
from schedulers.jit import NONE, Floats, Ints, Row, Table, clear, inner, kernel, vectorised
from schedulers.mac.offer import Offer
from schedulers.mac.queues import BY_DEADLINE, BY_TURN, NEVER, bits_ahead, first_unsent, room_bits
from schedulers.mac.sizing import sum_grants
from schedulers.phy.blocklength import LOG2_E

_SETTLED_SHARE = 0.25  # of the bidders, so many may keep their best units in one round
_UNIT_BITS = 32  # an entry of the tournament has the rate in its upper half, and the unit below
_LAST_UNIT = 2**_UNIT_BITS - 1


@inner
def fill(grid: Grid, offer: Offer, gains: Floats, candidates: Table, span: int) -> None:
    """Hand out `span` slots at a time. Leaves the F and V of each block in its queue."""
    frame = offer.frame
    if _repeats_last_fill(grid.state, candidates, span):
        return
    for m in range(frame.units):
        grid.filled[m] = grid.reserved[m]
    for candidate in candidates:
        queue = offer.queues[candidate.user]
        queue.information_bits = queue.dispersion = 0.0
        candidate.elements = 0
        _set_goal(grid, offer, candidate, queue.first)
    for start in range(0, frame.slots, span):
        if not _open_slots(offer, candidates, start, start + span):
            break
        while _call_bidders(offer, candidates) and _least(grid.filled) < start + span:
            _play_round(grid, offer, candidates)
    if not share_power(grid, frame, frame.free_w):
        write_grants(grid, offer, gains)
        sum_grants(offer, gains)


@inner
def turn_of(grid: Grid, offer: Offer, candidate: Row, row: int) -> float:
    """The place in line of its packet in this row. Within a priority, the lowest goes first."""
    if grid.state.order != BY_DEADLINE:
        return candidate.standing if grid.state.order == BY_TURN else 0.0
    slots = offer.frame.slots
    window = offer.queues[candidate.user].window
    slots_left = offer.packets[row].slots_left
    due = min(slots_left, window if slots_left <= slots else DISTANT_SLOTS)
    return float(due * (slots + 1) + window)  # the narrower window wins a tie


@inner
def _repeats_last_fill(state: Row, candidates: Table, span: int) -> bool:
    """Whether the grid already holds this fill. It is noted as the last one."""
    is_same: bool = span == state.span and len(candidates) == state.candidates
    state.span = span
    state.candidates = len(candidates)
    for candidate in candidates:
        is_same &= candidate.wanted_bits == candidate.last_wanted_bits
        candidate.last_wanted_bits = candidate.wanted_bits
    return is_same


@inner
def _set_goal(grid: Grid, offer: Offer, candidate: Row, row: int) -> None:
    """Its goal is the end of the packets that have the same turn as the one in this row."""
    queue = offer.queues[candidate.user]
    candidate.turn = turn_of(grid, offer, candidate, row)
    while row < queue.end and turn_of(grid, offer, candidate, row) == candidate.turn:
        row += 1
    candidate.goal_bits = min(bits_ahead(queue, offer.packets, row), candidate.wanted_bits)


@inner
def _open_slots(offer: Offer, candidates: Table, start: int, end: int) -> bool:
    """Make those active who want these slots and may use them. Returns whether there are any."""
    any_active = False
    for candidate in candidates:
        queue = offer.queues[candidate.user]
        candidate.end_slot = min(end, queue.window)
        candidate.is_active = start < queue.window and room_bits(queue) < candidate.wanted_bits
        any_active |= candidate.is_active
    return any_active


@inner
def _call_bidders(offer: Offer, candidates: Table) -> bool:
    """Mark the most urgent of the active candidates. Returns whether there are any."""
    priority, turn = NEVER, 0.0
    for candidate in candidates:
        rank = offer.queues[candidate.user].priority, candidate.turn
        if candidate.is_active and rank < (priority, turn):
            priority, turn = rank
    for candidate in candidates:
        has_priority = offer.queues[candidate.user].priority == priority
        candidate.is_bidding = candidate.is_active & has_priority & (candidate.turn == turn)
    return priority < NEVER


@inner
def _least(values: Table) -> int:
    least: int = values[0]
    for i in range(len(values)):
        least = min(least, values[i])
    return least


@kernel(inline="always")
def _play_round(grid: Grid, offer: Offer, candidates: Table) -> None:
    """Narrow windows are settled first, so that others can bid for those units' later slots."""
    for m in range(len(grid.winner)):
        grid.winner[m] = NONE
        grid.best_bid[m] = -1.0
    bidders = latest_end = 0
    for candidate in candidates:
        candidate.has_led = candidate.is_bidding and _bid(grid, candidate)
        if candidate.is_bidding:
            bidders += 1
            latest_end = max(latest_end, candidate.end_slot)
    soonest_end = NEVER
    for candidate in candidates:
        candidate.won_elements = 0
        if candidate.has_led:
            _sum_winnings(grid, candidate, offer.frame.element_res)
        if candidate.won_elements:
            soonest_end = min(soonest_end, candidate.end_slot)
    if _settle_richest(grid, offer, candidates, soonest_end, math.ceil(_SETTLED_SHARE * bidders)):
        return
    for candidate in candidates:
        if candidate.won_elements and candidate.end_slot == soonest_end:
            _take_all(grid, candidate, offer.queues[candidate.user])
        if candidate.is_bidding and soonest_end >= latest_end:  # nothing is left to bid for
            candidate.is_active = False


@inner
def _bid(grid: Grid, candidate: Row) -> bool:
    """Bid rate x standing for each unit that has a free slot. Returns whether it leads on any."""
    k = np.int32(candidate.user)
    end_slot = np.int32(candidate.end_slot)
    rates = grid.rates[k]
    standing = f32(candidate.standing)
    # Loops that write vectorise only on local names.
    filled, winner, best_bid = grid.filled, grid.winner, grid.best_bid
    leads_any = False
    for m in range(len(rates)):
        bid = standing * rates[m]
        leads = (bid > best_bid[m]) & (rates[m] > 0) & (filled[m] < end_slot)
        best_bid[m] = bid if leads else best_bid[m]
        winner[m] = k if leads else winner[m]
        leads_any |= leads
    return leads_any


@vectorised
def _sum_winnings(grid: Grid, candidate: Row, element_res: float) -> None:
    k = np.int32(candidate.user)
    end_slot = np.int32(candidate.end_slot)
    rates, dispersions = grid.rates[k], grid.dispersions[k]
    most_rate = f32(grid.state.most_rate)
    elements = bits = dispersion = 0.0
    for m in range(len(grid.winner)):
        free_slots = f32(np.int32(end_slot - grid.filled[m]))
        slots = free_slots if grid.winner[m] == k else f32(0)
        elements += float(slots)
        bits += slots * min(rates[m], most_rate)
        dispersion += slots * dispersions[m]
    candidate.won_elements = int(elements)
    candidate.won_bits = element_res * bits
    candidate.won_dispersion = element_res * dispersion


@kernel(inline="always")
def _settle_richest(grid: Grid, offer: Offer, candidates: Table, end_slot: int, most: int) -> bool:
    """Let up to `most` who may have won enough keep their best units. Returns whether any did."""
    for candidate in candidates:
        candidate.plenty = 0.0
        if candidate.won_elements and candidate.end_slot == end_slot:
            candidate.plenty = _plenty(candidate, offer.queues[candidate.user])
    for settled in range(most):
        richest = candidates[0]
        for candidate in candidates:
            if candidate.plenty > richest.plenty:
                richest = candidate
        if not richest.plenty:
            return settled > 0
        richest.plenty = 0.0
        _take_best(grid, offer, richest)
    return True


@inner
def _plenty(candidate: Row, queue: Row) -> float:
    """The F that it has won over the bits that it lacks, or 0 if no part of them can be enough.

    A part may be enough where the whole is not, since weak REs lower Psi by up to q^2 / 2 nats.
    """
    penalty = queue.q * math.sqrt(queue.dispersion + candidate.won_dispersion)
    room = queue.information_bits + candidate.won_bits - penalty + queue.credit_bits
    if room + LOG2_E * queue.q**2 / 2 < candidate.goal_bits:
        return 0.0
    return float(candidate.won_bits / max(candidate.goal_bits - room_bits(queue), 1.0))


@inner
def _take_all(grid: Grid, candidate: Row, queue: Row) -> None:
    k = np.int32(candidate.user)
    end_slot = np.int32(candidate.end_slot)
    filled, winner = grid.filled, grid.winner
    for n in range(_least(filled), end_slot):
        owner = grid.owner[n]
        for m in range(len(filled)):
            takes = (winner[m] == k) & (filled[m] == np.int32(n))
            owner[m] = k if takes else owner[m]
            filled[m] += takes
    candidate.elements += candidate.won_elements
    queue.information_bits += candidate.won_bits
    queue.dispersion += candidate.won_dispersion


@inner
def _take_best(grid: Grid, offer: Offer, candidate: Row) -> None:
    """Take the best of the units won, until the goal is reached, and then set the next goal."""
    k = candidate.user
    element_res = offer.frame.element_res
    queue = offer.queues[k]
    _rank_winnings(grid, k)
    room = room_bits(queue)
    while room < candidate.goal_bits and grid.tournament[1]:
        m = _pop_best(grid.tournament)
        bits = element_res * min(grid.rates[k, m], grid.state.most_rate)
        while grid.filled[m] < candidate.end_slot and room < candidate.wanted_bits:
            grid.owner[grid.filled[m], m] = k
            grid.filled[m] += 1
            candidate.elements += 1
            queue.information_bits += bits
            queue.dispersion += element_res * grid.dispersions[k, m]
            room = room_bits(queue)
    candidate.is_active = room < candidate.wanted_bits
    if candidate.is_active and room >= candidate.goal_bits:
        _set_goal(grid, offer, candidate, first_unsent(queue, offer.packets, room))


@inner
def _rank_winnings(grid: Grid, k: int) -> None:
    """Node i of the tournament holds the better of the nodes 2i and 2i + 1, or 0 for no unit."""
    tree = grid.tournament
    half = len(tree) // 2
    leaves = tree[half:]
    is_blind = grid.state.order == BY_TURN
    clear(leaves)
    for m in range(len(grid.winner)):
        word = np.int64(f32(grid.rates[k, m]).view(np.int32))  # which sorts as the rate does
        key = (0 if is_blind else word << _UNIT_BITS) + _LAST_UNIT - m
        leaves[m] = key if grid.winner[m] == k else 0
    while half > 1:
        children = tree[half : 2 * half]
        half //= 2
        parents = tree[half : 2 * half]
        for i in range(half):
            parents[i] = max(children[2 * i], children[2 * i + 1])


@inner
def _pop_best(tree: Ints) -> int:
    """Take the best unit out of the tournament. Of equal ones, that is the lowest."""
    unit: int = _LAST_UNIT - (tree[1] & _LAST_UNIT)
    node = len(tree) // 2 + unit
    best = 0
    while node > 1:
        tree[node] = best
        best = max(best, tree[node ^ 1])
        node >>= 1
    tree[1] = best
    return unit
