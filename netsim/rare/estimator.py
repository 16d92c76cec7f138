"""One estimate: count a little, learn in pilot rounds, and then sample until the answer is known.

A round's mixture and size are fixed before it is drawn, so its mean is unbiased. Pilot rounds only
teach. The estimate is the mean of the later ones, and `intervals` has the rule for stopping.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from netsim.errors import ScenarioError
from netsim.inputs.validity import warn_outside_model
from netsim.jobs.runner import Runner
from netsim.rare import counting
from netsim.rare.batch import Task
from netsim.rare.fairness import has_unequal_stretches, unequal_groups
from netsim.rare.findings import Findings
from netsim.rare.goals import further_stretches, open_questions
from netsim.rare.intervals import EARLY_ALPHA, EARLY_LOOKS, LAST_ALPHA
from netsim.rare.pilots import replan
from netsim.rare.plain import PlainRun, Stopped, endless
from netsim.rare.rounds import Rounds
from netsim.rare.targets import Kind, Target, kinds_of
from netsim.rare.work import Prices
from netsim.scenario.schema import Scenario
from netsim.statistics import intervals
from netsim.statistics.intervals import ALPHA

BUDGET_S = 60.0
MOST_BUDGET_S = 100_000  # as every stretch is kept in memory
_BUDGET_S_PER_HALL_USER = 3.0
_WORK_PER_S = 0.65  # so that a somewhat slower machine keeps to the budget too
_WORK_PER_FRAME = 1e-3  # if `frames` is given

_LEAST_TIMED_S = 3.0

_PILOT_STRETCHES = 500  # of a family, in one round
_SMALL_PILOTS = 4  # later rounds double
_LEAST_STRETCHES = 40  # of a target, in one round
_ROUND_SHARE = 0.07  # of the budget, at most, for a pilot round
_PILOT_SHARE = 0.33  # and for all of them
_EXAMPLES = 300  # stretches, to describe a typical loss
_FIRST_STRETCHES = 2500  # of a family, in the first round that counts


@dataclass(frozen=True)
class Effort:
    """How long an estimate runs.

    Attributes:
        adaptive: whether until it knows its answers, and not over the scenario's frames.
        budget_s: the CPU time that it may take; None for the default.
        verdicts_of: the names of the users whose verdicts are all that is wanted.
    """

    adaptive: bool = True
    budget_s: float | None = None
    verdicts_of: Sequence[str] | None = None

    def __post_init__(self) -> None:
        budget_s = self.budget_s
        if budget_s is not None and not (
            isinstance(budget_s, Real) and 0 < budget_s <= MOST_BUDGET_S
        ):
            raise ScenarioError(
                f"budget_s = {budget_s!r}: give seconds above 0, up to {MOST_BUDGET_S:,}"
            )

    def work(self, scenario: Scenario) -> float:
        budget_s = self.budget_s
        if budget_s is None and not self.adaptive:
            return _WORK_PER_FRAME * scenario.frames
        if budget_s is None:
            users = len(self.verdicts_of or scenario.urllc_ids)
            is_hall = bool(scenario.layout or scenario.site)
            budget_s = max(BUDGET_S, _BUDGET_S_PER_HALL_USER * users * is_hall)
        return _WORK_PER_S * budget_s


class Estimator:
    """Work is in the rough seconds of `work.py`.

    Attributes:
        budget: its most work.
        planned: the work at which it now expects to end.
        is_partial: whether a signal stopped it.
    """

    def __init__(self, scenario: Scenario, effort: Effort, runner: Runner | None) -> None:
        self.scenario = scenario
        self._effort = effort
        self.seeks_precision = effort.adaptive and effort.verdicts_of is None
        self._is_open = effort.adaptive and not scenario.is_recorded
        self.budget = self.planned = effort.work(scenario)
        self.plain = PlainRun(endless(scenario) if self._is_open else scenario)
        self._prices = Prices(self.plain)
        self.rounds = Rounds(scenario, self._prices, runner)
        self._unequal: set[int] = set()
        self._sort_users()
        self._alpha = EARLY_ALPHA if effort.adaptive else ALPHA
        self.is_partial = False

    @property
    def has_overrun(self) -> bool:
        """Whether the clock has cut its budget."""
        return self.budget < self._effort.work(self.scenario)

    @property
    def work(self) -> float:
        """A run of the scenario's own frames is not held against the budget."""
        return self.rounds.work + self._prices.plain * self._is_open

    @property
    def counting_work(self) -> float:
        return self._prices.plain

    def seconds_for(self, work: float) -> float:
        """The budget that allows so much."""
        return work / _WORK_PER_S

    def share_done(self) -> float:
        return min((self.work + self.rounds.work_so_far - self.rounds.work) / self.planned, 1)

    def run(self) -> Findings:
        try:
            self._start_counting()
            self._count_and_learn()
            while unequal := unequal_groups(self._findings()):
                self._unequal |= unequal
                self._sort_users()
                self._count_and_learn()
            if targets := self._targets():
                self._sample(targets)
                counting.prefer_narrower_counts(self._findings())
        except (Stopped, KeyboardInterrupt):
            self.is_partial = True
        return self._findings()

    def example_task(self, findings: Findings) -> tuple[Task, Kind] | None:
        """A few more stretches of the target that loses most, unless its loss is only a bound."""
        cell = findings.loss(findings.cell)
        if not cell.value > 0 or intervals.is_bound(cell.value, cell.high, cell.unseen):
            return None
        if self.is_partial or not counting.can_be_sampled(self.scenario):
            return None
        shares = findings.cell.shares
        kind = max(
            shares,
            key=lambda own: shares[own] * np.nan_to_num(findings.loss(findings.of_kind[own]).value),
        )
        target = max(
            kind.losses, key=lambda own: own.rate_hz * (own.moments.mean if own.is_sampled else 1)
        )
        count = int(np.clip(self.budget / 50 / self.rounds.stretch_work(target), 20, _EXAMPLES))
        if not target.rounds:
            self.rounds.run({target: count}, is_pilot=True)
        return self.rounds.task(
            target, self.rounds.classes(target.family)[target], False, count
        ), kind

    def _findings(self) -> Findings:
        return Findings(self.plain, self.kinds, self._alpha)

    def _sort_users(self) -> None:
        self.kinds = self._judged = kinds_of(self.plain, self.scenario, self._unequal)
        if self._effort.verdicts_of is not None:
            names = self.scenario.user_names
            wanted = set(self._effort.verdicts_of)
            self._judged = [kind for kind in self.kinds if names[kind.users[0]] in wanted]

    def _start_counting(self) -> None:
        plain = self.plain
        warn_outside_model(plain.loop.cells[0].scenario, plain.channel)
        needs_latencies = self._effort.verdicts_of is None
        counting.count_a_little(plain, self._prices, self.budget / (1 if needs_latencies else 5))
        if not self._is_open:
            plain.loop.passes.warn_if_unfinished(self.scenario.frames)
            plain.run_to(self.scenario.frames)

    def _count_and_learn(self) -> None:
        budget = (self.budget - self.rounds.work) * self._is_open
        is_spent = counting.count_while_quick(
            self.plain, self._prices, self.kinds, self._judged, budget
        )
        if is_spent and self._is_open and all(kind.is_counted for kind in self._judged):
            self._alpha = LAST_ALPHA
        self._learn(self._targets())

    def _targets(self) -> list[Target]:
        """The losses and the outages that the count has not given."""
        if not counting.can_be_sampled(self.scenario):
            return []
        findings = self._findings()
        targets = []
        for kind in self._judged:
            row = findings.of_kind[kind]
            if not kind.is_counted:
                targets += kind.losses
            is_stated = row.count.users[0].availability_target is not None
            is_wanted = is_stated or self._effort.verdicts_of is None
            if is_wanted and not counting.counts_outages(kind, row):
                targets += kind.outages
        return targets

    def _learn(self, targets: list[Target]) -> None:
        began = self.work
        sizes = (
            _PILOT_STRETCHES * 2 ** max(done - _SMALL_PILOTS + 1, 0) for done in itertools.count()
        )
        while targets and self.work - began < _PILOT_SHARE * (self.budget - began):
            round_work = _ROUND_SHARE * (self.budget - began)
            self.rounds.run(self._within(_spread(next(sizes), targets), round_work), True)
            self._heed_the_clock()
            if any(map(has_unequal_stretches, targets)):
                return
            families = dict.fromkeys(target.family for target in targets)
            learning = [family for family in families if replan(family)]
            targets = [target for target in targets if target.family in learning]

    def _heed_the_clock(self) -> None:
        """Cut the budget if work takes far longer than its price. Only that can stop a repeat."""
        overrun = self.rounds.cpu_s / self.seconds_for(self.rounds.work)
        if overrun >= 2 and self.rounds.cpu_s > _LEAST_TIMED_S and self._effort.adaptive:
            self.budget = self._effort.work(self.scenario) / 2 ** math.floor(math.log2(overrun))

    def _sample(self, targets: list[Target]) -> None:
        left = self.budget - self.work
        if not self._effort.adaptive:
            self.rounds.run(self._within(_spread(1e9, targets), max(left, self.budget / 2)), False)
            return
        wanted = self._within(_spread(_FIRST_STRETCHES, targets), left / 4)
        for look in range(EARLY_LOOKS + 1):
            left = self.budget - self.work
            is_last = look == EARLY_LOOKS or self._work_of(wanted) > 0.8 * left
            counts = self._within(wanted, left, fills=is_last)
            for target, count in counts.items():
                target.start_anew_if_poor(count)
            self.rounds.run(counts, False)
            if is_last:
                self._alpha = LAST_ALPHA
                return
            questions = list(open_questions(self._findings(), self._judged, self.seeks_precision))
            if not questions:
                return
            wanted = further_stretches(questions, haste=0.5 + look / 4)
            needed = self._work_of(further_stretches(questions, haste=1e6))
            self.planned = min(self.budget, self.work + needed)

    def _work_of(self, counts: dict[Target, float]) -> float:
        return sum(count * self.rounds.stretch_work(target) for target, count in counts.items())

    def _within(
        self, counts: dict[Target, float], work: float, fills: bool = False
    ) -> dict[Target, float]:
        """Fewer stretches if they would take more than this work; if it `fills`, also more."""
        scale = max(work, 0) / self._work_of(counts)
        return {own: max(n * (scale if fills else min(scale, 1)), 2) for own, n in counts.items()}


def _spread(stretches: float, targets: list[Target]) -> dict[Target, float]:
    """So many for each family."""
    sizes = Counter(target.family for target in targets)
    least = _LEAST_STRETCHES * stretches / _PILOT_STRETCHES / 2
    return {target: max(stretches / sizes[target.family], least) for target in targets}
