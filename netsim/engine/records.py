"""The rows of the state's tables, which compiled kernels share. Times are in clock steps.

A packet's id is its place in arrival order. It lives in row `id % len(packets)` of a ring until it
has been handed on to the statistics.
"""

import numpy as np

from netsim.scenario.radio import LETTER_SLOTS, MAX_LETTERS
from schedulers.jit import Row, Table, kernel, record

OUTCOMES = ("delivered", "undecoded", "expired", "overflow", "pending")
DELIVERED, UNDECODED, EXPIRED, OVERFLOW, PENDING = range(5)
_MOST_PATTERN_SLOTS = MAX_LETTERS * LETTER_SLOTS

PACKET = record(
    user=int,
    number=int,  # its place among its user's packets, from 0
    arrival=int,
    bits=int,
    outcome=int,
    transmissions=int,
    expiry=int,  # the end of its last usable slot may be no later
    unsent_bits=int,  # header included
    next=int,  # the id of the packet behind it
    open_blocks=int,  # blocks with a part of it that have not decoded yet
    found_own=int,  # packets it found waiting in its own queue
    found_all=int,  # and in all
    first_sent=int,  # the tick of the first frame that carried it
    last_segment_end=int,  # when its last segment's first transmission ended or decoded
    air=int,  # its time in first transmissions, so far
    retransmission=int,  # and in later ones
    closed=int,  # when its outcome was settled
    lost_on_last_try=int,  # that is, by an event whose probability is counted in `risk`
    risk=float,  # the summed probability that a last try fails, given all that went before
    bits_per_re=float,  # the mean of log2(1 + snr) in the latest transmission that carried it
    bler=float,  # and that block's error probability
    mcs=int,  # and its MCS index, with the NR code
)

# A transport block in a HARQ process.
BLOCK = record(
    first=int,  # it holds consecutive packets of one queue, from this id on
    packets=int,  # 0 marks a free process
    transmissions=int,
    ready=int,  # the first tick at which it may be sent again
    symbols=int,  # its length in REs, for Chase combining
    bits=float,  # with the NR code, the transport block size
    error_target=float,
    draw=float,  # it decodes once its BLER is no higher
    information_bits=float,  # the accumulated mutual information
    excess_bits=float,  # the part of it that repeats have added above `max_bits_per_re`
    dispersion=float,
    bler=float,  # the least error probability of all attempts so far
    # Only with the NR code.
    mcs=int,  # of its first transmission
    modulation_order=int,  # of its latest
    coded_bits=int,  # that the receiver holds
    credit_bits=float,
)

USER = record(
    deadline=int,
    max_slots=int,
    priority=int,
    leader=int,  # the first user of that priority
    queue_limit=int,
    error_target=float,
    weight=float,
    arrived_packets=int,
    head=int,
    tail=int,
    queued_packets=int,
    queued_bits=int,
    failed_blocks=int,
    backlog_frames=int,  # a leader's: in a row, in which its priority's packets were left waiting
    backlog_end=int,  # the tick after the last of those
    throughput_bits=float,  # summed over frames
    power_w=float,  # likewise
    expected_losses=float,  # its packets' `risk`, and those that were lost in any other way
)

CELL = record(
    slot=int,
    frame=int,
    reference=int,  # from a tick to the first data slot
    slots=int,  # for data, in a frame
    subcarriers=int,
    units=int,  # of grants
    element_res=int,  # the subcarriers of one
    base_station_delay=int,
    receiver_delay=int,
    feedback_delay=int,
    header_bits=int,
    max_transmissions=int,
    per_slot=int,
    best_effort=int,
    chase=int,
    mcs_table=int,  # 0 for the ideal code
    power_w=float,
    slot_power_w=float,
    max_snr=float,
    first_error_target=float,
    admitted=int,  # the id of the next packet to arrive
    released=int,  # packets with lower ids have been handed on
    queued_packets=int,
    discarded_frame=int,  # the latest frame in which the scheduler gave up packets
    busy_frames=int,
    spent_w=float,
    pattern_slots=int,  # after which the next two repeat
    has_uplink=int,
    data_before=(np.int16, _MOST_PATTERN_SLOTS + 1),  # the data slots before each slot
    is_uplink=(np.int8, _MOST_PATTERN_SLOTS),
)

# One user of the present frame: the engine's own copy of what it offered, and what came of it.
# The columns that a Frame shows come first, under its names.
FRAME_INTS = ("user_ids", "bits", "deadline_slots", "transmissions", "priority", "backlog_frames")
FRAME_FLOATS = (
    "error_target",
    "weights",
    "accumulated_bits",
    "accumulated_dispersion",
    "credit_bits",
    "mean_gains",
)
USER_FIELDS = len(FRAME_INTS) + len(FRAME_FLOATS)
OFFER = record(
    **dict.fromkeys(FRAME_INTS, int),
    **dict.fromkeys(FRAME_FLOATS, float),
    process=int,  # the HARQ process to retransmit, or NONE
    sent_bits=int,
    decoded=int,
    bler=float,
    capacity_bits=float,
)

# A Frame's fields for each packet.
FRAME_PACKETS = ("packet_user", "packet_bits", "packet_slots_left")


@kernel(inline="always")
def packet_at(packets: Table, packet_id: int) -> Row:
    return packets[packet_id & (len(packets) - 1)]
