"""Into the solver's units and back: bits to nats, watts to multiples of the even power.

The solver takes an element of r REs for one RE, which has 1 / r of a demand and q / sqrt(r).
"""

import math

from numpy import float32 as f32

from schedulers.grants import clear_grants
from schedulers.jit import Floats, Row, clear, clear_row, inner, vectorised
from schedulers.link.sinr import gaussian_information
from schedulers.mac.offer import Offer, tables
from schedulers.phy.blocklength import LOG2_E
from schedulers.solver.element import ONE, ZERO, capacity, from_key, sort_key
from schedulers.solver.records import LANES, Index, Memory, parts

# Flags that say what to solve for. With EARLIEST, any allocation that meets the demands will do.
SHANNON, EQUAL_POWER, LEAST_POWER, EARLIEST = 1, 2, 4, 8
MCS_STEPS = 16  # the blocks will be rounded to an MCS, so moving single REs for profit is in vain
PROBING = 32  # one of many tries, of which most only have to tell whether the demands fit

_LEAST_GAIN, _MOST_GAIN = 1e-12, 1e12  # what float32 can work with
_LEAST_BITS = 1e-3
_LEAST_WEIGHT = 1e-3  # of the heaviest; a demand's price would take too long to rise from 0


@vectorised
def load_users(memory: Memory, offer: Offer, flags: int) -> None:
    """Fill a row for each queue that is asked for, and set the budgets."""
    problem = memory.problem
    frame, queues, _ = tables(offer)
    widest = 1
    heaviest = 0.0
    for k, queue in enumerate(queues):
        queue.information_bits = queue.dispersion = queue.priced_load = 0.0
        if queue.demand_bits > 0 or queue.spare_weight > 0:
            user = memory.users[problem.users]
            problem.users += 1
            clear_row(user, 0)
            user.queue = k
            user.window = queue.demand_slots
            user.weight = queue.spare_weight
            user.q = 0.0 if flags & SHANNON else queue.q / math.sqrt(frame.element_res)
            user.t = 1.0
            if queue.demand_bits > 0:
                bits = (queue.demand_bits - queue.credit_bits) / frame.element_res
                user.need = max(bits, _LEAST_BITS) / LOG2_E
            widest = max(widest, user.window)
            heaviest = max(heaviest, user.weight)
    for user in memory.users[: problem.users]:
        weight = user.weight / heaviest if heaviest > 0 else 1.0
        user.weight = 0.0 if problem.saving else max(weight, _LEAST_WEIGHT if user.need else 0.0)
    idle = memory.users[problem.users]
    clear_row(idle, 0)
    idle.window = problem.slots
    _set_budgets(problem, frame, problem.slots if problem.fixed_power else widest)


@vectorised
def _set_budgets(problem: Row, frame: Row, slots: int) -> None:
    """Choose the unit of power, so that what can be spent in so many slots is M x N."""
    usable_w = min(frame.power_w, frame.slot_power_w * slots)
    problem.budget = problem.slot_budget = problem.subcarriers * problem.slots
    problem.unit_w = usable_w / problem.budget
    problem.prices = problem.users + 1
    if problem.fixed_power:
        problem.slot_budget = problem.subcarriers
    elif frame.slot_power_w < usable_w:
        problem.slot_limited = True
        problem.slot_budget = frame.slot_power_w / problem.unit_w
        problem.prices += problem.slots


@vectorised
def load_gains(memory: Memory, gains: Floats) -> bool:
    """Scale the gains into tiles. Returns False if some need is out of reach even alone."""
    problem, users, _ = parts(memory)
    unit_w = problem.unit_w
    for tile in range(len(memory.lagrangians)):
        memory.lagrangians[tile, len(users)].value[:] = ZERO  # of the idle user
    for k, user in enumerate(users):
        total = ZERO
        best = 0
        for tile in range(len(memory.lagrangians)):
            lagrangian = memory.lagrangians[tile, k]
            given = gains[user.queue, tile * LANES : (tile + 1) * LANES]
            for i in range(LANES):
                lagrangian.gain[i] = _LEAST_GAIN
            for i in range(len(given)):
                lagrangian.gain[i] = f32(min(max(given[i] * unit_w, _LEAST_GAIN), _MOST_GAIN))
            for i in range(LANES):
                lagrangian.inverse_gain[i] = ONE / lagrangian.gain[i]
                total += lagrangian.gain[i]
                best = max(best, sort_key(lagrangian.gain[i], i))
        user.mean_gain = total / problem.subcarriers
        user.best_gain, _ = from_key(best)
        elements = problem.subcarriers * user.window
        power = min(problem.budget, user.window * problem.slot_budget) / max(elements, 1)
        most_nats = elements * math.log(min(1 + user.best_gain * power, problem.y_cap))
        if most_nats < user.need:
            return False
        if most_nats < _LEAST_BITS / LOG2_E:
            user.window = 0
    return True


@vectorised
def find_classes(memory: Memory) -> None:
    """Divide the slots into classes, at the ends of the users' windows."""
    problem, users, _ = parts(memory)
    edges = memory.edges
    clear(edges)
    for user in users:
        edges[user.window] = user.window
    for slot in range(1, len(edges)):
        if edges[slot]:
            problem.classes += 1
            edges[problem.classes] = slot


@vectorised
def verify(memory: Memory, offer: Offer, gains: Floats) -> bool:
    """Give the queues their exact F and V. Returns whether the needs and the budget are met."""
    problem, users, _ = parts(memory)
    runs = memory.runs
    element_res = offer.frame.element_res
    spent = 0.0
    for user in users:
        sinrs = offer.sinrs[: user.end_run - user.first_run]
        for i in range(user.first_run, user.end_run):
            row = sinrs[Index(i - user.first_run)]
            row.sinr = gains[user.queue, runs.subcarrier[i]] * runs.power[i]
            row.subcarriers = element_res
            row.length = runs.length[i]
            spent += row.length * runs.power[i]
        bits, dispersion = gaussian_information(sinrs, problem.unit_w, problem.y_cap - 1)
        offer.queues[user.queue].information_bits = bits
        offer.queues[user.queue].dispersion = dispersion if user.q > 0 else 0.0
        user.nats = bits / (LOG2_E * element_res)
        user.dispersion = dispersion / (LOG2_E**2 * element_res)
        if user.need > 0 and capacity(user) < user.need:
            return False
    return bool(spent <= problem.budget * (1 + 1e-9))


@inner
def write_grants(memory: Memory, offer: Offer) -> None:
    """Answer with the runs that have power. Those that a slot limit split up are joined again."""
    problem, users, _ = parts(memory)
    runs = memory.runs
    grants = offer.grants
    clear_grants(grants, offer.frame.users)
    count = Index(0)
    for user in users:
        grants.rows[user.queue].first_run = count
        for i in range(user.first_run, user.end_run):
            if problem.slot_limited and i > user.first_run and _continues(memory, i):
                grants.runs[count - 1].length += 1
                continue
            run = grants.runs[count]
            run.grant = user.queue
            run.unit, run.slot, run.length = runs.subcarrier[i], runs.slot[i], runs.length[i]
            run.power_w = runs.power[i] * problem.unit_w
            count = Index(count + (run.power_w > 0))
        grants.rows[user.queue].end_run = count
    idle = grants.rows[offer.frame.users]
    idle.first_run = idle.end_run = count


@inner
def _continues(memory: Memory, i: int) -> bool:
    """Whether run i is the next RE after the run before it, at the same power."""
    runs = memory.runs
    adjacent = runs.subcarrier[i] == runs.subcarrier[i - 1] and runs.slot[i] == runs.slot[i - 1] + 1
    return bool(adjacent and runs.power[i] == runs.power[i - 1] > 0)
