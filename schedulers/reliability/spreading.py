"""Sharing out a whole frame for equal margins, with each user's grant spread over the band.

A margin mu is the factor by which a user's gains may fall before it misses its error target.
"""

import math

import numpy as np

from schedulers.grants import add_up, clear_grants, clear_grid, list_grants, runs_of
from schedulers.jit import NONE, Floats, Ints, Row, Table, clear, entry, inner
from schedulers.mac.offer import Offer, begin, tables
from schedulers.mac.power_moves import share_power
from schedulers.mac.queues import room_bits
from schedulers.mac.sizing import sum_grants
from schedulers.phy.blocklength import least_res, re_dispersion
from schedulers.phy.rates import mean_of
from schedulers.reliability.pacing import choose_packets

_GOOD_MARGIN, _MOST_MARGIN, _BISECTIONS = 2.0, 1e9, 14
_LEAST_SHARE = 0.4  # of an even share of the band, which gives even a strong user some diversity


@entry
def spread(most_bits: float, is_exact: bool, filled: Ints, offer: Offer, gains: Floats) -> None:
    """Send up to `most_bits` if they leave a margin, or else what keeps the pace, or else nothing.

    With exact CSI and little margin, the solver's finer choice of REs is the better one.
    """
    begin(offer)
    frame, queues, packets = tables(offer)
    owner, power_w, slot_w, widest = offer.owner, offer.power_w, offer.slot_w, 1
    for k in range(len(queues)):
        queues[k].band_gain, widest = mean_of(gains[k]), max(widest, queues[k].window)
    even_w = min(frame.power_w / widest, frame.slot_power_w) / frame.units
    clear_grid(owner, power_w)
    _choose(frame, queues, packets, most_bits, is_exact)
    fits = _has_room(frame, queues, even_w / _GOOD_MARGIN, slot_w[0])
    if not fits and not is_exact:
        _choose(frame, queues, packets, 0.0 if most_bits < math.inf else most_bits, is_exact)
        fits = _has_room(frame, queues, even_w, slot_w[0])
    if fits:
        _share_elements(frame, queues, even_w, slot_w[0])
        _lay_out(frame, queues, gains, even_w, filled, owner, power_w)
        list_grants(offer.grants, frame.users, owner, power_w)
        _even_out(offer, gains)
        sum_grants(offer, gains)
    for k in range(len(queues)):
        fits &= queues[k].demand_bits == 0 or room_bits(queues[k]) >= queues[k].demand_bits
    if not fits:
        clear_grants(offer.grants, frame.users)
        return
    for k, queue in enumerate(queues):
        offer.grants.rows[k].bits = queue.demand_bits
    add_up(offer.grants, frame.users)


@inner
def _choose(frame: Row, queues: Table, packets: Table, most_bits: float, is_exact: bool) -> None:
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
def _has_room(frame: Row, queues: Table, watts: float, taken: Floats) -> bool:
    """Whether all windows hold their users, if those without a share yet have this power."""
    clear(taken)
    for queue in queues:
        if queue.demand_bits:
            if not queue.window:
                return False
            own = float(queue.elements) or _elements(frame, queue, queue.band_gain * watts)
            taken[queue.window - 1] += own
    total = 0.0
    for n in range(frame.slots):
        total += taken[n]
        if total > frame.units * (n + 1):
            return False
    return True


@inner
def _share_elements(frame: Row, queues: Table, even_w: float, taken: Floats) -> None:
    """Give each the elements for the highest common margin; wider windows may allow a higher."""
    low = 1.0
    while True:
        first, high = _next_user(queues, False), _MOST_MARGIN
        if first == NONE:
            return
        for _ in range(_BISECTIONS):
            margin = math.sqrt(low * high)
            low, high = (
                (margin, high)
                if _has_room(frame, queues, even_w / margin, taken)
                else (low, margin)
            )
        for queue in queues:
            if queue.demand_bits and queue.window == queues[first].window:
                queue.elements = int(_elements(frame, queue, queue.band_gain * (even_w / low)))


@inner
def _next_user(queues: Table, has_share: bool) -> int:
    """Of the chosen users with or without a share: the narrowest window, then the most elements."""
    best, best_key = NONE, (2**62, 0)
    for k in range(len(queues)):
        queue = queues[k]
        key = queue.window, -queue.elements
        if queue.demand_bits and (queue.elements > 0) == has_share and key < best_key:
            best, best_key = k, key
    return best


@inner
def _lay_out(
    frame: Row,
    queues: Table,
    gains: Floats,
    even_w: float,
    filled: Ints,
    owner: Ints,
    power_w: Floats,
) -> None:
    """Each user cuts the free band into as many parts as it needs units, and takes each's best."""
    clear(filled)
    while True:
        k = _next_user(queues, True)
        if k == NONE:
            return
        queue, window, m, ahead = queues[k], queues[k].window, 0, 0
        while queue.elements > 0:
            if ahead == 0:
                m = 0
                for taken in filled:
                    ahead += window - taken
            rest = ahead - ahead / math.ceil(queue.elements / window)
            best = NONE
            while ahead > rest + window / 2 or best == NONE:
                if filled[m] < window and (best == NONE or gains[k, m] > gains[k, best]):
                    best = m
                ahead, m = ahead - (window - filled[m]), m + 1
            for n in range(filled[best], min(window, filled[best] + queue.elements)):
                owner[best, n], power_w[best, n] = k, even_w
                filled[best], queue.elements = n + 1, queue.elements - 1


@inner
def _even_out(offer: Offer, gains: Floats) -> None:
    """Share the power for equal margins on the units that each has got."""
    frame, queues, _ = tables(offer)
    most = 1e-300
    for k in range(len(queues)):
        queue, elements, total_snr = queues[k], 0, 1e-300
        for run in runs_of(offer.grants, k):
            elements += run.length
            total_snr += run.length * gains[k, run.unit] * run.power_w
        queue.needed_scale = 0.0
        if elements:
            queue.needed_scale = (
                _least_snr(queue, elements * frame.element_res) * elements / total_snr
            )
        most = max(most, queue.needed_scale)
    for queue in queues:
        queue.needed_scale /= most
    share_power(offer, most > 0, most > 0)


@inner
def _least_snr(queue: Row, res: float) -> float:
    bits, snr = max(queue.demand_bits - queue.credit_bits, 1.0), 1.0
    for _ in range(3):
        snr = 2.0 ** min((bits + queue.q * math.sqrt(res * re_dispersion(snr))) / res, 100.0) - 1
    return snr
