"""Cutting URLLC's grants down to what their error targets need.

Most schedulers spend a whole frame on whatever waits, which would leave broadband nothing. A block
keeps its bits. It first gives back its power above the even share, and then its weakest elements.
Grants that must be signalled are laid out again instead, on the fewest resource blocks.
"""

import math

import numpy as np

from netsim.decibels import from_db
from netsim.engine.blocks import block_error_target
from netsim.engine.state import State
from netsim.scenario.schema import Scenario
from schedulers.bundle import Bundle
from schedulers.grants import RUN, add_up, elements_in
from schedulers.jit import Floats, Ints, Table, entry, inner
from schedulers.link.model import first_margin
from schedulers.link.sinr import sinrs_on
from schedulers.phy.blocklength import q_inverse
from schedulers.signalling.fitting import shrink_grants

# Where a failure brings a retransmission or a back-off, more of them would make packets expire.
_MOST_ERROR_FED_BACK = 1e-6
_POWER_STEPS = 10


class Trimming(Bundle):
    """For a cell in which the scheduler is offered the whole band.

    Attributes:
        priority: broadband's. A user with a worse one is sent nothing.
        cuts: whether blocks are cut. With inexact CSI and no stated margin, they are not.
        snr_factor: that margin, as a factor on the CSI.
        even_w: the even power of an element.
        strongest, tried: room for a grant's runs by falling gain, and for a part of those.
    """

    priority: int
    cuts: bool
    snr_factor: float
    even_w: float
    strongest: Table
    tried: Table

    def __init__(self, scenario: Scenario, has_exact_csi: bool) -> None:
        cell, margin_db = scenario.cell, scenario.broadband.urllc_margin_db
        elements = cell.grant_units * scenario.timing.data_slots
        super().__init__(
            priority=scenario.broadband_priority,
            cuts=margin_db is not None or has_exact_csi,
            snr_factor=float(from_db(-(margin_db or 0))),
            even_w=float(cell.full_re_power_w * cell.grant_subcarriers),
            strongest=np.empty(elements, RUN),
            tried=np.empty(elements, RUN),
        )
        self._has_harq = scenario.link.max_transmissions > 1

    def trim(self, state: State) -> None:
        offer = state.offer
        is_fed_back = self._has_harq or state.feedback is not None
        margins = np.empty(offer.users)
        _choose_blocks(self, state, _MOST_ERROR_FED_BACK if is_fed_back else 1.0, margins)
        if not self.cuts:
            return
        gains = self.snr_factor * state.csi
        if offer.grant_shapes == "nr":
            shrink_grants(offer, gains, margins)
            return
        runs = offer.grants.runs[: offer.grants.rows["first_run"][offer.users]]
        by_gain = np.lexsort((-gains[runs["grant"], runs["unit"]], runs["grant"]))
        _trim_grants(self, state, gains, by_gain, margins)


@entry
def _choose_blocks(trimming: Trimming, state: State, most_error: float, margins: Floats) -> None:
    """Take away all but the blocks that are sent. Each must keep its target, and `most_error`."""
    offer, users = state.offer, state.offer.frame.users
    for k, grant in enumerate(offer.grants.rows[: users + 1]):
        if k == users or grant.bits == 0 or offer.queues[k].priority > trimming.priority:
            grant.bits = 0
            grant.end_run = grant.first_run
            continue
        queue = offer.queues[k]
        target = queue.error_target
        if queue.transmissions == 0:
            target = block_error_target(state, state.users[queue.user_id], grant.bits)
        margins[k] = q_inverse(min(target, most_error))
    add_up(offer.grants, users)


@entry
def _trim_grants(
    trimming: Trimming, state: State, gains: Floats, by_gain: Ints, margins: Floats
) -> None:
    """Cut the new blocks' grants. `by_gain` sorts each grant's runs."""
    grants = state.offer.grants
    for k, grant in enumerate(grants.rows[: len(margins)]):
        if grant.bits and state.offer.queues[k].transmissions == 0:
            places = by_gain[grant.first_run : grant.end_run]
            strongest = trimming.strongest[: len(places)]
            for rank, place in enumerate(places):
                strongest[rank] = grants.runs[place]
            elements, most_w = _least_grant(
                trimming, state, strongest, gains[k], grant.bits, margins[k]
            )
            _cut(strongest, elements, most_w, strongest)
            for rank, place in enumerate(places):
                grants.runs[place] = strongest[rank]


@inner
def _least_grant(
    trimming: Trimming, state: State, runs: Table, gains: Floats, bits: int, margin: float
) -> tuple[int, float]:
    """How many of the elements to keep, and the most power on each."""
    elements, even_w = elements_in(runs), trimming.even_w

    def meets(kept: int, most_w: float) -> bool:
        tried = trimming.tried[: len(runs)]
        _cut(runs, kept, most_w, tried)
        sinrs = sinrs_on(tried, gains, 1, state.offer.frame.element_res, state.sinrs[1])
        return first_margin(state.link, sinrs, float(bits)) >= margin

    if meets(elements, even_w):
        too_few, enough = 0, elements
        while enough - too_few > 1:
            kept = (too_few + enough) // 2
            if meets(kept, even_w):
                enough = kept
            else:
                too_few = kept
        return enough, even_w
    too_little_w = enough_w = even_w
    for run in runs:
        if run.length:
            enough_w = max(enough_w, run.power_w)
    for _ in range(_POWER_STEPS):
        most_w = math.sqrt(too_little_w * enough_w)
        if meets(elements, most_w):
            enough_w = most_w
        else:
            too_little_w = most_w
    return elements, enough_w


@inner
def _cut(runs: Table, elements: int, most_w: float, out: Table) -> None:
    """The same runs with only their first `elements`, and no more than `most_w` on each."""
    for place, run in enumerate(runs):
        out[place] = run
        out[place].length = min(run.length, elements)
        out[place].power_w = min(run.power_w, most_w)
        elements -= out[place].length
