"""The best powers for a fixed assignment, and what the assignment is then worth.

Water-filling alternates with moving each user's t and, under a slot limit, each slot's throttle.
"""

import math

from schedulers.jit import Table, vectorised
from schedulers.solver.element import capacity
from schedulers.solver.records import LANES, PADDING, Index, Memory, parts
from schedulers.solver.slots import measure_slots, steer_slots, throttle_runs
from schedulers.solver.water_filling import SAFETY, fill, shortfall, water_fill

_TURNS, _THROTTLED_TURNS = 4, 30
_PATIENT_TURNS = 5  # after so many, throttles that no longer lower the overshoot are given up
_POLISHING_TURNS = 12  # after so many, throttles that keep the limits are good enough
_LACK_WEIGHT = 100  # a need that no power can meet is worse than an overdrawn budget


@vectorised
def _find_runs(memory: Memory) -> Index:
    """List where the runs start, and count them. Under a slot limit each RE is a run of its own."""
    starts = memory.run_starts
    splits = memory.problem.slot_limited
    count = Index(0)
    for m in range(memory.owner.shape[0]):
        before = -1
        for n in range(memory.owner.shape[1]):  # without a branch, which could not be predicted
            k = memory.owner[m, n]
            start = starts[count]
            start.subcarrier, start.slot, start.user = m, n, k
            count = Index(count + ((k != before) | splits))
            before = k
    starts[count].slot = 0
    return count


@vectorised
def _list_runs(memory: Memory) -> None:
    """Turn the grid of owners into each user's runs."""
    runs = memory.runs
    starts = memory.run_starts
    users = memory.users[: memory.problem.users + 1]
    count = _find_runs(memory)
    for user in users:
        user.end_run = user.res = 0
    for place in range(count):
        users[starts[place].user].end_run += 1
    first = 0
    for user in users:
        end = first + user.end_run
        user.first_run = user.end_run = first
        first = end + -end % PADDING
    for i in range(first):  # what is not overwritten below is padding
        runs.length[i] = 0.0
        runs.gain[i] = runs.throttle[i] = 1.0
    for place in range(count):
        start = starts[place]
        end_slot = starts[place + 1].slot or memory.problem.slots  # 0 is on the next subcarrier
        user = users[start.user]
        i = user.end_run
        user.end_run += 1
        user.res += end_slot - start.slot
        m = runs.subcarrier[i] = start.subcarrier
        runs.slot[i] = start.slot
        runs.length[i] = end_slot - start.slot
        runs.gain[i] = memory.lagrangians[m // LANES, start.user].gain[m % LANES]


@vectorised
def _relinearise(users: Table) -> bool:
    """Move each t to the powers found. Returns whether any moved enough to matter."""
    moved = False
    for user in users:
        if user.dispersion > 0:
            t = max(math.sqrt(user.dispersion), 0.1)
            moved |= user.q * (t - user.t) ** 2 > 1e-3 * t * user.nats
            user.t = t
    return moved


@vectorised
def solve_powers(memory: Memory) -> None:
    """Set the powers of the assignment, the users' totals, and the problem's score and excess."""
    problem, users, _ = parts(memory)
    _list_runs(memory)
    for user in users:
        user.nats = user.dispersion = user.power = user.slope = 0.0
        if problem.fixed_power:
            water_fill(memory, user, user.level)
    for slot in memory.slots:
        slot.boost = 1.0
        slot.last_step = 0.0
    overshoot = 0.0
    turn = 0
    moved = not problem.fixed_power
    while moved and turn < _THROTTLED_TURNS:
        if problem.slot_limited:
            throttle_runs(memory)
        fill(memory)
        moved = turn < _TURNS - 1 and _relinearise(users)
        if problem.slot_limited:
            before = overshoot
            overshoot = measure_slots(memory)
            if turn <= _PATIENT_TURNS or not 0.99 * before < overshoot < 1.01 * before:
                moved |= steer_slots(memory) and turn < _POLISHING_TURNS
                moved |= overshoot > 0
        turn += 1
    spent = nats = lack = 0.0
    for user in users:
        spent += user.power
        nats += user.weight * capacity(user)
        lack += shortfall(user) / (user.need + user.q + 1)
    problem.score = -spent if problem.saving else nats
    over = 0.0 if problem.fixed_power else max(0.0, spent / problem.budget - 1 + SAFETY)
    problem.excess = _LACK_WEIGHT * lack + min(over, 3.0 + 1e-3 * over) + overshoot
