"""A worker process: jobs come in on standard input, and outcomes go out on standard output."""

import os
import pickle
import queue
import random
import threading
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

import filelock
import numpy as np
from numba.core import event

from netsim import plugins
from netsim.errors import NetsimError
from netsim.jobs.job import Failure, Job, Outcome, Reply, failed
from netsim.jobs.payload import Unpacker, mirrored
from netsim.jobs.reads import Plugins
from netsim.jobs.recorder import ReadRecorder
from netsim.jobs.software import software
from netsim.streams import stream_key

_recorder_of = cache(ReadRecorder)


def serve(compile_lock: str, mirror: str) -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A plug-in's print() and input() must not touch the pipes.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    payloads: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, payloads), daemon=True).start()
    event.register("numba:compiler_lock", _CompileInTurn(compile_lock))
    while True:
        reply = _perform(payloads.get(), Path(mirror) if mirror else None)
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except OSError:
            os._exit(0)


def _listen(requests: IO[bytes], payloads: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes when the parent ends, however it ends, and that ends this process too."""
    try:
        while True:
            payloads.put(pickle.load(requests))
    finally:
        os._exit(0)


def _perform(payload: bytes, mirror: Path | None) -> Reply:
    parts = Unpacker(payload, mirror)
    if problem := _difference(parts.load(), is_remote=mirror is not None):
        return failed(problem)
    watched: Plugins = parts.load()
    recorder = _recorder_of(watched)
    mentioned = parts.load()
    plugins.forget_files()

    def work() -> Outcome:
        job: Job = parts.load()
        # Seed the global generators, or a plug-in that uses them would depend on its worker.
        key = int(stream_key(job.scenario.seed, "global generators")) >> 32
        random.seed(key)
        np.random.seed(key)  # noqa: NPY002
        return job.function(job.scenario)

    def relative(path: str) -> str:
        """A full path in a plug-in's code leads outside the mirror, as it does on the client."""
        if mirror and not Path(path).is_relative_to(mirror):
            return watched.relative(mirrored(path, mirror))
        return watched.relative(path)

    with warnings.catch_warnings(record=True) as caught:
        try:
            outcome = recorder.call(work, mentioned)
        except NetsimError as error:
            outcome = Failure(str(error))
        except BaseException as error:
            outcome = Failure(plugins.describe(error))
    notes = [str(warning.message) for warning in caught]
    if mirror:  # a message should give the paths that the user knows
        notes = [note.replace(str(mirror), "") for note in notes]
        if isinstance(outcome, Failure):
            outcome = Failure(outcome.message.replace(str(mirror), ""))
    return Reply(outcome, notes, recorder.reads(relative))


def _difference(wanted: dict[str, str], is_remote: bool) -> str:
    """How this worker's software differs from the client's, or "" if it does not."""
    here = software()
    keys = [key for key in wanted if here.get(key) != wanted[key]]
    if not keys:
        return ""
    unlike = "; ".join(f"{key} {here.get(key)}, not {wanted[key]}" for key in keys)
    if is_remote:
        return f"its Dask worker has {unlike}; install the same there"
    return f"the installation has changed to {unlike}; start Python again"


class _CompileInTurn(event.Listener):  # type: ignore[misc]
    """One worker compiles a kernel; the others wait, and then find it in numba's disk cache."""

    def __init__(self, path: str) -> None:
        self._lock = filelock.FileLock(path)

    def on_start(self, happening: Any) -> None:
        with suppress(OSError):  # with no lock, each compiles for itself
            self._lock.acquire()

    def on_end(self, happening: Any) -> None:
        self._lock.release()
