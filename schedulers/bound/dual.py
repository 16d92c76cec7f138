"""The Lagrangian dual of a frame whose dispersion terms are replaced by chords.

In nats, with y = 1 + snr, user k receives sum ln y - q_k sqrt(S_k), where S_k = sum (1 - y^-2).
For sqrt(S_k) in [lo, hi], sqrt(S_k) >= (S_k + lo hi) / (lo + hi), so it receives at most

    sum r_k(y) - d_k,   r_k(y) = ln y - c_k (1 - y^-2),   c_k = q_k / (lo + hi),   d_k = c_k lo hi.

Pay z_k >= w_k for each of its nats, and charge lambda >= 0 for power, plus mu_j >= 0 in the slots
of deadline class j. Then no allocation in the box that meets every demand B_k earns more than

    sum over REs of max(0, max over k and y of z_k r_k(y) - (lambda + mu_j) (y - 1) / gain)
        + lambda P + sum mu_j P_j + sum (w_k B_k - z_k (B_k + d_k)).

That holds at any prices (z, lambda, mu), so only `evaluate` and `best_response` are part of the
proof. The rest looks for good prices, by Newton's method on a softmax of the winners.
"""

import math
from typing import NamedTuple

import numpy as np

from schedulers.jit import Floats, Ints, kernel

ROUNDING_MARGIN = 1e-9  # of the terms' magnitudes; float64 loses about 1e-16 for each term
_MAX_STEPS = 60
_NEGLIGIBLE = 30.0  # the softmax leaves out a user who is this many temperatures below the winner


class ScaledFrame(NamedTuple):
    """A frame in nats, with power in units of the budget's even share. J deadline classes."""

    gains: Floats  # (M, K)
    max_y: Floats  # (M, K)
    class_slots: Floats  # (J,)
    classes: Ints  # (K,) user k may use the first classes[k] of them
    budgets: Floats  # (1 + J,) P, then each P_j
    demands: Floats  # (K,)
    q: Floats  # (K,)
    weights: Floats  # (K,) above 0


class DualValue(NamedTuple):
    """The dual at one set of prices. All but `bound` describe the softened dual."""

    bound: float
    value: float
    blur: float  # what the softmax loses by giving parts of REs to users who did not win them
    gradient: Floats
    hessian: Floats
    dispersion: Floats  # (K,) S_k


@kernel(inline="always")
def best_response(h: float, c: float, max_y: float) -> tuple[float, bool]:
    """The y in (1, max_y] that can beat y = 1 at r(y) - (y - 1) / h, and whether it is interior.

    r is convex below sqrt(6c), where only the ends can win, and concave above, where the
    derivative vanishes at the largest root of y^3 - h y^2 + 2 c h.
    """
    y = least = max(1.0, math.sqrt(6 * c))
    if h > 1 and h * h > 13.5 * c:
        y = max(least, h / 3 * (1 + 2 * math.cos(math.acos(1 - 27 * c / (h * h)) / 3)))
    return min(y, max_y), least < y < max_y


@kernel()
def evaluate(
    problem: ScaledFrame, lo: Floats, hi: Floats, prices: Floats, temperature: float
) -> DualValue:
    """The proven bound at these prices, and the softened dual with its derivatives."""
    users, size = len(lo), len(prices)
    gradient, hessian, dispersion = np.zeros(size), np.zeros((size, size)), np.zeros(users)
    c = np.empty(users)
    # Each user's best response on one RE: r_k(y), its power, 1 - y^-2, and what it earns.
    nats, power, v, lagrangian = np.empty(users), np.empty(users), np.empty(users), np.empty(users)
    curvature = np.empty(users)
    share = np.empty(users)  # of the RE, in the softmax
    rivals = np.empty(users, np.int64)  # the users who have a share
    bound = magnitude = softening = blur = 0.0
    for k in range(users):
        c[k] = problem.q[k] / (lo[k] + hi[k])
        gradient[k] = -problem.demands[k] - c[k] * lo[k] * hi[k]
        bound += problem.weights[k] * problem.demands[k]
    for i in range(users, size):
        gradient[i] = problem.budgets[i - users]
    for i in range(size):
        bound += prices[i] * gradient[i]
        magnitude += abs(prices[i] * gradient[i])

    for m in range(len(problem.gains)):
        charge = -1.0
        for j in range(len(problem.class_slots)):
            slots = problem.class_slots[j]
            mu = users + 1 + j  # the index of mu_j among the prices; lambda's is `users`
            if charge != prices[users] + prices[mu]:
                charge = prices[users] + prices[mu]
                for k in range(users):
                    gain = problem.gains[m, k]
                    y, interior = best_response(
                        prices[k] * gain / charge, c[k], problem.max_y[m, k]
                    )
                    v[k] = 1 - 1 / (y * y)
                    nats[k] = math.log(y) - c[k] * v[k]
                    power[k] = (y - 1) / gain if y > 1 else 0.0
                    lagrangian[k] = prices[k] * nats[k] - charge * power[k]
                    bend = prices[k] * gain * gain * (y * y - 6 * c[k])
                    curvature[k] = y**4 / bend if interior and bend > 0 else 0.0

            best = 0.0
            for k in range(users):
                if j < problem.classes[k]:
                    best = max(best, lagrangian[k])
            bound += slots * best
            magnitude += slots * best

            count = 0
            total = math.exp(-best / temperature)
            for k in range(users):
                lag = (best - lagrangian[k]) / temperature
                if j < problem.classes[k] and lag < _NEGLIGIBLE:
                    rivals[count] = k
                    share[k] = math.exp(-lag)
                    total += share[k]
                    count += 1
            softening += slots * temperature * math.log(total)
            blur += slots * best
            mean_power = 0.0
            for i in range(count):
                share[rivals[i]] /= total
                mean_power += share[rivals[i]] * power[rivals[i]]
            gradient[mu] -= slots * mean_power
            hessian[mu, mu] -= slots * mean_power**2 / temperature
            for i in range(count):
                k = rivals[i]
                res = slots * share[k]
                ratio = charge / prices[k]
                blur -= res * lagrangian[k]
                dispersion[k] += res * v[k]
                gradient[k] += res * nats[k]
                hessian[k, k] += res * (curvature[k] * ratio**2 + nats[k] ** 2 / temperature)
                hessian[mu, mu] += res * (curvature[k] + power[k] ** 2 / temperature)
                spread = nats[k] * (power[k] - mean_power) / temperature
                hessian[k, mu] -= res * (curvature[k] * ratio + spread)
                for other in rivals[:count]:
                    hessian[k, other] -= res * nats[k] * share[other] * nats[other] / temperature

    _add_total_power(problem, gradient, hessian)
    proven = bound + ROUNDING_MARGIN * magnitude
    return DualValue(proven, bound + softening, blur, gradient, hessian, dispersion)


@kernel(inline="always")
def _add_total_power(problem: ScaledFrame, gradient: Floats, hessian: Floats) -> None:
    """Fill in lambda's derivatives, which are the sums of the mu_j's, and mirror the Hessian."""
    users = len(problem.q)
    for mu in range(users + 1, len(gradient)):
        gradient[users] += gradient[mu] - problem.budgets[mu - users]
        hessian[users, users] += hessian[mu, mu]
        hessian[users, mu] = hessian[mu, users] = hessian[mu, mu]
        for k in range(users):
            hessian[mu, k] = hessian[k, mu]
            hessian[k, users] += hessian[k, mu]
            hessian[users, k] = hessian[k, users]


@kernel()
def _newton_step(problem: ScaledFrame, point: DualValue, prices: Floats, damping: float) -> Floats:
    """New prices, from a step that is damped relative to each price and keeps them legal."""
    users, size = len(problem.q), len(prices)
    floor, scale, step = np.zeros(size), np.empty(size), np.empty(size)
    steepest = 1e-300
    dearest = 0.0
    for k in range(users):
        dearest = max(dearest, prices[k])
    for i in range(size):
        # A price near 0 that moved only relative to itself could never recover.
        if i < users:
            floor[i] = problem.weights[i]
            scale[i] = max(prices[i], dearest / 2)
        else:
            scale[i] = max(prices[i], prices[users], 0.02 * point.value / problem.budgets[0])
        if i == users:
            floor[i] = max(prices[i] / 10, 1e-30)
        if prices[i] <= floor[i] and point.gradient[i] >= 0:
            scale[i] = 0.0
        step[i] = -point.gradient[i] * scale[i]
        steepest = max(steepest, abs(step[i]))
    matrix = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            matrix[i, j] = point.hessian[i, j] * scale[i] * scale[j]
        matrix[i, i] += damping * steepest + 1e-12 * matrix[i, i]
    _solve_in_place(matrix, step)
    for i in range(size):
        moved = prices[i] + step[i] * scale[i]
        step[i] = moved if floor[i] < moved < 1e30 else floor[i]
    return step


@kernel(inline="always")
def _solve_in_place(matrix: Floats, vector: Floats) -> None:
    """Gauss-Jordan for a positive definite matrix; numba's LAPACK binding is slow to compile."""
    size = len(vector)
    for i in range(size):
        for j in range(size):
            if j != i and matrix[j, i] != 0:
                factor = matrix[j, i] / matrix[i, i]
                vector[j] -= factor * vector[i]
                for column in range(i, size):
                    matrix[j, column] -= factor * matrix[i, column]
    for i in range(size):
        vector[i] /= matrix[i, i]


@kernel(inline="always")
def _chord_errors(
    problem: ScaledFrame, lo: Floats, hi: Floats, prices: Floats, point: DualValue
) -> tuple[float, int]:
    """What the chords add to the dual at this point, and the user whose chord adds most."""
    total = 0.0
    largest, user = -1.0, 0
    for k in range(len(lo)):
        root = math.sqrt(point.dispersion[k])
        error = prices[k] * problem.q[k] * max(0.0, (root - lo[k]) * (hi[k] - root))
        error /= lo[k] + hi[k]
        total += error
        if error > largest:
            largest, user = error, k
    return total, user


@kernel()
def minimise(
    problem: ScaledFrame,
    lo: Floats,
    hi: Floats,
    prices: Floats,
    temperature: float,
    tolerance: float,
) -> tuple[float, Floats, float, int, float]:
    """Lower the bound of one box until its chords are what keeps it high.

    Returns the bound, the prices and temperature to go on from, and the user whose interval should
    be cut (-1 if all chords are within the tolerance), with that user's sqrt(S).
    """
    least = 0.0
    for k in range(len(lo)):
        least += problem.weights[k] * problem.demands[k]
    point = evaluate(problem, lo, hi, prices, temperature)
    bound = point.bound
    damping = 0.5
    for _ in range(_MAX_STEPS):
        if bound < least:
            break
        enough = max(_chord_errors(problem, lo, hi, prices, point)[0], tolerance * bound)
        trial_prices = _newton_step(problem, point, prices, damping)
        promise = 0.0
        for i in range(len(prices)):
            promise += abs(point.gradient[i] * (prices[i] - trial_prices[i]))
        if promise * max(1.0, damping) < 0.1 * enough:
            if point.blur < 0.3 * enough:
                break
            temperature /= 3
            point = evaluate(problem, lo, hi, prices, temperature)
            continue
        trial = evaluate(problem, lo, hi, trial_prices, temperature)
        if trial.bound < bound:
            bound = trial.bound
        if trial.value < point.value:
            point = trial
            prices = trial_prices
            damping = max(damping / 3, 0.1)
        else:
            damping *= 5
    error, user = _chord_errors(problem, lo, hi, prices, point)
    root = math.sqrt(point.dispersion[user])
    return bound, prices, temperature, user if error > tolerance * bound else -1, root
