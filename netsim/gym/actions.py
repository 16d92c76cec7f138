"""From an action, whose numbers count from -1 to 1, to a legal allocation."""

import numpy as np

from netsim.engine.legality import take_allocation
from schedulers.contract import Scheduler
from schedulers.jit import NONE, Floats, Ints, entry
from schedulers.mac.given_grid import size_grid
from schedulers.mac.offer import Offer, table_scheduler

_MOST_FACTOR = 100.0  # on a user's weight


def by_scores(offer: Offer, scores: Floats, rows: Ints, scheduler: Scheduler) -> None:
    """The scheduler answers, with user k's weight times 100 ** scores[rows[k]]."""
    weights = offer.column("weight")
    stated_weights = weights.copy()
    _weigh(weights, scores, rows)
    if built_in := table_scheduler(scheduler):
        built_in.fill_grants(offer)
    else:  # it has an outer loop
        take_allocation(offer, scheduler.schedule(offer.as_frame()))
    weights[:] = stated_weights


@entry
def _weigh(weights: Floats, scores: Floats, rows: Ints) -> None:
    for k in range(len(rows)):
        weights[k] *= _MOST_FACTOR ** min(max(scores[rows[k]], -1.0), 1.0)


def by_elements(offer: Offer, claims: Floats) -> None:
    """Each element goes to the highest of (K, units, slots) claims that is above 0 and in time.

    It gets that share of the frame's power, or less in proportion if the limits are passed.
    """
    frame, sizes = offer.frame, zip(offer.shape, claims.shape[1:], strict=True)
    units, slots = (np.arange(size) * claimed // size for size, claimed in sizes)
    in_time = np.arange(len(slots)) < offer.column("window")[:, None, None]
    claims = claims[:, units[:, None], slots].clip(0, 1) * in_time
    shares = claims.max(axis=0)
    power_w = frame["power_w"] * shares / max(shares.sum(), 1)
    power_w /= np.maximum(power_w.sum(axis=0) / frame["slot_limit_w"], 1)
    owner = np.where(shares > 0, claims.argmax(axis=0), NONE)
    size_grid(offer, np.ascontiguousarray(owner), np.ascontiguousarray(power_w))
