"""Packets in transport blocks: moving them from a queue into one, and settling them by its fate."""

from netsim.engine.queues import lose_first_of_block, take_bits
from netsim.engine.records import DELIVERED, PENDING
from netsim.engine.state import State
from schedulers.jit import Row, clear_row, inner


@inner
def head_error_target(state: State, user: Row) -> float:
    """Segments share a packet's error target in proportion to their bits."""
    head = state.packets[user.head]
    unsent_share: float = head.unsent_bits / (head.bits + state.rules.header_bits)
    return float(user.error_target * unsent_share)


@inner
def last_packet_share(state: State, user: Row, bits: int) -> float:
    """How much a block of so many bits would hold of what is unsent of its last packet."""
    packet = state.packets[user.head]
    while bits > packet.unsent_bits:
        bits -= packet.unsent_bits
        packet = state.packets[packet.next]
    return float(bits / packet.unsent_bits)


@inner
def block_error_target(state: State, user: Row, bits: int) -> float:
    """The target of a new block with so many bits from the head of the user's queue."""
    return head_error_target(state, user) * last_packet_share(state, user, bits)


@inner
def form_block(state: State, user_id: int, bits: int, now: int) -> int:
    """Move bits from the user's queue into a free HARQ process, and return that."""
    user, process = state.users[user_id], 0
    while state.blocks[user_id, process].packets:
        process += 1
    block = state.blocks[user_id, process]
    clear_row(block, 0)
    block.first = user.head
    block.bler = 1.0
    block.error_target = block_error_target(state, user, bits)
    user.open_blocks += 1
    while bits:
        packet = state.packets[user.head]
        taken_bits = min(bits, packet.unsent_bits)
        take_bits(state, user, taken_bits)
        if packet.transmissions == 0:
            packet.first_sent = now
        packet.open_blocks += 1
        block.packets += 1
        bits -= taken_bits
    return process


@inner
def settle(state: State, grant: Row, risk: float, now: int, end: int) -> None:
    """Deliver the packets of the grant's block, or lose those for which this was the last try.

    `risk` is the probability that this transmission would fail, and `end` is when it ended.
    """
    user, block = state.users[grant.user_id], state.blocks[grant.user_id, grant.process]
    block.ready = state.timing.retry_tick(end)
    is_final = block.transmissions == state.rules.max_transmissions
    row = block.first
    for _ in range(block.packets):
        packet = state.packets[row]
        row = packet.next
        is_open = packet.outcome == PENDING
        has_retry_slot = packet.expiry >= block.ready + state.timing.slot
        is_last_try = is_final or not has_retry_slot
        if is_open:
            _record_transmission(state, packet, grant, now, end)
        if is_open and is_last_try:
            packet.risk += risk
            user.expected_losses += risk
        if grant.decoded:
            packet.open_blocks -= 1
            if is_open and packet.open_blocks == 0 and packet.unsent_bits == 0:
                _deliver(state, packet, end)
        elif is_last_try:
            packet.lost_on_last_try |= is_open
            # Packets are in order of deadline, so this one is now the first of its block.
            lose_first_of_block(state, user, block, end)
    if grant.decoded:
        block.packets = 0
        user.open_blocks -= 1


@inner
def _record_transmission(state: State, packet: Row, grant: Row, now: int, end: int) -> None:
    packet.transmissions += 1
    packet.bits_per_re = grant.bits_per_re
    packet.bler = grant.bler
    packet.mcs = grant.mcs
    # A segment that is not the last takes a whole frame, since the next waits for the next tick.
    if grant.is_new:
        packet.air += state.timing.frame if packet.unsent_bits else end - now
        packet.last_segment_end = end
    elif packet.unsent_bits:
        packet.retransmission += state.timing.frame


@inner
def _deliver(state: State, packet: Row, end: int) -> None:
    packet.outcome = DELIVERED
    packet.closed = end + state.timing.receiver_delay
    packet.retransmission += end - packet.last_segment_end
