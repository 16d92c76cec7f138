"""How a capacity search judges a scenario: by every user, or by a share of a hall's users."""

from functools import partial
from typing import Any

import pandas as pd

from netsim.campaign.coverage import MAX_DROPS, Dropped, Study, check_study, plan_drops, users_table
from netsim.campaign.points import check_measurable, count_summary
from netsim.errors import ScenarioError
from netsim.inputs.drop import layout_of
from netsim.jobs.job import Job
from netsim.jobs.runner import Runner
from netsim.rare.estimator import Effort
from netsim.rare.replications import estimate_summary
from netsim.scenario.schema import CELL_ROW, Scenario
from netsim.statistics.drops import drops_to_show, share_verdict, shares
from netsim.storage.campaign import Store
from netsim.storage.names import short_hash


class EveryUser:
    """A probe is one point, whose verdict is the worst of its users'."""

    noun = "points"

    def __init__(self, effort: Effort | None) -> None:
        counted = partial(count_summary, stop_at_first_miss=True)
        self._function = partial(estimate_summary, effort=effort) if effort else counted
        self.estimate = effort is not None
        self.settings: dict[str, Any] = {}

    def check(self, scenario: Scenario) -> None:
        check_measurable(scenario, self.estimate)

    def add(self, scenario: Scenario, runner: Runner) -> str:
        """Queue a probe, and give the fingerprint of its outcome."""
        self.check(scenario)
        return runner.add([Job(self._function, scenario)])[0]

    def run(self, runner: Runner, store: Store | None) -> None:
        runner.run(store)


class ShareOfUsers:
    """A probe is a coverage: the users of every drop, and then a row with the shares and a verdict.

    A cell's users tend to meet or miss together, and an estimate costs work for each. So it judges
    about one user in each cell, of many drops.
    """

    noun = "parts"

    def __init__(self, share: float, drops: int | None, effort: Effort | None) -> None:
        if not (isinstance(share, float | int) and 0 < share < 1):
            raise ScenarioError(
                f"share = {share!r}: give a number above 0 and below 1, such as 0.95 for 95%"
            )
        self._share = share
        self._drops = drops
        self._effort = effort
        self.estimate = effort is not None
        self.settings = {"share": share, "drops": drops}
        self._waiting: dict[str, tuple[list[Dropped], list[list[str]]]] = {}

    def check(self, scenario: Scenario) -> None:
        check_study(scenario, self._study(scenario))

    def add(self, scenario: Scenario, runner: Runner) -> str:
        plan = plan_drops(scenario, self._study(scenario))
        jobs = [runner.add(dropped.jobs) for dropped in plan]
        fingerprint = short_hash((self._share, jobs))
        self._waiting[fingerprint] = plan, jobs
        return fingerprint

    def run(self, runner: Runner, store: Store | None) -> None:
        waiting, self._waiting = self._waiting, {}
        runner.run(store)
        for fingerprint, (plan, jobs) in waiting.items():
            outcome = users_table(plan, jobs, runner.outcomes)
            if isinstance(outcome, pd.DataFrame):
                outcome = self._with_total(outcome)
                if store:
                    store.put(fingerprint, outcome)
            runner.outcomes[fingerprint] = outcome

    def _study(self, hall: Scenario) -> Study:
        sites = layout_of(hall).site_count
        users = len(hall.urllc_ids)
        sample = min(sites, users) if self._effort and self._effort.adaptive else None
        drops = drops_to_show(self._share, sample or users, sites)
        if self._drops is None and drops > MAX_DROPS:
            raise ScenarioError(
                f"share = {self._share:g} needs {drops:,} drops, above the limit of "
                f"{MAX_DROPS:,}; lower it"
            )
        drops = drops if self._drops is None else self._drops
        return Study(drops, self._effort, sample)

    def _with_total(self, users: pd.DataFrame) -> pd.DataFrame:
        found = shares(users) | {"share": self._share}
        verdict = share_verdict(found["share_low"], found["share_high"], self._share)
        total = {"user": CELL_ROW, "verdict": verdict} | found
        return pd.concat([users.drop(columns="seed"), pd.DataFrame([total])], ignore_index=True)


Probes = EveryUser | ShareOfUsers
