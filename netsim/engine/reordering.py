"""In-order delivery: a decoded packet waits until all before it are decoded or given up.

Those are due no later than it is, so that never loses a packet.
"""

from netsim.engine.records import DELIVERED
from netsim.engine.state import State
from schedulers.jit import Row, inner


@inner
def receive(state: State, packet: Row, end: int) -> None:
    """All of it has been decoded, at `end`. With in-order delivery, `pass_up` must follow."""
    packet.retransmission += end - packet.last_segment_end
    packet.closed = end + state.timing.receiver_delay
    if state.rules.in_order:
        packet.is_held = True
        state.users[packet.user].held_packets += 1
    else:
        packet.outcome = DELIVERED


@inner
def pass_up(state: State, user_id: int, first_row: int, time: int) -> None:
    """Deliver what is no longer held up, now that the packet in this row was settled at `time`."""
    user = state.users[user_id]
    if not user.held_packets:
        return
    end_row = state.totals.packets
    for block in state.blocks[user_id, : len(state.blocks[user_id]) * (user.open_blocks > 0)]:
        if block.packets and not block.is_decoded:
            end_row = min(end_row, block.first)
    user.passed_up_at = max(user.passed_up_at, time)
    for packet in state.packets[first_row:end_row]:
        if packet.is_held and packet.user == user_id:
            passed_at = min(user.passed_up_at, packet.due) + state.timing.receiver_delay
            packet.reordering = max(passed_at - packet.closed, 0)
            packet.retransmission += packet.reordering
            packet.closed += packet.reordering
            packet.outcome = DELIVERED
            packet.is_held = False
            user.held_packets -= 1
            if not user.held_packets:
                return
