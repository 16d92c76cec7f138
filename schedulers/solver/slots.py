"""Keeping each slot under its power limit, by a throttle on all the water levels in it."""

from schedulers.jit import Ints, Row, Table, vectorised
from schedulers.solver.records import GAIN, POWER, SLOT_INDEX, Singles

_AIM = 1 - 1e-3  # of a limit, so that steps which fall a little short still end below it


@vectorised
def measure_slots(cell: Row, packed: Singles, places: Ints, used: int, slots: Table) -> float:
    """Total each slot's power. Returns by what share the worst slot, or the frame, is over."""
    for n in range(cell.slots):
        slots[n].power = slots[n].slope = 0.0
    for i in range(used):
        slot, power, gain = slots[places[SLOT_INDEX, i]], packed[POWER, i], packed[GAIN, i]
        slot.power += power
        if 0 < power * gain < (cell.y_cap - 1) * (1 - 1e-5):
            slot.slope += power + 1 / gain
    worst = total = 0.0
    for n in range(cell.slots):
        worst = max(worst, slots[n].power / cell.slot_budget - 1)
        total += slots[n].power
    over: float = max(worst, total / cell.budget - 1 + 1e-5)
    return over


@vectorised
def _predict(cell: Row, slot: Row, throttle: float) -> float:
    power: float = max(0.0, slot.power + slot.slope * (throttle / slot.throttle - 1))
    return min(power, float(_AIM * cell.slot_budget))


@vectorised
def _common_throttle(cell: Row, slots: Table) -> float:
    """The throttle of the slots below their limit, at which the frame would spend its budget."""
    if cell.saving:
        return 1.0
    low = high = 0.0
    for n in range(cell.slots):
        high = max(high, 4 * slots[n].throttle)
    for _ in range(24):
        middle, total = (low + high) / 2, 0.0
        for n in range(cell.slots):
            total += _predict(cell, slots[n], middle)
        low, high = (middle, high) if total <= _AIM * cell.budget else (low, middle)
    return low


@vectorised
def steer_slots(cell: Row, slots: Table) -> bool:
    """Take a Newton step on each throttle. Returns whether much power is still to be moved."""
    common, moving = _common_throttle(cell, slots), 0.0
    for n in range(cell.slots):
        slot = slots[n]
        room = _AIM * cell.slot_budget - slot.power
        step = min(room / max(slot.slope, 1e-30), common / slot.throttle - 1)
        moving += abs(step) * slot.slope
        # Users held to their needs undo part of each step, so steps that fall short are lengthened.
        fell_short = step * slot.last_step > 0.4 * slot.last_step**2
        slot.boost = min(2 * slot.boost, 16.0) if fell_short else max(slot.boost / 2, 1.0)
        slot.last_step = step
        throttle = slot.throttle * min(max(1 + slot.boost * step, 0.4), 2.0)
        slot.throttle = min(max(throttle, 1e-6), 1.0 if cell.saving else 1e6)
    busy: bool = moving > 3e-3 * cell.budget
    return busy
