"""The rows of the state's tables. Times are in clock steps."""

from schedulers.jit import record
from schedulers.link.model import BLOCK_COLUMNS

OUTCOMES = ("delivered", "undecoded", "expired", "overflow", "pending")
DELIVERED, UNDECODED, EXPIRED, OVERFLOW, PENDING = range(5)

PACKET = record(
    user=int,
    number=int,  # its place among its user's packets, from 0
    arrival=int,
    bits=int,
    outcome=int,
    transmissions=int,
    expiry=int,  # the end of its last usable slot may be no later
    unsent_bits=int,  # header included
    next=int,  # the row of the packet behind it in its queue
    open_blocks=int,  # blocks with a part of it that have not decoded yet
    found_own=int,  # the packets that it found waiting in its own queue
    found_all=int,  # and in all queues
    first_sent=int,  # the tick of the first frame that carried it
    last_segment_end=int,  # when its last segment's first transmission ended or decoded
    air=int,  # its time in first transmissions, so far
    retransmission=int,  # and in later ones
    closed=int,  # when its outcome was settled
    lost_on_last_try=int,  # that is, by an event whose probability is counted in `risk`
    risk=float,  # the summed probability that a last try fails, given all that went before
    bits_per_re=float,  # the mean of log2(1 + SINR) in the latest transmission that carried it
    bler=float,  # that block's error probability
    mcs=int,  # and its MCS index, or NONE on a link that has no table
)

# A transport block in a HARQ process.
BLOCK = record(
    first=int,  # it holds consecutive packets of one queue, from this row on
    packets=int,  # 0 marks a free process
    ready=int,  # the first tick at which it may be sent again
    **BLOCK_COLUMNS,
)

USER = record(
    deadline=int,
    max_slots=int,
    priority=int,
    priority_rank=int,  # the row of that priority's BACKLOG
    queue_limit=int,
    error_target=float,
    weight=float,
    arrived_packets=int,
    head=int,  # the rows of the first and the last packet in its queue
    tail=int,
    queued_packets=int,
    queued_bits=int,
    open_blocks=int,  # those that have not decoded yet
    throughput_bits=float,  # summed over frames
    power_w=float,  # likewise
    expected_losses=float,  # its packets' `risk`, and those that were lost in any other way
)

# For how many frames in a row packets of one priority have been left waiting.
BACKLOG = record(frames=int, counted_at=int)

# The settings of a cell that neither its timing nor its link knows.
RULES = record(
    subcarriers=int,
    header_bits=int,
    max_transmissions=int,
    first_error_target=float,  # 0 if first transmissions have no target of their own
    fills_blocks=bool,  # whether spare capacity goes to best-effort bits, and not to redundancy
)

TOTALS = record(
    packets=int,  # the rows in use in the table of packets
    next_arrival=int,  # its place in the batch of arrivals
    queued_packets=int,
    discarded_frame=int,  # the latest frame in which the scheduler gave up packets
    busy_frames=int,
    spent_w=float,
)
