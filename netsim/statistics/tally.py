"""Running totals of a fixed size, from which every statistic of a run is worked out.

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
from schedulers.jit import Floats, Ints, Row, Table, entry, kernel, record

BATCHES, QUEUE_BINS = 32, 512
BINS_PER_OCTAVE = 256  # of latency: each bin is 0.27% wide
LONGEST_RUN = 1000  # longer runs of losses are counted as this long

# Per user and batch: the packets of each outcome, then these sums.
SUMS = ("bits", "latency", "found_own", "found_all", "downtime")
BITS, LATENCY, FOUND_OWN, FOUND_ALL, DOWNTIME = range(len(OUTCOMES), len(OUTCOMES) + len(SUMS))
LOSS_RUN = record(
    grace=int,  # from a lost packet's arrival until the service is down: deadline + survival time
    rounding=int,  # an outage no longer than this is none
    length=int,  # of the run of losses that is going on
    longest=int,
    outages=int,
    is_open=int,  # whether the latest run's outage is still to be counted
    since=int,  # the arrival of that run's first packet
    restored=int,  # the earliest delivery of a later packet
)
ARRIVALS = record(
    packets=int,
    first=int,
    last=int,
    last_outcome=int,
    recent=float,  # packets so far, each forgotten over half the coherence time
    pairs=float,  # the sum of what each packet found of those
)
_IDLE_GAPS = 20  # a silence of so many mean gaps is no longer a part of the traffic


class Tally:
    """Times are clock steps from the end of the warm-up."""

    def __init__(self, scenario: Scenario, coherence_s: float) -> None:
        clock, users = scenario.cell.clock, scenario.all_users
        self.slot, self.start = clock.slot, scenario.warmup_frames * clock.frame
        self.planned = scenario.frames * clock.frame
        self.width = self.planned / BATCHES / 2 ** max(0, scenario.frames.bit_length() - 6)
        longest = max(self.slot, *(clock.from_ms(user.deadline_ms) for user in users))
        bins = latency_bin(longest, self.slot) + 1
        self.sums = np.zeros((len(users), BATCHES, len(OUTCOMES) + len(SUMS)))
        self.histogram = np.zeros((len(users), BATCHES, bins), np.uint32)
        self.largest = np.zeros((len(users), bins), np.int64)  # the largest latency in each bin
        self.queue_events = np.zeros((len(users), QUEUE_BINS, 2))  # sum of +-1, and of +-time
        self.queue_peaks = np.zeros((len(users), QUEUE_BINS, 2), np.int64)  # own, whole cell
        self.run_counts = np.zeros((len(users), LONGEST_RUN + 1), np.int64)
        self.runs = np.zeros(len(users), LOSS_RUN)
        self.runs["grace"] = [
            clock.from_ms(user.deadline_ms) + clock.from_ms(user.survival_ms or 0) for user in users
        ]
        # Times in a trace are often whole microseconds, and a period need not be whole steps.
        self.runs["rounding"] = min(clock.from_ms(1e-3), clock.slot // 10)
        self.arrivals = np.zeros(len(users) + 1, ARRIVALS)  # the last is the cell's
        self.coherence_s, self._coherence = coherence_s, float(coherence_s * clock.steps_per_s)
        self.duration = 0

    def add(self, packets: Table) -> None:
        """Count packets that arrived after the warm-up, in arrival order."""
        if len(packets):
            latest = max(packets["arrival"][-1], packets["closed"].max())
            self._cover(min(int(latest) - self.start, self.planned))
            _count(
                packets, self.start, self.width, self.slot, self.sums, self.histogram, self.largest
            )
            _follow_queues(packets, self.start, self.width, self.queue_events, self.queue_peaks)
            _follow_runs(packets, self.start, self.width, self.runs, self.run_counts, self.sums)
            _follow_arrivals(packets, self.start, self._coherence, self.arrivals)

    def close(self, duration: int) -> None:
        """End the runs of losses that are still going on."""
        self.duration = duration
        if self.sums[..., PENDING].any() or not self.sums.any():
            self._cover(duration)
        for user in np.flatnonzero(self.runs["is_open"]).tolist():
            run = self.runs[user]
            if run["length"]:
                _, end = self.service_time(user)
                _end_run(run, user, end, self.run_counts)
            _count_outage(run, user, self.width, self.sums)

    def service_time(self, user: int) -> tuple[int, int]:
        """The run, less any long silence before the user's first packet or after its last."""
        packets, first, last, *_ = self.arrivals[user].tolist()
        gap = (last - first) // max(packets - 1, 1)
        if not gap:
            return 0, self.duration
        has_ended = self.duration - last > _IDLE_GAPS * gap
        return first * (first > _IDLE_GAPS * gap), last + gap if has_ended else self.duration

    def packets_in_one_fade(self, user: int | None) -> float:
        """How many others share a packet's fade, on average over the packets."""
        arrivals = self.arrivals[-1 if user is None else user]
        return float(2 * arrivals["pairs"] / max(arrivals["packets"], 1))

    def after_warm_up(self, packets: Table) -> Table:
        return packets[packets["arrival"].searchsorted(self.start) :]

    def if_ended(self, remainder: Table, end: int) -> Self:
        """A closed copy, as if the run ended at `end` with these packets still to be added."""
        tally = copy.deepcopy(self)
        tally.add(self.after_warm_up(remainder))
        tally.close(max(0, end - self.start))
        return tally

    def _cover(self, time: int) -> None:
        while time > self.width * BATCHES and self.width < self.planned / BATCHES:
            self.width *= 2
            for totals in (self.sums, self.histogram, self.queue_events):
                _merge_pairs(totals, np.add)
            _merge_pairs(self.queue_peaks, np.maximum)


def _merge_pairs(totals: NDArray[Any], combine: np.ufunc) -> None:
    half = totals.shape[1] // 2
    totals[:, :half] = combine(totals[:, 0::2], totals[:, 1::2])
    totals[:, half:] = 0


@entry
def latency_bin(latency: int, slot: int) -> int:
    return int(BINS_PER_OCTAVE * math.log2(latency / slot))


@kernel(inline="always")
def _batch(time: int, width: float) -> int:
    return min(int(time / width), BATCHES - 1)


@entry
def _count(
    packets: Table,
    start: int,
    width: float,
    slot: int,
    sums: Floats,
    histogram: NDArray[np.uint32],
    largest: Ints,
) -> None:
    for packet in packets:
        user, batch = packet.user, _batch(packet.arrival - start, width)
        sums[user, batch, packet.outcome] += 1
        sums[user, batch, FOUND_OWN] += packet.found_own
        sums[user, batch, FOUND_ALL] += packet.found_all
        if packet.outcome == DELIVERED:
            latency = packet.closed - packet.arrival
            place = latency_bin(latency, slot)
            sums[user, batch, BITS] += packet.bits
            sums[user, batch, LATENCY] += latency
            histogram[user, batch, place] += 1
            largest[user, place] = max(largest[user, place], latency)


@entry
def _follow_queues(packets: Table, start: int, width: float, events: Floats, peaks: Ints) -> None:
    bin_width = width * BATCHES / QUEUE_BINS
    for packet in packets:
        user, came, left = packet.user, packet.arrival - start, packet.closed - start
        first, last = min(int(came / bin_width), QUEUE_BINS - 1), int(left / bin_width)
        peaks[user, first, 0] = max(peaks[user, first, 0], packet.found_own + 1)
        peaks[user, first, 1] = max(peaks[user, first, 1], packet.found_all + 1)
        if packet.outcome != PENDING and first == last:
            events[user, first, 1] += came - left
            continue
        events[user, first, 0] += 1
        events[user, first, 1] += came
        if packet.outcome != PENDING and last < QUEUE_BINS:
            events[user, last, 0] -= 1
            events[user, last, 1] -= left


@entry
def _follow_arrivals(packets: Table, start: int, coherence: float, arrivals: Table) -> None:
    for packet in packets:
        for row in (packet.user, len(arrivals) - 1):
            seen, time = arrivals[row], packet.arrival - start
            if seen.packets == 0:
                seen.first = time
            elif coherence:
                seen.recent = (seen.recent + 1) * math.exp(-2 * (time - seen.last) / coherence)
                seen.pairs += seen.recent
            seen.packets += 1
            seen.last = time
            if packet.outcome != PENDING:
                seen.last_outcome = max(seen.last_outcome, packet.closed - start)


@entry
def _follow_runs(
    packets: Table, start: int, width: float, runs: Table, counts: Ints, sums: Floats
) -> None:
    for packet in packets:
        run = runs[packet.user]
        if packet.outcome == DELIVERED:
            if run.length:
                _end_run(run, packet.user, packet.closed - start, counts)
            # A later packet may overtake one that is being retransmitted.
            run.restored = min(run.restored, packet.closed - start)
        elif packet.outcome != PENDING:
            if run.length == 0:
                _count_outage(run, packet.user, width, sums)
                run.is_open = 1
                run.since = packet.arrival - start
            run.length += 1


@entry
def _end_run(run: Row, user: int, time: int, counts: Ints) -> None:
    counts[user, min(run.length, LONGEST_RUN)] += 1
    run.longest = max(run.longest, run.length)
    run.length = 0
    run.restored = time


@entry
def _count_outage(run: Row, user: int, width: float, sums: Floats) -> None:
    """Of the latest run of losses, as 3GPP TS 22.261, clause 3.1, defines the service's state.

    It is down from the first lost packet's deadline plus the survival time to the next delivery.
    """
    downtime = run.restored - run.since - run.grace
    if run.is_open and downtime > run.rounding:
        run.outages += 1
        sums[user, _batch(run.since, width), DOWNTIME] += downtime
    run.is_open = 0
