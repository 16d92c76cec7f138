"""The replications of a sweep's points, combined into one value with an interval."""

import numpy as np
import pandas as pd
from scipy import special

from netsim.report import formatting
from netsim.statistics.intervals import (
    ALPHA,
    bound_for,
    bounded_mean_interval,
    recording_limit,
    trials_behind,
)

SHARES = {"loss": 0, "reliability": 1, "availability": 1}  # and the value if nothing went wrong


def combine(table: pd.DataFrame, metric: str, points: list[str]) -> pd.DataFrame:
    """Columns value, low, high and is_bound, for each combination of the columns `points`.

    The interval covers two: the runs' own intervals added in quadrature, which stay honest when
    events are few, and Student's t over the replications. For a share, where each run draws its own
    shadowing or the like, Gaffke's interval takes the place of t. If a run has no finite value,
    then neither has its point. The part of an estimate that is only a bound is no chance error, so
    it is averaged and does not shrink.
    """
    weight = _weights(table, metric)
    table, weight = table[weight > 0], weight[weight > 0]
    value = table[metric].astype(float).replace([np.inf, -np.inf], np.nan)
    is_estimated = metric == "loss" and formatting.is_estimated(table)
    unseen = table["unseen"] if is_estimated else 0 * weight
    low, high = (_own_limit(table, metric, side) for side in ("low", "high"))
    keys = [table[name] for name in points]

    def total(values: "pd.Series[float]") -> "pd.Series[float]":
        """Over the point of each row; NaN if any is."""
        sums = values.groupby(keys, dropna=False).transform("sum")
        return sums.mask(values.isna().groupby(keys, dropna=False).transform("any"))

    runs, share = total(weight * 0 + 1), weight / total(weight)
    mean = total(weight * value) / total(weight)
    variance = total((share * (value - mean)) ** 2) * runs / (runs - 1).where(runs > 1)
    between = special.stdtrit(runs - 1, 1 - ALPHA / 2) * variance**0.5
    sides = [between, between]
    is_drawn = (total(_draws_once(table) * 1.0) > 0) & (runs > 1) & (metric in SHARES)
    if is_drawn.any():
        by_point = value.groupby(keys, dropna=False)
        lowest, highest = by_point.transform("min"), by_point.transform("max")
        spread = total(share * (value - mean) ** 2)
        ends = bounded_mean_interval(mean, spread, lowest, highest, runs)
        sides = [np.where(is_drawn, abs(end - mean), between) for end in ends]
    distances = value - low, (high - unseen - value).clip(lower=0)
    below, above = (
        np.fmax(side, total((share * distance) ** 2) ** 0.5)
        for side, distance in zip(sides, distances, strict=True)
    )
    is_bound = mean == SHARES.get(metric, np.nan)
    if is_estimated:
        unseen = total(share * unseen)
        above = above + unseen
        is_bound = formatting.is_bound({"loss": mean, "loss_high": mean + above, "unseen": unseen})
    elif is_bound.any():
        pooled, adds_up = bound_for(total(trials_behind(high - low))), is_bound & ~is_drawn
        below, above = np.where(adds_up, pooled, below), np.where(adds_up, pooled, above)
    most = 1 if metric in SHARES else np.inf
    least = 0 if metric in SHARES or not (value < 0).any() else -np.inf
    limits = {"low": (mean - below).clip(lower=least), "high": (mean + above).clip(upper=most)}
    if metric in SHARES and "recorded_fades" in table:  # replications meet the same fades again
        fades = table["recorded_fades"].astype(float)
        if metric == "loss":
            limits["high"] = limits["high"].clip(lower=recording_limit(mean, fades))
        else:
            limits["low"] = limits["low"].clip(upper=1 - recording_limit(1 - mean, fades))
    combined = table[points].assign(value=mean, **limits, is_bound=is_bound)
    return combined.drop_duplicates(points).reset_index(drop=True)


def _draws_once(table: pd.DataFrame) -> "pd.Series[bool]":
    """The first release's tables do not tell."""
    return table.reindex(columns=["drawn_once"])["drawn_once"].astype(object).fillna("") != ""


def _weights(table: pd.DataFrame, metric: str) -> "pd.Series[float]":
    """Means over packets are weighted by packets. A run that failed has no weight."""
    weight = pd.Series(1.0, index=table.index)
    if metric in ("loss", "reliability") and {"packets", "pending"} <= set(table):
        weight = (table["packets"] - table["pending"]).astype(float)
    elif metric == "latency_mean_s" and "delivered" in table:
        weight = table["delivered"].astype(float)
    return weight.where(table["status"] == "done", 0) if "status" in table else weight


def _own_limit(table: pd.DataFrame, metric: str, side: str) -> "pd.Series[float]":
    quantity, _, unit = metric.rpartition("_")
    for name in (f"{metric}_{side}", f"{quantity}_{side}_{unit}"):
        if name in table:
            return table[name].astype(float)
    return pd.Series(np.nan, index=table.index)
