"""What all kinds of source share."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from netsim.clock import Clock
from traffic.processes import NEVER, Integers, as_meant

MAX_PACKETS_PER_FRAME = 100_000
Chunks = Iterator[tuple[Integers, Integers | None]]


class Script(NamedTuple):
    """A trace's packets, in clock steps."""

    time: Integers  # of one pass
    offset: int
    period: Fraction | None  # from one pass to the next, if it loops


class Span(NamedTuple):
    """The time in which a source is at work, in clock steps. Its own silences are a part of it."""

    start: int
    end: int


ALWAYS = Span(0, NEVER)


def span_of(first: int, last: int, instants: int) -> Span:
    """Of packets at so many different times: from the first to a mean gap after the last."""
    return Span(first, last + (last - first) // (instants - 1)) if last > first else ALWAYS


def span_from(offset: Fraction, period: Fraction) -> Span:
    """Of a source that repeats for ever. An offset within its period is no late start."""
    return Span(int(offset), NEVER) if offset > period else ALWAYS


class Flow(NamedTuple):
    """One source's arrivals: chunks of times in steps, with sizes if the source has its own."""

    chunks: Chunks
    rate_hz: float  # in the long run; 0 if the source ends or its rate is unknown
    script: Script | None = None
    span: Span = ALWAYS


def exact_steps(time_ms: float, clock: Clock) -> Fraction:
    return as_meant(Fraction(time_ms) * clock.steps_per_s / 1000)
