"""Spreading a burst over the frames that its deadlines leave, since an idle frame is lost margin.

The pace is the least steady one that meets every deadline (Yao, Demers and Shenker, 1995).
"""

from schedulers.jit import NONE, Row, Table, inner
from schedulers.mac.queues import NEVER, window_range

GOOD_MARGIN = 2.0  # with less, packets that may wait are left for a later frame
_MOST_PACKETS = 8  # for each user; a longer backlog is no passing burst


@inner
def choose_packets(frame: Row, queues: Table, packets: Table, most_bits: float) -> None:
    """Set each `demand_bits`, by deadline: enough for the pace, and more up to `most_bits`."""
    waiting_bits = 0.0
    for queue in queues:
        queue.demand_bits = queue.bits
        waiting_bits += queue.bits
    _, widest = window_range(queues)
    share = widest / frame.slots  # TDD may cut this frame short
    if waiting_bits > share * most_bits and frame.packets <= _MOST_PACKETS * len(queues):
        pace_bits = _take(frame, queues, packets, share, waiting_bits, share * most_bits)
        _take(frame, queues, packets, share, pace_bits, share * most_bits)


@inner
def _take(
    frame: Row, queues: Table, packets: Table, share: float, least_bits: float, most_bits: float
) -> float:
    """Take packets, the most urgent first. Returns the bits to send now to keep their pace."""
    for queue in queues:
        queue.admitted = queue.demand_bits = 0
        _count_later_frames(frame, queue, packets)
    taken_bits, pace_bits = 0, 0.0
    for _ in range(frame.packets):
        queue = queues[_most_urgent(queues)]
        bits = packets[queue.first + queue.admitted].bits
        if taken_bits >= least_bits and taken_bits + bits > most_bits:
            break
        taken_bits += bits
        pace_bits = max(pace_bits, taken_bits * (share / (share + queue.later_frames)))
        queue.admitted += 1
        queue.demand_bits += bits
        _count_later_frames(frame, queue, packets)
    return pace_bits


@inner
def _count_later_frames(frame: Row, queue: Row, packets: Table) -> None:
    """A retransmission does not wait. A queue with no packet left has NEVER."""
    row = queue.first + queue.admitted
    if row == queue.end:
        queue.later_frames = NEVER
    elif queue.retransmission:
        queue.later_frames = 0
    else:
        queue.later_frames = max(packets[row].slots_left // frame.slots - 1, 0)


@inner
def _most_urgent(queues: Table) -> int:
    """Whose next packet goes first. On a tie the weaker waits, as it may get a better report."""
    best, best_key = NONE, (NEVER, 0, 0.0)
    for k, queue in enumerate(queues):
        key = queue.later_frames, queue.priority, -queue.band_gain
        if queue.later_frames < NEVER and key < best_key:
            best, best_key = k, key
    return best
