"""The interval of a mean of weighted stretches, and the rule for looking at it more than once.

Most stretches give 0 and a few give much, so a normal interval would end too low. The limits are
those of a gamma law with the mean's moments, and the upper one allows for one more heavy stretch
(Fay and Feuer, 1997). The heaviest so far is no limit on the next, so that one is twice as heavy.

An estimate looks at its intervals after each round, and may then stop. Each look risks an error of
its own, so the looks share `ALPHA`. Most goes to the look at which the budget ends, and a fifth is
split between the `EARLY_LOOKS` before it. Whichever look stops it, the risks add up to `ALPHA`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from netsim.statistics.intervals import ALPHA
from schedulers.jit import Floats, Ints

EARLY_LOOKS = 5
EARLY_ALPHA = ALPHA / 5 / EARLY_LOOKS
LAST_ALPHA = ALPHA - EARLY_LOOKS * EARLY_ALPHA
DEPTH = 1e-12  # the laws reach no rarer events
_LEAST_BATCHES = 6  # the spread between fewer says nothing


class Figure(NamedTuple):
    """A share with its interval. `unseen` is the part of `high` that is only a bound."""

    value: Any
    low: Any
    high: Any
    unseen: Any = 0.0

    @property
    def spread(self) -> float:
        """Half the interval's width, over the value."""
        return (
            (self.high - self.low) / 2 / self.value if 1e-300 < self.value < math.inf else math.inf
        )


class Moments(NamedTuple):
    """Of a mean. `step` is the most that one stretch has added to it. Each may be an array."""

    mean: Any = 0.0
    variance: Any = 0.0
    step: Any = 0.0

    @classmethod
    def of_tail(cls, values: Floats, batches: Ints, bins: Ints, count: int) -> "Moments":
        """For each of `count` bins, of the values that are in that bin or a later one.

        The stretches of a batch share a scheduler's memory and a hall's neighbours. So the variance
        is the larger of that between stretches and that between batches.
        """
        size = len(values)
        _, batch_of, sizes = np.unique(batches, return_inverse=True, return_counts=True)
        sums = np.bincount(batch_of * count + bins, values, len(sizes) * count)
        sums = sums.reshape(-1, count)[:, ::-1].cumsum(axis=1)[:, ::-1]
        mean = sums.sum(axis=0) / size
        squares = np.bincount(bins, values**2, count)[::-1].cumsum()[::-1]
        variance = (squares / size - mean**2).clip(0) / max(size - 1, 1)
        if len(sizes) >= _LEAST_BATCHES:
            between = ((sums - np.outer(sizes, mean)) ** 2).sum(axis=0) / size**2
            variance = np.maximum(variance, between * len(sizes) / (len(sizes) - 1))
        largest = np.zeros(count)
        np.maximum.at(largest, bins, values)
        return cls(mean, variance, np.maximum.accumulate(largest[::-1])[::-1] / size)

    @classmethod
    def of(cls, values: Floats, batches: Ints) -> "Moments":
        in_one_bin = cls.of_tail(values, batches, np.zeros(len(values), np.int64), 1)
        return cls(*(float(field[0]) for field in in_one_bin))

    def plus(self, other: "Moments", share: float) -> "Moments":
        """With a share of an independent mean added."""
        return Moments(
            self.mean + share * other.mean,
            self.variance + share**2 * other.variance,
            np.maximum(self.step, share * other.step),
        )

    @property
    def effective_samples(self) -> float:
        """The number of equal hits that would be as precise."""
        return float(self.mean**2 / (self.variance + self.step**2)) if self.step > 1e-150 else 0.0

    def figure(self, alpha: float) -> Figure:
        low = _gamma_quantile(self.mean, self.variance, alpha / 2)
        unmet = 2 * self.step
        high = _gamma_quantile(self.mean + unmet, self.variance + unmet**2, 1 - alpha / 2)
        return Figure(self.mean, low, high + DEPTH, DEPTH)


def _gamma_quantile(mean: Any, variance: Any, level: float) -> Any:
    with np.errstate(all="ignore"):
        scale = np.divide(variance, mean)
        return np.where(variance > 0, special.gammaincinv(mean / scale, level) * scale, mean)[()]
