"""The stratified estimate of some users' loss, and its check against the plain run's count."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsim.rare.intervals import Moments, Windows, combined
from netsim.rare.stratum import Stratum
from netsim.statistics.intervals import ALPHA, Share
from netsim.statistics.summary import Count
from schedulers.jit import Floats, Ints

DEPTH = 1e-12  # the tilts reach no rarer events
PRECISION = 0.2
NEGLIGIBLE = 1e-9  # an upper limit below this is answer enough
_TOO_FEW_SAMPLES = 3  # to say even how far off they may be
_THIN_DOUBT = 1000  # times a negligible loss that rests on so few
_FALSE_ALARMS = 1e-3  # of a disagreement with the count, in one estimate


class Figure(NamedTuple):
    """A loss with its interval. `unseen` is the part of `high` that is only a bound."""

    loss: float
    low: float
    high: float
    unseen: float

    @property
    def spread(self) -> float:
        """Half the interval's width, over the loss."""
        return (self.high - self.low) / 2 / self.loss if self.loss > 1e-300 else math.inf

    def is_answer(self) -> bool:
        return self.spread <= PRECISION or self.high < NEGLIGIBLE


def counting_bound(group: Count) -> float:
    """On losses of a kind that the count never met: 3.7 clumps."""
    return min(1, -math.log(ALPHA / 2) * group.clump.missed_packets / max(group.settled.sum(), 1))


def counted(group: Count, lost: Floats | None = None, alpha: float = ALPHA) -> Figure:
    hits = group.lost if lost is None else lost
    loss, low, high = map(float, Share.of(hits, group.settled, alpha).interval(group.clump, alpha))
    return Figure(loss, low, high, min(counting_bound(group), high - np.nan_to_num(loss)))


class Part(NamedTuple):
    """One stratum's windows for some users, and its share of their packets."""

    windows: Windows
    rows: Ints
    share: float


class Evidence:
    """Of the windows of some users, each stratum by its share of their packets.

    Attributes:
        is_whole: whether all their sources have windows.
        is_settled: and whether the proposal of each has been learnt.
    """

    def __init__(
        self, windows: Sequence[Windows], users: Sequence[int], owners: Ints, rates_hz: Floats
    ) -> None:
        rates_hz = np.where(np.isin(owners, users), rates_hz, 0)
        self.parts = [
            Part(own, rows, rate_hz / rates_hz.sum())
            for own in windows
            if (rate_hz := rates_hz[own.stratum.places].sum()) and len(rows := own.rows(users))
        ]
        self._shares = [part.share for part in self.parts]
        self.is_whole = sum(self._shares) > 1 - 1e-9
        self.each = [part.windows.losses(part.rows) for part in self.parts]
        self.losses = (
            combined(self.each, self._shares) if self.parts else Moments(*np.zeros((3, 4)))
        )
        self.doubt = DEPTH + sum(part.share * part.windows.doubt for part in self.parts)
        self.unsettled: list[Stratum] = []
        for part, own in zip(self.parts, self.each, strict=True):
            stratum, loss = part.windows.stratum, own.mean[0] * part.share
            is_slight = loss < max(DEPTH, 1e-3 * self.losses.mean[0])
            is_thin = part.windows.effective_samples < _TOO_FEW_SAMPLES
            is_negligible = part.windows.mean_loss < NEGLIGIBLE
            if is_thin and is_negligible:  # any of the stratum's users might have had those few
                self.doubt += _THIN_DOUBT * part.share * part.windows.mean_loss
            is_unexplored = part.windows.cut_share > 0.5 or not stratum.is_explored
            if is_unexplored or (is_thin and not is_slight and not is_negligible):
                self.unsettled.append(stratum)

    @property
    def is_settled(self) -> bool:
        return self.is_whole and not self.unsettled

    def figures(self, bound: float = 0, alpha: float = ALPHA) -> list[Figure]:
        """The whole loss, then each cause, with a further `bound` on what was not sampled."""
        unseen = min(1, self.doubt + bound)
        columns = np.minimum(1, [self.losses.mean, *self.losses.interval(alpha)]).T.tolist()
        return [Figure(loss, low, min(1, high + unseen), unseen) for loss, low, high in columns]

    def late(self, latencies: Ints) -> Moments:
        return combined([p.windows.late(p.rows, latencies) for p in self.parts], self._shares)

    @property
    def effective_samples(self) -> float:
        mean, variance = self.losses.mean[0], self.losses.variance[0]
        return float(
            min(self.windows, mean**2 / variance if variance else self.windows * bool(mean))
        )

    @property
    def windows(self) -> int:
        return sum(len(part.rows) for part in self.parts)

    def disagrees_with(self, group: Count, checks: int) -> bool:
        alpha = _FALSE_ALARMS / checks
        count, own = counted(group, alpha=alpha), self.figures(alpha=alpha)[0]
        return count.low > own.high or count.high < own.low

    def needs(self) -> dict[Stratum, float]:
        """The share of further work that each stratum should get (Neyman's allocation)."""
        needs = {}
        for part, own in zip(self.parts, self.each, strict=True):
            spread = math.sqrt(own.variance[0]) + own.largest[0] + part.windows.doubt
            needs[part.windows.stratum] = part.share * spread + 1e-300
        total = sum(needs.values())
        return {
            stratum: need / total + (stratum in self.unsettled) for stratum, need in needs.items()
        }
