"""Making a design's grants meet their error targets on the link's real formats and error model."""

import math

import numpy as np

from schedulers.grants import add_up, elements_in, runs_of
from schedulers.jit import Floats, Row, Table, inner, kernel
from schedulers.link.model import LinkModel, Received
from schedulers.link.sinr import res_in, sinrs_on
from schedulers.mac.offer import Offer, begin, tables
from schedulers.mac.power_moves import keep_slot_limit, share_power
from schedulers.mac.queues import bits_ahead, first_unsent
from schedulers.mac.rough_rates import assess, may_cut
from schedulers.phy.blocklength import q_inverse

# What a scheduler leaves free.
TRIM = 1  # elements that would only carry padding may be given up
MOVE = 2  # a block that is short of power may take some from others
SAVE = 4  # all blocks are cut to the power that they need
SPEND = 8  # the power that is left is used up
NO_MARGIN = 16  # blocks are sized for a BLER of one half, as by Shannon's capacity
POOL = 32  # the design may pool the slots' limits on power

# The search for the factor on a block's power.
_MOST_SCALE = 1e6
_SLACK = 0.05  # in Q^-1 of the BLER: it ends about so far above the target
_STEPS = 20
_USUAL_GAP = 2.3  # it starts so far above Shannon's SNR
# The share of its bits that a block which falls short asks for in the next try.
_EXTRA_SHARE, _MOST_EXTRA_SHARE = 0.02, 0.5


@kernel(inline="always")
def fit_blocks(offer: Offer, link: LinkModel, gains: Floats, freedom: int, asked: Table) -> bool:
    """Change the offer's grants until all their blocks meet their targets.

    Returns whether that is the end. If whole packets were left out that another design could
    hold, it is not, and their users' credit in the `asked` queues is lowered so that they get more.
    """
    begin(offer)
    frame, queues, _ = tables(offer)
    frame.ignores_errors = freedom & NO_MARGIN > 0
    if freedom & POOL:
        keep_slot_limit(offer)
    saves = _note_demands(offer, freedom & SAVE > 0)
    any_short = False
    if not saves:
        for k, queue in enumerate(queues):
            queue.sent_bits = _sendable_bits(offer, link, gains, k)
            any_short |= _falls_short(queue, offer.grants.rows[k])
    _find_needed_powers(offer, link, gains, freedom & TRIM > 0, any_short)
    if freedom & MOVE:
        share_power(offer, saves, freedom & SPEND > 0)
    is_whole = True
    for k, queue in enumerate(queues):
        grant = offer.grants.rows[k]
        has_enough = queue.needed_scale < _MOST_SCALE and queue.needed_scale <= queue.power_scale
        sends_all = has_enough and queue.sent_bits == queue.most_bits
        grant.bits = queue.most_bits if sends_all else _sendable_bits(offer, link, gains, k)
        if grant.bits < queue.demand_bits:
            res = elements_in(runs_of(offer.grants, k)) * frame.element_res
            asked[k].credit_bits -= _lacking_bits(link, queue, res)
            is_whole = False
        if grant.bits == 0:
            grant.end_run = grant.first_run
    add_up(offer.grants, frame.users)
    return is_whole or not freedom & TRIM


@inner
def _note_demands(offer: Offer, may_save: bool) -> bool:
    """A queue's demand is the whole packets of its design. Returns whether power is to be saved."""
    _, queues, packets = tables(offer)
    saves = may_save
    for k, queue in enumerate(queues):
        bits = offer.grants.rows[k].bits
        queue.demand_bits = bits_ahead(queue, packets, first_unsent(queue, packets, float(bits)))
        queue.most_bits = queue.bits
        if bits > queue.demand_bits:
            saves = False  # the segment could be longer instead
        elif may_save:
            queue.most_bits = bits  # further packets would use up the margin
    return saves


@inner
def _falls_short(queue: Row, grant: Row) -> bool:
    """Whether it sends less than its demand, or nothing of a segment."""
    return bool(queue.sent_bits < queue.demand_bits or (grant.bits > 0 and queue.sent_bits == 0))


@inner
def _find_needed_powers(
    offer: Offer, link: LinkModel, gains: Floats, may_trim: bool, any_short: bool
) -> None:
    """Set `needed_scale`, for the blocks that fall short and for those that may have to help."""
    for k, queue in enumerate(tables(offer)[1]):
        grant = offer.grants.rows[k]
        queue.needed_scale = queue.power_scale = 1.0
        falls_short = _falls_short(queue, grant)
        if falls_short or (any_short and grant.bits == queue.demand_bits > 0):
            queue.sent_bits = queue.demand_bits if queue.demand_bits else grant.bits
            if may_trim and falls_short:
                _trim(offer, link, gains[k], k)
            queue.needed_scale = _least_scale(offer, link, _sinrs(offer, gains, k), queue)


@kernel(inline="always")
def _sinrs(offer: Offer, gains: Floats, k: int) -> Table:
    return sinrs_on(runs_of(offer.grants, k), gains[k], 1, offer.frame.element_res, offer.sinrs)


@inner
def needed_margin(offer: Offer, queue: Row, bits: int) -> float:
    """Q^-1 of the error target, of which a block that ends in a segment has only a share."""
    if offer.frame.ignores_errors:
        return 0.0
    row = first_unsent(queue, offer.packets, float(bits))
    segment_bits = bits - bits_ahead(queue, offer.packets, row)
    if segment_bits == 0:
        return float(queue.q)
    return q_inverse(queue.error_target * segment_bits / offer.packets[row].bits)


@inner
def _sendable_bits(offer: Offer, link: LinkModel, gains: Floats, k: int) -> int:
    return most_sendable_bits(offer, link, gains, k, _sinrs(offer, gains, k))


@inner
def most_sendable_bits(offer: Offer, link: LinkModel, gains: Floats, k: int, sinrs: Table) -> int:
    """Up to the queue's `most_bits`: whole packets, and then a segment if that is of use."""
    frame, queues, packets = tables(offer)
    queue = queues[k]
    if not len(sinrs):
        return 0
    res, credit_bits = res_in(sinrs), int(queue.credit_bits)
    received = Received(0.0, 0.0, 0.0, 0)
    bits: int = min(queue.most_bits, int(link.most_bits(res)) + credit_bits)
    while bits > 0:
        row = first_unsent(queue, packets, float(bits))
        whole_bits = bits_ahead(queue, packets, row)
        is_cut = bits > whole_bits
        if is_cut and not frame.assessed:
            assess(frame, queues, gains)
        if is_cut and not may_cut(frame, queue, packets, row):
            bits = whole_bits
            continue
        tried = link.format_for(res, float(bits - credit_bits))
        if tried.modulation_order != received.modulation_order:
            received = link.receive(sinrs, tried.modulation_order, 1.0)
        if link.margin(tried.bits, received) >= needed_margin(offer, queue, bits):
            break
        smaller = link.backed_off(tried, res, 1)
        fewer_bits = 0 if smaller == tried else min(int(smaller.bits), bits - 1)
        bits = max(fewer_bits, whole_bits if is_cut else 0)
    return bits


@inner
def _trim(offer: Offer, link: LinkModel, gains: Floats, k: int) -> None:
    """Give up the grant's weakest elements, as long as its MCS still holds its `sent_bits`."""
    queue, runs = offer.queues[k], runs_of(offer.grants, k)
    bits = max(queue.sent_bits - queue.credit_bits, 1.0)
    spare = link.padding_elements(elements_in(runs), offer.frame.element_res, bits)
    snrs = offer.sinrs[: len(runs)]
    for place, run in enumerate(runs):
        snrs[place].sinr = gains[run.unit] * run.power_w
    while spare:
        weakest, least_snr = 0, math.inf
        for place in range(len(snrs)):  # written without a branch, which would be mispredicted
            weakest = place if snrs[place].sinr <= least_snr else weakest
            least_snr = min(least_snr, snrs[place].sinr)
        cut = min(spare, runs[weakest].length)
        runs[weakest].length -= cut
        snrs[weakest].sinr = math.inf
        spare -= cut


@inner
def _least_scale(offer: Offer, link: LinkModel, sinrs: Table, queue: Row) -> float:
    """The factor on the grant's power at which it carries its `sent_bits`, or else _MOST_SCALE."""
    res, new_bits = res_in(sinrs), queue.sent_bits - int(queue.credit_bits)
    block_bits, _, order = link.format_for(res, float(new_bits))
    if not res or block_bits < new_bits:
        return _MOST_SCALE
    aim = needed_margin(offer, queue, queue.sent_bits) + _SLACK
    total_snr = 1e-300
    for row in sinrs:
        total_snr += row.subcarriers * row.length * row.sinr
    usual_snr = _USUAL_GAP * (np.exp2(block_bits / res) - 1)
    # The margin is nearly linear in the amplitude, which suits the secant method.
    low, high = 0.0, math.sqrt(_MOST_SCALE)
    amplitude = min(math.sqrt(usual_snr * res / total_snr), high / 2)
    last = 0.0
    last_excess = link.margin(block_bits, Received(0.0, 0.0, res * order, order)) - aim
    for _ in range(_STEPS):
        excess = link.margin(block_bits, link.receive(sinrs, order, amplitude**2)) - aim
        if abs(excess) < 0.9 * _SLACK:
            return amplitude**2
        if excess < 0:
            low = amplitude
        else:
            high = amplitude
        following = amplitude - excess * (amplitude - last) / (excess - last_excess)
        last, last_excess = amplitude, excess
        amplitude = following if low < following < high else math.sqrt(max(low, high / 16) * high)
    return high**2


@inner
def _lacking_bits(link: LinkModel, queue: Row, res: float) -> float:
    """What the power that a block still lacks would add to it, by Shannon's formula."""
    new_bits: float = queue.demand_bits - queue.credit_bits
    padding_bits = max(link.least_bits - new_bits, 0.0)
    bits = new_bits + padding_bits + link.lost_bits
    snr = 2.0 ** min(bits / max(res, 1.0), 20.0) - 1
    share = math.log1p(snr * queue.needed_scale / queue.power_scale) / math.log1p(snr) - 1
    if queue.needed_scale >= _MOST_SCALE:  # it lacks REs, not power
        share = 2 * _EXTRA_SHARE
    return padding_bits + bits * (_EXTRA_SHARE + min(max(share, 0.0), _MOST_EXTRA_SHARE))
