"""The optimum in closed form, where the power can bring every RE to the cap on bits.

All REs then carry the same, and the penalties q sqrt(V) are concave. So one user, the leader, takes
all that the others' demands leave. The dual would see only ties, and often settle on an even split.
"""

import math

from numpy import float32 as f32

from schedulers.grants import clear_grants, note_run, sort_runs
from schedulers.jit import NONE, Floats, Ints, Row, Table, clear, inner, kernel, vectorised
from schedulers.mac.offer import Offer, tables
from schedulers.mac.sizing import sum_grants
from schedulers.phy.blocklength import least_res
from schedulers.phy.rates import MOST_Y
from schedulers.solver.element import LAST_KEY, from_key, sort_key
from schedulers.solver.records import Memory


@inner
def saturate(offer: Offer, gains: Floats, shannon: bool, memory: Memory) -> bool:
    """Returns whether the power is enough for that. Only then are the grants written."""
    frame, queues, _ = tables(offer)
    leader = _leader(queues)
    if leader == NONE or frame.segments:
        return False
    widest = queues[leader].demand_slots
    spare = frame.units * widest - _least_elements(frame, queues[leader], shannon)
    clear(memory.free_slot)
    clear(memory.slots)
    count = 0
    for window in range(widest + 1):  # narrow windows choose first, and take the earliest slots
        for k, queue in enumerate(queues):
            if k == leader or queue.demand_slots != window:
                continue
            wanted = _least_elements(frame, queue, shannon)
            spare -= wanted
            while wanted:
                m = _best_free(gains[k], memory.free_slot, window)
                if m == NONE or spare < 0:
                    return False
                length = min(wanted, window - memory.free_slot[m])
                note_run(offer.grants, count, k, _take(memory, frame, m, length, gains[k, m]))
                count += 1
                wanted -= length
    for m in range(frame.units):
        length = widest - memory.free_slot[m]
        if length:
            note_run(offer.grants, count, leader, _take(memory, frame, m, length, gains[leader, m]))
            count += 1
    if spare < 0 or not _is_affordable(frame, memory.slots[:widest]):
        return False
    clear_grants(offer.grants, frame.users)
    sort_runs(offer.grants, frame.users, count)
    sum_grants(offer, gains)
    for queue in queues:
        queue.dispersion = 0.0 if shannon else queue.dispersion
        queue.priced_load = 0.0
    return True


@inner
def _leader(queues: Table) -> int:
    """The strongest of those who have both the highest weight and the widest window, or NONE."""
    leader = NONE
    best = 0.0, 0, 0.0
    widest = 0
    for k, queue in enumerate(queues):
        key = queue.spare_weight, queue.demand_slots, queue.mean_gain
        if queue.spare_weight > 0 and key > best:
            leader, best = k, key
        if queue.spare_weight > 0 or queue.demand_bits > 0:
            widest = max(widest, queue.demand_slots)
    return leader if best[1] == widest > 0 else NONE


@inner
def _least_elements(frame: Row, queue: Row, shannon: bool) -> int:
    if queue.demand_bits == 0:
        return 0
    bits = max(queue.demand_bits - queue.credit_bits, 1.0) + 1e-6
    res = least_res(frame.y_cap - 1, bits, 0.0 if shannon else queue.q)
    return math.ceil(res / float(frame.element_res))


@vectorised
def _best_free(gains: Floats, free_slot: Ints, window: int) -> int:
    """The strongest subcarrier with a free slot in the window, or NONE."""
    best = NONE
    for m in range(len(gains)):
        key = sort_key(f32(min(gains[m], MOST_Y)), m)
        best = max(best, min(key, LAST_KEY if free_slot[m] < window else NONE))
    return NONE if best == NONE else from_key(best)[1]


@kernel(inline="always")
def _take(
    memory: Memory, frame: Row, m: int, length: int, gain: float
) -> tuple[int, int, int, float]:
    """A run of the next free slots of subcarrier m, at the power that reaches the cap."""
    slot = memory.free_slot[m]
    watts = (frame.y_cap - 1) / gain
    memory.free_slot[m] += length
    memory.slots[slot].power += watts
    memory.slots[slot + length].power -= watts
    return m, slot, length, watts


@inner
def _is_affordable(frame: Row, slots: Table) -> bool:
    """Each slot's `power` is here its rise over the slot before."""
    slot_w = total_w = 0.0
    for slot in slots:
        slot_w += slot.power
        if not slot_w <= frame.slot_power_w:
            return False
        total_w += slot_w
    return bool(total_w <= frame.power_w)
