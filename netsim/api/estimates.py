"""`estimate_loss`, and the same for each of a scenario's schedulers."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from netsim.api import reporting
from netsim.api.failures import with_saved_frame
from netsim.api.results import LossEstimate
from netsim.errors import PluginError, ScenarioError
from netsim.jobs.runner import Runner
from netsim.rare.estimator import Effort
from netsim.rare.replications import (
    check_estimable,
    check_schedulers,
    estimate_here,
    estimate_on,
    estimate_once,
    is_partial,
)
from netsim.scenario.arguments import leaves_frames_open, resolve_one
from netsim.scenario.loading import ScenarioSource
from netsim.scenario.scheduler_list import by_scheduler
from netsim.scenario.schema import Scenario
from netsim.simulation import signals
from netsim.storage.campaign import check_folder, claim
from netsim.storage.estimate import EstimateData
from netsim.storage.estimate_folder import (
    SUMMARY,
    stored_summary,
    subfolders,
    write_estimate,
    write_summaries,
)
from netsim.storage.files import Folder
from netsim.storage.manifest import new_manifest, plain

MAX_REPLICATIONS = 10_000


@dataclass(frozen=True)
class EstimatePlan:
    """How long an estimate runs, how often and where."""

    effort: Effort
    replications: int
    workers: int | None
    cluster: str | None
    progress: bool

    def __post_init__(self) -> None:
        count = self.replications
        if not (isinstance(count, Integral) and 1 <= count <= MAX_REPLICATIONS):
            raise ScenarioError(f"replications = {count}: give 1 to {MAX_REPLICATIONS:,}")


def estimate_loss(
    scenario: ScenarioSource = "default",
    scheduler: Any = None,
    frames: int | None = None,
    seed: int | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    budget_s: float | None = None,
    replications: int = 1,
    workers: int | None = None,
    cluster: str | None = None,
    out: Folder | None = None,
    progress: bool = False,
) -> LossEstimate:
    """Estimate a packet loss that is too rare to count, by importance sampling.

    The bursts and fades that cause losses are drawn more often than they really occur, and each
    outcome is weighted by its likelihood ratio. Any reason to doubt the estimate is also issued
    as a RuntimeWarning.

    Args:
        scenario, scheduler, seed, overrides, progress: As for :func:`run`.
        frames: A fixed length in frames. Without it, here or in `overrides`, the estimate runs
            until the cell and each group are within about 20% and every verdict is decided.
        budget_s: About the most CPU seconds that it may take, on all cores together. By default
            it is 60, or 3 for each user of a hall if that is more.
        replications: The number of independent runs to pool into one estimate.
        workers, cluster: Where it runs, as for :func:`sweep`. They do not change the result.
        out: A folder for the tables and each finished replication. A rerun does only the rest.

    Returns:
        A :class:`LossEstimate`.

    Example:
        >>> import netsim
        >>> estimate = netsim.estimate_loss("light-load", "sca", frames=2000)
        >>> 0 < estimate.value < 1e-8  # counting would need billions of packets
        True
    """
    resolved = resolve_one(scenario, scheduler, frames, seed, overrides)
    effort = Effort(leaves_frames_open(frames, overrides), budget_s)
    plan = EstimatePlan(effort, replications, workers, cluster, progress)
    with signals.held():
        estimate = _estimate(resolved, plan, out, {})
    for doubt in estimate.warnings:
        warnings.warn(doubt, RuntimeWarning, stacklevel=2)
    return LossEstimate(**vars(estimate))


def estimate_each(
    scenario: Scenario, plan: EstimatePlan, out: Path | None
) -> dict[str, LossEstimate]:
    """An estimate for each scheduler, and one page for them all in `out`.

    Call it where signals are held. After a signal, it returns the estimates that it has so far.
    """
    alone = dict(by_scheduler(scenario))
    estimates = {}
    summaries = {}
    check_estimable(scenario)
    with signals.interruptible():
        check_schedulers(scenario)
    run = new_manifest(scenario)
    with claim(out, "estimates") as store:
        places = subfolders(store.folder, list(alone)) if store else {}
        for place in places.values():
            check_folder(place, "estimate")
        if store and not store.owns(SUMMARY):
            write_summaries({}, list(alone), run, store)
        with suppress(KeyboardInterrupt):
            for name, with_scheduler in alone.items():
                estimate = _estimate(with_scheduler, plan, places.get(name), run["inputs"])
                estimates[name] = LossEstimate(**vars(estimate))
                summaries[name] = stored_summary(estimate, is_partial(estimate))
                if store:
                    write_summaries(summaries, list(alone), run, store)
                if signals.received():
                    break
        if store and estimates:
            reporting.report_on(store.folder)
    return estimates


def _estimate(
    scenario: Scenario, plan: EstimatePlan, out: Folder | None, inputs: dict[str, str]
) -> EstimateData:
    """With `out`, the digests of the files that it read are added to `inputs`."""
    with signals.interruptible():
        check_schedulers(scenario)
    check_estimable(scenario)
    runner = Runner(plan.workers, plan.cluster, plan.progress, "replications")
    work = partial(estimate_here, scenario, plan.effort, plan.progress, plan.workers, plan.cluster)
    with claim(out, "estimate") as store, runner:
        if plan.replications == 1:
            try:
                estimate = estimate_once(runner, work, scenario, plan.effort, store)
            except PluginError as error:
                raise with_saved_frame(error) from error.__cause__
        else:
            estimate = estimate_on(runner, scenario, plan.effort, plan.replications, store)
        if store:
            run = new_manifest(scenario)
            run["inputs"] |= runner.ledger.provenance()["inputs"]
            inputs |= run["inputs"]
            length = {
                "adaptive": plan.effort.adaptive,
                "budget_s": plan.effort.budget_s,
                "replications": plan.replications,
            }
            write_estimate(estimate, run, plain(length), is_partial(estimate), store)
    return estimate
