"""Finding the earliest slots by which the users can be finished, in a few tries of a frame solver.

Users line up as jobs on one machine would, quickest first. A single pace then turns each user's
place in the line into a window, and bisection finds the fastest pace at which every demand fits.
"""

import math
from typing import cast

import numpy as np

from schedulers.jit import Floats, Ints, Row, Table, entry, inner, record
from schedulers.mac.offer import Offer, begin, tables
from schedulers.mac.queues import bits_ahead, first_unsent
from schedulers.mac.sizing import write_outcome
from schedulers.phy.rates import rate_moments
from schedulers.solver.frame import solve
from schedulers.solver.records import Memory, memory_for
from schedulers.solver.units import EARLIEST

_RESOLUTION_SLOTS = 0.1
_LAST_TRIES = 4  # to gain one more slot for one user, once the pace is found
_MOST_FAILURES = 16  # more than the bisection and those tries can have
_FLAGS = cast(int, np.int64(EARLIEST))
_USER = record(air_time=float, packets=int, best_slots=int, hopeful=bool, placed=bool)


def shorten_windows(offer: Offer, gains: Floats) -> None:
    """Replace the offer's grants by those with the least sum of windows that is found."""
    users, failed = np.zeros(offer.users, _USER), np.empty((_MOST_FAILURES, offer.users), np.int64)
    _shorten(offer, gains, memory_for(offer), users, failed)


@entry
def _shorten(offer: Offer, gains: Floats, memory: Memory, users: Table, failed: Ints) -> None:
    begin(offer)
    frame, queues, packets = tables(offer)
    failures = frame.tries  # 0; a literal would compile kernels twice
    if not _begin(frame, queues, packets, gains, users, offer.grants.rows):
        return
    low, high = 0.0, 2.0 * frame.slots  # slots for the whole line: too few, and enough
    last_tries, shortened = 0, -1
    while failures < _MOST_FAILURES:
        middle = (low + high) / 2
        if high - low > _RESOLUTION_SLOTS:
            _line_up(users, queues, middle)
        else:
            last_tries, shortened = last_tries + 1, _shorten_one(users, queues)
            if shortened < 0 or last_tries > _LAST_TRIES:
                break
        fits = not _is_quicker(users, queues)
        if not fits and not _has_failed(failed, failures, queues):
            fits = solve(offer, gains, _FLAGS, memory)
            for k in range(len(queues)):
                failed[failures, k] = queues[k].demand_slots
                users[k].best_slots = queues[k].demand_slots if fits else users[k].best_slots
            failures += not fits
        if shortened >= 0:
            users[shortened].hopeful = fits
        else:
            low, high = (low, middle) if fits else (middle, high)
    write_outcome(offer, frame.dropping)


@inner
def _begin(
    frame: Row, queues: Table, packets: Table, gains: Floats, users: Table, grants: Table
) -> bool:
    """Set the demands and the shares of the air time. False with a segment: it wants every slot."""
    even_w, total = frame.power_w / (frame.units * frame.slots), 0.0
    for k in range(len(users)):
        user, queue = users[k], queues[k]
        bits = queue.sent_bits = grants[k].bits
        if bits_ahead(queue, packets, first_unsent(queue, packets, float(bits))) != bits:
            return False
        queue.demand_bits, queue.spare_weight = bits, queue.weight * (bits > 0)
        queue.demand_slots = user.best_slots = queue.window * (bits > 0)
        if bits:
            rate, _ = rate_moments(gains[k], even_w, frame.y_cap)
            user.air_time = max(bits - queue.credit_bits, 1e-3) / max(rate, 1e-9)
        user.packets, user.hopeful = max(queue.end - queue.first, 1), True
        total += user.air_time
    for k in range(len(users)):
        users[k].air_time /= max(total, 1e-300)
    return True


@inner
def _line_up(users: Table, queues: Table, slots: float) -> None:
    """The slot in which each user ends, by Smith's rule: the slowest who can wait goes last."""
    for k in range(len(users)):
        users[k].placed = queues[k].demand_bits == 0
    end = slots
    while True:
        last, last_key = -1, (-1.0, 0, 0.0)
        for k in range(len(users)):
            user, queue = users[k], queues[k]
            key = min(float(queue.window), end), queue.priority, user.air_time / user.packets
            if not user.placed and key > last_key:
                last, last_key = k, key
        if last < 0:
            return
        queues[last].demand_slots = min(queues[last].window, max(1, math.ceil(end - 1e-9)))
        users[last].placed, end = True, end - users[last].air_time * slots


@inner
def _shorten_one(users: Table, queues: Table) -> int:
    """Take one slot from the best windows, of the quickest user who may spare it. Returns who."""
    quickest, least = -1, math.inf
    for k in range(len(users)):
        user = users[k]
        queues[k].demand_slots = user.best_slots
        if user.hopeful and user.best_slots > 1 and user.air_time / user.packets < least:
            quickest, least = k, user.air_time / user.packets
    if quickest >= 0:
        queues[quickest].demand_slots -= 1
    return quickest


@inner
def _is_quicker(users: Table, queues: Table) -> bool:
    saved = 0
    for k in range(len(users)):
        saved += users[k].packets * (users[k].best_slots - queues[k].demand_slots)
    return saved > 0


@inner
def _has_failed(failed: Ints, failures: int, queues: Table) -> bool:
    """Whether these windows, or wider ones, have been tried in vain."""
    for failure in range(failures):
        within = True
        for k in range(len(queues)):
            within &= queues[k].demand_slots <= failed[failure, k]
        if within:
            return True
    return False
