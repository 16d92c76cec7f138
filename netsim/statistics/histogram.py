"""Delivered packets, counted by latency and by batch."""

import math

import numpy as np
from numpy.typing import NDArray

from netsim.engine.records import DELIVERED
from netsim.statistics.rows import Rows
from schedulers.jit import Ints, Table, entry

BINS_PER_OCTAVE = 256  # each bin is 0.27% wide


class LatencyHistogram:
    """Has a row for each of `rows`. Latencies are in clock steps.

    Most bins stay empty, so a bin gets its line of counts only with its first packet.

    Attributes:
        counts: (lines, batches). Line 0 stays empty.
    """

    def __init__(self, rows: Rows, batches: int, slot: int, longest: int) -> None:
        self._slot = slot
        self._rows = rows.of_user
        self._lines = np.zeros((len(rows), _bin_of(max(longest, slot), slot) + 1), np.int32)
        self._line_count = 1
        self.counts = np.zeros((1, batches), np.uint32)
        self._largest = np.zeros(1, np.int64)

    def add(self, packets: Table, batches: Ints) -> None:
        lines = np.empty((len(packets), self._rows.shape[1]), np.int32)
        self._line_count = _find_lines(
            packets, self._rows, self._slot, self._lines, self._line_count, lines
        )
        if self._line_count > len(self.counts):
            more = min(2 * self._line_count, self._lines.size + 1) - len(self.counts)
            self.counts = np.pad(self.counts, [(0, more), (0, 0)])
            self._largest = np.pad(self._largest, (0, more))
        _count(packets, lines, batches, self.counts, self._largest)

    def occupied_bins(self, row: int) -> tuple[Ints, NDArray[np.uint32]]:
        """The largest latency in each bin that has packets, and their (batches, bins) counts."""
        lines = self._lines[row][self._lines[row] > 0]
        return self._largest[lines], self.counts[lines].T


@entry
def _bin_of(latency: int, slot: int) -> int:
    return int(BINS_PER_OCTAVE * math.log2(latency / slot))


@entry
def _find_lines(
    packets: Table,
    rows: Ints,
    slot: int,
    bin_lines: NDArray[np.int32],
    count: int,
    found: NDArray[np.int32],
) -> int:
    """Each delivered packet's line in each row of its user. Returns the new line count."""
    for place, packet in enumerate(packets):
        if packet.outcome == DELIVERED:
            latency_bin = _bin_of(packet.closed - packet.arrival, slot)
            for side, row in enumerate(rows[packet.user]):
                if not bin_lines[row, latency_bin]:
                    bin_lines[row, latency_bin] = count
                    count += 1
                found[place, side] = bin_lines[row, latency_bin]
    return count


@entry
def _count(
    packets: Table,
    lines: NDArray[np.int32],
    batches: Ints,
    counts: NDArray[np.uint32],
    largest: Ints,
) -> None:
    for place, packet in enumerate(packets):
        if packet.outcome == DELIVERED:
            for line in lines[place]:
                counts[line, batches[place]] += 1
                largest[line] = max(largest[line], packet.closed - packet.arrival)
