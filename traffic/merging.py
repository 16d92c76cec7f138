"""Many sources of packets as one, in order of time."""

import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from traffic.processes import Integers

_LEAST_CHUNKS = 16  # fetched between two sorts


class Chunk(NamedTuple):
    """A chunk of one source: sorted, not empty and no earlier than the chunk before it."""

    time: Integers
    bits: Integers


class Merged(NamedTuple):
    """All packets from the last `until` up to, but not at, this one."""

    time: Integers
    source: Integers
    bits: Integers
    until: int


def merge(sources: Sequence[Iterator[Chunk]], end: int) -> Iterator[Merged]:
    """The packets before `end`. Simultaneous ones keep the order of their sources.

    Each round fetches about one chunk for each source, always from the source that is furthest
    behind. So memory and the cost of a packet stay the same however unlike the rates are.
    """
    if not sources:
        yield _take_before(end, [])
        return
    fetched: list[list[Chunk]] = [[] for _ in sources]
    reached = [(-1, source) for source in range(len(sources))]  # a heap of (latest time, source)
    until = -1
    while until < end:
        for _ in range(max(len(sources), _LEAST_CHUNKS)):
            until, source = reached[0]
            if until >= end:
                break
            chunk = next(sources[source], None)
            if chunk is not None:
                fetched[source].append(chunk)
            heapq.heapreplace(reached, (end if chunk is None else int(chunk.time[-1]), source))
        until = min(reached[0][0], end)
        yield _take_before(until, fetched)


def _take_before(until: int, fetched: list[list[Chunk]]) -> Merged:
    """Remove the packets before `until` from `fetched`, and sort them by time."""
    nothing = np.empty(0, np.int64)  # so that there is always something to concatenate
    times = [nothing]
    sizes = [nothing]
    sources = [0]
    for source, chunks in enumerate(fetched):
        while chunks and chunks[0].time[0] < until:
            time, bits = chunks.pop(0)
            count = time.searchsorted(until)
            if count < len(time):
                chunks.insert(0, Chunk(time[count:], bits[count:]))
            times.append(time[:count])
            sizes.append(bits[:count])
            sources.append(source)
    time = np.concatenate(times)
    order = np.argsort(time, kind="stable")
    source_of = np.repeat(sources, [len(part) for part in times])
    return Merged(time[order], source_of[order], np.concatenate(sizes)[order], until)
