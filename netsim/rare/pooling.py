"""Independent replications as one estimate."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from netsim.inputs import drop
from netsim.rare.intervals import DEPTH
from netsim.rare.summary import COLUMNS
from netsim.rare.tail import TAIL
from netsim.scenario.schema import Scenario
from netsim.statistics import intervals
from netsim.statistics.replications import Likeness, pool_estimates
from netsim.statistics.summary import AVAILABILITY, MTBF
from netsim.storage.estimate import EstimateData, estimate_from
from schedulers.jit import Floats

Tables = Sequence[pd.DataFrame]  # one of each replication


def pooled(scenario: Scenario, estimates: Sequence[EstimateData]) -> EstimateData:
    first = estimates[0]
    if len(estimates) == 1:
        return first
    draws = max((words for each in estimates for words in each.summary["drawn_once"]), key=len)
    likeness = Likeness(draws_once=bool(draws), may_differ=not scenario.is_stationary)
    summaries = [each.summary for each in estimates]
    groups = [each.groups for each in estimates]
    summary = _summary(summaries, likeness)
    users = _user_verdicts(scenario, summary)
    cell = range(len(users))
    alone = [range(user, user + 1) for user in cell]
    tables = {
        "summary": _judged(summary, users, [*alone, cell]),
        "causes": _losses([each.causes for each in estimates], likeness),
        "tail": _tails("user", summaries, [each.tail for each in estimates], likeness),
        "groups": _judged(_summary(groups, likeness), users, scenario.group_ids),
        "group_tail": _tails("group", groups, [each.group_tail for each in estimates], likeness),
    }
    return estimate_from(
        tables,
        gain=float(np.median([each.gain for each in estimates])),
        covers=f"{_averaged(estimates, draws)} In the first: {first.covers}",
        warnings=tuple(dict.fromkeys(doubt for each in estimates for doubt in each.warnings))[:4],
        typical=max(estimates, key=lambda each: each.value).typical,
    )


def _losses(tables: Tables, likeness: Likeness) -> pd.DataFrame:
    figures = np.array([table[list(COLUMNS)].T for table in tables])
    columns = pool_estimates(figures, likeness, DEPTH)
    return tables[0].assign(**dict(zip(COLUMNS, columns, strict=True)))


def _summary(tables: Tables, likeness: Likeness) -> pd.DataFrame:
    summary = _losses(tables, likeness).drop(columns=list(drop.COLUMNS), errors="ignore")
    # Replications of one recording meet no more fades than a single one.
    least_high = intervals.recording_limit(summary["loss"], summary["recorded_fades"])
    lacking = np.maximum(least_high - summary["loss_high"], 0)
    summary["loss_high"] += lacking
    summary["unseen"] += lacking
    for name in ("packets", "frames", "windows", "effective_samples"):
        summary[name] = sum(table[name] for table in tables)
    is_counted = np.all([table["method"] == "counted" for table in tables], axis=0)
    summary["method"] = np.where(is_counted, "counted", "sampled")
    summary["pass_share"] = min(table["pass_share"].min() for table in tables)
    summary["drawn_once"] = ""
    return summary.assign(**_service(tables, likeness))


def _service(tables: Tables, likeness: Likeness) -> dict[str, Floats]:
    """What is pooled is the share of time that is down, and the outages in each millisecond."""
    order = [0, 2, 1]  # a figure's limits change places
    availability = np.array([table[list(AVAILABILITY)].T for table in tables])
    with np.errstate(divide="ignore", invalid="ignore"):
        outages = availability / np.array([table[list(MTBF)].T for table in tables]) / 1e3
        down, outages = (
            pool_estimates(np.pad(figures[:, order], ((0, 0), (0, 1), (0, 0))), likeness, DEPTH)[
                order
            ]
            for figures in (1 - availability, outages)
        )
        fades = tables[0]["recorded_fades"].to_numpy()
        down[1] = np.maximum(down[1], intervals.recording_limit(down[0], fades))
        columns = np.vstack([1 - down, (1 - down) / outages / 1e3])
    return dict(zip((*AVAILABILITY, *MTBF), columns, strict=True))


def _user_verdicts(scenario: Scenario, summary: pd.DataFrame) -> list[tuple[str, str]]:
    """Each user's verdict, and that on its availability."""
    verdicts = []
    for user, row in zip(scenario.all_users, summary[:-1].to_dict("records"), strict=True):
        loss = row["loss_low"], row["loss_high"], row["loss_target"]
        on_loss = intervals.verdict(*loss, row["pass_share"], row["worst_phase_loss"])
        low, high, limit = (1 - row[f"availability_{name}"] for name in ("high", "low", "target"))
        on_downtime = intervals.verdict(
            low, high, limit, row["pass_share"], row["worst_phase_downtime"]
        )
        deciding = [on_loss, on_downtime] if user.availability_target else [on_loss]
        verdicts.append((intervals.joint_verdict(deciding), on_downtime))
    return verdicts


def _judged(
    table: pd.DataFrame, users: list[tuple[str, str]], members: Sequence[range]
) -> pd.DataFrame:
    """What would decide a verdict is more replications, and not more time for each."""
    verdicts, on_downtime = (
        [intervals.joint_verdict(words[ids.start : ids.stop]) for ids in members]
        for words in zip(*users, strict=True)
    )
    more_s = [math.nan if word == "undecided" else 0.0 for word in verdicts]
    return table.assign(verdict=verdicts, availability_verdict=on_downtime, more_s=more_s)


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


def _tails(column: str, summaries: Tables, tails: Tables, likeness: Likeness) -> pd.DataFrame:
    parts = []
    names = summaries[0][column].tolist()
    for name in dict.fromkeys(names):
        curves = [tail[tail[column] == name] for tail in tails]
        longest = max(curves, key=lambda curve: curve["latency_s"].max() if len(curve) else 0)
        latency_s = np.union1d(max(curves, key=len)["latency_s"], longest["latency_s"])
        figures = [
            _tail_figures(summary.iloc[names.index(name)], curve, latency_s)
            for summary, curve in zip(summaries, curves, strict=True)
        ]
        columns = dict(zip(TAIL, pool_estimates(np.array(figures), likeness, DEPTH), strict=False))
        parts.append(pd.DataFrame({column: name, "latency_s": latency_s, **columns}))
    return pd.concat(parts, ignore_index=True)


def _tail_figures(row: "pd.Series[Any]", curve: pd.DataFrame, latency_s: Floats) -> Floats:
    """(4, latencies) the tail of one row of a summary, its limits and its bound."""
    steps = curve["latency_s"].to_numpy().searchsorted(latency_s, "right")
    at_first = [np.nan if np.isnan(row["loss"]) else 1, 1, 1]
    unseen = np.full(len(latency_s), row["unseen"])
    return np.array([*np.vstack([at_first, curve[list(TAIL)]])[steps].T, unseen])
