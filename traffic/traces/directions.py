"""Refusing a trace that goes both ways, since all of it would be sent on the downlink."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from traffic.processes import Integers
from traffic.tables.filters import ANY, Column, Filter, meaning
from traffic.tables.names import name_key
from traffic.traces.recording import Recording, TraceError

_OTHER_END = {
    **dict.fromkeys(("src", "source", "from"), ("dst", "dest", "destination", "to")),
    "sender": ("receiver",),
    "saddr": ("daddr",),
    "sport": ("dport",),
    "tx": ("rx",),
}
_NO_ADDRESS = re.compile("time|stamp|byte|bit|size|len|power|pack|pkt|rate|count|seq|[mun]s$")


class _BothWays(NamedTuple):
    fields: Sequence[str]  # one of directions, or a source and a destination
    one: str  # a value of the last field
    other: str


def address_pairs(names: Sequence[str]) -> list[tuple[str, str]]:
    """The fields of a packet's source and destination: IP addresses first, and ports last."""
    by_key = {name_key(name): name for name in names}
    pairs = {
        (name, by_key[key.replace(end, other)]): ("port" in key, "ip" not in key)
        for key, name in by_key.items()
        for end, others in _OTHER_END.items()
        for other in others
        if end in key and key.replace(end, other) in by_key and not _NO_ADDRESS.search(key)
    }
    return sorted(pairs, key=pairs.__getitem__)


def refuse_both_ways(recording: Recording, rows: Integers, wanted: Filter) -> None:
    """A filter that lists both directions is a decision to replay them."""
    listed = {name_key(name) for name, values in wanted.items() if values[1:] or ANY in values}
    found = [*_by_direction(recording, rows), *_by_address(recording, rows, listed)]
    if not found or any(listed & set(map(name_key, ways.fields)) for ways in found):
        return
    fields, one, other = found[0]
    key = fields[-1] if re.fullmatch(r"\w+", fields[-1], re.ASCII) else f'"{fields[-1]}"'
    ways = f"from {other} to {one} and back" if fields[1:] else f"'{one}' and '{other}'"
    raise TraceError(
        f"its packets go both ways, {ways}, but all would be sent on the downlink; choose one "
        f'with filter = {{ {key} = "{one}" }} or {{ {key} = "{other}" }}, or list both values to '
        "send both"
    )


def _by_direction(recording: Recording, rows: Integers) -> Iterator[_BothWays]:
    for name in recording.direction_fields:
        if len(values := recording.field(name, rows).distinct()) > 1:
            yield _BothWays([name], *values[:2])


def _by_address(recording: Recording, rows: Integers, listed: set[str]) -> Iterator[_BothWays]:
    """Between two hosts, mirrored ports may be those of one direction, unless a filter says so."""
    is_local = np.ones(len(rows), bool)
    for pair in address_pairs(recording.field_names):
        ends, sources, destinations = _shared_codes(*(recording.field(n, rows) for n in pair))
        is_apart = (sources != destinations) & (sources > 0) & (destinations > 0)
        if "port" not in pair[0].lower():
            is_local &= ~is_apart
        elif listed.isdisjoint(map(name_key, pair)):
            is_apart &= is_local
        if mirrored := _mirrored(sources[is_apart], destinations[is_apart]):
            yield _BothWays(pair, ends[mirrored[1]], ends[mirrored[0]])


def _shared_codes(source: Column, destination: Column) -> tuple[list[str], Integers, Integers]:
    """The ends, of which the first is the empty one, and each row's two among them."""
    spellings = {meaning(value): value for value in ["", *source.values, *destination.values]}
    codes = {end: code for code, end in enumerate(spellings)}
    sources, destinations = (
        np.array([codes[meaning(value)] for value in column.values])[column.codes]
        for column in (source, destination)
    )
    return list(spellings.values()), sources, destinations


def _mirrored(sources: Integers, destinations: Integers) -> tuple[int, int] | None:
    """The busiest flow that has another going the other way."""
    flows, counts = np.unique(sources << 32 | destinations, return_counts=True)
    counts[~np.isin(flows, np.unique(destinations << 32 | sources))] = 0
    return divmod(int(flows[counts.argmax()]), 2**32) if counts.any() else None
