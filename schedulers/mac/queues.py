"""The rows of an offer's tables, which the engine, the queue rules and a solver all share.

Each row begins with the columns that describe the frame. The engine writes those, and schedulers
only read them. The other columns are what a scheduler works with, and it resets those first.
"""

import math

from schedulers.contract import DISTANT_SLOTS
from schedulers.jit import NONE, Row, Table, clear_row, inner, record
from schedulers.phy.blocklength import q_inverse
from schedulers.phy.rates import MOST_Y

NEVER = NONE + 2**62  # later than any deadline and worse than any priority; a numpy integer too
DEADLINE_BINS = 320

# The orders of service. Each user has one number, its `standing`, whose meaning depends on them.
BY_TURN = 0  # the lowest standing goes first, and takes units without regard to the channel
BY_RATE = 1  # each unit goes to the highest rate x standing
BY_DEADLINE = 2  # the same, among the users whose next packet is the most urgent
BY_FRAME = 3  # the same, but all packets that are due in one frame are as urgent

# Where a column means what a field of `Frame` does, it is explained there.
_FRAME_OFFERED = {
    "users": int,
    "index": int,
    "slots": int,
    "units": int,  # subcarriers, or grant units
    "element_res": float,
    "power_w": float,
    "slot_limit_w": float,  # `Frame.slot_power_w`, which may be infinite
    "max_bits_per_re": float,
    "dmrs_slots": int,
    "short_grant_slots": int,
    "reserved_units": int,
    "cces": float,
    "is_direct": int,  # whether the engine gets the answer as it is; a plug-in may ignore discards
    "is_stand_in": int,  # whether the answer will be fitted to the link's blocks
    "last_error_target": float,  # and its Q^-1, which `margin_for` keeps from frame to frame
    "last_margin": float,
}
FRAME = record(
    **_FRAME_OFFERED,
    slot_res=float,  # of all units together
    slot_power_w=float,  # the limit, made finite
    y_cap=float,  # the highest 1 + snr that counts
    packets=int,  # in all queues
    dropping=bool,  # whether packets are given up before the frame is allocated
    assessed=bool,  # whether the queues' estimates are filled in
    free_w=float,  # what the allocation leaves, so far
    free_res=int,
    # From `admission`.
    full=bool,  # whether the request leaves out packets for want of room
    optional=bool,  # whether it holds packets that could wait
    segments=bool,  # whether its spare weights are for segments
    lossy=bool,  # whether some of their packets must be lost
    typical_load=float,  # then, of one packet for each unit of its user's weight
    # How far `overload` has come.
    stage=int,
    tries=int,
    lone_tries=int,
    fitted=bool,  # whether any try has
    failed_priority=int,  # the best priority that has been the worst of a failed try
    failures=int,  # since that last changed
    thorough=bool,  # whether no further try may be taken as easy
    scale=float,  # the load that is thought to fill the frame
    room=float,  # the load that may be admitted from that priority on
    wide_room=float,  # and for better ones
    ignores_errors=bool,  # in `block_fitting`
    least_units=float,  # of a grant, in `max-reliability`
    bins=(float, (3, DEADLINE_BINS + 1)),  # for `schedulability` to work in
)

# The columns that a Frame shows, and its names for them.
INT_FIELDS = {
    "user_id": "user_ids",
    "bits": "bits",
    "window": "deadline_slots",
    "transmissions": "transmissions",
    "priority": "priority",
    "backlog_frames": "backlog_frames",
    "cces": "grant_cces",
}
FLOAT_FIELDS = {
    "error_target": "error_target",
    "weight": "weights",
    "held_bits": "accumulated_bits",
    "held_dispersion": "accumulated_dispersion",
    "credit_bits": "credit_bits",
    "mean_gain": "mean_gains",
}
_QUEUE_OFFERED = {
    **dict.fromkeys(INT_FIELDS, int),
    **dict.fromkeys(FLOAT_FIELDS, float),
    "process": int,  # the HARQ process that is to be sent again, or NONE
    "first": int,  # its packets are listed in rows first .. listed_end - 1, and one row is spare
    "listed_end": int,
}
QUEUE = record(
    **_QUEUE_OFFERED,
    end=int,  # the packets that its block could hold are rows first .. end - 1
    more_behind=bool,  # whether other packets wait behind those
    retransmission=bool,  # the head is a failed block, to be sent whole and alone
    q=float,  # Q^-1(error_target)
    # From `rough_rates`.
    solo_bits=float,  # a little more than it could send now if it had the frame to itself
    rate_mean=float,  # of log2(1 + snr) over its subcarriers, at the even power
    rate_deviation=float,
    fades=bool,  # whether its channel now is any other than its mean one
    usual_rate=float,  # log2(1 + snr) on its mean channel
    bits_per_slot=float,  # what it could go on sending alone, on this channel or its mean one
    best_bits_per_slot=float,  # the same if the channel turned much better
    frames_per_bit=float,  # what a bit will take later on, at best
    # From `admission`. Loads are rough shares of the frame.
    admitted=int,  # packets
    load=float,  # of those
    next_load=float,  # and of one more
    load_factor=float,  # on its loads, from the prices of failed tries
    can_wait=bool,  # whether that one has another chance
    rank=float,  # the lowest goes first
    tried_alone=bool,
    # What a solver is asked: a demand, and a weight with which to share what is spare.
    demand_bits=int,
    demand_slots=int,  # the window, unless the scheduler narrows it
    spare_weight=float,
    # Its answer: the block's F and V, and the demand's share of the frame at its prices, or 0.
    information_bits=float,
    dispersion=float,
    priced_load=float,
    # What it keeps for its next try, or 0.
    level=float,  # the price of the user's nats over that of power
    t=float,  # where its dispersion was linearised, for each root of a nat
    # From `block_fitting`.
    most_bits=int,  # that its block should carry
    needed_scale=float,  # the factor on its block's power that it needs
    power_scale=float,  # and the one that it gets
    # From `max-reliability`.
    band_gain=float,  # the mean of its gains in this frame
    own_margin=float,  # on a share of the frame in proportion to its bits
    kept_margin=float,  # whatever the others need
    later_frames=int,  # whole ones that its next packet could still wait for
    elements=int,  # its share of the grid
    # The outcome.
    sent_bits=int,
    had_res=bool,  # which went idle, because nothing fitted them
    discard=int,
)

LISTED_PACKET = record(
    bits=int,
    slots_left=int,
    start=int,  # the bits ahead of it in its queue
    pressure=float,  # from `schedulability`: the highest load for the time, from its deadline on
)

_FRAME_OFFERED_BYTES = record(**_FRAME_OFFERED).itemsize
_QUEUE_OFFERED_BYTES = record(**_QUEUE_OFFERED).itemsize


@inner
def reset_work(frame: Row, queues: Table, packets: Table) -> None:
    """Forget all earlier work on the frame, and derive the columns that the rules start from."""
    clear_row(frame, _FRAME_OFFERED_BYTES)
    frame.slot_res = frame.element_res * frame.units
    frame.free_w = frame.power_w
    frame.free_res = frame.units * frame.slots
    # Fast-math kernels read these limits, so those that are not set are large but finite.
    frame.slot_power_w = min(frame.slot_limit_w, 2 * frame.power_w)
    frame.y_cap = min(2.0 ** min(frame.max_bits_per_re, 200.0), MOST_Y)
    for queue in queues:
        clear_row(queue, _QUEUE_OFFERED_BYTES)
        queue.q = margin_for(frame, queue.error_target)
        queue.retransmission = queue.transmissions > 0
        queue.demand_slots = queue.window
        queue.load_factor = 1.0
        _measure_packets(queue, packets)
        frame.packets += queue.end - queue.first


@inner
def margin_for(frame: Row, error_target: float) -> float:
    """Q^-1 of the target. That is slow to work out, and users mostly share one."""
    if error_target != frame.last_error_target:
        frame.last_error_target = error_target
        frame.last_margin = q_inverse(error_target)
    return float(frame.last_margin)


@inner
def _measure_packets(queue: Row, packets: Table) -> None:
    """The queue's `bits` overrule its list. Any that are not listed go into the spare row."""
    row, start = queue.first, 0
    while start < queue.bits:
        packet = packets[row]
        is_listed = row < queue.listed_end
        if not is_listed:
            packet.slots_left = DISTANT_SLOTS
        if not is_listed or queue.retransmission or start + packet.bits > queue.bits:
            packet.bits = queue.bits - start
        packet.start = start
        start += packet.bits
        row += 1
    queue.end = row
    queue.more_behind = queue.retransmission and row < queue.listed_end


@inner
def bits_ahead(queue: Row, packets: Table, row: int) -> int:
    """The bits of the queue's packets before `row`, which may be its end."""
    bits: int = packets[row].start if row < queue.end else queue.bits
    return bits


@inner
def last_listed(queue: Row, packets: Table) -> Row:
    """A long queue's last row is no packet: it holds all the bits that the frame does not list."""
    unlisted = queue.end - queue.first > 1 and packets[queue.end - 1].slots_left == DISTANT_SLOTS
    return packets[queue.end - 1 - unlisted]


@inner
def first_unsent(queue: Row, packets: Table, sent_bits: float) -> int:
    """The row of the first packet that is not all within `sent_bits`, or the queue's end."""
    row: int = queue.first
    while row < queue.end and packets[row].start + packets[row].bits <= sent_bits:
        row += 1
    return row


@inner
def room_bits(queue: Row) -> float:
    """What the queue's block can carry at its error target. V = 0 ignores the error."""
    room: float = queue.information_bits - queue.q * math.sqrt(queue.dispersion) + queue.credit_bits
    return room + 1e-9 if queue.information_bits > 0 else 0.0


@inner
def window_range(queues: Table) -> tuple[int, int]:
    """The narrowest window, and the widest, which counts as at least one slot."""
    narrowest, widest = queues[0].window, 1
    for queue in queues:
        narrowest = min(narrowest, queue.window)
        widest = max(widest, queue.window)
    return narrowest, widest


@inner
def next_priority(queues: Table, priority: int) -> int:
    """The best one that is worse than `priority` and has bits to send, or NEVER."""
    following = NEVER
    for k in range(len(queues)):
        if priority < queues[k].priority < following and queues[k].sent_bits < queues[k].bits:
            following = queues[k].priority
    return following
