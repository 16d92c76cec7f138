"""Algorithm 1 of Ghanem, Jamali, Sun and Schober (2019), then rounding and a last power solve."""

from typing import NamedTuple

import numpy as np

from schedulers.jit import Floats, Ints
from schedulers.reference.convex import Subproblem
from schedulers.reference.problem import Point, Problem, fractionality
from schedulers.reference.rounding import repair, round_shares

_POWER_ITERATIONS = 4
_REPAIRS = 2
_RUNNERS_UP = 8
_HOPELESS_SHORTFALL = 0.02  # of all demands


class Iteration(NamedTuple):
    """The relaxed point after one convex problem. It is not yet a legal allocation.

    Weights are scaled so that the largest is 1.

    Attributes:
        beta: the penalty factor that was used.
        throughput_bits: F - V.
        fractionality: W - E, which is 0 when every s is 0 or 1.
        shortfall_bits: by how much C1 is missed, over all users.
        objective_bits: F - V - beta (W - E), the paper's objective with its sign turned.
    """

    beta: float
    throughput_bits: float
    fractionality: float
    shortfall_bits: float
    objective_bits: float


class Relaxed(NamedTuple):
    """What Algorithm 1 ends with: the point, the prices of C1 and the way there."""

    point: Point
    prices: Floats
    history: list[Iteration]


def approximate(
    problem: Problem, betas: list[float], slack_penalty: float, counters: dict[str, int]
) -> Relaxed:
    """Algorithm 1, with one iteration for each beta. A failed one leaves the point where it was."""
    subproblem = Subproblem(problem, slack_penalty)
    point = problem.even_start()
    history = []
    for beta in betas:
        point = subproblem.solve(point, beta, counters) or point
        bits = float(problem.w @ problem.psi(point))
        shortfall = problem.shortfall(point)
        fraction = fractionality(point.s)
        history.append(Iteration(beta, bits, fraction, shortfall, bits - beta * fraction))
    return Relaxed(point, subproblem.prices(), history)


def make_legal(
    problem: Problem, end: Relaxed, slack_penalty: float, counters: dict[str, int]
) -> tuple[Problem, Point]:
    """The entries that get an RE, and their powers. Only C1 may still be missed.

    Where rounding costs much, as on a tiny grid, single REs are tried with their runners-up.
    """

    def merit(chosen: Ints, point: Point) -> float:
        assigned = problem.only(chosen)
        shortfall = assigned.shortfall(point)
        return -shortfall if shortfall else float(problem.w @ np.maximum(assigned.psi(point), 0))

    relaxed = end.point
    chosen = round_shares(problem, relaxed)
    place = np.searchsorted(problem.re[chosen], problem.re)
    power = np.bincount(place, relaxed.p_bar).astype(np.float64)
    if not problem.equal_power and _is_hopeless(problem, end):
        assigned = problem.only(chosen)
        return assigned, Point(np.ones_like(power), _within_limits(assigned, power))
    best = _settle(problem, chosen, power, slack_penalty, counters)
    if problem.perspective and problem.meets_demands(relaxed):
        good_enough = 0.99 * float(problem.w @ problem.psi(relaxed))
        by_share = np.argsort(-relaxed.s, kind="stable")
        for entry in by_share[~np.isin(by_share, best[0])][:_RUNNERS_UP]:
            if merit(*best) >= good_enough:
                break
            chosen = best[0].copy()
            chosen[place[entry]] = entry
            other = _settle(problem, chosen, np.ones_like(power), slack_penalty, counters)
            best = max(best, other, key=lambda candidate: merit(*candidate))
    return problem.only(best[0]), best[1]


def _is_hopeless(problem: Problem, end: Relaxed) -> bool:
    """C1 was missed by far even with no penalty on sharing REs, and not for a solver failure."""
    least_bits = min(step.shortfall_bits for step in end.history)
    far = least_bits > _HOPELESS_SHORTFALL * problem.demands.sum()
    return bool(far and end.history[0].beta == 0 and end.prices.any())


def _settle(
    problem: Problem, chosen: Ints, power: Floats, slack_penalty: float, counters: dict[str, int]
) -> tuple[Ints, Point]:
    """Solve an assignment's powers, and repair it while it misses C1."""
    if problem.equal_power:
        ones = np.ones_like(power)
        return repair(problem, chosen, ones), Point(ones, ones)
    point = _solve_powers(problem.only(chosen), power, slack_penalty, counters)
    for _ in range(_REPAIRS):
        repaired = repair(problem, chosen, point.p_bar)
        if np.array_equal(repaired, chosen):
            break
        chosen = repaired
        point = _solve_powers(problem.only(chosen), point.p_bar, slack_penalty, counters)
    return chosen, point


def _solve_powers(
    assigned: Problem, power: Floats, slack_penalty: float, counters: dict[str, int]
) -> Point:
    """The same successive approximation with s fixed, until it gains under a hundredth of a bit."""
    subproblem = Subproblem(assigned, slack_penalty, assigned=True)
    point = Point(np.ones_like(power), power)
    for _ in range(_POWER_ITERATIONS):
        before = point
        point = subproblem.solve(point, 0.0, counters) or point
        change_bits = np.abs(assigned.psi(point) - assigned.psi(before)).max()
        if change_bits < 0.01 and assigned.meets_demands(point):
            break
    return Point(point.s, _within_limits(assigned, point.p_bar))


def _within_limits(assigned: Problem, power: Floats) -> Floats:
    """Take off what the solver's tolerance let through."""
    snr = assigned.g * power
    power = np.where(snr > 1e-7, np.minimum(snr, assigned.max_snr) / assigned.g, 0)
    in_slot = np.bincount(assigned.n, power)[assigned.n]
    power = power / np.maximum(in_slot / assigned.slot_power, 1)
    within: Floats = power / max(power.sum() / assigned.p_max, 1)
    return within
