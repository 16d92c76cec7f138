"""Confidence intervals from batches of consecutive packets, which allow for losses in clumps."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from schedulers.jit import Bools, Floats, Ints

ALPHA = 0.05
NO_VERDICT = "none"  # where there is no target, as for a user with a full buffer
_MEMORIES = 5  # a batch that lasts so many of the system's memories counts as independent
_LEAST_BATCHES = 4
_GROWTHS = np.array([*(10 ** (step / 100) for step in range(1001)), math.inf])


class Clump(NamedTuple):
    """Clumps of losses that the spread between batches does not show. Each may be an array.

    Attributes:
        missed_packets: one that the run never met. It could only move a share away from 0 or 1.
        hidden_packets: one that spans the batches, and so could have moved it either way.
        recorded_fades: those of a recording, beside which the channel may have worse ones.
    """

    missed_packets: Any
    hidden_packets: Any = 0
    recorded_fades: Any = math.inf

    def take(self, rows: Any) -> "Clump":
        return Clump(*(field[rows] for field in self))


def outlasts(duration_s: Any, memory_s: Any) -> Any:
    """Whether a run is long enough for `regroup` to give independent batches."""
    return duration_s >= _LEAST_BATCHES * _MEMORIES * memory_s


def regroup(batches: NDArray[Any], batch_s: float, memory_s: float) -> Floats:
    """Merge neighbours along axis 0 until a batch outlasts the system's memory five times.

    At least four batches are kept, or else their spread would say nothing.
    """
    size = max(1, min(math.ceil(_MEMORIES * memory_s / batch_s), len(batches) // _LEAST_BATCHES))
    starts = np.arange(0, len(batches) - size + 1, size)
    return np.add.reduceat(batches.astype(np.float64), starts, axis=0)


def effective_batches(counts: Floats, batches: Ints | None = None) -> Floats:
    """Their number, unless a few hold most of the packets, as after a short trace: then Kish's.

    Here and below, batches run along axis 0. If the columns differ in their number of batches,
    they are padded with zeros and `batches` has those numbers.
    """
    number = len(counts) if batches is None else batches
    kish = counts.sum(axis=0) ** 2 / np.maximum((counts**2).sum(axis=0), 1)
    return np.where(kish >= number / 2, number, kish)


def has_spread(counts: Floats, batches: Ints | None = None) -> Bools:
    """Whether enough batches hold packets for their spread to say anything."""
    return effective_batches(counts, batches) >= _LEAST_BATCHES - 1


def ratio_spread(
    amounts: Floats, counts: Floats, alpha: float, batches: Ints | None = None
) -> Floats:
    """t times the standard error of sum(amounts), about its ratio to sum(counts)."""
    number = effective_batches(counts, batches)
    freedom = np.maximum(number - 1, 1)
    residuals = amounts - counts * ratio(amounts.sum(axis=0), counts.sum(axis=0))
    variance = (residuals**2).sum(axis=0) * number / freedom
    spread: Floats = special.stdtrit(freedom, 1 - alpha / 2) * np.sqrt(variance)
    return spread


def ratio(amount: Any, count: Any) -> Floats:
    """NaN where `count` is 0."""
    quotient: Floats = amount / np.where(count, count, np.nan)
    return quotient


class Share(NamedTuple):
    """Hits among trials, such as losses among packets. Each field may be an array.

    Attributes:
        variance: that of the hits, by the spread between batches, and raised by (t / z)^2 because
            few batches gave it. It is NaN if they are too few to tell.
    """

    hits: Floats
    trials: Floats
    variance: Floats

    @classmethod
    def of(
        cls, hits: Floats, trials: Floats, alpha: float = ALPHA, batches: Ints | None = None
    ) -> Self:
        """From the hits and the trials of each batch."""
        variance = (ratio_spread(hits, trials, alpha, batches) / special.ndtri(1 - alpha / 2)) ** 2
        variance = np.where(has_spread(trials, batches), variance, np.nan)
        return cls(hits.sum(axis=0), trials.sum(axis=0), variance)

    def take(self, rows: Any) -> "Share":
        return Share(*(field[rows] for field in self))

    def design_effect(self, clump_packets: Any) -> Floats:
        """How many trials are worth one independent trial: the batches' variance over the binomial.

        A few hits say little about how they clump, and none say nothing, so one clump of the size
        that the traffic and the channel suggest is counted in with them. Without a spread, all
        hits are taken to come in such clumps.
        """
        binomial = self.hits * (1 - ratio(self.hits, self.trials))
        effect = (self.variance + clump_packets**2) / np.maximum(binomial + clump_packets, 1e-300)
        effect = np.where(np.isnan(self.variance), clump_packets, effect)
        return np.where(effect > 1, effect, 1.0)

    def interval(
        self, clump: Clump, alpha: float = ALPHA, growth: Any = 1
    ) -> tuple[Floats, Floats, Floats]:
        """(share, low, high): Korn and Graubard's interval, on the effective number of trials.

        `growth` gives the interval of a run that is so many times longer and otherwise alike.
        Without trials the share is NaN, and its limits are 0 and 1.
        """
        share = ratio(self.hits, self.trials)
        trials = growth * self.trials
        seen = self.design_effect(clump.hidden_packets)
        feared = np.maximum(seen, self.design_effect(clump.missed_packets))
        low = _lower_limit(share, trials / np.where(share < 0.5, seen, feared), alpha)
        high = _upper_limit(share, trials / np.where(share > 0.5, seen, feared), alpha)
        return share, low, np.maximum(high, recording_limit(share, clump.recorded_fades, alpha))

    def growth_to_decide(self, clump: Clump, limit: Floats, alpha: float) -> Floats:
        """How many times longer a run with the same share must be, to be clear of `limit`."""
        first = np.zeros(len(limit), np.int64)
        last = np.full(len(limit), len(_GROWTHS) - 1)
        while (is_open := first < last).any():  # bisection
            middle = np.where(is_open, (first + last) // 2, 0)
            _, low, high = self.interval(clump, alpha, _GROWTHS[middle])
            decides = (high <= limit) | (low > limit)
            last = np.where(is_open & decides, middle, last)
            first = np.where(is_open & ~decides, middle + 1, first)
        return np.where(self.trials > 0, _GROWTHS[first], np.nan)


def _lower_limit(share: Any, trials: Any, alpha: float) -> Floats:
    """Clopper and Pearson's, for a number of trials that need not be whole."""
    hits = share * trials
    misses = (1 - share) * trials
    return np.where(hits > 0, special.betaincinv(hits, misses + 1, alpha / 2), 0.0)


def _upper_limit(share: Any, trials: Any, alpha: float) -> Floats:
    hits = share * trials
    misses = (1 - share) * trials
    return np.where(misses > 0, special.betaincinv(hits + 1, misses, 1 - alpha / 2), 1.0)


def recording_limit(share: Any, recorded_fades: Any, alpha: float = ALPHA) -> Floats:
    """The least upper limit on a share of losses that a recording with so many fades allows.

    Playing it again meets no new fade. The lower limit needs no such rule, since the losses that
    the recording holds did happen.
    """
    is_recorded = np.isfinite(recorded_fades)
    high = _upper_limit(share, np.where(is_recorded, recorded_fades, np.nan), alpha)
    return np.where(is_recorded, high, 0.0)


def is_stuck(limit: Any, at_worst_phase: Any, recorded_fades: Any, alpha: float = ALPHA) -> Any:
    """Whether no run, however long, could show a user's loss or downtime to be within `limit`."""
    return np.maximum(at_worst_phase, recording_limit(0.0, recorded_fades, alpha)) > limit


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
    low: float, high: float, limit: float, pass_share: float = 1, at_worst_phase: float = 0
) -> str:
    """What an interval for the loss or the downtime says about a requirement.

    If the run has seen only a share of a trace or the like, the rest may lose nothing or all.
    Traffic of an unknown phase to the TDD pattern must meet the requirement at its worst one too.
    """
    if math.isnan(limit):
        return NO_VERDICT
    if max(high * pass_share + (1 - pass_share), at_worst_phase) <= limit:
        return "met"
    return "missed" if low * pass_share > limit else "undecided"


def joint_verdict(verdicts: Collection[str]) -> str:
    """A cell meets its requirements when every user does."""
    return next((word for word in ("missed", "undecided", "met") if word in verdicts), NO_VERDICT)
