"""One pass of each input that follows a script: a trace, a recording, the periodic traffic.

No stretch of these stands for the rest, so a verdict waits until the run has been through them.
"""

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from netsim.inputs.arrivals import TrafficSources, UserSource, user_sources
from netsim.inputs.channel import Channel
from netsim.inputs.sources.base import Script, exact_steps
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Periodic, Trace

_MOST_PERIODS = 12  # whose pairs are looked at


class Passes:
    """Frames are counted from the end of the warm-up.

    Attributes:
        frames: how many the longest pass takes.
        beat_frames: how many until the loops of files have also met each other, and the periodic
            traffic, in every phase.
        channel, sources: whose passes they are.
    """

    def __init__(self, scenario: Scenario, channel: Channel, shared: TrafficSources) -> None:
        sources, self._frame = user_sources(scenario), scenario.cell.clock.frame
        self._start = scenario.warmup_frames * self._frame
        traces = (source for source in sources if isinstance(source.settings, Trace))
        scripts = (shared.flow(scenario, source).script for source in traces)
        self._scripts = [script for script in scripts if script]
        self._pattern = _Pass("the phases of the periodic traffic", _pattern(scenario, sources))
        self._recording = _Pass(str(scenario.channel.file), channel.pass_frames)
        self.channel, self.sources = channel, shared
        ends = (math.ceil(self._steps(script) / self._frame) for script in self._scripts)
        self.frames = max(self._pattern.frames, self._recording.frames, *ends)
        loops = [script.period for script in self._scripts if script.period]
        if channel.pass_frames and scenario.channel.loop is not False:
            loops.append(Fraction(channel.pass_frames * self._frame))
        beat = _longest_beat({*loops, *_periods(scenario, sources)}, self._frame)
        self.beat_frames = max(self.frames, math.ceil(beat / self._frame))

    def share(self, frames: int) -> float:
        """The least share of any pass that a run has seen, in time or in packets."""
        if frames >= self.frames:
            return 1.0
        end = self._start + frames * self._frame
        return min([frames / self.frames, *(self._packet_share(s, end) for s in self._scripts)])

    def warn_if_unfinished(self, frames: int) -> None:
        """A trace tells of itself when it is read."""
        for subject, needed in (self._recording, self._pattern):
            if frames < needed:
                warnings.warn(
                    f"the run goes through only {math.floor(100 * frames / needed)}% of {subject}, "
                    f"which may leave verdicts undecided; frames = {needed} goes through all",
                    stacklevel=1,
                )

    def _steps(self, script: Script) -> float:
        if script.period is None:
            return script.offset + int(script.time[-1]) + 1 - self._start
        return max(0, script.offset + int(script.time[0]) - self._start) + float(script.period)

    def _packet_share(self, script: Script, end: int) -> float:
        earlier = _packets_before(script, self._start)
        packets = len(script.time) - (earlier if script.period is None else 0)
        return (_packets_before(script, end) - earlier) / packets if packets else 1.0


class _Pass(NamedTuple):
    subject: str
    frames: int


def _packets_before(script: Script, time: int) -> int:
    passes, time = 0, time - script.offset
    if script.period is not None:
        passes = max(0, (time - int(script.time[0])) // script.period)
        time -= math.floor(passes * script.period)
    return passes * len(script.time) + int(script.time.searchsorted(time))


def _pattern(scenario: Scenario, sources: Sequence[UserSource]) -> int:
    """A warm-up counts towards the offsets, but not towards the phases."""
    waited = min(_latest_offset_frames(scenario, sources), scenario.warmup_frames)
    return math.ceil(pattern_frames(scenario, sources) - waited - 1e-6)


def pattern_frames(scenario: Scenario, sources: Sequence[UserSource]) -> float:
    """The frames in which periodic packets meet ticks, TDD and each other in every phase."""
    clock = scenario.cell.clock
    periods = _periods(scenario, sources)
    to_ticks = (_sweep(float(period), scenario.timing.period, clock.slot) for period in periods)
    steps = max([_longest_beat(periods, clock.frame), *to_ticks])
    return steps / clock.frame + _latest_offset_frames(scenario, sources)


def _longest_beat(periods: set[Fraction], resolution: int) -> float:
    pairs = combinations(sorted(periods)[-_MOST_PERIODS:], 2)
    return max((_sweep(float(long), float(short), resolution) for short, long in pairs), default=0)


def _periods(scenario: Scenario, sources: Sequence[UserSource]) -> set[Fraction]:
    return {exact_steps(source.period_ms, scenario.cell.clock) for source in _periodic(sources)}


def _periodic(sources: Sequence[UserSource]) -> list[Periodic]:
    return [source.settings for source in sources if isinstance(source.settings, Periodic)]


def _latest_offset_frames(scenario: Scenario, sources: Sequence[UserSource]) -> float:
    offsets = (source.offset_ms for source in _periodic(sources))
    offsets_ms = [offset_ms for offset_ms in offsets if isinstance(offset_ms, float)]
    return scenario.cell.clock.from_ms(max(offsets_ms, default=0)) / scenario.cell.clock.frame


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
