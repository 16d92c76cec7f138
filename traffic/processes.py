"""Arrival processes. Each yields its times as sorted, non-empty int64 arrays.

Times and durations are in clock steps. A process goes on until it reaches `NEVER`, and always draws
in chunks of the same size, so what it gives does not depend on how much of it is used.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

CHUNK = 1024
NEVER = 2**62  # no run is this long, and the sum of two earlier times fits an int64


def as_meant(steps: Fraction) -> Fraction:
    """The plain fraction behind a time that went through a float, such as 6/14 ms or 1/3 ms."""
    for digits in range(7):
        plain = steps.limit_denominator(10**digits)
        if abs(plain - steps) <= steps * 2**-50:
            break
    return plain


def to_steps(time_s: Floats, steps_per_s: float) -> Integers:
    """The nearest step, so that a time meant for a frame tick lands on it."""
    steps: Floats = np.rint(np.minimum(time_s, NEVER / steps_per_s) * steps_per_s)
    return np.minimum(steps.astype(np.int64), NEVER)


def periodic(period: Fraction, offset: Fraction) -> Iterator[Integers]:
    """offset + n period for n = 0, 1, ..., computed exactly from n.

    Times are rounded up to a step, which moves none of them across a frame tick.
    """
    scale = math.lcm(period.denominator, offset.denominator)
    whole, part = divmod(int(period * scale), scale)
    while offset < NEVER:
        n = np.arange(min(CHUNK, math.ceil((NEVER - offset) / period)))
        start, start_part = divmod(int(offset * scale), scale)
        yield start + n * whole + (start_part + n * part + scale - 1) // scale
        offset += CHUNK * period


def poisson(mean_gap: float, rng: np.random.Generator) -> Iterator[Integers]:
    """Independent exponential gaps."""
    return _renewal(rng.exponential(mean_gap), lambda: rng.exponential(mean_gap, CHUNK))


def on_off(
    mean_gap: float, mean_on: float, mean_off: float, rng: np.random.Generator
) -> Iterator[Integers]:
    """Poisson arrivals that are switched on and off for exponential times, in steady state.

    With rates r of arrival, a of switching off and b of switching on, a gap has the Laplace
    transform r (s + b) / (s^2 + (r + a + b) s + r b). That is a mixture of two exponentials, whose
    rates are minus its poles. Drawing gaps from it is exact, and empty bursts cost nothing.
    """
    r, a, b = 1 / mean_gap, 1 / mean_on, 1 / mean_off
    root = math.sqrt((r + a - b) ** 2 + 4 * a * b)
    fast = (r + a + b + root) / 2
    slow = r * b / fast
    slow_share = (fast - r) / root
    # Time 0 falls in a long gap more often than its share, in proportion to its length.
    slow_share_of_time = slow_share / slow / (mean_gap * (1 + mean_off / mean_on))

    def gaps(share: float, count: int) -> Floats:
        return rng.standard_exponential(count) / np.where(rng.random(count) < share, slow, fast)

    return _renewal(gaps(slow_share_of_time, 1)[0], lambda: gaps(slow_share, CHUNK))


def scattered(
    events: Iterator[Integers], packets: int, spread: float, rng: np.random.Generator
) -> Iterator[Integers]:
    """`packets` arrivals for each event, each later than it by a uniform time below `spread`."""
    events_at_once = max(1, CHUNK // packets)
    held = np.empty(0, np.int64)  # arrivals that the next event's packets may still overtake
    for chunk in events:
        for start in range(0, len(chunk), events_at_once):
            causes = np.repeat(chunk[start : start + events_at_once], packets)
            delays = (rng.random(len(causes)) * spread).astype(np.int64)
            times = np.sort(np.concatenate([held, causes + delays]), kind="stable")
            ready, held = np.split(times, [np.searchsorted(times, causes[-1], "right")])
            if len(ready):
                yield ready
    if len(held):
        yield held


def replayed(times: Integers, starts: Iterator[Integers]) -> Iterator[Integers]:
    """All of `times` after each of `starts`, which must be far enough apart not to overlap."""
    passes_at_once = max(1, CHUNK // len(times))
    for chunk in starts:
        for first in range(0, len(chunk), passes_at_once):
            for row in range(0, len(times), CHUNK):
                passes = chunk[first : first + passes_at_once, None]
                yield (passes + times[row : row + CHUNK]).ravel()


def _renewal(first: float, draw_gaps: Callable[[], Floats]) -> Iterator[Integers]:
    """The running sum of the gaps. Whole steps are kept as an int, so precision never decays."""
    whole, part = 0, first
    while whole < NEVER:
        since = np.minimum(np.cumsum(np.concatenate([[part], draw_gaps()])), NEVER)
        times = whole + since.astype(np.int64)
        yield np.minimum(times[:-1], NEVER)
        whole, part = int(times[-1]), since[-1] % 1
