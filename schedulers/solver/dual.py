"""The dual function: at given prices (dual variables), the sum of every RE's Lagrangian.

An RE's Lagrangian is the highest of its users'. To make that smooth, the maximum becomes a p-norm,
with p = 8 x 4^stage, and the assignment becomes soft. Unlike a softmax, a p-norm has no scale, so
one p suits all weights and SNRs.
"""

from numpy import float32 as f32

from schedulers.jit import Floats, Ints, Row, Table, vectorised
from schedulers.phy.rates import log
from schedulers.solver.element import HALF, ONE, TINY, ZERO, best_y, shape
from schedulers.solver.records import LANES


@vectorised
def sharpness(cell: Row) -> float:
    """The p of the norm."""
    return float(8 << 2 * cell.stage)


@vectorised
def power_price(cell: Row, prices: Table, users: int, slot: int) -> float:
    """The price of power in the class of slots that begins at `slot`."""
    price: float = prices[users].value
    return price + prices[users + 1 + slot].value if cell.slot_limited else price


@vectorised
def maximise_lagrangian(cell: Row, user: Row, lagrangian: Row, price: float) -> None:
    """The user's per-RE Lagrangian on a tile, at its level and with a nat worth `price`."""
    c, y_low = shape(user)
    level, y_cap, z, fixed = f32(user.level), f32(cell.y_cap), f32(price), cell.fixed_power
    per_power = ZERO if fixed else ONE / level
    # Switching an RE on is a jump to y_low, so it is smoothed over margins within +-blur.
    blur = f32(1e-9 if fixed else 1e-9 + 2 * (1 - 1 / y_low) / sharpness(cell))
    per_blur = HALF / blur
    for i in range(LANES):
        y, slope = best_y(level * lagrangian.gain[i], c, y_low, y_cap)
        lagrangian.nats[i] = min(ONE + lagrangian.gain[i], y_cap) if fixed else y
        lagrangian.curvature[i] = slope
    for i in range(LANES):  # two short loops overlap their steps better than one long one
        y, slope = lagrangian.nats[i], lagrangian.curvature[i]
        nats, v, power = log(y), ONE - ONE / (y * y), (y - ONE) * lagrangian.inverse_gain[i]
        cost = min(power * per_power, f32(1e6))
        margin = nats - c * v - cost
        on = min(max(HALF + margin * per_blur, ZERO), ONE)
        net = max(margin, blur * on * on)
        per_net = ONE / max(net, f32(1e-12))
        bend = cost * cost * per_blur if (on > ZERO) & (on < ONE) else ZERO
        lagrangian.nats[i], lagrangian.dispersion[i] = nats, v
        lagrangian.power[i], lagrangian.on[i] = power, on
        lagrangian.value[i] = z * net
        lagrangian.elasticity[i] = ONE + on * cost * per_net
        lagrangian.curvature[i] = ZERO if fixed else (on * slope + bend) * per_net


@vectorised
def _fourth_power(ratio: f32) -> f32:
    ratio = max(ratio, f32(1e-3))  # keeps clear of subnormal numbers, slow on Intel CPUs
    return (ratio * ratio) * (ratio * ratio)


@vectorised
def assign_softly(cell: Row, users: Table, lagrangians: Table, assignment: Row, slot: int) -> float:
    """Share a tile among the users who may use `slot`. Returns the sum of the highest values."""
    stage = cell.stage
    for i in range(LANES):
        assignment.top[i], assignment.total[i] = ZERO, ZERO
    for k in range(len(users)):
        if users[k].window > slot:
            lagrangian = lagrangians[k]
            for i in range(LANES):
                assignment.top[i] = max(assignment.top[i], lagrangian.value[i])
    for i in range(LANES):  # `top` itself stays 0 on an unwanted RE: a share of TINY is subnormal
        assignment.inverse[i] = ONE / max(assignment.top[i], TINY)
    for k in range(len(users)):
        if users[k].window > slot:
            lagrangian = lagrangians[k]
            for i in range(LANES):
                ratio = lagrangian.value[i] * assignment.inverse[i]
                odds = _fourth_power(ratio * ratio)
                odds = _fourth_power(odds) if stage > 0 else odds
                odds = _fourth_power(odds) if stage > 1 else odds
                lagrangian.share[i] = odds
                assignment.total[i] += odds
    per_p, highest = f32(1 / sharpness(cell)), ZERO
    for i in range(LANES):
        total = max(assignment.total[i], ONE)
        x = log(total) * per_p
        root = ONE + x * (ONE + x * (HALF + x * (f32(1 / 6) + x * f32(1 / 24))))  # e^x
        assignment.norm[i], assignment.inverse[i] = assignment.top[i] * root, ONE / total
        highest += assignment.top[i]
    return float(highest)


@vectorised
def _collect(
    user: Row, lagrangian: Row, assignment: Row, slots: int, p: float
) -> tuple[float, float, float]:
    """Add a user's shares to its totals. Returns the sums that the derivatives are made of."""
    nats = dispersion = worth = rate_value = curvature = ZERO
    coupling = f32(p - 1)
    for i in range(LANES):
        share = lagrangian.share[i] * assignment.inverse[i]
        elasticity, won = lagrangian.elasticity[i], share * assignment.norm[i]
        lagrangian.pull[i] = share * elasticity
        nats += share * lagrangian.on[i] * lagrangian.nats[i]
        dispersion += share * lagrangian.on[i] * lagrangian.dispersion[i]
        worth += won
        rate_value += won * elasticity
        curvature += won * (
            lagrangian.curvature[i] + coupling * (ONE - share) * elasticity * elasticity
        )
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
def evaluate(
    cell: Row,
    users: Table,
    lagrangians: Table,
    assignment: Row,
    prices: Table,
    hessian: Floats,
    edges: Ints,
) -> tuple[float, float]:
    """Set the gradient and the scaled Hessian. Returns the REs' value, smoothed and not.

    It is homogeneous in the prices, so the derivatives by the price of power follow from
    those by the users' prices.
    """
    count, p = len(users), sharpness(cell)
    for j in range(len(prices)):
        prices[j].gradient = 0.0
        for k in range(len(prices)):
            hessian[j, k] = 0.0
    for k in range(count):
        users[k].nats = users[k].dispersion = 0.0
    smooth = sharp = 0.0
    for tile in range(len(lagrangians)):
        row = lagrangians[tile]
        for i in range(len(edges) - 1):
            slot, slots = edges[i], edges[i + 1] - edges[i]
            cost = power_price(cell, prices, count, slot)
            for k in range(count):
                prices[k].row_sum = 0.0
                if users[k].window > slot and (slot == 0 or cell.slot_limited):
                    users[k].level = prices[k].value / cost
                    maximise_lagrangian(cell, users[k], row[k], prices[k].value)
            sharp += slots * assign_softly(cell, users, row, assignment, slot)
            spent = 0.0
            for k in range(count):
                if users[k].window <= slot:
                    continue
                worth, rate_value, curvature = _collect(users[k], row[k], assignment, slots, p)
                smooth += worth
                spent += rate_value - worth
                prices[k].gradient += rate_value / prices[k].value
                prices[k].row_sum += curvature
                hessian[k, k] += curvature
                for j in range(k):
                    if users[j].window > slot:
                        coupling = slots * (p - 1) * _overlap(row[k], row[j], assignment)
                        hessian[k, j] -= coupling
                        prices[k].row_sum -= coupling
                        prices[j].row_sum -= coupling
            _add_power_terms(cell, prices, hessian, count, slot, cost, spent)
    return smooth, sharp


@vectorised
def _add_power_terms(
    cell: Row, prices: Table, hessian: Floats, count: int, slot: int, cost: float, spent: float
) -> None:
    """Add one class of slots, where power costs `cost`, to the derivatives by power's prices."""
    own, part, total = count + 1 + slot, prices[count].scale / cost, 0.0
    for k in range(count):
        total += prices[k].row_sum
        hessian[count, k] -= part * prices[k].row_sum
        if cell.slot_limited:
            hessian[own, k] -= prices[k].row_sum
    prices[count].gradient -= spent / cost
    hessian[count, count] += part * part * total
    if cell.slot_limited:
        prices[own].gradient -= spent / cost
        hessian[own, count] += part * total
        hessian[own, own] += total
