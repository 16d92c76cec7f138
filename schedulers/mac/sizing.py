"""What a block carries from its queue, and the grant that sends it."""

import math

from schedulers.grants import add_up, clear_grants, list_grants, runs_of
from schedulers.jit import Floats, Ints, Row, Table, entry, inner
from schedulers.link.sinr import gaussian_information, sinrs_on
from schedulers.mac.offer import Offer, tables
from schedulers.mac.queues import bits_ahead, first_unsent, room_bits
from schedulers.mac.rough_rates import may_cut
from schedulers.phy.blocklength import q_inverse


@entry
def grant_grid(offer: Offer, dropping: bool) -> None:
    """Answer with the grid and the queues' `sent_bits`, and if `dropping` their discards."""
    frame, queues, _ = tables(offer)
    if dropping and frame.is_direct:  # the engine would not send the grid
        clear_grants(offer.grants, frame.users)
    else:
        list_grants(offer.grants, frame.users, offer.owner, offer.power_w)
    for k, queue in enumerate(queues):
        offer.grants.rows[k].bits = queue.sent_bits
        offer.grants.rows[k].discards = queue.discard if dropping else 0
    add_up(offer.grants, frame.users)


@inner
def sum_blocks(offer: Offer, gains: Floats) -> None:
    """Set the F and V of every block on the offer's grid."""
    list_grants(offer.grants, offer.frame.users, offer.owner, offer.power_w)
    sum_grants(offer, gains)


@inner
def sum_grants(offer: Offer, gains: Floats) -> None:
    """Set the F and V of every block in the offer's grants."""
    frame, queues, _ = tables(offer)
    for k, queue in enumerate(queues):
        sinrs = sinrs_on(runs_of(offer.grants, k), gains[k], 1, frame.element_res, offer.sinrs)
        queue.information_bits, queue.dispersion = gaussian_information(sinrs, 1.0, frame.y_cap - 1)


@inner
def sendable_bits(frame: Row, queue: Row, packets: Table) -> int:
    """The most that the queue's block can usefully carry.

    That is whole packets, and then a share x of the next if the block meets x times the target.
    """
    room = room_bits(queue)
    row = first_unsent(queue, packets, room)
    whole = bits_ahead(queue, packets, row)
    segment = int(room) - whole if may_cut(frame, queue, packets, row) else 0
    while segment > 0:
        q = q_inverse(queue.error_target * segment / packets[row].bits)
        room = queue.information_bits - q * math.sqrt(queue.dispersion) + queue.credit_bits
        fitting = int(room) - whole
        if fitting >= segment:
            return whole + segment
        segment = fitting
    return whole


@inner
def idle_unused(frame: Row, queues: Table, owner: Ints, power_w: Floats) -> None:
    """REs that carry nothing go idle. Also sets what the grid leaves free."""
    free_w, free_res = frame.power_w, 0
    for m in range(frame.units):
        for n in range(frame.slots):
            if owner[m, n] >= 0 and queues[owner[m, n]].sent_bits == 0:
                queues[owner[m, n]].had_res = True
                owner[m, n], power_w[m, n] = -1, 0.0
            free_w, free_res = free_w - power_w[m, n], free_res + (owner[m, n] < 0)
    frame.free_w, frame.free_res = free_w, free_res
