"""Packets in transport blocks: moving them from a queue into one, and settling them by its fate."""

from netsim.engine.queues import give_up_first, lose, take_bits
from netsim.engine.records import EXPIRED, MISREAD, PENDING
from netsim.engine.reordering import pass_up, receive
from netsim.engine.state import State
from schedulers.jit import NONE, Row, clear_row, inner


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
def free_process(state: State, user_id: int, now: int) -> int:
    """The first of the user's HARQ processes that can take a new block, or NONE."""
    for process, block in enumerate(state.blocks[user_id]):
        if not block.packets and (block.ready <= now or not state.rules.holds_processes):
            return process
    return NONE


@inner
def form_block(state: State, user_id: int, bits: int, now: int) -> int:
    """Move bits from the user's queue into a free HARQ process, and return that."""
    user, process = state.users[user_id], free_process(state, user_id, now)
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
            packet.blocked = user.blocked - packet.blocked_before
        packet.open_blocks += 1
        packet.undecoded_blocks += 1
        block.packets += 1
        bits -= taken_bits
    return process


@inner
def settle(state: State, grant: Row, now: int) -> None:
    """Act on what became of the grant's block at its device, and then on what was heard of that."""
    user, block = state.users[grant.user_id], state.blocks[grant.user_id, grant.process]
    block.ready = state.timing.retry_tick(grant.end)
    first_row = row = block.first
    last_tries = 0  # packets are in order of deadline, so those are the first of the block
    for _ in range(block.packets):
        packet = state.packets[row]
        row = packet.next
        has_retry_slot = packet.expiry >= block.ready + state.timing.slot
        is_last_try = block.transmissions == state.rules.max_transmissions or not has_retry_slot
        last_tries += is_last_try
        if packet.outcome == PENDING and not block.is_decoded:
            _record_transmission(state, packet, block, grant, now)
            _settle_packet(state, packet, grant, is_last_try)
    block.sent_at = now
    block.was_missed = grant.is_missed
    block.is_decoded = grant.decoded
    if not (grant.decoded and grant.is_acknowledged):
        for _ in range(last_tries):
            give_up_first(state, user, block, grant.end)
    if grant.is_acknowledged and block.packets:
        _close(state, user, block)
    is_settled = grant.decoded or grant.is_acknowledged
    pass_up(state, grant.user_id, first_row, grant.end if is_settled else now)


@inner
def _settle_packet(state: State, packet: Row, grant: Row, is_last_try: bool) -> None:
    """A try that fails is also the last if it is taken for a success."""
    user = state.users[grant.user_id]
    risk = grant.miss_chance + grant.fail_chance
    if not is_last_try:
        risk = grant.miss_chance * user.dtx_to_ack + grant.fail_chance * user.nack_to_ack
    packet.risk += risk
    user.expected_losses += risk
    packet.lost_on_last_try = not grant.decoded and (is_last_try or grant.is_acknowledged)
    if packet.lost_on_last_try and not is_last_try:
        lose(user, packet, MISREAD, grant.end)
    if not grant.decoded:
        return
    packet.undecoded_blocks -= 1
    if grant.end > packet.due:  # a short grant that started late takes too long to process
        lose(user, packet, EXPIRED, grant.end)
    elif not (packet.undecoded_blocks or packet.unsent_bits):
        receive(state, packet, grant.end)


@inner
def _close(state: State, user: Row, block: Row) -> None:
    for _ in range(block.packets):
        state.packets[block.first].open_blocks -= 1
        block.first = state.packets[block.first].next
    block.packets = 0
    user.open_blocks -= 1


@inner
def _record_transmission(state: State, packet: Row, block: Row, grant: Row, now: int) -> None:
    packet.transmissions += 1
    packet.bits_per_re = grant.bits_per_re
    packet.bler = grant.bler
    packet.mcs = grant.mcs
    if block.was_missed:
        packet.missed_grants += now - block.sent_at
    # A segment that is not the last takes a whole frame, since the next waits for the next tick.
    if grant.is_new:
        packet.air += state.timing.frame if packet.unsent_bits else grant.end - now
        packet.last_segment_end = grant.end
    elif packet.unsent_bits and not state.users[packet.user].cycle_frames:  # occasions do not wait
        packet.retransmission += state.timing.frame
