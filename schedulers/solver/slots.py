"""Keeping each slot under its power limit, by a throttle on all the water levels in it."""

from schedulers.jit import Row, Table, vectorised
from schedulers.solver.records import Memory, parts

_AIM = 1 - 1e-3  # of a limit, so that steps which fall a little short still end below it
_SETTLED = 3e-3  # of the budget; steps that move less power are not worth another turn
_BISECTIONS = 24
_MOST_BOOST = 16.0


@vectorised
def throttle_runs(memory: Memory) -> None:
    runs = memory.runs
    for user in parts(memory)[1]:
        for i in range(user.first_run, user.end_run):
            runs.throttle[i] = memory.slots[runs.slot[i]].throttle


@vectorised
def measure_slots(memory: Memory) -> float:
    """Total each slot's power. Returns by what share the worst slot, or the frame, is over."""
    problem, users, _ = parts(memory)
    runs = memory.runs
    slots = memory.slots[: problem.slots]
    for slot in slots:
        slot.power = slot.slope = 0.0
    for user in users:
        for i in range(user.first_run, user.end_run):
            slot = slots[runs.slot[i]]
            slot.power += runs.power[i]
            if 0 < runs.power[i] * runs.gain[i] < (problem.y_cap - 1) * (1 - 1e-5):
                slot.slope += runs.power[i] + 1 / runs.gain[i]
    worst = total = 0.0
    for slot in slots:
        worst = max(worst, slot.power / problem.slot_budget - 1)
        total += slot.power
    return max(worst, float(total / problem.budget - 1 + 1e-5))


@vectorised
def _common_throttle(problem: Row, slots: Table) -> float:
    """The throttle of the slots below their limit, at which the frame would spend its budget."""
    low = high = 0.0
    for slot in slots:
        high = max(high, 4 * slot.throttle)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        total = 0.0
        for slot in slots:
            power = slot.power + slot.slope * (middle / slot.throttle - 1)
            total += min(max(power, 0.0), _AIM * problem.slot_budget)
        low, high = (middle, high) if total <= _AIM * problem.budget else (low, middle)
    return low


@vectorised
def steer_slots(memory: Memory) -> bool:
    """Take a Newton step on each throttle. Returns whether much power is still to be moved."""
    problem = memory.problem
    slots = memory.slots[: problem.slots]
    common = 1.0 if problem.saving else _common_throttle(problem, slots)
    moving = 0.0
    for slot in slots:
        room = _AIM * problem.slot_budget - slot.power
        step = min(room / max(slot.slope, 1e-30), common / slot.throttle - 1)
        moving += abs(step) * slot.slope
        # Users held to their needs undo part of each step, so steps that fall short are lengthened.
        fell_short = step * slot.last_step > 0.4 * slot.last_step**2
        slot.boost = min(2 * slot.boost, _MOST_BOOST) if fell_short else max(slot.boost / 2, 1.0)
        slot.last_step = step
        throttle = slot.throttle * min(max(1 + slot.boost * step, 0.4), 2.0)
        slot.throttle = min(max(throttle, 1e-6), 1.0 if problem.saving else 1e6)
    return bool(moving > _SETTLED * problem.budget)
