"""How a capacity search judges a scenario: by every user, or by a share of a hall's users."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from netsim.campaign.coverage import MAX_DROPS, Dropped, Study, layout_of, plan_drops, users_table
from netsim.campaign.points import Measure, check_measurable, count_summary, estimate_summary
from netsim.errors import ScenarioError
from netsim.jobs.job import Failure, Job, Outcome
from netsim.jobs.runner import Runner
from netsim.scenario.schema import CELL_ROW, Scenario
from netsim.statistics.drops import drops_to_show, share_verdict, shares
from netsim.storage.campaign import Store

_SCREENING_FRAMES = 500


class EveryUser:
    """A probe is one point, whose verdict is the worst of its users'."""

    noun = "points"

    def __init__(self, estimate: bool, adaptive: bool) -> None:
        counted = partial(count_summary, stop_at_first_miss=True)
        estimated = partial(estimate_summary, adaptive=adaptive)
        self._function: Measure = estimated if estimate else counted
        self.estimate = estimate
        self.settings: dict[str, Any] = {}

    def check(self, scenario: Scenario) -> None:
        check_measurable(scenario, self.estimate)

    def add(self, scenario: Scenario, runner: Runner) -> str:
        """Queue a probe, and give the fingerprint of its outcome."""
        self.check(scenario)
        return runner.add([Job(self._function, scenario)])[0]

    def run(self, runner: Runner, store: Store | None) -> None:
        runner.run(store)


class _Queued(NamedTuple):
    hall: Scenario
    study: Study
    plan: list[Dropped]
    jobs: Sequence[Sequence[str]]


class ShareOfUsers:
    """A probe is a coverage. Before an estimate a short count screens out an overloaded hall.

    Its outcome has the users of every drop, and then the cell's row with the shares and a verdict.
    """

    noun = "cells"

    def __init__(self, share: float, drops: int | None, estimate: bool, adaptive: bool) -> None:
        if not (isinstance(share, float | int) and 0 < share < 1):
            raise ScenarioError(
                f"share = {share!r}: give a number above 0 and below 1, such as 0.95 for 95%"
            )
        self._share, self._drops = share, drops
        self._study = Study(1 if drops is None else drops, estimate, adaptive)
        self.estimate, self.settings = estimate, {"share": share, "drops": drops}
        self._waiting: dict[str, _Queued] = {}

    def check(self, scenario: Scenario) -> None:
        if layout_of(scenario).is_coupled:
            check_measurable(scenario, self.estimate)
        self._drops_for(scenario)

    def add(self, scenario: Scenario, runner: Runner) -> str:
        study = replace(self._study, drops=self._drops_for(scenario))
        screened = scenario
        if self.estimate:
            screened = scenario.model_copy(update={"frames": _SCREENING_FRAMES})
        plan = plan_drops(screened, replace(study, estimate=False))
        jobs = [runner.add(own.jobs) for own in plan]
        identity = repr((self._share, study, scenario.frames, jobs))
        fingerprint = hashlib.sha256(identity.encode()).hexdigest()[: len(jobs[0][0])]
        self._waiting[fingerprint] = _Queued(scenario, study, plan, jobs)
        return fingerprint

    def run(self, runner: Runner, store: Store | None) -> None:
        waiting, self._waiting = self._waiting, {}
        runner.run(store)
        for fingerprint, (hall, study, plan, jobs) in waiting.items():
            if self.estimate and _verdict_is_open(self._outcome(plan, jobs, runner)):
                plan = plan_drops(hall, study)
                jobs = [runner.add(own.jobs) for own in plan]
                waiting[fingerprint] = _Queued(hall, study, plan, jobs)
        runner.run(store)
        for fingerprint, queued in waiting.items():
            outcome = runner.outcomes[fingerprint] = self._outcome(queued.plan, queued.jobs, runner)
            if store and isinstance(outcome, pd.DataFrame):
                store.put(fingerprint, outcome)

    def _drops_for(self, hall: Scenario) -> int:
        sites = layout_of(hall).site_count
        drops = self._drops or drops_to_show(self._share, len(hall.all_users), sites)
        if drops > MAX_DROPS:
            raise ScenarioError(
                f"share = {self._share:g} needs {drops:,} drops, above the limit of "
                f"{MAX_DROPS:,}; lower it"
            )
        return drops

    def _outcome(
        self, plan: list[Dropped], jobs: Sequence[Sequence[str]], runner: Runner
    ) -> Outcome:
        if isinstance(users := users_table(plan, jobs, runner.outcomes), Failure):
            return users
        found = shares(users)
        verdict = share_verdict(found["share_low"], found["share_high"], self._share)
        total = {"user": CELL_ROW, "verdict": verdict, "drops": len(plan)}
        rows = [users.drop(columns="seed"), pd.DataFrame([total | found | {"share": self._share}])]
        return pd.concat(rows, ignore_index=True)


def _verdict_is_open(counted: Outcome) -> bool:
    return isinstance(counted, pd.DataFrame) and counted["verdict"].iloc[-1] != "missed"


Probes = EveryUser | ShareOfUsers
