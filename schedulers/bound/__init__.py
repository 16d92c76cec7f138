"""A proven upper bound on a frame's weighted throughput, by branch and bound on the dispersion.

It shares no code with the solvers that it judges.
"""

import heapq
import itertools
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from schedulers.bound.dual import ScaledFrame, minimise
from schedulers.contract import Frame
from schedulers.jit import Floats

_LEEWAY = 1e-6  # the bound also covers a budget overdrawn by this share, or demands this short
_MARGIN_BITS = 0.01  # keeps the bound above an optimum that was rounded to two decimals
_WORK = 2_000_000  # the default limit on boxes, times the work that each takes


def upper_bound(
    frame: Frame, *, tolerance: float = 5e-4, max_boxes: int | None = None
) -> float | None:
    """A proven upper bound on the weighted throughput of a frame, with the ideal code.

    It bounds the problem of Ghanem, Jamali, Sun and Schober (2019), which `sca` solves by
    successive convex approximation. With Psi as in :func:`bits_at_error`, that problem is, over
    all legal allocations::

        maximise    sum weights[k] Psi[k]
        subject to  Psi[k] >= bits[k] for every user k

    The method is branch and bound on each user's channel dispersion, with a Lagrangian dual bound
    in each box. A retransmission's demand is lowered by all that its receiver holds. The same
    frame always gives the same answer.

    Args:
        frame: The :class:`Frame`. Its limits on slot power and bits per resource element apply.
        tolerance: Stop once more searching could lower the bound by only about this share.
        max_boxes: Stop after this many boxes, with a bound that is valid but looser. The default
            depends on the frame's size, and allows about half a second.

    Returns:
        The bound in weighted bits, or None if it is proved that no allocation meets every demand.
        A number does not prove that one does.

    Example:
        >>> import netsim
        >>> gains = [[100.0] * 10]  # at best, 50 resource elements at an SNR of 10 carry 141.6 bits
        >>> round(netsim.upper_bound(netsim.Frame(gains, 5, 5.0, 100, 5, 1e-3, 1)))
        142
        >>> print(netsim.upper_bound(netsim.Frame(gains, 5, 5.0, 200, 5, 1e-3, 1)))
        None
    """
    if not 0 < tolerance < 1:
        raise ValueError(f"tolerance must lie between 0 and 1, not {tolerance}")
    if max_boxes is None:
        max_boxes = max(1, _WORK // (256 + frame.gains.size + len(frame.gains) ** 3 // 100))
    elif not max_boxes >= 1:
        raise ValueError(f"max_boxes must be at least 1, not {max_boxes}")
    nats = _search(_scaled(frame), tolerance, max_boxes)
    if nats is None:
        return None
    return (frame.element_res * nats / math.log(2) + _MARGIN_BITS) * float(frame.weights.max())


def _scaled(frame: Frame) -> ScaledFrame:
    """The frame as the dual takes it. Every change only widens what is allowed or earned."""
    ends = np.unique(np.append(frame.deadline_slots[frame.deadline_slots > 0], frame.slots))
    class_slots = np.diff(ends, prepend=0).astype(np.float64)
    power_w = min(frame.power_w, frame.slots * frame.slot_power_w) * (1 + _LEEWAY)
    slot_w = min(frame.slot_power_w * (1 + _LEEWAY), power_w)
    res = frame.gains.shape[1] * frame.slots
    gains = np.ascontiguousarray(frame.gains.T)
    held_bits = np.maximum(frame.credit_bits, frame.accumulated_bits)
    # Newton's method needs prices above 0, and feasibility does not depend on the weights.
    weights = frame.weights / frame.weights.max() if frame.weights.any() else frame.weights + 1
    # An element of r REs is one RE with 1 / r of the demands and 1 / sqrt(r) of Q^-1.
    q = np.array([-NormalDist().inv_cdf(error) for error in frame.error_target])
    return ScaledFrame(
        gains=gains * (power_w / res),
        max_y=np.minimum(1 + gains * slot_w, 2.0 ** min(frame.max_bits_per_re, 1000)),
        class_slots=class_slots,
        classes=np.searchsorted(ends, frame.deadline_slots, side="right").astype(np.int64),
        budgets=res * np.append(1.0, class_slots * (slot_w / power_w if power_w else 1.0)),
        demands=np.maximum(frame.bits - held_bits - _LEEWAY, 0) * math.log(2) / frame.element_res,
        q=q / math.sqrt(frame.element_res),
        weights=np.maximum(weights, 1e-6),
    )


def _first_box(problem: ScaledFrame) -> tuple[Floats, Floats]:
    """Limits on each sqrt(S_k). S is concave in the power, so even spreading makes it largest."""
    slots = np.append(0, problem.class_slots.cumsum())[problem.classes]
    res = np.maximum(slots * len(problem.gains), 1)
    snr = problem.gains.max(axis=0) * problem.budgets[0] / res
    hi = np.sqrt(res * -np.expm1(-2 * np.log1p(snr))) + 1e-6
    return np.zeros_like(hi), hi


def _search(problem: ScaledFrame, tolerance: float, max_boxes: int) -> float | None:
    """Cut the box with the highest bound in two, again and again. The boxes cover every case."""
    least = float(problem.weights @ problem.demands)
    snr = float(problem.gains.max(axis=1).mean())
    power_price = problem.weights.mean() * max(snr / (1 + snr), 1e-9)
    prices = np.concatenate([problem.weights, [power_price], np.zeros(len(problem.class_slots))])
    ceiling = math.inf  # the bound of the box that was cut
    temperature = 0.2
    halves = [_first_box(problem)]
    heap: list[tuple[Any, ...]] = []
    numbers = itertools.count(1)
    while True:
        for lo, hi in halves:
            number = next(numbers)
            bound, *state = minimise(problem, lo, hi, prices, temperature, tolerance)
            if not bound < least:  # otherwise nothing in the box meets every demand
                heapq.heappush(heap, (-min(ceiling, bound), number, lo, hi, *state))
        if not heap:
            return None
        negated, _, lo, hi, prices, temperature, user, root = heapq.heappop(heap)
        ceiling = -float(negated)
        if user < 0 or number + 2 > max_boxes:
            return ceiling
        raised, lowered = lo.copy(), hi.copy()
        # Cut at the user's sqrt(S), moved a quarter of the way to the middle of its interval.
        raised[user] = lowered[user] = 0.75 * root + 0.125 * (lo[user] + hi[user])
        halves = [(lo, lowered), (raised, hi)]
