"""A sweep: a grid over scenario keys, schedulers and replications."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netsim.campaign.grid import MAX_POINTS, checked_grid
from netsim.campaign.points import (
    Point,
    check_measurable,
    check_runnable,
    count_summary,
    describe_labels,
    effort_of,
    point_jobs,
    record,
)
from netsim.errors import NetsimError, ScenarioError, suggest
from netsim.jobs.job import replication_seed
from netsim.jobs.runner import Runner
from netsim.rare.estimator import Effort
from netsim.rare.replications import estimate_summary
from netsim.scenario.arguments import Arguments, leaves_frames_open, resolve
from netsim.scenario.scheduler_list import by_scheduler
from netsim.scenario.schema import Scenario
from netsim.statistics import broadband
from netsim.storage.campaign import Store
from netsim.storage.manifest import new_manifest, plain
from netsim.storage.points import finished_points, save_points, set_aside, tidy
from schedulers.contract import Allocation, Frame


class Plan(NamedTuple):
    points: list[Point]
    manifest: dict[str, Any]


def plan_sweep(
    arguments: Arguments,
    grid: Mapping[str, Iterable[Any]],
    replications: int,
    estimate: bool,
    budget_s: float | None,
    metrics: Sequence[str] | None,
    vary: Callable[[Scenario, Mapping[str, Any]], Scenario] | None = None,
) -> Plan:
    """Make and check every point. The grid has scenario keys, unless `vary` applies them."""
    scenario, schedulers, frames, seed, overrides = arguments
    grid = checked_grid(grid)
    if not isinstance(replications, Integral) or replications < 1:
        raise ScenarioError(f"replications = {replications!r}: give a whole number, 1 or more")
    if frames is not None and "frames" in map(str.lower, grid):
        raise ScenarioError("frames is both swept and fixed; give it once")
    effort = effort_of(estimate, leaves_frames_open(frames, overrides, grid), budget_s)

    def at(values: dict[str, Any]) -> Scenario:
        fixed = {key: value for key, value in (overrides or {}).items() if key not in values}
        try:
            if vary:
                resolved = vary(resolve(scenario, schedulers, frames, seed, fixed), values)
            else:
                resolved = resolve(scenario, schedulers, frames, seed, fixed | values)
            check_runnable(resolved)
            check_measurable(resolved, estimate)
        except NetsimError as error:
            where = f"at {describe_labels(values)}: " if values else ""
            raise type(error)(f"{where}{error}") from error.__cause__
        return resolved

    first = at({key: values[0] for key, values in grid.items()})
    size = math.prod(map(len, grid.values())) * len(first.schedulers) * replications
    if size > MAX_POINTS:
        raise ScenarioError(f"{size:,} points are above the limit of {MAX_POINTS:,}; sweep fewer")
    chosen = _checked_metrics(metrics, estimate, first) or _usual_metrics(estimate, first)
    _warn_if_power_is_idle(first, grid)
    seeds = [replication_seed(first.seed, index) for index in range(replications)]
    points = []
    for combination in itertools.product(*grid.values()):
        values = dict(zip(grid, combination, strict=True))
        for name, alone in by_scheduler(at(values)):
            for index, point_seed in enumerate(seeds):
                labels = values | {"scheduler": name, "replication": index, "seed": point_seed}
                seeded = alone.model_copy(update={"seed": point_seed})
                points.append(Point(labels, point_jobs(seeded, effort)))
    manifest = {
        "kind": "sweep",
        "scenario": new_manifest(first)["scenario"],
        "grid": grid,
        "schedulers": [name for name, _ in by_scheduler(first)],
        "replications": replications,
        "seed": first.seed,
        "estimate": bool(estimate),
        "metrics": chosen,
    }
    return Plan(points, plain(manifest))


def run_sweep(
    plan: Plan, fingerprints: list[list[str]], runner: Runner, store: Store | None
) -> pd.DataFrame:
    """Run the plan's jobs, which `runner` has queued under `fingerprints`."""

    def manifest() -> dict[str, Any]:
        pairs = zip(plan.points, fingerprints, strict=True)
        records = [record(point.labels, jobs, runner.outcomes) for point, jobs in pairs]
        return plan.manifest | runner.ledger.provenance() | {"points": records}

    if not store:
        runner.run(None)
        return tidy(manifest()["points"], runner.outcomes.get)
    outdated = runner.reuse(store)
    if outdated or store.read_manifest().get("points") != manifest()["points"]:
        if finished_points(store) - set(itertools.chain(*fingerprints)).difference(outdated):
            set_aside(store)
        store.discard(outdated)
        save_points(store, manifest(), runner.outcomes)
    try:
        runner.run(store)
    except KeyboardInterrupt:
        save_points(store, manifest(), runner.outcomes)
        raise
    return save_points(store, manifest(), runner.outcomes)


class _Idle:
    def schedule(self, frame: Frame) -> Allocation:
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        return Allocation(owner, np.zeros(owner.shape), np.zeros_like(frame.bits))


def _usual_metrics(estimate: bool, scenario: Scenario) -> list[str]:
    metrics = ["loss"] if estimate else ["loss", "latency_p99_s", "throughput_bps_hz"]
    return [*metrics, "broadband_bps"] if scenario.broadband_ids else metrics


def _checked_metrics(metrics: Sequence[str] | None, estimate: bool, first: Scenario) -> list[str]:
    """Refuse an unknown metric now, not hours later. One idle frame shows which columns exist."""
    metrics = list(dict.fromkeys([metrics] if isinstance(metrics, str) else metrics or []))
    if metrics:
        idle = resolve("default", [_Idle], 1, None, None)
        summary = (
            estimate_summary(idle, Effort(adaptive=False)) if estimate else count_summary(idle)
        )
        known = list(summary.select_dtypes("number").columns)
        known += broadband.COLUMNS if first.broadband_ids else ()
        for metric in metrics:
            if metric not in known:
                raise ScenarioError(f"there is no metric '{metric}'; {suggest(str(metric), known)}")
    return metrics


def _warn_if_power_is_idle(scenario: Scenario, grid: Mapping[str, Any]) -> None:
    fixed = [user.name for user in scenario.users if user.snr_db is not None]
    powers = [key for key in grid if key.lower() in ("cell.power_dbm", "cell.tx_power_dbm")]
    if fixed and powers:
        warnings.warn(
            f"snr_db fixes the SNR of {', '.join(fixed[:4])} whatever {powers[0]} is; "
            "sweep users.snr_db, or place them with distance_m",
            stacklevel=1,
        )
