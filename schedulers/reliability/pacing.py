"""Spreading a burst over the frames that its deadlines leave, since an idle frame is lost margin.

The pace is the least steady one that meets every deadline (Yao, Demers and Shenker, 1995).
"""

from schedulers.jit import NONE, Row, Table, inner

_MOST_PACKETS = 8  # for each user; a longer backlog is no passing burst


@inner
def choose_packets(frame: Row, queues: Table, packets: Table, most_bits: float) -> None:
    """Set each `demand_bits`, by deadline: enough for the pace, and more up to `most_bits`."""
    waiting_bits, widest = 0, 1
    for queue in queues:
        queue.demand_bits, waiting_bits = queue.bits, waiting_bits + queue.bits
        widest = max(widest, queue.window)
    share = widest / frame.slots  # TDD may cut this frame short
    if waiting_bits > share * most_bits and frame.packets <= _MOST_PACKETS * len(queues):
        least_bits = 1.0 * waiting_bits
        for _ in range(2):  # the first round takes all, and finds the pace
            least_bits = _take(frame, queues, packets, share, least_bits, share * most_bits)


@inner
def _take(
    frame: Row, queues: Table, packets: Table, share: float, least_bits: float, most_bits: float
) -> float:
    """Returns the bits that this frame must send to keep the pace of the packets taken."""
    for queue in queues:
        queue.admitted = queue.demand_bits = 0
    taken_bits, pace_bits = 0, 0.0
    for _ in range(frame.packets):
        queue = queues[_most_urgent(frame, queues, packets)]
        bits = packets[queue.first + queue.admitted].bits
        if taken_bits >= least_bits and taken_bits + bits > most_bits:
            break
        taken_bits += bits
        pace_bits = max(
            pace_bits, taken_bits * (share / (share + _later_frames(frame, queue, packets)))
        )
        queue.admitted, queue.demand_bits = queue.admitted + 1, queue.demand_bits + bits
    return pace_bits


@inner
def _later_frames(frame: Row, queue: Row, packets: Table) -> int:
    """Whole ones, for the queue's next packet. A retransmission does not wait."""
    frames: int = packets[queue.first + queue.admitted].slots_left // frame.slots
    return 0 if queue.retransmission else max(frames - 1, 0)


@inner
def _most_urgent(frame: Row, queues: Table, packets: Table) -> int:
    """Whose next packet goes first. On a tie the weaker waits, as it may get a better report."""
    best, best_key = NONE, (2**62, 0, 0.0)
    for k in range(len(queues)):
        queue = queues[k]
        if queue.first + queue.admitted < queue.end:
            key = _later_frames(frame, queue, packets), queue.priority, -queue.band_gain
            best, best_key = (k, key) if key < best_key else (best, best_key)
    return best
