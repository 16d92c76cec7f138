"""Poisson points, which are packets or alarms, with more of them in an interval.

Let it hold N points, and m on average. Adding exactly n has the ratio N! / (N - n)! / m^n, and is
the more efficient. Raising the mean by n has the ratio (1 + n / m)^N exp(-n), and also finds the
losses that take fewer.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray
from scipy import special

from netsim.inputs.tilts.timing import Intervals
from netsim.inputs.tilts.window import MOST_NATS, Layout, Window, even_prior, geometric
from netsim.scenario.traffic import Alarm, OnOff, Poisson
from schedulers.jit import Floats, Ints

_EXTRA = geometric(2000, 1.1)
_MOST_SETS = 6  # of streams that are tilted on their own


class _Bursts(ABC):
    """Streams of points, each at its rate while it is on. A law adds points to one set of them."""

    def __init__(self, rates: Floats, sets: NDArray[np.bool_], intervals: Intervals) -> None:
        self._rates, self._sets, self._intervals = rates, sets, intervals
        edges = intervals.edges(0)
        means = np.outer(sets @ rates, edges[intervals.last] - edges[intervals.first]).ravel()
        mean, extra = np.maximum(means[:, None], 1e-300), _EXTRA
        divergence = (mean + extra) * np.log1p(extra / mean) - extra
        # Of laws that differ by little, one is enough.
        steps = np.floor(np.sqrt(2 * divergence.clip(0)) / 0.35)
        useful = (divergence < 1.3 * MOST_NATS) & (np.diff(steps, prepend=0) > 0)
        useful[:, 0] |= ~useful.any(axis=1)
        self._places, chosen = useful.nonzero()
        self._extra = _EXTRA[chosen]
        self.prior = even_prior(len(chosen), len(chosen))

    @abstractmethod
    def _periods(self, window: Window) -> tuple[Ints, Floats, Floats]:
        """The stream, the start and the end of each period in which one is on."""

    @abstractmethod
    def _deliver(self, window: Window, times: Ints, streams: Ints) -> None:
        """Put the points' packets into the window."""

    def draw(self, window: Window, law: int) -> None:
        rng, intervals = window.rng, self._intervals
        streams, starts, ends = self._periods(window)
        rates, sets, lengths = self._rates[streams], self._sets[:, streams], ends - starts
        edges = intervals.edges(window.tag_time)
        on_before = np.minimum(np.maximum(edges[:, None] - starts, 0), lengths)
        periods = np.arange(len(rates)).repeat(rng.poisson(rates * lengths))
        times = starts[periods] + rng.random(len(periods)) * lengths[periods]
        if law:
            is_exact, law = divmod(law - 1, len(self._places))
            count = self._extra[law] if is_exact else rng.poisson(self._extra[law])
            chosen, interval = divmod(self._places[law], len(intervals))
            low, high = on_before[intervals.first[interval]], on_before[intervals.last[interval]]
            total = (sets[chosen] * rates * (high - low)).cumsum()
            if len(total) and total[-1] > 0:
                where, when = rng.random((2, count))
                more = total.searchsorted(where * total[-1], "right")
                times = np.append(times, (starts + low)[more] + when * (high - low)[more])
                periods = np.append(periods, more)
        means = (sets * rates) @ on_before.T
        counts = sets[:, periods].astype(float) @ (times[:, None] <= edges)
        self._means, self._counts = (
            (total[:, intervals.last] - total[:, intervals.first]).ravel()
            for total in (means, counts)
        )
        self._deliver(window, np.ceil(times).astype(np.int64), streams[periods])

    def log_ratios(self, window: Window) -> Floats:
        means, counts = self._means[self._places], self._counts[self._places]
        smooth = counts * np.log1p(self._extra / (means + 1e-300)) - self._extra
        counts, exact = counts.astype(np.int64), self._extra
        log_factorials = special.gammaln(np.arange(-exact.max(), counts.max() + 1).clip(-1) + 1.0)
        top = counts + exact.max()
        falling = log_factorials[top] - log_factorials[top - exact]
        sharp = falling - exact * np.log(means + 1e-300)
        return np.append(0.0, np.where(means > 0, [smooth, sharp], 0))


class PacketBursts(_Bursts):
    """Extra packets for the tagged user, for all users, or for one group of them."""

    subject = "bursts of arrivals"

    def __init__(self, layout: Layout) -> None:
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
        super().__init__(rates, np.array(kept), Intervals(layout, layout.history))

    def _periods(self, window: Window) -> tuple[Ints, Floats, Floats]:
        self._sets[self._own_sets] = window.layout.owners == window.user
        streams, starts, ends = np.concatenate([self._steady, window.on_periods]).T
        return streams.astype(np.int64), starts, ends

    def _deliver(self, window: Window, times: Ints, streams: Ints) -> None:
        window.add(times, streams)


class AlarmBursts(_Bursts):
    """Extra alarms, of one name or of any."""

    subject = "bursts of alarms"

    def __init__(self, layout: Layout) -> None:
        rates_hz: dict[str, float] = {}
        packets: dict[str, list[int]] = {}  # the source of each that an alarm brings
        spread = 0.0
        for place, source in enumerate(layout.sources):
            if isinstance(alarm := source.settings, Alarm):
                rates_hz[alarm.name] = alarm.rate_hz
                packets.setdefault(alarm.name, []).extend([place] * alarm.packets)
                spread = max(spread, layout.steps(alarm.spread_ms))
        self._names, self._packets = list(packets), [np.array(own) for own in packets.values()]
        count = len(packets)
        self._span = np.full(count, layout.start - spread), np.full(count, float(layout.end))
        sets = np.unique(np.r_[np.eye(count)[:_MOST_SETS], np.ones((1, count))] > 0, axis=0)
        intervals = Intervals(layout, layout.history + spread // layout.frame)
        super().__init__(np.array([*rates_hz.values()]) / layout.steps(1e3), sets, intervals)

    def _periods(self, window: Window) -> tuple[Ints, Floats, Floats]:
        return np.arange(len(self._names)), *self._span

    def _deliver(self, window: Window, times: Ints, streams: Ints) -> None:
        if isinstance(alarm := window.layout.sources[window.source].settings, Alarm):
            self._add_own_alarm(window, alarm)
        for stream, sources in enumerate(self._packets):
            own = times[streams == stream]
            window.add(own.repeat(len(sources)), np.tile(sources, len(own)))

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
