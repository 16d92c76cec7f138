"""What a base station takes a receiver to hold of a failed block, when feedback is one bit.

The grant may have been missed, so a retransmission is sized to be decoded alone. If the frame is
too small for that, it is still better sent than dropped, and the rest is presumed to be held.
"""

from netsim.engine.state import State
from schedulers.jit import Floats, entry
from schedulers.phy.blocklength import q_inverse

_MOST_SHARE = 0.8  # of what the frame could carry, which leaves room for a scheduler's rounding


@entry
def presume_held(state: State, gains: Floats) -> None:
    """Set the credits, for `gains` as the scheduler is shown them.

    While a block can wait for a better channel, an earlier try counts for no more than this one.
    """
    offer = state.offer
    for k, queue in enumerate(offer.queues[: offer.frame.users]):
        if not queue.transmissions:
            continue
        units = state.configured_units[offer.frame.reserved_units :]
        sinrs = offer.sinrs[: len(units)]
        for place, row in enumerate(sinrs):
            row.sinr = gains[k, units[place]] * state.rules.even_w
            row.subcarriers, row.slot, row.length = offer.frame.element_res, 0, queue.window
        largest = state.link.largest_format(sinrs, q_inverse(queue.error_target))
        most_bits = queue.bits * queue.transmissions / (queue.transmissions + 1)
        if offer.packets[queue.first].slots_left <= offer.frame.slots:
            most_bits = queue.bits - 1
        queue.credit_bits = min(max(queue.bits - _MOST_SHARE * largest.bits, 0.0), most_bits)
        state.blocks[queue.user_id, queue.process].credit_bits = queue.credit_bits
