"""A round of stretches, as batches that run here, on other cores or on a cluster."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from netsim.errors import NetsimError
from netsim.jobs.job import Failure, Job
from netsim.jobs.runner import Runner
from netsim.rare.batch import Task, run_batch
from netsim.rare.learning import classes_of, least_weight
from netsim.rare.mixture import Classes
from netsim.rare.targets import Family, Target
from netsim.rare.work import TASK_WORK, Prices
from netsim.scenario.schema import Scenario
from netsim.streams import stream, stream_key

_BATCH_WORK = 0.7
_SCENE_SHARE = 0.2  # of a batch's work, at most
_MOST_BATCHES = 512  # of a round
_LEAST_TASK = 60  # stretches, for which it is worth setting up a target in a batch
_WORTH_WORKERS = 5.0  # of work, for which it is worth starting them


class Rounds:
    """The batches and their seeds do not depend on where they run.

    Attributes:
        work, cpu_s: of the batches that have ended.
    """

    def __init__(self, scenario: Scenario, prices: Prices, runner: Runner | None) -> None:
        self._scenario = scenario
        self._prices = prices
        self._runner = runner
        self._rng = stream(scenario.seed, "learning", scenario.site_name)
        self._batches = 0
        self._running: dict[str, float] = {}  # the work of each batch, by its fingerprint
        self.work = self.cpu_s = 0.0

    @property
    def work_so_far(self) -> float:
        """With the batches that workers have ended in the present round."""
        ended = self._runner.outcomes if self._runner else {}
        return self.work + sum(work for key, work in self._running.copy().items() if key in ended)

    def stretch_work(self, target: Target) -> float:
        """With its share of the scenes."""
        work = target.stretch_work if target.rounds else self._prices.first_guess(target.family)
        return work * (1 + self._prices.scene / self._batch_work)

    @property
    def _batch_work(self) -> float:
        return max(_BATCH_WORK, self._prices.scene / _SCENE_SHARE)

    def classes(self, family: Family) -> dict[Target, Classes | None]:
        return classes_of(family, self._rng)

    def task(self, target: Target, classes: Classes | None, is_pilot: bool, count: int) -> Task:
        plan, least = target.family.plan, least_weight(target, is_pilot)
        return Task(target.users, target.numbers, plan, classes, least, is_pilot, count)

    def run(self, counts: Mapping[Target, float], is_pilot: bool) -> None:
        """Learn from all earlier stretches, and then add about so many to each target."""
        classes: dict[Target, Classes | None] = {}
        for family in dict.fromkeys(target.family for target in counts):
            classes |= self.classes(family)
        batches = self._split({target: math.ceil(count) for target, count in counts.items()})
        tasks = [
            [self.task(target, classes[target], is_pilot, count) for target, count in batch.items()]
            for batch in batches
        ]
        works = [sum(n * self.stretch_work(own) for own, n in batch.items()) for batch in batches]
        found: dict[Target, list[pd.DataFrame]] = {target: [] for target in counts}
        first = self._batches
        self._batches += len(batches)
        seeds = [self._seed(number) for number in range(first, self._batches)]
        tables = self._elsewhere(seeds, tasks, works) if self._is_worth_workers(works) else {}
        for place, batch in enumerate(batches):
            table = tables.get(place)
            if table is None:
                table = run_batch(self._scenario, seeds[place], tasks[place])
            self.cpu_s += table.attrs.pop("cpu_s")
            for target, subjects in zip(batch, table.attrs.pop("subjects"), strict=True):
                target.family.subjects = list(dict.fromkeys(subjects))
            self.work += self._prices.scene
            ends = np.cumsum(list(batch.values()))
            for (target, count), end in zip(batch.items(), ends, strict=True):
                rows = table[end - count : end]
                work = self._prices.stretches(rows, target.family)
                self.work += work.sum() + TASK_WORK
                found[target].append(rows.assign(batch=first + place, work=work))
        for target, parts in found.items():
            target.add(pd.concat(parts, ignore_index=True), is_pilot)

    def _seed(self, number: int) -> int:
        scenario = self._scenario
        return int(stream_key(scenario.seed, f"batch {number}", scenario.site_name)) >> 1

    def _split(self, counts: Mapping[Target, int]) -> list[dict[Target, int]]:
        """Each target is spread over as many batches as it can fill."""
        work = sum(count * self.stretch_work(target) for target, count in counts.items())
        number = min(max(round(work / self._batch_work), 1), _MOST_BATCHES)
        number += number % 2 * (number > 1)  # so that two cores end together
        batches: list[dict[Target, int]] = [{} for _ in range(number)]
        place = 0
        for target, count in counts.items():
            least = min(_LEAST_TASK, self._batch_work / 8 / self.stretch_work(target))
            parts = int(np.clip(count / least, 1, min(number, count)))
            for part in range(parts):
                batches[place % number][target] = (count + part) // parts
                place += 1
        return [batch for batch in batches if batch]

    def _is_worth_workers(self, works: Sequence[float]) -> bool:
        if self._runner is None:
            return False
        return self._runner.has_workers or (
            len(works) > 1 and self.work + sum(works) > _WORTH_WORKERS
        )

    def _elsewhere(
        self, seeds: list[int], tasks: list[list[Task]], works: list[float]
    ) -> dict[int, pd.DataFrame]:
        runner = self._runner
        assert runner
        jobs = [
            Job(partial(run_batch, seed=seed, tasks=its_tasks), self._scenario)
            for seed, its_tasks in zip(seeds, tasks, strict=True)
        ]
        fingerprints = runner.add(jobs)
        self._running = dict(zip(fingerprints, works, strict=True))
        runner.run(None)
        self._running = {}
        tables = {}
        for place, fingerprint in enumerate(fingerprints):
            outcome = runner.outcomes.pop(fingerprint)
            if isinstance(outcome, Failure):
                # Here a scheduler's fault raises its own error, with its frame.
                run_batch(self._scenario, seeds[place], tasks[place])
                raise NetsimError(f"a worker failed: {outcome.message}")
            tables[place] = outcome
        return tables
