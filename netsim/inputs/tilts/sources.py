"""A cell's sources, sorted by how their packets are drawn in a stretch."""

import math
from fractions import Fraction

import numpy as np

from netsim.inputs.arrivals import TrafficSources, UserSource, median_bits, user_sources
from netsim.inputs.configured import follows_traffic, grant_cycle_frames
from netsim.inputs.passes import beat_frames
from netsim.inputs.sources.base import exact_steps
from netsim.inputs.sources.models import mean_rate_hz
from netsim.inputs.tilts.extent import MOST_FRAMES
from netsim.inputs.tilts.streams import CLASS
from netsim.inputs.tilts.timetable import Packets, timetable_of
from netsim.scenario.layout import COUPLED
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Alarm, OnOff, Periodic, Poisson

_MOST_TIMETABLE_FRAMES = 2**18
_MOST_TIMETABLE_PACKETS = 2**20
_MOST_ENTRIES = 6  # with more [[users]] entries, those with the same traffic are one class


def has_unknown_phase(scenario: Scenario) -> bool:
    """Whether an estimate averages over the offset that periodic sources share if they state none.

    It is 0 without TDD. Beside a recording it stays at its worst, as in a run.
    """
    return bool(scenario.cell.tdd) and scenario.is_stationary


def has_drawn_phase(scenario: Scenario, settings: object) -> bool:
    """Whether an estimate averages over this source's offset."""
    if not isinstance(settings, Periodic):
        return False
    is_unknown = settings.offset_ms is None and has_unknown_phase(scenario)
    return is_unknown or settings.offset_ms == "random"


def radio_cycle_frames(scenario: Scenario) -> int:
    """After so many frames TDD, CSI reports, and grants that ignore the traffic all repeat."""
    clock = scenario.cell.clock
    steps = math.lcm(scenario.timing.period, scenario.channel.knowledge.period(clock))
    grants = (
        grant_cycle_frames(scenario, user)
        for user in scenario.users
        if user.grant == "configured" and not follows_traffic(scenario, user)
    )
    return math.lcm(steps // clock.frame, *grants)


def cycle_frames(scenario: Scenario) -> int:
    """And after so many the periodic traffic does too, unless that takes long."""
    radio = radio_cycle_frames(scenario)
    common = _common_frames(scenario, user_sources(scenario))
    return common if common <= MOST_FRAMES else radio


def timetable_frames(scenario: Scenario, sources: list[UserSource]) -> int:
    """The frames in which these periodic sources meet in every phase, or as many as are drawn."""
    frame_s = scenario.cell.clock.frame_s
    periodic = [source.settings for source in sources if isinstance(source.settings, Periodic)]
    packets_per_frame = sum(map(mean_rate_hz, periodic)) * frame_s
    most = min(_MOST_TIMETABLE_FRAMES, _MOST_TIMETABLE_PACKETS / max(packets_per_frame, 1e-9))
    if (common := _common_frames(scenario, sources)) <= most:
        return common
    return math.ceil(min(4 * beat_frames(scenario, sources), most))


def _common_frames(scenario: Scenario, sources: list[UserSource]) -> int:
    clock = scenario.cell.clock
    periodic = (source.settings for source in sources if isinstance(source.settings, Periodic))
    periods = {exact_steps(each.period_ms, clock) / Fraction(clock.frame) for each in periodic}
    return math.lcm(radio_cycle_frames(scenario), *(period.numerator for period in periods))


class Timetable:
    """Packets at set times. The tagged packet may fall anywhere from `first` to `last`."""

    def __init__(
        self, scenario: Scenario, shared: TrafficSources, sources: dict[int, UserSource]
    ) -> None:
        frame = scenario.cell.clock.frame
        self.first = scenario.warmup_frames * frame
        self.last = end = scenario.end_frame * frame
        if scenario.is_stationary:
            margin = 2 * MOST_FRAMES * frame
            self.first = margin
            self.last = margin + timetable_frames(scenario, list(sources.values())) * frame
            end = self.last + margin
        self.packets: Packets = timetable_of(scenario, shared, sources, end)


class Sources:
    """A source is known by its place in `all`.

    Attributes:
        users, spreads: (sources,) each one's user, and by how much its packets may be late.
        fixed: the timetable of recorded sources, and of periodic ones with a known offset.
        floating: that of the periodic sources without one, which keep in step with each other.
        offset_sources, periods: the periodic sources with a random offset.
        classes, class_of, stream_of: the streams of chance events, as `Events` takes them.
        listeners: for each of those streams, the source of each packet that an event brings.
    """

    def __init__(self, scenario: Scenario, shared: TrafficSources) -> None:
        self._scenario = scenario
        self.all = user_sources(scenario)
        self.users = np.array([source.user for source in self.all])
        self.spreads = np.array([self._spread(source) for source in self.all])
        self.stream_of: dict[int, int] = {}
        fixed, floating, offsets, by_chance = {}, {}, {}, {}
        # The neighbours of a coupled cell have been recorded at one phase, which it must share.
        is_coupled = bool(scenario.site and scenario.site.load == COUPLED)
        for place, source in enumerate(self.all):
            settings = source.settings
            if isinstance(settings, Poisson | OnOff | Alarm):
                by_chance[place] = settings
            elif isinstance(settings, Periodic) and settings.offset_ms == "random":
                offsets[place] = float(exact_steps(settings.period_ms, scenario.cell.clock))
            elif has_drawn_phase(scenario, settings) and not is_coupled:
                floating[place] = source
            else:
                fixed[place] = source
        self.fixed = Timetable(scenario, shared, fixed)
        self.floating = Timetable(scenario, shared, floating)
        self.offset_sources = np.array(list(offsets), np.int64)
        self.periods = np.array(list(offsets.values()))
        self._list_streams(by_chance)

    def _spread(self, source: UserSource) -> int:
        settings = source.settings
        spread_ms = getattr(settings, "jitter_ms", 0) + getattr(settings, "spread_ms", 0)
        return self._scenario.cell.clock.from_ms(spread_ms)

    def _list_streams(self, sources: dict[int, Poisson | OnOff | Alarm]) -> None:
        """The sources that hear one alarm share a stream."""
        streams: dict[object, list[int]] = {}
        for place, settings in sources.items():
            key = settings.name if isinstance(settings, Alarm) else place
            streams.setdefault(key, []).extend([place] * getattr(settings, "packets", 1))
            self.stream_of[place] = list(streams).index(key)
        self.listeners = [np.array(places) for places in streams.values()]
        has_few_entries = len(self._scenario.users) <= _MOST_ENTRIES
        keys = [
            (self._class(sources[places[0]], places), self.all[places[0]].group * has_few_entries)
            for places in streams.values()
        ]
        distinct = list(dict.fromkeys(keys))
        self.classes = np.array(
            [(*kind, keys.count((kind, entry))) for kind, entry in distinct], CLASS
        )
        self.class_of = np.array([distinct.index(key) for key in keys], np.int64)

    def _class(self, settings: Poisson | OnOff | Alarm, listeners: list[int]) -> tuple[float, ...]:
        """The first fields of `CLASS`."""
        steps_per_s = self._scenario.cell.clock.steps_per_s
        rate = settings.rate_hz / steps_per_s
        bits = sum(median_bits(self.all[place]) or 1 for place in listeners)
        if not isinstance(settings, OnOff):
            return rate, 0.0, rate, bits
        steps_per_ms = steps_per_s / 1e3
        off_rate = 1 / (settings.on_ms * steps_per_ms)
        return rate, off_rate, 1 / (settings.off_ms * steps_per_ms), bits
