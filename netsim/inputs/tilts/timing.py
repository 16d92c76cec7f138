"""When packets arrive: the tagged one within its frame, and others within their jitter."""

import math

import numpy as np

from netsim.inputs.tilts.window import Window, WindowLayout, even_prior, geometric
from netsim.scenario.traffic import Alarm, Periodic, Source
from schedulers.jit import Floats

_CHANCES = np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.95])


def spread_ms(source: Source) -> float:
    """The time over which a packet's delay is uniform."""
    if isinstance(source, Periodic):
        return source.jitter_ms
    return source.spread_ms if isinstance(source, Alarm) else 0.0


class Intervals:
    """Spans of time, each from some ticks before the tagged packet to its arrival or later."""

    def __init__(self, layout: WindowLayout, most_frames: float) -> None:
        before = np.r_[0, geometric(most_frames, 1.4)] + 1
        after = np.unique([0, (layout.life - 1) // 2, layout.life - 1])
        self._edges: Floats = np.r_[-before, 0, after] * float(layout.frame)
        self._tag_edge = len(before)
        places = np.meshgrid(np.arange(len(before)), np.arange(len(before), len(self._edges)))
        self.first, self.last = (place.ravel() for place in places)

    def __len__(self) -> int:
        return len(self.first)

    def edges(self, tag_time: float) -> Floats:
        """The times that `first` and `last` index."""
        self._edges[self._tag_edge] = tag_time
        return self._edges

    def bounds(self, tag_time: float) -> Floats:
        """(2, intervals) when each starts and ends."""
        edges = self.edges(tag_time)
        return np.stack([edges[self.first], edges[self.last]])


class Phase:
    """The tagged packet's place in its frame: anywhere, or where it has so many slots left.

    One such part of the frame may be tiny, and be the only one that leaves too few.
    """

    subject = ""

    def __init__(self, layout: WindowLayout) -> None:
        scenario, frame = layout.scenario, layout.frame
        clock, user = scenario.cell.clock, scenario.all_users[layout.tagged.user]
        usable = clock.from_ms(user.deadline_ms) - scenario.timing.receiver_delay
        earliest = np.arange((layout.delay - usable) % clock.slot - frame, 1, clock.slot)
        self._edges = np.unique(np.r_[earliest.clip(1 - frame), 1 - frame, 1])
        settings = layout.tagged.settings
        self._jitter = layout.steps(settings.jitter_ms) if isinstance(settings, Periodic) else None
        self.prior = even_prior(len(self._edges) - 1)

    def draw(self, window: Window, law: int) -> None:
        edges, due = self._edges, window.packets.earliest[window.tag]
        if self._jitter:
            edges = edges.clip(due, due + math.ceil(self._jitter))
        lengths = np.diff(edges)
        since, until = edges[law - 1 : law + 1] if law and lengths[law - 1] else edges[[0, -1]]
        time = window.packets.time[window.tag] = window.rng.integers(since, until)
        part = edges.searchsorted(time, "right")
        self._log_ratios = np.append(0.0, np.where(lengths, -np.inf, 0))
        self._log_ratios[part] = math.log(lengths.sum() / lengths[part - 1])

    def log_ratios(self, window: Window) -> Floats:
        return self._log_ratios


class Delays:
    """Jitter, and the spread of an alarm. Each packet that can falls in one interval by a chance c.

    If a share f of its delays lead there, its ratio is 1 - c + c / f inside and 1 - c outside.
    """

    subject = "jitter"

    def __init__(self, layout: WindowLayout) -> None:
        settings = [source.settings for source in layout.sources]
        self._spreads = np.array([layout.steps(spread_ms(source)) for source in settings])
        # Jittered packets that were due before the window must stay as the plain run has them.
        self._since = np.where([isinstance(s, Periodic) for s in settings], layout.start, -np.inf)
        self._intervals = Intervals(layout, layout.history)
        self.prior = even_prior(len(self._intervals) * len(_CHANCES))

    def draw(self, window: Window, law: int) -> None:
        time, earliest, source, _ = window.packets
        free = (self._spreads[source] > 0) & (earliest > self._since[source])
        free[window.tag] = False
        earliest, spread = earliest[free], self._spreads[source[free]]
        edges = self._intervals.edges(window.tag_time)
        reached = np.clip((edges[:, None] + 1 - earliest) / spread, 0, 1)
        low, high = reached[self._intervals.first], reached[self._intervals.last]
        shares, coins = window.rng.random((2, len(spread)))
        if law:
            interval, chance = divmod(law - 1, len(_CHANCES))
            width = (high - low)[interval]
            moved = (coins < _CHANCES[chance]) & (width > 0)
            shares = np.where(moved, low[interval] + shares * width, shares)
        time[free] = earliest + (shares * spread).astype(np.int64)
        self._widths, self._inside = high - low, (low <= shares) & (shares < high)

    def log_ratios(self, window: Window) -> Floats:
        interval, packet = self._inside.nonzero()
        odds = _CHANCES / (1 - _CHANCES)
        ratios = np.outer(np.count_nonzero(self._widths, axis=1), np.log1p(-_CHANCES))
        inside = np.log1p(np.outer(1 / self._widths[interval, packet], odds))
        ratios += (np.arange(len(ratios))[:, None] == interval) @ inside
        return np.append(0.0, ratios)
