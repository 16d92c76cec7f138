"""A run's batches, made as independent as it allows, and the clumps that they cannot show."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from netsim.engine.records import OUTCOMES, PENDING, UNDECODED
from netsim.inputs.arrivals import TrafficSources
from netsim.inputs.drawn_once import drawn_once
from netsim.inputs.passes import Passes
from netsim.scenario.schema import CELL_ROW, Scenario
from netsim.scenario.users import User
from netsim.statistics import intervals
from netsim.statistics.clumps import (
    Burst,
    burst_s,
    bursts,
    clump_packets,
    correlation_lag,
    fade_share,
    run_clump_packets,
    unmet_burst_s,
    wander_packets,
)
from netsim.statistics.tally import (
    BATCHES,
    FOUND_ALL,
    FOUND_OWN,
    QUEUE_BINS,
    Tally,
)
from schedulers.jit import Floats, Ints


class Context(NamedTuple):
    """What the inputs tell about a run of this length, for all its users alike."""

    bursts: set[Burst]
    drawn_once: str
    recording_s: float  # 0 if the channel is a model
    recorded_fades: float  # infinite unless the recording is a sample of the channel
    starts_at_random: bool
    pass_frames: int
    pass_share: float
    sources: TrafficSources

    @classmethod
    def of(cls, scenario: Scenario, passes: Passes, duration: int) -> Self:
        clock = scenario.cell.clock
        return cls(
            set(bursts(scenario)),
            drawn_once(scenario, clock.seconds(duration)),
            clock.seconds(passes.channel.pass_frames * clock.frame),
            passes.channel.recorded_fades,
            passes.channel.starts_at_random,
            passes.frames,
            passes.share(duration // clock.frame),
            passes.sources,
        )


class Batches:
    """Of one user, or of the whole cell, from a closed tally.

    Attributes:
        sums: the tally's batches. `grouped` has them merged until they outlast `memory_s`.
        mixes: whether that has made them independent.
        recorded_fades: how many of a recording's fades the packets can have met.
    """

    def __init__(
        self,
        scenario: Scenario,
        tally: Tally,
        user_id: int | None,
        context: Context,
        alpha: float,
    ) -> None:
        self.tally, self.alpha, self.is_cell = tally, alpha, user_id is None
        self.context = context
        self.rows = slice(None) if user_id is None else slice(user_id, user_id + 1)
        self.users: list[User] = scenario.all_users[self.rows]
        self.name = CELL_ROW if self.is_cell else self.users[0].name
        self.step_s = 1 / scenario.cell.clock.steps_per_s
        self.steps_per_s = scenario.cell.clock.steps_per_s
        self.frame_s = scenario.cell.clock.frame_s
        self.frames = tally.duration // scenario.cell.clock.frame
        self.duration_s = tally.duration * self.step_s
        self.batches = min(BATCHES, max(1, math.ceil(tally.duration / tally.width)))
        self.sums = tally.sums[self.rows, : self.batches].sum(axis=0)
        self._arrivals = self.sums[:, : len(OUTCOMES)].sum(axis=1)
        self.packets = self._arrivals.sum()
        self._busy, self.traffic_s = self._busy_batches()
        self.queue_memory_s = self._queue_memory_s()
        unmet_s = unmet_burst_s(context.bursts, self.traffic_s)
        by_user = tally.sums[self.rows, :, : len(OUTCOMES)].sum(axis=(1, 2))
        faded = fade_share(scenario, by_user)
        spell_s = max(tally.coherence_s * faded, self.queue_memory_s, unmet_s)
        self.recorded_fades = self._recorded_fades()
        fades_are_sampled = not self._meets_whole_recording()
        self.memory_s = max(
            tally.coherence_s * fades_are_sampled, self.queue_memory_s, burst_s(context.bursts)
        )
        grouped = self._regroup(self.sums)
        self.grouped, self.total = grouped, grouped.sum(axis=0)
        self.settled = grouped[:, :PENDING].sum(axis=1)
        self.lost = grouped[:, UNDECODED:PENDING].sum(axis=1)
        found = self.total[FOUND_ALL if self.is_cell else FOUND_OWN] / max(self.packets, 1)
        in_one_spell = self.packets * min(1, spell_s / max(self.traffic_s, self.step_s))
        in_one_fade = tally.packets_in_one_fade(user_id)  # the larger if the traffic is uneven
        has_spread = intervals.has_spread(self.settled)
        self.mixes = (
            intervals.outlasts(self.traffic_s, self.memory_s)
            and intervals.outlasts(self.packets, in_one_fade * fades_are_sampled)  # in packets
            and has_spread
        )
        clump = max(clump_packets(self.users, found, in_one_spell), 1 + in_one_fade * faded)
        if not has_spread:
            runs = tally.run_counts[self.rows].sum(axis=0)
            clump = max(clump, run_clump_packets(runs, self.settled.sum()))
        # The upper limit gains over three clumps, and so holds even if all that is pending is lost.
        missed = max(clump, self.total[PENDING] / 3)
        self.clump = intervals.Clump(missed, 0 if self.mixes else clump, self.recorded_fades)

    def _recorded_fades(self) -> float:
        """Packets that follow a timetable may meet the same snapshots in every pass."""
        fades, recording_s = self.context.recorded_fades, self.context.recording_s
        is_looped = 0 < recording_s < self.traffic_s
        if math.isfinite(fades) and is_looped and all(user.is_timetabled for user in self.users):
            return float(min(fades, max(1, self.packets * recording_s / self.traffic_s)))
        return fades

    def _meets_whole_recording(self) -> bool:
        """Then the losses that its long fades caused are its own, and not an unlucky sample."""
        arrivals = self._arrivals[self._busy]
        is_even = intervals.effective_batches(arrivals) == len(arrivals)
        return is_even and 0 < self.context.recording_s <= self.traffic_s + self.step_s

    def _busy_batches(self) -> tuple[slice, float]:
        """From the first with a packet to the last, and their length. Idle time is no evidence."""
        busy = np.flatnonzero(self._arrivals)
        first, end = (busy[0], busy[-1] + 1) if len(busy) else (0, self.batches)
        edges = self._edges(self.batches, self.tally.width)
        since, until = self.tally.service_time(-1 if self.is_cell else self.rows.start)
        return slice(first, end), min(float(edges[end] - edges[first]), until - since) * self.step_s

    def _queue_memory_s(self) -> float:
        """How long the queue stays long or short. Near saturation that is thousands of frames."""
        edges, mean_packets = self._mean_queue()
        first, end = (QUEUE_BINS // BATCHES * edge for edge in (self._busy.start, self._busy.stop))
        seen_s = float(edges[correlation_lag(mean_packets[first:end])]) * self.step_s
        # Chance correlates the bins too, and so does their beat with periodic traffic.
        most_s = wander_packets(self._peak_packets()) / max(self.packets, 1) * self.traffic_s
        return float(min(seen_s, most_s))

    def _regroup(self, batches: Any) -> Floats:
        return intervals.regroup(batches[self._busy], self.tally.width * self.step_s, self.memory_s)

    def _share(self, hits: Floats) -> tuple[Floats, Floats, Floats]:
        return intervals.share_interval(hits, self.settled, self.clump, self.alpha)

    def _peak_packets(self) -> Ints:
        """The longest queue that an arrival joined in each bin of time; 0 if none came."""
        peaks: Ints = self.tally.queue_peaks[self.rows, :, int(self.is_cell)].max(axis=0)
        return peaks

    def _mean_queue(self) -> tuple[Floats, Floats]:
        """The edges of the bins in clock steps, and the mean in each."""
        width = self.tally.width * BATCHES / QUEUE_BINS
        bins = min(QUEUE_BINS, math.ceil(self.tally.duration / width))
        edges = self._edges(bins, width)
        net, moments = self.tally.queue_events[self.rows, :bins].sum(axis=0).T
        area = (net.cumsum() - net) * np.diff(edges) + net * edges[1:] - moments
        return edges, np.maximum(0, area / np.diff(edges))

    def _edges(self, bins: int, width: float) -> Floats:
        edges: Floats = np.minimum(np.arange(bins + 1) * width, self.tally.duration)
        return edges
