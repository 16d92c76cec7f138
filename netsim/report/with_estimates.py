"""What tables and figures show: a run as counted, or with estimates in place of its losses."""

import math
from collections.abc import Sequence

import pandas as pd

from netsim.errors import ScenarioError
from netsim.report.formatting import Row, is_bound, is_estimated
from netsim.statistics.latency import PERCENTILES
from netsim.storage.estimate import EstimateData
from netsim.storage.run import RunData

Measured = RunData | EstimateData | Sequence[EstimateData]
_ESTIMATED = ["loss", "loss_low", "loss_high", "unseen", "verdict", "pass_share", "drawn_once"]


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
    summary = pd.concat([one.summary for one in found], ignore_index=True)
    curves = pd.concat(map(_curves, found), ignore_index=True)
    manifest = {"runs": [{"scheduler": one.scheduler} for one in found], "partial": False}
    return RunData(manifest, {"summary": summary, "cdf": curves})


def latency_at(share: float, row: Row, tail: pd.DataFrame) -> tuple[float, bool]:
    """The latency that only `share` of an estimate's packets exceed; infinite if more are lost.

    With it comes whether that is only a lower limit, as it is for a share within the row's bound.
    """
    if math.isnan(row["loss"]):
        return math.nan, False
    is_hidden = is_bound(row) and share < row["loss_high"]
    curve = tail[tail["user"] == row["user"]]
    reached_s = curve["latency_s"][curve["tail_low" if is_hidden else "tail"] <= share]
    return float(min(reached_s, default=math.inf)), bool(is_hidden and len(reached_s))


def _curves(estimate: EstimateData) -> pd.DataFrame:
    """The tail reads 0 from where it is only a bound, as a run's does once no packet is later."""
    curves = estimate.tail.assign(scheduler=estimate.scheduler)
    curves[["cdf", "cdf_low", "cdf_high"]] = 1 - curves[["tail", "tail_high", "tail_low"]].values
    users = estimate.summary.set_index("user")
    unseen = curves["user"].map(users["unseen"].where(is_bound(users), 0)).astype(float)
    points = {"loss": curves["tail"], "loss_high": curves["tail_high"], "unseen": unseen}
    is_hidden = is_bound(points) | (curves["tail"] < unseen)  # under a band however wide
    return curves.assign(tail=curves["tail"].mask(is_hidden.groupby(curves["user"]).cummax(), 0))


def _with_estimates(run: RunData) -> RunData:
    """All that tells of losses is replaced together, so that no two figures disagree."""
    estimated = as_result(list(run.estimates.values()))
    keys = ["scheduler", "user"]
    losses = estimated.summary[keys + _ESTIMATED]
    summary = run.summary.drop(columns=_ESTIMATED, errors="ignore").merge(losses, on=keys)
    reliability = 1 - summary[["loss", "loss_high", "loss_low"]].to_numpy()
    summary[["reliability", "reliability_low", "reliability_high"]] = reliability
    summary["more_frames"] = math.nan
    rows = [(row, run.estimates[row["scheduler"]].tail) for row in summary.to_dict("records")]
    for name, level in PERCENTILES.items():
        found = (latency_at(1 - level, *each) for each in rows)
        summary[f"latency_{name}_s"] = [math.nan if is_limit else s for s, is_limit in found]
    return RunData(run.manifest, run.tables | {"summary": summary, "cdf": estimated.tables["cdf"]})
