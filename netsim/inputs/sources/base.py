"""What all kinds of source share."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from netsim.clock import Clock
from traffic.processes import NEVER, Integers, as_meant

MAX_PACKETS_PER_FRAME = 100_000
Chunks = Iterator[tuple[Integers, Integers | None]]  # times in clock steps, and any sizes in bits


class Script(NamedTuple):
    """The times of a trace's packets, in clock steps."""

    time: Integers  # of one pass through the trace
    offset: int
    period: Fraction | None  # from one pass to the next, if it loops


class Span(NamedTuple):
    """The time from a source's start to its end, with any silences between, in clock steps."""

    start: int
    end: int


ALWAYS = Span(0, NEVER)


def span_of(first: int, last: int, instants: int) -> Span:
    """The span from the first of so many distinct arrival times to a mean gap after the last."""
    return Span(first, last + (last - first) // (instants - 1)) if last > first else ALWAYS


def span_from(offset: Fraction, period: Fraction) -> Span:
    """The span of a source that repeats for ever. It starts late only if offset exceeds period."""
    return Span(int(offset), NEVER) if offset > period else ALWAYS


class SourceArrivals(NamedTuple):
    """The arrivals of one source."""

    chunks: Chunks
    rate_hz: float  # in the long run; 0 if the source ends or its rate is unknown
    script: Script | None = None
    span: Span = ALWAYS


def exact_steps(time_ms: float, clock: Clock) -> Fraction:
    return as_meant(Fraction(time_ms) * clock.steps_per_s / 1000)
