"""From the queues to the numbers of the next Frame."""

import math

import numpy as np

from netsim.engine.queues import admit, expire, next_busy_tick
from netsim.engine.records import FRAME_PACKETS, USER_FIELDS, packet_at
from netsim.engine.tdd import downlink_slots, downlink_tick, retry_tick, slots_left, tick_from
from schedulers.jit import NONE, Floats, Ints, Row, Table, entry, inner, kernel
from schedulers.phy.blocklength import LOG2_E, q_inverse, re_dispersion

MORE_ROOM = -1
_PACKET_USER, _PACKET_BITS, _SLOTS_LEFT = range(USER_FIELDS, USER_FIELDS + len(FRAME_PACKETS))
_LISTED_BITS_PER_RE = 32  # more than any frame carries, so a deeper backlog costs no more time
_LEAST_RETRY_GAIN = 1e-3


@entry
def advance(
    cells: Table,
    users: Table,
    blocks: Table,
    packets: Table,
    offers: Table,
    columns: Ints,
    mean_csi: Floats,
    times: Ints,
    user_ids: Ints,
    bits: Ints,
    batch_until: int,
    arrived_until: int,
    now: int,
    until: int,
) -> tuple[int, int, int, int]:
    """Go from tick to tick until somebody has something to send, and fill in the offer.

    Returns the new `now` and `arrived_until`, and the numbers of users and of packets on offer.
    There are no users at `until`, or where the batch of arrivals ends. With MORE_ROOM in place of
    the users, the ring must first make room for that many packets.
    """
    cell = cells[0]
    while now < until:
        due = max(now - cell.base_station_delay + 1, arrived_until)
        end = min(due, batch_until)
        lack = admit(cells, users, packets, times, user_ids, bits, arrived_until, end, now)
        if lack:
            return now, arrived_until, MORE_ROOM, lack
        arrived_until = end
        if end < due:
            break
        expire(cells, users, blocks, packets, now)
        if downlink_slots(cell, now):
            _note_backlogs(cell, users, packets, now)
            count, listed = _fill_offer(cell, users, blocks, packets, offers, columns, now)
            if count:
                for k in range(count):
                    offers[k].mean_gains = mean_csi[offers[k].user_ids]
                _transpose(offers.view(np.int64), len(offers), count, columns)
                return now, arrived_until, count, listed
        tick = next_busy_tick(cells, users, times, arrived_until, now + cell.frame)
        if tick == NONE:
            tick = max(now + cell.frame, tick_from(cell, batch_until + cell.base_station_delay))
        now = min(tick, until)
    return now, arrived_until, 0, 0


@inner
def _note_backlogs(cell: Row, users: Table, packets: Table, now: int) -> None:
    """Count one more frame for each priority that has a packet left over from the last tick."""
    before = downlink_tick(cell, now - cell.frame, -cell.frame)
    for user_id in range(len(users)):
        user, leader = users[user_id], users[users[user_id].leader]
        ready = packet_at(packets, user.head).arrival + cell.base_station_delay
        if user.queued_packets and ready <= before and leader.backlog_end != now:
            leader.backlog_frames = 1 + leader.backlog_frames * (leader.backlog_end == before)
            leader.backlog_end = now


@inner
def _fill_offer(
    cell: Row, users: Table, blocks: Table, packets: Table, offers: Table, columns: Ints, now: int
) -> tuple[int, int]:
    count, listed, usable = 0, 0, downlink_slots(cell, now)
    for user_id in range(len(users)):
        user, offer = users[user_id], offers[count]
        process = _ready_process(blocks, user_id, now) if user.failed_blocks else NONE
        if process != NONE:
            block = blocks[user_id, process]
            left = slots_left(cell, now, packet_at(packets, block.first).expiry)
            offer.deadline_slots = min(user.max_slots, usable, left)
            _offer_block(cell, offer, block)
            _list(columns, listed, count, offer.bits, left)
            listed += 1
        elif user.queued_packets:
            head = packet_at(packets, user.head)
            offer.deadline_slots = min(user.max_slots, usable, slots_left(cell, now, head.expiry))
            _offer_queue(cell, user, offer, head, now)
        else:
            continue
        offer.user_ids, offer.process = user_id, process
        offer.weights, offer.priority = user.weight, user.priority
        leader = users[user.leader]
        offer.backlog_frames = leader.backlog_frames if leader.backlog_end == now else 0
        room_bits, packet_id = _LISTED_BITS_PER_RE * cell.subcarriers * cell.slots, user.head
        for _ in range(user.queued_packets):
            packet = packet_at(packets, packet_id)
            _list(columns, listed, count, packet.unsent_bits, slots_left(cell, now, packet.expiry))
            listed, room_bits, packet_id = listed + 1, room_bits - packet.unsent_bits, packet.next
            if room_bits <= 0:
                break
        count += 1
    return count, listed


@kernel(inline="always")
def _list(columns: Ints, place: int, k: int, bits: int, left: int) -> None:
    columns[_PACKET_USER, place], columns[_PACKET_BITS, place] = k, bits
    columns[_SLOTS_LEFT, place] = left


@inner
def _transpose(words: Ints, rows: int, count: int, columns: Ints) -> None:
    """Copy a Frame's fields from the first `count` of a table's rows."""
    for k in range(count):
        for field in range(USER_FIELDS):
            columns[field, k] = words[k * (len(words) // rows) + field]


@inner
def _ready_process(blocks: Table, user_id: int, now: int) -> int:
    """The HARQ process of the oldest failed block whose feedback has arrived."""
    oldest = NONE
    for process in range(blocks.shape[1]):
        block = blocks[user_id, process]
        ready = block.packets > 0 and block.ready <= now
        if ready and (oldest == NONE or block.first < blocks[user_id, oldest].first):
            oldest = process
    return oldest


@kernel(inline="always")
def unsent_share(cell: Row, packet: Row) -> float:
    """Segments share a packet's error target in proportion to their bits."""
    share: float = packet.unsent_bits / (packet.bits + cell.header_bits)
    return share


@inner
def _offer_queue(cell: Row, user: Row, offer: Row, head: Row, now: int) -> None:
    offer.bits, offer.transmissions = user.queued_bits, 0
    offer.accumulated_bits = offer.accumulated_dispersion = offer.credit_bits = 0.0
    offer.error_target = user.error_target * unsent_share(cell, head)
    if cell.first_error_target:
        retry = retry_tick(cell, now + cell.reference + offer.deadline_slots * cell.slot)
        if retry + cell.reference + user.max_slots * cell.slot <= head.expiry:  # a whole chance
            offer.error_target = max(offer.error_target, cell.first_error_target)


@inner
def _offer_block(cell: Row, offer: Row, block: Row) -> None:
    offer.bits, offer.transmissions = math.ceil(block.bits), block.transmissions
    offer.accumulated_bits, offer.accumulated_dispersion = block.information_bits, block.dispersion
    offer.error_target = block.error_target
    margin = retry_margin(block)
    if cell.mcs_table:
        held_bits = block.credit_bits
    elif not cell.chase:
        held_bits = block.information_bits - margin * math.sqrt(block.dispersion)
    else:
        new_bits = _chase_bits(block, margin, offer.deadline_slots * cell.subcarriers)
        held_bits = block.bits - new_bits + _least_penalty(cell, block, min(new_bits, block.bits))
    offer.credit_bits = max(0.0, held_bits)


@kernel(inline="always")
def retry_margin(block: Row) -> float:
    """A block that failed although it met its target must still be given something more."""
    return q_inverse(min(block.error_target, block.bler * _LEAST_RETRY_GAIN))


@inner
def _least_penalty(cell: Row, block: Row, information_bits: float) -> float:
    """The least that a scheduler takes off this F for a short block: a cap forces many REs."""
    if cell.max_snr == math.inf:
        return 0.0
    res = information_bits / math.log2(1 + cell.max_snr)
    return q_inverse(block.error_target) * math.sqrt(res * re_dispersion(cell.max_snr))


@inner
def _chase_bits(block: Row, margin: float, elements: int) -> float:
    """The F that new REs need, out of so many, to raise every held symbol to the SNR it lacks.

    For a given F, REs bring the least energy when they are many and weak, so it allows for that.
    """
    symbols: int = block.symbols
    if symbols == 0:
        return math.inf
    needed_bits = block.bits + margin * LOG2_E * math.sqrt(symbols)
    lacking_snr = 2.0 ** (needed_bits / symbols) - 2.0 ** (block.information_bits / symbols)
    if not lacking_snr < math.inf:
        return math.inf
    elements = max(elements, symbols)
    return elements * math.log2(1 + max(lacking_snr, 0.0) * symbols / elements)
