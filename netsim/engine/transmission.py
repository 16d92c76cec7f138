"""Sending a frame's grants: each forms or repeats a block, which is decoded and acknowledged."""

from netsim.engine.blocks import form_block, last_packet_share, settle
from netsim.engine.legality import LEGAL, broken_rule
from netsim.engine.pdcch import miss_chance, pdcch_runs
from netsim.engine.state import State
from netsim.inputs import draw_kinds
from schedulers.grants import elements_in, runs_of
from schedulers.jit import NONE, Floats, Row, Table, entry, inner, kernel
from schedulers.link.model import Format
from schedulers.link.sinr import NO_CAP, end_slot, gaussian_information, res_in, sinrs_on
from schedulers.mac.queues import margin_for
from schedulers.phy.blocklength import q_inverse
from schedulers.signalling.carrier import allowed_format

_ROUND_OFF_BITS = 1e-6


@entry
def transmit(state: State, csi: Floats, gains: Floats, draws: Floats, now: int) -> bool:
    """Send the offer's grants, or return False if they are illegal.

    Each of the K users has its reported and its true gains, and its draws.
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
        if grant.is_configured:  # a retransmission before it may have lost a packet in the queue
            grant.bits = min(grant.bits, state.users[queue.user_id].queued_bits)
        if grant.bits == 0:
            continue
        grant.miss_chance = 0.0
        if grant.level:
            bundles = pdcch_runs(state, queue.user_id, grant.level, csi.shape[1])
            sinrs = sinrs_on(bundles, gains[k], points, element_res, state.sinrs[0])
            grant.miss_chance = miss_chance(state, grant.level, sinrs)
        sinrs = sinrs_on(runs, gains[k], points, element_res, state.sinrs[0])
        if counts_throughput:
            margin = margin_for(offer.frame, queue.error_target)
            grant.capacity_bits = _largest_format(state, k, sinrs, margin).bits
        predicted = state.sinrs[1, :0]
        if needs_prediction(state, queue):
            predicted = sinrs_on(runs, csi[k], 1, element_res, state.sinrs[1])
        block_format = first_format(state, k, res_in(sinrs), predicted)
        if block_format.bits == 0:  # the link has no block on no REs
            continue
        grant.sent_bits = grant.bits
        if grant.is_new:
            _open_block(state, grant, block_format, now)
        decoding, pdcch, feedback = draw_kinds(grant.is_configured)
        grant.is_missed = draws[k, pdcch] < grant.miss_chance
        _decode(state, grant, sinrs, predicted, draws[k, decoding], now)
        _acknowledge(state.users[queue.user_id], grant, draws[k, feedback])
        settle(state, grant, now)
    _add_to_totals(state, counts_throughput)
    return True


@kernel(inline="always")
def needs_prediction(state: State, queue: Row) -> bool:
    """To fill a new block, or to suit a failed one's modulation to what the receiver holds."""
    if queue.process == NONE:
        return bool(state.rules.fills_blocks)
    return not (state.control.is_in_force or state.rules.has_nr_grants)


@inner
def first_format(state: State, k: int, res: float, predicted: Table) -> Format:
    """That of grant k's block, if it is new. A configured grant's never changes.

    Best-effort bits fill a block up to the largest format that meets its target on the CSI.
    """
    queue, grant = state.offer.queues[k], state.offer.grants.rows[k]
    user = state.users[queue.user_id]
    if grant.is_configured:
        return state.link.format_for(res, float(user.configured_bits))
    least = state.link.format_for(res, float(grant.bits))
    if not (state.rules.fills_blocks and queue.process == NONE and least.bits):
        return least
    bits = min(grant.bits, int(least.bits))
    share = last_packet_share(state, user, bits)
    largest = _largest_format(state, k, predicted, q_inverse(queue.error_target * share))
    is_larger = (largest.mcs, largest.bits) > (least.mcs, least.bits)
    return largest if is_larger and largest.bits >= bits else least


@inner
def _largest_format(state: State, k: int, sinrs: Table, margin: float) -> Format:
    """With NR's grants, its modulation must allow grant k's power."""
    largest = state.link.largest_format(sinrs, margin)
    if not (state.rules.has_nr_grants and len(sinrs)):
        return largest
    boost = runs_of(state.offer.grants, k)[0].power_w / state.rules.even_w
    return allowed_format(state.link, largest, res_in(sinrs), boost)


@inner
def _open_block(state: State, grant: Row, block_format: Format, now: int) -> None:
    """The block takes as many of the grant's bits as its format holds."""
    grant.sent_bits = min(grant.bits, int(block_format.bits))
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
def _decode(
    state: State, grant: Row, sinrs: Table, predicted: Table, draw: float, now: int
) -> None:
    """It fails again by the chance to which this transmission lowers its BLER.

    A device that has missed the grant receives nothing.
    """
    block = state.blocks[grant.user_id, grant.process]
    bler_before, slots = block.bler, end_slot(sinrs)
    grant.decoded, grant.fail_chance = block.is_decoded, 0.0
    if not (grant.is_missed or block.is_decoded):
        block.draw = draw * bler_before
        held_snr = state.held_snr[grant.user_id, grant.process]
        slots = state.link.decode(block, sinrs, predicted, held_snr)
        grant.decoded = block.draw >= block.bler
        grant.fail_chance = block.bler / bler_before
    block.transmissions += 1
    grant.mcs = block.mcs
    grant.bler = block.bler
    grant.bits_per_re = gaussian_information(sinrs, 1.0, NO_CAP)[0] / max(res_in(sinrs), 1.0)
    grant.end = state.timing.slot_end(now, slots)
    if state.timing.short_grant_slots:
        grant.end += state.timing.added_processing(slots - sinrs[0].slot)


@inner
def _acknowledge(user: Row, grant: Row, draw: float) -> None:
    """Set what the base station hears. A device that has missed the grant sends nothing."""
    if grant.is_missed:
        grant.is_acknowledged = draw < user.dtx_to_ack
    elif grant.decoded:
        grant.is_acknowledged = draw <= 1 - user.missed_ack
    else:
        grant.is_acknowledged = draw < user.nack_to_ack


@inner
def _add_to_totals(state: State, counts_throughput: bool) -> None:
    """The paper's throughput is the sum of the capacities if every demand is met, and else 0."""
    offer, users = state.offer, state.offer.frame.users
    state.totals.busy_frames += 1
    state.totals.spent_w += offer.grants.rows[users].power_w  # on idle elements
    for k in range(users):
        grant = offer.grants.rows[k]
        user = state.users[grant.user_id]
        user.power_w += grant.power_w
        user.elements += elements_in(runs_of(offer.grants, k))
        user.cces += offer.queues[k].cces * (grant.level > 0)
        user.blocked += state.timing.frame * (grant.is_blocked and grant.is_new)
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
    end = state.timing.last_data_end(now + state.timing.frame)
    for grant in state.offer.grants.rows[: state.offer.frame.users]:
        end = max(end, grant.end if grant.sent_bits else end)
    return state.timing.feedback_time(end)
