"""The share of a row's packets that are lost or later than each latency."""

import math
from functools import cache

import numpy as np
import pandas as pd

from netsim.engine.records import DELIVERED
from netsim.rare.findings import Findings, Row, counted, summed
from netsim.rare.intervals import Figure, Moments
from netsim.rare.targets import Kind, Target
from netsim.statistics.summary import Count
from schedulers.jit import Floats, Ints

TAIL = ("tail", "tail_low", "tail_high")
_BINS_PER_OCTAVE = 64  # of latency


class Tails:
    """At each latency the count's figure or the stretches', whichever has the narrower band."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._clock = findings.scenario.cell.clock
        self._counted = cache(self._count_tail)
        self._tables = cache(self._table)

    def of(self, row: Row) -> pd.DataFrame:
        return self._tables(row.count, tuple(row.shares.items()))

    def _table(self, count: Count, shares: tuple[tuple[Kind, float], ...]) -> pd.DataFrame:
        findings = self._findings
        row = Row(count, dict(shares))
        loss = findings.loss(row)
        parts = findings.parts(row)
        sampled = [_delivered(target.rows) for target in parts]
        latencies = self._bin_tops(np.concatenate([self._counted(count)[0], *sampled]))
        tail = np.array(self._by_count(count, latencies)[:3])
        if parts:
            tail = self._with_stretches(row, latencies, tail)
        # The tail can only fall, and ends at the loss.
        latency_s = latencies / self._clock.steps_per_s
        at_end = np.array(loss[:3])[:, None]
        tail = np.maximum(np.minimum.accumulate(tail, axis=1), at_end)
        tail[1] = np.minimum(tail[1], tail[0])
        deadline_s = max(user.deadline_ms for user in count.users) / 1e3
        if len(latency_s) and tail[2, -1] > loss.high and latency_s[-1] < deadline_s:
            tail = np.hstack([tail, at_end])
            latency_s = np.append(latency_s, deadline_s)
        return pd.DataFrame({"latency_s": latency_s, **dict(zip(TAIL, tail, strict=True))})

    def _with_stretches(self, row: Row, latencies: Ints, by_count: Floats) -> Floats:
        findings = self._findings
        later = findings.combined(
            row,
            lambda count: self._by_count(count, latencies),
            lambda target: _later(target, latencies),
        )
        tail = np.array(later[:3])
        if len(findings.sampled_kinds(row)) == len(row.shares):  # near 1, the rest is known better
            sooner = summed(findings.parts(row), lambda target: _sooner(target, latencies))
            value, low, high, _ = sooner.figure(findings.alpha)
            rest = (1 - np.array([value, high, low])).clip(0, 1)
            tail = np.where((rest[0] > 0.5) & (tail[0] > 0.5), rest, tail)
        if not findings.trusts_count:
            return tail
        is_better = np.ptp(by_count, axis=0) <= np.ptp(tail, axis=0)
        return np.where(is_better | (by_count[1] > tail[2]), by_count, tail)

    def _count_tail(self, count: Count) -> tuple[Ints, Floats]:
        cdf = count.cdf()
        seen = np.rint(cdf["latency_s"].to_numpy() * self._clock.steps_per_s).astype(np.int64)
        least_late = counted(count, self._findings.alpha, count.settled).low
        return seen, np.vstack([[1, least_late, 1], cdf[list(TAIL)]])

    def _by_count(self, count: Count, latencies: Ints) -> Figure:
        seen, tail = self._counted(count)
        return Figure(*tail[seen.searchsorted(latencies, "right")].T)

    def _bin_tops(self, latencies: Ints) -> Ints:
        """The largest latency in each bin, where the tail is exact."""
        latencies = np.unique(latencies[latencies > 0])
        bins = np.floor(_BINS_PER_OCTAVE * np.log2(latencies / self._clock.slot))
        return latencies.compress(np.diff(bins, append=math.inf) > 0)


def _delivered(rows: pd.DataFrame) -> Ints:
    latencies: Ints = rows["latency"][rows["outcome"] == DELIVERED].to_numpy()
    return latencies


def _places(target: Target, latencies: Ints) -> Ints:
    """How many of these latencies each stretch's packet exceeds."""
    rows = target.rows
    exceeded = latencies.searchsorted(rows["latency"].to_numpy())
    return np.where(rows["outcome"] == DELIVERED, exceeded, len(latencies))


def _moments(target: Target, bins: Ints, count: int) -> Moments:
    weights, batches = target.rows["weight"].to_numpy(), target.rows["batch"].to_numpy()
    return Moments(*(field[1:] for field in Moments.of_tail(weights, batches, bins, count + 1)))


def _later(target: Target, latencies: Ints) -> Moments:
    return _moments(target, _places(target, latencies), len(latencies))


def _sooner(target: Target, latencies: Ints) -> Moments:
    mirrored = _moments(target, len(latencies) - _places(target, latencies), len(latencies))
    return Moments(*(field[::-1] for field in mirrored))
