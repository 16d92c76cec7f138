"""A point: one scheduler on one scenario with one seed. Sweeps and searches are made of them."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from netsim.engine.hall import check_run_size
from netsim.errors import ScenarioError
from netsim.inputs.arrivals import arrival_batches
from netsim.inputs.channel import Channel
from netsim.inputs.drop import Drop
from netsim.jobs.job import Failure, Job, Outcome
from netsim.rare.estimator import Effort
from netsim.rare.replications import check_estimable, estimate_summary
from netsim.scenario.scheduler_list import scheduler_list
from netsim.scenario.schema import Scenario
from netsim.simulation.simulation import Simulation
from netsim.statistics import broadband
from netsim.storage.points import Record, point_record


class Point(NamedTuple):
    labels: dict[str, Any]  # the table's first columns
    jobs: list[Job]  # their columns are joined into one table


def record(
    labels: Mapping[str, Any], fingerprints: Sequence[str], outcomes: Mapping[str, Outcome]
) -> Record:
    failures = (one for one in map(outcomes.get, fingerprints) if isinstance(one, Failure))
    return point_record(labels, fingerprints, next((one.message for one in failures), ""))


def effort_of(estimate: bool, adaptive: bool, budget_s: float | None) -> Effort | None:
    """The effort of each estimate, or None if losses are counted."""
    if budget_s is not None and not estimate:
        raise ScenarioError(
            f"budget_s = {budget_s!r} (--budget) limits estimates, but these losses are counted; "
            "estimate them, or leave it out"
        )
    return Effort(adaptive, budget_s) if estimate else None


def point_jobs(scenario: Scenario, effort: Effort | None) -> list[Job]:
    """Broadband is counted in a second job, so points that differ only in it share an estimate."""
    if effort is None:
        return [Job(count_summary, scenario)]
    estimate = partial(estimate_summary, effort=effort)
    if not scenario.broadband_ids:
        return [Job(estimate, scenario)]
    for_urllc = scenario.model_copy(update={"broadband": scenario.broadband.felt_by_urllc()})
    return [Job(estimate, for_urllc), Job(broadband_summary, scenario)]


def count_summary(scenario: Scenario, stop_at_first_miss: bool = False) -> pd.DataFrame:
    """The summary of a plain run."""
    entry = scheduler_list(scenario)[0]
    simulation = Simulation(scenario, entry.name, entry.build(), 0, None)
    simulation.run(stop_at_first_miss=stop_at_first_miss)
    return simulation.finish()[1]["summary"]


def broadband_summary(scenario: Scenario) -> pd.DataFrame:
    return count_summary(scenario)[list(broadband.COLUMNS)]


def check_runnable(scenario: Scenario) -> None:
    """Raise what a run would raise before its first frame: bad options, traces or channel files."""
    for entry in scheduler_list(scenario):
        entry.build()
    Channel(Drop(scenario).cells()[0] if scenario.layout else scenario)
    next(arrival_batches(scenario), None)


def check_measurable(scenario: Scenario, estimate: bool) -> None:
    """Refuse a cell or a hall that cannot be estimated, or counted, as one point."""
    if estimate:
        check_estimable(scenario)
    elif scenario.layout:
        check_run_size(scenario)


def describe_labels(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in labels.items())
