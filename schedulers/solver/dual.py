"""The dual function: at given prices (dual variables), the sum of every RE's Lagrangian.

An RE is worth L_k = max over y of z_k (ln y - c_k v) - lambda (y - 1) / gain to user k, and its
Lagrangian is the highest L_k. To make that smooth, the maximum becomes (sum L_k^p)^(1/p), of which
user k has the share L_k^p / sum L_k^p. Unlike a softmax, a p-norm has no scale, so one p suits all
weights and SNRs.
"""

from numpy import float32 as f32

from schedulers.jit import Row, clear, vectorised
from schedulers.phy.rates import log
from schedulers.solver.element import HALF, ONE, TINY, ZERO, best_y, shape
from schedulers.solver.records import LANES, Memory, parts


@vectorised
def sharpness(problem: Row) -> float:
    """The p of the norm, which is 8 x 4^stage."""
    return float(8 << 2 * problem.stage)


@vectorised
def power_price(memory: Memory, slot: int) -> float:
    """The price of power, lambda, in the class of slots that begins at `slot`."""
    power = memory.problem.users
    price: float = memory.prices[power].value
    return price + memory.prices[power + 1 + slot].value if memory.problem.slot_limited else price


@vectorised
def maximise_lagrangian(problem: Row, user: Row, lagrangian: Row, price: float) -> None:
    """The user's L on a tile, at its level and with a nat worth `price`."""
    c, y_low = shape(user)
    level = f32(user.level)
    y_cap = f32(problem.y_cap)
    fixed = problem.fixed_power
    per_power = ZERO if fixed else ONE / level
    # Switching an RE on is a jump to y_low, so it is smoothed over margins within +-blur.
    blur = f32(1e-9 if fixed else 1e-9 + 2 * (1 - 1 / y_low) / sharpness(problem))
    per_blur = HALF / blur
    for i in range(LANES):  # two short loops overlap their steps better than one long one
        y, slope = best_y(level * lagrangian.gain[i], c, y_low, y_cap)
        lagrangian.nats[i] = min(ONE + lagrangian.gain[i], y_cap) if fixed else y
        lagrangian.curvature[i] = slope
    for i in range(LANES):
        y, slope = lagrangian.nats[i], lagrangian.curvature[i]  # as the first loop left them
        nats = lagrangian.nats[i] = log(y)
        v = lagrangian.dispersion[i] = ONE - ONE / (y * y)
        power = lagrangian.power[i] = (y - ONE) * lagrangian.inverse_gain[i]
        cost = min(power * per_power, f32(1e6))
        margin = nats - c * v - cost
        on = lagrangian.on[i] = min(max(HALF + margin * per_blur, ZERO), ONE)
        net = max(margin, blur * on * on)
        per_net = ONE / max(net, f32(1e-12))
        bend = cost * cost * per_blur if (on > ZERO) & (on < ONE) else ZERO
        lagrangian.value[i] = f32(price) * net
        lagrangian.elasticity[i] = ONE + on * cost * per_net
        lagrangian.curvature[i] = ZERO if fixed else (on * slope + bend) * per_net


@vectorised
def price_tile(memory: Memory, tile: int, slot: int) -> None:
    """Set the Lagrangians of the users who may use `slot`, at the prices."""
    problem, users, prices = parts(memory)
    cost = power_price(memory, slot)
    for k, user in enumerate(users):
        if user.window > slot:
            user.level = prices[k].value / cost
            maximise_lagrangian(problem, user, memory.lagrangians[tile, k], prices[k].value)


@vectorised
def _fourth_power(ratio: f32) -> f32:
    ratio = max(ratio, f32(1e-3))  # keeps clear of subnormal numbers, slow on Intel CPUs
    return (ratio * ratio) * (ratio * ratio)


@vectorised
def assign_softly(memory: Memory, tile: int, slot: int) -> float:
    """Share a tile among the users who may use `slot`. Returns the sum of the highest values.

    A user's share is its `share` times the assignment's `inverse`.
    """
    problem, users, _ = parts(memory)
    assignment = memory.assignment
    stage = problem.stage
    for i in range(LANES):
        assignment.top[i] = assignment.total[i] = ZERO
    for k, user in enumerate(users):
        if user.window > slot:
            lagrangian = memory.lagrangians[tile, k]
            for i in range(LANES):  # a plain maximum compiles to masked stores, which are slow
                assignment.top[i] += max(lagrangian.value[i] - assignment.top[i], ZERO)
    for i in range(LANES):  # `top` itself stays 0 on an unwanted RE: a share of TINY is subnormal
        assignment.inverse[i] = ONE / max(assignment.top[i], TINY)
    for k, user in enumerate(users):
        if user.window > slot:
            lagrangian = memory.lagrangians[tile, k]
            for i in range(LANES):
                ratio = lagrangian.value[i] * assignment.inverse[i]
                odds = _fourth_power(ratio * ratio)
                odds = _fourth_power(odds) if stage > 0 else odds
                odds = _fourth_power(odds) if stage > 1 else odds
                lagrangian.share[i] = odds
                assignment.total[i] += odds
    per_p = f32(1 / sharpness(problem))
    highest = ZERO
    for i in range(LANES):
        total = max(assignment.total[i], ONE)
        x = log(total) * per_p
        root = ONE + x * (ONE + x * (HALF + x * (f32(1 / 6) + x * f32(1 / 24))))  # e^x
        assignment.norm[i] = assignment.top[i] * root
        assignment.inverse[i] = ONE / total
        highest += assignment.top[i]
    return float(highest)


@vectorised
def _collect(
    user: Row, lagrangian: Row, assignment: Row, slots: int, p: float
) -> tuple[float, float, float]:
    """Add a user's shares to its totals. Returns its part D of the dual, z D' and z^2 D''."""
    nats = dispersion = worth = rate_value = curvature = ZERO
    coupling = f32(p - 1)
    for i in range(LANES):
        share = lagrangian.share[i] * assignment.inverse[i]
        elasticity = lagrangian.elasticity[i]
        won = share * assignment.norm[i]
        lagrangian.pull[i] = share * elasticity
        nats += share * lagrangian.on[i] * lagrangian.nats[i]
        dispersion += share * lagrangian.on[i] * lagrangian.dispersion[i]
        worth += won
        rate_value += won * elasticity
        rivalry = coupling * (ONE - share) * elasticity * elasticity
        curvature += won * (lagrangian.curvature[i] + rivalry)
    user.nats += slots * nats
    user.dispersion += slots * dispersion
    return slots * float(worth), slots * float(rate_value), slots * float(curvature)


@vectorised
def _overlap(one: Row, other: Row, assignment: Row) -> float:
    total = ZERO
    for i in range(LANES):
        total += one.pull[i] * assignment.norm[i] * other.pull[i]
    return float(total)


@vectorised
def evaluate(memory: Memory) -> tuple[float, float]:
    """Set the gradient and the scaled Hessian. Returns the REs' value, smoothed and not."""
    problem, users, prices = parts(memory)
    hessian = memory.hessian
    assignment = memory.assignment
    p = sharpness(problem)
    for price in prices:
        price.gradient = 0.0
    clear(hessian[: len(prices)])
    for user in users:
        user.nats = user.dispersion = 0.0
    smooth = sharp = 0.0
    for tile in range(len(memory.lagrangians)):
        lagrangians = memory.lagrangians[tile]
        for i in range(problem.classes):
            slot = memory.edges[i]
            slots = memory.edges[i + 1] - slot
            if slot == 0 or problem.slot_limited:
                price_tile(memory, tile, slot)
            sharp += slots * assign_softly(memory, tile, slot)
            spent = 0.0
            for k, user in enumerate(users):
                prices[k].row_sum = 0.0
                if user.window <= slot:
                    continue
                worth, rate_value, curvature = _collect(user, lagrangians[k], assignment, slots, p)
                smooth += worth
                spent += rate_value - worth
                prices[k].gradient += rate_value / prices[k].value
                prices[k].row_sum += curvature
                hessian[k, k] += curvature
                for j in range(k):
                    if users[j].window > slot:
                        overlap = _overlap(lagrangians[k], lagrangians[j], assignment)
                        coupling = slots * (p - 1) * overlap
                        hessian[k, j] -= coupling
                        prices[k].row_sum -= coupling
                        prices[j].row_sum -= coupling
            _add_power_terms(memory, slot, spent)
    return smooth, sharp


@vectorised
def _add_power_terms(memory: Memory, slot: int, spent: float) -> None:
    """Add one class of slots, whose power is worth `spent`, to the derivatives by power's prices.

    The dual is homogeneous in the prices, so these follow from the derivatives by the users' ones.
    """
    problem, _, prices = parts(memory)
    hessian = memory.hessian
    power = problem.users
    slot_power = power + 1 + slot
    cost = power_price(memory, slot)
    part = prices[power].scale / cost
    total = 0.0
    for k in range(problem.users):
        total += prices[k].row_sum
        hessian[power, k] -= part * prices[k].row_sum
        if problem.slot_limited:
            hessian[slot_power, k] -= prices[k].row_sum
    prices[power].gradient -= spent / cost
    hessian[power, power] += part * part * total
    if problem.slot_limited:
        prices[slot_power].gradient -= spent / cost
        hessian[slot_power, power] += part * total
        hessian[slot_power, slot_power] += total
