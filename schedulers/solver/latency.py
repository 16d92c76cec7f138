"""Finding the earliest slots by which the users can be finished, in a few tries of a frame solver.

Users line up as jobs on one machine would, quickest first. The length of the whole line then turns
each user's place into a window, and bisection finds the shortest line at which every demand fits.
"""

import math
from typing import cast

import numpy as np

from schedulers.jit import NONE, Floats, Table, entry, inner, kernel
from schedulers.mac.offer import Offer, begin, tables
from schedulers.mac.queues import bits_ahead, first_unsent
from schedulers.mac.sizing import write_outcome
from schedulers.phy.rates import rate_moments
from schedulers.solver.frame import allocate, price
from schedulers.solver.records import MOST_FAILURES, Memory
from schedulers.solver.scaling import EARLIEST, PROBING

_RESOLUTION_SLOTS = 0.1
_LAST_TRIES = 4  # to gain one more slot for one user, once the line's length is found
_TRUSTED_LOAD = 0.96  # a request with so much room nearly always survives rounding
_FLAGS = cast(int, np.int64(EARLIEST | PROBING))


@entry
def shorten_windows(offer: Offer, gains: Floats, memory: Memory) -> None:
    """Replace the offer's grants by those with the least sum of windows that is found."""
    begin(offer)
    jobs = memory.jobs[: offer.frame.users]
    if not _list_jobs(offer, gains, jobs):
        return
    for trusted_load in (_TRUSTED_LOAD, 0.0):  # if that trust was misplaced, round every try
        if _search(offer, gains, trusted_load, memory):
            break
    write_outcome(offer, offer.frame.dropping)


@kernel(inline="always")  # as a function, it would make LLVM optimise all that it calls once more
def _search(offer: Offer, gains: Floats, trusted_load: float, memory: Memory) -> bool:
    """Find the best windows. Returns whether the grants keep to them.

    A try whose load is below `trusted_load` is taken to fit, and is rounded only if it is the best.
    """
    frame, queues, _ = tables(offer)
    jobs = memory.jobs[: frame.users]
    for k, job in enumerate(jobs):
        job.best_slots = queues[k].window if queues[k].demand_bits else 0
        job.may_shorten = True
    too_short, long_enough = 0.0, 2.0 * frame.slots
    failures = frame.tries  # 0; a literal would compile kernels twice
    last_tries = 0
    shortened = NONE
    is_granted = True
    while failures < MOST_FAILURES:
        line_slots = (too_short + long_enough) / 2
        if long_enough - too_short > _RESOLUTION_SLOTS:
            _line_up(jobs, queues, line_slots)
        else:
            last_tries += 1
            shortened = _shorten_one(jobs, queues)
            if shortened == NONE or last_tries > _LAST_TRIES:
                break
        fits = not _is_quicker(jobs, queues)
        if not fits and not _has_failed(jobs, queues, failures):
            load = price(offer, gains, _FLAGS, memory)
            fits = load < trusted_load or allocate(offer, gains, load, memory)
            if fits:
                is_granted = load >= trusted_load
                for k, job in enumerate(jobs):
                    job.best_slots = queues[k].demand_slots
            else:
                for k, job in enumerate(jobs):
                    job.failed_slots[failures] = queues[k].demand_slots
                failures += 1
        if shortened != NONE:
            jobs[shortened].may_shorten = fits
        elif fits:
            long_enough = line_slots
        else:
            too_short = line_slots
    for k, job in enumerate(jobs):
        queues[k].demand_slots = job.best_slots
    return is_granted or allocate(offer, gains, price(offer, gains, _FLAGS, memory), memory)


@inner
def _list_jobs(offer: Offer, gains: Floats, jobs: Table) -> bool:
    """Demand what the grants send. Returns False if one has a segment, which wants every slot."""
    frame, queues, packets = tables(offer)
    even_w = frame.power_w / (frame.units * frame.slots)
    total = 0.0
    for k, queue in enumerate(queues):
        job = jobs[k]
        bits = queue.sent_bits = queue.demand_bits = offer.grants.rows[k].bits
        if bits_ahead(queue, packets, first_unsent(queue, packets, float(bits))) != bits:
            return False
        queue.demand_slots = 0
        job.packets = max(queue.end - queue.first, 1)
        job.air_time = 0.0
        if bits:
            queue.spare_weight = queue.weight
            rate, _ = rate_moments(gains[k], even_w, frame.y_cap)
            job.air_time = max(bits - queue.credit_bits, 1e-3) / max(rate, 1e-9)
        total += job.air_time
    for job in jobs:
        job.air_time /= max(total, 1e-300)
    return True


@inner
def _line_up(jobs: Table, queues: Table, line_slots: float) -> None:
    """Set the slot in which each user ends, by Smith's rule: the slowest who can wait goes last."""
    for k, job in enumerate(jobs):
        job.placed = queues[k].demand_bits == 0
    end = line_slots
    while True:
        last, last_key = NONE, (-1.0, 0, 0.0)
        for k, job in enumerate(jobs):
            key = min(float(queues[k].window), end), queues[k].priority, job.air_time / job.packets
            if not job.placed and key > last_key:
                last, last_key = k, key
        if last == NONE:
            return
        queues[last].demand_slots = min(queues[last].window, max(1, math.ceil(end - 1e-9)))
        jobs[last].placed = True
        end -= jobs[last].air_time * line_slots


@inner
def _shorten_one(jobs: Table, queues: Table) -> int:
    """Take one slot from the best windows, of the quickest user who may spare it. Returns who."""
    quickest, least = NONE, math.inf
    for k, job in enumerate(jobs):
        queues[k].demand_slots = job.best_slots
        if job.may_shorten and job.best_slots > 1 and job.air_time / job.packets < least:
            quickest, least = k, job.air_time / job.packets
    if quickest != NONE:
        queues[quickest].demand_slots -= 1
    return quickest


@inner
def _is_quicker(jobs: Table, queues: Table) -> bool:
    """Whether the packets wait less in all with these windows than with the best so far."""
    saved_slots = 0
    for k, job in enumerate(jobs):
        saved_slots += job.packets * (job.best_slots - queues[k].demand_slots)
    return saved_slots > 0


@inner
def _has_failed(jobs: Table, queues: Table, failures: int) -> bool:
    """Whether these windows, or wider ones, have been tried in vain."""
    for failure in range(failures):
        within = True
        for k, job in enumerate(jobs):
            within &= queues[k].demand_slots <= job.failed_slots[failure]
        if within:
            return True
    return False
