"""One fill of the grid: REs are handed out in a scheduler's order, and share the power evenly."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from schedulers.bundle import Bundle
from schedulers.jit import Floats, Ints, Row, Table, inner, kernel, record
from schedulers.mac.offer import Offer
from schedulers.mac.queues import room_bits
from schedulers.mac.sizing import sum_blocks
from schedulers.phy.blocklength import re_dispersion

BLIND, GAIN, RATE = range(3)

# A user who takes part in the present fill.
CANDIDATE = record(
    user=int,
    wanted_bits=int,
    best_bits=int,  # what it wanted in the best layout so far
    res=int,
    choices=int,
    place=int,  # among them
    end=int,  # of the slots that it may take now
    row=int,  # of its first packet that does not fit yet
    urgency=float,  # and that packet's
    score=float,  # of the subcarrier at `place`
    fit=float,  # how much of that packet fits, if it wastes REs
    shed=bool,
)
# One subcarrier in a user's list, from the best down, at the even power.
CHOICE = record(subcarrier=int, score=float, bits=float, dispersion=float)
# A subcarrier is filled from its first slot, and the `taken` ones belong to better priorities.
SUBCARRIER = record(taken=int, filled=int)
SLOT = record(
    free_w=float,  # what is left of its limit
    re_w=float,  # on each of its REs
    load=float,  # of the candidates whose windows end with it or sooner
)


class Memory(Bundle):
    """Room for one compiled call."""

    subcarriers: Table
    slots: Table
    urgency: Floats
    choices: Table
    candidates: Table


def memory_for(offer: Offer) -> Memory:
    return _memory(offer.users.bit_length(), len(offer.packets).bit_length(), offer.shape)


@lru_cache(maxsize=16)
def _memory(log2_users: int, log2_packets: int, shape: tuple[int, int]) -> Memory:
    subcarriers, slots = shape
    return Memory(
        subcarriers=np.empty(subcarriers, SUBCARRIER),
        slots=np.empty(slots, SLOT),
        urgency=np.empty(1 << log2_packets),
        choices=np.empty((1 << log2_users, subcarriers), CHOICE),
        candidates=np.empty(1 << log2_users, CANDIDATE),
    )


class Grid(NamedTuple):
    """A frame in the making. The most urgent packet goes first, and then the highest score.

    Attributes:
        urgency: for each packet.
        scales, metric: a user's score is its scale times BLIND (0), its GAIN or its RATE.
        preference: (K, M) each user's subcarriers by falling gain; not needed if BLIND.
        choices: (K, M) those of the candidates, in full.
    """

    offer: Offer
    frame: Row
    queues: Table
    packets: Table
    gains: Floats
    owner: Ints
    power_w: Floats
    subcarriers: Table
    slots: Table
    urgency: Floats
    scales: Floats
    metric: int
    preference: Ints
    choices: Table


@inner
def even_power_w(frame: Row) -> float:
    """On each RE, if all that are free are in use."""
    power_w: float = min(frame.free_w / frame.free_res, frame.slot_power_w / frame.units)
    return power_w


@inner
def score(grid: Grid, k: int, place: int) -> float:
    """User k's, on the subcarrier at this place of its preference."""
    if grid.metric == BLIND:
        return 0.0
    gain = grid.gains[k, grid.preference[k, place]]
    metric = math.log2(1 + gain * even_power_w(grid.frame)) if grid.metric == RATE else gain
    return float(grid.scales[k] * metric)


@inner
def list_choices(grid: Grid, candidates: Table) -> None:
    """Work out once what every fill needs. Subcarriers that carry nothing are left out."""
    even_w, max_snr = even_power_w(grid.frame), grid.frame.y_cap - 1
    for i in range(len(candidates)):
        k, count = candidates[i].user, 0
        for place in range(grid.frame.units):
            m = place if grid.metric == BLIND else grid.preference[k, place]
            choice, snr = grid.choices[k, count], min(grid.gains[k, m] * even_w, max_snr)
            choice.subcarrier, choice.dispersion = m, re_dispersion(snr)
            choice.bits = math.log2(1 + snr)
            is_rate = grid.metric == RATE and snr < max_snr  # spares a second logarithm
            choice.score = grid.scales[k] * choice.bits if is_rate else score(grid, k, place)
            count += snr > 0
        candidates[i].choices = count


@inner
def fill(grid: Grid, candidates: Table, span: int) -> None:
    """Hand out `span` slots at a time, until each candidate's wanted bits fit at the even power."""
    queues, packets = grid.queues, grid.packets
    for m in range(grid.frame.units):
        grid.subcarriers[m].filled = grid.subcarriers[m].taken
    for i in range(len(candidates)):
        candidate, queue = candidates[i], queues[candidates[i].user]
        queue.information_bits = queue.dispersion = 0.0
        candidate.res, candidate.row = 0, queue.first
    for start in range(0, grid.frame.slots, span):
        for i in range(len(candidates)):
            candidate, queue = candidates[i], queues[candidates[i].user]
            candidate.end = min(start + span, queue.window)
            candidate.urgency = grid.urgency[candidate.row]
            wants = start < candidate.end and room_bits(queue) < candidate.wanted_bits
            _move_on(grid, candidate, 0 if wants else candidate.choices)
        while True:
            best = _first(candidates)
            if best < 0:
                break
            candidate, queue = candidates[best], queues[candidates[best].user]
            room = _take(grid, candidate, queue)
            while candidate.row + 1 < queue.end and packets[candidate.row + 1].start <= room:
                candidate.row += 1
                candidate.urgency = grid.urgency[candidate.row]
            wants = room < candidate.wanted_bits
            _move_on(grid, candidate, candidate.place + 1 if wants else candidate.choices)
    share_power(grid, grid.frame.free_w, even_power_w(grid.frame))


@inner
def _first(candidates: Table) -> int:
    """The candidate with the best rank, or -1. Its subcarrier may have gone since it was listed."""
    best, urgency, highest = -1, -math.inf, math.inf
    for i in range(len(candidates)):
        candidate = candidates[i]
        ahead = (candidate.urgency > urgency) | (
            (candidate.urgency == urgency) & (candidate.score > highest)
        )
        best = i if ahead else best
        urgency = candidate.urgency if ahead else urgency
        highest = candidate.score if ahead else highest
    return best


@kernel(inline="always")
def _take(grid: Grid, candidate: Row, queue: Row) -> float:
    """Take the subcarrier's free slots until the wanted bits fit. Returns the block's room."""
    choice, room = grid.choices[candidate.user, candidate.place], 0.0
    subcarrier = grid.subcarriers[choice.subcarrier]
    while subcarrier.filled < candidate.end and room < candidate.wanted_bits:
        grid.owner[choice.subcarrier, subcarrier.filled] = candidate.user
        subcarrier.filled += 1
        candidate.res += 1
        queue.information_bits += grid.frame.element_res * choice.bits
        queue.dispersion += grid.frame.element_res * choice.dispersion
        room = room_bits(queue)
    return room


@kernel(inline="always")
def _move_on(grid: Grid, candidate: Row, place: int) -> None:
    """Go down the candidate's list from `place` to a free subcarrier. With none, it stands last."""
    while place < candidate.choices:
        choice = grid.choices[candidate.user, place]
        if grid.subcarriers[choice.subcarrier].filled < candidate.end:
            candidate.place, candidate.score = place, choice.score
            return
        place += 1
    candidate.urgency = -math.inf


@inner
def share_power(grid: Grid, budget_w: float, reckoned_w: float) -> None:
    """The same power on every RE handed out, within the limits.

    The blocks' F and V are worked out again, unless that is the power they were reckoned with.
    """
    frame, total, changed = grid.frame, 0, False
    for n in range(frame.slots):
        res = 0
        for m in range(frame.units):
            res += (grid.subcarriers[m].taken <= n) & (n < grid.subcarriers[m].filled)
        grid.slots[n].re_w, total = grid.slots[n].free_w / max(res, 1), total + res
    for n in range(frame.slots):
        grid.slots[n].re_w = min(budget_w / max(total, 1), grid.slots[n].re_w)
        changed |= grid.slots[n].re_w != reckoned_w
    for m in range(frame.units):
        subcarrier, max_snr = grid.subcarriers[m], frame.y_cap - 1
        for n in range(subcarrier.taken, subcarrier.filled):
            watts, gain = grid.slots[n].re_w, grid.gains[grid.owner[m, n], m]
            grid.power_w[m, n] = watts if gain * watts < max_snr else max_snr / gain
        for n in range(subcarrier.filled, frame.slots):
            grid.owner[m, n], grid.power_w[m, n] = -1, 0.0
    if changed:
        sum_blocks(grid.offer, grid.gains)
