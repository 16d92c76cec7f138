"""Confidence intervals from batches of consecutive packets, which allow for losses in clumps."""

import math
from bisect import bisect_left
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from schedulers.jit import Floats

ALPHA = 0.05
_MEMORIES, _LEAST_BATCHES = 5, 4
_GROWTHS = [10 ** (step / 100) for step in range(1001)]


class Clump(NamedTuple):
    """Clumps of losses that the spread between batches does not show.

    Attributes:
        missed_packets: one that the run never met. It could only move a share away from 0 or 1.
        hidden_packets: one that spans the batches, and so could have moved it either way.
    """

    missed_packets: float
    hidden_packets: float = 0


def outlasts(duration_s: float, memory_s: float) -> bool:
    """Whether a run is long enough for `regroup` to give independent batches."""
    return duration_s >= _LEAST_BATCHES * _MEMORIES * memory_s


def regroup(batches: NDArray[Any], batch_s: float, memory_s: float) -> Floats:
    """Merge neighbours along axis 0 until a batch outlasts the system's memory five times.

    At least four batches are kept, or else their spread would say nothing.
    """
    size = max(1, min(math.ceil(_MEMORIES * memory_s / batch_s), len(batches) // _LEAST_BATCHES))
    starts = np.arange(len(batches) // size) * size
    return np.add.reduceat(batches.astype(np.float64), starts, axis=0)


def ratio_spread(amounts: Floats, counts: Floats, alpha: float) -> Floats:
    """t times the standard error of sum(amounts), about its ratio to sum(counts).

    `counts` is (batches,); `amounts` is that or (batches, points).
    """
    batches = len(counts)
    residuals = amounts - np.multiply.outer(counts, amounts.sum(axis=0) / counts.sum())
    variance = (residuals**2).sum(axis=0) * batches / max(batches - 1, 1)
    spread: Floats = special.stdtrit(max(batches - 1, 1), 1 - alpha / 2) * np.sqrt(variance)
    return spread


def ratio_variance(amounts: Floats, counts: Floats, alpha: float) -> Floats:
    """The variance of sum(amounts), raised by (t / z)^2 because few batches gave it."""
    variance: Floats = (ratio_spread(amounts, counts, alpha) / special.ndtri(1 - alpha / 2)) ** 2
    return variance


def design_effect(hits: Floats, trials: Floats, clump: float, alpha: float) -> Floats:
    """How many trials are worth one independent trial: the batches' variance over the binomial.

    A few hits say little about how they clump, and none say nothing, so one clump of the size
    that the traffic and the channel suggest is counted in with them.
    """
    total = hits.sum(axis=0)
    variance = ratio_variance(hits, trials, alpha)
    binomial = total * (1 - total / trials.sum())
    effect: Floats = np.maximum(1, (variance + clump**2) / np.maximum(binomial + clump, 1e-300))
    return effect


def clopper_pearson(share: Any, trials: Any, alpha: float) -> tuple[Floats, Floats]:
    """The exact binomial interval, for a number of trials that need not be whole."""
    hits, misses = share * trials, (1 - share) * trials
    low = np.where(hits > 0, special.betaincinv(hits, misses + 1, alpha / 2), 0.0)
    high = np.where(misses > 0, special.betaincinv(hits + 1, misses, 1 - alpha / 2), 1.0)
    return low, high


def share_interval(
    hits: Floats, trials: Floats, clump: Clump, alpha: float = ALPHA, growth: float = 1
) -> tuple[Floats, Floats, Floats]:
    """(share, low, high): Korn and Graubard's interval, on the effective number of trials.

    `growth` gives the interval of a run that is so many times longer and otherwise alike.
    """
    if not trials.sum():
        nothing = np.zeros(hits.shape[1:])
        return nothing + np.nan, nothing, nothing + 1
    share, count = hits.sum(axis=0) / trials.sum(), growth * trials.sum()
    seen, feared = (
        clopper_pearson(share, count / design_effect(hits, trials, packets, alpha), alpha)
        for packets in (clump.hidden_packets, clump.missed_packets)
    )
    low = np.where(share < 0.5, seen[0], np.minimum(seen[0], feared[0]))
    high = np.where(share > 0.5, seen[1], np.maximum(seen[1], feared[1]))
    return share, low, high


def growth_to_decide(
    hits: Floats, trials: Floats, clump: Clump, limit: float, alpha: float
) -> float:
    """How many times longer a run with the same share must be for its interval to leave `limit`."""
    if not trials.sum():
        return math.nan

    def decides(growth: float) -> bool:
        _, low, high = share_interval(hits, trials, clump, alpha, growth)
        return bool(high <= limit or low > limit)

    first = bisect_left(_GROWTHS, True, key=decides)
    return _GROWTHS[first] if first < len(_GROWTHS) else math.inf


def is_bound(loss: Any, high: Any, unseen: Any) -> Any:
    """Whether a loss has no value worth showing: none was seen, or `high` is mostly a bound."""
    return (loss == 0) | (unseen > high / 2)


def verdict(low: float, high: float, limit: float) -> str:
    """What an interval for the loss says about a requirement."""
    return "met" if high <= limit else "missed" if low > limit else "undecided"


def joint_verdict(verdicts: Collection[str]) -> str:
    """A cell meets its requirements when every user does."""
    return next(word for word in ("missed", "undecided", "met") if word in verdicts)
