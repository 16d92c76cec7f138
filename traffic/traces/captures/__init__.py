"""Traces in pcap and pcapng files.

`records` reads the file, and `batches` decodes its `protocols` into `flows` and `sizes`.
`fragments` finds the records that belong together, and `capture` applies filters.
"""

from pathlib import Path

import numpy as np

from traffic.processes import Integers
from traffic.tables.errors import TableError
from traffic.tables.filters import Column
from traffic.tables.names import name_key
from traffic.traces.captures.batches import decoded
from traffic.traces.captures.capture import Capture
from traffic.traces.captures.copies import identities
from traffic.traces.captures.flows import DEPTHS, Flows, by_packet
from traffic.traces.captures.fragments import fragments_in, joined
from traffic.traces.captures.records import read_records
from traffic.traces.captures.sizes import replayed_bytes
from traffic.traces.recording import Request

FIELDS = ("interface", "length", *DEPTHS)
_CAPTURE_KEYS = {"from_first_row", "with_sizes", "fields"}  # the rest of a Request is for tables


def read_capture(path: Path, request: Request, compressed: bool = False) -> Capture:
    """Every packet, with times counted from the earliest."""
    defaults = Request()._asdict()
    given = [key for key, value in request._asdict().items() if value != defaults[key]]
    if for_tables := [key for key in given if key not in _CAPTURE_KEYS]:
        raise TableError(f"a capture has its own times and sizes; remove {', '.join(for_tables)}")
    records = read_records(path, compressed)
    flows = Flows()
    fragments: list[object] = []
    flow, size_bytes, identity = np.zeros((3, len(records.start)), np.int64)
    for batch in decoded(records):
        flow[batch.rows] = flows.codes(batch)
        size_bytes[batch.rows] = replayed_bytes(batch)
        identity[batch.rows] = identities(batch)
        fragments += fragments_in(batch)
    rows, with_fields, with_size = joined(fragments, records.time_s)
    flow = flow[with_fields]
    fields = {"interface": _column(records.interface[rows])}
    if "length" in request.fields:
        fields["length"] = _column(records.wire_bytes[rows])
    for name in DEPTHS:
        if name_key(name) in request.fields or name == "direction":
            values = [each.innermost.get(name, "") for each in flows.all]
            fields[name_key(name)] = by_packet(values, flow)
    note = f"the file is cut short; its {len(records.start):,} whole packets are used"
    return Capture(
        time_s=records.time_s[rows],
        bits=size_bytes[with_size].astype(float) * 8 if request.with_sizes else None,
        fields=fields,
        field_names=FIELDS,
        row_word="packet",
        row_numbers=rows + 1,
        notes=(note,) if records.is_cut_short else (),
        direction_fields=["direction"],
        path=path,
        flows=flows.all,
        flow=flow,
        size_bytes=size_bytes[with_size],
        identity=identity[with_size],
    )


def _column(numbers: Integers) -> Column:
    distinct = np.unique(numbers)
    return Column([str(number) for number in distinct], np.searchsorted(distinct, numbers))
