"""Handing settled packets on to the statistics, so that memory does not grow with a run."""

from collections.abc import Sequence

import numpy as np

from netsim.engine.records import PACKET, PENDING
from netsim.engine.state import State
from schedulers.jit import Ints, Row, Table, entry, inner

MOST_HELD_PACKETS = 65_536  # for the sake of their order


def release_time(states: Sequence[State], now: int) -> int:
    """The settled packets that arrived before this time are to be released.

    That is normally the arrival of the oldest packet still open, so that packets are released in
    order of arrival. But if many have settled behind it, it is passed over, and comes late.
    """
    time = min(now, *(_oldest_open_arrival(state, state.arrived_until) for state in states))
    held = [state.held_packets for state in states]
    if sum(map(len, held)) > MOST_HELD_PACKETS:
        arrivals = np.concatenate([packets["arrival"] for packets in held])
        recent = int(np.partition(arrivals, -MOST_HELD_PACKETS // 2)[-MOST_HELD_PACKETS // 2])
        time = max(time, min(recent, now, *(state.arrived_until for state in states)))
    return time


def release(state: State, time: int) -> Table:
    """Take the settled packets that arrived before `time` out of the state."""
    held = len(state.held_packets)
    released = np.empty(held, PACKET)
    return released[: _move_out(state, time, released, np.empty(held, np.int64))]


@inner
def _is_open(packet: Row) -> bool:
    """The base station may still be sending a packet that is lost or delivered."""
    return bool(packet.outcome == PENDING or packet.open_blocks or packet.unsent_bits)


@entry
def _oldest_open_arrival(state: State, default: int) -> int:
    for packet in state.packets[: state.totals.packets]:
        if _is_open(packet):
            return int(packet.arrival)
    return default


@entry
def _move_out(state: State, time: int, released: Table, new_rows: Ints) -> int:
    """The packets that stay close ranks, and whatever points to them follows."""
    packets, kept = state.packets, 0
    for row in range(len(new_rows)):
        new_rows[row] = kept
        if packets[row].arrival < time and not _is_open(packets[row]):
            released[row - kept] = packets[row]
            continue
        if kept < row:
            packets[kept] = packets[row]
        kept += 1
    state.totals.packets = kept
    for packet in packets[:kept]:
        packet.next = new_rows[packet.next] if packet.next < len(new_rows) else 0
    for user_id, user in enumerate(state.users):
        if user.queued_packets:
            user.head = new_rows[user.head]
            user.tail = new_rows[user.tail]
        for block in state.blocks[user_id]:
            if block.packets:
                block.first = new_rows[block.first]
    return len(new_rows) - kept
