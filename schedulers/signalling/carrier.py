"""The carrier on which grants are planned, and what a plan can carry."""

import math
from functools import lru_cache

import numpy as np

from schedulers.bundle import Bundle
from schedulers.grants import add_up
from schedulers.jit import NONE, Floats, Ints, Row, Table, clear, inner, kernel, record
from schedulers.link.model import Format, LinkModel
from schedulers.mac.block_fitting import most_sendable_bits, needed_margin
from schedulers.mac.offer import Offer, begin, tables
from schedulers.phy.allocation import allows_boost, boost_range, group_prbs, interleaved
from schedulers.phy.blocklength import least_res
from schedulers.phy.rates import mean_of

PLAIN, INTERLEAVED = range(2)  # the rows of `Carrier.prb_of` that the built-ins use

PLAN = record(
    snr=float,  # the mean over the band, at the even power
    standing=float,  # what that means depends on the order of service
    # From `admission`.
    asked_bits=int,
    asked_margin=float,  # Q^-1 of the BLER that they may have
    asked_boost=float,  # the power that is tried first, over the even one
    may_boost=bool,  # whether the highest is tried next
    least_prbs=int,
    elements=float,  # roughly those that the asked bits need
    next_elements=float,  # and with one more packet
    rank=int,  # the lowest is placed first
    is_closed=bool,  # whether it can be given no more
    # Its grant.
    bits=int,
    margin=float,
    first_slot=int,
    slots=int,
    prbs=int,
    boost=float,
    least_boost=float,
    most_boost=float,
    is_met=bool,  # whether it carries its bits
    best_group=int,  # of those that were free when it last looked
    met_target=bool,  # in `fitting`, before it was changed
    # From `max-reliability`.
    pieces=int,  # of the band, which are groups or short runs
    safety=float,
    best_first_slot=int,  # these three are those of the best layout so far
    best_slots=int,
    best_pieces=int,
    sure_boost=float,  # with which even its weakest resource block would do, by a rough formula
)


class Carrier(Bundle):
    """Room to work in, for K users and M resource blocks. It holds nothing between two answers.

    Attributes:
        group_prbs: the size of a resource block group. The last may be smaller.
        prb_of, vrb_of: (3, M) from virtual resource blocks to physical ones, and back: plain, and
            interleaved in bundles of 2 and of 4.
        plans, prbs: (K,) a PLAN for each user, and (K, M) its resource blocks in the first places.
        group_gains: (K, groups) how good each group is for each user.
        group_owners, free_groups: (groups,) who has each, and room to list those that are free.
    """

    group_prbs: int
    prb_of: Ints
    vrb_of: Ints
    plans: Table
    prbs: Table
    group_gains: Floats
    group_owners: Ints
    free_groups: Ints


def carrier_for(offer: Offer) -> Carrier:
    return _shared_carrier(1 << offer.users.bit_length(), offer.shape[0])


@lru_cache(maxsize=32)
def _shared_carrier(users: int, prbs: int) -> Carrier:
    prb_of = np.array([np.arange(prbs), interleaved(prbs, 2), interleaved(prbs, 4)])
    groups = -(-prbs // group_prbs(prbs))
    return Carrier(
        group_prbs=group_prbs(prbs),
        prb_of=prb_of,
        vrb_of=prb_of.argsort(axis=1),
        plans=np.empty(users, PLAN),
        prbs=np.empty((users, prbs), np.int16),
        group_gains=np.empty((users, groups)),
        group_owners=np.empty(groups, np.int64),
        free_groups=np.empty(groups, np.int64),
    )


@kernel(inline="always")
def plans_of(carrier: Carrier, offer: Offer) -> Table:
    return carrier.plans[: offer.frame.users]


@inner
def free_prbs(frame: Row) -> int:
    prbs: int = frame.units - frame.reserved_units
    return prbs


@inner
def run_mapping(frame: Row) -> int:
    """Configured grants are interleaved, so only then is what they leave one run."""
    return INTERLEAVED if frame.reserved_units else PLAIN


@inner
def even_power_w(frame: Row) -> float:
    """On each element, if all are in use."""
    slot_w: float = min(frame.power_w / frame.slots, frame.slot_limit_w)
    return slot_w / max(free_prbs(frame), 1)


@inner
def begin_plans(carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats) -> None:
    """Forget all earlier work on the frame."""
    begin(offer)
    frame, plans = offer.frame, plans_of(carrier, offer)
    frame.y_cap = min(frame.y_cap, 2.0 ** link.most_bits_per_re())  # for the queue rules
    clear(plans)
    free_w = even_power_w(frame) * frame.units / max(free_prbs(frame), 1)  # the others have no gain
    for k, plan in enumerate(plans):
        plan.snr = max(mean_of(gains[k]) * free_w, 1e-12)
        plan.standing = plan.asked_boost = 1.0


@inner
def rough_elements(frame: Row, link: LinkModel, queue: Row, bits: int, snr: float) -> float:
    """Those that carry so many bits at one SNR, by the formula that stands in for the link."""
    new_bits = max(bits - queue.credit_bits, 1.0) + link.lost_bits
    res = least_res(snr * link.snr_factor, new_bits, queue.q * math.sqrt(link.error_power))
    elements: float = max(res / link.res_share, new_bits / link.most_bits_per_re())
    return elements / float(frame.element_res)


@inner
def ask_for(carrier: Carrier, offer: Offer, link: LinkModel, k: int, bits: int) -> None:
    queue, plan = offer.queues[k], carrier.plans[k]
    plan.asked_bits = bits
    plan.asked_margin = needed_margin(offer, queue, bits)
    plan.elements = rough_elements(offer.frame, link, queue, bits, plan.snr) if bits else 0.0


@inner
def format_of(offer: Offer, link: LinkModel, k: int, elements: int, bits: int) -> Format:
    """That of user k's block. A failed block is sent whole, less what the receiver holds."""
    queue = offer.queues[k]
    new_bits = max(queue.bits - queue.credit_bits, 1.0) if queue.transmissions else float(bits)
    return link.format_for(elements * offer.frame.element_res, new_bits)


@inner
def allowed_format(link: LinkModel, block_format: Format, res: float, boost: float) -> Format:
    """This format, or the first below it whose modulation may have this power."""
    while not allows_boost(block_format.modulation_order, boost) and block_format.mcs > 0:
        block_format = link.backed_off(block_format, res, 1)
    return block_format


@kernel(inline="always")
def _sinrs(carrier: Carrier, offer: Offer, gains: Floats, k: int, boost: float) -> Table:
    return offer.sinrs[: _list_sinrs(carrier, offer, gains[k], k, boost)]


@inner
def _list_sinrs(carrier: Carrier, offer: Offer, gains: Floats, k: int, boost: float) -> int:
    """Neighbours in one subband have one gain, and share a row."""
    plan, element_res = carrier.plans[k], offer.frame.element_res
    power_w = boost * even_power_w(offer.frame)
    count, last_gain = 0, -1.0
    for prb in carrier.prbs[k, : plan.prbs]:
        if gains[prb] != last_gain:
            last_gain = gains[prb]
            row = offer.sinrs[count]
            row.sinr, row.subcarriers = last_gain * power_w, 0.0
            row.slot, row.length = plan.first_slot, plan.slots
            count += 1
        offer.sinrs[count - 1].subcarriers += element_res
    return count


@inner
def carries(carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, k: int) -> bool:
    """Whether its grant meets its margin, at the nearest boost that its modulation allows."""
    plan = carrier.plans[k]
    if plan.prbs < max(plan.least_prbs, 1):
        return False
    block_format = format_of(offer, link, k, plan.prbs * plan.slots, plan.bits)
    plan.least_boost, plan.most_boost = boost_range(block_format.modulation_order)
    if plan.margin == -math.inf:
        return True
    if block_format.bits < plan.bits - offer.queues[k].credit_bits:
        return False
    sinrs = _sinrs(carrier, offer, gains, k, allowed_boost(plan, plan.boost))
    received = link.receive(sinrs, block_format.modulation_order, 1.0)
    return bool(link.margin(block_format.bits, received) >= plan.margin)


@inner
def allowed_boost(plan: Row, boost: float) -> float:
    allowed: float = min(max(boost, plan.least_boost), plan.most_boost)
    return allowed


@inner
def sendable_bits(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, k: int, most_bits: int
) -> int:
    """The most that the plan's grant carries at its boost, which must be in NR's widest range."""
    queue, plan = offer.queues[k], carrier.plans[k]
    res = plan.prbs * plan.slots * offer.frame.element_res
    largest = allowed_format(link, link.format_for(res, float(most_bits)), res, plan.boost)
    queue.most_bits = min(most_bits, int(largest.bits + queue.credit_bits))
    return most_sendable_bits(offer, link, gains, k, _sinrs(carrier, offer, gains, k, plan.boost))


@inner
def group_end(carrier: Carrier, group: int) -> int:
    return min((group + 1) * carrier.group_prbs, carrier.prb_of.shape[1])


@inner
def rate_groups(carrier: Carrier, offer: Offer, gains: Floats) -> None:
    """Set the `group_gains` of those who ask for something."""
    for k, plan in enumerate(plans_of(carrier, offer)):
        for group in range(len(carrier.group_owners) if plan.asked_bits else 0):
            total, first = 0.0, group * carrier.group_prbs
            for prb in range(first, group_end(carrier, group)):
                total += gains[k, prb]
            carrier.group_gains[k, group] = total / (group_end(carrier, group) - first)


@inner
def free_all_groups(carrier: Carrier, frame: Row) -> None:
    """Those that a configured grant touches belong to no user of the frame, and are not free."""
    for group in range(len(carrier.group_owners)):
        carrier.group_owners[group] = NONE
    for prb in carrier.prb_of[INTERLEAVED, : frame.reserved_units]:
        carrier.group_owners[prb // carrier.group_prbs] = frame.users


@inner
def take_group(carrier: Carrier, k: int, group: int) -> None:
    plan = carrier.plans[k]
    carrier.group_owners[group] = k
    for prb in range(group * carrier.group_prbs, group_end(carrier, group)):
        carrier.prbs[k, plan.prbs] = prb
        plan.prbs += 1


@inner
def take_run(carrier: Carrier, k: int, mapping: int, first_vrb: int, prbs: int) -> None:
    """In place of all that the plan had."""
    carrier.plans[k].prbs = prbs
    for place in range(prbs):
        carrier.prbs[k, place] = carrier.prb_of[mapping, first_vrb + place]


@inner
def write_plans(carrier: Carrier, offer: Offer) -> None:
    """Make the plans the offer's grants, and set the queues' `sent_bits`."""
    frame, queues, _ = tables(offer)
    grants, even_w = offer.grants, even_power_w(offer.frame)
    clear(grants.rows[: frame.users + 1])
    count = 0
    for k, plan in enumerate(plans_of(carrier, offer)):
        grant = grants.rows[k]
        grant.bits = queues[k].sent_bits = plan.bits if plan.prbs and even_w else 0
        grant.first_run = count
        for prb in carrier.prbs[k, : plan.prbs if grant.bits else 0]:
            run = grants.runs[count]
            run.grant, run.unit, run.power_w = k, prb, plan.boost * even_w
            run.slot, run.length = plan.first_slot, plan.slots
            count += 1
        grant.end_run = count
    grants.rows[frame.users].first_run = grants.rows[frame.users].end_run = count
    add_up(grants, frame.users)
