"""The records of pcap and pcapng files, plain or compressed with gzip.

dpkt's readers give neither the length on the wire nor exact times, and apply the first interface's
clock to all, so the records are read here.
"""

import gzip
import struct
import zlib
from contextlib import suppress
from mmap import ACCESS_READ, mmap
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple

import dpkt
import numpy as np
from dpkt import pcap, pcapng
from numpy.typing import NDArray

from traffic.processes import Floats, Integers
from traffic.tables.errors import TableError

MAX_BYTES = 4 * 10**9
MAX_RECORDS = 5_000_000
_MAX_SPAN_YEARS = 10
_LONGEST_RECORD_BYTES = 2**24
_DAMAGE = dpkt.Error, struct.error, zlib.error, gzip.BadGzipFile, LookupError, OverflowError


class Records(NamedTuple):
    data: mmap  # the whole file
    time_s: Floats  # from the earliest packet
    start: Integers  # of each packet in `data`
    captured_bytes: Integers
    wire_bytes: Integers
    link_type: Integers
    interface: Integers
    is_cut_short: bool


# A time is in whole seconds and nanoseconds, and the rest is as in Records.
_Columns = tuple[NDArray[Any], ...]


def read_records(path: Path, compressed: bool) -> Records:
    starts: list[int] = []  # of the records found so far
    try:
        data, is_whole = _mapped(path, compressed)
        is_pcapng = int.from_bytes(data[:4]) == pcapng.PCAPNG_BT_SHB
        sections, end = _pcapng(data, starts) if is_pcapng else _pcap(data, starts)
    except _DAMAGE:
        place = f" at packet {len(starts) + 1:,} or before" if starts else ""
        raise TableError(f"the file is damaged{place}; save it again from Wireshark") from None
    if len(starts) > MAX_RECORDS:
        raise TableError(f"it is above the limit of {MAX_RECORDS:,} packets; use a part")
    if not starts:
        raise TableError("the capture holds no whole packet; record it again")
    whole_s, part_ns, *columns = map(np.concatenate, zip(*sections, strict=True))
    time_ns = (whole_s - whole_s.min()) * 1e9 + part_ns
    time_s = (time_ns - time_ns.min()) / 1e9
    if (years := time_s.max() / (365.25 * 86400)) > _MAX_SPAN_YEARS:
        raise TableError(
            f"packet {time_s.argmax() + 1} is dated {years:.0f} years after packet "
            f"{time_s.argmin() + 1}; remove the packets with wrong times, using editcap"
        )
    return Records._make([data, time_s, *columns, end < len(data) or not is_whole])


def numbers(data: mmap, places: Integers, form: str) -> Integers:
    """The numbers that start at these places, in a NumPy form such as ">u2"."""
    count = len(data) - np.dtype(form).itemsize + 1
    return np.ndarray(count, form, data, strides=(1,))[places].astype(np.int64)


def _words(data: mmap, starts: Integers, order: str, count: int) -> Integers:
    return numbers(data, starts, f"{order}{count}u4").T


def _mapped(path: Path, compressed: bool) -> tuple[mmap, bool]:
    """The file's unpacked bytes, and whether gzip found their end."""
    is_whole = not compressed
    with TemporaryFile() if compressed else path.open("rb") as file:
        if compressed:
            with gzip.open(path) as packed, suppress(EOFError):
                while file.tell() <= MAX_BYTES and (piece := packed.read1(2**20)):
                    file.write(piece)
                is_whole = True
            file.flush()
        data = mmap(file.fileno(), 0, access=ACCESS_READ)
    if len(data) > MAX_BYTES:
        raise TableError("it is above the limit of 4 GB when unpacked; cut it with editcap")
    return data, is_whole


def _pcap(data: mmap, starts: list[int]) -> tuple[list[_Columns], int]:
    """The one section of a pcap file, and where its last whole record ends."""
    magic = int.from_bytes(data[:4])
    header_bytes = pcap.MAGIC_TO_PKT_HDR[magic].__hdr_len__
    order = pcap.MAGIC_TO_PKT_HDR[magic].__hdr_fmt__[0]
    link_type = struct.unpack_from(order + "20xI", data)[0] & 0xFFFF
    tick_ns = 1 if magic in (pcap.TCPDUMP_MAGIC_NANO, pcap.PMUDPCT_MAGIC_NANO) else 1000
    unpack = struct.Struct(order + "8xI").unpack_from
    end = pcap.FileHdr.__hdr_len__
    last = len(data) - header_bytes
    for _ in range(MAX_RECORDS + 1):
        captured_bytes = unpack(data, end)[0] if end <= last else 0
        if captured_bytes > _LONGEST_RECORD_BYTES:
            raise dpkt.UnpackError
        if end + captured_bytes > last:
            break
        starts.append(end)
        end += header_bytes + captured_bytes
    at = np.array(starts, int)
    whole_s, ticks, captured, wire = _words(data, at, order, 4)
    links = np.full_like(at, link_type), np.zeros_like(at)
    return [(whole_s, ticks * tick_ns, at + header_bytes, captured, wire, *links)], end


def _pcapng(data: mmap, starts: list[int]) -> tuple[list[_Columns], int]:
    """The sections of a pcapng file, and where its last whole block ends."""
    sections: list[tuple[str, list[tuple[int, int, int]], int]] = []
    unpack = struct.Struct("II").unpack_from
    end = 0
    for _ in range(2 * MAX_RECORDS):
        if end + 12 > len(data) or len(starts) > MAX_RECORDS:
            break
        kind, size_bytes = unpack(data, end)
        if kind == pcapng.PCAPNG_BT_SHB:
            order = ">" if data[end + 8] == pcapng.BYTE_ORDER_MAGIC >> 24 else "<"
            sections.append((order, interfaces := [], len(starts)))
            unpack = struct.Struct(order + "II").unpack_from
            kind, size_bytes = unpack(data, end)
        if not 12 <= size_bytes <= _LONGEST_RECORD_BYTES:
            raise dpkt.UnpackError
        if end + size_bytes > len(data):
            break
        if kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
            starts.append(end)
        elif data[end + 4 : end + 8] != data[end + size_bytes - 4 : end + size_bytes]:
            raise dpkt.UnpackError
        elif kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(data[end : end + size_bytes], order))
        elif kind == pcapng.PCAPNG_BT_SPB:
            raise TableError("it has packets without times (simple blocks); record it again")
        end += size_bytes
    else:
        raise dpkt.UnpackError
    parts = np.split(np.array(starts, int), [first for *_, first in sections])[1:]
    each = zip(parts, sections, strict=True)
    return [_packets(data, at, *section[:2]) for at, section in each if len(at)], end


def _interface(block: bytes, order: str) -> tuple[int, int, int]:
    """An interface's link type, its clock's ticks in a second, and its offset in seconds."""
    kind = pcapng.InterfaceDescriptionBlockLE if order == "<" else pcapng.InterfaceDescriptionBlock
    interface = kind(block)
    options = {option.code: option.data for option in interface.opts}
    resolution = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0]
    (offset_s,) = struct.unpack(order + "q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return interface.linktype, (2 if resolution & 0x80 else 10) ** (resolution & 0x7F), offset_s


def _packets(data: mmap, at: Integers, order: str, interfaces: list[Any]) -> _Columns:
    kind, size_bytes, interface, high, low, captured, wire = _words(data, at, order, 7)
    repeated_bytes = numbers(data, at + size_bytes - 4, order + "u4")
    if (32 + captured > size_bytes).any() or (repeated_bytes != size_bytes).any():
        raise dpkt.UnpackError
    is_obsolete = kind == pcapng.PCAPNG_BT_PB  # which numbers its interface in two bytes
    interface[is_obsolete] = numbers(data, at[is_obsolete] + 8, order + "u2")
    link_type, ticks_per_s, offset_s = np.array(interfaces, int).reshape(-1, 3)[interface].T
    whole_s, ticks = np.divmod(high << 32 | low, ticks_per_s)
    part_ns = np.rint(ticks * (1e9 / ticks_per_s))
    return whole_s.astype(float) + offset_s, part_ns, at + 28, captured, wire, link_type, interface
