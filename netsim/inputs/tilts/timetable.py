"""Packets that come at set times, and where among them the tagged packet falls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsim.inputs.arrivals import TrafficSources, UserSource, with_sizes
from netsim.inputs.tilts.laws import Tilt
from netsim.scenario.schema import Scenario
from netsim.scenario.timing import Timing
from netsim.scenario.traffic import Periodic
from netsim.streams import stream
from schedulers.jit import Bools, Ints

_MOST_PHASES = 40  # a longer cycle has several frames in each
_CROWDED_SHARES = 4.0 ** -np.arange(1, 8)
# The parts of a frame to which an arrival is confined, as (start, width).
_PARTS = np.array(
    [(0, width) for width in (1 / 2, 1 / 4, 1 / 8, 1 / 32, 1e-3, 1e-5)]
    + [(1 - width, width) for width in (1 / 2, 1 / 8)]
)


class Packets(NamedTuple):
    """`source` indexes the cell's `user_sources`. `bits` is 0 where a size is still to be drawn."""

    time: Ints
    source: Ints
    bits: Ints

    @classmethod
    def joined(cls, parts: Sequence["Packets"]) -> "Packets":
        nothing = np.zeros(0, np.int64)
        return cls(*map(np.concatenate, zip(cls(nothing, nothing, nothing), *parts, strict=True)))

    def take(self, rows: Ints | slice) -> "Packets":
        return Packets(self.time[rows], self.source[rows], self.bits[rows])


def set_times(
    scenario: Scenario, shared: TrafficSources, source: UserSource, end: int
) -> tuple[Ints, Ints]:
    """The times and sizes before `end` of a recorded source, or a periodic one without jitter."""
    name = scenario.all_users[source.user].name
    settings = source.settings
    if isinstance(settings, Periodic):
        offset_ms = shared.phases.offset_ms if settings.offset_ms is None else settings.offset_ms
        steady = {"jitter_ms": 0, "offset_ms": float(offset_ms) % settings.period_ms}
        source = source._replace(settings=settings.model_copy(update=steady))
    chunks = shared.arrivals(scenario, source).chunks
    size_rng = stream(scenario.seed, f"packet sizes {source.number}", name)
    parts = [np.zeros((2, 0), np.int64)]
    for chunk in with_sizes(chunks, source, name, size_rng):
        parts.append(np.array(chunk)[:, : chunk.time.searchsorted(end)])
        if chunk.time[-1] >= end:
            break
    time, bits = np.hstack(parts)
    return time, bits * (not isinstance(settings, Periodic))


def timetable_of(
    scenario: Scenario, shared: TrafficSources, sources: dict[int, UserSource], end: int
) -> Packets:
    """The packets of these sources before `end`, in order of time."""
    parts = []
    for place, source in sources.items():
        time, bits = set_times(scenario, shared, source, end)
        parts.append(Packets(time, np.full(len(time), place), bits))
    packets = Packets.joined(parts)
    return packets.take(packets.time.argsort(kind="stable"))


class Instant(Tilt):
    """One of so many equally likely instants, such as ticks or a periodic source's packets.

    A law keeps to those at one phase of the TDD and CSI cycles, or to the most crowded ones.
    """

    subject = "unlucky phases"

    def __init__(self, frames: Ints, cycle_frames: int, crowds: Ints) -> None:
        """`crowds` counts the packets of a timetable around each instant."""
        phases = min(cycle_frames, _MOST_PHASES)
        sets = [frames % cycle_frames * phases // cycle_frames == phase for phase in range(phases)]
        sets += [crowds >= least for least in np.quantile(crowds, 1 - _CROWDED_SHARES)]
        sets.append(crowds == crowds.max())
        self._sets: Bools = np.array([np.ones(len(frames), bool), *sets])
        self._sets[~self._sets.any(axis=1)] = True
        shares = self._sets.mean(axis=1)
        self._log_gains = -np.log(shares)
        self._members = [np.flatnonzero(members) for members in self._sets]
        is_narrower = shares[1:] < 1
        super().__init__(is_narrower * 1.0 if is_narrower.any() else None, true_share=0.7)

    def draw(self, rng: np.random.Generator, law: int) -> int:
        members = self._members[law]
        instant = int(members[int(rng.random() * len(members))])
        if self.has_laws:
            self.log_ratios = np.where(self._sets[:, instant], self._log_gains, -np.inf)
        return instant


class Lateness(Tilt):
    """By how much the tagged packet follows its instant: by any part of a frame, or by its jitter.

    A law keeps it to one part of each frame. One that has just missed a tick has the fewest slots.
    """

    subject = "unlucky phases"

    def __init__(self, timing: Timing, spread: int) -> None:
        self._frame = timing.frame
        self._spread = spread
        starts, widths = np.vstack([[0, 1], _PARTS]).T * timing.frame
        self._starts = starts.astype(np.int64) + 1 - timing.base_station_delay
        self._widths = np.ceil(widths).astype(np.int64)
        super().__init__(np.ones(len(_PARTS)) if spread else None, true_share=0.75)

    def draw(self, rng: np.random.Generator, law: int, instant: int) -> int:
        """Its arrival. A law whose part it cannot reach is the true one."""
        if not self._spread:
            return instant
        firsts, ends = self._steps_before(np.array([[instant], [instant + self._spread]]))
        counts = ends - firsts
        law *= bool(counts[law])
        step = firsts[law] + int(rng.random() * counts[law])
        frames, within = divmod(step, self._widths[law])
        arrival = int(self._starts[law] + frames * self._frame + within)
        is_inside = (arrival - self._starts) % self._frame < self._widths
        ratios = np.where(counts, is_inside * self._spread / counts.clip(1), 1)
        self.log_ratios = np.log(ratios.clip(1e-300))
        return arrival

    def _steps_before(self, times: Ints) -> Ints:
        """(times, laws) how many clock steps before each time are in each law's part."""
        frames, within = np.divmod(times - self._starts, self._frame)
        steps: Ints = frames * self._widths + np.minimum(within, self._widths)
        return steps
