"""Minimising the dual: damped Newton steps on the prices, while the assignment sharpens."""

import math

from schedulers.jit import Floats, Ints, Row, Table, clear, vectorised
from schedulers.solver.dual import evaluate, power_price, sharpness

DOUBT = 1e-3  # demands are not called infeasible until worth this share more than the frame
_ROUNDS = 12  # of linearising the dispersion; each stage takes at least one
_STEPS = 30  # Newton steps in a round
_TRUSTED = 6  # a step is short if the demands are met within so many tolerances
_LEAST_PRICE = 1e-12
_SHARING = 1.4  # users' windows and choices overlap only in part
_LEADER_T = 1.5  # a larger t makes REs worth more to a user, which breaks ties in its favour


@vectorised
def guess_prices(cell: Row, users: Table, prices: Table, edges: Ints) -> None:
    """Start as if the users split a flat channel evenly."""
    clear(prices)
    count, active = len(users), 0
    leader, lead = 0, -1.0  # of equal users, one should take all that is spare
    for k in range(count):
        user = users[k]
        active += user.window > 0
        score = user.window * user.weight * math.log1p(user.mean_gain) - 1e-3 * user.q
        if score > lead and not cell.saving:
            leader, lead = k, score
    even_power = 1.0 if cell.fixed_power else cell.budget / (cell.subcarriers * edges[-1])
    cost = 1.0 if cell.saving else _LEAST_PRICE
    for k in range(count):
        user = users[k]
        if user.window:
            gain = math.sqrt(user.mean_gain * user.best_gain)
            elements = max(1.0, cell.subcarriers * user.window / max(active / _SHARING, 1.0))
            nats = (user.need + user.q * math.sqrt(elements)) / elements
            y = min(math.exp(min(nats, 30.0)), 1 + gain * even_power * active, cell.y_cap)
            user.level = max(y, 1.5) / gain
            if not cell.saving:
                y = min(1 + gain * even_power, cell.y_cap)
                cost = max(cost, user.weight * gain / max(y, 1.5))
            user.t = math.sqrt(max(1.0, elements * (1 - 1 / (y * y))))
            user.t *= _LEADER_T if k == leader else 1.0
    for k in range(count):
        price, user = prices[k], users[k]
        price.low = price.value = max(user.weight, _LEAST_PRICE)
        if user.window and user.need > 0:
            price.value = max(price.low, 0.1 if cell.fixed_power else user.level * cost)
    prices[count].value, prices[count].amount = cost, 0.0 if cell.fixed_power else cell.budget
    prices[count].low = cost if cell.saving or cell.fixed_power else _LEAST_PRICE
    if cell.slot_limited:
        for i in range(len(edges) - 1):
            prices[count + 1 + edges[i]].amount = (edges[i + 1] - edges[i]) * cell.slot_budget


@vectorised
def resume_prices(cell: Row, users: Table, prices: Table, queues: Table) -> None:
    """Start from the levels of the last try, scaled so that one user's price is at its weight."""
    count, cost = len(users), 0.0
    for k in range(count):
        level = queues[users[k].queue].level
        if level == 0 and users[k].need > 0:
            return
        cost = max(cost, prices[k].low / level) if level > 0 else cost
    if cost == 0 or cell.slot_limited:
        return
    if not (cell.saving or cell.fixed_power):
        prices[count].value = cost
    for k in range(count):
        user, queue = users[k], queues[users[k].queue]
        if user.need > 0:
            prices[k].value = max(prices[k].low, queue.level * (1.0 if cell.saving else cost))
            user.t = queue.t * math.sqrt(user.need)


@vectorised
def keep_prices(users: Table, prices: Table, queues: Table) -> None:
    for k in range(len(users)):
        user, queue = users[k], queues[users[k].queue]
        if user.need > 0:
            queue.level = prices[k].value / prices[len(users)].value
            queue.t = user.t / math.sqrt(user.need)


@vectorised
def _set_scales(cell: Row, count: int, prices: Table) -> None:
    """Steps are relative: to a price itself or, for power, to all that is paid for it."""
    for j in range(count + 1):
        prices[j].scale = prices[j].value
    least = 1e300
    for j in range(count + 1, len(prices)):
        prices[j].scale = power_price(cell, prices, count, j - count - 1)
        if prices[j].amount > 0:
            least = prices[count].scale = min(least, prices[j].scale)


@vectorised
def _add_amounts(users: Table, prices: Table) -> tuple[float, float]:
    """Complete the gradient. Returns the value of the demands and that of the budgets."""
    demands = budgets = 0.0
    for k in range(len(users)):
        user, price = users[k], prices[k]
        price.amount = user.need + user.q * user.t / 2 if user.window and user.need > 0 else 0.0
        price.gradient -= price.amount
        demands += price.value * price.amount
    for j in range(len(users), len(prices)):
        prices[j].gradient += prices[j].amount
        budgets += prices[j].value * prices[j].amount
    return demands, budgets


@vectorised
def _is_free(price: Row) -> bool:
    """Whether the price may move: it is above its floor, or pushed upwards."""
    free: bool = price.amount > 0 and (price.value > price.low or price.gradient < 0)
    return free


@vectorised
def _has_converged(prices: Table, tolerance: float, supply: float) -> bool:
    """Whether each demand and budget is met to `tolerance`, or is over-met at no real cost."""
    for j in range(len(prices)):
        price = prices[j]
        missed = _is_free(price) and abs(price.gradient) > tolerance * price.amount
        if missed and not 0 < price.gradient * price.value < 1e-3 * tolerance * supply:
            return False
    return True


@vectorised
def _newton_step(prices: Table, hessian: Floats, reach: float) -> None:
    """Solve (H + damping) step = -gradient over the free prices, in H's lower triangle.

    The damping holds a price that has no curvature to a step of its radius. The radius grows while
    the gradient keeps its sign. No price rises more than fourfold or falls by more than `reach`.
    """
    size = len(prices)
    for j in range(size):
        price = prices[j]
        turned = price.gradient * price.last_gradient < 0
        price.radius = price.radius / 3 if turned else min(2 * price.radius, 2.0)
        price.last_value, price.last_gradient = price.value, price.gradient
        price.step = -price.gradient * price.scale
        floor = abs(price.step) / price.radius + 1e-5 * price.amount * price.scale
        hessian[j, j] = max(hessian[j, j], 0.0) * (1 + 1e-5) + floor
    for j in range(size):
        if not _is_free(prices[j]) or hessian[j, j] <= 0:
            prices[j].step = hessian[j, j] = 0.0
            continue
        for k in range(size - 1, j, -1):
            if _is_free(prices[k]):
                factor = hessian[k, j] / hessian[j, j]
                prices[k].step -= factor * prices[j].step
                for i in range(j + 1, k + 1):
                    hessian[k, i] -= factor * hessian[i, j]
    longest = 1.0
    for j in range(size - 1, -1, -1):
        if hessian[j, j] > 0:
            for k in range(j + 1, size):
                prices[j].step -= hessian[k, j] * prices[k].step
            prices[j].step /= hessian[j, j]
            longest = max(longest, prices[j].step / 3, -prices[j].step / reach)
    for j in range(size):
        prices[j].step *= prices[j].scale / longest


@vectorised
def _linearise(users: Table, prices: Table) -> float:
    """Move each t to the user's shares, scaled up to its need. Returns what that may gain."""
    gain = 0.0
    for k in range(len(users)):
        user = users[k]
        if user.window and user.dispersion > 1e-6 and user.nats > 0:
            rate = user.nats / user.dispersion
            needed = (user.q + math.sqrt(user.q**2 + 4 * rate * user.need)) / (2 * rate)
            t = max(math.sqrt(user.dispersion), needed, 0.1)
            gain += prices[k].value * user.q * (t - user.t) ** 2 / (2 * min(t, user.t))
            user.t = t
    return gain


@vectorised
def find_prices(
    cell: Row,
    users: Table,
    lagrangians: Table,
    assignments: Table,
    prices: Table,
    hessian: Floats,
    edges: Ints,
) -> float:
    """Minimise the dual. Returns the frame's worth; demands that are worth more do not fit."""
    supply = demands = 0.0
    for rounds in range(_ROUNDS):
        tolerance, best, length = 0.25 / sharpness(cell) ** 0.75, 1e300, 1.0
        for j in range(len(prices)):
            prices[j].radius, prices[j].last_gradient = 4 / sharpness(cell), 0.0
        for step in range(_STEPS):
            _set_scales(cell, len(users), prices)
            smooth, sharp = evaluate(
                cell, users, lagrangians, assignments[0], prices, hessian, edges
            )
            demands, budgets = _add_amounts(users, prices)
            value, supply = smooth + budgets - demands, sharp + budgets
            close = False
            if value > best + 2e-6 * supply and length > 0.01:  # uphill, beyond float32's noise
                length /= 3
                for j in range(len(prices)):
                    prices[j].radius /= 2
            elif (supply < demands and step > 1) or _has_converged(prices, tolerance, supply):
                break
            else:
                # Before the last stage, a short step is trusted, and the next stage checks it.
                early = cell.stage < cell.last_stage and supply >= demands
                close = early and _has_converged(prices, _TRUSTED * tolerance, supply)
                best, length = value, 1.0
                _newton_step(prices, hessian, 0.45 if cell.slot_limited else 0.75)
            if step < _STEPS - 1:
                for j in range(len(prices)):
                    price = prices[j]
                    price.value = max(price.low, price.last_value + length * price.step)
            if close:
                break
        cell.bound = supply - demands - (cell.budget if cell.saving else 0.0)
        for k in range(len(users)):
            user = users[k]
            if user.window:
                cell.bound += user.weight * (prices[k].amount - user.q * user.t / 2)
        gain = _linearise(users, prices)
        if supply + 3 * gain < demands * (1 - DOUBT):  # no better t would close the gap
            break
        settled = gain < 0.03 * tolerance * supply or rounds >= _ROUNDS - 3
        if cell.stage == cell.last_stage and settled:
            return max(supply, demands)
        cell.stage += cell.stage < cell.last_stage and supply >= demands
    cell.stage = cell.last_stage
    return supply
