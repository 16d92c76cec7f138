"""Sharing out a frame for equal safety, in grants that NR can signal.

A grant of type 0 has few groups to spread over the band, so its diversity d depends on its size.
With the margin mu, a Rayleigh fade fails it by a chance of about exp(-safety) for each antenna,
where safety = d (ln mu - 1 + 1 / mu), by Chernoff's bound. The next piece of the band always goes
to the least safe user.

With many users, the frame is cut into layers that follow each other in time, each with its own
DMRS, so that every grant is shorter and wider. With very many, each gets an interleaved run. The
layout whose worst user is safest is kept.
"""

import math

from schedulers.jit import NONE, Floats, Row, inner
from schedulers.link.model import LinkModel
from schedulers.mac.offer import Offer, tables
from schedulers.mac.queues import window_range
from schedulers.signalling.carrier import (
    INTERLEAVED,
    Carrier,
    even_power_w,
    format_of,
    free_all_groups,
    free_prbs,
    group_end,
    plans_of,
    rate_groups,
    take_group,
    take_run,
)
from schedulers.signalling.placing import start_plans
from schedulers.signalling.powers import ANY_RISE, find_boost_ranges, scale_boosts

RUNS = NONE + 1  # in place of a number of layers; a numpy integer, like NONE
_BAND_DIVERSITY = 6.0  # the independent fades that a band is taken to have
# For each user. With fewer, runs have more diversity, and with more, no other layout is tried.
_FEW_GROUPS, _AMPLE_GROUPS = 2, 4
# Up to this rate, and with this margin, the rough formula is never too hopeful.
_SURE_BITS_PER_RE, _SURE_MARGIN = 2.0, 4.0
_MOST_LAYERS = 4
_RUN_PIECES = 6  # for each user
# Whatever the others need, a user keeps this share of an even part of the band, and of its power.
_LEAST_SHARE = 0.5


@inner
def lay_out_safely(carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats) -> None:
    """Give every plan that asks for something its grant and its power."""
    frame, queues, _ = tables(offer)
    users = 0
    for plan in plans_of(carrier, offer):
        users += plan.asked_bits > 0
    groups = _list_free_groups(carrier, frame)
    _, widest = window_range(queues)
    most_layers = min((widest + frame.dmrs_slots) // (1 + frame.dmrs_slots), _MOST_LAYERS, users)
    best, best_safety = RUNS, -math.inf
    for layers in range(1, most_layers + 1):
        if groups * layers >= _FEW_GROUPS * users:
            safety = _share_out(carrier, offer, link, layers, groups)
            if safety > best_safety:
                best, best_safety = layers, safety
                for plan in plans_of(carrier, offer):
                    plan.best_first_slot, plan.best_slots = plan.first_slot, plan.slots
                    plan.best_pieces = plan.pieces
        if groups * layers >= _AMPLE_GROUPS * users:
            break
    if best != 1 or groups < _AMPLE_GROUPS * users or frame.reserved_units or best_safety < 0:
        pieces = min(free_prbs(frame), _RUN_PIECES * users)
        if _share_out(carrier, offer, link, RUNS, pieces) >= best_safety:
            best = RUNS
            _take_runs(carrier, offer, link, pieces)
    if best:
        for plan in plans_of(carrier, offer):
            plan.first_slot, plan.slots = plan.best_first_slot, plan.best_slots
            plan.pieces = plan.best_pieces
        rate_groups(carrier, offer, gains)
    for layer in range(best):
        _take_groups(carrier, offer, _layer_slots(frame, widest, best, layer)[0])
    _weigh_needs(carrier, offer, link, gains, best)
    for layer in range(max(best, 1)):
        scale_boosts(carrier, offer, _layer_slots(frame, widest, max(best, 1), layer)[0], ANY_RISE)


@inner
def _list_free_groups(carrier: Carrier, frame: Row) -> int:
    """Free them all, and list them. A short last one is left out, and goes to whoever is last."""
    free_all_groups(carrier, frame)
    count = 0
    for group, owner in enumerate(carrier.group_owners):
        prbs = group_end(carrier, group) - group * carrier.group_prbs
        if owner == NONE and 2 * prbs > carrier.group_prbs:
            carrier.free_groups[count] = group
            count += 1
    return count


@inner
def _layer_slots(frame: Row, slots: int, layers: int, layer: int) -> tuple[int, int]:
    """Its first data slot, and how many it has."""
    with_dmrs = slots + frame.dmrs_slots
    first, end = -(-with_dmrs * layer // layers), -(-with_dmrs * (layer + 1) // layers)
    return first, end - first - frame.dmrs_slots


@inner
def _share_out(carrier: Carrier, offer: Offer, link: LinkModel, layers: int, pieces: int) -> float:
    """Set each plan's slots, and its part of a layer's pieces. Returns the least safety."""
    frame, plans = offer.frame, plans_of(carrier, offer)
    start_plans(carrier, offer, frame.slots)
    _, widest = window_range(tables(offer)[1])
    if layers > 1:
        _choose_layers(carrier, offer, widest, layers)
    piece_prbs = float(carrier.group_prbs) if layers else free_prbs(frame) / max(pieces, 1)
    least_safety = math.inf
    for layer in range(max(layers, 1)):
        first_slot, _ = _layer_slots(frame, widest, max(layers, 1), layer)
        users = 0
        for plan in plans:
            users += plan.bits > 0 and plan.first_slot == first_slot
        if users > pieces:
            return -math.inf
        least_pieces = max(int(_LEAST_SHARE * pieces / max(users, 1) + 0.5), 1)
        for k, plan in enumerate(plans):
            if plan.bits and plan.first_slot == first_slot:
                plan.pieces = least_pieces
                _judge(carrier, offer, link, k, piece_prbs, layers)
        for _ in range(pieces - users * least_pieces):
            k = _least_safe(carrier, offer, first_slot)
            if k == NONE:
                break
            plans[k].pieces += 1
            _judge(carrier, offer, link, k, piece_prbs, layers)
    for plan in plans:
        least_safety = min(least_safety, plan.safety if plan.bits else math.inf)
    return least_safety


@inner
def _choose_layers(carrier: Carrier, offer: Offer, slots: int, layers: int) -> None:
    """The neediest first, each goes to the emptiest. A deadline may hold it to the first layer."""
    frame, queues, packets = tables(offer)
    plans, loads = plans_of(carrier, offer), offer.slot_w[0]
    for layer in range(layers):
        loads[layer] = 0.0
    for plan in plans:
        plan.is_closed = not plan.bits
    while True:
        k = NONE
        for other, plan in enumerate(plans):
            if not plan.is_closed and (k == NONE or plan.elements > plans[k].elements):
                k = other
        if k == NONE:
            return
        queue, plan = queues[k], plans[k]
        spare_slots = max(packets[queue.first].slots_left - frame.slots, 0)
        may_be_late = queue.window == slots and spare_slots >= frame.short_grant_slots
        load = math.sqrt(plan.elements)  # even a strong user takes some groups
        best, best_load = 0, math.inf
        for layer in range(layers if may_be_late else 1):
            layer_load = (loads[layer] + load) / _layer_slots(frame, slots, layers, layer)[1]
            if layer_load < best_load:
                best, best_load = layer, layer_load
        loads[best] += load
        plan.first_slot, plan.slots = _layer_slots(frame, slots, layers, best)
        plan.slots = min(plan.slots, queue.window)
        plan.is_closed = True


@inner
def _least_safe(carrier: Carrier, offer: Offer, first_slot: int) -> int:
    best, least_safety = NONE, math.inf
    for k, plan in enumerate(plans_of(carrier, offer)):
        is_open = plan.bits > 0 and plan.first_slot == first_slot and not plan.is_met
        if is_open and plan.safety < least_safety:
            best, least_safety = k, plan.safety
    return best


@inner
def _judge(
    carrier: Carrier, offer: Offer, link: LinkModel, k: int, piece_prbs: float, layers: int
) -> None:
    """Set its safety. It `is_met` once more pieces would only be padding, and waste the power."""
    queue, plan = offer.queues[k], carrier.plans[k]
    prbs = plan.pieces * piece_prbs
    res = prbs * plan.slots * offer.frame.element_res
    bits = max(plan.bits - queue.credit_bits, 1.0)
    plan.is_met = bits <= link.least_bits_per_re() * res
    padded_bits = max(bits, link.least_bits_per_re() * res)
    margin = plan.snr / _least_snr(link, queue, padded_bits, res)
    plan.safety = math.log(margin)
    if margin > 1:
        plan.safety = _diversity(carrier, prbs, layers) * (plan.safety - 1 + 1 / margin)
    if bits > link.most_bits_per_re() * res * link.res_share:
        plan.safety = min(plan.safety, -bits / res)


@inner
def _least_snr(link: LinkModel, queue: Row, bits: float, res: float) -> float:
    """Roughly, by the formula that stands in for the link. At a low SNR, V is 2.9 F."""
    bits += link.lost_bits
    penalty_bits = queue.q * math.sqrt(link.error_power * min(2.9 * bits, 2.1 * res))
    rate = min((bits + penalty_bits) / (link.res_share * res), 100.0)
    return (math.exp(rate * math.log(2)) - 1) / link.snr_factor


@inner
def _diversity(carrier: Carrier, prbs: float, layers: int) -> float:
    """An interleaved run lies in two places, once it has two bundles."""
    places = max(prbs / carrier.group_prbs, 1.0)
    if layers == RUNS:
        places = min(max(prbs / 2, 1.0), 2 + places / 4)
    return places * _BAND_DIVERSITY / (places + _BAND_DIVERSITY - 1)


@inner
def _take_runs(carrier: Carrier, offer: Offer, link: LinkModel, pieces: int) -> None:
    """A run ends where its MCS would only add padding, and leaves the rest to the next."""
    frame = offer.frame
    given = first = 0
    for k, plan in enumerate(plans_of(carrier, offer)):
        if plan.bits and given + plan.pieces <= pieces:
            given += plan.pieces
            prbs = given * free_prbs(frame) // pieces - first
            bits = max(plan.bits - offer.queues[k].credit_bits, 1.0)
            prbs -= link.padding_elements(prbs, plan.slots * frame.element_res, bits)
            take_run(carrier, k, INTERLEAVED, frame.reserved_units + first, prbs)
            first += prbs


@inner
def _take_groups(carrier: Carrier, offer: Offer, first_slot: int) -> None:
    """The weakest first, each takes the best comb of evenly spaced free ones."""
    plans, free = plans_of(carrier, offer), carrier.free_groups
    count = _list_free_groups(carrier, offer.frame)
    last = NONE
    while True:
        k = NONE
        for other, plan in enumerate(plans):
            is_waiting = plan.bits > 0 and plan.first_slot == first_slot and not plan.prbs
            if is_waiting and (k == NONE or plan.snr < plans[k].snr):
                k = other
        if k == NONE:
            break
        last, teeth = k, plans[k].pieces
        best_offset, best_gain = 0, -1.0
        for offset in range(0, count, teeth):
            gain = 0.0
            for tooth in range(teeth):
                gain += carrier.group_gains[k, free[(offset + tooth * count) // teeth]]
            if gain > best_gain:
                best_offset, best_gain = offset, gain
        for tooth in range(teeth):
            take_group(carrier, k, free[(best_offset + tooth * count) // teeth])
        kept = 0
        for group in free[:count]:
            free[kept] = group
            kept += carrier.group_owners[group] == NONE
        count = kept
    short_group = len(carrier.group_owners) - 1
    if last != NONE and not count and carrier.group_owners[short_group] == NONE:
        take_group(carrier, last, short_group)


@inner
def _weigh_needs(
    carrier: Carrier, offer: Offer, link: LinkModel, gains: Floats, layers: int
) -> None:
    """Set each plan's boost to what would make it as safe as the average, on its own grant."""
    frame, plans = offer.frame, plans_of(carrier, offer)
    find_boost_ranges(carrier, offer, link)
    nats = weight = 0.0
    for k, plan in enumerate(plans):
        if plan.prbs:
            gain, least_gain = 1e-300, math.inf
            for prb in carrier.prbs[k, : plan.prbs]:
                gain += gains[k, prb]
                least_gain = min(least_gain, gains[k, prb])
            elements = plan.prbs * plan.slots
            bits = format_of(offer, link, k, elements, plan.bits).bits
            least_snr = _least_snr(link, offer.queues[k], bits, elements * frame.element_res)
            plan.boost = least_snr / (plan.standing * gain / plan.prbs * even_power_w(frame))
            plan.sure_boost = _SURE_MARGIN * least_snr / (least_gain * even_power_w(frame))
            if bits < plan.bits or bits > _SURE_BITS_PER_RE * elements * frame.element_res:
                plan.sure_boost = math.inf
            plan.least_boost = max(plan.least_boost, _LEAST_SHARE)
            diversity = _diversity(carrier, float(plan.prbs), layers)
            nats += plan.prbs * (-math.log(plan.boost) - 1)
            weight += plan.prbs / diversity
    safety = max(nats / max(weight, 1e-300), 0.0)
    for plan in plans:
        if plan.prbs:
            plan.boost *= math.exp(safety / _diversity(carrier, float(plan.prbs), layers) + 1)
