"""Packets that are decoded together, because their headers are laid out alike.

dpkt decodes each header once, for the first packet, and NumPy reads what varies from all of them.
Where they turn out to differ in their layout, the batch is split and each part starts again.
"""

import struct
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import dpkt
import numpy as np
from numpy.typing import NDArray

from traffic.processes import Integers
from traffic.traces.captures.records import Records, items, numbers

CUT_SHORT, MALFORMED = "cut short by the snap length", "malformed"
_MAX_HEADERS = 1000
_MIXER = 0x5851F42D4C957F2D

Layer = Callable[["Batch"], "Layer | None"]  # it reads one header, and gives the next one's layer
Packets = dict[str, NDArray[Any]]  # columns, with an entry for each packet
Field = tuple[str, range | bytes]  # its name, and its places or else its value


class Undecodable(Exception):
    """The rest of the packets cannot be decoded. The message is the cause."""


class _Split(Exception):
    """The packets differ in the values that are its argument."""


class Fragments(NamedTuple):
    """An IP header of a batch says that each packet is this part of a datagram."""

    level: int  # how many IP headers there are up to this one
    datagram: list[bytes]  # what the fragments of one datagram share
    offset_bytes: int
    size_bytes: Integers
    is_last: bool


class Batch:
    """Places count from the start of each packet, and offsets from `at`, the present header."""

    def __init__(self, records: Records, members: Integers, agreed: dict[range, int]) -> None:
        self.members, self._data = members, records.data
        self.agreed = agreed  # the numbers that are known to be the same in all packets
        self._start, self._captured = records.start[members], records.captured_bytes[members]
        self.link_type = records.link_type[members]
        self.size_bytes = records.wire_bytes[members]  # to replay, or 0 if that is unknown
        self.end = np.maximum(self.size_bytes, self._captured)  # of the present payload
        self.at = 0
        self.wrapping_levels = 0  # how many IP headers are outside the packet to replay
        self.fields: list[Field] = []
        self.ip_id: Integers | int = 0
        self.sequence: Integers | int = 0  # of 802.1CB, HSR or Wi-Fi
        self.fragments: list[Fragments] = []
        self.problem = ""  # why the rest could not be decoded

    def same(self, values: NDArray[Any]) -> int:
        """The value that all packets have. If there is none, the batch is split."""
        if (values != values[0]).any():
            raise _Split(values)
        return int(values[0])

    def each(self, offset: int, count: int = 1) -> Integers:
        """Each packet's big-endian number."""
        return numbers(self._data, self._start + self._places(offset, count).start, f">u{count}")

    def number(self, offset: int, count: int = 1) -> int:
        places = self._places(offset, count)
        if places not in self.agreed:
            self.agreed[places] = self.same(self.each(offset, count))
        return self.agreed[places]

    def note(self, field: str, offset: int, count: int) -> None:
        self.fields.append((field, self._places(offset, count)))

    def decode(self, kind: type[dpkt.Packet], *shared: str, **noted: str) -> Any:
        """The first packet's header, whose `shared` members all have. Moves to its payload.

        `noted` gives the filter's name for other members. A header may be cut off after them.
        dpkt is kept from going on, because it drops what is cut off and stops at tags it lacks.
        """
        offset = 0
        for name, form, _ in kind.__hdr__:
            count = struct.calcsize(form)
            if name in noted:
                self.note(noted[name], offset, count)
            if name in shared:
                self.number(offset, count)
            offset += count
        start, header = self._start[0] + self.at, kind()
        dpkt.Packet.unpack(header, self._data[start : start + offset].ljust(offset))
        self.at += offset
        return header

    def skip(self, count: int, layer: Layer | None) -> Layer | None:
        self.at += count
        return layer

    def limit(self, length: Integers, start: int) -> None:
        """End at a stated length, unless it is 0 as after segmentation offload."""
        self.end = np.where(length, np.minimum(self.end, start + length), self.end)

    def count(self, field: str) -> int:
        return sum(name == field for name, _ in self.fields)

    def unwrap(self) -> None:
        """Only what follows is replayed."""
        self.wrapping_levels = self.count("ip_src")
        self.size_bytes = np.maximum(self.end - self.at, 0)

    def walk(self, layer: Layer | None) -> None:
        for _ in range(_MAX_HEADERS):
            if not layer:
                return
            layer = layer(self)
        raise Undecodable(MALFORMED)

    def joined(self, places: Iterable[range | bytes]) -> list[bytes]:
        """Each packet's bytes at these places."""
        spans = [span for span in places if isinstance(span, range)]
        for n in reversed(range(1, len(spans))):  # neighbours are read at once
            if spans[n - 1].stop == spans[n].start:
                spans[n - 1 : n + 1] = [range(spans[n - 1].start, spans[n].stop)]
        parts = [items(self._data, self._start + span.start, f"V{len(span)}") for span in spans]
        joined = np.rec.fromarrays([*parts, np.zeros(len(self.members), "V1")])
        keys: list[bytes] = np.asarray(joined).view(f"V{joined.itemsize}").tolist()
        return keys

    def digests(self) -> Integers:
        """Of each packet's numbers, size and payload, which are the same on every path.

        The payload's first 48 bytes and its last 8 stand for it.
        """
        last = self._start + np.minimum(self.end, self._captured) - 8
        last -= 4 * (numbers(self._data, last + 6, ">u2") == 0x88FB)  # PRP names the path here
        first = self._start + self.at
        digest: Integers = ((self.end - self.at) << 48) + (self.sequence << 32) + self.ip_id
        for places in [*(np.minimum(first + n, last) for n in range(0, 48, 8)), last]:
            digest = (digest ^ digest >> 29) * _MIXER + numbers(self._data, places, "i8")
        return digest

    def _places(self, offset: int, count: int) -> range:
        stop = self.at + offset + count
        if stop > self.end.min() and self.same(stop > self.end):
            raise Undecodable(MALFORMED)
        if stop > self._captured.min() and self.same(stop > self._captured):
            raise Undecodable(CUT_SHORT)
        return range(stop - count, stop)


def decoded(records: Records, first_layer: Layer) -> Iterator[Batch]:
    """Every packet, in one of these batches."""
    waiting = [Batch(records, np.arange(len(records.start)), {})]
    while waiting:
        batch = waiting.pop()
        try:
            batch.walk(first_layer)
        except _Split as split:
            order = np.argsort(split.args[0], kind="stable")
            changes = np.flatnonzero(np.diff(split.args[0][order])) + 1
            parts = np.split(batch.members[order], changes)
            waiting += [Batch(records, members, dict(batch.agreed)) for members in parts]
            continue
        except Undecodable as error:
            batch.problem = str(error)
        yield batch
