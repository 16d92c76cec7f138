"""A run's batches, made as independent as it allows, and the clumps that they cannot show."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.engine.records import DELIVERED, OUTCOMES, PENDING, UNDECODED
from netsim.inputs.passes import Passes
from netsim.scenario.schema import Scenario
from netsim.statistics import clumps, intervals
from netsim.statistics.intervals import Clump, Share
from netsim.statistics.tables import Columns, flattened
from netsim.statistics.tally import BATCHES, FOUND_WAITING, LATENCY, QUEUE_BINS, Tally
from schedulers.jit import Bools, Floats


class Batches:
    """Made from a closed tally. As there, arrays have a row for each of `rows`.

    Attributes:
        total: (rows, outcomes and sums) over the whole run.
        traffic_s: for how long the row had traffic. Idle time is no evidence.
        recording_s: the length of the channel's recording; 0 if the channel is a model.
        recorded_fades: how many of a recording's fades the packets can have met.
        memory_s: for how long the channel, the queue or the bursts keep losses correlated.
        grouped: (batches, rows, outcomes and sums) the tally's batches, merged until they outlast
            `memory_s`. Each row has `group_counts` of them, and then zeros.
        settled, lost: (batches, rows) the packets in those.
        mixes: whether those batches are independent.
        clump: what their spread does not show.
    """

    def __init__(self, scenario: Scenario, tally: Tally, passes: Passes, alpha: float) -> None:
        self.scenario = scenario
        self.tally = tally
        self.rows = tally.rows
        self.passes = passes
        self.alpha = alpha
        clock = scenario.cell.clock
        self.step_s = 1 / clock.steps_per_s
        self.frames = tally.duration // clock.frame
        self.recording_s = clock.seconds(passes.channel.pass_frames * clock.frame)
        self._bursts = set(clumps.bursts(scenario))

        batches = min(BATCHES, max(1, math.ceil(tally.duration / tally.batch_length)))
        self._edges = self._bin_edges(batches, tally.batch_length)
        self._sums = tally.sums[:, :batches]
        self._arrivals = self._sums[..., : len(OUTCOMES)].sum(axis=2)
        self.total = self._sums.sum(axis=1)
        self.packets = self._arrivals.sum(axis=1)

        # The busy batches run from the first with a packet to the last.
        is_busy = self._arrivals > 0
        self._first_busy = is_busy.argmax(axis=1)
        self._end_busy = batches - is_busy[:, ::-1].argmax(axis=1)
        busy_time = self._edges[self._end_busy] - self._edges[self._first_busy]
        service_time = tally.service_end - tally.service_start
        self.traffic_s = np.minimum(busy_time, service_time) * self.step_s

        queue_bins = min(QUEUE_BINS, math.ceil(tally.duration / tally.queue_bin_length))
        self._queue_edges = self._bin_edges(queue_bins, tally.queue_bin_length)
        self._mean_queue = self._mean_queue_packets()
        self.queue_memory_s = self._queue_memory_s()
        self.recorded_fades = self._recorded_fades()
        samples_fades = ~self._meets_whole_recording()
        self.memory_s = np.maximum(self.queue_memory_s, clumps.burst_s(self._bursts))
        self.memory_s[samples_fades] = np.maximum(self.memory_s[samples_fades], tally.coherence_s)

        self.grouped = np.zeros((batches, *self.total.shape))
        self.group_counts = np.zeros(len(self.total), np.int64)
        for row, sums in enumerate(self._sums):
            groups = self.regroup(row, sums)
            self.grouped[: len(groups), row] = groups
            self.group_counts[row] = len(groups)
        self.settled = self.grouped[..., :PENDING].sum(axis=2)
        self.lost = self.grouped[..., UNDECODED:PENDING].sum(axis=2)

        has_spread = intervals.has_spread(self.settled, self.group_counts)
        # The test in packets is the stricter one if the traffic is uneven.
        has_many_fades = intervals.outlasts(self.packets, tally.packets_in_one_fade)
        self.mixes = (
            has_spread
            & intervals.outlasts(self.traffic_s, self.memory_s)
            & (has_many_fades | ~samples_fades)
        )
        self.clump = self._clump(has_spread)

    def regroup(self, row: int, batches: NDArray[Any]) -> Floats:
        """Merge figures for the tally's batches, along axis 0, as `grouped` does for this row."""
        busy = batches[self._first_busy[row] : self._end_busy[row]]
        return intervals.regroup(busy, self.tally.batch_length * self.step_s, self.memory_s[row])

    def share(self, hits: Floats) -> Share:
        """The share of each row's settled packets that (batches, rows) `hits` are."""
        return Share.of(hits, self.settled, self.alpha, self.group_counts)

    def batch_table(self) -> Columns:
        edges_s = self._edges * self.step_s
        clump_packets = np.maximum(self.clump.missed_packets, self.packets / self.recorded_fades)
        return flattened(
            start_s=edges_s[:-1],
            end_s=edges_s[1:],
            delivered=self._sums[..., DELIVERED].astype(np.int64),
            lost=self._sums[..., UNDECODED:PENDING].sum(axis=2).astype(np.int64),
            latency_sum_s=self._sums[..., LATENCY] * self.step_s,
            memory_s=self.memory_s[:, None],
            clump_packets=clump_packets[:, None],
        )

    def queue_table(self) -> Columns:
        """Packets between arrival and outcome, averaged over time, and the longest queue.

        A group's longest queue is that of one of its users.
        """
        edges = self._queue_edges
        peaks = self.tally.queue["peak"][:, : len(edges) - 1]
        peak_packets = self.rows.pooled(peaks[self.rows.users], np.maximum)
        peak_packets[-1] = peaks[-1]
        return flattened(
            time_s=(edges[:-1] + edges[1:]) / 2 * self.step_s,
            mean_packets=self._mean_queue,
            peak_packets=peak_packets,
        )

    def _bin_edges(self, bins: int, bin_length: float) -> Floats:
        edges: Floats = np.minimum(np.arange(bins + 1) * bin_length, self.tally.duration)
        return edges

    def _mean_queue_packets(self) -> Floats:
        ends = self._queue_edges[1:]
        lengths = np.diff(self._queue_edges)
        queue = self.tally.queue[:, : len(ends)]
        at_start = queue["change"].cumsum(axis=1) - queue["change"]
        area = at_start * lengths + queue["change"] * ends - queue["change_times"]
        mean: Floats = np.maximum(0, area / lengths)
        return mean

    def _queue_memory_s(self) -> Floats:
        """How long the queue stays long or short. Near saturation that is thousands of frames."""
        firsts = self._first_busy * (QUEUE_BINS // BATCHES)
        ends = self._end_busy * (QUEUE_BINS // BATCHES)
        lags = [
            clumps.correlation_lag(queue[first:end])
            for queue, first, end in zip(self._mean_queue, firsts, ends, strict=True)
        ]
        # Chance correlates the bins too, and so does their beat with periodic traffic.
        most_packets = clumps.wander_packets(self.tally.queue["peak"])
        most_s = most_packets / np.maximum(self.packets, 1) * self.traffic_s
        memory_s: Floats = np.minimum(self._queue_edges[lags] * self.step_s, most_s)
        return memory_s

    def _recorded_fades(self) -> Floats:
        """Packets that follow a timetable may meet the same snapshots in every pass."""
        fades = np.full(len(self.packets), self.passes.channel.recorded_fades, float)
        if self.recording_s and np.isfinite(fades).all():
            is_timetabled = [user.is_timetabled for user in self.scenario.all_users]
            repeats = (self.recording_s < self.traffic_s) & self.rows.pooled(
                is_timetabled, np.logical_and
            )
            in_one_pass = self.packets[repeats] * self.recording_s / self.traffic_s[repeats]
            fades[repeats] = np.minimum(fades[repeats], np.maximum(1, in_one_pass))
        return fades

    def _meets_whole_recording(self) -> Bools:
        """If so, the losses in the recording's long fades are typical, and no unlucky sample."""
        busy_batches = self._end_busy - self._first_busy
        is_even = intervals.effective_batches(self._arrivals.T, busy_batches) == busy_batches
        is_long_enough = self.recording_s <= self.traffic_s + self.step_s
        meets: Bools = is_even & is_long_enough & (self.recording_s > 0)
        return meets

    def _clump(self, has_spread: Bools) -> Clump:
        """The packets that one event could take.

        They are those queued together or of one burst, and those that arrive in one spell: a fade,
        a time of long queues or a rare burst. If packets find n others waiting on average, a
        packet's group has 1 + 2 n.
        """
        users = self.scenario.all_users
        queued_together = 1 + 2 * self.total[:, FOUND_WAITING] / np.maximum(self.packets, 1)
        in_one_burst = [
            clumps.burst_packets(users[ids.start : ids.stop]) for ids in self.rows.members
        ]
        faded_share = np.ones(len(self.rows))
        for row in np.flatnonzero(self.rows.sizes > 1):
            faded_share[row] = clumps.fade_share(
                self.scenario, self.packets[self.rows.members[row]]
            )
        spell_s = np.maximum(self.tally.coherence_s * faded_share, self.queue_memory_s)
        spell_s = np.maximum(spell_s, clumps.unmet_burst_s(self._bursts, self.traffic_s))
        spell_share = np.minimum(1, spell_s / np.maximum(self.traffic_s, self.step_s))
        clump = np.maximum(queued_together, in_one_burst) + self.packets * spell_share
        clump = np.maximum(clump, 1 + self.tally.packets_in_one_fade * faded_share)
        in_one_run = clumps.run_clump_packets(self.tally.run_counts, self.settled.sum(axis=0))
        clump = np.where(has_spread, clump, np.maximum(clump, in_one_run))
        # The upper limit gains over three clumps, and so holds even if all that is pending is lost.
        missed = np.maximum(clump, self.total[:, PENDING] / 3)
        return Clump(missed, np.where(self.mixes, 0, clump), self.recorded_fades)
