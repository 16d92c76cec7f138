"""From the queues to the next offer: who has something to send, how much, and by when."""

import math

from netsim.engine.blocks import free_process, head_error_target
from netsim.engine.configured import occasion_at, reserve
from netsim.engine.queues import admit, expire, expire_queued, is_empty
from netsim.engine.state import State
from schedulers.grants import clear_grants
from schedulers.jit import NONE, Floats, Row, entry, inner

_LISTED_BITS_PER_RE = 32  # more than any frame carries, so a deeper backlog costs no more time


@entry
def next_offer(
    state: State, mean_gains: Floats, now: int, arrived_until: int, until: int, every_tick: bool
) -> tuple[int, int, int, int]:
    """Go from tick to tick until somebody has something to send, and fill in the offer.

    Returns the new `now` and `arrived_until`, the number of users on offer, and that with the
    configured grants. Those are NONE at `until`, and where the batch of arrivals ends. With
    `every_tick` it stops even with no users.
    """
    timing = state.timing
    while now < until:
        ready_before = max(now - timing.base_station_delay + 1, arrived_until)
        arrived_until = min(ready_before, state.batch_end)
        admit(state, arrived_until, now)
        if arrived_until < ready_before:  # the batch ends before this tick, and the next is needed
            break
        expire(state, now)
        rows = _fill_offer(state, mean_gains, now)
        if rows or every_tick:
            return now, arrived_until, state.offer.frame.users, rows
        now = min(_next_busy_tick(state, now + timing.frame), until)
    return now, arrived_until, NONE, NONE


@inner
def _next_busy_tick(state: State, tick: int) -> int:
    """From `tick` on, the first at which a packet may wait, as far as this batch shows."""
    if not is_empty(state):
        return tick
    arrival = state.batch_end
    if state.totals.next_arrival < len(state.arrival_times):
        arrival = state.arrival_times[state.totals.next_arrival]
    return max(tick, state.timing.tick_from(arrival + state.timing.base_station_delay))


@inner
def _fill_offer(state: State, mean_gains: Floats, now: int) -> int:
    """Returns the number of its rows. A failed block that is ready goes before new packets."""
    offer, slots = state.offer, state.timing.slots_at(now)
    rows = 0
    has_configured = slots > 0 and len(state.occasions) > 0
    if has_configured:
        _reserve_occasions(state, now)
    if slots and offer.frame.reserved_units < offer.frame.units:
        _count_backlogs(state, now)
        for user_id, user in enumerate(state.users):
            process = _ready_process(state, user_id, now) if user.open_blocks else NONE
            if process != NONE or (not user.cycle_frames and _has_new_data(state, user_id, now)):
                _add_queue(state, rows, user_id, process, mean_gains, now)
                rows += 1
    offer.frame.users = rows
    offer.frame.index = now // state.timing.frame
    for user_id in range(len(state.users) if has_configured else 0):
        if _occasion_in_use(state, user_id, now) != NONE:
            _add_queue(state, rows, user_id, NONE, mean_gains, now)
            rows += 1
    clear_grants(offer.grants, rows)
    return rows


@inner
def _has_new_data(state: State, user_id: int, now: int) -> bool:
    """And a HARQ process to send it in."""
    return state.users[user_id].queued_packets > 0 and free_process(state, user_id, now) != NONE


@inner
def _occasion_in_use(state: State, user_id: int, now: int) -> int:
    is_waiting = state.users[user_id].cycle_frames and _has_new_data(state, user_id, now)
    return occasion_at(state, user_id, now) if is_waiting else NONE


@inner
def _reserve_occasions(state: State, now: int) -> None:
    """An occasion that has nothing to send is left to the scheduler."""
    units = 0
    for user_id, user in enumerate(state.users):
        place = _occasion_in_use(state, user_id, now)
        if place == NONE:
            continue
        occasion = state.occasions[user_id, place]
        expire_queued(state, user, now, state.timing.slot_end(now, occasion.slots))
        if user.queued_packets:
            units = max(units, occasion.first_unit + occasion.units)
    reserve(state, units)


@inner
def _add_queue(
    state: State, k: int, user_id: int, process: int, mean_gains: Floats, now: int
) -> None:
    offer, user, slots = state.offer, state.users[user_id], state.timing.slots_at(now)
    queue, backlog = offer.queues[k], state.backlogs[user.priority_rank]
    queue.user_id = state.offered_ids[k] = user_id
    queue.process = process
    queue.weight = user.weight
    queue.priority = user.priority
    queue.mean_gain = mean_gains[user_id]
    queue.backlog_frames = backlog.frames if backlog.counted_at == now else 0
    queue.cces = 0
    # One row is spare, for the bits that are not listed.
    queue.first = offer.queues[k - 1].listed_end + 1 if k else 0
    _list_packets(state, queue, now, slots)
    queue.window = min(user.max_slots, slots, offer.packets[queue.first].slots_left)
    if process == NONE:
        _offer_new_bits(state, queue, now)
    else:
        _offer_failed_block(state, queue)


@inner
def _count_backlogs(state: State, now: int) -> None:
    """Count one more frame for each priority that has a packet left over from the last tick."""
    last_tick = state.timing.downlink_tick_before(now)
    last_arrival = last_tick - state.timing.base_station_delay
    for user in state.users:
        is_waiting = user.queued_packets and not user.cycle_frames
        if is_waiting and state.packets[user.head].arrival <= last_arrival:
            backlog = state.backlogs[user.priority_rank]
            if backlog.counted_at == last_tick:
                backlog.frames += 1
            elif backlog.counted_at != now:
                backlog.frames = 1
            backlog.counted_at = now


@inner
def _ready_process(state: State, user_id: int, now: int) -> int:
    """The HARQ process of the oldest failed block whose feedback has arrived, or NONE."""
    oldest, blocks = NONE, state.blocks[user_id]
    for process, block in enumerate(blocks):
        is_ready = block.packets > 0 and block.ready <= now
        if is_ready and (oldest == NONE or block.first < blocks[oldest].first):
            oldest = process
    return oldest


@inner
def _list_packets(state: State, queue: Row, now: int, slots: int) -> None:
    """A failed block is listed as one packet, ahead of the queue's."""
    user = state.users[queue.user_id]
    queue.listed_end = queue.first
    if queue.process != NONE:
        block = state.blocks[queue.user_id, queue.process]
        slots_left = _slots_left(state, now, slots, state.packets[block.first].expiry)
        _list(state, queue, math.ceil(block.bits), slots_left)
        if user.cycle_frames:  # its new packets wait for their occasions
            return
    room_bits = _LISTED_BITS_PER_RE * state.rules.subcarriers * state.timing.data_slots
    row = user.head
    for _ in range(user.queued_packets):
        packet = state.packets[row]
        _list(state, queue, packet.unsent_bits, _slots_left(state, now, slots, packet.expiry))
        room_bits -= packet.unsent_bits
        if room_bits <= 0:
            break
        row = packet.next


@inner
def _list(state: State, queue: Row, bits: int, slots_left: int) -> None:
    listed = state.offer.packets[queue.listed_end]
    listed.bits = bits
    listed.slots_left = slots_left
    queue.listed_end += 1


@inner
def _slots_left(state: State, now: int, slots: int, expiry: int) -> int:
    """The data slots until `expiry`, of which this frame has `slots`.

    If some are in later frames, this frame counts as a full one even where TDD shortens it. So a
    packet has its last chance exactly if it has no more slots left than a full frame.
    """
    timing = state.timing
    if timing.is_all_data:
        return (expiry - now) // timing.slot
    left = timing.data_slots_before(expiry) - timing.data_slots_before(now)
    return left if left <= slots else left - slots + timing.data_slots


@inner
def _offer_new_bits(state: State, queue: Row, now: int) -> None:
    timing, user = state.timing, state.users[queue.user_id]
    queue.bits = user.queued_bits
    queue.transmissions = 0
    queue.held_bits = queue.held_dispersion = queue.credit_bits = 0.0
    queue.error_target = head_error_target(state, user)
    if state.rules.first_error_target:  # it holds only if a whole second chance is left
        retry = timing.retry_tick(
            timing.slot_end(now, queue.window) + timing.added_processing(queue.window)
        )
        if timing.slot_end(retry, user.max_slots) <= state.packets[user.head].expiry:
            queue.error_target = max(queue.error_target, state.rules.first_error_target)


@inner
def _offer_failed_block(state: State, queue: Row) -> None:
    """A NACK does not tell what the receiver holds, so only ideal control knows a credit."""
    block = state.blocks[queue.user_id, queue.process]
    queue.bits = math.ceil(block.bits)
    queue.transmissions = block.transmissions
    queue.error_target = block.error_target
    queue.held_bits = queue.held_dispersion = block.credit_bits = 0.0
    if not state.control.is_in_force:
        queue.held_bits = block.information_bits
        queue.held_dispersion = block.dispersion
        res = float(queue.window * state.rules.subcarriers)
        block.credit_bits = state.link.credit_bits(block, res)
    queue.credit_bits = block.credit_bits
