"""Each user's queue: packets join it, leave it, expire or are given up.

A queue is a linked list through the rows of `state.packets`.
"""

from netsim.engine.records import BLOCKED, EXPIRED, MISSED_GRANT, OVERFLOW, PENDING, UNDECODED
from netsim.engine.reordering import pass_up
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
            # First, so that those cause no overflow.
            expire_queued(state, user, now, now + state.timing.slot)
            _enqueue(state, user, totals.packets)
        totals.packets += 1
        totals.next_arrival += 1


@inner
def _enqueue(state: State, user: Row, row: int) -> None:
    timing, packet = state.timing, state.packets[row]
    ready = packet.arrival + timing.base_station_delay
    packet.due = packet.arrival + user.deadline - timing.receiver_delay
    packet.expiry = max(timing.last_usable_end(packet.due), ready)
    packet.blocked_before = user.blocked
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
            expire_queued(state, user, now, now + state.timing.slot)
        if user.open_blocks:
            for block in state.blocks[user_id]:
                _expire_in_block(state, user, block, now)


@inner
def expire_queued(state: State, user: Row, now: int, end: int) -> None:
    """Lose the heads for which a grant that lasts until `end` is too late."""
    while user.queued_packets and state.packets[user.head].expiry < end:
        _lose_head(state, user, now)


@inner
def _expire_in_block(state: State, user: Row, block: Row, now: int) -> None:
    while block.packets:
        packet = state.packets[block.first]
        if not packet.is_abandoned and packet.expiry >= now + state.timing.slot:
            return
        give_up_first(state, user, block, now)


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
            give_up_first(state, user, state.blocks[queue.user_id, queue.process], now)


@inner
def _lose_head(state: State, user: Row, time: int) -> None:
    packet = state.packets[user.head]
    outcome = BLOCKED if user.blocked > packet.blocked_before else EXPIRED
    _abandon(state, user, packet, UNDECODED if packet.undecoded_blocks else outcome, time)


@inner
def give_up_first(state: State, user: Row, block: Row, time: int) -> None:
    """Take a block's first packet out of it. That loses it, unless only the ACK was missed."""
    row = block.first
    packet = state.packets[row]
    if not block.is_decoded:
        _abandon(state, user, packet, MISSED_GRANT if block.was_missed else UNDECODED, time)
    packet.open_blocks -= 1
    block.first = packet.next
    block.packets -= 1
    if block.packets == 0:
        user.open_blocks -= 1
    pass_up(state, packet.user, row, min(time, packet.expiry))


@kernel(inline="always")
def _abandon(state: State, user: Row, packet: Row, outcome: int, time: int) -> None:
    """If a part of the packet is still queued, it is the head, and leaves."""
    lose(user, packet, outcome, time)
    packet.is_abandoned = True
    if packet.unsent_bits:
        take_bits(state, user, packet.unsent_bits)


@inner
def lose(user: Row, packet: Row, outcome: int, time: int) -> None:
    if packet.outcome == PENDING:
        packet.outcome = outcome
        packet.closed = min(time, packet.expiry)
        if not packet.lost_on_last_try:  # that loss has been counted by its probability
            user.expected_losses += 1


@inner
def is_empty(state: State) -> bool:
    """Whether nothing is queued and no block awaits its retransmission."""
    waiting: int = state.totals.queued_packets
    for user in state.users:
        waiting += user.open_blocks
    return waiting == 0
