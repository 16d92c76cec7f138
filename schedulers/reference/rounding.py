"""From a relaxed point to whole resource elements. An assignment is an array of chosen entries."""

import numpy as np

from schedulers.jit import Floats, Ints
from schedulers.phy.blocklength import LOG2_E
from schedulers.reference.problem import Point, Problem, dispersion


def round_shares(problem: Problem, point: Point) -> Ints:
    """Give each RE to its largest share.

    Under the perspective a share is a share of time, so what a user wins or loses by rounding is
    carried to the next RE. Otherwise one user would win every tie.
    """
    order = np.argsort(problem.re, kind="stable")
    owed = np.zeros(len(problem.q))
    chosen = []
    for rivals in np.split(order, np.flatnonzero(np.diff(problem.re[order])) + 1):
        s, users = point.s[rivals], problem.k[rivals]
        winner = np.argmax(np.where(s >= 0.01 * s.max(), s + owed[users], -np.inf))
        chosen.append(rivals[winner])
        if problem.perspective:
            owed[users] += s
            owed[users[winner]] -= s.sum()
    return np.array(chosen)


def repair(problem: Problem, chosen: Ints, power: Floats) -> Ints:
    """Move single REs, each with its power, to users who miss C1, for as long as that helps.

    Each move is the one that costs the least throughput for the squared shortfall it removes.
    """
    chosen = chosen.copy()
    place = np.searchsorted(problem.re[chosen], problem.re)
    snr = np.minimum(problem.g * power[place], problem.max_snr)
    terms = np.stack([np.log1p(snr), dispersion(snr)])
    for _ in range(len(chosen)):
        sums = np.stack([problem.only(chosen).per_user(term[chosen]) for term in terms])
        held = chosen[place]
        taker_bits, taker_relief = _effect(problem, problem.k, sums, terms)
        giver_bits, giver_relief = _effect(problem, problem.k[held], sums, -terms[:, held])
        relief = taker_relief + giver_relief
        moves = np.flatnonzero((relief > 0) & (problem.k != problem.k[held]))
        if not len(moves):
            break
        move = moves[np.argmax((taker_bits + giver_bits)[moves] / relief[moves])]
        chosen[place[move]] = move
    return chosen


def _effect(problem: Problem, users: Ints, sums: Floats, change: Floats) -> tuple[Floats, Floats]:
    """The weighted bits gained and the squared shortfall removed when users' sums change."""
    before, after = (
        LOG2_E * (nats - problem.q[users] * np.sqrt(np.maximum(dispersions, 0)))
        for nats, dispersions in (sums[:, users], sums[:, users] + change)
    )
    demands = problem.demands[users]
    was_short, is_short = (np.maximum(demands - psi, 0) * (demands > 0) for psi in (before, after))
    return problem.w[users] * (after - before), was_short**2 - is_short**2
