"""Minimising the dual: damped Newton steps on the prices, while the assignment sharpens.

The dual value is supply - demands. The supply is what the REs and the power budgets are worth at
the prices, and the demands are sum z_k (need_k + q_k t_k / 2). If it is negative, they do not fit.
"""

import math

from schedulers.jit import Floats, Row, Table, clear, kernel, vectorised
from schedulers.solver.dual import evaluate, power_price, sharpness
from schedulers.solver.records import HUGE, Memory, parts

DOUBT = 1e-3  # demands are not called infeasible until worth this share more than the supply
_ROUNDS = 12  # of linearising the dispersion; each stage takes at least one
_STEPS = 30  # Newton steps in a round
_PRICING_STEPS = 2  # even for demands that do not fit, since their prices guide the next try
_TRUSTED = 6  # a step is short if the demands are met within so many tolerances
_SETTLED = 0.03  # of a tolerance: a better t that gains less of the supply is not worth a round
_NOISE = 2e-6  # of the supply, from float32
_MOST_RISE, _MOST_FALL, _SLOT_LIMITED_FALL = 3.0, 0.75, 0.45  # of a price in a step, relative
_LEAST_PRICE = 1e-12
# For the first guess.
_SHARING = 1.4  # users' windows and choices overlap only in part
_LEADER_T = 1.5  # a larger t makes REs worth more to a user, which breaks ties in its favour
_LEAST_Y, _FIXED_POWER_PRICE = 1.5, 0.1


@vectorised
def guess_prices(memory: Memory) -> None:
    """Start as if the users split a flat channel evenly."""
    problem, users, prices = parts(memory)
    edges = memory.edges
    clear(prices)
    active = 0
    leader, lead = 0, -1.0  # of equal users, one should take all that is spare
    for k, user in enumerate(users):
        active += user.window > 0
        score = user.window * user.weight * math.log1p(user.mean_gain) - 1e-3 * user.q
        if score > lead and not problem.saving:
            leader, lead = k, score
    usable_res = problem.subcarriers * edges[problem.classes]
    even_power = 1.0 if problem.fixed_power else problem.budget / usable_res
    cost = 1.0 if problem.saving else _LEAST_PRICE
    for k, user in enumerate(users):
        if user.window:
            gain = math.sqrt(user.mean_gain * user.best_gain)
            elements = max(1.0, problem.subcarriers * user.window / max(active / _SHARING, 1.0))
            nats = (user.need + user.q * math.sqrt(elements)) / elements
            y = min(math.exp(min(nats, 30.0)), 1 + gain * even_power * active, problem.y_cap)
            user.level = max(y, _LEAST_Y) / gain
            if not problem.saving:
                y = min(1 + gain * even_power, problem.y_cap)
                cost = max(cost, user.weight * gain / max(y, _LEAST_Y))
            user.t = math.sqrt(max(1.0, elements * (1 - 1 / (y * y))))
            user.t *= _LEADER_T if k == leader else 1.0
    for k, user in enumerate(users):
        prices[k].low = prices[k].value = max(user.weight, _LEAST_PRICE)
        if user.window and user.need > 0:
            guess = _FIXED_POWER_PRICE if problem.fixed_power else user.level * cost
            prices[k].value = max(prices[k].low, guess)
    power = prices[len(users)]
    power.value = cost
    power.amount = 0.0 if problem.fixed_power else problem.budget
    power.low = cost if problem.saving or problem.fixed_power else _LEAST_PRICE
    if problem.slot_limited:
        for i in range(problem.classes):
            slots = edges[i + 1] - edges[i]
            prices[len(users) + 1 + edges[i]].amount = slots * problem.slot_budget


@vectorised
def resume_prices(memory: Memory, queues: Table) -> None:
    """Start from the levels of the last try, scaled so that one user's price is at its weight."""
    problem, users, prices = parts(memory)
    cost = 0.0
    for k, user in enumerate(users):
        level = queues[user.queue].level
        if level > 0:
            cost = max(cost, prices[k].low / level)
        elif user.need > 0:
            return
    if cost == 0 or problem.slot_limited:
        return
    if not (problem.saving or problem.fixed_power):
        prices[len(users)].value = cost
    for k, user in enumerate(users):
        if user.need > 0:
            queue = queues[user.queue]
            prices[k].value = max(prices[k].low, queue.level * (1.0 if problem.saving else cost))
            user.t = queue.t * math.sqrt(user.need)


@vectorised
def report_prices(memory: Memory, supply: float, queues: Table) -> float:
    """Leave the queues their prices, and their demands' shares of the supply. Returns the sum."""
    _, users, prices = parts(memory)
    load = 0.0
    for k, user in enumerate(users):
        queue = queues[user.queue]
        if user.need > 0:
            queue.level = prices[k].value / prices[len(users)].value
            queue.t = user.t / math.sqrt(user.need)
        if supply > 0:  # otherwise no RE is worth sending on
            queue.priced_load = prices[k].value * prices[k].amount / supply
            load += queue.priced_load
    return load if supply > 0 else HUGE


@vectorised
def _set_scales(memory: Memory) -> None:
    """Steps are relative: to a price itself or, for power, to all that is paid for it."""
    problem, _, prices = parts(memory)
    for price in prices[: problem.users + 1]:
        price.scale = price.value
    least = 1e300
    for slot, price in enumerate(prices[problem.users + 1 :]):
        price.scale = power_price(memory, slot)
        if price.amount > 0:
            least = prices[problem.users].scale = min(least, price.scale)


@vectorised
def _add_amounts(users: Table, prices: Table) -> tuple[float, float]:
    """Complete the gradient. Returns the value of the demands and that of the budgets."""
    demands = budgets = 0.0
    for k, user in enumerate(users):
        price = prices[k]
        price.amount = user.need + user.q * user.t / 2 if user.window and user.need > 0 else 0.0
        price.gradient -= price.amount
        demands += price.value * price.amount
    for price in prices[len(users) :]:
        price.gradient += price.amount
        budgets += price.value * price.amount
    return demands, budgets


@vectorised
def _is_free(price: Row) -> bool:
    """Whether the price may move: it is above its floor, or pushed upwards."""
    return bool(price.amount > 0 and (price.value > price.low or price.gradient < 0))


@vectorised
def _has_converged(prices: Table, tolerance: float, supply: float) -> bool:
    """Whether each demand and budget is met to `tolerance`, or is over-met at no real cost."""
    for price in prices:
        missed = _is_free(price) and abs(price.gradient) > tolerance * price.amount
        if missed and not 0 < price.gradient * price.value < 1e-3 * tolerance * supply:
            return False
    return True


@vectorised
def _newton_step(prices: Table, hessian: Floats, most_fall: float) -> None:
    """Solve (H + damping) step = -gradient over the free prices, in H's lower triangle.

    The damping holds a price that has no curvature to a step of its radius. The radius grows while
    the gradient keeps its sign.
    """
    size = len(prices)
    for j, price in enumerate(prices):
        turned = price.gradient * price.last_gradient < 0
        price.radius = price.radius / 3 if turned else min(2 * price.radius, 2.0)
        price.last_value = price.value
        price.last_gradient = price.gradient
        price.step = -price.gradient * price.scale
        damping = abs(price.step) / price.radius + 1e-5 * price.amount * price.scale
        hessian[j, j] = max(hessian[j, j], 0.0) * (1 + 1e-5) + damping
    for j in range(size):  # Gaussian elimination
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
    for j in range(size - 1, -1, -1):  # back substitution
        if hessian[j, j] > 0:
            for k in range(j + 1, size):
                prices[j].step -= hessian[k, j] * prices[k].step
            prices[j].step /= hessian[j, j]
            longest = max(longest, prices[j].step / _MOST_RISE, -prices[j].step / most_fall)
    for price in prices:
        price.step *= price.scale / longest


@kernel(inline="always")  # as a function, it would make LLVM optimise all that it calls once more
def _descend(memory: Memory, tolerance: float, patience: int) -> tuple[float, float]:
    """Minimise the dual at this stage and these t. Returns the supply and the demands.

    A negative value ends that, but only after `patience` steps.
    """
    problem, users, prices = parts(memory)
    for price in prices:
        price.radius = 4 / sharpness(problem)
        price.last_gradient = 0.0
    most_fall = _SLOT_LIMITED_FALL if problem.slot_limited else _MOST_FALL
    supply = demands = 0.0
    lowest = 1e300
    length = 1.0
    for step in range(_STEPS):
        _set_scales(memory)
        smooth, sharp = evaluate(memory)
        demands, budgets = _add_amounts(users, prices)
        supply = sharp + budgets
        value = smooth + budgets - demands
        trusted = False
        if value > lowest + _NOISE * supply and length > 0.01:  # the step went uphill
            length /= 3
            for price in prices:
                price.radius /= 2
        elif (supply < demands and step >= patience) or _has_converged(prices, tolerance, supply):
            break
        else:
            # Before the last stage, a short step is trusted, and the next stage checks it.
            early = problem.stage < problem.last_stage and supply >= demands
            trusted = early and _has_converged(prices, _TRUSTED * tolerance, supply)
            lowest = value
            length = 1.0
            _newton_step(prices, memory.hessian, most_fall)
        if step < _STEPS - 1:
            for price in prices:
                price.value = max(price.low, price.last_value + length * price.step)
        if trusted:
            break
    return supply, demands


@vectorised
def _linearise(users: Table, prices: Table) -> float:
    """Move each t to the user's shares, scaled up to its need. Returns what that may gain."""
    gain = 0.0
    for k, user in enumerate(users):
        if user.window and user.dispersion > 1e-6 and user.nats > 0:
            rate = user.nats / user.dispersion  # the need is met where rate t^2 - q t = need
            needed = (user.q + math.sqrt(user.q**2 + 4 * rate * user.need)) / (2 * rate)
            t = max(math.sqrt(user.dispersion), needed, 0.1)
            gain += prices[k].value * user.q * (t - user.t) ** 2 / (2 * min(t, user.t))
            user.t = t
    return gain


@vectorised
def find_prices(memory: Memory) -> float:
    """Alternate between the prices and the t, through the stages. Returns the supply."""
    problem, users, prices = parts(memory)
    supply = 0.0
    for rounds in range(_ROUNDS):
        tolerance = 0.25 / sharpness(problem) ** 0.75
        patience = 0 if problem.probing and rounds == 0 else _PRICING_STEPS
        supply, demands = _descend(memory, tolerance, patience)
        problem.bound = supply - demands - (problem.budget if problem.saving else 0.0)
        for k, user in enumerate(users):
            if user.window:
                problem.bound += user.weight * (prices[k].amount - user.q * user.t / 2)
        gain = _linearise(users, prices)
        if supply + 3 * gain < demands * (1 - DOUBT):  # no better t would close the gap
            break
        if problem.stage == problem.last_stage:
            if gain < _SETTLED * tolerance * supply or rounds >= _ROUNDS - 3:
                return max(supply, demands)
        elif supply >= demands:
            problem.stage += 1
    problem.stage = problem.last_stage
    return supply
