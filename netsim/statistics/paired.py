"""Differences between schedulers, batch by batch, since they saw the same arrivals and channels."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from netsim.statistics import intervals
from netsim.statistics.intervals import ratio
from schedulers.jit import Floats

_COLUMNS = ["scheduler", "baseline", "user", "metric", "difference", "low", "high"]
_UNSEEN_BATCHES = 2  # calm runs also look steady, so allow for a spell of long queues this long


class _Run(NamedTuple):
    """One scheduler's totals in each of the batches that it shares with the other."""

    delivered: Floats
    lost: Floats
    latency_sum_s: Floats

    @property
    def settled(self) -> Floats:
        return self.delivered + self.lost


def paired_differences(batches: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """Each scheduler's loss and mean latency minus the baseline's, over the time both ran."""
    parts: dict[Any, pd.DataFrame] = dict(list(batches.groupby(["scheduler", "user"], sort=False)))
    rows = [
        (scheduler, baseline, user, metric, *figures)
        for (scheduler, user), part in parts.items()
        if scheduler != baseline
        for metric, figures in _compare(part, parts[baseline, user]).items()
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _compare(first: pd.DataFrame, second: pd.DataFrame) -> dict[str, tuple[float, float, float]]:
    """Each metric's difference and its limits, which are NaN unless the batches are independent."""
    edges_s = np.intersect1d(first["end_s"], second["end_s"])
    if len(edges_s) < 2:
        return {}
    pair = first, second
    # Each scheduler has its own queues, and the longer memory rules the pair.
    memory_s = max(table["memory_s"].iloc[0] for table in pair)
    clump_packets = max(table["clump_packets"].iloc[0] for table in pair)
    duration_s = min(table["end_s"].iloc[-1] for table in pair)
    ours, theirs = (_between_edges(table, edges_s, memory_s) for table in pair)
    metrics = {"loss": _loss(ours, theirs, clump_packets), "latency_mean_s": _latency(ours, theirs)}
    if intervals.outlasts(duration_s, memory_s) and intervals.has_spread(ours.settled):
        return metrics
    return {name: (figures[0], math.nan, math.nan) for name, figures in metrics.items()}


def _between_edges(table: pd.DataFrame, edges_s: Floats, memory_s: float) -> _Run:
    totals = table[list(_Run._fields)].cumsum()[table["end_s"].isin(edges_s)]
    merged = np.diff(totals.to_numpy(), axis=0, prepend=0)
    return _Run(*intervals.regroup(merged, edges_s[0], memory_s).T)


def _loss(ours: _Run, theirs: _Run, clump_packets: float) -> tuple[float, float, float]:
    """It allows for a clump that chance kept out of the run.

    That would tell the two apart as far as the losses seen do, or wholly if there are few.
    """
    difference, residuals = _ratio_difference(ours.lost, ours.settled, theirs.lost, theirs.settled)
    lost_apart = np.abs(ours.lost - theirs.lost).sum()
    apart = (lost_apart + clump_packets) / ((ours.lost + theirs.lost).sum() + clump_packets)
    settled = max(1, min(ours.settled.sum(), theirs.settled.sum()))
    unseen = apart * clump_packets * -math.log(intervals.ALPHA / 2) / settled
    spread = math.hypot(_spread(residuals, ours.settled), unseen)
    return difference, difference - spread, difference + spread


def _latency(ours: _Run, theirs: _Run) -> tuple[float, float, float]:
    """It allows for more batches like the most extreme."""
    difference, residuals = _ratio_difference(
        ours.latency_sum_s, ours.delivered, theirs.latency_sum_s, theirs.delivered
    )
    spread = _spread(residuals, ours.delivered)
    low = difference - spread + _UNSEEN_BATCHES * residuals.min()
    high = difference + spread + _UNSEEN_BATCHES * residuals.max()
    return difference, low, high


def _ratio_difference(
    a: Floats, a_count: Floats, b: Floats, b_count: Floats
) -> tuple[float, Floats]:
    """sum(a) / sum(a_count) - sum(b) / sum(b_count), and each batch's residual (delta method)."""
    a_ratio = ratio(a.sum(), a_count.sum())
    b_ratio = ratio(b.sum(), b_count.sum())
    a_residuals = ratio(a - a_ratio * a_count, a_count.sum())
    b_residuals = ratio(b - b_ratio * b_count, b_count.sum())
    return float(a_ratio - b_ratio), a_residuals - b_residuals


def _spread(residuals: Floats, counts: Floats) -> float:
    """t times the standard error."""
    freedom = max(float(intervals.effective_batches(counts)) - 1, 1)
    variance = (residuals**2).sum() * (freedom + 1) / freedom
    return float(special.stdtrit(freedom, 1 - intervals.ALPHA / 2) * variance**0.5)
