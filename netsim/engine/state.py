"""All that changes in a run."""

import copy
import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from netsim.clock import Clock
from netsim.engine import queues
from netsim.engine.frames import Frames
from netsim.engine.reception import RECEIVED
from netsim.engine.records import BLOCK, CELL, OFFER, PACKET, USER
from netsim.inputs.backlog import MAX_BACKLOG_PACKETS, backlog_too_long
from netsim.scenario.schema import Scenario
from schedulers.contract import Feedback
from schedulers.jit import NONE, Floats, Ints, Table


@dataclass(eq=False)
class State:
    """The time, the queues, the HARQ processes and the feedback on its way.

    To go back to a moment, keep a `copy()` of it, and copy that as often as needed.

    Attributes:
        frames: makes the Frame for an offer.
        cell: one row of settings and totals.
        users: a row for each user of the scenario.
        blocks: (users, processes) their HARQ processes.
        held_snr: (users, processes, symbols) what Chase combining has added up.
        feedback: each report and the time at which it is due; None if nobody listens.
        now: the next tick to be handled.
        arrived_until: every packet that arrives before this time has been taken in.
        offer: the K users of the frame at `now`, in its first rows.
        user_ids, csi, gains: who they are, and their (K, M) channels as reported and as they are.
        reception: room for what they receive, and what their CSI predicts. Copies share it.
        packets: the ring of packets that have arrived and have not been released.
    """

    clock: Clock
    frames: Frames
    cell: Table
    users: Table
    blocks: Table
    held_snr: Floats
    feedback: deque[tuple[int, Feedback]] | None = None
    now: int = 0
    arrived_until: int = 0
    offer: Table = field(init=False)
    user_ids: Ints = field(init=False)
    csi: Floats = field(init=False)
    gains: Floats = field(init=False)
    reception: Table = field(init=False)
    packets: Table = field(init=False)

    def __post_init__(self) -> None:
        self.offer, self.packets = np.zeros(len(self.users), OFFER), np.zeros(1, PACKET)
        self.user_ids = np.zeros(0, np.int64)
        self.csi = self.gains = np.zeros((0, 0))
        self.reception = np.empty(
            (2, len(self.users), self.frames.constants["slots"] + 1), RECEIVED
        )
        self.reserve(len(self.users))

    @classmethod
    def start(cls, scenario: Scenario) -> Self:
        """Empty queues at time 0."""
        cell, link, users = scenario.cell, scenario.link, len(scenario.all_users)
        settings, slots = _new_cell(scenario), scenario.timing.data_slots
        constants = {
            "slots": slots,
            "power_w": settings["power_w"].item(),
            "slot_power_w": settings["slot_power_w"].item(),
            "max_bits_per_re": link.max_bits_per_re or math.inf,
            "element_res": float(cell.grant_subcarriers),
            "mcs_table": link.mcs_table or 0,
            "max_transmissions": link.max_transmissions,
        }
        shape = (users, _processes(scenario))
        symbols = cell.data_subcarriers * slots if _is_chase(scenario) else 0
        harq = np.zeros(shape, BLOCK), np.zeros((*shape, symbols))
        return cls(cell.clock, Frames(constants, 0), settings, _new_users(scenario), *harq)

    def copy(self) -> Self:
        """An independent state. It costs as much as there are packets not yet released."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other.cell, other.users = _copy(self.cell), _copy(self.users)
        other.blocks, other.offer = _copy(self.blocks), _copy(self.offer)
        other.held_snr, other.feedback = np.empty_like(self.held_snr), copy.copy(self.feedback)
        if self.held_snr.size:  # it is large, and few processes are in use
            in_use = self.blocks["packets"] > 0
            other.held_snr[in_use] = self.held_snr[in_use]
        other.reserve(len(self.users))
        return other

    @property
    def admitted(self) -> int:
        """The number of packets that have arrived."""
        return int(self.cell["admitted"][0])

    @property
    def is_empty(self) -> bool:
        """Whether nothing is queued and no block awaits its retransmission."""
        return queues.is_empty(self.cell, self.users)

    def reserve(self, packets: int) -> None:
        """Move to a new ring, with room for so many more packets."""
        first, end = self.cell["released"].item(), self.admitted
        if end - first + packets > MAX_BACKLOG_PACKETS:
            raise backlog_too_long(f"by frame {self.now // self.clock.frame:,}")
        ring = np.empty(1 << (end - first + packets).bit_length(), PACKET)
        queues.copy_packets(self.packets, ring, first, end, first)
        self.packets, listed = ring, len(ring) + len(self.users)
        if self.frames.columns.shape[1] < listed:
            self.frames = Frames(self.frames.constants, listed)

    def release(self, pending: bool = False) -> Table:
        """Hand on the oldest packets, up to the first that is still needed, or else all."""
        first = int(self.cell["released"][0])
        end = self.admitted if pending else queues.first_open(self.packets, first, self.admitted)
        rows = np.empty(1 << (end - first).bit_length(), PACKET)
        queues.copy_packets(self.packets, rows, first, end, 0)
        self.cell["released"] = end
        return rows[: end - first]

    def reset_totals(self) -> None:
        self.users["throughput_bits"] = self.users["power_w"] = 0
        self.cell["busy_frames"] = self.cell["spent_w"] = 0


def filled(record: np.dtype[Any], rows: int, **columns: Any) -> Table:
    """A table with these columns, and zeros in the others."""
    table = np.zeros(rows, record)
    for name, values in columns.items():
        table[name] = values
    return table


def _new_cell(scenario: Scenario) -> Table:
    cell, link, clock = scenario.cell, scenario.link, scenario.cell.clock
    timing, share = scenario.timing, scenario.urllc_units / cell.grant_units
    table = filled(
        CELL,
        1,
        slot=clock.slot,
        frame=clock.frame,
        reference=timing.reference_slots * clock.slot,
        slots=timing.data_slots,
        units=cell.grant_units,
        element_res=cell.grant_subcarriers,
        subcarriers=cell.data_subcarriers,
        base_station_delay=timing.base_station_delay,
        receiver_delay=timing.receiver_delay,
        feedback_delay=timing.feedback_delay,
        header_bits=link.header_bits,
        max_transmissions=link.max_transmissions,
        per_slot=link.decode == "per_slot",
        best_effort=link.surplus == "best_effort",
        chase=_is_chase(scenario),
        mcs_table=link.mcs_table or 0,
        discarded_frame=NONE,
        power_w=cell.data_power_w * (timing.data_slots / cell.slots_per_frame) * share,
        slot_power_w=scenario.slot_power_w * share,
        max_snr=2 ** (link.max_bits_per_re or math.inf) - 1,
        first_error_target=link.first_error_target or 0,
    )
    if not timing.is_data.all():
        length = table["pattern_slots"] = len(timing.is_data)
        table["data_before"][0, 1 : length + 1] = timing.is_data.cumsum()
        table["is_uplink"][0, :length] = timing.is_uplink
        table["has_uplink"] = timing.is_uplink.any()
    return table


def _processes(scenario: Scenario) -> int:
    """No new block is sent while an old one is ready, so only those awaiting feedback pile up."""
    timing = scenario.timing
    wait = timing.feedback_delay
    if timing.is_uplink.any() and scenario.link.max_transmissions > 1:
        wait += timing.period + timing.base_station_delay + timing.clock.frame
    return 2 + wait // timing.clock.frame


def _new_users(scenario: Scenario) -> Table:
    users, slots = scenario.all_users, scenario.cell.slots_per_frame
    reference = scenario.timing.reference_slots
    priorities = [user.priority for user in users]
    return filled(
        USER,
        len(users),
        deadline=[scenario.cell.clock.from_ms(user.deadline_ms) for user in users],
        max_slots=[min(user.max_slots or slots, slots) - reference for user in users],
        priority=priorities,
        leader=[priorities.index(priority) for priority in priorities],
        queue_limit=[user.queue_packets for user in users],
        error_target=[user.error_target for user in users],
        weight=[user.weight for user in users],
    )


def _is_chase(scenario: Scenario) -> bool:
    return scenario.link.combining == "chase" and scenario.link.max_transmissions > 1


def _copy(table: Table) -> Table:
    # numpy copies records field by field, which is many times slower than copying their bytes.
    return np.ndarray(table.shape, table.dtype, bytearray(table.tobytes()))
