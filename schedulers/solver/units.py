"""Into the solver's units and back: bits to nats, watts to shares of the even power."""

import math

import numpy as np

from schedulers.grants import clear_grid
from schedulers.jit import Floats, Ints, Row, Table, clear, inner, vectorised
from schedulers.phy.blocklength import LOG2_E
from schedulers.solver.element import capacity
from schedulers.solver.records import LANES, LENGTH, POWER, SLOT_INDEX, SUBCARRIER, Singles

# Flags that say what to solve for. With EARLIEST, any allocation that meets the demands will do.
SHANNON, EQUAL_POWER, LEAST_POWER, EARLIEST = 1, 2, 4, 8
MCS_STEPS = 16  # the blocks will be rounded to an MCS, so moving single REs for profit is in vain

_LEAST_GAIN, _MOST_GAIN = 1e-12, 1e12  # what float32 can work with
_LEAST_BITS = 1e-3
_LEAST_WEIGHT = 1e-3  # of the heaviest; a demand's price would take too long to rise from 0


@vectorised
def load_users(cell: Row, users: Table, queues: Table, flags: int) -> tuple[int, int]:
    """Fill a row for each queue that is asked for. Returns their number and widest window."""
    count, widest, heaviest = 0, 0, 0.0
    for k in range(len(queues)):
        queue = queues[k]
        queue.information_bits = queue.dispersion = queue.priced_load = 0.0
        if queue.demand_bits > 0 or queue.spare_weight > 0:
            clear(users[count : count + 1])
            user, count = users[count], count + 1
            user.queue, user.window = k, queue.demand_slots
            user.weight, user.t = queue.spare_weight, 1.0
            if queue.demand_bits > 0:
                bits = (queue.demand_bits - queue.credit_bits) / cell.element_res
                user.need = max(bits, _LEAST_BITS) / LOG2_E
            user.q = 0.0 if flags & SHANNON else queue.q / math.sqrt(cell.element_res)
            widest, heaviest = max(widest, user.window), max(heaviest, queue.spare_weight)
    for k in range(count):
        user = users[k]
        weight = user.weight / heaviest if heaviest > 0 else 1.0
        user.weight = 0.0 if cell.saving else max(weight, _LEAST_WEIGHT if user.need else 0.0)
    return count, widest


@vectorised
def load_budget(cell: Row, budget_w: float, slot_power_w: float, widest: int) -> None:
    """Choose the unit of power, so that what can be spent in `widest` slots is M x N."""
    usable_w = min(budget_w, slot_power_w * (cell.slots if cell.fixed_power else max(widest, 1)))
    cell.budget = cell.slot_budget = cell.subcarriers * cell.slots
    cell.unit_w = usable_w / cell.budget
    cell.slot_limited = slot_power_w < usable_w and not cell.fixed_power
    if cell.fixed_power:
        cell.slot_budget = cell.subcarriers
    elif cell.slot_limited:
        cell.slot_budget = slot_power_w / cell.unit_w


@vectorised
def load_gains(cell: Row, users: Table, lagrangians: Table, gains: Floats) -> bool:
    """Scale the gains into tiles. Returns False if some need is out of reach even alone."""
    possible, unit_w = True, cell.unit_w
    for k in range(len(users)):
        user, total, best = users[k], np.float32(0), np.float32(0)
        for tile in range(len(lagrangians)):
            lagrangian = lagrangians[tile, k]
            given = gains[user.queue, tile * LANES : (tile + 1) * LANES]
            for i in range(LANES):
                lagrangian.gain[i] = _LEAST_GAIN
            for i in range(len(given)):
                lagrangian.gain[i] = min(max(given[i] * unit_w, _LEAST_GAIN), _MOST_GAIN)
            for i in range(LANES):
                lagrangian.inverse_gain[i] = np.float32(1) / lagrangian.gain[i]
                total += lagrangian.gain[i]
                best = max(best, lagrangian.gain[i])
        user.mean_gain, user.best_gain = total / cell.subcarriers, best
        elements = cell.subcarriers * user.window
        power = min(cell.budget, user.window * cell.slot_budget) / max(elements, 1)
        most = elements * math.log(min(1 + best * power, cell.y_cap))
        possible &= most >= user.need
        if most < _LEAST_BITS / LOG2_E:
            user.window = 0
    return possible


@vectorised
def find_edges(users: Table, edges: Ints) -> int:
    """List 0 and the ends of the windows, in order. Returns how many they are.

    The slots between two edges form a class: they are open to the same users, and so are alike.
    """
    clear(edges)
    for k in range(len(users)):
        edges[users[k].window] = 1
    edges[0], count = 0, 1
    for slot in range(1, len(edges)):
        if edges[slot]:
            edges[count] = slot
            count += 1
    return count


@inner
def check_powers(
    cell: Row, users: Table, queues: Table, gains: Floats, packed: Singles, places: Ints
) -> bool:
    """Total F and V again in float64. Returns whether the needs and the budget are met."""
    met, spent_w = True, 0.0
    for k in range(len(users)):
        user, nats, dispersion = users[k], 0.0, 0.0
        for i in range(user.start, user.stop):
            watts, length = packed[POWER, i] * cell.unit_w, float(packed[LENGTH, i])
            y = min(1 + gains[user.queue, places[SUBCARRIER, i]] * watts, cell.y_cap)
            spent_w += length * watts
            nats += length * math.log(y)
            dispersion += length * (1 - 1 / (y * y))
        user.nats, user.dispersion = nats, dispersion
        queues[user.queue].information_bits = user.nats * LOG2_E * cell.element_res
        queues[user.queue].dispersion = dispersion * LOG2_E**2 * (user.q > 0) * cell.element_res
        met &= user.need == 0 or capacity(user) >= user.need
    return met and spent_w <= cell.budget * cell.unit_w * (1 + 1e-9)


@inner
def write_grid(
    cell: Row, users: Table, packed: Singles, places: Ints, owner: Ints, power_w: Floats
) -> None:
    """The owners as the frame numbers them, and the powers in watts."""
    clear_grid(owner, power_w)
    for k in range(len(users)):
        for i in range(users[k].start, users[k].stop):
            m, first = places[SUBCARRIER, i], places[SLOT_INDEX, i]
            watts = packed[POWER, i] * cell.unit_w
            for n in range(first, first + int(packed[LENGTH, i]) * (watts > 0)):
                owner[m, n], power_w[m, n] = users[k].queue, watts
