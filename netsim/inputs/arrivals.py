"""The packets of all users, in batches, in order of arrival."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netsim.errors import ScenarioError
from netsim.inputs.backlog import Load, refuse_huge_backlog
from netsim.inputs.phases import Phases
from netsim.inputs.sources.base import (
    ALWAYS,
    MAX_PACKETS_PER_FRAME,
    Chunks,
    SourceArrivals,
    Span,
    span_of,
)
from netsim.inputs.sources.models import draw_sizes, model_arrivals, size_at
from netsim.inputs.sources.plugin import plugin_chunks
from netsim.inputs.sources.replay import Replays
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Alarm, PacketBits, Periodic, Plugin, Source, Trace, sources_of
from netsim.scenario.users import User
from netsim.streams import stream
from traffic.merging import Chunk, Merged, merge
from traffic.processes import NEVER, Integers

BATCH_PACKETS = 4096


class Batch(NamedTuple):
    """Packets in order of time, then of user, then of the user's sources."""

    time: Integers  # clock steps
    user: Integers  # index into scenario.all_users
    bits: Integers
    until: int  # every arrival before this time has now been given, and none at or after it


class UserSource(NamedTuple):
    """One of the sources that a user's `traffic` key lists."""

    user: int  # index into scenario.all_users
    group: int  # index into scenario.users
    number: int  # its place among the user's sources
    settings: Source
    bits: PacketBits | None  # the size of packets to which no file or plug-in gives one


def user_sources(scenario: Scenario) -> list[UserSource]:
    groups = [group for group, user in enumerate(scenario.users) for _ in range(user.count or 1)]
    return [
        UserSource(user_id, groups[user_id], number, source, source.bits or user.bits)
        for user_id, user in enumerate(scenario.all_users)
        for number, source in enumerate(sources_of(user.traffic))
    ]


class TrafficSources:
    """What the sources of a run share, across the cells of a hall or the episodes of a policy."""

    def __init__(self, scenario: Scenario) -> None:
        self._replays = Replays(scenario)
        self.phases = Phases(scenario, self._replays)
        self._spans: dict[tuple[str, int], Span] = {}  # by user and place among its sources

    def arrivals(self, scenario: Scenario, source: UserSource) -> SourceArrivals:
        """Start one source of `scenario`, which may be one cell of a hall or have another seed."""
        name = scenario.all_users[source.user].name
        rng = stream(scenario.seed, f"arrival times {source.number}", name)
        settings = source.settings
        if isinstance(settings, Periodic | Trace) and settings.offset_ms is None:
            settings = settings.model_copy(update={"offset_ms": self.phases.offset_ms})
        key = name, source.number
        if isinstance(settings, Plugin):
            chunks = plugin_chunks(settings, name, scenario.cell.clock, rng)
            return SourceArrivals(self._noting_the_span(chunks, key), rate_hz=0)
        if isinstance(settings, Trace):
            arrivals = self._replays.arrivals(settings, name)
        else:
            arrivals = model_arrivals(settings, scenario.cell.clock, scenario.seed, rng)
        self._spans[key] = arrivals.span
        return arrivals

    def span(self, user: User) -> Span:
        """The time from the start of the user's first source to the end of its last."""
        numbers = range(len(sources_of(user.traffic)))
        spans = [self._spans.get((user.name, number), ALWAYS) for number in numbers] or [ALWAYS]
        return Span(min(span.start for span in spans), max(span.end for span in spans))

    def _noting_the_span(self, chunks: Chunks, key: tuple[str, int]) -> Chunks:
        """Pass on a plug-in's chunks, and note its span, which is known once they have run out."""
        first = NEVER
        last = packets = 0
        for time, bits in chunks:
            first = min(first, int(time[0]))
            last = int(time[-1])
            packets += len(time)
            yield time, bits
        self._spans[key] = span_of(first, last, packets)


def arrival_batches(
    scenario: Scenario, shared: TrafficSources | None = None, end: int | None = None
) -> Iterator[Batch]:
    """Every arrival before `end`, by default the run's. That is the last batch's `until`.

    Bad settings and files are reported by this call or by the first batch.
    """
    _refuse_unlike_alarms(scenario)
    clock = scenario.cell.clock
    shared = shared or TrafficSources(scenario)
    sources = []
    loads = []
    for source in user_sources(scenario):
        user = scenario.all_users[source.user]
        arrivals = shared.arrivals(scenario, source)
        size_rng = stream(scenario.seed, f"packet sizes {source.number}", user.name)
        sources.append(with_sizes(arrivals.chunks, source, user.name, size_rng))
        loads.append(Load(source.user, arrivals.rate_hz, median_bits(source) or 1))
    rate_hz = sum(load.rate_hz for load in loads)
    if rate_hz * clock.frame_s > MAX_PACKETS_PER_FRAME:
        raise ScenarioError(
            f"users: their traffic averages {rate_hz * clock.frame_s:,.0f} packets a frame, above "
            f"the limit of {MAX_PACKETS_PER_FRAME:,}; lower the rates or the count"
        )
    refuse_huge_backlog(scenario, loads)
    user_of_source = np.array([load.user for load in loads], np.int64)
    return _batches(merge(sources, end or scenario.end_frame * clock.frame), user_of_source)


def periodic_phases(scenario: Scenario, shared: TrafficSources) -> Integers:
    """(users,) the time before jitter of each one's first packet; 0 unless it is periodic."""
    phases = np.zeros(len(scenario.all_users), np.int64)
    for source in user_sources(scenario):
        if periodic := scenario.all_users[source.user].periodic:
            steady = source._replace(settings=periodic.model_copy(update={"jitter_ms": 0}))
            phases[source.user] = next(shared.arrivals(scenario, steady).chunks)[0][0]
    return phases


def median_bits(source: UserSource) -> int | None:
    """The median packet size, or None if a file or a plug-in may give the sizes."""
    bits = source.settings.bits if isinstance(source.settings, Trace | Plugin) else source.bits
    return None if bits is None else size_at(bits, 0.5)


def _refuse_unlike_alarms(scenario: Scenario) -> None:
    rates_hz: dict[str, float] = {}
    for user in scenario.users:
        for alarm in sources_of(user.traffic):
            if not isinstance(alarm, Alarm):
                continue
            if rates_hz.setdefault(alarm.name, alarm.rate_hz) != alarm.rate_hz:
                raise ScenarioError(
                    f"users.{user.name}.traffic: the alarm '{alarm.name}' already has rate_hz = "
                    f"{rates_hz[alarm.name]:g}; use that rate, or give this alarm another name"
                )


def with_sizes(
    chunks: Chunks, source: UserSource, user_name: str, rng: np.random.Generator
) -> Iterator[Chunk]:
    """Sizes come from the source's `bits`, else from its file or plug-in, else from the user's."""
    for time, given_bits in chunks:
        if given_bits is not None and source.settings.bits is None:
            yield Chunk(time, given_bits)
        elif source.bits is not None:
            yield Chunk(time, draw_sizes(source.bits, len(time), rng))
        else:
            raise ScenarioError(
                f"users.{user_name}.bits is missing, and its traffic gives no packet sizes; "
                "add a size such as bits = 160"
            )


def _batches(merged: Iterator[Merged], user_of_source: Integers) -> Iterator[Batch]:
    """Cut the packets into batches of about `BATCH_PACKETS`, keeping simultaneous ones together."""
    for time, source, bits, until in merged:
        user = user_of_source[source]
        start = 0
        for cut in np.unique(time[BATCH_PACKETS::BATCH_PACKETS]):
            stop = int(time.searchsorted(cut))
            yield Batch(time[start:stop], user[start:stop], bits[start:stop], int(cut))
            start = stop
        yield Batch(time[start:], user[start:], bits[start:], until)
