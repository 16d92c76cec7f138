"""Independent replications as one estimate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from netsim.rare.evidence import DEPTH
from netsim.rare.summary import COLUMNS, TAIL, with_verdicts
from netsim.scenario.schema import Scenario
from netsim.statistics.intervals import ALPHA
from netsim.storage.estimate import EstimateData, estimate_from
from schedulers.jit import Floats


def pooled(scenario: Scenario, estimates: Sequence[EstimateData]) -> EstimateData:
    first, count = estimates[0], len(estimates)
    if count == 1:
        return first
    summary, causes = first.summary.copy(), first.causes.copy()
    for table, name in ((summary, "summary"), (causes, "causes")):
        figures = np.array([getattr(own, name)[list(COLUMNS)].T for own in estimates])
        table[list(COLUMNS)] = _mean(figures).T
    for name in ("packets", "frames", "windows", "effective_samples"):
        summary[name] = sum(own.summary[name] for own in estimates)
    is_counted = np.all([own.summary["method"] == "counted" for own in estimates], axis=0)
    summary["method"] = np.where(is_counted, "counted", "sampled")
    tail = [_tail(estimates, place, user) for place, user in enumerate(summary["user"])]
    worst = max(estimates, key=lambda own: own.value)
    return estimate_from(
        summary=with_verdicts(summary, scenario),
        causes=causes,
        tail=pd.concat(tail, ignore_index=True),
        gain=float(np.median([own.gain for own in estimates])),
        covers=f"The mean of {count:,} replications. In the first: {first.covers}",
        warnings=tuple(dict.fromkeys(doubt for own in estimates for doubt in own.warnings))[:4],
        typical=worst.typical,
    )


def _mean(figures: Floats) -> Floats:
    """From (replications, 4, points) losses, lower and upper limits and bounds, to (4, points).

    Their margins add as squares. But replications may differ by more than those say, in what they
    draw only once, so the interval is no narrower than Student's t from their spread.
    """
    count = len(figures)
    loss, low, high, unseen = np.nan_to_num(figures).swapaxes(0, 1)
    mean = loss.mean(axis=0)
    below, above = (
        np.sqrt((margin**2).sum(axis=0)) / count for margin in (loss - low, high - unseen - loss)
    )
    scatter = loss.std(axis=0, ddof=1) / count**0.5
    is_unlike = scatter > np.maximum(below, above)  # twice the standard error that they imply
    spread = is_unlike * scatter * special.stdtrit(count - 1, 1 - ALPHA / 2)
    # What none of them met is that many times rarer, but no replication reaches below the depth.
    bound = np.maximum(unseen.mean(axis=0) / count, np.minimum(unseen.min(axis=0), DEPTH))
    low, high = mean - np.maximum(below, spread), mean + np.maximum(above, spread) + bound
    mean = np.where(np.isnan(figures[:, 0]).all(axis=0), np.nan, mean)
    return np.array([mean, low.clip(0), high.clip(0, 1), bound])


def _tail(estimates: Sequence[EstimateData], place: int, user: str) -> pd.DataFrame:
    tails = [own.tail[own.tail["user"] == user] for own in estimates]
    longest = max(tails, key=lambda tail: tail["latency_s"].max() if len(tail) else 0)
    latency_s = np.union1d(tails[0]["latency_s"], longest["latency_s"])
    figures = []
    for own, tail in zip(estimates, tails, strict=True):
        rows = tail["latency_s"].to_numpy().searchsorted(latency_s, "right")
        unseen = np.full(len(latency_s), own.summary["unseen"][place])
        figures.append([*np.vstack([[1, 1, 1], tail[list(TAIL)]])[rows].T, unseen])
    columns = dict(zip(TAIL, _mean(np.array(figures)), strict=False))
    return pd.DataFrame({"user": user, "latency_s": latency_s, **columns})
