"""Water-filling over a fixed assignment, with one level for each user.

A user's level is the common one times its weight or, if higher, the floor that just meets its need.
"""

import math

from numpy import float32 as f32

from schedulers.jit import Row, vectorised
from schedulers.phy.rates import log
from schedulers.solver.element import ONE, ZERO, best_y, capacity, shape
from schedulers.solver.records import HUGE, PADDING, Memory, parts

SAFETY = 5e-6  # covers the rounding of float32 sums
_TOLERANCE = 5e-5  # the share by which a need may be over-met, or the budget left unspent
_STEPS = 40  # of a search for a level
_HIGHEST_LEVEL = HUGE / 64


@vectorised
def water_fill(memory: Memory, user: Row, level: float) -> None:
    """Fill the user's REs to a level, and total what they carry and cost."""
    runs = memory.runs
    padded = slice(user.first_run, user.end_run + -user.end_run % PADDING)
    gains, throttles = runs.gain[padded], runs.throttle[padded]
    powers, lengths = runs.power[padded], runs.length[padded]
    c, y_low = shape(user)
    y_cap = f32(memory.problem.y_cap)
    fixed = memory.problem.fixed_power
    nats = dispersion = power = slope = ZERO
    for i in range(len(gains)):
        y, rise = best_y(f32(level) * gains[i] * throttles[i], c, y_low, y_cap)
        y = min(ONE + gains[i], y_cap) if fixed else y
        spent = powers[i] = ONE if fixed else (y - ONE) / gains[i]
        nats += lengths[i] * log(y)
        dispersion += lengths[i] * (y - ONE) * (y + ONE) / (y * y)
        power += lengths[i] * spent
        slope += lengths[i] * rise
    user.level = level
    user.nats, user.dispersion, user.power = nats, dispersion, power
    user.slope = 0.0 if fixed else slope


@vectorised
def shortfall(user: Row) -> float:
    """The nats that the user lacks."""
    if user.window == 0 or user.need == 0:
        return 0.0
    return max(0.0, float(user.need + SAFETY * user.nats - capacity(user)))


@vectorised
def _is_capped(problem: Row, user: Row) -> bool:
    """Whether all the user's REs are at the cap, so that a higher level adds nothing."""
    return bool(user.nats >= user.res * problem.nats_cap * (1 - 1e-6))


@vectorised
def _bracketed(guess: float, low: float, high: float) -> float:
    """A Newton guess if it lies between the levels known to be too low and too high."""
    if low < guess < high:
        return guess
    if high >= HUGE:
        return 8 * low
    return math.sqrt(low * high) if low > 0 else high / 8


@vectorised
def _find_floor(memory: Memory, user: Row) -> None:
    """Fill to the lowest level at which Psi = need, or until that is plainly out of reach."""
    problem = memory.problem
    low, high = 0.0, HUGE
    for _ in range(_STEPS):
        error = capacity(user) - user.need - (2 * SAFETY + _TOLERANCE) * user.nats
        if abs(error) <= _TOLERANCE * user.nats and user.nats > 0:
            break
        if error < 0:
            low = user.level
            if _is_capped(problem, user) or user.power > 4 * problem.budget or low > _HIGHEST_LEVEL:
                break
        else:
            high = user.level
            if high * user.best_gain < 1:
                break
        if high < low * (1 + 1e-6):
            water_fill(memory, user, high)
            break
        step = min(max(-error / max(user.slope, 1e-9), -3.0), 3.0)
        water_fill(memory, user, _bracketed(user.level * math.exp(step), low, high))
    user.floor = user.level


@vectorised
def _spend(memory: Memory) -> None:
    """Find the common level that spends the budget; 0 if the floors alone do."""
    problem, users, _ = parts(memory)
    low, high = 0.0, HUGE
    level = problem.level
    for _ in range(_STEPS):
        spent = slope = 0.0
        above_floors = below_caps = False
        for user in users:
            if user.res:
                wanted = max(user.floor, user.weight * level, 1 / HUGE)
                if wanted != user.level:
                    water_fill(memory, user, wanted)
                spent += user.power
                if user.weight * level > user.floor:
                    slope += user.weight * user.slope
                    above_floors |= wanted * user.best_gain > 1
                below_caps |= user.weight > 0 and not _is_capped(problem, user)
        error = spent - problem.budget * (1 - 2 * _TOLERANCE)
        if abs(error) <= _TOLERANCE * problem.budget or (error < 0 and high < level * (1 + 1e-6)):
            break
        if error < 0:
            low = level
            if not below_caps or level > _HIGHEST_LEVEL:
                break
        else:
            high = level
            if not above_floors:
                break
        guess = min(max(level - error / max(slope, 1e-30), level / 16), level * 16)
        level = low if high < low * (1 + 1e-6) else _bracketed(guess, low, high)
    problem.level = level


@vectorised
def fill(memory: Memory) -> None:
    """Meet every need and, unless saving, spend the rest. Floors are found only where they bind."""
    problem, users, _ = parts(memory)
    for user in users:
        if user.res:
            binds = user.need > 0 and user.level > 1.001 * user.weight * problem.level
            water_fill(memory, user, user.level)
            user.floor = 0.0
            if binds:
                _find_floor(memory, user)
                if problem.slot_limited and user.floor < user.weight * problem.level:
                    water_fill(memory, user, user.weight * problem.level)
    floors_rose = not problem.saving
    while floors_rose:
        if not problem.slot_limited:  # otherwise the throttles spend the budget
            _spend(memory)
        floors_rose = False
        for user in users:
            if user.res and user.floor == 0 and shortfall(user) > 0:
                _find_floor(memory, user)
                floors_rose = True
