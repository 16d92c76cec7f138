"""Which packets are given up. Queues are first in, first out, so only heads can be.

A head is given up if it is lost in any case and holds up others. If some packets must be lost, so
are the heads that waste the frame: those that cannot finish, or that narrow their block's window.
"""

from schedulers.jit import NONE, Row, Table, inner
from schedulers.mac.queues import NEVER, bits_ahead, first_unsent, next_priority, room_bits
from schedulers.mac.rough_rates import is_hopeless, rough_load
from schedulers.mac.schedulability import Overload, demand_test, unsent_load

BEFORE = 1.0  # the share of the frame that is free before it is allocated
AFTER = 0.0
_WASTEFUL = 1.3  # a head that takes this many times the load of the packet behind it
_CROWDING = 1.5  # queues that are held to a window lose throughput well before they fill it
_CLEARLY_CHEAPER = 0.5  # a packet that takes under this share of another's load
_MUCH_SPARE = 0.25  # of a frame, which is thought to be of use to any packet
# A queue's rate is a hopeful one. The greater the excess, the less is left to hope.
_DOUBT_PER_FRAME = 0.05
_MOST_DOUBT = 0.3


@inner
def drop(frame: Row, queues: Table, packets: Table, free: float) -> bool:
    """Set each queue's `discard`, and return whether there is any.

    It is called AFTER the frame is allocated, with each queue's `sent_bits`. Called BEFORE, it
    finds what is plain already, and spares the work of an allocation that would not be sent.
    """
    any_lost = dropping = False
    for queue in queues:
        queue.discard = _lost_heads(frame, queue, packets, free == AFTER)
        any_lost |= queue.discard > 0
    priority = next_priority(queues, NONE)
    while priority < NEVER:
        overload = demand_test(frame, queues, packets, priority, free)
        if overload.excess > 0:
            dropping |= _drop_wasteful(frame, queues, packets, priority, overload, free)
        priority = next_priority(queues, priority)
    return dropping or (any_lost and _holds_up(frame, queues, packets))


@inner
def _lost_heads(frame: Row, queue: Row, packets: Table, allocated: bool) -> int:
    """How many packets at the head are lost, and have others behind them."""
    listed: int = queue.end - queue.first
    head = packets[queue.first]
    if (listed < 2 and not queue.more_behind) or queue.sent_bits >= head.bits:
        return 0
    lost = 0
    if head.slots_left > frame.slots:
        while lost + 1 < listed and is_hopeless(queue, packets[queue.first + lost]):
            lost += 1
    elif allocated or head.bits - queue.credit_bits > queue.solo_bits:
        # The head misses its last chance, and so does each with no more time and no fewer bits.
        for packet in packets[queue.first : queue.end]:
            if packet.slots_left > head.slots_left or packet.bits < head.bits:
                break
            lost += 1
    return lost if lost < listed or queue.more_behind else 0


@inner
def _holds_up(frame: Row, queues: Table, packets: Table) -> bool:
    """Whether a packet behind the lost heads would be sent, in spare room or in another's place.

    If none would, the heads are left to expire, and the frame is not allocated again.
    """
    idle_share = frame.free_res / (frame.units * frame.slots)
    spare = max(idle_share, frame.free_w / max(frame.power_w, 1e-300))
    costliest = 0, 0.0  # the priority, and the load for its weight, of a packet that is sent
    for queue in queues:
        if not queue.sent_bits:
            continue
        bits = max(queue.sent_bits - queue.credit_bits, 1.0)
        load = rough_load(frame, queue, bits, queue.window)
        spare += load * max(room_bits(queue) - queue.sent_bits, 0.0) / bits
        last_row = max(first_unsent(queue, packets, float(queue.sent_bits)) - 1, queue.first)
        last_load = load * packets[last_row].bits / queue.sent_bits
        cost = queue.priority, last_load / max(queue.weight, 1e-9)
        if cost > costliest:
            costliest = cost
    for queue in queues:
        row = queue.first + queue.discard
        if not queue.discard:
            continue
        if row == queue.end or queue.had_res or packets[queue.first].slots_left > frame.slots:
            return True
        window = min(packets[row].slots_left, frame.slots)
        load = rough_load(frame, queue, float(packets[row].bits), window)
        cost = queue.priority, load / max(queue.weight, 1e-9) / _CLEARLY_CHEAPER
        if spare > min(load, _MUCH_SPARE) or cost < costliest:
            return True
    return False


@inner
def _drop_wasteful(
    frame: Row, queues: Table, packets: Table, priority: int, overload: Overload, free: float
) -> bool:
    """Give up heads, the most wasteful first, while there is an excess. Returns whether any."""
    excess = overload.excess
    dropping = False
    for queue in queues:
        if queue.priority == priority:
            for packet in packets[queue.first : queue.first + queue.discard]:
                excess -= unsent_load(frame, queue, packet, free)
    for turn in range(len(queues)):
        queue = queues[(turn + frame.index) % len(queues)]
        if excess <= 0 or queue.priority != priority:
            continue
        if _is_in_vain(frame, queue, packets, overload):
            excess -= unsent_load(frame, queue, packets[queue.first + queue.discard], free)
            queue.discard += 1
            dropping = True
    for window in range(1, frame.slots):
        confined = 0.0
        for queue in queues:
            row = queue.first + queue.discard
            if queue.priority == priority and row < queue.end and packets[row].slots_left <= window:
                confined += _share(queue, packets, overload)
        if not confined:
            continue
        for turn in range(len(queues)):
            queue = queues[(turn + frame.index) % len(queues)]
            if excess > 0 and queue.priority == priority and queue.sent_bits < queue.bits:
                share = _share(queue, packets, overload)
                saved = _drop_narrowing(frame, queue, packets, window, overload, confined)
                if saved > 0:
                    excess -= saved
                    confined -= share
                    dropping = True
    return dropping


@inner
def _share(queue: Row, packets: Table, overload: Overload) -> float:
    """The share of a frame that falls to the queue, if all are served in proportion."""
    gone_bits = max(queue.sent_bits, bits_ahead(queue, packets, queue.first + queue.discard))
    load: float = (queue.bits - gone_bits) * queue.frames_per_bit
    return min(1.0, load / max(overload.load, 1.0))


@inner
def _is_in_vain(frame: Row, queue: Row, packets: Table, overload: Overload) -> bool:
    """Whether the head's segments would need more time than it has left."""
    row = queue.first + queue.discard
    if row == queue.end or queue.retransmission or queue.sent_bits >= packets[queue.first].bits:
        return False
    head = packets[row]
    typical_load = overload.typical_load * queue.weight
    is_served_first = head.bits * queue.frames_per_bit < _CLEARLY_CHEAPER * typical_load
    doubt = 0.0 if is_served_first else min(_DOUBT_PER_FRAME * overload.excess, _MOST_DOUBT)
    bits = queue.bits_per_slot * head.slots_left * (1 - doubt)
    return bool(frame.slots < head.slots_left <= overload.slots and head.bits > bits)


@inner
def _drop_narrowing(
    frame: Row, queue: Row, packets: Table, window: int, overload: Overload, confined: float
) -> float:
    """Give up the heads that hold the block to `window`, if that pays. Returns the load saved.

    `confined` is the share that falls to all the queues with so narrow a window.
    """
    first = end = queue.first + queue.discard
    while end < queue.end and packets[end].slots_left == window:
        end += 1
    # The window may be narrow for another reason, such as `max_slots`.
    if end in (first, queue.end) or packets[queue.first].slots_left > queue.window:
        return 0.0
    share = _share(queue, packets, overload)
    count = end - first
    bits = float(packets[end].start - packets[first].start)
    crowding = _CROWDING * min(confined, 1.0) - window / frame.slots
    load = rough_load(frame, queue, bits, window) + min(max(crowding, 0.0), share)
    load_instead = rough_load(frame, queue, float(count * packets[end].bits), frame.slots)
    if load < _WASTEFUL * load_instead or load < count * overload.typical_load * queue.weight:
        return 0.0
    queue.discard += count
    widening = (min(packets[end].slots_left, frame.slots) - window) / frame.slots
    return float(bits * queue.frames_per_bit + share * widening)
