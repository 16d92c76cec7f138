"""Looking ahead: whether the packets that wait can all be sent in the time they have left.

This is the processor-demand test of real-time scheduling. Loads are in frames.
"""

import math
from typing import NamedTuple

from schedulers.jit import Row, Table, clear, inner
from schedulers.mac.queues import DEADLINE_BINS
from schedulers.mac.rough_rates import is_hopeless

_EXACT_SLOTS, _BINS_PER_OCTAVE = 64, 16  # longer deadlines are rounded up by under 5%
_MOST_DOUBT = 0.5  # of a frame
_BURST_FRAMES, _LEAST_SHARE = 3.0, 0.3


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
    clear(frame.bins)
    loads, squares, counts = frame.bins[0], frame.bins[1], frame.bins[2]
    now, last, count, most_doubt, lasted = _bin(frame.slots), 0, 0.0, 0.0, 0
    for k in range(len(queues)):
        queue = queues[k]
        for row in range(queue.first, queue.end if queue.priority == priority else 0):
            load = unsent_load(frame, queue, packets[row], free)
            place = _bin(packets[row].slots_left)
            if load > 0 and place < DEADLINE_BINS:
                loads[max(place, now)] += load
                squares[max(place, now)] += load * load / max(queue.weight, 1e-9)
                counts[max(place, now)] += 1
                most_doubt = _MOST_DOUBT if queue.fades else most_doubt
                last, lasted = max(last, place, now), max(lasted, queue.backlog_frames)
    worst, load, square, pressures = Overload(0.0, 0.0, 0.0, 0.0), 0.0, 0.0, loads
    for place in range(now, last + 1):
        load, square, slots = load + loads[place], square + squares[place], _slots(place)
        count += counts[place]
        # Under fading later frames are uncertain, so there is thought to be room for one more.
        doubt = min(load / max(count, 1.0), most_doubt)
        later = slots / frame.slots - 1
        frames = free + (later + doubt) * _share_left(lasted, later) * (place > now)
        pressures[place] = load / max(frames, 1e-9)
        if load - frames > worst.excess + 1e-9:
            worst = Overload(load - frames, slots, load, square / load)
    for place in range(last - 1, now - 1, -1):
        pressures[place] = max(pressures[place], pressures[place + 1])
    for k in range(len(queues)):
        for row in range(queues[k].first, queues[k].end if queues[k].priority == priority else 0):
            packets[row].pressure = pressures[_bin(packets[row].slots_left)]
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
