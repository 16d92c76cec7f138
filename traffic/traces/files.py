"""Reading a trace of any format, once."""

import gzip
import zlib
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from traffic.tables.errors import TableError
from traffic.traces.recording import Recording, Request
from traffic.traces.tables import read_csv

_PCAP_MAGICS = ("a1b2c3d4", "a1b23c4d", "a1b2cd34")
_CAPTURE_STARTS = (
    bytes.fromhex("0a0d0d0a"),
    *(bytes.fromhex(magic)[::order] for magic in _PCAP_MAGICS for order in (1, -1)),
)
_GZIP_START = b"\x1f\x8b"
_ADDRESSES = {"ethsrc", "ethdst", "ipsrc", "ipdst", "srcport", "dstport"}  # which show directions
_KEPT_FROM_BYTES = 10**6  # smaller files are cheap to read, and may change within a clock tick


def read_trace(path: Path, request: Request) -> Recording:
    """The file's rows. Its first bytes tell the format, whatever its name."""
    try:
        status = path.stat()
        if status.st_size < _KEPT_FROM_BYTES:
            return _read(path, request)
        return _kept(path, request, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except OSError as error:
        raise TableError(f"it cannot be read: {error.strerror}") from None


@lru_cache(maxsize=4)
def _kept(path: Path, request: Request, version: tuple[int, ...]) -> Recording:
    return _read(path, request)


def _read(path: Path, request: Request) -> Recording:
    recording = _read_by_format(path, request)
    early = np.flatnonzero(np.diff(recording.time_s) < 0) + 1
    if not len(early):
        return recording
    note = (
        f"time goes backwards {len(early):,} time(s), first at {recording.place(early[0])}; "
        "the rows are replayed in order of time"
    )
    return replace(recording, notes=(*recording.notes, note))


def _read_by_format(path: Path, request: Request) -> Recording:
    with path.open("rb") as file:
        start = file.read(4)
    compressed = start.startswith(_GZIP_START)
    if (_unpacked_start(path) if compressed else start) in _CAPTURE_STARTS:
        return _read_capture(path, request, compressed)
    return read_csv(path, request)


def _unpacked_start(path: Path) -> bytes:
    try:
        with gzip.open(path) as file:
            return file.read(4)
    except (gzip.BadGzipFile, zlib.error, EOFError):
        return b""


def _read_capture(path: Path, request: Request, compressed: bool) -> Recording:
    try:
        from traffic.traces.captures import read_capture
    except ModuleNotFoundError as error:
        if error.name != "dpkt":
            raise
        raise TableError(
            "reading a capture needs dpkt (the extra 'pcap'); run: pip install dpkt"
        ) from None
    return read_capture(path, request._replace(fields=request.fields | _ADDRESSES), compressed)
