"""An estimate's replications: one in this process, or many as jobs."""

import io
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse

import pandas as pd
from threadpoolctl import threadpool_limits

from netsim import plugins
from netsim.errors import NetsimError, ScenarioError
from netsim.inputs.drop import Drop
from netsim.jobs.fingerprint import Needs
from netsim.jobs.job import Failure, Job, replication_seed
from netsim.jobs.recorder import ReadRecorder
from netsim.jobs.reuse import still_holds
from netsim.jobs.runner import Runner
from netsim.jobs.software import is_known
from netsim.rare.estimator import Estimator
from netsim.rare.hall import merged
from netsim.rare.limits import is_stationary
from netsim.rare.pooling import pooled
from netsim.rare.summary import summarise
from netsim.rare.verdicts import VerdictEstimator
from netsim.scenario.scheduler_list import scheduler_list
from netsim.scenario.schema import Scenario
from netsim.simulation import signals
from netsim.simulation.progress import watched_bar
from netsim.storage.campaign import Store
from netsim.storage.estimate import EstimateData, TypicalLoss, estimate_from

_PARTIAL = "partial: it was stopped"


def check_estimable(scenario: Scenario) -> None:
    """Each entry point calls it before any work, so the functions below do not."""
    if scenario.layout and scenario.layout.is_coupled:
        raise ScenarioError(
            'layout.neighbour_load = "coupled" can only be counted; give a number from 0 to 1 for '
            "an estimate, or leave the estimate out"
        )
    if not scenario.urllc_ids:
        raise ScenarioError(
            "every user has a full buffer, so there is no loss to estimate; add users with "
            "packets, or leave the estimate out"
        )


def is_partial(estimate: EstimateData) -> bool:
    return any(doubt.startswith(_PARTIAL) for doubt in estimate.warnings)


def estimate_here(
    scenario: Scenario,
    adaptive: bool,
    progress: bool = False,
    verdicts_of: Sequence[str] | None = None,
) -> EstimateData:
    """After a signal, if the caller holds it, it gives what it has found so far.

    In a hall's cell, `verdicts_of` names the users whose verdicts are all that is wanted.
    """
    if scenario.layout:
        drop = Drop(scenario)
        return merged(scenario, drop, [estimate_here(cell, adaptive) for cell in drop.cells()])
    estimator, name = _estimator(scenario, adaptive, verdicts_of), scheduler_list(scenario)[0].name
    label = "{task.percentage:.0f}% of the most work"
    bar = watched_bar(name, lambda: estimator.work, estimator.budget, label, progress)
    # The matrices are too small to gain from threads, and their number would change the rounding.
    with bar, threadpool_limits(1, "blas"):
        with signals.patient(estimator.stop):
            findings = estimator.run()
        if not estimator.is_partial:
            return summarise(findings)
        if not findings.plain.frames:
            raise KeyboardInterrupt
        return _stopped(summarise(findings), "before its end")


def _estimator(scenario: Scenario, adaptive: bool, verdicts_of: Sequence[str] | None) -> Estimator:
    if scenario.site and adaptive and is_stationary(scenario):
        return VerdictEstimator(scenario, verdicts_of)
    return Estimator(scenario, adaptive)


def check_schedulers(scenario: Scenario) -> None:
    """Build each, so that a bad one fails before any work."""
    plugins.forget_files_and_helpers()
    for entry in scheduler_list(scenario):
        entry.build()


def estimate_once(
    runner: Runner, scenario: Scenario, adaptive: bool, progress: bool, store: Store | None
) -> EstimateData:
    """One replication, here and not in a worker, so that a signal does not lose it."""
    work = partial(estimate_here, scenario, adaptive, progress)
    if store is None:
        return work()
    plugins.forget_files_and_helpers()
    needs = Needs(Job(partial(replicate, adaptive=adaptive), scenario), runner.ledger)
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
    runner: Runner, scenario: Scenario, adaptive: bool, replications: int, store: Store | None
) -> EstimateData:
    """After a signal, which the caller holds, it pools the replications that have finished."""
    seeds = [replication_seed(scenario.seed, index) for index in range(replications)]
    seeded = [scenario.model_copy(update={"seed": seed}) for seed in seeds]
    fingerprints, done = [runner.add(_jobs(replica, adaptive)) for replica in seeded], []
    try:
        runner.run(store)
    except KeyboardInterrupt:
        if not (runner.outcomes and signals.received()):
            raise
    for replica, its_fingerprints in zip(seeded, fingerprints, strict=True):
        parts = []
        for outcome in map(runner.outcomes.get, its_fingerprints):
            if isinstance(outcome, Failure):  # pooling the rest would hide what made it fail
                raise NetsimError(
                    f"the replication with seed {replica.seed} failed: {outcome.message}"
                )
            parts += [] if outcome is None else [_unpacked(outcome)]
        if len(parts) == len(its_fingerprints):
            done.append(merged(replica, Drop(replica), parts) if replica.layout else parts[0])
    if not done:
        raise KeyboardInterrupt
    estimate = pooled(scenario, done)
    if len(done) == replications:
        return estimate
    return _stopped(estimate, f"after {len(done):,} of {replications:,} replications")


def _jobs(scenario: Scenario, adaptive: bool) -> list[Job]:
    """Of one replication: one for each cell."""
    if not scenario.layout:
        return [Job(partial(replicate, adaptive=adaptive), scenario)]
    (drop := Drop(scenario)).check()
    return [Job(partial(_at_site, site=site, adaptive=adaptive), scenario) for site in drop.sites]


def _at_site(hall: Scenario, site: int, adaptive: bool) -> pd.DataFrame:
    return replicate(Drop(hall).cell(site), adaptive)


def _stopped(estimate: EstimateData, when: str) -> EstimateData:
    return replace(estimate, warnings=(f"{_PARTIAL} {when}", *estimate.warnings))


def replicate(scenario: Scenario, adaptive: bool) -> pd.DataFrame:
    return _packed(estimate_here(scenario, adaptive))


def _packed(found: EstimateData) -> pd.DataFrame:
    """An estimate as the one table that a job gives: a single row, with its tables as Parquet."""
    row = {"gain": found.gain, "covers": found.covers, "warnings": "\n".join(found.warnings)}
    tables = {"summary": found.summary, "causes": found.causes, "tail": found.tail}
    if found.typical:
        row["typical"] = found.typical.text
        tables |= {"packets": found.typical.packets, "fades": found.typical.fades}
    return pd.DataFrame([row | {name: table.to_parquet() for name, table in tables.items()}])


def _unpacked(packed: pd.DataFrame) -> EstimateData:
    row = packed.iloc[0]

    def table(name: str) -> pd.DataFrame:
        return pd.read_parquet(io.BytesIO(row[name]))

    typical = None
    if "typical" in row:
        typical = TypicalLoss(row["typical"], table("packets"), table("fades"))
    words = row["covers"], tuple(row["warnings"].splitlines())
    tables = table("summary"), table("causes"), table("tail")
    return estimate_from(*tables, float(row["gain"]), *words, typical)
