"""Finding the IP fragments that belong together, since only the first has the further headers."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from traffic.processes import Floats
from traffic.tables.errors import Mask
from traffic.traces.captures.batch import Packets

_TIMEOUT_S = 2  # from one fragment to the next, since identifications are used again

# Its row, what its datagram's fragments share, its size and offset, and whether it is the last.
Fragment = tuple[int, bytes, int, int, bool]


@dataclass(slots=True)
class _Datagram:
    first: int | None  # until its own is found, that of the one before, of which it may be a copy
    latest_s: float
    sizes: dict[int, int] = field(default_factory=dict)  # by offset
    total_bytes: int | None = None


def join_fragments(levels: dict[int, list[Fragment]], packets: Packets, time_s: Floats) -> Mask:
    """Give each its first one's flow, and return which rows are packets to replay.

    The packet inside a fragmented GTP-U datagram arrives with the last fragment.
    """
    is_kept = np.ones(len(time_s), bool)
    for level in sorted(levels, reverse=True):
        rows, firsts = np.array([*_firsts(levels[level], time_s.tolist())], int).reshape(-1, 2).T
        packets["flow"][rows] = packets["flow"][firsts]
        is_wrapping = packets["wrapping_levels"][firsts] >= level
        rows, firsts = rows[is_wrapping], firsts[is_wrapping]
        for name in ("size_bytes", "digest"):
            packets[name][rows] = packets[name][firsts]
        _, from_the_end = np.unique(firsts[::-1], return_index=True)
        is_kept[np.delete(rows[::-1], from_the_end)] = False
    return is_kept


def _firsts(fragments: list[Fragment], time_s: list[float]) -> Iterator[tuple[int, int]]:
    """The row of each fragment and that of its first, unless that was not captured."""
    latest: dict[bytes, _Datagram] = {}
    joined = []
    for row, name, size_bytes, offset_bytes, is_last in sorted(fragments):
        datagram = latest.get(name)
        if not datagram or abs(time_s[row] - datagram.latest_s) > _TIMEOUT_S:
            datagram = _Datagram(None, 0)
        elif sum(datagram.sizes.values()) == datagram.total_bytes or (
            offset_bytes == 0 and 0 in datagram.sizes
        ):
            datagram = _Datagram(datagram.first, 0)
        latest[name], datagram.latest_s = datagram, time_s[row]
        datagram.sizes[offset_bytes] = size_bytes
        if offset_bytes == 0:
            datagram.first = row
        if is_last:
            datagram.total_bytes = offset_bytes + size_bytes
        joined.append((row, datagram))
    return ((row, datagram.first) for row, datagram in joined if datagram.first is not None)
