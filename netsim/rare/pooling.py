"""Independent replications as one estimate."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from netsim.inputs import drop
from netsim.rare.evidence import DEPTH
from netsim.rare.limits import is_stationary
from netsim.rare.summary import COLUMNS, TAIL, with_verdicts
from netsim.scenario.schema import Scenario
from netsim.statistics.replications import Likeness, pool_estimates
from netsim.storage.estimate import EstimateData, estimate_from
from schedulers.jit import Floats


def pooled(scenario: Scenario, estimates: Sequence[EstimateData]) -> EstimateData:
    first = estimates[0]
    if len(estimates) == 1:
        return first
    draws = max((words for each in estimates for words in each.summary["drawn_once"]), key=len)
    likeness = Likeness(draws_once=bool(draws), may_differ=not is_stationary(scenario))
    summary = first.summary.drop(columns=list(drop.COLUMNS), errors="ignore")  # each has its own
    causes = first.causes.copy()
    for table, name in ((summary, "summary"), (causes, "causes")):
        figures = np.array([getattr(each, name)[list(COLUMNS)].T for each in estimates])
        table[list(COLUMNS)] = pool_estimates(figures, likeness, DEPTH).T
    for name in ("packets", "frames", "windows", "effective_samples"):
        summary[name] = sum(each.summary[name] for each in estimates)
    is_counted = np.all([each.summary["method"] == "counted" for each in estimates], axis=0)
    summary["method"] = np.where(is_counted, "counted", "sampled")
    summary["pass_share"] = min(each.summary["pass_share"].min() for each in estimates)
    summary["drawn_once"] = ""
    tail = [_tail(estimates, place, likeness) for place in range(len(summary))]
    worst = max(estimates, key=lambda each: each.value)
    return estimate_from(
        summary=with_verdicts(summary, scenario),
        causes=causes,
        tail=pd.concat(tail, ignore_index=True),
        gain=float(np.median([each.gain for each in estimates])),
        covers=f"{_averaged(estimates, draws)} In the first: {first.covers}",
        warnings=tuple(dict.fromkeys(doubt for each in estimates for doubt in each.warnings))[:4],
        typical=worst.typical,
    )


def _averaged(estimates: Sequence[EstimateData], draws: str) -> str:
    text = f"The mean of {len(estimates):,} replications"
    if not draws:
        return f"{text}."
    verdicts = Counter(each.summary["verdict"].iloc[-1] for each in estimates)
    return (
        f"{text}, each with its own {draws}: {verdicts['met']:,} met every target, and "
        f"{verdicts['missed']:,} missed one. The upper limit allows for a draw that loses every "
        "packet, and so falls only with more replications."
    )


def _tail(estimates: Sequence[EstimateData], place: int, likeness: Likeness) -> pd.DataFrame:
    user = estimates[0].summary["user"][place]
    tails = [each.tail[each.tail["user"] == user] for each in estimates]
    longest = max(tails, key=lambda tail: tail["latency_s"].max() if len(tail) else 0)
    latency_s = np.union1d(max(tails, key=len)["latency_s"], longest["latency_s"])
    figures = [tail_figures(each, place, latency_s) for each in estimates]
    columns = dict(zip(TAIL, pool_estimates(np.array(figures), likeness, DEPTH), strict=False))
    return pd.DataFrame({"user": user, "latency_s": latency_s, **columns})


def tail_figures(estimate: EstimateData, place: int, latency_s: Floats) -> Floats:
    """(4, latencies) the tail of one row of the summary, its limits and its bound."""
    whole = estimate.summary.iloc[place]
    tail = estimate.tail[estimate.tail["user"] == whole["user"]]
    rows = tail["latency_s"].to_numpy().searchsorted(latency_s, "right")
    at_first = [np.nan if np.isnan(whole["loss"]) else 1, 1, 1]
    unseen = np.full(len(latency_s), whole["unseen"])
    return np.array([*np.vstack([at_first, tail[list(TAIL)]])[rows].T, unseen])
