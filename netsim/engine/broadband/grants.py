"""Broadband's grants: who gets each grant unit, and what URLLC leaves of it.

Their blocks are sized at the start of their span, for the elements that are planned then, and are
decoded at its end on what became of those.
"""

import math

from netsim.engine.broadband.blocks import decode_block, size_block
from netsim.engine.broadband.tables import BroadbandTables
from netsim.streams import uniform
from schedulers.grants import list_grants, write_grid
from schedulers.jit import Floats, clear, entry, inner
from schedulers.mac.offer import Offer

_WINDOW_GRANTS = 100  # of proportional fairness


@entry
def send_frame(broadband: BroadbandTables, offer: Offer, csi: Floats, gains: Floats) -> None:
    """Go through the slots of the offer's frame. Slots are numbered from the start of the run."""
    timing, span = broadband.timing, broadband.owner.shape[1]
    frame_slots = timing.reference_slots + timing.data_slots
    first_slot = offer.frame.index * frame_slots
    first_data_slot = first_slot + timing.reference_slots
    write_grid(offer.grants, offer.frame.users, broadband.frame_owner, broadband.frame_w)
    _share_leftover(broadband, first_data_slot)
    for slot in range(first_slot, first_slot + frame_slots):
        place = slot % span
        if place == 0:
            _plan(broadband, slot)
            _assign_units(broadband, csi)
            list_grants(broadband.grants, len(csi), broadband.owner, broadband.planned_w)
            for k in range(len(csi)):
                size_block(broadband, k, csi[k])
        if timing.carries_data(slot):
            _send_slot(broadband, gains, place, slot - first_data_slot)
        if place == span - 1:
            for k, user in enumerate(broadband.users):
                if broadband.grants.rows[k].bits:
                    decode_block(broadband, k, uniform(user.key, slot // span))


@inner
def _share_leftover(broadband: BroadbandTables, first_slot: int) -> None:
    """The free elements have the even power, or less if URLLC took more than its share."""
    sharing, left_w = broadband.sharing, broadband.left_w
    frame_left_w, frame_free = sharing.power_w, 0
    for n in range(len(left_w)):
        spent_w, free = 0.0, 0
        for m, watts in enumerate(broadband.frame_w[:, n]):
            spent_w += watts
            if m >= sharing.first_unit and watts == 0:
                free += 1
        frame_left_w -= spent_w
        left_w[n] = 0.0
        if free and broadband.timing.carries_data(first_slot + n):
            left_w[n] = min(sharing.even_w, (sharing.slot_power_w - spent_w) / free)
            frame_free += free
    for n in range(len(left_w)):
        left_w[n] = max(0.0, min(left_w[n], frame_left_w / max(frame_free, 1)))


@inner
def _plan(broadband: BroadbandTables, first_slot: int) -> None:
    """A grant that may be punctured counts on every element; any other on those that are left."""
    sharing, planned_w = broadband.sharing, broadband.planned_w
    clear(planned_w)
    for place in range(planned_w.shape[1]):
        if not broadband.timing.carries_data(first_slot + place):
            continue
        n = place - broadband.timing.reference_slots
        for m in range(sharing.first_unit, len(planned_w)):
            if sharing.punctures:
                planned_w[m, place] = sharing.even_w
            elif broadband.frame_w[m, n] == 0:
                planned_w[m, place] = broadband.left_w[n]


@inner
def _assign_units(broadband: BroadbandTables, csi: Floats) -> None:
    """Proportional fair: the highest weight x rate / mean rate, with Shannon's rates."""
    users, owner = broadband.users, broadband.owner
    for m in range(len(owner)):
        best, best_merit = 0, -1.0
        for k, user in enumerate(users):
            merit = user.weight * _rate(broadband, csi[k, m]) / (user.mean_rate + 1e-100)
            if merit > best_merit:
                best, best_merit = k, merit
        owner[m] = best
    for user in users:
        user.mean_rate *= 1 - 1 / _WINDOW_GRANTS
    for m in range(len(owner)):
        k = owner[m, 0]
        rate = _rate(broadband, csi[k, m])
        for watts in broadband.planned_w[m]:
            if watts > 0:
                users[k].mean_rate += rate / _WINDOW_GRANTS


@inner
def _rate(broadband: BroadbandTables, gain: float) -> float:
    return math.log2(1 + min(gain * broadband.sharing.even_w, broadband.link.max_snr))


@inner
def _send_slot(broadband: BroadbandTables, gains: Floats, place: int, n: int) -> None:
    """It is at this `place` of the span, and is data slot `n` of its frame."""
    points = gains.shape[1] // len(broadband.owner)
    for m in range(broadband.sharing.first_unit, len(broadband.owner)):
        urllc_w = broadband.urllc_w[m, place] = broadband.frame_w[m, n]
        broadband.sent_w[m, place] = 0.0 if urllc_w else broadband.left_w[n]
        for point in range(m * points, (m + 1) * points):
            broadband.gains[place, point] = gains[broadband.owner[m, place], point]
