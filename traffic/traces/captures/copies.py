"""Refusing a capture that holds the same packets from two paths."""

import numpy as np

from traffic.processes import Floats, Integers
from traffic.tables.errors import TableError
from traffic.tables.filters import Column
from traffic.traces.captures.batches import HeaderBatch

_WINDOW_S = 0.05  # from one copy to the next
_LEAST_SEQUENCE_NUMBERS = 3  # a flow with fewer may just send the same packet again and again
_MIXER = 0x5851F42D4C957F2D  # an odd multiplier for hashes
_PRP_SUFFIX = b"\x88\xfb"  # of a trailer whose last four bytes name the path


def identities(batch: HeaderBatch) -> Integers:
    """A hash of each packet's sequence numbers, with its IP length in the lowest 16 bits."""
    innermost = [range(0), *batch.find("eth_src", "ip_length")][-1]
    sequences = [place for place in batch.find("id", "sequence") if place.start > innermost.start]
    hashes = np.zeros_like(batch.rows)
    for place in batch.find("tag_sequence") + sequences:
        hashes = hashes * _MIXER + batch.numbers(place)
    if innermost in batch.find("ip_length"):
        return hashes << 16 | batch.numbers(innermost)
    # Fieldbuses count their cycles in the payload.
    starts = batch.records.start[batch.rows]
    stops = starts + batch.records.captured_bytes[batch.rows]
    payloads = map(batch.records.data.__getitem__, map(slice, starts + batch.at, stops))
    unpadded = (data[:-4] if data[-2:] == _PRP_SUFFIX else data.rstrip(b"\0") for data in payloads)
    return (hashes + np.fromiter(map(hash, unpadded), np.int64)) << 16


def refuse_copies(
    time_s: Floats, identity: Integers, ends: Integers, paths: dict[str, Column], listed: set[str]
) -> None:
    """Refuse copies among packets in order of time, unless the filter has `listed` their paths."""
    keys = identity + ends * _MIXER
    if np.diff(np.sort(keys)).all():
        return
    order = np.argsort(keys, kind="stable")
    ends = ends[order]
    is_repeat = (np.diff(keys[order]) == 0) & (np.diff(time_s[order]) <= _WINDOW_S)
    for name in listed:
        is_repeat &= np.diff(paths[name].codes[order]) == 0
    packet = np.append(0, np.cumsum(~is_repeat))
    for name, (values, codes) in paths.items():
        moves = np.flatnonzero(is_repeat & (np.diff(codes[order]) != 0))
        copy_counts = np.bincount(ends, np.isin(packet, packet[moves]))
        for flow in np.flatnonzero(copy_counts > np.bincount(ends) / 2):
            found = moves[ends[moves] == flow]
            if len(np.unique(identity[order[found]] >> 16)) >= _LEAST_SEQUENCE_NUMBERS:
                one, other = (values[code] for code in codes[order[found[0] : found[0] + 2]])
                raise TableError(
                    f"it holds the same packets from two paths; keep one with filter = {{ {name} = "
                    f'"{one}" }} or {{ {name} = "{other}" }}, or list both values to replay both'
                )
