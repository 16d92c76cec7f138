"""What a block carries from its queue, and the grant that sends it."""

import math

from schedulers.grants import add_up, elements_in, power_in, runs_of
from schedulers.jit import Floats, Row, Table, inner
from schedulers.link.sinr import gaussian_information, sinrs_on
from schedulers.mac.offer import Offer, tables
from schedulers.mac.queues import bits_ahead, first_unsent, room_bits
from schedulers.mac.rough_rates import may_cut
from schedulers.phy.blocklength import q_inverse


@inner
def write_outcome(offer: Offer, dropping: bool) -> None:
    """Give the offer's grants the queues' `sent_bits`, and if `dropping` their discards."""
    frame, queues, _ = tables(offer)
    for k, queue in enumerate(queues):
        offer.grants.rows[k].bits = queue.sent_bits
        offer.grants.rows[k].discards = queue.discard if dropping else 0
    add_up(offer.grants, frame.users)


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
def idle_unused(offer: Offer) -> None:
    """Grants that carry nothing give back their elements. Also sets what the others leave free."""
    frame, queues, _ = tables(offer)
    frame.free_w = frame.power_w
    frame.free_res = frame.units * frame.slots
    for k, queue in enumerate(queues):
        grant, runs = offer.grants.rows[k], runs_of(offer.grants, k)
        if queue.sent_bits:
            frame.free_w -= power_in(runs)
            frame.free_res -= elements_in(runs)
        else:
            queue.had_res = len(runs) > 0
            grant.end_run = grant.first_run
