"""The rows of the state's tables. Times are in clock steps."""

from schedulers.jit import record
from schedulers.link.model import BLOCK_COLUMNS

# The losses to the control channels, and the plain outcome of which each is a part.
CONTROL_CAUSES = {
    "missed_grant": "undecoded",
    "misread_feedback": "undecoded",
    "blocked": "expired",
}
OUTCOMES = ("delivered", "undecoded", "expired", "overflow", *CONTROL_CAUSES, "pending")
DELIVERED, UNDECODED, EXPIRED, OVERFLOW, MISSED_GRANT, MISREAD, BLOCKED, PENDING = range(8)
PLAIN_OUTCOMES = tuple(CONTROL_CAUSES.get(outcome, outcome) for outcome in OUTCOMES)

PACKET = record(
    user=int,
    number=int,  # its place among its user's packets, from 0
    arrival=int,
    bits=int,
    outcome=int,
    transmissions=int,
    due=int,  # the receiver's usual processing may begin no later
    expiry=int,  # the end of its last usable slot may be no later
    unsent_bits=int,  # header included
    next=int,  # the row of the packet behind it in its queue
    open_blocks=int,  # HARQ processes with a part of it
    undecoded_blocks=int,  # those of them that have not decoded
    found_own=int,  # the packets that it found waiting in its own queue
    found_all=int,  # and in all queues
    first_sent=int,  # the tick of the first frame that carried it
    last_segment_end=int,  # when its last segment's first transmission ended or decoded
    air=int,  # its time in first transmissions, so far
    retransmission=int,  # and in later ones
    blocked_before=int,  # its user's `blocked` when it arrived
    blocked=int,  # the time before its first frame for which the PDCCH had no room
    missed_grants=int,  # the time from those until the next tries
    reordering=int,  # the time for which it was held, once decoded
    closed=int,  # when its outcome was settled
    is_held=bool,  # whether it is decoded, and waits for an earlier one
    is_abandoned=bool,  # whether the base station has given it up
    lost_on_last_try=bool,  # that is, by an event whose probability is counted in `risk`
    risk=float,  # the summed probability that a last try fails, given all that went before
    bits_per_re=float,  # the mean of log2(1 + SINR) in the latest transmission that carried it
    bler=float,  # that block's error probability
    mcs=int,  # and its MCS index, or NONE on a link that has no table
)

# A transport block in a HARQ process.
BLOCK = record(
    first=int,  # it holds consecutive packets of one queue, from this row on
    packets=int,  # 0 once the base station is done with it
    ready=int,  # the first tick at which it may be sent again, or its process may be used anew
    sent_at=int,  # the tick of its latest try
    was_missed=bool,  # whether that try's grant was
    is_decoded=bool,  # which the base station may not know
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
    pdcch_margin=float,  # Q^-1 of the BLER that its PDCCH may have
    dtx_to_ack=float,
    nack_to_ack=float,
    missed_ack=float,
    cycle_frames=int,  # after which the occasions of its configured grant repeat; 0 if it has none
    configured_bits=int,  # for which that grant's block is sized
    arrived_packets=int,
    head=int,  # the rows of the first and the last packet in its queue
    tail=int,
    queued_packets=int,
    queued_bits=int,
    open_blocks=int,  # its HARQ processes that have packets
    held_packets=int,
    passed_up_at=int,  # no later packet is delivered from before this time
    pdcch_snr=float,  # as predicted in the present frame
    blocked=int,  # the time of all frames in which the PDCCH had no room for its new data
    throughput_bits=float,  # summed over frames
    power_w=float,  # likewise
    elements=int,  # likewise
    cces=int,  # likewise, without the spare ones that it was given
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
    has_nr_grants=bool,
    holds_processes=bool,  # whether they can run out, and so stay busy until their feedback
    in_order=bool,
    even_w=float,  # on an element
    power_w=float,  # the offer's limits, before configured grants take their share
    slot_limit_w=float,
)

CONTROL = record(
    is_in_force=bool,
    pdcch_error=float,  # NONE if the link model gives it
    symbols=int,  # over which a PDCCH is spread
    cce_bundles=int,  # of resource element groups
    columns=int,  # the bundles side by side at each place in the band
    bundle_units=int,  # the grant units that stand for a bundle
)

TOTALS = record(
    packets=int,  # the rows in use in the table of packets
    next_arrival=int,  # its place in the batch of arrivals
    queued_packets=int,
    discarded_frame=int,  # the latest frame in which the scheduler gave up packets
    busy_frames=int,
    spent_w=float,
)
