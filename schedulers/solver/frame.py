"""One try: the solver's steps in order."""

from schedulers.grants import clear_grants, list_grants
from schedulers.jit import Floats, Row, Table, clear, kernel, vectorised
from schedulers.mac.offer import Offer, tables
from schedulers.mac.overload import is_easy
from schedulers.solver import units
from schedulers.solver.prices import DOUBT, find_prices, guess_prices, keep_prices, resume_prices
from schedulers.solver.records import HUGE, Memory
from schedulers.solver.refinement import refine, start_levels
from schedulers.solver.rounding import round_shares
from schedulers.solver.saturated import saturate
from schedulers.solver.units import EARLIEST, EQUAL_POWER, LEAST_POWER, MCS_STEPS, SHANNON

_EFFORT, _LOW_EFFORT = 40, 2
_GAP, _OVERLOAD_GAP = 1e-3, 3e-2


@kernel(inline="always")  # as a function, it would make LLVM optimise all that it calls once more
def solve(offer: Offer, gains: Floats, flags: int, memory: Memory) -> bool:
    """Answer the request that the queues hold. The grants are written only if the demands fit."""
    limits, queues, _ = tables(offer)
    owner, power_w = offer.owner, offer.power_w
    cells, all_users, lagrangians = memory.cells, memory.users, memory.lagrangians
    assignments, all_prices, hessian = memory.assignments, memory.prices, memory.hessian
    all_edges, grid, packed, places = memory.edges, memory.grid, memory.packed, memory.places
    slots, moves, saved = memory.slots, memory.moves, memory.saved
    may_saturate = flags & ~SHANNON == MCS_STEPS and not limits.segments
    if may_saturate and saturate(offer, gains, flags & SHANNON > 0, grid):
        return True
    clear(cells)
    cell = cells[0]
    _set_up(cell, limits, flags)
    count, widest = units.load_users(cell, all_users, queues, flags)
    users = all_users[:count]
    units.load_budget(cell, limits.power_w, limits.slot_power_w, widest)
    possible = units.load_gains(cell, users, lagrangians, gains)
    edges = all_edges[: units.find_edges(users, all_edges)]
    if not possible or len(edges) == 1:
        if possible:
            clear_grants(offer.grants, limits.users)
        return possible

    prices = all_prices[: count + 1 + (cell.slots if cell.slot_limited else 0)]
    guess_prices(cell, users, prices, edges)
    resume_prices(cell, users, prices, queues)
    supply = find_prices(cell, users, lagrangians, assignments, prices, hessian, edges)
    keep_prices(users, prices, queues)
    if not _report_prices(users, prices, supply, queues) * (1 - DOUBT) <= 1:
        return False

    round_shares(cell, users, lagrangians, assignments, prices, edges, grid)
    start_levels(cell, users, prices, edges, slots)
    refine(cell, users, lagrangians, prices, grid, packed, places, slots, moves, saved)
    fits = cell.excess == 0 and units.check_powers(cell, users, queues, gains, packed, places)
    if fits:
        units.write_grid(cell, users, packed, places, owner, power_w)
        list_grants(offer.grants, limits.users, owner, power_w)
    return bool(fits)


@vectorised
def _set_up(cell: Row, limits: Row, flags: int) -> None:
    cell.subcarriers, cell.slots = limits.units, limits.slots
    cell.element_res = limits.element_res
    cell.y_cap = min(limits.y_cap, HUGE)
    cell.fixed_power = flags & EQUAL_POWER > 0
    cell.saving = flags & LEAST_POWER > 0 and not limits.segments  # while bits wait, none is saved
    cell.gap = _OVERLOAD_GAP if limits.full or limits.segments else _GAP
    cell.effort = _LOW_EFFORT if is_easy(limits) else _EFFORT
    if flags & EARLIEST and not limits.segments:
        cell.gap = HUGE
    cell.last_stage = 2 if cell.gap == _GAP else 1
    if flags & MCS_STEPS:
        cell.gap = max(cell.gap, _OVERLOAD_GAP)


@vectorised
def _report_prices(users: Table, prices: Table, supply: float, queues: Table) -> float:
    """Write the share of the frame that each demand costs, and return their sum."""
    if supply == 0:  # no RE is worth sending on
        return HUGE
    load = 0.0
    for k in range(len(users)):
        queue = queues[users[k].queue]
        queue.priced_load = prices[k].value * prices[k].amount / supply
        load += queue.priced_load
    return load
