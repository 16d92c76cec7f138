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
NO_VERDICT = "none"  # of a user without a loss target: one with a full buffer
_MEMORIES, _LEAST_BATCHES = 5, 4
_GROWTHS = [10 ** (step / 100) for step in range(1001)]


class Clump(NamedTuple):
    """Clumps of losses that the spread between batches does not show.

    Attributes:
        missed_packets: one that the run never met. It could only move a share away from 0 or 1.
        hidden_packets: one that spans the batches, and so could have moved it either way.
        recorded_fades: those of a recording, beside which the channel may have worse ones.
    """

    missed_packets: float
    hidden_packets: float = 0
    recorded_fades: float = math.inf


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


def effective_batches(counts: Floats) -> float:
    """Their number, unless a few hold most of the packets, as after a short trace: then Kish's."""
    kish = counts.sum() ** 2 / max((counts**2).sum(), 1)
    return len(counts) if kish >= len(counts) / 2 else float(kish)


def has_spread(counts: Floats) -> bool:
    """Whether enough batches hold packets for their spread to say anything."""
    return effective_batches(counts) >= _LEAST_BATCHES - 1


def ratio_spread(amounts: Floats, counts: Floats, alpha: float) -> Floats:
    """t times the standard error of sum(amounts), about its ratio to sum(counts).

    `counts` is (batches,); `amounts` is that or (batches, points).
    """
    batches = effective_batches(counts)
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
    that the traffic and the channel suggest is counted in with them. Without a spread, all
    hits are taken to come in such clumps.
    """
    total = hits.sum(axis=0)
    if not has_spread(trials):
        return np.full(total.shape, max(1, clump))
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
    if math.isfinite(clump.recorded_fades):
        high = np.maximum(high, recording_limit(share, clump.recorded_fades, alpha))
    return share, low, high


def recording_limit(share: Any, recorded_fades: Any, alpha: float = ALPHA) -> Floats:
    """The least upper limit on a share of losses that a recording with so many fades allows.

    Playing it again meets no new fade. The lower limit needs no such rule, since the losses that
    the recording holds did happen.
    """
    is_recorded = np.isfinite(recorded_fades)
    _, high = clopper_pearson(share, np.where(is_recorded, recorded_fades, 1), alpha)
    return np.where(is_recorded, high, 0.0)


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


def bounded_mean_interval(
    mean: Any, variance: Any, least: Any, most: Any, count: Any
) -> tuple[Floats, Floats]:
    """For the mean of any law on 0 to 1, from the moments and extremes of `count` draws.

    It is Gaffke's: each limit allows for one more draw at that end. For draws of 0 and 1 it is
    Clopper and Pearson's.
    """
    low = most - _with_one_more(most - mean, variance, count, most)
    return np.maximum(low, 0), least + _with_one_more(mean - least, variance, count, 1 - least)


def _with_one_more(mean: Any, variance: Any, count: Any, top: Any) -> Floats:
    """The upper quantile of the draws' and `top`'s mean under flat Dirichlet weights, as a beta."""
    with np.errstate(all="ignore"):
        first = (count * mean / top + 1) / (count + 1)
        second = (count * (variance + mean**2) / top**2 + 1) / (count + 1)
        size = first * (1 - first) * (count + 2) / (second - first**2) - 1
        quantile = special.betaincinv(first * size, (1 - first) * size, 1 - ALPHA / 2)
    limit: Floats = np.where(top > 1e-150, top * quantile, top)
    return limit


def bound_for(trials: Any) -> Any:
    """The upper limit on a share after so many independent trials without a hit."""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.divide(math.log(ALPHA / 2), trials))


def trials_behind(bound: Any) -> Any:
    """The inverse of `bound_for`. Trials add up over runs, and a bound of 1 has none."""
    with np.errstate(divide="ignore"):
        return np.abs(math.log(ALPHA / 2) / np.log1p(-np.minimum(bound, 1)))


def is_bound(loss: Any, high: Any, unseen: Any) -> Any:
    """Whether a loss has no value worth showing: none was seen, or `high` is mostly a bound."""
    return (loss == 0) | (unseen > high / 2)


def verdict(
    low: float, high: float, limit: float, pass_share: float = 1, worst_phase_loss: float = 0
) -> str:
    """What an interval for the loss says about a requirement.

    If the run has seen only a share of a trace or the like, the rest may lose nothing or all.
    Traffic of an unknown phase to the TDD pattern must meet the requirement at its worst one too.
    """
    if math.isnan(limit):
        return NO_VERDICT
    low, high = low * pass_share, high * pass_share + (1 - pass_share)
    high = max(high, worst_phase_loss)
    return "met" if high <= limit else "missed" if low > limit else "undecided"


def joint_verdict(verdicts: Collection[str]) -> str:
    """A cell meets its requirements when every user does."""
    return next((word for word in ("missed", "undecided", "met") if word in verdicts), NO_VERDICT)
