"""Mending and improving a rounded assignment by moving single REs."""

import math

from numpy import float32 as f32

from schedulers.jit import NONE, Row, vectorised
from schedulers.solver.dual import maximise_lagrangian
from schedulers.solver.element import LAST_KEY, ZERO, capacity, from_key, sort_key
from schedulers.solver.records import HUGE, LANES, Memory, parts
from schedulers.solver.water_filling import SAFETY, shortfall

_CHAIN_USERS = 8  # with more, only swaps are tried as pairs of moves: chains cost K^3
_NEEDY = 8.0  # a user who lacks bits values REs this many times as highly
_PRICE_STEP = 0.01  # the least rise of a buyer's price, so that the auction ends
_LEAST_PART = 1 / 16  # of a user's lack that each purchase is taken to cover, so that it soon ends


@vectorised
def repair(memory: Memory) -> bool:
    """Let each user whom no power can satisfy buy the REs that others miss least.

    The buyer's price rises with each purchase, as in an auction algorithm, so a seller who falls
    short in turn looks elsewhere. It rises faster each time it comes back. True if an RE moved.
    """
    problem, users, prices = parts(memory)
    for lagrangians in memory.lagrangians:
        for k in range(problem.users + 1):
            lagrangians[k].first_slot[:] = problem.slots
    for m in range(problem.subcarriers):
        _note_owners(memory, m)
    moved = False
    for k, user in enumerate(users):
        lack = shortfall(user)
        if lack > 0:
            user.markup = min(2 * user.markup, HUGE)
        while lack > 0:
            price, nats = _buy_cheapest(memory, k)
            if nats == 0:
                break
            moved = True
            user.markup = max(user.markup, min(price / prices[k].value - 1, 1e3)) + _PRICE_STEP
            lack -= max(nats, user.need / 8 if user.res == 0 else 0.0, lack * _LEAST_PART, 1e-3)
    return moved


@vectorised
def _note_owners(memory: Memory, m: int) -> None:
    """Set the `first_slot` of those who own part of subcarrier m."""
    lagrangians, lane = memory.lagrangians[m // LANES], m % LANES
    for n in range(memory.owner.shape[1] - 1, -1, -1):
        lagrangians[memory.owner[m, n]].first_slot[lane] = n


@vectorised
def _net_nats(user: Row, lagrangian: Row, lane: int) -> f32:
    """ln y - c v, but never nothing, since a user in need must buy something."""
    nats = lagrangian.nats[lane] - f32(user.q / (2 * user.t)) * lagrangian.dispersion[lane]
    return f32(max(nats, f32(1e-3) * lagrangian.nats[lane], f32(1e-9) * lagrangian.gain[lane]))


@vectorised
def _buy_cheapest(memory: Memory, k: int) -> tuple[float, float]:
    """Give user k the RE whose nats cost least. Returns that price and the nats, or 0 nats."""
    problem = memory.problem
    buyer = memory.users[k]
    power_price = ZERO if problem.fixed_power else f32(memory.prices[problem.users].value)
    best = seller = NONE  # the RE with the most nats for its cost, as a sort key, and its owner
    for j in range(problem.users + 1):
        if j == k or memory.users[j].window == 0:
            continue
        markup = f32(1 + memory.users[j].markup)
        before = best
        for tile in range(len(memory.lagrangians)):
            wanted, held = memory.lagrangians[tile, k], memory.lagrangians[tile, j]
            for i in range(LANES):
                cost = held.value[i] * markup + power_price * wanted.power[i] + f32(1e-20)
                key = sort_key(_net_nats(buyer, wanted, i) / cost, tile * LANES + i)
                highest = LAST_KEY if held.first_slot[i] < f32(buyer.window) else NONE
                best = max(best, min(key, highest))
        seller = j if best > before else seller
    if best == NONE:
        return 0.0, 0.0
    bargain, m = from_key(best)
    lagrangians, lane = memory.lagrangians[m // LANES], m % LANES
    memory.owner[m, int(lagrangians[seller].first_slot[lane])] = k
    lagrangians[seller].first_slot[lane] = problem.slots
    _note_owners(memory, m)
    return 1 / max(float(bargain), 1e-300), float(_net_nats(buyer, lagrangians[k], lane))


@vectorised
def _worth(problem: Row, user: Row, nats: float, v: float, power: float, slope: float) -> float:
    """What a change to a user's totals is worth in units of power, once its level has followed.

    Raising the level by e^x adds slope x nats and costs slope x level x (e^x - 1).
    """
    before = capacity(user)
    after: float = user.nats + nats - user.q * math.sqrt(max(user.dispersion + v, 0.0))
    reward: float = 0.0 if problem.excess > 0 else user.weight * problem.level
    lack = user.need + SAFETY * user.nats - after if user.need > 0 else -1e9
    slope += user.slope
    if slope < 0.01:
        # No level can make up for a lack, so it outweighs all else.
        penalty: float = 1e6 * (max(lack, 0.0) - shortfall(user)) / (user.need + user.q + 1)
        return reward * (after - before) - power - penalty
    x = min(max(lack / slope, math.log(max(reward / user.level, 1e-3))), 30.0)
    worth: float = reward * (after + slope * x - before) - slope * user.level * math.expm1(x)
    return worth - power


@vectorised
def _change(memory: Memory, k: int, won: int, lost: int) -> float:
    """The worth to user k of an RE won on one subcarrier and one lost on another, or on NONE."""
    problem = memory.problem
    if k == problem.users:
        return 0.0
    nats = v = power = slope = 0.0
    for m, sign in ((won, 1.0), (lost, -1.0)):
        if m != NONE:
            lagrangian, lane = memory.lagrangians[m // LANES, k], m % LANES
            nats += sign * lagrangian.nats[lane]
            v += sign * lagrangian.dispersion[lane]
            if not problem.fixed_power:
                power += sign * lagrangian.power[lane]
                slope += sign * (0 < lagrangian.nats[lane] < problem.nats_cap - 1e-5)
    return _worth(problem, memory.users[k], nats, v, power, slope)


@vectorised
def _value_res(memory: Memory, k: int) -> None:
    """Set the user's `value` of each RE, in units of power: level x (ln y - c v) - power."""
    problem = memory.problem
    user = memory.users[k]
    price = f32(user.level * (_NEEDY if shortfall(user) > 0 else 1.0))
    c = f32(user.q / (2 * user.t))
    per_power = ZERO if problem.fixed_power else f32(1 / user.level)
    for tile in range(len(memory.lagrangians)):
        lagrangian = memory.lagrangians[tile, k]
        maximise_lagrangian(problem, user, lagrangian, user.level)
        for i in range(LANES):
            nats = lagrangian.nats[i] - c * lagrangian.dispersion[i]
            lagrangian.value[i] = price * (nats - lagrangian.power[i] * per_power)


@vectorised
def list_moves(memory: Memory) -> None:
    """For each seller and buyer, including the idle user, find the RE that is best to pass."""
    runs = memory.runs
    users = memory.users[: memory.problem.users + 1]
    for k, user in enumerate(users[:-1]):
        if user.window:
            _value_res(memory, k)
    for j, seller in enumerate(users):
        for k, buyer in enumerate(users):
            move = memory.moves[j, k]
            move.subcarrier = NONE
            move.tried = False
            if j == k or buyer.window == 0:
                continue
            best = seller.end_run
            most_gain = f32(-1e38)
            for i in range(seller.first_run, seller.end_run):
                m = runs.subcarrier[i]
                lagrangians, lane = memory.lagrangians[m // LANES], m % LANES
                gain = lagrangians[k].value[lane] - lagrangians[j].value[lane]
                gain = gain if runs.slot[i] < buyer.window else f32(-1e38)
                best = i if gain > most_gain else best
                most_gain = max(most_gain, gain)
            if best < seller.end_run:
                move.subcarrier, move.slot = runs.subcarrier[best], runs.slot[best]


@vectorised
def best_move(memory: Memory, least: float) -> tuple[int, int, int]:
    """The untried move a -> b, or pair of moves a -> b -> c, that promises most, as (a, b, c).

    c is NONE for a single move, and a is NONE if none promises more than `least`.
    """
    moves = memory.moves
    size = memory.problem.users + 1
    best = NONE, NONE, NONE
    for a in range(size):
        for b in range(size):
            m = moves[a, b].subcarrier
            if m == NONE or moves[a, b].tried:
                continue
            sold = _change(memory, a, NONE, m)
            gain = sold + _change(memory, b, m, NONE)
            if gain > least:
                least, best = gain, (a, b, NONE)
            for c in range(size):
                onward = moves[b, c].subcarrier
                if onward == NONE or (c != a and size > _CHAIN_USERS + 1):
                    continue
                if c == a:
                    gain = _change(memory, a, onward, m)
                else:
                    gain = sold + _change(memory, c, onward, NONE)
                gain += _change(memory, b, m, onward)
                if gain > least:
                    least, best = gain, (a, b, c)
    return best
