"""Which packets are given up. Queues are first in, first out, so only heads can be.

A head is given up if it is lost in any case and holds up others. If some packets must be lost, so
are the heads that waste the frame: those that cannot finish, or that narrow their block's window.
"""

from schedulers.jit import NONE, Row, Table, inner
from schedulers.mac.queues import NEVER, bits_ahead, first_unsent, next_priority, room_bits
from schedulers.mac.rough_rates import is_hopeless, rough_load
from schedulers.mac.schedulability import Overload, demand_test, unsent_load

BEFORE, AFTER = 1.0, 0.0  # the share of the frame that is free, before and after it is allocated
_WASTEFUL = 1.3  # a head that takes this many times the load of the packet behind it
_CROWDING = 1.5  # queues that are held to a window lose throughput well before they fill it
_CLEARLY_CHEAPER = 0.5
_MUCH_SPARE = 0.25  # of a frame


@inner
def drop(frame: Row, queues: Table, packets: Table, free: float) -> bool:
    """Set each queue's `discard`, and return whether there is any.

    It is called with each queue's `sent_bits` once the frame is allocated. Called before that, it
    finds what is plain already, and spares the work of an allocation that would not be sent.
    """
    for k in range(len(queues)):
        queues[k].discard = _lost_heads(frame, queues[k], packets, free == AFTER)
    priority, dropping = next_priority(queues, NONE), False
    while priority < NEVER:
        overload = demand_test(frame, queues, packets, priority, free)
        if overload.excess > 0:
            dropping |= _drop_wasteful(frame, queues, packets, priority, overload, free)
        priority = next_priority(queues, priority)
    return dropping or _holds_up(frame, queues, packets)


@inner
def _lost_heads(frame: Row, queue: Row, packets: Table, allocated: bool) -> int:
    """How many packets at the head are lost, and have others behind them."""
    listed: int = queue.end - queue.first
    if listed + queue.more_behind < 2 or queue.sent_bits >= packets[queue.first].bits:
        return 0
    head, lost = packets[queue.first], 0
    if head.slots_left > frame.slots:
        while lost + 1 < listed and is_hopeless(queue, packets[queue.first + lost]):
            lost += 1
    elif allocated or head.bits - queue.credit_bits > queue.solo_bits:
        for row in range(queue.first, queue.end):  # so is each with no more time and no fewer bits
            if packets[row].slots_left > head.slots_left or packets[row].bits < head.bits:
                break
            lost += 1
    return lost if lost < listed or queue.more_behind else 0


@inner
def _holds_up(frame: Row, queues: Table, packets: Table) -> bool:
    """Whether a packet behind the lost heads would be sent, in spare room or in another's place.

    If none would, the heads are left to expire, and the frame is not allocated again.
    """
    idle = frame.free_res / (frame.units * frame.slots)
    spare, costliest = max(idle, frame.free_w / max(frame.power_w, 1e-300)), (0, 0.0)
    for k in range(len(queues)):
        queue = queues[k]
        if queue.sent_bits:
            bits = max(queue.sent_bits - queue.credit_bits, 1.0)
            load = rough_load(frame, queue, bits, queue.window)
            last = packets[
                max(first_unsent(queue, packets, float(queue.sent_bits)) - 1, queue.first)
            ]
            rank = queue.priority, load * last.bits / queue.sent_bits / max(queue.weight, 1e-9)
            spare += load * max(room_bits(queue) - queue.sent_bits, 0.0) / bits
            costliest = rank if rank > costliest else costliest
    for k in range(len(queues)):
        queue = queues[k]
        row = queue.first + queue.discard
        if not queue.discard:
            continue
        if row == queue.end or queue.had_res or packets[queue.first].slots_left > frame.slots:
            return True
        window = min(packets[row].slots_left, frame.slots)
        load = rough_load(frame, queue, float(packets[row].bits), window)
        rank = queue.priority, load / max(queue.weight, 1e-9) / _CLEARLY_CHEAPER
        if spare > min(load, _MUCH_SPARE) or rank < costliest:
            return True
    return False


@inner
def _drop_wasteful(
    frame: Row, queues: Table, packets: Table, priority: int, overload: Overload, free: float
) -> bool:
    """Give up heads, the most wasteful first, while there is an excess. Returns whether any."""
    excess, dropping = overload.excess, False
    for k in range(len(queues)):
        queue = queues[k]
        for row in range(queue.first, queue.first + queue.discard * (queue.priority == priority)):
            excess -= unsent_load(frame, queue, packets[row], free)
    for turn in range(len(queues)):
        queue = queues[(turn + frame.index) % len(queues)]
        if (
            excess > 0
            and queue.priority == priority
            and _is_in_vain(frame, queue, packets, overload)
        ):
            excess -= unsent_load(frame, queue, packets[queue.first + queue.discard], free)
            queue.discard, dropping = queue.discard + 1, True
    for window in range(1, frame.slots):
        confined = 0.0
        for k in range(len(queues)):
            queue, row = queues[k], queues[k].first + queues[k].discard
            if queue.priority == priority and row < queue.end and packets[row].slots_left <= window:
                confined += _share(queue, packets, overload)
        for turn in range(len(queues)):
            queue = queues[(turn + frame.index) % len(queues)]
            if excess > 0 and queue.priority == priority and queue.sent_bits < queue.bits:
                share = _share(queue, packets, overload)
                saved = _drop_narrowing(frame, queue, packets, window, overload, confined)
                if saved > 0:
                    excess, confined, dropping = excess - saved, confined - share, True
    return dropping


@inner
def _share(queue: Row, packets: Table, overload: Overload) -> float:
    """The share of a frame that falls to the queue, if all are served in proportion."""
    gone_bits = max(queue.sent_bits, bits_ahead(queue, packets, queue.first + queue.discard))
    load: float = (queue.bits - gone_bits) * queue.frames_per_bit
    return min(1.0, load / max(overload.load, 1.0))


@inner
def _is_in_vain(frame: Row, queue: Row, packets: Table, overload: Overload) -> bool:
    """Whether the head would be sent in segments, for longer than it has."""
    row = queue.first + queue.discard
    if row == queue.end or queue.retransmission or queue.sent_bits >= packets[queue.first].bits:
        return False
    head = packets[row]
    # Its rate is a hopeful one, and the more packets there are to spare, the less is left to hope.
    cheap = (
        head.bits * queue.frames_per_bit < _CLEARLY_CHEAPER * overload.typical_load * queue.weight
    )
    doubt = 0.0 if cheap else min(0.3, overload.excess / 20)  # a cheap one will be served first
    bits = queue.bits_per_slot * head.slots_left * (1 - doubt)
    in_vain: bool = frame.slots < head.slots_left <= overload.slots and head.bits > bits
    return in_vain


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
    bits, count = float(packets[end].start - packets[first].start), end - first
    crowding = _CROWDING * min(confined, 1.0) - window / frame.slots
    load = rough_load(frame, queue, bits, window) + min(max(crowding, 0.0), share)
    instead = rough_load(frame, queue, float(count * packets[end].bits), frame.slots)
    if load < _WASTEFUL * instead or load < count * overload.typical_load * queue.weight:
        return 0.0
    queue.discard += count
    widening = (min(packets[end].slots_left, frame.slots) - window) / frame.slots
    saved: float = bits * queue.frames_per_bit + share * widening
    return saved
