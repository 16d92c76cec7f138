"""Finding the IP fragments that belong together, since only the first has the further headers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from traffic.processes import Floats, Integers
from traffic.traces.captures.batches import HeaderBatch
from traffic.traces.captures.flows import DEPTHS
from traffic.traces.captures.protocols import FIRST_FRAGMENT, LAST_FRAGMENT, MIDDLE_FRAGMENT
from traffic.traces.captures.sizes import replayed_from

_TIMEOUT_S = 2  # from one fragment to the next, since identifications are used again
_ROUTE = DEPTHS.keys() - {"protocol", "src_port"}  # a tunnel may vary these within a datagram
_FIRST, _LAST = -1, -2  # the parts between them are numbered by their offsets
_FRAGMENT = np.dtype([(name, int) for name in ("row", "depth", "datagram", "part", "is_wrapping")])


def fragments_in(batch: HeaderBatch) -> Iterator[Any]:
    """A table for each IP header that says that the packets are fragments."""
    for mark, place in batch.places:
        if mark in (FIRST_FRAGMENT, MIDDLE_FRAGMENT, LAST_FRAGMENT):
            outer = batch.before(place)
            shared = *outer.find(*_ROUTE), outer.find("protocol")[-1], outer.find("id")[-1]
            table = np.zeros(len(batch.rows), _FRAGMENT)
            table["row"] = batch.rows
            table["depth"] = len(outer.find("ip_src"))
            table["datagram"] = [hash(name) for name in batch.read(shared)]
            table["datagram"] += batch.records.interface[batch.rows]
            offsets = batch.numbers(outer.find("ip4_fragment", "ip6_fragment")[-1])
            table["part"] = {FIRST_FRAGMENT: _FIRST, LAST_FRAGMENT: _LAST}.get(mark, offsets)
            table["is_wrapping"] = place.start < replayed_from(batch)
            yield table


def joined(tables: list[Any], time_s: Floats) -> tuple[Integers, Integers, Integers]:
    """The rows to replay, and for each the row that has its fields and the row that has its size.

    The packet inside a fragmented GTP-U datagram arrives with the last fragment.
    """
    is_kept = np.ones(len(time_s), bool)
    with_fields = np.arange(len(time_s))
    with_size = np.arange(len(time_s))
    table = np.concatenate([np.zeros(0, _FRAGMENT), *tables])
    table = table[np.lexsort((table["row"], table["datagram"]))]
    for depth in np.unique(table["depth"])[::-1]:
        level = table[table["depth"] == depth]
        positions = _first_positions(level, time_s[level["row"]])
        rows = level["row"][positions >= 0]
        firsts = level[positions[positions >= 0]]
        with_fields[rows] = with_fields[firsts["row"]]
        is_wrapping = firsts["is_wrapping"] == 1
        with_size[rows[is_wrapping]] = with_size[firsts["row"][is_wrapping]]
        is_last = np.diff(firsts["row"], append=-1) != 0
        is_kept[rows[is_wrapping & ~is_last]] = False
    return np.flatnonzero(is_kept), with_fields[is_kept], with_size[is_kept]


def _first_positions(table: Any, time_s: Floats) -> Integers:
    """The position of each fragment's first fragment, or -1 if that was not captured."""
    is_apart = (np.diff(table["datagram"]) != 0) | (abs(np.diff(time_s)) > _TIMEOUT_S)
    firsts: list[int] = []  # of each datagram
    datagrams = []
    seen: set[int] = set()
    for n, (part, is_new) in enumerate(zip(table["part"].tolist(), [True, *is_apart], strict=True)):
        if is_new or (part in seen and (part == _FIRST or _LAST in seen)):
            firsts.append(-1 if is_new else firsts[-1])  # it may be a copy of the one before
            seen.clear()
        if part == _FIRST:
            firsts[-1] = n
        seen.add(part)
        datagrams.append(len(firsts) - 1)
    return np.array(firsts)[datagrams]
