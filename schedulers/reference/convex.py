"""The convex problems that Algorithm 1 solves, in cvxpy, and the calls to Clarabel."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from schedulers.jit import Floats, Ints
from schedulers.phy.blocklength import LOG2_E
from schedulers.reference.problem import Point, Problem, fractionality_tangent

MARGIN_BITS = 1e-3  # C1 asks for this much more, so that the solver's tolerance cannot break it

_SOLVED = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)

# cvxpy can compile a problem once for all values of its parameters, but the time and memory that
# takes grow with the square of the size. Above this, compiling for each iteration is quicker.
_REUSE_ENTRIES = 800

# Clarabel's settings at the first try, then at each retry.
ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8},
    {"max_step_fraction": 0.6, "equilibrate_enable": False},
)


class Subproblem:
    """The paper's convex problem, built once and solved again at each new point.

    With `assigned`, every s is fixed at 1 and only the powers are left to choose.
    """

    def __init__(self, problem: Problem, slack_penalty: float, *, assigned: bool = False) -> None:
        entries, users = len(problem.k), len(problem.q)
        self.problem = problem
        self.s = s = cp.Constant(np.ones(entries)) if assigned else cp.Variable(entries)
        self.p_bar = p_bar = s if problem.equal_power else cp.Variable(entries)
        self.tangent = [cp.Parameter(size) for size in (users, entries, entries)]
        self.penalty = cp.Parameter(entries)
        slack = cp.Variable(users, nonneg=True)

        per_user = _summing(problem.k, users)
        constant, by_s, by_p = self.tangent
        f = per_user @ _rates(problem, s, p_bar)
        v = constant + per_user @ (cp.multiply(by_s, s) + cp.multiply(by_p, p_bar))
        self.c1 = cp.multiply(problem.demands > 0, f - v - problem.demands - MARGIN_BITS) >= -slack
        constraints = [self.c1]
        if not assigned:
            constraints += [
                s >= 0,  # C4b, whose s <= 1 follows from C5
                _summing(problem.re, problem.p_max) @ s <= 1,  # C5
            ]
        if not problem.equal_power:
            constraints += _power_constraints(problem, s, p_bar)
        if not (problem.equal_power or problem.perspective or assigned):
            constraints += _big_m(problem.p_max, s, p_bar)
        cost = -problem.w @ (f - v) + self.penalty @ s + slack_penalty * cp.sum(slack)
        self.program = cp.Problem(cp.Minimize(cost), constraints)

    def solve(self, point: Point, beta: float, counters: dict[str, int]) -> Point | None:
        """The optimum of the approximation at `point`; None if every attempt failed.

        The slack on C1 makes every subproblem feasible, so any other answer is a solver failure.
        """
        for parameter, value in zip(self.tangent, self.problem.backoff_tangent(point), strict=True):
            parameter.value = value
        self.penalty.value = beta * fractionality_tangent(point.s)[1]
        counters["convex_problems"] += 1
        for attempt, settings in enumerate(ATTEMPTS):
            if self._solved(settings):
                counters["solver_recoveries"] += attempt > 0
                return Point(np.clip(self.s.value, 0, 1), np.maximum(self.p_bar.value, 0))
            counters["solver_failures"] += attempt == 0
        return None

    def prices(self) -> Floats:
        """(K,) what a bit of each user was worth at the last optimum; 0 without one."""
        if self.program.status not in _SOLVED:
            return np.zeros_like(self.problem.w)
        duals: Floats = np.maximum(self.c1.dual_value, 0)
        return self.problem.w + duals * (self.problem.demands > 0)

    def _solved(self, settings: dict[str, Any]) -> bool:
        afresh = len(self.problem.k) > _REUSE_ENTRIES
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # an inaccurate answer will do: the result is checked
            try:
                self.program.solve(cp.CLARABEL, warm_start=False, ignore_dpp=afresh, **settings)
            except cp.SolverError:
                return False
        return self.program.status in _SOLVED


def _rates(problem: Problem, s: Any, p_bar: Any) -> Any:
    """Each entry's share of F. Taking out log(1 + g) keeps the cones well scaled at any SNR."""
    g = problem.g
    if not problem.perspective:
        return LOG2_E * (np.log1p(g) + cp.log((1 + cp.multiply(g, p_bar)) / (1 + g)))
    at_unit_power = LOG2_E * cp.multiply(np.log1p(g), s)
    if problem.equal_power:
        return at_unit_power
    return at_unit_power - LOG2_E * cp.rel_entr(s, (s + cp.multiply(g, p_bar)) / (1 + g))


def _power_constraints(problem: Problem, s: Any, p_bar: Any) -> list[Any]:
    constraints = [
        p_bar >= 0,  # C2, C10
        cp.sum(p_bar) <= problem.p_max,  # C3
    ]
    if problem.slot_power < problem.p_max:
        constraints.append(_summing(problem.n, problem.shape[1]) @ p_bar <= problem.slot_power)
    full_snr = problem.g * problem.p_max
    if problem.max_snr < full_snr.max():
        useful = np.minimum(problem.max_snr, full_snr) / problem.g
        constraints.append(p_bar <= cp.multiply(useful, s))
    return constraints


def _big_m(p_max: float, s: Any, p_bar: Any) -> list[Any]:
    """p_bar = s p at binary s, as printed."""
    p = cp.Variable(s.size)
    return [
        p_bar <= p_max * s,  # C7
        p_bar <= p,  # C8
        p_bar >= p - (1 - s) * p_max,  # C9
    ]


def _summing(group: Ints, groups: int) -> Any:
    """The matrix that adds up the entries of each group."""
    entries = len(group)
    return sparse.csr_array((np.ones(entries), (group, np.arange(entries))), (groups, entries))
