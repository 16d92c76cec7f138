"""`estimate_loss`, and the same for each of a scenario's schedulers."""

import warnings
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from netsim.api import reporting
from netsim.api.failures import with_saved_frame
from netsim.api.results import LossEstimate
from netsim.errors import PluginError, ScenarioError
from netsim.jobs.runner import Runner
from netsim.rare.estimate import estimate_here, estimate_on
from netsim.scenario.arguments import leaves_frames_open, resolve_one
from netsim.scenario.loading import Source
from netsim.scenario.scheduler_list import by_scheduler, scheduler_list
from netsim.scenario.schema import Scenario
from netsim.storage.campaign import claim
from netsim.storage.estimate import subfolder, write_estimate, write_summaries
from netsim.storage.files import Folder

MAX_REPLICATIONS = 10_000


def estimate_loss(
    scenario: Source = "default",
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
    """Estimate a packet loss that is too rare to count.

    Args:
        scenario, scheduler, seed, overrides, progress: as for `run`.
        frames: a fixed length. Without it, here or in `overrides`, the estimate runs until it is
            within about 20%, or until a cap on its work.
        replications: independent runs, pooled into one estimate.
        workers, cluster: where the replications run, as for `sweep`.
        out: a folder for the tables and each finished replication; a rerun does only the rest.
    """
    resolved = resolve_one(scenario, scheduler, frames, seed, overrides)
    if not (isinstance(replications, Integral) and 1 <= replications <= MAX_REPLICATIONS):
        raise ScenarioError(f"replications = {replications}: give 1 to {MAX_REPLICATIONS:,}")
    adaptive = leaves_frames_open(frames, overrides)
    if replications == 1 and cluster is None and out is None:
        try:
            estimate = estimate_here(resolved, adaptive, progress)
        except PluginError as error:
            raise with_saved_frame(error, None) from error.__cause__
    else:
        scheduler_list(resolved)[0].build()  # fail here rather than in every worker
        with claim(out, "estimate") as store, Runner(workers, cluster, progress) as runner:
            estimate = estimate_on(runner, resolved, adaptive, replications, store)
            if store:
                write_estimate(estimate, resolved, adaptive, replications, store)
    for doubt in estimate.warnings:
        warnings.warn(doubt, RuntimeWarning, stacklevel=2)
    return LossEstimate(**vars(estimate))


def estimate_each(scenario: Scenario, out: Path | None, **options: Any) -> dict[str, LossEstimate]:
    """`estimate_loss` with `options` for each scheduler. `out` gets one page for them all."""
    with claim(out, "estimates") as store:
        estimates = {
            name: estimate_loss(alone, out=subfolder(out, name) if out else None, **options)
            for name, alone in list(by_scheduler(scenario))
        }
        if store:
            write_summaries(list(estimates.values()), store.folder)
            reporting.report_on(store.folder)
    return estimates
