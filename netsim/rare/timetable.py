"""The arrivals that windows take from the plain run: periodic ones, traces and plug-ins."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from netsim.inputs.arrivals import UserSource, source_flow
from netsim.inputs.sources.base import exact_steps
from netsim.inputs.sources.replay import Replays
from netsim.inputs.tilts.timing import spread_ms
from netsim.inputs.tilts.traffic import RANDOM_SOURCES
from netsim.inputs.tilts.window import Packets
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Periodic
from schedulers.jit import Ints

_NONE = np.zeros((len(Packets._fields), 0), np.int64)
_MOST_PERIODS = 12  # whose pairs are looked at


class Timetable:
    """Reads ahead of the plain run, which draws the same packets from the same streams."""

    def __init__(self, scenario: Scenario, sources: Sequence[UserSource]) -> None:
        replays, clock = Replays(scenario), scenario.cell.clock
        kept = [p for p, s in enumerate(sources) if not isinstance(s.settings, RANDOM_SOURCES)]
        self._chunks = [_chunks(scenario, sources[place], place, replays) for place in kept]
        self._read = [_NONE] * len(kept)
        self._jitter = max([0, *(clock.from_ms(spread_ms(sources[p].settings)) for p in kept)])
        self._rows = _NONE

    def cover(self, since: int, until: int) -> None:
        """Hold the packets that may arrive in this span. `since` must never fall."""
        for place, chunks in enumerate(self._chunks):
            parts = [self._read[place]]
            while not parts[-1].size or parts[-1][1, -1] <= until:
                if (chunk := next(chunks, None)) is None:
                    break
                parts.append(chunk[:, chunk[0] >= since])
            rows = np.hstack(parts)
            self._read[place] = rows[:, rows[0] >= since]
        rows = np.hstack([_NONE, *(rows[:, rows[1] <= until] for rows in self._read)])
        self._rows = rows[:, rows[1].argsort(kind="stable")]

    def arrivals(self, sources: Ints, since: int, until: int) -> tuple[Ints, Ints]:
        """The places and times of these sources' packets, from `since` and before `until`."""
        time, _, source, _ = self._rows
        places = np.flatnonzero(np.isin(source, sources) & (time >= since) & (time < until))
        return places, time[places]

    def sources(self, since: int, until: int) -> Ints:
        """The source of each packet that arrives from `since` and before `until`."""
        time, _, source, _ = self._rows
        sources: Ints = source[(time >= since) & (time < until)]
        return sources

    def around(self, origin: int, start: int, end: int) -> tuple[Ints, int]:
        """The fields of a window's `Packets`, on its time axis, and the first one's place."""
        first, last = self._rows[1].searchsorted([origin + start - self._jitter, origin + end + 1])
        rows = self._rows[:, first:last].copy()
        rows[:2] -= origin
        return rows, int(first)


def _chunks(scenario: Scenario, source: UserSource, place: int, replays: Replays) -> Iterator[Ints]:
    """Arrays whose rows are the fields of `Packets`."""
    settings, due = source.settings, None
    if isinstance(settings, Periodic) and settings.jitter_ms:
        on_time = source._replace(settings=settings.model_copy(update={"jitter_ms": 0}))
        due = source_flow(scenario, on_time, replays).chunks
    earliest = np.zeros(0, np.int64)
    for time, bits in source_flow(scenario, source, replays).chunks:
        while due and len(earliest) < len(time):
            earliest = np.append(earliest, next(due)[0])
        own_bits = bits if bits is not None and settings.bits is None else np.zeros_like(time)
        yield np.array(
            [time, earliest[: len(time)] if due else time, [place] * len(time), own_bits]
        )
        earliest = earliest[len(time) :]


def pattern_frames(scenario: Scenario, sources: Sequence[UserSource]) -> float:
    """The frames in which periodic packets go through their phases, to the ticks and in pairs."""
    clock = scenario.cell.clock
    periodic = [source.settings for source in sources if isinstance(source.settings, Periodic)]
    periods = sorted({exact_steps(source.period_ms, clock) for source in periodic})
    offsets_ms = [source.offset_ms for source in periodic if source.offset_ms != "random"]
    steps = [_sweep(float(period), clock.frame, clock.slot) for period in periods]
    for short, long in combinations(periods[-_MOST_PERIODS:], 2):
        steps.append(_sweep(float(long), float(short), clock.frame))
    return (max(steps, default=0) + clock.from_ms(max(offsets_ms, default=0))) / clock.frame


def _sweep(period: float, cycle: float, resolution: float) -> float:
    """The time in which multiples of `period` come near every phase of `cycle` that they ever do.

    By Euclid's algorithm: the gaps between the phases fall through its remainders.
    """
    count, before, gap, wider = 1, 0, period % cycle, cycle
    while gap > 1e-9 * period and wider > resolution:
        steps = math.floor(wider / gap + 1e-6)
        count, before = count * steps + before, count
        gap, wider = max(wider - steps * gap, 0), gap
    return count * period
