"""Running jobs: each distinct one once, and none that the store already has."""

import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from numbers import Integral
from typing import Self

import pandas as pd

from netsim.errors import ScenarioError
from netsim.jobs.cluster import Cluster
from netsim.jobs.fingerprint import Needs
from netsim.jobs.job import Failure, Job, Outcome, Reply
from netsim.jobs.ledger import InputLedger
from netsim.jobs.local import LocalCores, usable_cores
from netsim.jobs.payload import pack
from netsim.jobs.reads import MISSING, Reads
from netsim.jobs.reuse import still_holds, with_reads
from netsim.simulation import signals
from netsim.simulation.progress import counting_bar
from netsim.storage.campaign import Store

MAX_WORKERS = 1_024
_WAIT_S = 0.1


class Runner:
    """Keeps its workers from one batch of jobs to the next, and starts none without need."""

    def __init__(
        self, workers: int | None, cluster: str | None, progress: bool, noun: str = "points"
    ) -> None:
        if workers is not None and cluster is not None:
            raise ScenarioError("give workers or cluster, not both; a cluster has its own workers")
        is_count = isinstance(workers, Integral) and 1 <= workers <= MAX_WORKERS
        if workers is not None and not is_count:
            raise ScenarioError(f"workers = {workers!r}: give a number from 1 to {MAX_WORKERS:,}")
        self.ledger = InputLedger()
        self.outcomes: dict[str, Outcome] = {}  # of the jobs that have ended, by fingerprint
        self.reused = 0  # how many outcomes came from the store
        self._workers = workers
        self._address = cluster
        self._progress = progress
        self._noun = noun  # what the progress bar calls the jobs
        self._backend: LocalCores | Cluster | None = None
        self._waiting: dict[str, tuple[Job, Needs]] = {}
        self._batch: set[str] = set()
        self._warned: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._backend:
            self._backend.close()

    @property
    def has_workers(self) -> bool:
        """Whether a job would start without waiting for new processes."""
        return self._backend is not None or self._address is not None

    def add(self, jobs: Sequence[Job]) -> list[str]:
        """Queue the jobs, and give their fingerprints."""
        needs = [Needs(job, self.ledger) for job in jobs]
        for job, need in zip(jobs, needs, strict=True):
            if need.fingerprint not in self.outcomes:
                self._waiting[need.fingerprint] = job, need
                self._batch.add(need.fingerprint)
        return [need.fingerprint for need in needs]

    def reuse(self, store: Store) -> list[str]:
        """Take the stored results of the queued jobs, and give the outdated ones' fingerprints.

        An outdated result read something that has changed since. `run` removes it.
        """
        outdated = []
        with signals.patient():
            for fingerprint, (_, needs) in list(self._waiting.items()):
                if not store.has(fingerprint) or (table := store.get(fingerprint)) is None:
                    continue
                if still_holds(table, needs, self.ledger):
                    self.outcomes[fingerprint] = table
                    self.reused += 1
                    del self._waiting[fingerprint]
                else:
                    outdated.append(fingerprint)
        return outdated

    def run(self, store: Store | None) -> None:
        """Run the queued jobs. Call it with signals held; they stop only an unfinished batch."""
        if store:
            store.discard(self.reuse(store))
        total = len(self._batch)
        done = total - len(self._waiting)
        self._batch = set()
        if not self._waiting:
            return
        with counting_bar(total, done, self._noun, self._progress) as advance:
            while self._waiting:
                for needs, reply in self._perform():
                    outcome = self._edited(needs, reply) or reply.outcome
                    self.ledger.accept(needs.plugins, reply.reads)
                    if store and not isinstance(outcome, Failure):
                        self.keep(store, needs, outcome, reply.reads)
                    self.outcomes[needs.fingerprint] = outcome
                    del self._waiting[needs.fingerprint]
                    advance(isinstance(outcome, Failure))
                    for warning in reply.warnings:
                        self._warn_once(warning)

    def keep(self, store: Store, needs: Needs, table: pd.DataFrame, reads: Reads) -> None:
        """Store a result, and say so if a rerun will not be able to use it."""
        store.put(needs.fingerprint, with_reads(table, reads, needs, self.ledger))
        for kind, name in self.ledger.differences(needs.plugins, reads):
            if kind == "unseen":
                self._warn_once(
                    f"a plug-in uses {name}, whose reads cannot be recorded, so a rerun will "
                    "repeat its work. To resume instead, give each plug-in's class a list "
                    "input_files, with the files that are read in that way, or none"
                )
            else:
                self._warn_once(
                    f"the {kind} '{name}' changed while a plug-in used it, or differs on a worker. "
                    "If that can change results, run it again, which repeats that plug-in's work"
                )

    def _perform(self) -> Iterator[tuple[Needs, Reply]]:
        """The waiting jobs, as they end. It stops early if a cluster had to be sent more files."""
        # A worker serves one set of plug-ins, so the jobs of each set go together.
        unsent = sorted(self._waiting.values(), key=lambda waiting: waiting[1].plugins)[::-1]
        with signals.interruptible():
            if self._backend is None and self._address is not None:
                self._backend = Cluster(self._address)
            elif self._backend is None:
                self._backend = LocalCores(self._workers or usable_cores())
            backend = self._backend
            if isinstance(backend, Cluster):
                backend.prepare(needs for _, needs in unsent)
        pending: dict[Future[Reply], Needs] = {}
        while unsent or pending:
            while unsent and len(pending) < backend.max_pending and not signals.received():
                job, needs = unsent.pop()
                if failure := self._edited(needs):
                    yield needs, Reply(failure, [], {})
                else:
                    pending[backend.submit(pack(job, needs, self.ledger.software))] = needs
            ended, _ = wait(pending, _WAIT_S, FIRST_COMPLETED)
            if not ended and signals.received():  # jobs that have ended are still collected
                raise KeyboardInterrupt
            for future in ended:
                needs = pending.pop(future)
                reply = future.result()
                differences = self.ledger.differences(needs.plugins, reply.reads)
                if isinstance(backend, Cluster) and backend.supply(needs.plugins, differences):
                    return
                yield needs, reply

    def _edited(self, needs: Needs, reply: Reply | None = None) -> Failure | None:
        """A failure if an input was edited, since a table must not mix old and new results."""
        edited = sorted(map(str, filter(self.ledger.has_changed, needs.files)))
        if reply and not isinstance(reply.outcome, Failure):
            for kind, name in self.ledger.differences(needs.plugins, reply.reads):
                if kind != "path" and self.ledger.state(needs.plugins, kind, name) != MISSING:
                    edited += map(str, needs.plugins.files_of(kind, name))
        if not edited:
            return None
        elsewhere = ", or a Dask worker has another" if self._address else ""
        problem = f"{edited[0]} changed while the campaign was running{elsewhere}"
        return Failure(f"{problem}; run it again")

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            warnings.warn(warning, stacklevel=1)
