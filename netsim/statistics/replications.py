"""Independent replications, of a sweep's point or of an estimate, as one value with an interval.

In an array, replications run along axis 0 and points along axis 1.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from netsim.statistics import intervals
from netsim.statistics.intervals import ALPHA, bound_for, trials_behind
from netsim.statistics.packets import LATENCY_PARTS
from schedulers.jit import Floats

SHARES = {"loss": 0, "reliability": 1, "availability": 1}  # and the value if nothing went wrong
_UTILISATIONS = ("utilisation", "control_utilisation")


class Likeness(NamedTuple):
    """How replications differ by more than their own intervals know.

    Attributes:
        draws_once: each draws its own shadowing or the like. It may be given for each point.
        may_differ: they may differ in some other way, as through a file or a plug-in.
    """

    draws_once: Any
    may_differ: bool


def _pool(
    values: Floats, margins: Floats, weights: Floats, likeness: Likeness
) -> tuple[Floats, Floats, Floats]:
    """The weighted mean, and its margins below and above. `margins` has that pair first.

    The replications' own margins add as squares, and stay honest when events are few. If
    replications may differ, or plainly do, the interval is no narrower than Student's t from their
    spread. What is drawn once needs Gaffke's interval instead, since one bad draw can lose more
    than all the others together. A replication without weight is left out.
    """
    is_used = weights > 0
    count = is_used.sum(axis=0)
    shares = intervals.ratio(weights, weights.sum(axis=0))
    mean = _mean(values, weights)
    deviations = np.where(is_used, values - mean, 0)
    chance = np.sqrt(((shares * np.where(is_used, margins, 0)) ** 2).sum(axis=1))
    error = np.sqrt(intervals.ratio(((shares * deviations) ** 2).sum(axis=0) * count, count - 1))
    differ = likeness.may_differ | (error > chance.max(axis=0))
    between = np.where(differ, error * special.stdtrit(count - 1, 1 - ALPHA / 2), 0)
    if np.any(likeness.draws_once):
        variance = (shares * deviations**2).sum(axis=0)
        least = np.where(is_used, values, 1).min(axis=0)
        most = np.where(is_used, values, 0).max(axis=0)
        low, high = intervals.bounded_mean_interval(mean, variance, least, most, count)
        between = np.where(likeness.draws_once, [mean - low, high - mean], between)
    below, above = np.fmax(chance, between)
    return mean, below, above


def _mean(values: Floats, weights: Floats) -> Floats:
    total = (weights * np.where(weights > 0, values, 0)).sum(axis=0)
    return intervals.ratio(total, weights.sum(axis=0))


def pool_estimates(figures: Floats, likeness: Likeness, depth: float) -> Floats:
    """From (replications, 4, points) losses, lower and upper limits and bounds, to (4, points).

    Replications without packets are left out. `depth` is the rarest loss that an estimate reaches.
    """
    loss, low, high, unseen = figures.swapaxes(0, 1)
    weights = np.where(np.isnan(loss), 0.0, 1.0)
    count = weights.sum(axis=0)
    margins = np.array([loss - low, high - unseen - loss])
    mean, below, above = _pool(loss, margins, weights, likeness)
    # What none of them met is that many times rarer. The depth stays, and so does a doubt that
    # they all share, which is never much more than the loss itself.
    bound = _mean(unseen, weights)
    bound = np.maximum(bound_for(count * trials_behind(bound)), np.minimum(bound, mean + depth))
    pooled = [mean, (mean - below).clip(0), (mean + above + bound).clip(0, 1), bound]
    return np.where(count > 0, pooled, figures[0])


def combine(table: pd.DataFrame, metric: str, points: list[str]) -> pd.DataFrame:
    """Columns value, low, high and is_bound, for each combination of a sweep's columns `points`.

    If a run has no finite value, then neither has its point. The part of an estimate that is only
    a bound is no chance error, so it is averaged and does not shrink. The table may be one that a
    user has cut down, so only the metric and the points must be in it.
    """
    table = table.assign(_weight=_weights(table, metric)).query("_weight > 0")
    by_point = table.groupby(points, sort=False, dropna=False)
    places = by_point.cumcount().to_numpy(), by_point.ngroup().to_numpy()

    def spread_out(column: Any) -> Floats:
        array = np.zeros((places[0].max(initial=0) + 1, by_point.ngroups))
        array[places] = column
        return array

    weights = spread_out(table["_weight"])
    values = spread_out(table[metric].astype(float).replace([np.inf, -np.inf], np.nan))
    low, high = (spread_out(_limit(table, metric, side)) for side in ("low", "high"))
    is_estimated = metric == "loss" and "unseen" in table
    unseen = spread_out(table["unseen"] if is_estimated else 0)
    is_share = metric in SHARES
    draws_once = is_share & spread_out(_draws_once(table)).any(axis=0)
    draws_once &= np.count_nonzero(weights, axis=0) > 1
    margins = np.array([values - low, (high - unseen - values).clip(0)])
    mean, below, above = _pool(values, margins, weights, Likeness(draws_once, may_differ=True))

    is_bound = mean == SHARES.get(metric, np.nan)
    if is_estimated:
        bound = _mean(unseen, weights)
        above = above + bound
        is_bound = intervals.is_bound(mean, mean + above, bound)
    elif is_bound.any():  # nothing went wrong in any of them, so their trials add up
        trials = trials_behind(np.where(weights > 0, high - low, 1)).sum(axis=0)
        below, above = np.where(is_bound & ~draws_once, bound_for(trials), [below, above])

    combined = table.drop_duplicates(points).reset_index(drop=True)
    least = 0 if is_share or not (values < 0).any() else -np.inf
    low = np.maximum(mean - below, least)
    high = np.minimum(mean + above, 1 if is_share or metric in _UTILISATIONS else np.inf)
    if is_share and "recorded_fades" in table:  # replications meet the same fades again
        fades = combined["recorded_fades"].to_numpy(float)
        if metric == "loss":
            high = np.maximum(high, intervals.recording_limit(mean, fades))
        else:
            low = np.minimum(low, 1 - intervals.recording_limit(1 - mean, fades))
    return combined[points].assign(value=mean, low=low, high=high, is_bound=is_bound)


def _draws_once(table: pd.DataFrame) -> Any:
    return "drawn_once" in table and table["drawn_once"].astype(object).fillna("") != ""


def _weights(table: pd.DataFrame, metric: str) -> "pd.Series[float]":
    """Means over packets go by packets, and utilisations by frames. A failed run has no weight."""
    weight = pd.Series(1.0, index=table.index)
    if metric in ("loss", "reliability") and {"packets", "pending"} <= set(table):
        weight = (table["packets"] - table["pending"]).astype(float)
    elif metric in ("latency_mean_s", *LATENCY_PARTS) and "delivered" in table:
        weight = table["delivered"].astype(float)
    elif metric in _UTILISATIONS and "frames" in table:
        weight = table["frames"].astype(float)
    return weight.where(table["status"] == "done", 0) if "status" in table else weight


def _limit(table: pd.DataFrame, metric: str, side: str) -> Any:
    """Each run's limit on the metric; NaN if it has none."""
    quantity, _, unit = metric.rpartition("_")
    for name in (f"{metric}_{side}", f"{quantity}_{side}_{unit}"):
        if name in table:
            return table[name].astype(float)
    return np.nan
