"""The arrivals that windows take from the plain run: periodic ones, traces and plug-ins."""

from collections.abc import Iterator, Sequence

import numpy as np

from netsim.inputs.arrivals import TrafficSources, UserSource
from netsim.inputs.tilts.timing import spread_ms
from netsim.inputs.tilts.traffic import RANDOM_SOURCES
from netsim.inputs.tilts.window import Packets
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Periodic
from schedulers.jit import Ints

_NONE = np.zeros((len(Packets._fields), 0), np.int64)


class Timetable:
    """Reads ahead of the plain run, which draws the same packets from the same streams."""

    def __init__(
        self, scenario: Scenario, sources: Sequence[UserSource], shared: TrafficSources
    ) -> None:
        clock = scenario.cell.clock
        kept = [p for p, s in enumerate(sources) if not isinstance(s.settings, RANDOM_SOURCES)]
        self._chunks = [_chunks(scenario, sources[place], place, shared) for place in kept]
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

    def sources_at(self, places: Ints) -> Ints:
        sources: Ints = self._rows[2, places]
        return sources

    def around(self, origin: int, start: int, end: int) -> tuple[Ints, int]:
        """The fields of a window's `Packets`, on its time axis, and the first one's place."""
        first, last = self._rows[1].searchsorted([origin + start - self._jitter, origin + end + 1])
        rows = self._rows[:, first:last].copy()
        rows[:2] -= origin
        return rows, int(first)


def _chunks(
    scenario: Scenario, source: UserSource, place: int, shared: TrafficSources
) -> Iterator[Ints]:
    """Arrays whose rows are the fields of `Packets`."""
    settings, due = source.settings, None
    if isinstance(settings, Periodic) and settings.jitter_ms:
        on_time = source._replace(settings=settings.model_copy(update={"jitter_ms": 0}))
        due = shared.arrivals(scenario, on_time).chunks
    earliest = np.zeros(0, np.int64)
    for time, bits in shared.arrivals(scenario, source).chunks:
        while due and len(earliest) < len(time):
            earliest = np.append(earliest, next(due)[0])
        own_bits = bits if bits is not None and settings.bits is None else np.zeros_like(time)
        yield np.array(
            [time, earliest[: len(time)] if due else time, [place] * len(time), own_bits]
        )
        earliest = earliest[len(time) :]
