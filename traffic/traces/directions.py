"""Refusing a trace that goes both ways, since all of it would be sent on the downlink."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from traffic.processes import Integers
from traffic.tables.errors import TableError
from traffic.tables.filters import ANY, Column, Filter, filter_for, meaning, refuse_varying
from traffic.tables.names import name_key
from traffic.traces.recording import Recording

Pair = tuple[str, str]  # a source and a destination

_OTHER_END = {
    **dict.fromkeys(("src", "source", "from"), ("dst", "dest", "destination", "to")),
    "sender": ("receiver",),
    "saddr": ("daddr",),
    "sport": ("dport",),
    "tx": ("rx",),
}
# Names such as tx_bytes and rx_bytes come in pairs too, but hold no addresses.
_NO_ADDRESS = re.compile("time|stamp|byte|bit|size|len|power|pack|pkt|rate|count|seq|[mun]s$")
_HARM = "but all would be sent on the downlink"


def address_pairs(names: Sequence[str]) -> list[Pair]:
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
    """Refuse rows that go in both directions, unless the filter lists both."""
    listed = {name_key(name) for name, values in wanted.items() if values[1:] or ANY in values}
    directions = {name: recording.field(name, rows) for name in recording.direction_fields}
    mirrored = dict(_mirrored_ends(recording, rows, listed))
    telling = [name for name, column in directions.items() if len(column.distinct()) > 1]
    telling += [name for pair in mirrored for name in pair]
    if not listed.isdisjoint(map(name_key, telling)):
        return
    for name, column in directions.items():
        refuse_varying(name, column, f"so its packets go both ways, {_HARM}")
    for (_, name), (source, destination) in mirrored.items():
        raise TableError(
            f"its packets go both ways, from {source} to {destination} and back, {_HARM}; choose "
            f"one with {filter_for(name, destination)} or {filter_for(name, source)}, or list both "
            "values to send both"
        )


def _mirrored_ends(
    recording: Recording, rows: Integers, listed: set[str]
) -> Iterator[tuple[Pair, Pair]]:
    """Each pair of fields in which two ends send to each other, with the busiest such ends."""
    is_local = np.ones(len(rows), bool)
    for pair in address_pairs(recording.field_names):
        ends, sources, destinations = _shared_codes(*(recording.field(n, rows) for n in pair))
        is_apart = (sources != destinations) & (sources > 0) & (destinations > 0)
        if "port" not in pair[0].lower():
            is_local &= ~is_apart
        elif listed.isdisjoint(map(name_key, pair)):
            is_apart &= is_local  # between two hosts, mirrored ports may be those of one direction
        sources, destinations = sources[is_apart], destinations[is_apart]
        flows, counts = np.unique(sources * len(ends) + destinations, return_counts=True)
        counts[~np.isin(flows, np.unique(destinations * len(ends) + sources))] = 0
        if counts.any():
            source, destination = divmod(flows[counts.argmax()], len(ends))
            yield pair, (ends[source], ends[destination])


def _shared_codes(source: Column, destination: Column) -> tuple[list[str], Integers, Integers]:
    """All addresses, of which the first is empty, and the indices of each row's two among them."""
    spellings = {meaning(value): value for value in ["", *source.values, *destination.values]}
    codes = {end: code for code, end in enumerate(spellings)}
    sources, destinations = (
        np.array([codes[meaning(value)] for value in column.values])[column.codes]
        for column in (source, destination)
    )
    return list(spellings.values()), sources, destinations
