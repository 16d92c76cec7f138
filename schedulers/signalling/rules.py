"""Whether NR could signal an answer (TS 38.214, clause 5.1.2).

A grant that begins with the frame's data has its DMRS in the frame's reference slots. A later one
needs as many slots just before it, on its own resource blocks and at its own power.
"""

import math

from schedulers.grants import add_up, runs_of
from schedulers.jit import Table, clear, entry, inner
from schedulers.link.model import LinkModel
from schedulers.mac.offer import Offer
from schedulers.phy.allocation import allows_boost
from schedulers.signalling.carrier import (
    INTERLEAVED,
    Carrier,
    even_power_w,
    format_of,
    group_end,
)

# A bad power is one that levelling would mend. The others need a new layout.
SIGNALABLE, BAD_POWER, BAD_DMRS, BAD_SLOTS, BAD_PRBS, ON_RESERVED = range(6)
_ROUND_OFF = 1e-6


@entry
def signalling_fault(carrier: Carrier, offer: Offer, link: LinkModel) -> int:
    """The worst in the grants that are sent. It takes the others away."""
    frame, grants = offer.frame, offer.grants
    _clear_empty_grants(offer)
    fault, any_late = SIGNALABLE, False
    for k, grant in enumerate(grants.rows[: frame.users]):
        runs = runs_of(grants, k)
        if not len(runs):
            continue
        if not _is_rectangle(runs):
            return BAD_SLOTS
        if not _is_allocation(carrier, runs):
            return BAD_PRBS
        if (
            frame.reserved_units
            and _vrb_range(carrier, runs, INTERLEAVED)[0] < frame.reserved_units
        ):
            return ON_RESERVED
        order = format_of(offer, link, k, len(runs) * runs[0].length, grant.bits).modulation_order
        if not (_is_level(runs) and allows_boost(order, runs[0].power_w / even_power_w(frame))):
            fault = BAD_POWER
        any_late |= runs[0].slot > 0
    return max(fault, _dmrs_fault(offer)) if any_late else fault


@inner
def _clear_empty_grants(offer: Offer) -> None:
    """A grant needs both bits and elements."""
    for grant in offer.grants.rows[: offer.frame.users + 1]:
        if not grant.bits or grant.end_run == grant.first_run:
            grant.bits = 0
            grant.end_run = grant.first_run
    add_up(offer.grants, offer.frame.users)


@inner
def _is_rectangle(runs: Table) -> bool:
    is_same = True
    for run in runs:
        is_same &= (run.slot == runs[0].slot) & (run.length == runs[0].length)
    return is_same


@inner
def _is_level(runs: Table) -> bool:
    spread_w = 0.0
    for run in runs:
        spread_w = max(spread_w, abs(run.power_w - runs[0].power_w))
    return bool(spread_w <= _ROUND_OFF * runs[0].power_w)


@inner
def _is_allocation(carrier: Carrier, runs: Table) -> bool:
    """Whether it is whole groups, or a run of virtual resource blocks."""
    groups = prbs = 0  # the first has a bit for each group
    shift = int(math.log2(carrier.group_prbs))
    for run in runs:
        groups |= 1 << (run.unit >> shift)
    for group in range(len(carrier.group_owners)):
        prbs += (groups >> group & 1) * (group_end(carrier, group) - group * carrier.group_prbs)
    if prbs == len(runs):
        return True
    for mapping in range(len(carrier.vrb_of)):
        first, last = _vrb_range(carrier, runs, mapping)
        if last - first + 1 == len(runs):
            return True
    return False


@inner
def _vrb_range(carrier: Carrier, runs: Table, mapping: int) -> tuple[int, int]:
    first, last = carrier.vrb_of.shape[1], 0
    for run in runs:
        first = min(first, carrier.vrb_of[mapping, run.unit])
        last = max(last, carrier.vrb_of[mapping, run.unit])
    return first, last


@inner
def _dmrs_fault(offer: Offer) -> int:
    frame = offer.frame
    taken_slots, slot_w = offer.by_unit[0], offer.slot_w[0]  # a bit for each slot of a unit
    clear(taken_slots)
    clear(slot_w)
    for k in range(frame.users):
        runs = runs_of(offer.grants, k)
        if not len(runs):
            continue
        if 0 < runs[0].slot < frame.dmrs_slots:
            return BAD_DMRS
        first, end = max(runs[0].slot - frame.dmrs_slots, 0), runs[0].slot + runs[0].length
        slots = (1 << end) - (1 << first)
        for run in runs:
            if taken_slots[run.unit] & slots:
                return BAD_DMRS
            taken_slots[run.unit] |= slots
        for n in range(first, end):
            slot_w[n] += len(runs) * runs[0].power_w
    is_within = slot_w.sum() <= frame.power_w * (1 + _ROUND_OFF)
    for watts in slot_w:
        is_within &= watts <= frame.slot_limit_w * (1 + _ROUND_OFF)
    return SIGNALABLE if is_within else BAD_DMRS
