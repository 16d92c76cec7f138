"""The records of pcap and pcapng files, plain or compressed with gzip, many at a time.

dpkt's readers give neither the length on the wire nor exact times, and apply the first interface's
clock to all, so the records are read here.
"""

import gzip
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from gzip import BadGzipFile
from io import BufferedIOBase
from pathlib import Path
from typing import Any, NamedTuple

import dpkt
import numpy as np
from dpkt import pcap, pcapng
from numpy.typing import NDArray

from traffic.processes import Floats, Integers
from traffic.traces.recording import TraceError

MAX_BYTES = 4 * 10**9
DAMAGE = dpkt.Error, struct.error, zlib.error, BadGzipFile, ValueError, LookupError, OverflowError
_CHUNK_BYTES = 2**22  # which stay in the processor's cache
_LONGEST_RECORD_BYTES = 2**24
_BEST_GZIP_RATIO = 1032
_MAX_OTHER_BLOCKS = 10**6
_PACKET_BLOCKS = pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB


class Records(NamedTuple):
    data: bytes
    start: Integers  # of each packet in `data`
    captured_bytes: Integers
    wire_bytes: Integers
    whole_s: Floats  # a time is in two parts, which keeps its nanoseconds
    part_ns: Integers
    link_type: Integers
    interface: Integers


def read_records(path: Path, compressed: bool) -> Iterator[Records]:
    """Raises EOFError where the file is cut short, and one of DAMAGE where it makes no sense."""
    with gzip.open(path) if compressed else path.open("rb") as file:
        size_bytes = path.stat().st_size
        if compressed and size_bytes * _BEST_GZIP_RATIO > MAX_BYTES:
            with suppress(EOFError, *DAMAGE):  # damage is reported later, with its place
                size_bytes = file.seek(MAX_BYTES + 1)
        if size_bytes > MAX_BYTES:
            raise TraceError("it is above the limit of 4 GB when unpacked; cut it with editcap")
        file.seek(0)
        magic = int.from_bytes(file.read(4))
        file.seek(0)
        yield from _pcapng(file) if magic == pcapng.PCAPNG_BT_SHB else _pcap(file, magic)


def items(data: bytes, places: Integers, form: str) -> NDArray[Any]:
    """What starts at each place, in a NumPy form such as ">u2"."""
    count = len(data) - np.dtype(form).itemsize + 1
    return np.ndarray(count, form, data, strides=(1,))[places]


def numbers(data: bytes, places: Integers, form: str) -> Integers:
    return items(data, places, form).astype(np.int64, copy=False)


def _chunks(
    file: BufferedIOBase, bounds_in: Callable[[bytes], list[int]]
) -> Iterator[tuple[bytes, Integers]]:
    """Some megabytes at a time, and where each whole record starts in them.

    `bounds_in` gives where the records start, and where the last one would end.
    """
    rest, more = b"", True
    failure: Exception | None = None
    while more and not failure:
        pieces, count = [rest], 0
        try:
            while count < _CHUNK_BYTES and (more := bool(piece := file.read1(_CHUNK_BYTES))):
                pieces.append(piece)
                count += len(piece)
        except (EOFError, *DAMAGE) as error:  # what gzip gave before it is still good
            failure = error
        data = b"".join(pieces)
        bounds = np.array(bounds_in(data))
        if bounds[-1] - bounds[-2:][0] > _LONGEST_RECORD_BYTES:
            failure = ValueError("a record has an impossible length")
        bounds = bounds[bounds <= len(data)]
        if len(bounds) > 1:
            yield data, bounds[:-1]
        rest = data[bounds[-1] :]
    if failure or rest:
        raise failure or EOFError


def _pcap(file: BufferedIOBase, magic: int) -> Iterator[Records]:
    header = pcap.MAGIC_TO_PKT_HDR[magic]
    order, skip = header.__hdr_fmt__[0], header.__hdr_len__
    link_type = struct.unpack(order + "20xI", file.read(24))[0] & 0xFFFF
    tick_ns = 1 if magic in (pcap.TCPDUMP_MAGIC_NANO, pcap.PMUDPCT_MAGIC_NANO) else 1000
    captured_at = struct.Struct(order + "8xI").unpack_from

    def bounds_in(data: bytes) -> list[int]:
        bounds, at, last = [0], 0, len(data) - skip
        while at <= last:
            bounds.append(at := at + skip + captured_at(data, at)[0])
        return bounds

    for data, at in _chunks(file, bounds_in):
        seconds, ticks, captured, wire = (numbers(data, at + 4 * n, order + "u4") for n in range(4))
        link = np.full_like(at, link_type), np.zeros_like(at)
        yield Records(
            data, at + skip, captured, wire, seconds.astype(float), ticks * tick_ns, *link
        )


def _pcapng(file: BufferedIOBase) -> Iterator[Records]:
    interfaces: list[tuple[int, int, int]] = []
    order, other_blocks = "<", 0

    def bounds_in(data: bytes) -> list[int]:
        bounds, at, last = [0], 0, len(data) - 12
        unpack = struct.Struct(order + "II").unpack_from
        while at <= last:
            kind, size_bytes = unpack(data, at)
            if kind == pcapng.PCAPNG_BT_SHB:
                unpack = struct.Struct(_byte_order(data, at) + "II").unpack_from
                kind, size_bytes = unpack(data, at)
            bounds.append(at := at + (size_bytes if size_bytes >= 12 else MAX_BYTES))
        return bounds

    for data, starts in _chunks(file, bounds_in):
        sections = np.flatnonzero(numbers(data, starts, "u4") == pcapng.PCAPNG_BT_SHB)
        for at in filter(len, np.split(starts, sections)):
            if data.startswith(pcapng.PCAPNG_BT_SHB.to_bytes(4), at[0]):
                order, interfaces = _byte_order(data, at[0]), []
            kinds, sizes = numbers(data, at, order + "u4"), numbers(data, at + 4, order + "u4")
            is_packet = np.isin(kinds, _PACKET_BLOCKS)
            other_blocks += int((~is_packet).sum())
            lengths_differ = (sizes != numbers(data, at + sizes - 4, order + "u4")).any()
            if lengths_differ or other_blocks > _MAX_OTHER_BLOCKS:
                raise ValueError("the blocks make no sense")
            if pcapng.PCAPNG_BT_SPB in kinds:
                raise TraceError("it has packets without times (simple blocks); record it again")
            for block in np.flatnonzero(kinds == pcapng.PCAPNG_BT_IDB):
                interfaces.append(_interface(data[at[block] : at[block] + sizes[block]], order))
            if is_packet.any():
                yield _packets(data, at[is_packet], order, interfaces)


def _byte_order(data: bytes, section: int) -> str:
    return (
        ">" if int.from_bytes(data[section + 8 : section + 12]) == pcapng.BYTE_ORDER_MAGIC else "<"
    )


def _interface(block: bytes, order: str) -> tuple[int, int, int]:
    """Its link type, its clock's ticks in a second, and that clock's offset in seconds."""
    kind = pcapng.InterfaceDescriptionBlockLE if order == "<" else pcapng.InterfaceDescriptionBlock
    interface = kind(block)
    options = {option.code: option.data for option in interface.opts}
    resolution = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0]
    (offset_s,) = struct.unpack(order + "q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return interface.linktype, (2 if resolution & 0x80 else 10) ** (resolution & 0x7F), offset_s


def _packets(
    data: bytes, at: Integers, order: str, interfaces: list[tuple[int, int, int]]
) -> Records:
    words = (numbers(data, at + 4 * n, order + "u4") for n in range(7))
    kind, size_bytes, interface, high, low, captured, wire = words
    if (32 + captured > size_bytes).any():
        raise ValueError("a packet is longer than its block")
    is_obsolete = kind == pcapng.PCAPNG_BT_PB  # which numbers its interface in two bytes
    interface[is_obsolete] = numbers(data, at[is_obsolete] + 8, order + "u2")
    link_type, ticks_per_s, offset_s = np.array(interfaces, np.int64)[interface].T
    seconds, ticks = np.divmod(high << 32 | low, ticks_per_s)
    times = seconds.astype(float) + offset_s, np.rint(ticks * (1e9 / ticks_per_s)).astype(int)
    return Records(data, at + 28, captured, wire, *times, link_type, interface)
