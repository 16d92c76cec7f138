"""From an order of service to an allocation.

Each priority is served as if it were alone, on the REs and the power that better ones leave.
"""

import math
from functools import partial

import numpy as np

from schedulers.baselines.grid import (
    BLIND,
    Grid,
    Memory,
    fill,
    list_choices,
    memory_for,
    score,
    share_power,
)
from schedulers.baselines.packing import ONE_SLOT, lay_out, within_reach
from schedulers.contract import DISTANT_SLOTS
from schedulers.grants import clear_grid, list_grants
from schedulers.jit import NONE, Floats, Ints, Table, entry, inner
from schedulers.mac.block_fitting import MOVE, SPEND, TRIM
from schedulers.mac.dropping import AFTER, BEFORE, drop
from schedulers.mac.link_adaptation import adapt
from schedulers.mac.offer import Offer, begin, tables
from schedulers.mac.overload import FEW_PACKETS
from schedulers.mac.queues import NEVER, next_priority, room_bits
from schedulers.mac.rough_rates import assess, rough_load
from schedulers.mac.sizing import idle_unused, sendable_bits, write_outcome

BY_DEADLINE, TOGETHER = np.empty(0), np.zeros(1)  # turns: by each packet's deadline, and none
_NO_PREFERENCE = np.empty((0, 0), np.int64)
# Users take part, best rank first, until their heads would fill so many frames.
_CANDIDATES_LOAD = 3.0
_PER_PRIORITY = 1e9  # outweighs any turn
_POWER_STEPS = 8


def serve(offer: Offer, metric: int, scales: Floats, turns: Floats) -> None:
    """Hand out REs by priority, then by turn, then by score, until each user's waiting bits fit.

    Args:
        metric: BLIND, GAIN or RATE. A user's score on a subcarrier is that, times its scale.
        scales: (K,).
        turns: (K,) with the lowest first, or BY_DEADLINE, or TOGETHER.
    """
    preference = _NO_PREFERENCE if metric == BLIND else (-offer.gains).argsort()
    design = partial(_serve, metric, scales, turns, preference, memory_for(offer))
    adapt(offer, offer.gains, design, TRIM | MOVE | SPEND)


@entry
def _serve(
    metric: int,
    scales: Floats,
    turns: Floats,
    preference: Ints,
    memory: Memory,
    offer: Offer,
    gains: Floats,
) -> None:
    begin(offer)
    frame, queues, packets = tables(offer)
    owner, power_w = offer.owner, offer.power_w
    grid = Grid(
        offer,
        frame,
        queues,
        packets,
        gains,
        owner,
        power_w,
        memory.subcarriers,
        memory.slots,
        memory.urgency,
        scales,
        metric,
        preference,
        memory.choices,
    )
    candidates, dropping = memory.candidates[: len(queues)], False
    _begin(grid, turns)
    if frame.packets > FEW_PACKETS or not _fits_at_once(grid, candidates):
        assess(frame, queues, gains)
        clear_grid(owner, power_w)
        dropping = drop(frame, queues, packets, BEFORE)
        if not (dropping and frame.is_direct):
            _serve_in_turn(grid, candidates)
        list_grants(offer.grants, frame.users, owner, power_w)
        idle_unused(offer)
        dropping = dropping or drop(frame, queues, packets, AFTER)
    else:
        list_grants(offer.grants, frame.users, owner, power_w)
    write_outcome(offer, dropping)


@inner
def _begin(grid: Grid, turns: Floats) -> None:
    frame = grid.frame
    for m in range(frame.units):
        grid.subcarriers[m].taken = 0
    for n in range(frame.slots):
        grid.slots[n].free_w = frame.slot_power_w
    for k in range(len(grid.queues)):
        queue = grid.queues[k]
        for row in range(queue.first, queue.end):
            left = grid.packets[row].slots_left
            due = min(left, queue.window if left <= frame.slots else DISTANT_SLOTS)
            turn = turns[k % len(turns)] if len(turns) else due * (frame.slots + 1) + queue.window
            grid.urgency[row] = -(turn + queue.priority * _PER_PRIORITY)


@inner
def _fits_at_once(grid: Grid, candidates: Table) -> bool:
    queues = grid.queues
    for i in range(len(queues)):
        candidates[i].user = (grid.frame.index + i) % len(queues)  # they take turns to win a tie
        candidates[i].wanted_bits = queues[candidates[i].user].bits
    list_choices(grid, candidates)
    fill(grid, candidates, ONE_SLOT)
    for k in range(len(queues)):
        if room_bits(queues[k]) < queues[k].bits:
            return False
    for k in range(len(queues)):
        queues[k].sent_bits = queues[k].bits
    return True


@inner
def _serve_in_turn(grid: Grid, candidates: Table) -> None:
    priority = next_priority(grid.queues, NONE)
    while priority < NEVER:
        own = candidates[: _choose_candidates(grid, candidates, priority)]
        if len(own):
            lay_out(grid, own)
        priority = next_priority(grid.queues, priority)
        if priority < NEVER and len(own) and not _leave_rest(grid, own):
            return


@inner
def _choose_candidates(grid: Grid, candidates: Table, priority: int) -> int:
    """List one priority's users, best rank first, while their windows have room. Says how many."""
    frame, queues, slots = grid.frame, grid.queues, grid.slots
    for k in range(len(queues)):  # for now, row k of the candidates holds user k's rank
        able = queues[k].priority == priority and within_reach(grid, queues[k]) > 0
        candidates[k].urgency = grid.urgency[queues[k].first] if able else -math.inf
        candidates[k].score = score(grid, k, 0) if able else 0.0
    for n in range(frame.slots):
        slots[n].load = 0.0
    for count in range(len(queues)):
        best, best_rank = -1, (-math.inf, math.inf)
        for turn in range(len(queues)):
            k = (frame.index + turn) % len(queues)
            rank, window = (candidates[k].urgency, candidates[k].score), queues[k].window
            if (
                rank > best_rank
                and slots[window - 1].load <= _CANDIDATES_LOAD * window / frame.slots
            ):
                best, best_rank = k, rank
        if best < 0 or slots[frame.slots - 1].load > _CANDIDATES_LOAD:
            return count
        queue, candidates[count].user, candidates[best].urgency = queues[best], best, -math.inf
        load = rough_load(frame, queue, float(grid.packets[queue.first].bits), queue.window)
        for n in range(queue.window - 1, frame.slots):
            slots[n].load += min(load, 0.5)
    return len(queues)


@inner
def _leave_rest(grid: Grid, candidates: Table) -> bool:
    """Cut the candidates' power to what their bits need. Returns whether any REs are left."""
    frame, res = grid.frame, 0
    for i in range(len(candidates)):
        res += candidates[i].res
    if res in (0, frame.free_res):
        return res == 0
    low, high = 0.0, frame.free_w
    budget_w = high * res / frame.free_res  # the even power, which is mostly enough
    for step in range(_POWER_STEPS):
        share_power(grid, budget_w, 0.0)
        enough = True
        for i in range(len(candidates)):
            queue = grid.queues[candidates[i].user]
            enough &= sendable_bits(frame, queue, grid.packets) >= queue.sent_bits
        if enough and step == 0:
            break
        low, high = (low, budget_w) if enough else (budget_w, high)
        budget_w = (low + high) / 2 if step < _POWER_STEPS - 2 else high
    for m in range(frame.units):
        subcarrier = grid.subcarriers[m]
        for n in range(subcarrier.taken, subcarrier.filled):
            frame.free_w = max(frame.free_w - grid.power_w[m, n], 0.0)
            grid.slots[n].free_w = max(grid.slots[n].free_w - grid.power_w[m, n], 0.0)
        subcarrier.taken = subcarrier.filled
    frame.free_res -= res
    return True
