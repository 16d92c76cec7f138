"""Per-user deadline queues: packets join, leave and expire. Each queue is a linked list."""

from netsim.engine.legality import LEGAL, broken_rule
from netsim.engine.records import EXPIRED, OVERFLOW, PENDING, UNDECODED, packet_at
from netsim.engine.tdd import last_data_end, tick_from
from schedulers.jit import NONE, Floats, Ints, Row, Table, clear, entry, inner, kernel


@entry
def admit(
    cells: Table,
    users: Table,
    packets: Table,
    times: Ints,
    user_ids: Ints,
    bits: Ints,
    since: int,
    until: int,
    now: int,
) -> int:
    """Take in the arrivals of a span of time. If the ring lacks room, returns how many they are."""
    cell = cells[0]
    first, end = _count_before(times, since), _count_before(times, until)
    if cell.admitted - cell.released + end - first > len(packets):
        return end - first
    for i in range(first, end):
        row = cell.admitted % len(packets)
        clear(packets[row : row + 1])
        packet, user = packets[row], users[user_ids[i]]
        packet.user, packet.arrival, packet.bits = user_ids[i], times[i], bits[i]
        packet.outcome, packet.number = PENDING, user.arrived_packets
        user.arrived_packets += 1
        if packet.arrival + cell.base_station_delay <= now:  # else the run ends before it is ready
            _expire_queued(cell, user, packets, now)  # the dead must not push out the living
            _enqueue(cell, user, packets, packet)
        cell.admitted += 1
    return 0


@entry
def expire(cells: Table, users: Table, blocks: Table, packets: Table, now: int) -> None:
    """Lose the packets that have no slot left at `now`."""
    for user_id in range(len(users)):
        user = users[user_id]
        _expire_queued(cells[0], user, packets, now)
        if user.failed_blocks:
            for process in range(blocks.shape[1]):
                _expire_failed(cells[0], user, blocks[user_id, process], packets, now)


@inner
def _count_before(times: Ints, time: int) -> int:
    low, high = 0, len(times)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] < time else (low, middle)
    return low


@inner
def _enqueue(cell: Row, user: Row, packets: Table, packet: Row) -> None:
    due = packet.arrival + user.deadline - cell.receiver_delay
    packet.expiry = max(last_data_end(cell, due), packet.arrival + cell.base_station_delay)
    packet.found_own, packet.found_all = user.queued_packets, cell.queued_packets
    if user.queued_packets >= user.queue_limit:
        packet.outcome, packet.closed = OVERFLOW, packet.arrival + cell.base_station_delay
        user.expected_losses += 1
        return
    if user.queued_packets:
        packet_at(packets, user.tail).next = cell.admitted
    else:
        user.head = cell.admitted
    user.tail = cell.admitted
    packet.unsent_bits = packet.bits + cell.header_bits
    user.queued_bits += packet.unsent_bits
    user.queued_packets += 1
    cell.queued_packets += 1


@inner
def take_bits(cell: Row, user: Row, packet: Row, bits: int) -> None:
    """Take bits from the head packet, which leaves the queue with its last one."""
    packet.unsent_bits -= bits
    user.queued_bits -= bits
    if packet.unsent_bits == 0:
        user.head = packet.next
        user.queued_packets -= 1
        cell.queued_packets -= 1


@kernel(inline="always")
def lose(cell: Row, user: Row, packet: Row, outcome: int, time: int) -> None:
    """Settle a packet as lost. If part of it is still queued, it is the head, and leaves."""
    if packet.outcome == PENDING:
        packet.outcome, packet.closed = outcome, min(time, packet.expiry)
        user.expected_losses += not packet.lost_on_last_try
        if packet.unsent_bits:
            take_bits(cell, user, packet, packet.unsent_bits)


@inner
def lose_head(cell: Row, user: Row, packets: Table, time: int) -> None:
    packet = packet_at(packets, user.head)
    lose(cell, user, packet, UNDECODED if packet.open_blocks else EXPIRED, time)


@inner
def lose_first_of_block(cell: Row, user: Row, block: Row, packets: Table, time: int) -> None:
    packet = packet_at(packets, block.first)
    lose(cell, user, packet, UNDECODED, time)
    packet.open_blocks -= 1
    block.first = packet.next
    block.packets -= 1
    if block.packets == 0:
        user.failed_blocks -= 1


@inner
def _expire_queued(cell: Row, user: Row, packets: Table, now: int) -> None:
    while user.queued_packets and packet_at(packets, user.head).expiry < now + cell.slot:
        lose_head(cell, user, packets, now)


@inner
def _expire_failed(cell: Row, user: Row, block: Row, packets: Table, now: int) -> None:
    while block.packets:
        packet = packet_at(packets, block.first)
        if packet.outcome == PENDING and packet.expiry >= now + cell.slot:
            break
        lose_first_of_block(cell, user, block, packets, now)


@entry
def discard(
    cells: Table,
    users: Table,
    blocks: Table,
    packets: Table,
    offers: Table,
    owner: Ints,
    power_w: Floats,
    bits: Ints,
    counts: Ints,
    now: int,
) -> bool:
    """Give up head packets, or a retransmission's most urgent. False if the answer is illegal."""
    if broken_rule(cells, offers, owner, power_w, bits)[0] != LEGAL:
        return False
    cell = cells[0]
    cell.discarded_frame = now // cell.frame
    for k in range(len(counts)):
        user_id, process = offers[k].user_ids, offers[k].process
        if process == NONE:
            for _ in range(min(counts[k], users[user_id].queued_packets)):
                lose_head(cell, users[user_id], packets, now)
        elif counts[k]:
            lose_first_of_block(cell, users[user_id], blocks[user_id, process], packets, now)
    return True


@entry
def is_empty(cells: Table, users: Table) -> bool:
    """Whether nothing is queued and no block awaits its retransmission."""
    waiting: int = cells[0].queued_packets
    for user_id in range(len(users)):
        waiting += users[user_id].failed_blocks
    return waiting == 0


@entry
def next_busy_tick(cells: Table, users: Table, times: Ints, since: int, tick: int) -> int:
    """`tick` if anything waits, else that of the first arrival from `since` on, or NONE."""
    if not is_empty(cells, users):
        return tick
    first = _count_before(times, since)
    if first == len(times):
        return NONE
    return max(tick, tick_from(cells[0], times[first] + cells[0].base_station_delay))


@entry
def copy_packets(ring: Table, other: Table, first_id: int, end_id: int, new_id: int) -> None:
    """Copy a range of packets into another ring, where they begin at `new_id`."""
    for i in range(end_id - first_id):
        other[(new_id + i) & (len(other) - 1)] = packet_at(ring, first_id + i)


@entry
def first_open(packets: Table, first_id: int, end_id: int) -> int:
    """The id of the first packet that is unsettled or still in a block, or else `end_id`."""
    for packet_id in range(first_id, end_id):
        packet = packet_at(packets, packet_id)
        if packet.outcome == PENDING or packet.open_blocks:
            return packet_id
    return end_id
