"""Moving power between an offer's grants, each of which keeps the shape of its own."""

import math

from schedulers.grants import add_slot_powers, runs_of, sum_slot_powers
from schedulers.jit import NONE, Floats, Row, Table, clear, entry, inner
from schedulers.mac.offer import Offer, tables


@inner
def share_power(offer: Offer, saves: bool, spends: bool) -> None:
    """Scale each grant by its queue's `power_scale`, which this sets from the `needed_scale`s.

    Short blocks get what they need if others can spare it. Then those get back what is left of
    theirs, unless it `saves`. If it `spends`, all rise alike until a limit is reached.
    """
    frame, queues, _ = tables(offer)
    used_w, more_w = offer.slot_w[0], offer.slot_w[1]
    clear(offer.slot_w)
    for k, queue in enumerate(queues):
        queue.power_scale = min(queue.needed_scale, 1.0)
        add_slot_powers(used_w, runs_of(offer.grants, k), queue.power_scale)
    _raise_short_blocks(offer, used_w, more_w)
    clear(more_w)
    returned = 0.0
    if not saves:
        for k, queue in enumerate(queues):
            add_slot_powers(more_w, runs_of(offer.grants, k), max(1 - queue.power_scale, 0.0))
        returned = min(_room(frame, used_w, more_w), 1.0)
    for n in range(frame.slots):
        used_w[n] += returned * more_w[n]
    rise = 1 + _room(frame, used_w, used_w) if spends else 1.0
    for k, queue in enumerate(queues):
        queue.power_scale = rise * (queue.power_scale + returned * max(1 - queue.power_scale, 0.0))
        _scale(runs_of(offer.grants, k), queue.power_scale)


@inner
def _raise_short_blocks(offer: Offer, used_w: Floats, grant_w: Floats) -> None:
    """By priority, and then the least need first. One whose need does not fit gets nothing more."""
    frame, queues, _ = tables(offer)
    turn = _next_short(queues, (NONE, 0.0, NONE))
    while turn[2] != NONE:
        queue, runs = queues[turn[2]], runs_of(offer.grants, turn[2])
        clear(grant_w)
        add_slot_powers(grant_w, runs, 1.0)
        if _room(frame, used_w, grant_w) >= queue.needed_scale - 1:
            queue.power_scale = queue.needed_scale
            add_slot_powers(used_w, runs, queue.needed_scale - 1)
        turn = _next_short(queues, turn)


@inner
def keep_slot_limit(offer: Offer) -> None:
    """Lower all power alike, until no slot is over its limit."""
    used_w = offer.slot_w[0]
    sum_slot_powers(offer.grants, offer.frame.users, used_w)
    limit_w = most_w = offer.frame.slot_power_w
    for watts in used_w:
        most_w = max(most_w, watts)
    if most_w > limit_w:
        _scale_all(offer, limit_w / most_w)


@entry
def spend_the_rest(offer: Offer) -> None:
    """Raise all power alike, until a limit is reached."""
    used_w = offer.slot_w[0]
    sum_slot_powers(offer.grants, offer.frame.users, used_w)
    _scale_all(offer, 1 + _room(offer.frame, used_w, used_w))


@inner
def _scale_all(offer: Offer, factor: float) -> None:
    for k in range(offer.frame.users):
        _scale(runs_of(offer.grants, k), factor)


@inner
def _scale(runs: Table, factor: float) -> None:
    for run in runs:
        run.power_w *= factor


@inner
def _room(frame: Row, used_w: Floats, more_w: Floats) -> float:
    """How many times `more_w` fits on top of `used_w`, in every slot and in the frame."""
    room = 1e30
    total_w = total_more_w = 0.0
    for n in range(frame.slots):
        total_w += used_w[n]
        total_more_w += more_w[n]
        if more_w[n] > 0:
            room = min(room, (frame.slot_power_w - used_w[n]) / more_w[n])
    return max(min(room, (frame.power_w - total_w) / max(total_more_w, 1e-300)), 0.0)


@inner
def _next_short(queues: Table, last: tuple[int, float, int]) -> tuple[int, float, int]:
    """The priority, need and place of the next queue that lacks power, the lowest first."""
    best = (2**62, math.inf, NONE)
    for k, queue in enumerate(queues):
        turn = (queue.priority, queue.needed_scale, k)
        if queue.needed_scale > 1 and last < turn < best:
            best = turn
    return best
