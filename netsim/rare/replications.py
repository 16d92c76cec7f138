"""An estimate's replications: one in this process, or many as jobs."""

import io
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from itertools import filterfalse

import pandas as pd
from threadpoolctl import threadpool_limits

from netsim import plugins
from netsim.engine.hall import check_run_size
from netsim.errors import NetsimError, PluginError, ScenarioError
from netsim.jobs.fingerprint import Needs
from netsim.jobs.job import Failure, Job, replication_seed
from netsim.jobs.local import usable_cores
from netsim.jobs.recorder import ReadRecorder
from netsim.jobs.reuse import still_holds
from netsim.jobs.runner import Runner
from netsim.jobs.software import is_known
from netsim.rare.estimator import Effort, Estimator
from netsim.rare.findings import Findings
from netsim.rare.plain import Stopped
from netsim.rare.pooling import pooled
from netsim.rare.summary import doubts, summarise, summary_table
from netsim.rare.typical import typical_loss
from netsim.scenario.scheduler_list import scheduler_list
from netsim.scenario.schema import Scenario
from netsim.simulation import signals
from netsim.simulation.progress import watched_bar
from netsim.storage.campaign import Store
from netsim.storage.estimate import EstimateData, put_together, take_apart

_PARTIAL = "partial: it was stopped"


def check_estimable(scenario: Scenario) -> None:
    """Each entry point calls it before any work, so the functions below do not."""
    if scenario.layout:
        check_run_size(scenario)
    if not scenario.urllc_ids:
        raise ScenarioError(
            "every user has a full buffer, so there is no loss to estimate; add users with "
            "packets, or leave the estimate out"
        )


def is_partial(estimate: EstimateData) -> bool:
    return any(doubt.startswith(_PARTIAL) for doubt in estimate.warnings)


def estimate_here(
    scenario: Scenario,
    effort: Effort,
    progress: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
) -> EstimateData:
    """After a signal, if the caller holds it, it gives what it has found so far.

    Its batches go to the workers or the cluster, as far as they are worth it.
    """
    runner = _batch_runner(workers, cluster, scenario)
    with (
        runner or nullcontext(),
        _estimating(scenario, effort, progress, runner) as (estimator, findings),
    ):
        typical = None
        with suppress(Stopped):
            if example := estimator.example_task(findings):
                task, kind = example
                typical = typical_loss(scenario, task, scenario.users[kind.group].name)
        estimate = summarise(estimator, findings, typical)
    return _stopped(estimate, "before its end") if estimator.is_partial else estimate


def estimate_summary(scenario: Scenario, effort: Effort) -> pd.DataFrame:
    """Only the summary of one replication, with its reasons for doubt."""
    with _estimating(scenario, effort, False, None) as (estimator, findings):
        warning = "; ".join(doubts(estimator, findings))
        return summary_table(estimator, findings).assign(warning=warning)


@contextmanager
def _estimating(
    scenario: Scenario, effort: Effort, progress: bool, runner: Runner | None
) -> Iterator[tuple[Estimator, Findings]]:
    with signals.interruptible():
        estimator = Estimator(scenario, effort, runner)
    name = scheduler_list(scenario)[0].name
    bar = watched_bar(name, estimator.share_done, 1, "{task.percentage:.0f}%", progress)
    # The matrices are too small to gain from threads, and their number would change the rounding.
    with bar, threadpool_limits(1, "blas"):
        with signals.patient(estimator.plain.loop.stop):
            findings = estimator.run()
        if estimator.is_partial and not estimator.plain.frames:
            raise KeyboardInterrupt
        yield estimator, findings


def _batch_runner(workers: int | None, cluster: str | None, scenario: Scenario) -> Runner | None:
    """For the batches of one estimate; None if they stay in this process."""
    runner = Runner(workers, cluster, progress=False)
    if cluster is None and (workers or usable_cores()) == 1:
        return None
    if cluster is None and workers is None:
        try:
            Needs(Job(partial(replicate, effort=Effort()), scenario), runner.ledger)
        except PluginError:  # it cannot be copied, and nobody has asked for workers
            return None
    return runner


def check_schedulers(scenario: Scenario) -> None:
    """Build each, so that a bad one fails before any work."""
    plugins.forget_files_and_helpers()
    for entry in scheduler_list(scenario):
        entry.build()


def estimate_once(
    runner: Runner,
    work: Callable[[], EstimateData],
    scenario: Scenario,
    effort: Effort,
    store: Store | None,
) -> EstimateData:
    """One replication, by `work` here and not in a worker, so that a signal does not lose it."""
    if store is None:
        return work()
    plugins.forget_files_and_helpers()
    needs = Needs(Job(partial(replicate, effort=effort), scenario), runner.ledger)
    packed = store.get(needs.fingerprint)
    if packed is not None and still_holds(packed, needs, runner.ledger):
        return _unpacked(packed)
    store.discard([needs.fingerprint])
    recorder, loaded_earlier = ReadRecorder(needs.plugins), set(filterfalse(is_known, sys.modules))
    found = recorder.call(work, needs.mentioned)
    reads = recorder.reads(needs.plugins.relative)
    runner.ledger.accept(needs.plugins, reads)
    imported = [name for kind, name in reads if kind in ("module", "package")]
    is_all_recorded = loaded_earlier.isdisjoint([*imported, *needs.plugins.modules])
    has_changed = any(map(runner.ledger.has_changed, needs.files))
    if is_all_recorded and not has_changed and not is_partial(found):
        runner.keep(store, needs, _packed(found), reads)
    return found


def estimate_on(
    runner: Runner, scenario: Scenario, effort: Effort, replications: int, store: Store | None
) -> EstimateData:
    """After a signal, which the caller holds, it pools the replications that have finished."""
    seeds = [replication_seed(scenario.seed, index) for index in range(replications)]
    seeded = [scenario.model_copy(update={"seed": seed}) for seed in seeds]
    fingerprints = runner.add([Job(partial(replicate, effort=effort), each) for each in seeded])
    try:
        runner.run(store)
    except KeyboardInterrupt:
        if not (runner.outcomes and signals.received()):
            raise
    done = []
    for seed, outcome in zip(seeds, map(runner.outcomes.get, fingerprints), strict=True):
        if isinstance(outcome, Failure):  # pooling the rest would hide what made it fail
            raise NetsimError(f"the replication with seed {seed} failed: {outcome.message}")
        if outcome is not None:
            done.append(_unpacked(outcome))
    if not done:
        raise KeyboardInterrupt
    estimate = pooled(scenario, done)
    if len(done) == replications:
        return estimate
    return _stopped(estimate, f"after {len(done):,} of {replications:,} replications")


def _stopped(estimate: EstimateData, when: str) -> EstimateData:
    return replace(estimate, warnings=(f"{_PARTIAL} {when}", *estimate.warnings))


def replicate(scenario: Scenario, effort: Effort) -> pd.DataFrame:
    return _packed(estimate_here(scenario, effort, workers=1))


def _packed(found: EstimateData) -> pd.DataFrame:
    """An estimate as the one table that a job gives: a single row, with its tables as Parquet."""
    words, tables = take_apart(found)
    row = {"words": json.dumps(words)} | {
        name: table.to_parquet() for name, table in tables.items()
    }
    return pd.DataFrame([row])


def _unpacked(packed: pd.DataFrame) -> EstimateData:
    row = packed.iloc[0]
    return put_together(
        json.loads(row["words"]), lambda name: pd.read_parquet(io.BytesIO(row[name]))
    )
