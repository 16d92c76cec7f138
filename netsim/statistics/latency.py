"""The distribution of latency, with its mean and its percentiles."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import special

from netsim.engine.records import DELIVERED
from netsim.statistics import intervals
from netsim.statistics.batches import Batches
from netsim.statistics.intervals import Share, ratio
from netsim.statistics.tables import Columns
from netsim.statistics.tally import LATENCY
from schedulers.jit import Floats

PERCENTILES = {"p50": 0.5, "p99": 0.99, "p999": 0.999}
# A percentile's lower limit is where the CDF's upper limit reaches it.
_CURVES = {"": "cdf", "_low": "cdf_high", "_high": "cdf_low"}


def cdf_table(batches: Batches, rows: Iterable[int]) -> Columns:
    """A line at the largest latency of each occupied bin, where the CDF is exact."""
    parts = []
    for row in rows:
        largest, counts = batches.tally.latencies.occupied_bins(row)
        in_time = batches.regroup(row, counts).cumsum(axis=1)
        settled = batches.settled[: len(in_time), row, None]
        later = Share.of(settled - in_time, settled, batches.alpha)
        parts.append((np.full(len(largest), row), largest, later.hits, later.variance))
    line_rows, latencies, hits, variance = map(np.concatenate, zip(*parts, strict=True))
    trials = batches.settled.sum(axis=0)[line_rows]
    clump = batches.clump.take(line_rows)
    tail, low, high = Share(hits, trials, variance).interval(clump, batches.alpha)
    return {
        "user": line_rows,
        "latency_s": latencies / batches.scenario.cell.clock.steps_per_s,
        "cdf": (trials - hits) / trials,
        "cdf_low": 1 - high,
        "cdf_high": 1 - low,
        "tail": tail,
        "tail_low": low,
        "tail_high": high,
    }


def latency_columns(batches: Batches, cdf: Columns) -> Columns:
    """The mean is over delivered packets. In a percentile a lost packet is infinitely late."""
    deadlines_s = np.array([user.deadline_ms for user in batches.scenario.all_users]) / 1e3
    deadlines_s = batches.rows.pooled(deadlines_s, np.maximum)
    largest_s = np.full(len(deadlines_s), math.nan)
    np.fmax.at(largest_s, cdf["user"], cdf["latency_s"])
    return {
        "deadline_s": np.where(deadlines_s > 0, deadlines_s, math.nan),
        **_mean(batches, cdf, largest_s),
        **_percentiles(batches, cdf),
        "latency_max_s": largest_s,
    }


def _mean(batches: Batches, cdf: Columns, largest_s: Floats) -> Columns:
    delivered = batches.grouped[..., DELIVERED]
    latencies = batches.grouped[..., LATENCY]
    to_mean_s = ratio(batches.step_s, batches.total[:, DELIVERED])
    mean_s = batches.total[:, LATENCY] * to_mean_s
    spread = intervals.ratio_spread(latencies, delivered, batches.alpha, batches.group_counts)
    spread_s = np.maximum(spread * to_mean_s, _recording_spread_s(batches, cdf, mean_s))
    spread_s[~batches.mixes | (np.count_nonzero(delivered, axis=0) < 2)] = math.nan
    # Calm runs also look steady, so allow for one more spell of long queues.
    missed_s = ratio(2 * batches.queue_memory_s, batches.traffic_s) * (largest_s - mean_s)
    return {
        "latency_mean_s": mean_s,
        "latency_mean_low_s": mean_s - spread_s,
        "latency_mean_high_s": mean_s + spread_s + missed_s,
    }


def _recording_spread_s(batches: Batches, cdf: Columns, mean_s: Floats) -> Floats:
    """The mean latency's margin if each of a recording's fades gave one latency."""
    spread_s = np.zeros(len(mean_s))
    for row in np.flatnonzero(batches.recorded_fades < batches.total[:, DELIVERED]):
        lines = slice(*cdf["user"].searchsorted([row, row + 1]))
        shares = np.diff(cdf["cdf"][lines], prepend=0)
        variance = np.average((cdf["latency_s"][lines] - mean_s[row]) ** 2, weights=shares)
        freedom = max(batches.recorded_fades[row] - 1, 1)
        student = special.stdtrit(freedom, 1 - batches.alpha / 2)
        spread_s[row] = student * math.sqrt(variance / freedom)
    return spread_s


def _percentiles(batches: Batches, cdf: Columns) -> Columns:
    settled = batches.settled.sum(axis=0)
    columns = {}
    for name, level in PERCENTILES.items():
        # With fewer packets, not even the largest latency is an upper limit.
        has_enough_packets = level**settled <= batches.alpha / 2
        for limit, curve in _CURVES.items():
            is_reached = cdf[curve] >= level - 1e-12
            latency_s = np.full(len(settled), math.inf)
            np.minimum.at(latency_s, cdf["user"][is_reached], cdf["latency_s"][is_reached])
            columns[f"latency_{name}{limit}_s"] = np.where(has_enough_packets, latency_s, math.nan)
    return columns
