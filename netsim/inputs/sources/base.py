"""What all kinds of source share."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from netsim.clock import Clock
from traffic.processes import Integers, as_meant

MAX_PACKETS_PER_FRAME = 100_000
Chunks = Iterator[tuple[Integers, Integers | None]]


class Script(NamedTuple):
    """A trace's packets, in clock steps."""

    time: Integers  # of one pass
    offset: int
    period: Fraction | None  # from one pass to the next, if it loops


class Flow(NamedTuple):
    """One source's arrivals: chunks of times in steps, with sizes if the source has its own."""

    chunks: Chunks
    rate_hz: float  # in the long run; 0 if the source ends or its rate is unknown
    script: Script | None = None


def exact_steps(time_ms: float, clock: Clock) -> Fraction:
    return as_meant(Fraction(time_ms) * clock.steps_per_s / 1000)
