"""`estimate_loss`, and the same for each of a scenario's schedulers."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from netsim.api import reporting
from netsim.api.failures import with_saved_frame
from netsim.api.results import LossEstimate
from netsim.errors import PluginError, ScenarioError
from netsim.jobs.runner import Runner
from netsim.rare.replications import (
    check_estimable,
    check_schedulers,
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
from netsim.storage.manifest import new_manifest

MAX_REPLICATIONS = 10_000


@dataclass(frozen=True)
class EstimatePlan:
    """How long an estimate runs, how often and where."""

    adaptive: bool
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
            until it is within about 20%, or until it reaches a limit on its work.
        replications: The number of independent runs to pool into one estimate.
        workers, cluster: Where the replications and a hall's cells run, as for :func:`sweep`.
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
    adaptive = leaves_frames_open(frames, overrides)
    plan = EstimatePlan(adaptive, replications, workers, cluster, progress)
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
    is_hall = scenario.layout is not None
    runner = Runner(plan.workers, plan.cluster, plan.progress, "cells" if is_hall else "points")
    is_one_job = plan.replications == 1 and not is_hall
    with claim(out, "estimate") as store, runner:
        if is_one_job and plan.cluster is None and not (store and plan.workers):
            try:
                estimate = estimate_once(runner, scenario, plan.adaptive, plan.progress, store)
            except PluginError as error:
                raise with_saved_frame(error) from error.__cause__
        else:
            estimate = estimate_on(runner, scenario, plan.adaptive, plan.replications, store)
        if store:
            run = new_manifest(scenario)
            run["inputs"] |= runner.ledger.provenance()["inputs"]
            inputs |= run["inputs"]
            partial = is_partial(estimate)
            write_estimate(estimate, run, plan.adaptive, plan.replications, partial, store)
    return estimate
