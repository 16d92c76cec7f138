"""Running totals, from which every statistic of a run is worked out.

Packets are counted in batches by arrival time. Batches start short and are merged in pairs as the
run grows, so that a finished run has 32 and one that is stopped early has at least 16. They grow
only with the packets, so idle frames after the last one take no batches away from them.
"""

import copy
import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from netsim.engine.records import DELIVERED, OUTCOMES, PENDING
from netsim.scenario.schema import Scenario
from netsim.statistics.histogram import LatencyHistogram
from netsim.statistics.rows import Rows
from netsim.statistics.stretches import Stretches, shared_fade
from schedulers.jit import Floats, Ints, Row, Table, entry, inner, record
from traffic.processes import NEVER

BATCHES = 32
QUEUE_BINS = 512
LONGEST_RUN = 1000  # longer runs of losses are counted as this long
_IDLE_GAPS = 20  # a silence of so many mean gaps is no longer a part of the traffic

# Each batch counts the packets of each outcome, and then has these sums.
BITS, LATENCY, FOUND_WAITING, DOWNTIME, OUTAGES = range(len(OUTCOMES), len(OUTCOMES) + 5)
QUEUE_BIN = record(
    change=float,  # arrivals less departures
    change_times=float,  # the sum of the arrivals' times, less that of the departures' times
    peak=int,  # the longest queue that an arrival joined; 0 if none came
)
# A row's packets that were counted in arrival order.
_IN_ORDER = record(packets=int, last_arrival=int, with_last=float, fade_pairs=float)


class Tally:
    """Each table has a row for each of `rows`: the users, their groups and the cell.

    Times are clock steps from the end of the warm-up. Memory grows only with the packets that are
    still waiting.

    Attributes:
        start: the end of the warm-up.
        batch_length: the present length of a batch.
        sums: (rows, batches, outcomes and sums).
        latencies: the delivered packets, by latency and batch.
        queue: (rows, queue bins).
        run_counts: (rows, length) the runs of losses.
        last_outcome: when each row's last packet was settled.
        duration, service_start, service_end, packets_in_one_fade: see `close`.
    """

    def __init__(self, scenario: Scenario, coherence_s: float) -> None:
        clock = scenario.cell.clock
        users = scenario.all_users
        self.rows = Rows(scenario)
        rows = len(self.rows)
        self.coherence_s = coherence_s
        self.start = scenario.warmup_frames * clock.frame
        self._planned = scenario.frames * clock.frame
        merges = max(0, scenario.frames.bit_length() - BATCHES.bit_length())
        self.batch_length: float = self._planned / BATCHES / 2**merges

        deadlines = np.array([clock.from_ms(user.deadline_ms) for user in users])
        self.sums = np.zeros((rows, BATCHES, OUTAGES + 1))
        self.latencies = LatencyHistogram(self.rows, BATCHES, clock.slot, int(deadlines.max()))
        self.queue = np.zeros((rows, QUEUE_BINS), QUEUE_BIN)
        self.last_outcome = np.zeros(rows, np.int64)

        self.run_counts = np.zeros((rows, LONGEST_RUN + 1), np.int64)
        self.longest_run = np.zeros(rows, np.int64)
        self._grace = deadlines + [clock.from_ms(user.survival_ms or 0) for user in users]
        self._negligible_downtime = clock.negligible

        self._coherence = float(coherence_s * clock.steps_per_s)
        self._stretches = Stretches(len(users), self._coherence)
        self._in_order = np.zeros(rows, _IN_ORDER)

    def after_warm_up(self, packets: Table) -> Table:
        return packets[packets["arrival"].searchsorted(self.start) :]

    def add(self, packets: Table) -> None:
        """Count packets that arrived after the warm-up, sorted by arrival.

        They may have arrived before those of an earlier call.
        """
        if not len(packets):
            return
        latest = max(packets["arrival"][-1] + 1, packets["closed"].max())
        self._cover(int(latest) - self.start)
        batches = self._batch_at(packets["arrival"])
        rows, sizes = self.rows.of_user, self.rows.sizes
        _sum_batches(packets, rows, sizes, batches, self.start, self.sums, self.last_outcome)
        self.latencies.add(packets, batches)
        _follow_queues(packets, rows, sizes, self.start, self.queue_bin_length, self.queue)
        _follow_fades(packets, rows, self._coherence, self._in_order)
        self._count_runs(self._stretches.add(packets))

    @property
    def queue_bin_length(self) -> float:
        return self.batch_length * BATCHES / QUEUE_BINS

    def close(self, end: int) -> None:
        """End the run at the tick `end`, once every packet has been added. This sets:

        duration: from the end of the warm-up.
        service_start, service_end: the run, less any long silence before a row's first packet or
            after its last.
        packets_in_one_fade: how many others of its row share a packet's fade, on average.
        """
        self.duration = max(0, end - self.start)
        if self.sums[..., PENDING].any() or not self.sums.any():
            self._cover(self.duration)
        packets = self.sums[..., : len(OUTCOMES)].sum(axis=(1, 2)).astype(np.int64)
        self._find_service_times(packets)
        self._find_shared_fades(packets)
        runs = self._stretches.open_runs()
        never_restored = runs["restored"] == NEVER
        runs["restored"][never_restored] = (
            self.start + self.service_end[runs["user"][never_restored]]
        )
        self._count_runs(runs)

    def if_ended(self, remainder: Table, end: int) -> Self:
        """A closed copy, as if the run ended at `end` with these packets still to be added."""
        tally = copy.deepcopy(self)
        tally.add(self.after_warm_up(remainder))
        tally.close(end)
        return tally

    def _cover(self, time: int) -> None:
        """Merge the batches in pairs until they reach `time`, or the planned end."""
        while self.batch_length * BATCHES < min(time, self._planned):
            self.batch_length *= 2
            _merge_pairs(self.sums, np.add)
            _merge_pairs(self.queue["change"], np.add)
            _merge_pairs(self.queue["change_times"], np.add)
            _merge_pairs(self.queue["peak"], np.maximum)
            _merge_pairs(self.latencies.counts, np.add)

    def _batch_at(self, arrivals: Ints) -> Ints:
        batches: Floats = np.minimum((arrivals - self.start) / self.batch_length, BATCHES - 1)
        return batches.astype(np.int64)

    def _count_runs(self, runs: Table) -> None:
        """Count runs of losses, and their outages as 3GPP TS 22.261, clause 3.1, defines them.

        The service is down from the first lost packet's deadline plus the survival time, until the
        next delivery.
        """
        if not len(runs):
            return
        users = runs["user"]
        downtime = runs["restored"] - runs["since"] - self._grace[users]
        is_outage = downtime > self._negligible_downtime
        batches = self._batch_at(runs["since"])
        for rows in self.rows.of_user[users].T:
            np.add.at(self.run_counts, (rows, np.minimum(runs["length"], LONGEST_RUN)), 1)
            np.maximum.at(self.longest_run, rows, runs["length"])
            np.add.at(self.sums[..., OUTAGES], (rows, batches), is_outage)
            np.add.at(self.sums[..., DOWNTIME], (rows, batches), np.where(is_outage, downtime, 0))

    def _find_service_times(self, packets: Ints) -> None:
        stretches = self._stretches.table
        first = np.full(len(self.rows.users), NEVER)
        last = np.zeros(len(self.rows.users), np.int64)
        first[stretches["user"]] = stretches["first_arrival"] - self.start
        last[stretches["user"]] = stretches["last_arrival"] - self.start
        first = self.rows.pooled(first, np.minimum)
        last = self.rows.pooled(last, np.maximum)
        mean_gap = np.maximum(last - first, 0) // np.maximum(packets - 1, 1)
        long_silence = np.where(mean_gap > 0, float(_IDLE_GAPS) * mean_gap, math.inf)
        self.service_start = np.where(first > long_silence, first, 0)
        has_ended = self.duration - last > long_silence
        self.service_end = np.where(has_ended, last + mean_gap, self.duration)

    def _find_shared_fades(self, packets: Ints) -> None:
        """A user's figure is exact. That of several leaves out the packets that were added late.

        It then falls short by about their share, but is never less than what the users' own
        packets share among themselves.
        """
        stretches = self._stretches.table
        pairs = np.zeros(len(self.rows.users))
        pairs[stretches["user"]] = stretches["fade_pairs"]
        within_users = 2 * self.rows.pooled(pairs) / np.maximum(packets, 1)
        across_users = 2 * self._in_order["fade_pairs"] / np.maximum(self._in_order["packets"], 1)
        across_users[self.rows.sizes == 1] = 0
        self.packets_in_one_fade = np.maximum(within_users, across_users)


def _merge_pairs(totals: NDArray[Any], combine: np.ufunc) -> None:
    """In place, along axis 1."""
    half = totals.shape[1] // 2
    totals[:, :half] = combine(totals[:, 0::2], totals[:, 1::2])
    totals[:, half:] = 0


@inner
def _found_waiting(packet: Row, row: int, sizes: Ints) -> int:
    """The packets of a row's users that this one found waiting.

    The engine counts them for the user and for the cell. A group's other users are taken to have
    queues as long as this packet's, as far as the cell's count allows.
    """
    found_all: int = packet.found_all
    found_own: int = packet.found_own
    if sizes[row] == sizes[-1]:
        return found_all
    return min(found_all, (found_own + 1) * int(sizes[row]) - 1)


@entry
def _sum_batches(
    packets: Table,
    rows: Ints,
    sizes: Ints,
    batches: Ints,
    start: int,
    sums: Floats,
    last_outcome: Ints,
) -> None:
    for place, packet in enumerate(packets):
        batch = batches[place]
        for row in rows[packet.user]:
            sums[row, batch, packet.outcome] += 1
            sums[row, batch, FOUND_WAITING] += _found_waiting(packet, row, sizes)
            if packet.outcome == DELIVERED:
                sums[row, batch, BITS] += packet.bits
                sums[row, batch, LATENCY] += packet.closed - packet.arrival
            if packet.outcome != PENDING:
                last_outcome[row] = max(last_outcome[row], packet.closed - start)


@entry
def _follow_queues(
    packets: Table, rows: Ints, sizes: Ints, start: int, bin_length: float, queue: Table
) -> None:
    for packet in packets:
        came = packet.arrival - start
        left = packet.closed - start
        has_left = packet.outcome != PENDING and left <= bin_length * QUEUE_BINS
        first = min(int(came / bin_length), QUEUE_BINS - 1)
        last = min(int(left / bin_length), QUEUE_BINS - 1)
        for row in rows[packet.user]:
            arrival_bin = queue[row, first]
            arrival_bin.peak = max(arrival_bin.peak, _found_waiting(packet, row, sizes) + 1)
            arrival_bin.change += 1
            arrival_bin.change_times += came
            if has_left:
                queue[row, last].change -= 1
                queue[row, last].change_times -= left


@entry
def _follow_fades(packets: Table, rows: Ints, coherence: float, in_order: Table) -> None:
    for packet in packets:
        for row in rows[packet.user, 1:]:  # a user's own are in its stretches
            seen = in_order[row]
            if packet.arrival >= seen.last_arrival:
                shared = seen.with_last * shared_fade(packet.arrival - seen.last_arrival, coherence)
                seen.fade_pairs += shared
                seen.with_last = 1 + shared
                seen.last_arrival = packet.arrival
                seen.packets += 1
