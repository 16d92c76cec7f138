"""Spreading a burst over the frames that its deadlines leave, since an idle frame is lost margin.

The pace is the least steady one that meets every deadline (Yao, Demers and Shenker, 1995).
"""

from schedulers.jit import NONE, Row, Table, inner


@inner
def choose_users(cell: Row, queues: Table, packets: Table, most_bits: float) -> None:
    """Set the `demand_bits` of whole queues: enough for the pace, and more up to `most_bits`."""
    pace_bits = chosen_bits = 0.0
    for queue in queues:
        queue.frames_left = 1
        if queue.bits and not queue.retransmission:
            queue.frames_left = max(packets[queue.first].slots_left // cell.slots, 1)
    for queue in queues:
        due_bits = 0
        for other in queues:
            due_bits += other.bits * (other.frames_left <= queue.frames_left)
        pace_bits = max(pace_bits, due_bits / queue.frames_left)
    while (k := _most_urgent(queues)) != NONE:
        queue = queues[k]
        if chosen_bits >= pace_bits and chosen_bits + queue.bits > most_bits:
            break
        queue.demand_bits, chosen_bits = queue.bits, chosen_bits + queue.bits


@inner
def _most_urgent(queues: Table) -> int:
    """Of those not chosen yet. On a tie the weaker waits, as it may get a better report."""
    best, best_key = NONE, (2**62, 0, 0.0)
    for k in range(len(queues)):
        queue = queues[k]
        key = queue.frames_left, queue.priority, -queue.mean_gain
        if queue.demand_bits < queue.bits and key < best_key:
            best, best_key = k, key
    return best
