"""Which whole packets to ask a solver for, and who may have segments from what is left.

Priorities are admitted in turn. Within one, the packet with the lowest rank = load / worth goes
first. Its load is its share of the frame. Its worth is its user's weight if this is its last
chance, and otherwise that weight times the risk that the frames up to its deadline are too few.
"""

import math

from schedulers.jit import NONE, Row, Table, inner
from schedulers.mac.queues import NEVER, bits_ahead, last_listed, next_priority
from schedulers.mac.rough_rates import is_on_course, may_cut, rough_load
from schedulers.mac.schedulability import demand_test

_TIE = 0.1  # packets whose loads differ by less than this share take turns to go first
_GOLDEN = (math.sqrt(5) - 1) / 2  # turns that advance by this never lock to a periodic traffic
_CALM, _PRESSED = 0.5, 0.75  # between these pressures, a packet's risk rises from nothing
_RISK_DECAY = 0.3  # the power of the pressure by which each later frame lowers the risk
_EASY_LOAD = 0.9  # a request that segments will fill up is kept to this, so that it fits at once
_CLEARLY_AHEAD = 0.5  # a packet that must be cut keeps out whole ones if its rank is so much lower
_SMALL_LOAD, _DEEP_LOAD = 0.06, 0.15  # of a packet and of its queue, in `_is_fluid`
_OFF_COURSE = 1e-8  # scales the weight of a packet that needs a better channel
_NEAR_FRAMES = 3.0  # a deadline is near, and a segment's weight doubles, when so many are left
_URGENCY, _LEAST_URGENCY = 0.125, 0.3  # the exponent in `_urgency`, and the least share of it
_LASTING_FRAMES = 10  # a backlog as old as this is no passing burst
_SEGMENTS = 3  # only so many users without a demand get one, as each block pays for dispersion


@inner
def admit(frame: Row, queues: Table, packets: Table) -> bool:
    """Set each queue's `admitted`, and the request. Returns whether that asks for anything."""
    for queue in queues:
        queue.admitted = queue.sent_bits = 0
        queue.load = 0.0
    frame.full = frame.optional = False
    load = 0.0
    priority = last = next_priority(queues, NONE)
    while priority < NEVER:
        overload = demand_test(frame, queues, packets, priority, max(1 - load, 0.0))
        frame.lossy = overload.excess > 0
        frame.typical_load = overload.typical_load
        load = _fill(frame, queues, packets, priority, load)
        segments = False
        for queue in queues:
            if queue.priority == priority:
                frame.full |= queue.next_load < math.inf
                segments |= may_cut(frame, queue, packets, queue.first + queue.admitted)
        last = priority
        priority = NEVER if segments or load > frame.room else next_priority(queues, priority)
    request(frame, queues, packets, last)
    return bool(load > 0 or frame.segments)


@inner
def _fill(frame: Row, queues: Table, packets: Table, priority: int, load: float) -> float:
    """Admit one priority's packets while there is room for their load. Returns the new load."""
    # The failure of a try with worse priorities in it says little about this one alone.
    protected = priority < frame.failed_priority and load <= frame.room
    room = frame.wide_room if protected else frame.room
    whole_load = load
    for k, queue in enumerate(queues):
        if queue.priority == priority:
            _line_up(frame, queues, packets, k)
            if whole_load <= room and queue.next_load < math.inf:
                whole_load += queue.load_factor * block_load(frame, queue, packets, queue.end)
    # Packets that can wait have less room, unless there is enough for all.
    easy_room = room if whole_load <= room else min(room, frame.room, frame.scale) * _EASY_LOAD
    while True:
        best, best_rank = NONE, math.inf  # among the packets that fit whole
        segment_rank, segment_slots = math.inf, NEVER  # the least among those that must be cut
        for k, queue in enumerate(queues):
            row = queue.first + queue.admitted
            if queue.priority != priority or row == queue.end:
                continue
            limit = easy_room if queue.can_wait else room
            if load + queue.load_factor * queue.next_load <= limit:
                if queue.rank < best_rank:
                    best, best_rank = k, queue.rank
            elif may_cut(frame, queue, packets, row) and is_on_course(queue, packets[row]):
                segment_slots = min(segment_slots, packets[row].slots_left)
                if frame.lossy and queue.backlog_frames > _LASTING_FRAMES and not queue.fades:
                    # Filling this block is cheaper than a new one, which pays for dispersion again.
                    segment_rank = min(segment_rank, queue.rank * _CLEARLY_AHEAD)
                elif queue.next_load > _EASY_LOAD:
                    segment_rank = min(segment_rank, queue.rank)
        if best == NONE or segment_rank < _CLEARLY_AHEAD * best_rank:
            return load
        queue = queues[best]
        packet = packets[queue.first + queue.admitted]
        if whole_load > room and load > _EASY_LOAD * room / 3 and _is_fluid(frame, queue, packets):
            return load
        if queue.can_wait and packet.slots_left > segment_slots and packet.pressure < 1:
            easy_room = -1.0  # a segment is due sooner, so admit only packets that cannot wait
            continue
        load += queue.load_factor * queue.next_load
        queue.load += queue.next_load
        queue.admitted += 1
        frame.optional |= queue.can_wait
        _line_up(frame, queues, packets, best)


@inner
def _is_fluid(frame: Row, queue: Row, packets: Table) -> bool:
    """Whether the queue is a backlog of packets so small that it is best served like a segment.

    Under fading the solver's prices share a frame among such queues better than rough loads do.
    """
    row = queue.first + queue.admitted
    small = packets[row].bits * queue.frames_per_bit < _SMALL_LOAD
    deep = (queue.bits - packets[row].start) * queue.frames_per_bit > _DEEP_LOAD
    return frame.lossy and queue.fades and small and deep and may_cut(frame, queue, packets, row)


@inner
def block_load(frame: Row, queue: Row, packets: Table, end: int) -> float:
    """The rough load of the packets before the row `end`; infinite if they cannot fit alone."""
    bits = max(bits_ahead(queue, packets, end) - queue.credit_bits, 1e-3)
    return rough_load(frame, queue, bits, queue.window) if bits <= queue.solo_bits else math.inf


@inner
def _line_up(frame: Row, queues: Table, packets: Table, k: int) -> None:
    """Set the load and the rank of the queue's next packet."""
    queue = queues[k]
    row = queue.first + queue.admitted
    if row == queue.end:
        queue.next_load = math.inf
        return
    packet = packets[row]
    queue.next_load = max(block_load(frame, queue, packets, row + 1) - queue.load, 1e-9)
    later_frames = packet.slots_left / frame.slots - 1
    # Part of the next frame counts as another chance only if it could carry the packet twice.
    later_bits = later_frames * frame.slots * queue.bits_per_slot
    queue.can_wait = later_frames >= 1 or 2 * packet.bits <= later_bits
    worth = max(queue.weight, 1e-9) * (_risk(frame, queue, packet) if queue.can_wait else 1.0)
    if frame.lossy and queue.fades and later_frames >= _NEAR_FRAMES:
        # A cheap packet will be sent in any case, so sending it now saves only its usual load.
        usual_load = packet.bits / (queue.usual_rate * frame.slot_res * frame.slots)
        worth *= min(max(usual_load / (frame.typical_load * queue.weight + 1e-12), 0.5), 1.0)
    queue.can_wait &= not queue.retransmission  # it cannot be cut to fill what others leave
    tie_break = 1 + _TIE * ((frame.index * _GOLDEN + k / len(queues)) % 1)
    load = queue.next_load if queue.next_load < math.inf else packet.bits * queue.frames_per_bit
    queue.rank = load / (worth * tie_break)


@inner
def _risk(frame: Row, queue: Row, packet: Row) -> float:
    """Nearly 1 when the load fills the time. Below that, it falls fast with each later frame."""
    pressure = min(max(packet.pressure, 0.1), 1.0)
    later_frames = packet.slots_left / frame.slots - 1
    gate = min(max((pressure - _CALM) / (_PRESSED - _CALM), 1e-6), 1.0)
    risk: float = gate * pressure ** min(1 + _RISK_DECAY * later_frames, 200.0)
    return risk * _urgency(frame, queue, packet)


@inner
def _urgency(frame: Row, queue: Row, packet: Row) -> float:
    """A later packet counts a little less: its channel may yet improve.

    The longer an overload lasts, the surer it is that whatever is sent saves some packet. Deadlines
    then count for less, or each frame would go to many small blocks on poor channels.
    """
    age = max(queue.backlog_frames / _LASTING_FRAMES, 1.0) if frame.lossy else 1.0
    exponent = _URGENCY * max(1 / math.sqrt(age), _LEAST_URGENCY)
    return math.pow(min(frame.slots / packet.slots_left, 1.0), exponent)


@inner
def request(frame: Row, queues: Table, packets: Table, last: int) -> None:
    """Ask for the admitted packets. The rest is for segments of the best priority up to `last`."""
    priority = NEVER
    for queue in queues:
        queue.demand_bits = bits_ahead(queue, packets, queue.first + queue.admitted)
        if queue.priority <= last and may_cut(frame, queue, packets, queue.first + queue.admitted):
            priority = min(priority, queue.priority)
    frame.segments = priority < NEVER
    for queue in queues:
        weight = _segment_weight(frame, queue, packets) if queue.priority == priority else 0.0
        queue.spare_weight = queue.rank = 0.0
        if queue.demand_bits:
            queue.spare_weight = weight if frame.segments else queue.weight
        else:  # it competes for a segment; in overload, its good subcarriers count too
            good_rate = queue.rate_mean + queue.rate_deviation + 1e-9
            queue.rank = -weight * (good_rate if frame.lossy else 1.0)
    for _ in range(2 * _SEGMENTS if frame.lossy else _SEGMENTS):
        best = queues[frame.index % len(queues)]
        for turn in range(len(queues)):  # ties go to each user in turn
            queue = queues[(turn + frame.index) % len(queues)]
            best = queue if queue.rank < best.rank else best
        if best.rank >= 0:
            return
        best.spare_weight = _segment_weight(frame, best, packets)
        best.rank = 0.0


@inner
def _segment_weight(frame: Row, queue: Row, packets: Table) -> float:
    """What a bit of the next packet is worth, to a solver that maximises weighted throughput.

    Far from their deadlines weights are nearly equal, which gains most from the users' diversity.
    Once some packets must be lost, a large one that is close to its end goes first.
    """
    first = queue.first + queue.admitted
    if not may_cut(frame, queue, packets, first):
        return 0.0
    packet = packets[first]
    if frame.lossy:
        small_bits = min(last_listed(queue, packets).bits, queue.solo_bits / 2)
        weight = max(queue.weight, 1e-9) / max(packet.bits, small_bits)
        weight *= _urgency(frame, queue, packet)
    else:
        pace = 0.0  # the bits for each slot that would meet all the queue's deadlines
        for later in packets[first : queue.end]:
            pace = max(pace, (later.start + later.bits - packet.start) / later.slots_left)
        weight = math.sqrt(math.sqrt(pace / queue.usual_rate)) / queue.usual_rate
        weight *= 1 + (_NEAR_FRAMES * frame.slots / packet.slots_left) ** 3
    return float(weight if is_on_course(queue, packet) else weight * _OFF_COURSE)
