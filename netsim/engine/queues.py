"""Each user's queue: packets join it, leave it, expire or are given up.

A queue is a linked list through the rows of `state.packets`.
"""

from netsim.engine.records import EXPIRED, OVERFLOW, PENDING, UNDECODED
from netsim.engine.state import State
from schedulers.jit import NONE, Row, clear_row, entry, inner, kernel


@entry
def admit(state: State, until: int, now: int) -> None:
    """Take in the packets of the present batch that arrive before `until`."""
    totals, times = state.totals, state.arrival_times
    while totals.next_arrival < len(times) and times[totals.next_arrival] < until:
        packet = state.packets[totals.packets]
        clear_row(packet, 0)
        packet.arrival = times[totals.next_arrival]
        packet.user = state.arrival_users[totals.next_arrival]
        packet.bits = state.arrival_bits[totals.next_arrival]
        packet.outcome = PENDING
        user = state.users[packet.user]
        packet.number = user.arrived_packets
        user.arrived_packets += 1
        # At the end of a run, the base station may still be processing the last packets.
        if packet.arrival + state.timing.base_station_delay <= now:
            _expire_queued(state, user, now)  # first, so that those cause no overflow
            _enqueue(state, user, totals.packets)
        totals.packets += 1
        totals.next_arrival += 1


@inner
def _enqueue(state: State, user: Row, row: int) -> None:
    timing, packet = state.timing, state.packets[row]
    ready = packet.arrival + timing.base_station_delay
    due = packet.arrival + user.deadline - timing.receiver_delay
    packet.expiry = max(timing.last_data_end(due), ready)
    packet.found_own = user.queued_packets
    packet.found_all = state.totals.queued_packets
    if user.queued_packets >= user.queue_limit:
        packet.outcome = OVERFLOW
        packet.closed = ready
        user.expected_losses += 1
        return
    if user.queued_packets:
        state.packets[user.tail].next = row
    else:
        user.head = row
    user.tail = row
    packet.unsent_bits = packet.bits + state.rules.header_bits
    user.queued_bits += packet.unsent_bits
    user.queued_packets += 1
    state.totals.queued_packets += 1


@inner
def take_bits(state: State, user: Row, bits: int) -> None:
    """Take bits from the head packet, which leaves the queue with its last one."""
    packet = state.packets[user.head]
    packet.unsent_bits -= bits
    user.queued_bits -= bits
    if packet.unsent_bits == 0:
        user.head = packet.next
        user.queued_packets -= 1
        state.totals.queued_packets -= 1


@entry
def expire(state: State, now: int) -> None:
    """Lose the packets that have no slot left at `now`."""
    for user_id, user in enumerate(state.users):
        if user.queued_packets:
            _expire_queued(state, user, now)
        if user.open_blocks:
            for block in state.blocks[user_id]:
                _expire_in_block(state, user, block, now)


@inner
def _expire_queued(state: State, user: Row, now: int) -> None:
    while user.queued_packets and state.packets[user.head].expiry < now + state.timing.slot:
        _lose_head(state, user, now)


@inner
def _expire_in_block(state: State, user: Row, block: Row, now: int) -> None:
    while block.packets:
        packet = state.packets[block.first]
        if packet.outcome == PENDING and packet.expiry >= now + state.timing.slot:
            return
        lose_first_of_block(state, user, block, now)


@entry
def discard(state: State, now: int) -> None:
    """Give up the packets that the answer names: a queue's heads, or a failed block's first."""
    offer = state.offer
    state.totals.discarded_frame = offer.frame.index
    for k in range(offer.frame.users):
        queue, count = offer.queues[k], offer.grants.rows[k].discards
        user = state.users[queue.user_id]
        if queue.process == NONE:
            for _ in range(min(count, user.queued_packets)):
                _lose_head(state, user, now)
        elif count:
            lose_first_of_block(state, user, state.blocks[queue.user_id, queue.process], now)


@inner
def _lose_head(state: State, user: Row, time: int) -> None:
    packet = state.packets[user.head]
    _lose(state, user, packet, UNDECODED if packet.open_blocks else EXPIRED, time)


@inner
def lose_first_of_block(state: State, user: Row, block: Row, time: int) -> None:
    packet = state.packets[block.first]
    _lose(state, user, packet, UNDECODED, time)
    packet.open_blocks -= 1
    block.first = packet.next
    block.packets -= 1
    if block.packets == 0:
        user.open_blocks -= 1


@kernel(inline="always")
def _lose(state: State, user: Row, packet: Row, outcome: int, time: int) -> None:
    """Settle a packet as lost. If a part of it is still queued, it is the head, and leaves."""
    if packet.outcome == PENDING:
        packet.outcome = outcome
        packet.closed = min(time, packet.expiry)
        if not packet.lost_on_last_try:  # that loss has been counted by its probability
            user.expected_losses += 1
        if packet.unsent_bits:
            take_bits(state, user, packet.unsent_bits)


@inner
def is_empty(state: State) -> bool:
    """Whether nothing is queued and no block awaits its retransmission."""
    waiting: int = state.totals.queued_packets
    for user in state.users:
        waiting += user.open_blocks
    return waiting == 0
