"""The arrivals of a stretch, as its tagged packet sees them."""

from collections.abc import Iterator, Mapping

import numpy as np

from netsim.inputs.arrivals import Batch
from netsim.inputs.tilts.bunching import Bunching
from netsim.inputs.tilts.events import Events
from netsim.inputs.tilts.extent import Extent
from netsim.inputs.tilts.laws import Tilt
from netsim.inputs.tilts.sizes import Sizes
from netsim.inputs.tilts.sources import Sources, Timetable, radio_cycle_frames
from netsim.inputs.tilts.timetable import Instant, Lateness, Packets
from netsim.scenario.schema import Scenario
from schedulers.jit import NONE, Ints
from traffic.processes import NEVER

Laws = Mapping[Tilt, int]
_SPREAD_INTERVALS = 9  # the shortest few


class Position:
    """Where the tagged packet falls in a timetable: on one of its packets, or anywhere."""

    def __init__(
        self, extent: Extent, timetable: Timetable, tagged: Ints, spread: int, cycle_frames: int
    ) -> None:
        """`tagged` are the sources of which it may be, and `spread` is their jitter.

        `cycle_frames` is that of TDD and CSI, or 0 if the timetable is not in step with those.
        """
        timing = extent.timing
        self._packets = packets = timetable.packets
        self.has_packets = len(packets.time) > 0
        self._sources, firsts = np.unique(packets.source, return_index=True)
        self._first_times = packets.time[firsts]
        is_within = (timetable.first <= packets.time) & (packets.time < timetable.last)
        self._rows = np.flatnonzero(np.isin(packets.source, tagged) & is_within)
        self._instants = packets.time[self._rows]
        if not len(self._rows):
            last = timetable.last if self.has_packets or cycle_frames else timetable.first + 1
            ticks = np.arange(timetable.first, last, timing.frame)
            self._instants = ticks - timing.base_station_delay + 1
            spread = timing.frame if self.has_packets or cycle_frames else 0
        ready = self._instants + timing.base_station_delay
        around = self._instants + np.array([[-1], [1]]) * extent.life * timing.frame // 2
        before, after = packets.time.searchsorted(around)
        self.instant = Instant(
            timing.tick_from(ready) // timing.frame, cycle_frames or 1, after - before
        )
        self.lateness = Lateness(timing, spread)

    def draw(self, rng: np.random.Generator, laws: Laws) -> int:
        """Its time by the timetable's own clock."""
        instant = self.instant.draw(rng, laws[self.instant])
        self.row = int(self._rows[instant]) if len(self._rows) else NONE
        self._time = self.lateness.draw(rng, laws[self.lateness], int(self._instants[instant]))
        return self._time

    @property
    def source(self) -> int:
        """Of the tagged packet, if that is in this timetable, or else NONE."""
        return NONE if self.row == NONE else int(self._packets.source[self.row])

    def earlier_twins(self) -> int:
        """How many packets its source has at the same time, and before it. NONE as for `source`."""
        if self.row == NONE:
            return NONE
        times = self._packets.time
        first = times.searchsorted(times[self.row])
        return int(np.count_nonzero(self._packets.source[first : self.row] == self.source))

    def note_phases(self, extent: Extent, phases: Ints) -> None:
        """Write the time of one packet of each of its sources, by the stretch's clock."""
        phases[self._sources] = self._first_times + (extent.arrival - self._time)

    def others(self, extent: Extent, lead: int) -> Packets:
        """The timetable's other packets from `lead` before the stretch, by the stretch's clock."""
        shift = extent.arrival - self._time
        times = self._packets.time
        first, end = times.searchsorted([extent.since - lead - shift, extent.end - shift])
        rows = np.arange(first, end)
        packets = self._packets.take(rows[rows != self.row])
        return packets._replace(time=packets.time + shift)


class Traffic:
    """The tagged packet is any packet of the `tagged` sources, which are alike or of one user.

    Attributes:
        batch, tag, user: the latest stretch's packets, and the row and user of the tagged one.
        shift: by how much the engine's clock is ahead of the scenario's.
    """

    def __init__(self, scenario: Scenario, sources: Sources, extent: Extent, tagged: Ints) -> None:
        self._sources = sources
        self._extent = extent
        self._tagged = tagged
        self._users = len(scenario.all_users)
        self._lead = int(sources.spreads.max())
        spread = int(sources.spreads[tagged[0]])
        self._positions = [
            Position(extent, sources.fixed, tagged, spread, radio_cycle_frames(scenario)),
            Position(extent, sources.floating, tagged, spread, 0),
        ]
        stream = sources.stream_of.get(tagged[0])
        own_class = None if stream is None else int(sources.class_of[stream])
        self._events = Events(extent, sources.classes, sources.class_of, own_class)
        intervals = len(extent.lengths)
        self._offsets = Bunching(intervals if len(sources.periods) else 0)
        self._spreads = Bunching(min(intervals, _SPREAD_INTERVALS) if self._lead else 0)
        self._phases = np.zeros(len(sources.all), np.int64)
        self._sizes = Sizes(extent, [source.bits for source in sources.all])
        self.tilts: list[Tilt] = [self._events, self._offsets, self._spreads, self._sizes]
        for position in self._positions:
            self.tilts += [position.instant, position.lateness]

    def draw(self, rng: np.random.Generator, laws: Laws, cycles: range) -> None:
        """The engine's clock is set so that the stretch starts within any one of these cycles."""
        extent = self._extent
        arrival, _ = [position.draw(rng, laws) for position in self._positions]
        extent.place(arrival)
        cycle_start = cycles[int(rng.random() * len(cycles))]
        self.shift = -((extent.start - cycle_start) // cycles.step) * cycles.step
        extent.place(arrival + self.shift)
        source = max(position.source for position in self._positions)
        if source == NONE:
            source = int(self._tagged[int(rng.random() * len(self._tagged))])
        tag = Packets(*np.array([[extent.arrival], [source], [self._tagged_bits()]]))
        packets = Packets.joined([tag, *self._others(rng, laws, source)])
        if self._lead:
            self._spread_out(rng, laws, packets)
        order = np.lexsort((self._turns(rng, packets), packets.source, packets.time))
        first, end = packets.time[order].searchsorted([extent.since, extent.end])
        order = order[first:end]
        packets = packets.take(order)
        self.tag = int(order.argmin())
        self.user = int(self._sources.users[source])
        bits = self._sizes.draw(rng, laws[self._sizes], packets, self.tag)
        self.batch = Batch(packets.time, self._sources.users[packets.source], bits, NEVER)

    def phases(self) -> Ints:
        """(users,) the set time of one packet of each periodic user, in the latest stretch."""
        for position in self._positions:
            position.note_phases(self._extent, self._phases)
        phases = np.zeros(self._users, np.int64)
        phases[self._sources.users] = self._phases
        return phases

    def _turns(self, rng: np.random.Generator, packets: Packets) -> Ints:
        """The order of packets that one source brings at once. The tagged one is the first row."""
        twins = np.flatnonzero(
            (packets.time == packets.time[0]) & (packets.source == packets.source[0])
        )
        earlier = self._positions[0].earlier_twins()
        if earlier == NONE:
            earlier = int(rng.random() * len(twins))
        turns = 2 * np.arange(len(packets.time))
        turns[0] = 2 * twins[earlier] + 1
        return turns

    def _tagged_bits(self) -> int:
        row = self._positions[0].row
        return 0 if row == NONE else int(self._sources.fixed.packets.bits[row])

    def _others(self, rng: np.random.Generator, laws: Laws, source: int) -> Iterator[Packets]:
        """All but the tagged packet, at the times from which jitter or spread will delay them."""
        cause = self._extent.arrival - int(rng.random() * self._sources.spreads[source])
        for position in self._positions:
            if position.has_packets:
                yield position.others(self._extent, self._lead)
        if self._events.has_laws:
            yield self._by_chance(rng, laws[self._events], source, cause)
        if self._offsets.has_laws:
            yield self._at_random_offsets(rng, laws[self._offsets], source, cause)

    def _by_chance(self, rng: np.random.Generator, law: int, source: int, cause: int) -> Packets:
        listeners = self._sources.listeners
        own_stream = self._sources.stream_of.get(source)
        times, streams = self._events.draw(rng, law, own_stream, self._lead)
        heard_by = [listeners[stream] for stream in streams.tolist()]
        with_tag = np.zeros(0, np.int64)
        if own_stream is not None:
            with_tag = listeners[own_stream]
            with_tag = np.delete(with_tag, (with_tag == source).argmax())
        heard_by.append(with_tag)
        time = np.append(times, cause).repeat([len(each) for each in heard_by])
        return Packets(time, np.concatenate(heard_by), np.zeros_like(time))

    def _at_random_offsets(
        self, rng: np.random.Generator, law: int, source: int, cause: int
    ) -> Packets:
        extent = self._extent
        sources, periods = self._sources.offset_sources, self._sources.periods
        is_other = sources != source
        # An interval holds some whole periods, and one more packet if that falls in what is left.
        starts = (extent.lefts - cause)[:, None] / periods % 1
        widths = (extent.rights - extent.lefts)[:, None] / periods % 1 * is_other
        offsets = self._offsets.draw(rng, law, starts, widths) * is_other
        self._phases[sources] = cause + np.ceil(offsets * periods)
        firsts = np.ceil((extent.since - self._lead - cause) / periods - offsets)
        counts = (np.ceil((extent.end - cause) / periods - offsets) - firsts).astype(np.int64)
        rows = np.arange(len(sources)).repeat(counts)
        numbers = np.arange(len(rows)) + (firsts - counts.cumsum() + counts)[rows]
        time = cause + np.ceil((numbers + offsets[rows]) * periods[rows]).astype(np.int64)
        packets = Packets(time, sources[rows], np.zeros_like(time))
        return packets.take(np.flatnonzero(is_other[rows] | (numbers != 0)))

    def _spread_out(self, rng: np.random.Generator, laws: Laws, packets: Packets) -> None:
        """Delay each packet but the first, the tagged one, by its jitter or its alarm's spread."""
        rows = np.flatnonzero(self._sources.spreads[packets.source[1:]]) + 1
        spreads = self._sources.spreads[packets.source[rows]]
        edges = np.array([self._extent.lefts, self._extent.rights])[:, :_SPREAD_INTERVALS, None]
        starts, ends = ((edges + 1 - packets.time[rows]) / spreads).clip(0, 1)
        places = self._spreads.draw(rng, laws[self._spreads], starts, ends - starts)
        packets.time[rows] += (places * spreads).astype(np.int64)
