"""From a rounded assignment to one that meets every need and that no small change improves."""

from schedulers.jit import NONE, Row, clear, inner, kernel, vectorised
from schedulers.solver.dual import power_price
from schedulers.solver.powers import solve_powers
from schedulers.solver.records import Memory, parts
from schedulers.solver.search import best_move, list_moves, repair

_MOVES = 60
_MISSES = 6  # moves in a row that promise a gain and bring none
_LEAST_GAIN = 0.1  # of the gap, for a move to be tried
_LEAST_RELIEF = 1e-5  # of the budget, likewise while a limit is broken


@kernel(inline="always")  # as a function, it would make LLVM optimise all that it calls once more
def refine(memory: Memory) -> None:
    """Solve the powers, repair what they cannot satisfy, then move REs while that pays."""
    problem, users, _ = parts(memory)
    _start_levels(memory)
    for repairs in range(problem.effort + 1):
        solve_powers(memory)
        if problem.excess == 0 or repairs == problem.effort or not repair(memory):
            break
    misses = 0
    for _ in range(min(_MOVES, 2 * problem.effort)):
        is_close = problem.bound - problem.score < problem.gap * abs(problem.score)
        if (problem.excess == 0 and is_close) or misses == _MISSES:
            break
        if misses == 0:
            list_moves(memory)
        a, b, c = best_move(memory, _least_promise(problem))
        if a == NONE:
            break
        excess, score, level = problem.excess, problem.score, problem.level
        for k, user in enumerate(users):
            memory.saved_users[k] = user
        _give(memory, b, c, c)
        _give(memory, a, b, b)
        solve_powers(memory)
        if problem.excess < excess or (problem.excess == 0 and problem.score > score):
            misses = 0
            continue
        misses += 1
        memory.moves[a, b].tried = True
        _give(memory, b, c, b)
        _give(memory, a, b, a)
        problem.level = level
        for k in range(len(users)):
            users[k] = memory.saved_users[k]
        solve_powers(memory)


@vectorised
def _start_levels(memory: Memory) -> None:
    """Turn the prices into first guesses of the water levels and the throttles."""
    problem, users, prices = parts(memory)
    cheapest = prices[len(users)].scale
    clear(memory.slots)
    for slot in memory.slots:
        slot.throttle = 1.0
    for i in range(problem.classes):
        first, end = memory.edges[i], memory.edges[i + 1]
        for slot in memory.slots[first:end]:
            slot.throttle = cheapest / power_price(memory, first)
    problem.level = 1.0 if problem.fixed_power else 1 / cheapest
    for k, user in enumerate(users):
        user.level = prices[k].value * problem.level


@inner
def _least_promise(problem: Row) -> float:
    """What a move must promise if it is to be tried, in units of power."""
    if problem.excess > 0:
        return float(_LEAST_RELIEF * problem.budget)
    gain: float = _LEAST_GAIN * min(problem.gap, 1.0) * abs(problem.score)
    return gain if problem.saving else gain * problem.level


@inner
def _give(memory: Memory, seller: int, buyer: int, owner: int) -> None:
    """Set the owner of the RE that is listed for this seller and buyer, if there is a buyer."""
    if buyer != NONE:
        move = memory.moves[seller, buyer]
        memory.owner[move.subcarrier, move.slot] = owner
