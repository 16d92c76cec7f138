"""A worker process: jobs come in on standard input, and outcomes go out on standard output."""

import os
import pickle
import queue
import random
import sys
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import filelock
import numpy as np
from numba.core import event

from netsim import plugins
from netsim.errors import NetsimError
from netsim.jobs.job import Failure, Outcome
from netsim.jobs.payload import unpack
from netsim.streams import stream_key

Reply = tuple[Outcome, list[str]]  # with the warnings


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
    outcome: Outcome
    with warnings.catch_warnings(record=True) as caught:
        try:
            job = unpack(payload, mirror)
            _forget_earlier_jobs(job.scenario.seed)
            outcome = job.function(job.scenario)
        except NetsimError as error:
            outcome = Failure(str(error))
        except BaseException as error:
            outcome = Failure(plugins.describe(error))
    return outcome, [str(warning.message) for warning in caught]


def _forget_earlier_jobs(seed: int) -> None:
    """Or else a plug-in that uses global state would depend on which worker it was given to."""
    for name in [name for name in sys.modules if name.startswith("netsim_plugin_")]:
        del sys.modules[name]
    key = int(stream_key(seed, "global generators")) >> 32
    random.seed(key)
    np.random.seed(key)  # noqa: NPY002


class _CompileInTurn(event.Listener):  # type: ignore[misc]
    """One worker compiles a kernel; the others wait, and then find it in numba's disk cache."""

    def __init__(self, path: str) -> None:
        self._lock = filelock.FileLock(path)

    def on_start(self, happening: Any) -> None:
        with suppress(OSError):  # with no lock, each compiles for itself
            self._lock.acquire()

    def on_end(self, happening: Any) -> None:
        self._lock.release()
