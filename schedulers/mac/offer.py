"""An offer: one frame as tables, in which the engine asks and a built-in scheduler answers.

A plug-in never sees it. It is given a `Frame` with copies of the columns, and answers with an
`Allocation`. When a plug-in calls a built-in, those are turned into tables and back.
"""

import threading
from functools import lru_cache
from operator import attrgetter
from typing import Any, Self

import numpy as np

from schedulers.bundle import Bundle
from schedulers.contract import Allocation, Frame
from schedulers.grants import Grants, add_up, list_grants, write_grid
from schedulers.jit import Floats, Ints, Row, Table, copy_of, entry, filled, kernel
from schedulers.link import LinkModel, frame_fields, link_of
from schedulers.link.sinr import SINR
from schedulers.mac.queues import FLOAT_FIELDS, FRAME, INT_FIELDS, LISTED_PACKET, QUEUE, reset_work

_USER_FIELDS = INT_FIELDS | FLOAT_FIELDS
_PACKET_FIELDS = ("packet_user", "packet_bits", "packet_slots_left")
_LIMITS = (
    *("element_res", "power_w", "slot_power_w", "max_bits_per_re"),
    *("dmrs_slots", "short_grant_slots", "reserved_units", "cces"),
)
_limits_of = attrgetter(*_LIMITS)
_FRAME_FIELDS = ("slots", *_LIMITS)


class Offer(Bundle):
    """The tables of `queues`, and the grants that answer them.

    Attributes:
        frame, queues, packets: the first `users` queues are in this frame.
        sinrs, slot_w, by_unit: room to work in, which holds nothing between two answers. It is
            a table of SINRs, two rows of each slot's power, and two of numbers for each unit.
        users, gains, index, time_s, csi_correlation, max_transmissions, grant_shapes: as in
            `Frame`. Only Python sees these, and it hands `gains` to kernels itself.
        shape: that of the grid.
        stand_in: what `link_adaptation` keeps from frame to frame.
    """

    frame: Row
    queues: Table
    packets: Table
    grants: Grants
    sinrs: Table
    slot_w: Floats
    by_unit: Ints

    gains: Floats
    users = index = 0
    time_s = 0.0
    csi_correlation = 1.0
    max_transmissions = 1
    grant_shapes = "free"
    stand_in: Any = None

    def __init__(self, link: LinkModel, users: int, packets: int, **frame: Any) -> None:
        """With room for so many users and packets. `frame` has its row's constant columns."""
        self.link = link
        self.shape: tuple[int, int] = frame["units"], frame["slots"]
        self._link_fields = frame_fields(link)
        super().__init__(
            frame=filled(FRAME, (), **frame),
            queues=np.zeros(users, QUEUE),
            packets=np.empty(packets + users, LISTED_PACKET),
            grants=Grants(users, *self.shape),
            sinrs=np.empty(frame["units"] * frame["slots"], SINR),
            slot_w=np.empty((2, frame["slots"])),
            by_unit=np.empty((2, frame["units"]), np.int64),
        )

    @staticmethod
    def of(frame: Frame) -> "Offer":
        """A frame as tables, which last until this thread's next call."""
        users, units = frame.gains.shape
        room = 1 << users.bit_length(), 1 << len(frame.packet_user).bit_length()
        offer = _reused_offer(threading.get_ident(), link_of(frame), room, units, frame.slots)
        offer.load(frame)
        return offer

    def load(self, frame: Frame) -> None:
        self.gains, self.users = frame.gains, len(frame.gains)
        self.index, self.time_s = frame.index, frame.time_s
        self.csi_correlation = frame.csi_correlation
        self.max_transmissions = frame.max_transmissions
        self.grant_shapes = frame.grant_shapes
        queues = self.queues[: self.users]
        for column, field in _USER_FIELDS.items():
            queues[column] = getattr(frame, field)
        packets = frame.packet_user, frame.packet_bits, frame.packet_slots_left
        _load(self, self.users, frame.index, _limits_of(frame), packets)

    def as_frame(self, gains: Floats | None = None) -> Frame:
        """A frame with arrays of its own, and by default with the offer's gains."""
        by_user = np.empty((len(_USER_FIELDS), self.users), np.int64)
        listed = self.queues["listed_end"][self.users - 1] - (self.users - 1)  # less the spare rows
        by_packet = np.empty((len(_PACKET_FIELDS), listed), np.int64)
        limits = _copy_columns(self, by_user, by_packet)
        # A strict zip would run each array to its end, which takes as long as all the rest.
        fields = self._link_fields.copy()
        fields.update(zip(_FRAME_FIELDS, limits))
        fields.update(zip(INT_FIELDS.values(), by_user))
        fields.update(zip(FLOAT_FIELDS.values(), by_user[len(INT_FIELDS) :].view(np.float64)))
        fields.update(zip(_PACKET_FIELDS, by_packet))
        fields["gains"] = (self.gains if gains is None else gains).copy()
        fields["index"], fields["time_s"] = self.index, self.time_s
        fields["csi_correlation"] = self.csi_correlation
        fields["max_transmissions"] = self.max_transmissions
        fields["grant_shapes"] = self.grant_shapes
        return Frame._unchecked(fields)

    @property
    def sends_any(self) -> bool:
        return self.grants.totals.item(0) > 0

    @property
    def gives_up(self) -> bool:
        """Whether the answer discards packets. Nothing of it is then sent."""
        return self.grants.totals.item(1) > 0

    def column(self, name: str) -> Table:
        """A view of one column of this frame's queues."""
        return self.queues[name][: self.users]

    def allocation(self, units: int | None = None) -> Allocation:
        """The answer as a grid, of the offer's units or of more."""
        shape = units or self.shape[0], self.shape[1]
        owner, power_w = np.empty(shape, np.int64), np.empty(shape)
        write_grid(self.grants, self.users, owner, power_w)
        rows = self.grants.rows[: self.users]
        discard = rows["discards"].copy() if self.gives_up else None
        return Allocation(owner, power_w, rows["bits"].copy(), discard)

    def make_room(self, packets: int) -> None:
        if (rows := packets + len(self.queues)) > len(self.packets):
            self.share(packets=copy_of(self.packets, rows))
            self.stand_in = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"stand_in": None}

    def copy(self, packets: int) -> Self:
        """The same question, not yet answered, with room for so many packets."""
        other = self.replaced(
            frame=copy_of(self.frame),
            queues=copy_of(self.queues),
            packets=copy_of(self.packets, packets + len(self.queues)),
            grants=Grants(len(self.queues), *self.shape),
        )
        other.stand_in = None
        return other


class TableScheduler:
    """A built-in that answers in the engine's own tables, which spares all copying."""

    def schedule(self, frame: Frame) -> Allocation:
        offer = Offer.of(frame)
        self.fill_grants(offer)
        return offer.allocation()

    def fill_grants(self, offer: Offer) -> None:
        """Answer the offer."""
        raise NotImplementedError


def table_scheduler(scheduler: Any) -> TableScheduler | None:
    """The built-in whose `schedule` this scheduler has, if it has not replaced that."""
    schedule = scheduler.schedule
    is_ours = getattr(schedule, "__func__", None) is TableScheduler.schedule
    return schedule.__self__ if is_ours else None


@kernel(inline="always")
def tables(offer: Offer) -> tuple[Row, Table, Table]:
    """The frame's row, its queues and its packets."""
    return offer.frame, offer.queues[: offer.frame.users], offer.packets


@entry
def begin(offer: Offer) -> None:
    """A scheduler calls this before it works in the tables."""
    reset_work(*tables(offer))


@lru_cache(maxsize=64)
def _reused_offer(
    thread: int, link: LinkModel, room: tuple[int, int], units: int, slots: int
) -> Offer:
    users, packets = room
    return Offer(link, users, packets, units=units, slots=slots)


@entry
def _load(offer: Offer, users: int, index: int, limits: Any, packet_columns: Any) -> None:
    frame = offer.frame
    frame.users, frame.index = users, index
    frame.element_res, frame.power_w, frame.slot_limit_w, frame.max_bits_per_re = limits[:4]
    frame.dmrs_slots, frame.short_grant_slots, frame.reserved_units, frame.cces = limits[4:]
    packet_user, packet_bits, packet_slots_left = packet_columns
    listed = 0
    for k, queue in enumerate(offer.queues[:users]):
        queue.first = listed + k  # after the spare rows of the queues before it
        while listed < len(packet_user) and packet_user[listed] == k:
            packet = offer.packets[listed + k]
            packet.bits, packet.slots_left = packet_bits[listed], packet_slots_left[listed]
            listed += 1
        queue.listed_end = listed + k


@entry
def _copy_columns(offer: Offer, by_user: Ints, by_packet: Ints) -> tuple[Any, ...]:
    """Returns the values of _FRAME_FIELDS."""
    frame, queues, packets = tables(offer)
    listed = 0
    for k, queue in enumerate(queues):
        words = queues[k : k + 1].view(np.int64)
        for field in range(len(by_user)):
            by_user[field, k] = words[field]
        for packet in packets[queue.first : queue.listed_end]:
            by_packet[0, listed] = k
            by_packet[1, listed] = packet.bits
            by_packet[2, listed] = packet.slots_left
            listed += 1
    limits = frame.element_res, frame.power_w, frame.slot_limit_w, frame.max_bits_per_re
    signalling = frame.dmrs_slots, frame.short_grant_slots, frame.reserved_units, frame.cces
    return (frame.slots,) + limits + signalling  # noqa: RUF005, as numba cannot unpack them


@entry
def take_grid(offer: Offer, owner: Ints, power_w: Floats, bits: Ints, discard: Ints) -> None:
    list_grants(offer.grants, len(bits), owner, power_w)
    for k in range(len(bits)):
        offer.grants.rows[k].bits = bits[k]
    for k in range(len(discard)):
        offer.grants.rows[k].discards = discard[k]
    add_up(offer.grants, len(bits))
