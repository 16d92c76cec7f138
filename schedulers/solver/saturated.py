"""The optimum in closed form, where the power can bring every RE to the cap on bits.

All REs then carry the same, and the penalties q sqrt(V) are concave. So one user takes all that the
others' demands leave. The dual would see only ties, and often settle on an even split.
"""

import math

from schedulers.grants import clear_grid
from schedulers.jit import NONE, Floats, Ints, Row, Table, inner
from schedulers.mac.offer import Offer, tables
from schedulers.mac.sizing import sum_blocks
from schedulers.phy.blocklength import least_res


@inner
def saturate(offer: Offer, gains: Floats, shannon: bool, plan: Ints) -> bool:
    """Returns whether that is the case. Only then is the grid written; `plan` is room for it."""
    frame, queues, _ = tables(offer)
    owner, power_w = offer.owner, offer.power_w
    leader = _leader(queues)
    if leader == NONE:
        return False
    slots = queues[leader].demand_slots
    for m in range(frame.units):
        for n in range(frame.slots):
            plan[m, n] = leader if n < slots else NONE
    left = frame.units * slots - _least_elements(frame, queues[leader], shannon)
    for window in range(slots + 1):
        for k in range(len(queues)):
            if k != leader and queues[k].demand_slots == window:
                count = _least_elements(frame, queues[k], shannon)
                left -= count
                if left < 0 or not _take_best(gains[k], k, leader, window, count, plan):
                    return False
    if left < 0 or not _is_affordable(frame, gains, slots, plan):
        return False
    clear_grid(owner, power_w)
    for m in range(frame.units):
        for n in range(slots):
            owner[m, n], power_w[m, n] = plan[m, n], (frame.y_cap - 1) / gains[plan[m, n], m]
    sum_blocks(offer, gains)
    for k in range(len(queues)):
        queues[k].dispersion, queues[k].priced_load = queues[k].dispersion * (not shannon), 0.0
    return True


@inner
def _leader(queues: Table) -> int:
    """The strongest of those who have both the highest weight and the widest window, or NONE."""
    leader, best, widest = NONE, (0.0, 0, 0.0), 0
    for k in range(len(queues)):
        queue = queues[k]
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


@inner
def _take_best(gains: Floats, k: int, leader: int, window: int, count: int, plan: Ints) -> bool:
    """Give user k so many of the leader's elements. Narrower windows have taken theirs."""
    while count and window:
        best = NONE
        for m in range(len(gains)):
            if plan[m, window - 1] == leader and (best == NONE or gains[m] > gains[best]):
                best = m
        if best == NONE:
            break
        for n in range(window):
            if count and plan[best, n] == leader:
                plan[best, n], count = k, count - 1
    return count == 0


@inner
def _is_affordable(frame: Row, gains: Floats, slots: int, plan: Ints) -> bool:
    total_w = 0.0
    for n in range(slots):
        slot_w = 0.0
        for m in range(frame.units):
            slot_w += (frame.y_cap - 1) / gains[plan[m, n], m]
        if not slot_w <= frame.slot_power_w:
            return False
        total_w += slot_w
    return bool(total_w <= frame.power_w)
