"""Traces in pcap and pcapng files.

`records` reads the file, and `protocols` decodes each `batch` of its packets into `flows`.
`fragments` and `copies` find the records that belong together, and `capture` applies filters.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from traffic.processes import Floats
from traffic.tables.filters import Column
from traffic.tables.names import name_key
from traffic.traces.captures.batch import Field, Packets, decoded
from traffic.traces.captures.capture import Capture
from traffic.traces.captures.flows import DEPTHS, Flow
from traffic.traces.captures.fragments import Fragment, join_fragments
from traffic.traces.captures.protocols import link
from traffic.traces.captures.records import DAMAGE, Records, read_records
from traffic.traces.recording import TraceError
from traffic.traces.request import Request

FIELDS = ("interface", "length", *DEPTHS)
MAX_PACKETS = 5_000_000
_CAPTURE_KEYS = {"from_first_row", "with_sizes", "fields"}  # the rest of a Request is for tables
_YEAR_S = 365.25 * 86400
_MAX_SPAN_YEARS = 10


def read_capture(path: Path, request: Request, compressed: bool = False) -> Capture:
    """Every packet, with times counted from the earliest."""
    defaults = Request()._asdict()
    given = [key for key, value in request._asdict().items() if value != defaults[key]]
    if for_tables := [key for key in given if key not in _CAPTURE_KEYS]:
        raise TraceError(f"a capture has its own times and sizes; remove {', '.join(for_tables)}")
    notes: list[str] = []
    decoder = _Decoder()
    chunks = [*map(decoder.packets, _whole_records(path, compressed, notes))]
    packets = {key: np.concatenate([chunk.pop(key) for chunk in chunks]) for key in [*chunks[0]]}
    time_s = _from_earliest_s(packets)
    flows = decoder.flows()
    packets["digest"] += np.array([hash(flow.ends()) for flow in flows])[packets["flow"]]
    is_kept = join_fragments(decoder.fragments, packets, time_s)
    if not is_kept.all():
        packets, time_s = {key: packets[key][is_kept] for key in packets}, time_s[is_kept]
    names = [name for name in FIELDS if name_key(name) in request.fields or name == "direction"]
    return Capture(
        time_s=time_s,
        bits=8.0 * packets["size_bytes"] if request.with_sizes else None,
        fields={name_key(name): _column(name, packets, flows) for name in names},
        field_names=FIELDS,
        row_word="packet",
        row_numbers=packets["number"],
        notes=tuple(notes),
        direction_fields=["direction"],
        path=path,
        flows=flows,
        packets=packets,
    )


class _Decoder:
    def __init__(self) -> None:
        # The code of each flow, by its layout and problem and then by the bytes of its fields.
        new_code = itertools.count().__next__
        self._codes: dict[tuple[tuple[Field, ...], str], dict[bytes, int]]
        self._codes = defaultdict(lambda: defaultdict(new_code))
        self.fragments: dict[int, list[Fragment]] = defaultdict(list)  # by level
        self._count = 0

    def packets(self, records: Records) -> Packets:
        rows = self._count + np.arange(len(records.start))
        self._count += len(rows)
        found = flow, size_bytes, digest, wrapping_levels = np.empty((4, len(rows)), np.int64)
        for batch in decoded(records, link):
            codes = self._codes[tuple(batch.fields), batch.problem]
            keys = batch.joined(places for _, places in batch.fields)
            flow[batch.members] = np.fromiter(map(codes.__getitem__, keys), np.int64, len(keys))
            size_bytes[batch.members] = batch.size_bytes
            digest[batch.members] = batch.digests()
            wrapping_levels[batch.members] = batch.wrapping_levels
            for level, names, offset, sizes, is_last in batch.fragments:
                each = zip(rows[batch.members].tolist(), names, sizes.tolist(), strict=True)
                self.fragments[level] += [(*fragment, offset, is_last) for fragment in each]
        packets = dict(zip(("flow", "size_bytes", "digest", "wrapping_levels"), found, strict=True))
        packets |= {"number": rows + 1, "length": records.wire_bytes}
        return packets | {key: getattr(records, key) for key in ("interface", "whole_s", "part_ns")}

    def flows(self) -> list[Flow]:
        by_code = {
            code: Flow(*layout, joined)
            for layout, codes in self._codes.items()
            for joined, code in codes.items()
        }
        return [by_code[code] for code in sorted(by_code)]


def _whole_records(path: Path, compressed: bool, notes: list[str]) -> Iterator[Records]:
    count = 0
    try:
        for records in read_records(path, compressed):
            count += len(records.start)
            if count > MAX_PACKETS:
                raise TraceError(f"it is above the limit of {MAX_PACKETS:,} packets; use a part")
            yield records
    except EOFError:
        notes.append(f"the file is cut short; its {count:,} whole packets are used")
    except TraceError:
        raise
    except DAMAGE:
        raise TraceError(
            f"the file is damaged at packet {count + 1:,} or later; save it again from Wireshark"
        ) from None
    if not count:
        raise TraceError("the capture holds no whole packet; record it again")


def _from_earliest_s(packets: Packets) -> Floats:
    time_ns = (packets["whole_s"] - packets["whole_s"].min()) * 1e9 + packets["part_ns"]
    time_s: Floats = (time_ns - time_ns.min()) / 1e9
    if (years := time_s.max() / _YEAR_S) > _MAX_SPAN_YEARS:
        raise TraceError(
            f"packet {time_s.argmax() + 1} is dated {years:.0f} years after packet "
            f"{time_s.argmin() + 1}; remove the packets with wrong times, using editcap"
        )
    return time_s


def _column(name: str, packets: Packets, flows: list[Flow]) -> Column:
    if name in DEPTHS:
        values, codes = Column.of([flow.innermost.get(name, "") for flow in flows])
        return Column(values, codes[packets["flow"]])
    numbers, codes = np.unique(packets[name], return_inverse=True)
    return Column([str(number) for number in numbers], codes)
