"""Sending a frame's grants: each forms or repeats a block, meets its SINRs, and is decoded."""

from netsim.engine.blocks import form_block, last_packet_share, settle
from netsim.engine.legality import LEGAL, broken_rule
from netsim.engine.state import State
from schedulers.grants import runs_of
from schedulers.jit import NONE, Floats, Row, Table, entry, inner
from schedulers.link.model import Format
from schedulers.link.sinr import NO_CAP, gaussian_information, res_in, sinrs_on
from schedulers.mac.queues import margin_for
from schedulers.phy.blocklength import q_inverse

_ROUND_OFF_BITS = 1e-6


@entry
def transmit(state: State, csi: Floats, gains: Floats, draws: Floats, now: int) -> bool:
    """Send the offer's grants, or return False if they are illegal.

    Each of the K users has its reported and its true gains, and a decoding draw.
    """
    offer = state.offer
    if broken_rule(offer)[0] != LEGAL:
        return False
    element_res = offer.frame.element_res
    points = gains.shape[-1] // csi.shape[1]  # of the true channel, in a grant unit
    counts_throughput = _sends_all(state)
    for k in range(offer.frame.users):
        queue, grant, runs = offer.queues[k], offer.grants.rows[k], runs_of(offer.grants, k)
        grant.user_id = queue.user_id
        grant.process = queue.process
        grant.is_new = queue.process == NONE
        if grant.bits == 0:
            continue
        sinrs = sinrs_on(runs, gains[k], points, element_res, state.sinrs[0])
        if counts_throughput:
            margin = margin_for(offer.frame, queue.error_target)
            grant.capacity_bits = state.link.largest_format(sinrs, margin).bits
        predicted = state.sinrs[1, :0]
        if state.rules.fills_blocks or not grant.is_new:
            predicted = sinrs_on(runs, csi[k], 1, element_res, state.sinrs[1])
        block_format = state.link.format_for(res_in(sinrs), float(grant.bits))
        if block_format.bits == 0:  # the link has no block on no REs
            continue
        grant.sent_bits = grant.bits
        if grant.is_new:
            _open_block(state, k, block_format, predicted, now)
        _decode(state, grant, sinrs, predicted, draws[k], now)
    _add_to_totals(state, counts_throughput)
    return True


@inner
def _open_block(state: State, k: int, block_format: Format, predicted: Table, now: int) -> None:
    """The block takes as many of the grant's bits as its format holds."""
    queue, grant = state.offer.queues[k], state.offer.grants.rows[k]
    grant.sent_bits = min(grant.bits, int(block_format.bits))
    if state.rules.fills_blocks:
        block_format = filled_format(state, queue, grant.sent_bits, block_format, predicted)
    grant.process = form_block(state, grant.user_id, grant.sent_bits, now)
    block = state.blocks[grant.user_id, grant.process]
    block.bits, block.mcs, block.modulation_order = block_format


@inner
def _sends_all(state: State) -> bool:
    """Whether the answer is for every bit that waits, and no packet was given up for it."""
    offer = state.offer
    sends_all: bool = state.totals.discarded_frame != offer.frame.index
    for k in range(offer.frame.users):
        sends_all &= offer.grants.rows[k].bits == offer.queues[k].bits
    return sends_all


@inner
def filled_format(state: State, queue: Row, bits: int, least: Format, predicted: Table) -> Format:
    """Best-effort bits fill a block up to the largest format that meets its target on the CSI."""
    share = last_packet_share(state, state.users[queue.user_id], bits)
    largest = state.link.largest_format(predicted, q_inverse(queue.error_target * share))
    is_larger = (largest.mcs, largest.bits) > (least.mcs, least.bits)
    return largest if is_larger and largest.bits >= bits else least


@inner
def _decode(
    state: State, grant: Row, sinrs: Table, predicted: Table, draw: float, now: int
) -> None:
    """It fails again by the chance to which this transmission lowers its BLER."""
    block = state.blocks[grant.user_id, grant.process]
    bler_before = block.bler
    block.draw = draw * bler_before
    slots = state.link.decode(block, sinrs, predicted, state.held_snr[grant.user_id, grant.process])
    block.transmissions += 1
    grant.mcs = block.mcs
    grant.bler = block.bler
    grant.decoded = block.draw >= block.bler
    grant.bits_per_re = gaussian_information(sinrs, 1.0, NO_CAP)[0] / max(res_in(sinrs), 1.0)
    risk = block.bler / bler_before  # of failing now, given that it failed before
    settle(state, grant, risk, now, state.timing.slot_end(now, slots))


@inner
def _add_to_totals(state: State, counts_throughput: bool) -> None:
    """The paper's throughput is the sum of the capacities if every demand is met, and else 0."""
    offer, users = state.offer, state.offer.frame.users
    state.totals.busy_frames += 1
    state.totals.spent_w += offer.grants.rows[users].power_w  # on idle elements
    for k in range(users):
        grant = offer.grants.rows[k]
        state.users[grant.user_id].power_w += grant.power_w
        state.totals.spent_w += grant.power_w
        carried_bits = grant.capacity_bits + offer.queues[k].credit_bits + _ROUND_OFF_BITS
        if grant.sent_bits < grant.bits or carried_bits < grant.bits:
            counts_throughput = False
    if counts_throughput:
        for grant in offer.grants.rows[:users]:
            state.users[grant.user_id].throughput_bits += grant.capacity_bits


@entry
def feedback_due(state: State, now: int) -> int:
    """When the base station knows the outcome of all blocks of the frame at `now`."""
    timing = state.timing
    return timing.feedback_time(timing.last_data_end(now + timing.frame))
