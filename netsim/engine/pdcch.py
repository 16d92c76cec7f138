"""The PDCCH: each dynamic grant's aggregation level, whether there is room for it, and its BLER.

A grant's CCEs lie in bundles at up to six places across the band, as with the interleaver of size 6
in TS 38.211, clause 7.3.2.2. They have the even power, and the beam of the user's data.
"""

import math

from netsim.engine.state import State
from schedulers.grants import add_up
from schedulers.jit import NONE, Floats, Table, entry, inner, kernel
from schedulers.mac.queues import NEVER
from schedulers.phy.blocklength import q_function
from schedulers.phy.polar import LEVELS, pdcch_margin, pdcch_reaches
from schedulers.reliability.prediction import SURE_SHARE

_HIGHEST_LEVEL = LEVELS[-1]
_PLACES = 6
_ONE_CCE_SNR = 1.5  # at which about half are missed


@kernel(inline="always")
def pdcch_runs(state: State, user_id: int, level: int, units: int) -> Table:
    return state.pdcch_runs[: list_bundles(state, user_id, level, units)]


@entry
def list_bundles(state: State, user_id: int, level: int, units: int) -> int:
    """Note where this frame's PDCCH to a user lies, in a band of so many units. Returns its runs.

    Each stands for an equal share of it, and meets the interference of the first data slot. They
    are in the order of their places, as the codeword is. A higher level keeps those of a lower one.
    """
    control, runs = state.control, state.pdcch_runs
    start = user_id + state.offer.frame.index  # the search space moves from frame to frame
    first_place = start * control.cce_bundles % _PLACES
    first_column = start // 2 % control.columns
    bundles = min(level * control.cce_bundles, len(runs) // control.bundle_units)
    spacing = units / (_PLACES * control.columns)
    count = 0
    for place in range(_PLACES):
        column = first_column
        bundle = place - first_place if place >= first_place else place - first_place + _PLACES
        while bundle < bundles:
            first = int((place * control.columns + column) * spacing)
            for unit in range(first, first + control.bundle_units):
                runs[count].unit = min(unit, units - 1)
                count += 1
            bundle += _PLACES
            column = column + 1 if column + 1 < control.columns else 0
    return count


@entry
def choose_levels(state: State, csi: Floats, correlation: float) -> None:
    """The lowest that meets each user's target, on the gain that its report makes sure of."""
    offer, known = state.offer, correlation**2
    symbols = state.control.symbols
    for k, queue in enumerate(offer.queues[: offer.frame.users]):
        user = state.users[queue.user_id]
        unknown_snr = (1 - known) * SURE_SHARE * queue.mean_gain * state.rules.even_w
        level = 1
        while True:
            runs = pdcch_runs(state, queue.user_id, level, csi.shape[1])
            sinrs = state.sinrs[0, : len(runs)]
            user.pdcch_snr = 0.0
            for place, run in enumerate(runs):
                sinrs[place].sinr = known * csi[k, run.unit] * run.power_w + unknown_snr
                user.pdcch_snr += sinrs[place].sinr / len(runs)
            is_highest = 2 * level > min(_HIGHEST_LEVEL, offer.frame.cces)
            if is_highest or pdcch_reaches(sinrs, level, symbols, user.pdcch_margin):
                break
            level *= 2
        queue.cces = level


@entry
def fill_pdcch(state: State) -> None:
    """Block the grants that it has no room for, and spend its spare CCEs on margin."""
    offer = state.offer
    queues, grants = offer.queues[: offer.frame.users], offer.grants.rows
    spare_cces = offer.frame.cces
    for k, queue in enumerate(queues):
        grants[k].level = 0
        if grants[k].bits:
            grants[k].level = queue.cces if spare_cces < math.inf else _HIGHEST_LEVEL
            spare_cces -= queue.cces
    if spare_cces < 0:
        spare_cces = _block_the_least_urgent(state)
    for k, queue in enumerate(queues):
        grants[k].is_blocked = not grants[k].bits and queue.cces > spare_cces
    while spare_cces < math.inf:
        weakest, least_safety = NONE, math.inf
        for k, queue in enumerate(queues):
            if 0 < grants[k].level <= min(spare_cces, _HIGHEST_LEVEL // 2):
                safety = _safety(grants[k].level, state.users[queue.user_id].pdcch_snr)
                if safety < least_safety:
                    weakest, least_safety = k, safety
        if weakest == NONE:
            return
        spare_cces -= grants[weakest].level
        grants[weakest].level *= 2


@inner
def _safety(level: int, snr: float) -> float:
    """The margin to the power of the diversity. One faded bundle is enough to fail a single CCE."""
    margin = level * snr / _ONE_CCE_SNR
    safety = margin
    for lower_level in LEVELS:
        safety *= margin if lower_level < level else 1.0
    return safety


@inner
def _block_the_least_urgent(state: State) -> float:
    """Grants get their CCEs by priority and deadline, and ties take turns. Returns what is left."""
    offer = state.offer
    users, grants = offer.frame.users, offer.grants.rows
    spare_cces: float = offer.frame.cces
    for grant in grants[:users]:
        grant.level = 0
    while True:
        best, best_key = NONE, (NEVER, 0)
        for turn in range(users):
            k = (turn + offer.frame.index) % users
            queue = offer.queues[k]
            key = queue.priority, offer.packets[queue.first].slots_left
            is_waiting = grants[k].bits > 0 and not grants[k].level
            if is_waiting and queue.cces <= spare_cces and key < best_key:
                best, best_key = k, key
        if best == NONE:
            break
        grants[best].level = offer.queues[best].cces
        spare_cces -= grants[best].level
    for grant in grants[:users]:
        if not grant.level:
            grant.bits = 0
            grant.end_run = grant.first_run
    add_up(offer.grants, users)
    return spare_cces


@inner
def miss_chance(state: State, level: int, sinrs: Table) -> float:
    """That a device misses a PDCCH with these SINRs."""
    if state.control.pdcch_error >= 0:
        return float(state.control.pdcch_error)
    return q_function(pdcch_margin(sinrs, level, state.control.symbols))
