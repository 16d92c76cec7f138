"""Independent replications as one estimate."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from netsim.inputs import drop
from netsim.rare.evidence import DEPTH
from netsim.rare.limits import is_stationary
from netsim.rare.summary import COLUMNS, TAIL, with_verdicts
from netsim.scenario.schema import Scenario
from netsim.statistics.intervals import ALPHA, bound_for, bounded_mean_interval, trials_behind
from netsim.storage.estimate import EstimateData, estimate_from
from schedulers.jit import Floats


class _Likeness(NamedTuple):
    """How replications differ by more than their own intervals know."""

    drawn_once: str
    may_differ: bool  # through a file or a plug-in


def pooled(scenario: Scenario, estimates: Sequence[EstimateData]) -> EstimateData:
    first, count = estimates[0], len(estimates)
    if count == 1:
        return first
    draws = max((words for own in estimates for words in own.summary["drawn_once"]), key=len)
    likeness = _Likeness(draws, not is_stationary(scenario))
    summary = first.summary.drop(columns=list(drop.COLUMNS), errors="ignore")  # each has its own
    causes = first.causes.copy()
    for table, name in ((summary, "summary"), (causes, "causes")):
        figures = np.array([getattr(own, name)[list(COLUMNS)].T for own in estimates])
        table[list(COLUMNS)] = _mean(figures, likeness).T
    for name in ("packets", "frames", "windows", "effective_samples"):
        summary[name] = sum(own.summary[name] for own in estimates)
    is_counted = np.all([own.summary["method"] == "counted" for own in estimates], axis=0)
    summary["method"] = np.where(is_counted, "counted", "sampled")
    summary["pass_share"] = min(own.summary["pass_share"].min() for own in estimates)
    summary["drawn_once"] = ""
    tail = [_tail(estimates, place, likeness) for place in range(len(summary))]
    worst = max(estimates, key=lambda own: own.value)
    return estimate_from(
        summary=with_verdicts(summary, scenario),
        causes=causes,
        tail=pd.concat(tail, ignore_index=True),
        gain=float(np.median([own.gain for own in estimates])),
        covers=f"{_averaged(estimates, draws)} In the first: {first.covers}",
        warnings=tuple(dict.fromkeys(doubt for own in estimates for doubt in own.warnings))[:4],
        typical=worst.typical,
    )


def _averaged(estimates: Sequence[EstimateData], draws: str) -> str:
    text = f"The mean of {len(estimates):,} replications"
    if not draws:
        return f"{text}."
    verdicts = Counter(own.summary["verdict"].iloc[-1] for own in estimates)
    return (
        f"{text}, each with its own {draws}: {verdicts['met']:,} met every target, and "
        f"{verdicts['missed']:,} missed one. The upper limit allows for a draw that loses every "
        "packet, and so falls only with more replications."
    )


def _mean(figures: Floats, likeness: _Likeness) -> Floats:
    """From (replications, 4, points) losses, lower and upper limits and bounds, to (4, points).

    Their margins add as squares. If replications may differ, or plainly do, the interval is no
    narrower than Student's t from their spread. Shadowing and the like need more, since one bad
    draw can lose more than all the others together. Those with no packets are left out.
    """
    is_known = ~np.isnan(figures[:, 0])
    count = np.maximum(is_known.sum(axis=0), 1)
    loss, low, high, unseen = np.where(is_known, figures.swapaxes(0, 1), 0)
    mean, bound, freedom = loss.sum(axis=0) / count, unseen.sum(axis=0) / count, (count - 1).clip(1)
    margins = np.sqrt(np.sum(np.square([loss - low, high - unseen - loss]), axis=1)) / count
    scatter = np.sqrt((is_known * (loss - mean) ** 2).sum(axis=0) / freedom / count)
    spread = scatter * special.stdtrit(freedom, 1 - ALPHA / 2)
    differ = scatter > margins.max(axis=0)
    below, above = np.maximum(margins, spread * (likeness.may_differ | differ))
    if likeness.drawn_once:
        least = np.where(is_known, loss, 1).min(axis=0)
        variance = scatter**2 * freedom
        lowest, highest = bounded_mean_interval(mean, variance, least, loss.max(axis=0), count)
        below, above = np.maximum(margins, [mean - lowest, highest - mean])
    # What none of them met is that many times rarer. The depth stays, and so does a doubt that
    # they all share, which is never much more than the loss itself.
    bound = np.maximum(bound_for(count * trials_behind(bound)), np.minimum(bound, mean + DEPTH))
    pooled = [mean, (mean - below).clip(0), (mean + above + bound).clip(0, 1), bound]
    return np.where(is_known.any(axis=0), pooled, figures[0])


def _tail(estimates: Sequence[EstimateData], place: int, likeness: _Likeness) -> pd.DataFrame:
    user = estimates[0].summary["user"][place]
    tails = [own.tail[own.tail["user"] == user] for own in estimates]
    longest = max(tails, key=lambda tail: tail["latency_s"].max() if len(tail) else 0)
    latency_s = np.union1d(max(tails, key=len)["latency_s"], longest["latency_s"])
    figures = [tail_figures(own, place, latency_s) for own in estimates]
    columns = dict(zip(TAIL, _mean(np.array(figures), likeness), strict=False))
    return pd.DataFrame({"user": user, "latency_s": latency_s, **columns})


def tail_figures(estimate: EstimateData, place: int, latency_s: Floats) -> Floats:
    """(4, latencies) the tail of one row of the summary, its limits and its bound."""
    whole = estimate.summary.iloc[place]
    tail = estimate.tail[estimate.tail["user"] == whole["user"]]
    rows = tail["latency_s"].to_numpy().searchsorted(latency_s, "right")
    at_first = [1 + 0 * whole["loss"], 1, 1]  # NaN without packets
    unseen = np.full(len(latency_s), whole["unseen"])
    return np.array([*np.vstack([at_first, tail[list(TAIL)]])[rows].T, unseen])
