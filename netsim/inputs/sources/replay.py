"""Sources that replay a file."""

import math
import warnings
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from netsim.errors import ScenarioError
from netsim.inputs.sources.base import (
    MAX_PACKETS_PER_FRAME,
    Chunks,
    Script,
    SourceArrivals,
    Span,
    exact_steps,
    span_from,
    span_of,
)
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Trace, sources_of
from traffic import processes
from traffic.processes import Integers
from traffic.tables.errors import TableError
from traffic.tables.names import name_key
from traffic.traces.directions import refuse_both_ways
from traffic.traces.files import read_trace
from traffic.traces.recording import Recording, Request


class _Pass(NamedTuple):
    """The chosen rows, played once."""

    time: Integers
    bits: Integers | None
    period: Fraction | None  # from one pass to the next, if the trace loops
    span: Span  # of the whole file, in which the chosen rows may be sparse


class _Extent(NamedTuple):
    """A whole file's first and last time in clock steps, and how many different times it has."""

    first: int
    last: int
    instants: int


class Replays:
    """The traces of one scenario. Users that share a file share its reading and its memory."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._clock = scenario.cell.clock
        self._recordings: dict[tuple[Path, Request], Recording] = {}
        self._passes: dict[str, _Pass] = {}  # by the source's settings
        self._extents: dict[tuple[int, float], _Extent] = {}
        self._warned: set[tuple[Path, bool]] = set()
        self._fields: dict[Path, set[str]] = {}  # the columns that any user's filter needs
        for user in scenario.users:
            for source in sources_of(user.traffic):
                if isinstance(source, Trace):
                    self._fields.setdefault(source.file, set()).update(map(name_key, source.filter))

    def arrivals(self, source: Trace, user_name: str) -> SourceArrivals:
        time, bits, period, span = self._kept_pass(source, user_name)
        offset = exact_steps(source.offset_ms or 0, self._clock)
        start = math.ceil(offset)
        self._warn_if_cut(source, time, start)
        script = Script(time, start, period)
        if period is None:
            chunks = _chunks(time, bits, iter([np.array([start])]))
            return SourceArrivals(chunks, 0, script, Span(span.start + start, span.end + start))
        rate_hz = float(len(time) * self._clock.steps_per_s / period)
        chunks = _chunks(time, bits, processes.periodic(period, offset))
        return SourceArrivals(chunks, rate_hz, script, span_from(offset, period))

    def times(self, source: Trace, user_name: str) -> Iterator[Integers]:
        """The arrivals at an offset of 0, in chunks."""
        time, _, period, _ = self._kept_pass(source, user_name)
        if period is None:
            return iter([time])
        return processes.replayed(time, processes.periodic(period, Fraction(0)))

    def largest_bits(self, source: Trace, user_name: str) -> int | None:
        """The size of the largest packet, or None if the file gives no sizes."""
        bits = self._kept_pass(source, user_name).bits
        return None if bits is None else int(bits.max())

    def _kept_pass(self, source: Trace, user_name: str) -> _Pass:
        key = source.model_dump_json(exclude={"offset_ms"})
        if key not in self._passes:
            try:
                self._passes[key] = self._pass(source)
            except TableError as error:
                raise ScenarioError(f"users.{user_name}.traffic: {source.file}: {error}") from None
        return self._passes[key]

    def _pass(self, source: Trace) -> _Pass:
        recording = self._recording(source)
        rows = recording.rows(source.filter)
        refuse_both_ways(recording, rows, source.filter)
        steps_per_s = self._clock.steps_per_s * source.time_scale
        time = processes.to_steps(recording.time_s[rows], steps_per_s)
        crowded = time[MAX_PACKETS_PER_FRAME:] - time[:-MAX_PACKETS_PER_FRAME] < self._clock.frame
        if crowded.any():
            raise TableError(
                f"{recording.place(rows[crowded.argmax()])}: more than the limit of "
                f"{MAX_PACKETS_PER_FRAME:,} packets in a frame; check the time unit and time_scale"
            )
        period = self._period(source, recording, time) if source.loop else None
        span = span_of(*self._extent(recording, steps_per_s))
        return _Pass(time, recording.sizes(rows), period, span)

    def _extent(self, recording: Recording, steps_per_s: float) -> _Extent:
        key = id(recording), steps_per_s
        if key not in self._extents:
            times = np.sort(processes.to_steps(recording.time_s, steps_per_s), kind="stable")
            instants = 1 + np.count_nonzero(np.diff(times))
            self._extents[key] = _Extent(int(times[0]), int(times[-1]), int(instants))
        return self._extents[key]

    def _recording(self, source: Trace) -> Recording:
        request = Request(
            time_column=source.time_column,
            time_unit=source.time_unit,
            size_column=source.size_column,
            size_unit=source.size_unit,
            from_first_row=source.from_first_row,
            with_sizes=source.bits is None,
            fields=frozenset(self._fields[source.file]),
            time_is=source.time_is,
            period_ms=source.period_ms,
        )
        if (source.file, request) not in self._recordings:
            recording = self._recordings[source.file, request] = read_trace(source.file, request)
            for note in recording.notes:
                warnings.warn(f"{source.file}: {note}", stacklevel=1)
        return self._recordings[source.file, request]

    def _period(self, source: Trace, recording: Recording, time: Integers) -> Fraction:
        if source.loop_ms is not None:
            period = exact_steps(source.loop_ms, self._clock)
            if period < (length := int(time[-1] - time[0])):
                least_ms = self._clock.seconds(length) * 1e3
                raise TableError(f"loop_ms must be at least the trace's length, {least_ms:.12g}")
            return period
        # Taken from the whole file, so that users with different filters stay in step.
        steps_per_s = self._clock.steps_per_s * source.time_scale
        if recording.period_s is not None:
            return Fraction(max(1, round(recording.period_s * steps_per_s)))
        first, last, instants = self._extent(recording, steps_per_s)
        if instants == 1:
            raise TableError("all its packets have the same time, so loop needs loop_ms")
        return Fraction((last - first) * instants, instants - 1)

    def _warn_if_cut(self, source: Trace, time: Integers, offset: int) -> None:
        """Warn, once for each file, if the run ends before the trace does."""
        frame = self._clock.frame
        used = int(time.searchsorted(self._scenario.end_frame * frame - offset))
        topic = source.file, used > 0
        if used == len(time) or topic in self._warned:
            return
        self._warned.add(topic)
        frames = (int(time[-1]) + offset) // frame + 1 - self._scenario.warmup_frames
        fix = f"frames = {frames} reaches the last"
        if not used:
            first_s = self._clock.seconds(int(time[0]) + offset)
            fix = f"the first is at {first_s:g} s, so check the unit or set from_first_row = true"
        note = f"the run ends after {used:,} of its {len(time):,} packets; {fix}"
        warnings.warn(f"{source.file}: {note}", stacklevel=1)


def _chunks(time: Integers, bits: Integers | None, starts: Iterator[Integers]) -> Chunks:
    row = 0
    for chunk in processes.replayed(time, starts):
        yield chunk, None if bits is None else bits[(row + np.arange(len(chunk))) % len(bits)]
        row += len(chunk)
