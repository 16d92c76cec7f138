"""Looking ahead: whether the packets that wait can all be sent in the time they have left.

This is the processor-demand test of real-time scheduling. Loads are in frames.
"""

import math
from typing import NamedTuple

from schedulers.jit import Row, Table, clear, inner
from schedulers.mac.queues import DEADLINE_BINS
from schedulers.mac.rough_rates import is_hopeless

# Deadlines are sorted into bins. Those beyond the exact ones are rounded up by under 5%.
_EXACT_SLOTS = 64
_BINS_PER_OCTAVE = 16
_MOST_DOUBT = 0.5  # of a frame, which is allowed because later frames are uncertain under fading
_BURST_FRAMES = 3.0  # a backlog that is no older than this is taken for a passing burst
_LEAST_SHARE = 0.3  # of the later frames, which counts as available however long overload lasts


class Overload(NamedTuple):
    """The deadline by which the load most exceeds the time.

    Attributes:
        excess: the load that is bound to be lost, of these packets or later ones; 0 if none.
        slots: that deadline.
        load: of the packets that are due by then.
        typical_load: of one of them, for each unit of its user's weight.
    """

    excess: float
    slots: float
    load: float
    typical_load: float


@inner
def demand_test(frame: Row, queues: Table, packets: Table, priority: int, free: float) -> Overload:
    """Test one priority's unsent bits, with `free` of this frame left, and set their `pressure`."""
    loads, squares, counts = frame.bins[0], frame.bins[1], frame.bins[2]
    this_frame = _bin(frame.slots)
    last = backlog_frames = 0
    most_doubt = 0.0
    clear(frame.bins)
    for queue in queues:
        if queue.priority != priority:
            continue
        for packet in packets[queue.first : queue.end]:
            load = unsent_load(frame, queue, packet, free)
            place = max(_bin(packet.slots_left), this_frame)
            if load > 0 and place < DEADLINE_BINS:
                loads[place] += load
                squares[place] += load * load / max(queue.weight, 1e-9)
                counts[place] += 1
                last = max(last, place)
                backlog_frames = max(backlog_frames, queue.backlog_frames)
                if queue.fades:
                    most_doubt = _MOST_DOUBT

    worst = Overload(0.0, 0.0, 0.0, 0.0)
    pressures = loads  # each takes the place of a load that has been read
    load = square = count = 0.0
    for place in range(this_frame, last + 1):
        load += loads[place]
        square += squares[place]
        count += counts[place]
        slots = _slots(place)
        frames = free
        if place > this_frame:
            later_frames = slots / frame.slots - 1
            doubt = min(load / max(count, 1.0), most_doubt)  # room for one more packet
            frames += (later_frames + doubt) * _share_left(backlog_frames, later_frames)
        pressures[place] = load / max(frames, 1e-9)
        if load - frames > worst.excess + 1e-9:
            worst = Overload(load - frames, slots, load, square / load)

    for place in range(last - 1, this_frame - 1, -1):
        pressures[place] = max(pressures[place], pressures[place + 1])
    for queue in queues:
        if queue.priority == priority:
            for packet in packets[queue.first : queue.end]:
                packet.pressure = pressures[_bin(packet.slots_left)]
    return worst


@inner
def _share_left(backlog_frames: int, later_frames: float) -> float:
    """The share of the later frames that is not needed for packets yet to arrive.

    One frame cannot tell a passing burst from lasting overload, but the age of the backlog can.
    """
    ratio = (_BURST_FRAMES + later_frames) / max(backlog_frames, 1)
    return min(max(math.sqrt(ratio), _LEAST_SHARE), 1.0)


@inner
def unsent_load(frame: Row, queue: Row, packet: Row, free: float) -> float:
    """The frames that the rest of a packet will take, or waste if it cannot finish."""
    bits = min(packet.bits, packet.start + packet.bits - queue.sent_bits) - queue.credit_bits
    if bits <= 0 or is_hopeless(queue, packet):
        return 0.0
    load: float = bits * queue.frames_per_bit
    if packet.slots_left > frame.slots:
        return min(load, float(free + packet.slots_left / frame.slots - 1))
    # One that would not fit even alone takes nothing from others.
    widening = max(packet.slots_left / max(queue.window, 1), 1.0)
    return min(load, 1.0) if bits <= queue.solo_bits * widening else 0.0


@inner
def _bin(slots: int) -> int:
    if slots <= _EXACT_SLOTS:
        return slots
    octaves = math.log2(slots / _EXACT_SLOTS)
    return min(_EXACT_SLOTS + math.ceil(_BINS_PER_OCTAVE * octaves), DEADLINE_BINS)


@inner
def _slots(place: int) -> float:
    if place <= _EXACT_SLOTS:
        return float(place)
    return _EXACT_SLOTS * math.pow(2.0, (place - _EXACT_SLOTS) / _BINS_PER_OCTAVE)
