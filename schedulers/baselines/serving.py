"""From an order of service to grants.

Each priority is served as if it were alone, on the elements and the power that better ones leave.
"""

import math
from functools import partial

import numpy as np

from schedulers.baselines.filling import fill, turn_of
from schedulers.baselines.grid import (
    Grid,
    even_power_w,
    grid_for,
    rate_candidates,
    share_power,
    write_grants,
)
from schedulers.baselines.packing import ONE_SLOT, elements_of, lay_out, within_reach
from schedulers.grants import add_slot_powers, clear_grants, power_in, runs_of
from schedulers.jit import NONE, Floats, Table, clear, entry, inner, kernel
from schedulers.mac.block_fitting import MOVE, SPEND, TRIM
from schedulers.mac.dropping import AFTER, BEFORE, drop
from schedulers.mac.link_adaptation import adapt
from schedulers.mac.offer import Offer, begin, tables
from schedulers.mac.overload import FEW_PACKETS
from schedulers.mac.queues import NEVER, next_priority, room_bits
from schedulers.mac.rough_rates import assess, rough_load
from schedulers.mac.sizing import idle_unused, sendable_bits, sum_grants, write_outcome
from schedulers.phy.rates import max_of
from schedulers.signalling.serving import MOST_POWER, SOONEST, serve_signalled

EQUAL = np.empty(0)  # standings that are all 1
# Users take part, best rank first, until their head packets would fill so many frames.
_CANDIDATES_LOAD = 3.0
_MOST_HEAD_LOAD = 0.5  # a larger packet counts as only this much
_POWER_STEPS = 8  # in the search for the least power that a priority needs


def serve(offer: Offer, order: int, standings: Floats) -> None:
    """Serve by priority, and then in one of the orders of `queues`, with each user's standing."""
    if offer.grant_shapes == "nr":
        serve_signalled(offer, order, standings, SOONEST | MOST_POWER)
        return
    design = partial(_serve, grid_for(offer), order, standings)
    adapt(offer, offer.gains, design, TRIM | MOVE | SPEND)


@entry
def _serve(grid: Grid, order: int, standings: Floats, offer: Offer, gains: Floats) -> None:
    begin(offer)
    frame, queues, packets = tables(offer)
    grid.state.order = order
    grid.state.earlier_runs = grid.state.span = 0
    clear(grid.reserved)
    for n in range(frame.slots):
        grid.free_w[n] = frame.slot_power_w
    for place, candidate in enumerate(grid.candidates[: frame.users]):
        candidate.place = place
        candidate.user = (frame.index + place) % frame.users  # they take turns to win ties
        candidate.standing = standings[candidate.user] if len(standings) else 1.0
    dropping = False
    if not (_is_worth_a_try(offer) and _fits_at_once(grid, offer, gains)):
        assess(frame, queues, gains)
        dropping = drop(frame, queues, packets, BEFORE)
        clear_grants(offer.grants, frame.users)
        grid.state.has_grants = False
        if not (dropping and frame.is_direct):
            _serve_by_priority(grid, offer, gains)
        idle_unused(offer)
        dropping = dropping or drop(frame, queues, packets, AFTER)
    write_outcome(offer, dropping)


@inner
def _is_worth_a_try(offer: Offer) -> bool:
    """Whether the packets are few, or else of one priority and with none left over from before."""
    frame, queues, _ = tables(offer)
    for queue in queues:
        if queue.backlog_frames or queue.priority != queues[0].priority:
            return bool(frame.packets <= FEW_PACKETS)
    return True


@kernel(inline="always")
def _fits_at_once(grid: Grid, offer: Offer, gains: Floats) -> bool:
    frame, queues, _ = tables(offer)
    candidates = grid.candidates[: frame.users]
    for candidate in candidates:
        candidate.wanted_bits = queues[candidate.user].bits
    rate_candidates(grid, frame, gains, candidates)
    fill(grid, offer, gains, candidates, ONE_SLOT)
    for queue in queues:
        if room_bits(queue) < queue.bits:
            return False
    for queue in queues:
        queue.sent_bits = queue.bits
    write_grants(grid, offer, gains)
    return True


@kernel(inline="always")
def _serve_by_priority(grid: Grid, offer: Offer, gains: Floats) -> None:
    _, queues, _ = tables(offer)
    priority = next_priority(queues, NONE)
    while priority < NEVER:
        candidates = grid.candidates[: _choose_candidates(grid, offer, gains, priority)]
        priority = next_priority(queues, priority)
        if not len(candidates):
            continue
        lay_out(grid, offer, gains, candidates)
        write_grants(grid, offer, gains)
        elements = elements_of(candidates)
        if priority == NEVER or elements == offer.frame.free_res:
            return
        if elements:
            _cut_power(grid, offer, gains, candidates)
        _reserve(grid, offer, candidates)


@inner
def _choose_candidates(grid: Grid, offer: Offer, gains: Floats, priority: int) -> int:
    """Bring one priority's best users to the front, while their windows have room. Counts them."""
    frame, queues, packets = tables(offer)
    rows = grid.candidates
    for candidate in rows[: frame.users]:
        queue = queues[candidate.user]
        candidate.turn = math.inf
        if queue.priority == priority and within_reach(offer, queue) > 0:
            candidate.turn = turn_of(grid, offer, candidate, queue.first)
            best_snr = max_of(gains[candidate.user]) * even_power_w(frame)
            candidate.best_bid = candidate.standing * math.log2(1 + best_snr)
    clear(grid.window_load)
    count = 0
    while grid.window_load[frame.slots - 1] <= _CANDIDATES_LOAD:
        best = _best_row(grid, offer, count)
        if best == NONE:
            break
        rows[frame.users] = rows[best]  # a swap, by way of the spare row
        rows[best] = rows[count]
        rows[count] = rows[frame.users]
        queue = queues[rows[count].user]
        load = rough_load(frame, queue, float(packets[queue.first].bits), queue.window)
        for n in range(queue.window - 1, frame.slots):
            grid.window_load[n] += min(load, _MOST_HEAD_LOAD)
        count += 1
    return count


@inner
def _best_row(grid: Grid, offer: Offer, first: int) -> int:
    """The best candidate from the row `first` on who has a turn and room in its window, or NONE."""
    best, best_rank = NONE, (math.inf, 0.0, 0)
    for row in range(first, offer.frame.users):
        candidate = grid.candidates[row]
        rank = candidate.turn, -candidate.best_bid, candidate.place
        if candidate.turn < math.inf and rank < best_rank:
            window = offer.queues[candidate.user].window
            if grid.window_load[window - 1] <= _CANDIDATES_LOAD * window / offer.frame.slots:
                best, best_rank = row, rank
    return best


@inner
def _cut_power(grid: Grid, offer: Offer, gains: Floats, candidates: Table) -> None:
    """Give the candidates the even power, or if that is too little, search for what they need."""
    frame, queues, packets = tables(offer)
    too_little_w, enough_w = 0.0, frame.free_w
    budget_w = frame.free_w * elements_of(candidates) / frame.free_res
    for step in range(1, _POWER_STEPS + 1):
        share_power(grid, frame, budget_w)
        write_grants(grid, offer, gains)
        sum_grants(offer, gains)
        is_enough = True
        for candidate in candidates:
            queue = queues[candidate.user]
            is_enough &= sendable_bits(frame, queue, packets) >= queue.sent_bits
        if is_enough and step == 1:
            return
        if is_enough:
            enough_w = budget_w
        else:
            too_little_w = budget_w
        budget_w = (too_little_w + enough_w) / 2 if step < _POWER_STEPS - 1 else enough_w


@inner
def _reserve(grid: Grid, offer: Offer, candidates: Table) -> None:
    """Keep the candidates' elements and power from the worse priorities."""
    frame = offer.frame
    for candidate in candidates:
        runs = runs_of(offer.grants, candidate.user)
        frame.free_res -= candidate.elements
        frame.free_w = max(frame.free_w - power_in(runs), 0.0)
        add_slot_powers(grid.free_w, runs, -1.0)
        grid.state.earlier_runs += len(runs)
    for m in range(frame.units):
        grid.reserved[m] = grid.filled[m]
    grid.state.span = 0
