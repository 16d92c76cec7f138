"""The tilts of Poisson and on-off packets, and of alarms."""

from abc import ABC, abstractmethod

import numpy as np

from netsim.inputs.tilts.poisson import Backlogs, Bursts, Periods, Points, Sets
from netsim.inputs.tilts.timing import Intervals
from netsim.inputs.tilts.window import Window, WindowLayout, even_prior, family_of
from netsim.scenario.traffic import Alarm, OnOff, Poisson
from schedulers.jit import Floats, Ints

_MOST_SETS = 6  # of streams that are tilted on their own
_BACKLOG_FRAMES = 16  # a shorter history has no room for a slow one


class _Streams(ABC):
    """Streams of points, each at its rate while it is on. A law adds points to one set of them."""

    def __init__(self, layout: WindowLayout, rates: Floats, sets: Sets, frames: float) -> None:
        self._rates, self._sets = rates, sets
        self._families: list[Bursts | Backlogs] = [Bursts(sets @ rates, Intervals(layout, frames))]
        if layout.history >= _BACKLOG_FRAMES:
            self._families.append(Backlogs(len(sets)))
        self.prior = even_prior(*map(len, self._families))

    @abstractmethod
    def _periods(self, window: Window) -> tuple[Ints, Floats, Floats]:
        """The stream, the start and the end of each period in which one is on."""

    @abstractmethod
    def _deliver(self, window: Window, times: Ints, streams: Ints) -> None:
        """Put the points' packets into the window."""

    def draw(self, window: Window, law: int) -> None:
        rng, (streams, starts, ends) = window.rng, self._periods(window)
        rates, lengths = self._rates[streams], ends - starts
        periods = Periods(starts, lengths, self._sets[:, streams] * rates)
        owners = np.arange(len(rates)).repeat(rng.poisson(rates * lengths))
        points = Points(starts[owners] + rng.random(len(owners)) * lengths[owners], owners)
        if law:
            place, law = family_of(law, self._families)
            points = self._families[place].draw(rng, law, periods, points, window.tag_time)
        self._drawn = periods, points, window.tag_time
        self._deliver(window, np.ceil(points.times).astype(np.int64), streams[points.periods])

    def log_ratios(self, window: Window) -> Floats:
        return np.concatenate(
            [[0.0], *(family.log_ratios(*self._drawn) for family in self._families)]
        )


class PacketBursts(_Streams):
    """Extra packets for the tagged user, for all users, or for one group of them."""

    subject = "bursts of arrivals"

    def __init__(self, layout: WindowLayout) -> None:
        settings = [source.settings for source in layout.sources]
        rates_hz = [s.rate_hz if isinstance(s, Poisson | OnOff) else 0.0 for s in settings]
        rates = np.array(rates_hz) / layout.steps(1e3)
        groups = np.array([source.group for source in layout.sources])
        sets = [layout.owners == layout.tagged.user, np.ones(len(rates), bool)]
        sets += [groups == group for group in np.unique(groups[rates > 0])[:_MOST_SETS]]
        distinct = {tuple(chosen & (rates > 0)): chosen for chosen in sets[::-1]}
        kept = [chosen for key, chosen in distinct.items() if any(key)]
        self._own_sets = [place for place, chosen in enumerate(kept) if chosen is sets[0]]
        steady = np.flatnonzero([isinstance(source, Poisson) for source in settings])
        self._steady = np.c_[steady, np.tile([layout.start, layout.end], (len(steady), 1))]
        super().__init__(layout, rates, np.array(kept), layout.history)

    def _periods(self, window: Window) -> tuple[Ints, Floats, Floats]:
        self._sets[self._own_sets] = window.layout.owners == window.user
        streams, starts, ends = np.concatenate([self._steady, window.on_periods]).T
        return streams.astype(np.int64), starts, ends

    def _deliver(self, window: Window, times: Ints, streams: Ints) -> None:
        window.add(times, streams)


class AlarmBursts(_Streams):
    """Extra alarms, of one name or of any."""

    subject = "bursts of alarms"

    def __init__(self, layout: WindowLayout) -> None:
        rates_hz: dict[str, float] = {}
        packets: dict[str, list[int]] = {}  # the source of each that an alarm brings
        spread = 0.0
        for place, source in enumerate(layout.sources):
            if isinstance(alarm := source.settings, Alarm):
                rates_hz[alarm.name] = alarm.rate_hz
                packets.setdefault(alarm.name, []).extend([place] * alarm.packets)
                spread = max(spread, layout.steps(alarm.spread_ms))
        self._names = list(packets)
        self._packets = [np.array(sources) for sources in packets.values()]
        count = len(packets)
        self._span = np.full(count, layout.start - spread), np.full(count, float(layout.end))
        sets = np.unique(np.r_[np.eye(count)[:_MOST_SETS], np.ones((1, count))] > 0, axis=0)
        rates = np.array([*rates_hz.values()]) / layout.steps(1e3)
        super().__init__(layout, rates, sets, layout.history + spread // layout.frame)

    def _periods(self, window: Window) -> tuple[Ints, Floats, Floats]:
        return np.arange(len(self._names)), *self._span

    def _deliver(self, window: Window, times: Ints, streams: Ints) -> None:
        if isinstance(alarm := window.layout.sources[window.source].settings, Alarm):
            self._add_own_alarm(window, alarm)
        for stream, sources in enumerate(self._packets):
            arrivals = times[streams == stream]
            window.add(arrivals.repeat(len(sources)), np.tile(sources, len(arrivals)))

    def _add_own_alarm(self, window: Window, alarm: Alarm) -> None:
        """The other packets of the alarm that brought the tagged one, which may be any of them."""
        sources, tag_time = self._packets[self._names.index(alarm.name)], window.tag_time
        delay = int(window.rng.random() * window.layout.steps(alarm.spread_ms))
        place = int(sources.searchsorted(window.source) + window.rng.integers(alarm.packets))
        window.packets.time[window.tag] = window.layout.end + 1  # the stand-in never arrives
        window.packets.earliest[window.tag] = window.layout.end + 1
        window.tag = len(window.packets.time) + place
        window.add(np.full(len(sources), tag_time - delay), sources)
        window.packets.time[window.tag] = tag_time
