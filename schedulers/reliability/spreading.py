"""Sharing out a whole frame for equal margins, with each user's grant spread over the band.

A margin mu is the factor by which a user's gains may fall before it misses its error target.
"""

import math
from typing import cast

import numpy as np

from schedulers.grants import add_up, clear_grants, note_run, runs_of, sort_runs
from schedulers.jit import NONE, Floats, Ints, Row, Table, clear, entry, inner
from schedulers.mac.offer import Offer, begin, tables
from schedulers.mac.power_moves import share_power
from schedulers.mac.queues import room_bits, window_range
from schedulers.mac.sizing import sum_grants
from schedulers.phy.blocklength import least_res, re_dispersion
from schedulers.phy.rates import mean_of
from schedulers.reliability.pacing import GOOD_MARGIN, choose_packets

_MOST_MARGIN = 1e9
_BISECTIONS = 14  # of the margin's logarithm
_YES = cast(bool, np.True_)  # a literal would compile `share_power` once more
_LEAST_SHARE = 0.4  # of an even share of the band, which gives even a strong user some diversity


@entry
def spread(most_bits: float, is_exact: bool, offer: Offer, gains: Floats) -> None:
    """Send up to `most_bits` if they leave a margin, or else what keeps the pace, or else nothing.

    With exact CSI and little margin, the solver's finer choice of REs is the better one.
    """
    begin(offer)
    frame, queues, _ = tables(offer)
    clear_grants(offer.grants, frame.users)
    for k, queue in enumerate(queues):
        queue.band_gain = mean_of(gains[k])
    _, widest = window_range(queues)
    even_w = min(frame.power_w / widest, frame.slot_power_w) / frame.units
    _choose(offer, most_bits, is_exact)
    fits = _has_room(offer, even_w / GOOD_MARGIN)
    if not fits and not is_exact:
        _choose(offer, 0.0 if most_bits < math.inf else most_bits, is_exact)
        fits = _has_room(offer, even_w)
    if not fits:
        return
    _share_elements(offer, even_w)
    _lay_out(offer, gains, even_w)
    _even_out(offer, gains)
    sum_grants(offer, gains)
    for k, queue in enumerate(queues):
        if queue.demand_bits and room_bits(queue) < queue.demand_bits:
            clear_grants(offer.grants, frame.users)
            return
        offer.grants.rows[k].bits = queue.demand_bits
    add_up(offer.grants, frame.users)


@inner
def _choose(offer: Offer, most_bits: float, is_exact: bool) -> None:
    """Set each queue's demand, and the fewest units that a grant may have."""
    frame, queues, packets = tables(offer)
    choose_packets(frame, queues, packets, most_bits)
    users = 0
    for queue in queues:
        users += queue.demand_bits > 0
    frame.least_units = 0.0 if is_exact else _LEAST_SHARE * frame.units / max(users, 1)


@inner
def _elements(frame: Row, queue: Row, snr: float) -> float:
    """The whole elements that carry the demand at this SNR, and no fewer than the least share."""
    snr = min(max(snr, 1e-12), frame.y_cap - 1)
    res = least_res(snr, max(queue.demand_bits - queue.credit_bits, 1.0), queue.q)
    return float(np.ceil(max(res / frame.element_res, frame.least_units * queue.window)))


@inner
def _has_room(offer: Offer, watts: float) -> bool:
    """Whether all windows hold their users, if those without a share yet have this power."""
    frame, queues, _ = tables(offer)
    ending_in = offer.slot_w[0]  # the elements of the users whose windows end with each slot
    clear(ending_in)
    for queue in queues:
        if queue.demand_bits:
            if not queue.window:
                return False
            elements = float(queue.elements) or _elements(frame, queue, queue.band_gain * watts)
            ending_in[queue.window - 1] += elements
    total = 0.0
    for n in range(frame.slots):
        total += ending_in[n]
        if total > frame.units * (n + 1):
            return False
    return True


@inner
def _share_elements(offer: Offer, even_w: float) -> None:
    """Give each the elements for the highest common margin; wider windows may allow a higher."""
    frame, queues, _ = tables(offer)
    low = 1.0
    while True:
        first = _next_user(queues, False)
        if first == NONE:
            return
        high = _MOST_MARGIN
        for _ in range(_BISECTIONS):
            margin = math.sqrt(low * high)
            if _has_room(offer, even_w / margin):
                low = margin
            else:
                high = margin
        for queue in queues:
            if queue.demand_bits and queue.window == queues[first].window:
                queue.elements = int(_elements(frame, queue, queue.band_gain * (even_w / low)))


@inner
def _next_user(queues: Table, has_share: bool) -> int:
    """Of the chosen users with or without a share: the narrowest window, then the most elements."""
    best, best_key = NONE, (2**62, 0)
    for k, queue in enumerate(queues):
        key = queue.window, -queue.elements
        if queue.demand_bits and (queue.elements > 0) == has_share and key < best_key:
            best, best_key = k, key
    return best


@inner
def _lay_out(offer: Offer, gains: Floats, even_w: float) -> None:
    """Each user cuts the free band into as many parts as it needs units, and takes each's best."""
    frame, queues, _ = tables(offer)
    filled, free_units = offer.by_unit[0], offer.by_unit[1]
    clear(filled)
    runs = 0
    while True:
        k = _next_user(queues, True)
        if k == NONE:
            break
        queue, window, user_gains = queues[k], queues[k].window, gains[k]
        place = ahead = 0  # in `free_units`, and the free elements from there to the band's end
        while queue.elements > 0:
            if ahead == 0:
                place = 0
                ahead = _list_free_units(filled, window, free_units)
            parts = np.ceil(queue.elements / window)
            part_end = int(ahead - ahead / parts + window / 2)
            best, best_gain = 0, -1.0
            while ahead > part_end or best_gain < 0:
                m = free_units[place]
                best = m if user_gains[m] > best_gain else best
                best_gain = max(best_gain, user_gains[m])
                ahead -= window - filled[m]
                place += 1
            length = min(window - filled[best], queue.elements)
            note_run(offer.grants, runs, k, (best, filled[best], length, even_w))
            runs += 1
            filled[best] += length
            queue.elements -= length
    sort_runs(offer.grants, frame.users, runs)


@inner
def _list_free_units(filled: Ints, window: int, free_units: Ints) -> int:
    """List the units that have a free slot within the window. Returns their free elements."""
    count = elements = 0
    for m in range(len(filled)):
        free_units[count] = m
        count += filled[m] < window
        elements += window - filled[m]
    return elements


@inner
def _even_out(offer: Offer, gains: Floats) -> None:
    """Share the power for equal margins on the units that each has got."""
    frame, queues, _ = tables(offer)
    most = 1e-300
    for k, queue in enumerate(queues):
        elements, total_snr = 0, 1e-300
        for run in runs_of(offer.grants, k):
            elements += run.length
            total_snr += run.length * gains[k, run.unit] * run.power_w
        if elements:
            least_snr = _least_snr(queue, elements * frame.element_res)
            queue.needed_scale = least_snr * elements / total_snr
        most = max(most, queue.needed_scale)
    for queue in queues:
        queue.needed_scale /= most
    share_power(offer, _YES, _YES)


@inner
def _least_snr(queue: Row, res: float) -> float:
    """At which so many REs carry the demand. V hardly changes with it, so three steps settle it."""
    bits, snr = max(queue.demand_bits - queue.credit_bits, 1.0), 1.0
    for _ in range(3):
        information_bits = bits + queue.q * math.sqrt(res * re_dispersion(snr))
        snr = np.exp2(min(information_bits / res, 100.0)) - 1
    return snr
