"""Differences between schedulers, batch by batch, since they saw the same arrivals and channels."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netsim.statistics import intervals
from schedulers.jit import Floats

_COLUMNS = ["scheduler", "baseline", "user", "metric", "difference", "low", "high"]


def paired_differences(batches: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """Each scheduler's loss and mean latency minus the baseline's, over the time both ran."""
    parts: dict[Any, pd.DataFrame] = dict(list(batches.groupby(["scheduler", "user"], sort=False)))
    rows = []
    for (scheduler, user), part in parts.items():
        if scheduler != baseline:
            pair = part, parts[baseline, user]
            # Each scheduler has its own queues, and the longer memory rules the pair.
            memory_s = max(table["memory_s"].iloc[0] for table in pair)
            ours, theirs = _common_batches(*pair, memory_s)
            if len(ours) > 1:
                clump = max(table["clump_packets"].iloc[0] for table in pair)
                mixes = intervals.outlasts(min(table["end_s"].iloc[-1] for table in pair), memory_s)
                mixes &= intervals.has_spread(ours[:, :2].sum(axis=1))
                for metric, (difference, *limits) in _metrics(ours, theirs, clump).items():
                    limits = limits if mixes else [math.nan, math.nan]
                    rows.append((scheduler, baseline, user, metric, difference, *limits))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _common_batches(
    first: pd.DataFrame, second: pd.DataFrame, memory_s: float
) -> tuple[Floats, Floats]:
    """(batches, 3) each: delivered, lost and summed latency between the edges that both share."""
    edges = np.intersect1d(first["end_s"], second["end_s"])
    if len(edges) < 2:
        return np.empty((0, 3)), np.empty((0, 3))

    def between_edges(table: pd.DataFrame) -> Floats:
        totals = table[["delivered", "lost", "latency_sum_s"]].cumsum()[table["end_s"].isin(edges)]
        merged = np.diff(totals.to_numpy(), axis=0, prepend=0)
        return intervals.regroup(merged, edges[0], memory_s)

    return between_edges(first), between_edges(second)


def _metrics(ours: Floats, theirs: Floats, clump: float) -> dict[str, tuple[float, float, float]]:
    settled = ours[:, :2].sum(axis=1), theirs[:, :2].sum(axis=1)
    # Allow for a clump that chance kept out of the run. It would tell the two apart as far as the
    # losses seen do, or wholly if there are few.
    lost = ours[:, 1], theirs[:, 1]
    apart = (np.abs(lost[0] - lost[1]).sum() + clump) / ((lost[0] + lost[1]).sum() + clump)
    unseen = apart * clump * -math.log(intervals.ALPHA / 2) / max(1, min(map(np.sum, settled)))
    return {
        "loss": _difference(ours[:, 1], settled[0], theirs[:, 1], settled[1], unseen, 0),
        # Calm runs also look steady, so allow for a spell of long queues across two more batches.
        "latency_mean_s": _difference(ours[:, 2], ours[:, 0], theirs[:, 2], theirs[:, 0], 0, 2),
    }


def _difference(
    a: Floats, a_count: Floats, b: Floats, b_count: Floats, unseen: float, unseen_batches: int
) -> tuple[float, float, float]:
    """sum(a) / sum(a_count) - sum(b) / sum(b_count), with a t interval by the delta method.

    It is widened for what the run may have missed: an amount, and batches like the most extreme.
    """
    if not (a_count.sum() and b_count.sum()):
        return math.nan, math.nan, math.nan
    a_ratio, b_ratio = a.sum() / a_count.sum(), b.sum() / b_count.sum()
    residuals = (a - a_ratio * a_count) / a_count.sum() - (b - b_ratio * b_count) / b_count.sum()
    freedom = max(float(intervals.effective_batches(a_count)) - 1, 1)
    variance = (residuals**2).sum() * (freedom + 1) / freedom
    spread = math.hypot(special.stdtrit(freedom, 1 - intervals.ALPHA / 2) * variance**0.5, unseen)
    difference = float(a_ratio - b_ratio)
    below, above = unseen_batches * residuals.min(), unseen_batches * residuals.max()
    return difference, difference - spread + below, difference + spread + above
