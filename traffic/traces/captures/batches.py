"""Packets that are decoded together, because their headers are laid out alike.

dpkt decodes each header for one packet of a batch, and NumPy reads its members from all of them.
dpkt gets one header at a time, since a fault further inside that one packet would hide the rest.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import dpkt
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from traffic.processes import Integers
from traffic.traces.captures import protocols
from traffic.traces.captures.protocols import BROKEN, DECISIVE, Steps
from traffic.traces.captures.records import Records, numbers

Place = tuple[str, range]  # a member's role or a mark, and its bytes from the start of each packet
_MAX_PLACES = 1000
_BATCH_PACKETS = 2**15  # few enough for their headers to stay in the processor's cache


class HeaderBatch(NamedTuple):
    records: Records
    rows: Integers  # in `records`
    steps: Steps = ()  # the steps still to take; if decoding failed, the first is the problem
    at: int = 0  # where the next step starts
    places: tuple[Place, ...] = ()

    def find(self, *roles: str) -> list[range]:
        return [place for role, place in self.places if role in roles]

    def before(self, place: range) -> "HeaderBatch":
        """The batch as if nothing were known from this place on."""
        return self._replace(places=tuple(p for p in self.places if p[1].start < place.start))

    def read(self, places: Iterable[range]) -> list[bytes]:
        """Each packet's bytes at these places, which must have been captured."""
        offsets = [offset for place in places for offset in place]
        if not offsets:
            return [b""] * len(self.rows)
        data = np.frombuffer(self.records.data, np.uint8)
        heads = sliding_window_view(data, max(offsets) + 1)[self.records.start[self.rows]]
        return list(heads.take(offsets, axis=1).view(f"V{len(offsets)}")[:, 0].tolist())

    def numbers(self, place: range) -> Integers:
        """Each packet's number at this place, which means nothing if it was not captured."""
        starts = self.records.start[self.rows] + place.start
        starts = np.minimum(starts, len(self.records.data) - len(place))
        return numbers(self.records.data, starts, f">u{len(place)}")

    def end(self) -> Integers:
        """Where the innermost GTP-U message ends, or else the packet on the wire."""
        if lengths := self.find("gtp_length"):
            return lengths[-1].start + 6 + self.numbers(lengths[-1])
        return self.records.wire_bytes[self.rows]

    def split(self, keys: NDArray[Any]) -> Iterator[tuple[int, "HeaderBatch"]]:
        if (keys == keys[0]).all():
            yield int(keys[0]), self
            return
        order = np.argsort(keys, kind="stable")
        for part in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            yield int(keys[part[0]]), self._replace(rows=self.rows[part])

    def then(self, *steps: Any, skip_bytes: int = 0, places: Iterable[Place] = ()) -> "HeaderBatch":
        """The batch after its first step, with these steps next."""
        steps += self.steps[1:]
        return self._replace(steps=steps, at=self.at + skip_bytes, places=(*self.places, *places))


def decoded(records: Records) -> Iterator[HeaderBatch]:
    """Every packet, in one of these batches."""
    rows = np.arange(len(records.start))
    waiting = [
        batch.then(*protocols.LINK_TYPES.get(link_type, [protocols.UNKNOWN_LINK]))
        for some in np.array_split(rows, 1 + len(rows) // _BATCH_PACKETS)
        for link_type, batch in HeaderBatch(records, some).split(records.link_type[some])
    ]
    while waiting:
        batch = waiting.pop()
        if not batch.steps or batch.steps[0] in protocols.PROBLEMS:
            yield batch
            continue
        match batch.steps[0]:
            case int(count):
                waiting.append(batch.then(skip_bytes=count))
            case protocols.IP_OR_ETHERNET:
                waiting += _by_payload(batch)
            case str(mark):
                waiting.append(batch.then(places=[(mark, range(batch.at, batch.at))]))
            case kind:
                waiting += _by_header(batch, kind)


def _by_header(batch: HeaderBatch, kind: type[dpkt.Packet]) -> Iterator[HeaderBatch]:
    """Decode one header. It may be cut off after the members that filters and later steps need."""
    places = list(_members(kind, batch.at))
    stops = batch.records.captured_bytes[batch.rows]
    keys = np.clip(stops - batch.at, 0, kind.__hdr_len__)  # packets with one key are decoded alike
    for role, place in places:
        if role in DECISIVE:
            values = DECISIVE[role](batch.numbers(place))
            keys = keys << 16 | np.where(place.stop <= stops, values, 0)
    for _, part in batch.split(keys):
        stop = part.records.captured_bytes[part.rows[0]]
        captured = [(role, place) for role, place in places if place.stop <= stop]
        lost = {role for role, place in places if place.stop > stop} - {"sequence", "udp_length"}
        if lost or len(part.places) > _MAX_PLACES:
            yield part.then(BROKEN, kind, places=captured)
            continue
        start = part.records.start[part.rows[0]] + part.at
        header = kind()
        fixed_part = part.records.data[start : start + kind.__hdr_len__]
        dpkt.Packet.unpack(header, fixed_part.ljust(kind.__hdr_len__))
        yield part.then(*protocols.following(header), skip_bytes=kind.__hdr_len__, places=captured)


def _members(kind: type[dpkt.Packet], at: int) -> Iterator[Place]:
    roles = protocols.ROLES.get(kind, {})
    for member, form, _ in kind.__hdr__:
        place = range(at, at + struct.calcsize(form))
        if member in roles:
            yield roles[member], place
        at = place.stop


def _by_payload(batch: HeaderBatch) -> Iterator[HeaderBatch]:
    """Tell IP from Ethernet. A MAC address can start as IP does, so IP's length must fit too."""
    start = batch.numbers(range(batch.at, batch.at + 4))
    ip6_bytes = 40 + batch.numbers(range(batch.at + 4, batch.at + 6))
    room_bytes = batch.end() - batch.at
    padding_bytes = room_bytes - np.where(start >> 28 == 6, ip6_bytes, start & 0xFFFF)
    is_ip = np.isin(start >> 28, (4, 6)) & (padding_bytes >= 0) & (padding_bytes <= 4)
    is_ip |= start >> 24 == 0x45  # as a MAC address, it would be a group that no one uses
    for key, part in batch.split(np.where(room_bytes > 0, is_ip, -1)):
        if key < 0 and (teids := part.find("teid")):  # a G-PDU without a packet is a mere message
            yield part.before(teids[-1]).then()
        else:
            yield part.then(protocols.IPVersion if key else dpkt.ethernet.Ethernet)
