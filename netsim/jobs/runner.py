"""Running jobs: each distinct one once, and none that the store already has."""

import queue
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from numbers import Integral
from typing import Self

from netsim.errors import ScenarioError
from netsim.jobs.cluster import Cluster
from netsim.jobs.fingerprint import Needs, Sources
from netsim.jobs.job import Failure, Job, Outcome
from netsim.jobs.local import LocalCores, usable_cores
from netsim.jobs.payload import pack
from netsim.jobs.worker import Reply
from netsim.simulation import signals
from netsim.simulation.progress import bar_console
from netsim.storage.campaign import Store

Ended = tuple[Needs, Future[Reply]]
MAX_WORKERS = 1_024
_WAIT_S = 0.1


class Runner:
    """Keeps its workers from one batch of jobs to the next, and starts none without need.

    Attributes:
        outcomes: by fingerprint, as far as they have come.
        reused: how many of them came from the store.
    """

    def __init__(
        self, workers: int | None, cluster: str | None, progress: bool, noun: str = "points"
    ) -> None:
        """The progress bar calls the jobs by `noun`."""
        if workers is not None and cluster is not None:
            raise ScenarioError("give workers or cluster, not both; a cluster has its own workers")
        if workers is not None and not (
            isinstance(workers, Integral) and 1 <= workers <= MAX_WORKERS
        ):
            raise ScenarioError(f"workers = {workers!r}: give a number from 1 to {MAX_WORKERS:,}")
        self.sources = Sources()
        self.outcomes: dict[str, Outcome] = {}
        self.reused = 0
        self._workers, self._address, self._progress = workers, cluster, progress
        self._noun = noun
        self._backend: LocalCores | Cluster | None = None
        self._waiting: dict[str, tuple[Job, Needs]] = {}
        self._told: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._backend:
            self._backend.close()

    def add(self, jobs: Sequence[Job]) -> list[str]:
        """Queue the jobs, and give their fingerprints."""
        needs = [Needs(job, self.sources) for job in jobs]
        for job, need in zip(jobs, needs, strict=True):
            if need.fingerprint not in self.outcomes:
                self._waiting[need.fingerprint] = job, need
        return [need.fingerprint for need in needs]

    def run(self, store: Store | None) -> None:
        """Call it where signals are held. One then breaks in only while a job is still missing."""
        total, missing = len(self._waiting), []
        with signals.patient():
            for fingerprint, entry in self._waiting.items():
                if store and (table := store.get(fingerprint)) is not None:
                    self.outcomes[fingerprint] = table
                    self.reused += 1
                else:
                    missing.append(entry)
        self._waiting = {}
        if not missing:
            return
        with _progress_bar(total, total - len(missing), self._noun, self._progress) as advance:
            for needs, outcome in self._perform(missing):
                if store and not isinstance(outcome, Failure):
                    store.put(needs.fingerprint, outcome)
                self.outcomes[needs.fingerprint] = outcome
                advance(outcome)

    def _perform(self, jobs: list[tuple[Job, Needs]]) -> Iterator[tuple[Needs, Outcome]]:
        """In the order in which they end."""
        with signals.interruptible():
            if self._backend is None and self._address is not None:
                self._backend = Cluster(self._address)
            backend = self._backend = self._backend or LocalCores(self._workers or usable_cores())
            backend.prepare((needs for _, needs in jobs), self.sources.software)
        ended: queue.SimpleQueue[Ended] = queue.SimpleQueue()

        def report(needs: Needs, future: "Future[Reply]") -> None:
            ended.put((needs, future))

        unsent, pending = jobs[::-1], 0
        while unsent or pending:
            if unsent and pending < backend.max_pending and not signals.received():
                job, needs = unsent.pop()
                if failure := self._edited(needs):
                    yield needs, failure
                else:
                    backend.submit(pack(job, needs)).add_done_callback(partial(report, needs))
                    pending += 1
                continue
            needs, future = _next(ended)
            outcome, notes = future.result()
            pending -= 1
            yield needs, self._edited(needs) or outcome
            for note in notes:
                if note not in self._told:
                    self._told.add(note)
                    warnings.warn(note, stacklevel=1)

    def _edited(self, needs: Needs) -> Failure | None:
        """A result made from an edited file must not be kept under the old one's fingerprint."""
        for file in sorted(filter(self.sources.has_changed, needs.files)):
            return Failure(f"{file} changed while the campaign was running; run it again")
        return None


def _next(ended: "queue.SimpleQueue[Ended]") -> Ended:
    """A job that has ended is taken even after a signal."""
    while True:
        with suppress(queue.Empty):
            return ended.get(timeout=_WAIT_S)
        if signals.received():
            raise KeyboardInterrupt


@contextmanager
def _progress_bar(
    total: int, done: int, noun: str, wanted: bool
) -> Iterator[Callable[[Outcome], None]]:
    from rich import progress

    bar = progress.Progress(
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,} of {task.total:,} " + noun + "{task.description}"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=bar_console(),
        transient=True,
        disable=not (wanted and sys.stderr.isatty()),
        speed_estimate_period=86_400,
    )
    task, failed = bar.add_task("", total=total, completed=done), 0

    def advance(outcome: Outcome) -> None:
        nonlocal failed
        failed += isinstance(outcome, Failure)
        bar.update(task, advance=1, description=f", {failed:,} failed" if failed else "")

    with bar:
        yield advance
