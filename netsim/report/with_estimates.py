"""What tables and figures show: a run as counted, or with estimates in place of its losses."""

import math
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from netsim.errors import ScenarioError
from netsim.report.formatting import Row, is_bound, is_estimated
from netsim.statistics.latency import PERCENTILES
from netsim.statistics.summary import AVAILABILITY, MTBF
from netsim.storage.estimate import EstimateData
from netsim.storage.run import RunData

Measured = RunData | EstimateData | Sequence[EstimateData]
_ESTIMATED = [
    *("loss", "loss_low", "loss_high", "unseen", "verdict", "more_s"),
    *("pass_share", "drawn_once", "phase_s", "worst_phases", "worst_phases_loss"),
]
_SERVICE = [*AVAILABILITY, *MTBF, "availability_verdict"]


def as_result(source: Measured) -> RunData:
    """Estimates take the form of a run, whose summary then has the column `unseen`."""
    if isinstance(source, RunData):
        is_ready = is_estimated(source.summary) or not source.estimates
        return source if is_ready else _with_estimates(source)
    estimates = list(source) if isinstance(source, list | tuple) else [source]
    found = [one for one in estimates if isinstance(one, EstimateData)]
    if not found or len({one.scheduler for one in found}) < len(estimates):
        raise ScenarioError(
            "give a Result, a LossEstimate, or a list of LossEstimates of different schedulers; "
            "netsim.compare() puts several schedulers in one Result"
        )
    if len({tuple(one.summary["user"]) for one in found}) > 1:
        raise ScenarioError("these estimates have different users; plot each on its own")
    parts = {
        "summary": [one.summary for one in found],
        "groups": [one.groups for one in found],
        "cdf": [_curves(one.scheduler, one.summary, one.tail, "user") for one in found],
        "group_cdf": [_curves(one.scheduler, one.groups, one.group_tail, "group") for one in found],
    }
    tables = {name: pd.concat(part, ignore_index=True) for name, part in parts.items()}
    manifest = {"runs": [{"scheduler": one.scheduler} for one in found], "partial": False}
    return RunData(manifest, tables)


def has_service(estimates: Iterable[EstimateData]) -> bool:
    """Whether they give any user's availability."""
    return any(one.summary["availability"].notna().any() for one in estimates)


def latency_at(share: float, row: Row, tail: pd.DataFrame) -> tuple[float, bool]:
    """The latency that only `share` of an estimate's packets exceed; infinite if more are lost.

    With it comes whether that is only a lower limit, as it is for a share within the row's bound.
    """
    if math.isnan(row["loss"]):
        return math.nan, False
    is_hidden = is_bound(row) and share < row["loss_high"]
    key = "group" if "group" in row else "user"
    curve = tail[tail[key] == row[key]]
    reached_s = curve["latency_s"][curve["tail_low" if is_hidden else "tail"] <= share]
    return float(min(reached_s, default=math.inf)), bool(is_hidden and len(reached_s))


def _curves(scheduler: str, summary: pd.DataFrame, tail: pd.DataFrame, key: str) -> pd.DataFrame:
    """The tail reads 0 from where it is only a bound, as a run's does once no packet is later."""
    curves = tail.assign(scheduler=scheduler)
    curves[["cdf", "cdf_low", "cdf_high"]] = 1 - curves[["tail", "tail_high", "tail_low"]].values
    rows = summary.drop_duplicates(key).set_index(key)
    unseen = curves[key].map(rows["unseen"].where(is_bound(rows), 0)).astype(float)
    points = {"loss": curves["tail"], "loss_high": curves["tail_high"], "unseen": unseen}
    is_hidden = is_bound(points) | (curves["tail"] < unseen)  # under a band however wide
    return curves.assign(tail=curves["tail"].mask(is_hidden.groupby(curves[key]).cummax(), 0))


def _with_estimates(run: RunData) -> RunData:
    """All that tells of losses is replaced together, so that no two figures disagree."""
    estimates = run.estimates
    tables = as_result(list(estimates.values())).tables
    columns = _ESTIMATED + _SERVICE if has_service(estimates.values()) else _ESTIMATED
    for name, key, tail in (("summary", "user", "tail"), ("groups", "group", "group_tail")):
        keys = ["scheduler", key]
        estimated = tables[name][keys + columns].drop_duplicates(keys)
        table = run.tables[name].drop(columns=columns, errors="ignore").merge(estimated, on=keys)
        tails = {scheduler: getattr(one, tail) for scheduler, one in estimates.items()}
        tables[name] = _following_the_loss(table, tails)
    return RunData(run.manifest, run.tables | tables)


def _following_the_loss(table: pd.DataFrame, tails: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """With the reliability of its estimated loss, and the percentiles of each scheduler's tail."""
    table = table.assign(
        reliability=1 - table["loss"],
        reliability_low=1 - table["loss_high"],
        reliability_high=1 - table["loss_low"],
        more_frames=math.nan,
    )
    rows = table.to_dict("records")
    for name, level in PERCENTILES.items():
        found = (latency_at(1 - level, row, tails[row["scheduler"]]) for row in rows)
        table[f"latency_{name}_s"] = [math.nan if is_limit else s for s, is_limit in found]
    return table
