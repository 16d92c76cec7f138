"""The grid that a baseline fills, and the grants that come of it at an equal power."""

import math
from functools import lru_cache

import numpy as np

from schedulers.bundle import Bundle
from schedulers.grants import clear_grants, note_run, sort_runs
from schedulers.jit import Floats, Ints, Row, Table, inner, record
from schedulers.mac.offer import Offer
from schedulers.phy.rates import ROUNDING, list_rates

_STATE = record(
    order=int,
    most_rate=float,  # the cap on log2(1 + snr)
    earlier_runs=int,  # those of better priorities, which stay as they are
    span=int,  # of the last fill, or 0
    candidates=int,  # in that fill
    has_grants=bool,  # whether the offer's grants show the grid as it is
)
# A user, as it takes part in a fill.
_CANDIDATE = record(
    user=int,
    standing=float,
    wanted_bits=int,
    elements=int,
    # For `serving`.
    place=int,  # the lowest wins a tie
    best_bid=float,
    # For `filling`.
    last_wanted_bits=int,  # in the last fill
    turn=float,  # of its first packet that does not fit yet; the lowest goes first
    goal_bits=int,  # at which that turn is over
    end_slot=int,  # it may now take the slots before this one
    is_active=bool,  # whether it may still take any of those
    is_bidding=bool,
    has_led=bool,  # on any unit, though it may have been outbid since
    won_elements=int,  # by its last bid
    won_bits=float,  # the F of those
    won_dispersion=float,  # and their V
    plenty=float,  # that F over the bits that it lacks, or 0 if it cannot be enough
    # For `packing`.
    best_wanted_bits=int,  # in the best layout so far
    fit=float,  # the share that fits of a packet on which it wastes elements
    is_shed=bool,
)


class Grid(Bundle):
    """Room to work in, for K users, M units and N slots. It holds nothing between two answers.

    Attributes:
        candidates: a row for each user and a spare one. Those who take part come first.
        rates, dispersions: (K, M) log2(1 + snr) and V of one RE, at the even power.
        owner: (N, M) the user of each element.
        filled, reserved: (M,) a unit is filled from its first slot. These say how many of its slots
            are in use, and how many of those belong to better priorities.
        winner, best_bid: (M,) who has bid the most for each unit, and how much.
        tournament: a binary tree, which ranks one user's units.
        free_w, element_w: (N,) what is left of each slot's limit, and the power on its elements.
        window_load: (N,) of the candidates whose windows end with each slot or sooner.
    """

    state: Row
    candidates: Table
    rates: Table
    dispersions: Table
    owner: Table
    filled: Table
    reserved: Table
    winner: Table
    best_bid: Table
    tournament: Ints
    free_w: Floats
    element_w: Floats
    window_load: Floats


def grid_for(offer: Offer) -> Grid:
    return _shared_grid(1 << offer.users.bit_length(), offer.shape)


@lru_cache(maxsize=16)
def _shared_grid(users: int, shape: tuple[int, int]) -> Grid:
    units, slots = shape
    return Grid(
        state=np.empty((), _STATE),
        candidates=np.empty(users, _CANDIDATE),
        rates=np.empty((users, units), np.float32),
        dispersions=np.empty((users, units), np.float32),
        owner=np.empty((slots, units), np.int32),
        filled=np.empty(units, np.int32),
        reserved=np.empty(units, np.int32),
        winner=np.empty(units, np.int32),
        best_bid=np.empty(units, np.float32),
        tournament=np.empty(2 << (units - 1).bit_length(), np.int64),
        free_w=np.empty(slots),
        element_w=np.empty(slots),
        window_load=np.empty(slots),
    )


@inner
def even_power_w(frame: Row) -> float:
    """The power on each element, if all that are free are in use."""
    power_w: float = min(frame.free_w / frame.free_res, frame.slot_power_w / frame.units)
    return power_w


@inner
def rate_candidates(grid: Grid, frame: Row, gains: Floats, candidates: Table) -> None:
    """Work out once what all their fills need."""
    grid.state.most_rate = math.log2(frame.y_cap) * (1 - ROUNDING)
    for candidate in candidates:
        k = candidate.user
        list_rates(gains[k], even_power_w(frame), frame.y_cap, grid.rates[k], grid.dispersions[k])


@inner
def share_power(grid: Grid, frame: Row, budget_w: float) -> bool:
    """Share a budget equally within the slots' limits. Returns whether all get the even power."""
    total = used_slots = 0
    for n in range(frame.slots):
        elements = 0
        for m in range(frame.units):
            elements += (grid.reserved[m] <= n) & (n < grid.filled[m])
        grid.element_w[n] = max(grid.free_w[n], 0.0) / max(elements, 1)
        total += elements
        if elements:
            used_slots = n + 1
    is_even = True
    for n in range(used_slots):
        grid.element_w[n] = min(budget_w / total, grid.element_w[n])
        is_even &= grid.element_w[n] == even_power_w(frame)
    grid.state.has_grants = False
    return is_even


@inner
def write_grants(grid: Grid, offer: Offer, gains: Floats) -> None:
    """Turn the grid into the offer's grants. No element gets more power than the cap can use."""
    if grid.state.has_grants:
        return
    frame = offer.frame
    count = grid.state.earlier_runs
    max_snr = frame.y_cap - 1
    clear_grants(offer.grants, frame.users)
    for m in range(frame.units):
        first, end = int(grid.reserved[m]), int(grid.filled[m])
        while first < end:
            k = int(grid.owner[first, m])
            power_w = grid.element_w[first]
            n = first + 1
            while n < end and grid.owner[n, m] == k and grid.element_w[n] == power_w:
                n += 1
            if gains[k, m] * power_w > max_snr:
                power_w = max_snr / gains[k, m]
            if power_w > 0:
                note_run(offer.grants, count, k, (m, first, n - first, power_w))
                count += 1
            first = n
    sort_runs(offer.grants, frame.users, count)
    grid.state.has_grants = True
