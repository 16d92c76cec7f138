"""How long a run takes to go once through its traces, channel recording and periodic traffic.

No part of such an input is typical of the rest, so a verdict waits for a whole pass through each.
"""

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations

from netsim.inputs.arrivals import TrafficSources, UserSource, user_sources
from netsim.inputs.channel import Channel
from netsim.inputs.sources.base import Script, exact_steps
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Periodic, Trace

_MOST_PERIODS = 12  # only the longest periods are paired with each other, to bound the work


class Passes:
    """The passes of one run, in frames counted from the end of the warm-up."""

    def __init__(self, scenario: Scenario, channel: Channel, shared: TrafficSources) -> None:
        self.channel = channel
        self.sources = shared
        self._frame = scenario.cell.clock.frame
        self._start = scenario.warmup_frames * self._frame
        sources = user_sources(scenario)
        traces = (source for source in sources if isinstance(source.settings, Trace))
        scripts = (shared.arrivals(scenario, source).script for source in traces)
        self._scripts = [script for script in scripts if script]
        self._needed_frames = {
            str(scenario.channel.file): channel.pass_frames,
            "the phases of the periodic traffic": _pattern_frames_after_warmup(scenario, sources),
        }
        ends = (math.ceil(self._pass_steps(script) / self._frame) for script in self._scripts)
        self.frames = max(*self._needed_frames.values(), *ends)  # of the longest pass
        loops = [script.period for script in self._scripts if script.period]
        if channel.pass_frames and scenario.channel.loop is not False:
            loops.append(Fraction(channel.pass_frames * self._frame))
        # The beat ends when looping files and periodic traffic have met each other in every phase.
        beat = _longest_beat({*loops, *_periods(scenario, sources)}, self._frame)
        self.beat_frames = max(self.frames, math.ceil(beat / self._frame))

    def share(self, frames: int) -> float:
        """The least share of any pass that a run has seen, in time or in packets."""
        if frames >= self.frames:
            return 1.0
        end = self._start + frames * self._frame
        packet_shares = [self._packet_share(script, end) for script in self._scripts]
        return min([frames / self.frames, *packet_shares])

    def warn_if_unfinished(self, frames: int) -> None:
        """Traces are left out here, since `Replays` warns of one that the run cuts short."""
        for subject, needed in self._needed_frames.items():
            if frames < needed:
                warnings.warn(
                    f"the run goes through only {math.floor(100 * frames / needed)}% of {subject}, "
                    f"which may leave verdicts undecided; frames = {needed} goes through all",
                    stacklevel=1,
                )

    def _pass_steps(self, script: Script) -> float:
        if script.period is None:
            return script.offset + int(script.time[-1]) + 1 - self._start
        return max(0, script.offset + int(script.time[0]) - self._start) + float(script.period)

    def _packet_share(self, script: Script, end: int) -> float:
        earlier = _packets_before(script, self._start)
        packets = len(script.time) - (earlier if script.period is None else 0)
        return (_packets_before(script, end) - earlier) / packets if packets else 1.0


def _packets_before(script: Script, time: int) -> int:
    time -= script.offset
    passes = 0
    if script.period is not None:
        passes = max(0, (time - int(script.time[0])) // script.period)
        time -= math.floor(passes * script.period)
    return passes * len(script.time) + int(script.time.searchsorted(time))


def _pattern_frames_after_warmup(scenario: Scenario, sources: Sequence[UserSource]) -> int:
    """The warm-up shortens the wait for a late source, but the phases that it meets don't count."""
    waited = min(_latest_offset_frames(scenario, sources), scenario.warmup_frames)
    return math.ceil(pattern_frames(scenario, sources) - waited - 1e-6)


def pattern_frames(scenario: Scenario, sources: Sequence[UserSource]) -> float:
    """The frames until all periodic sources have started, and have then made one beat."""
    return beat_frames(scenario, sources) + _latest_offset_frames(scenario, sources)


def beat_frames(scenario: Scenario, sources: Sequence[UserSource]) -> float:
    """The frames in which periodic packets meet ticks, TDD and each other in every phase."""
    clock = scenario.cell.clock
    periods = _periods(scenario, sources)
    cycle = scenario.timing.period
    to_ticks = (_time_to_meet(float(period), cycle, clock.slot) for period in periods)
    steps = max([_longest_beat(periods, clock.frame), *to_ticks])
    return steps / clock.frame


def _longest_beat(periods: set[Fraction], resolution: int) -> float:
    pairs = combinations(map(float, sorted(periods)[-_MOST_PERIODS:]), 2)
    return max((_time_to_meet(long, short, resolution) for short, long in pairs), default=0)


def _periods(scenario: Scenario, sources: Sequence[UserSource]) -> set[Fraction]:
    return {exact_steps(source.period_ms, scenario.cell.clock) for source in _periodic(sources)}


def _periodic(sources: Sequence[UserSource]) -> list[Periodic]:
    return [source.settings for source in sources if isinstance(source.settings, Periodic)]


def _latest_offset_frames(scenario: Scenario, sources: Sequence[UserSource]) -> float:
    offsets = (source.offset_ms for source in _periodic(sources))
    offsets_ms = [offset_ms for offset_ms in offsets if isinstance(offset_ms, float)]
    return scenario.cell.clock.from_ms(max(offsets_ms, default=0)) / scenario.cell.clock.frame


def _time_to_meet(period: float, cycle: float, resolution: float) -> float:
    """The time in which multiples of `period` come near every phase of `cycle` that they ever do.

    The gaps between the phases met so far shrink as the remainders of Euclid's algorithm do.
    """
    count, previous_count = 1, 0
    gap, previous_gap = period % cycle, cycle
    while gap > 1e-9 * period and previous_gap > resolution:
        quotient = math.floor(previous_gap / gap + 1e-6)
        count, previous_count = count * quotient + previous_count, count
        gap, previous_gap = max(previous_gap - quotient * gap, 0), gap
    return count * period
