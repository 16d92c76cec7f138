"""Worker processes on this machine.

Each is a plain subprocess with pipes of its own. loky's pool hangs if a worker dies while it
replies, outlives a parent that is killed, and cannot start in a Dask worker. That of
`multiprocessing` runs an unguarded script again in each worker.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import uuid
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from netsim.installation import ROOT
from netsim.jobs.job import Reply, failed
from netsim.jobs.payload import Payload

# ROOT leads the path only until our packages are imported, so a user's cannot take their place.
_START = (
    "import sys; sys.path[:] = sys.argv[3:]; import schedulers, traffic; del sys.path[0]; "
    "from netsim.simulation.signals import leave_to_parent; leave_to_parent(); "
    "from netsim.jobs.worker import serve; serve(*sys.argv[1:3])"
)
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_MAX_SPARE = 4  # idle workers that wait for more jobs with their plug-ins


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Processes:
    """Gives each calling thread a worker, which is started when needed and used again.

    A worker serves one set of plug-ins, so all that it has loaded was recorded for them.
    """

    def __init__(
        self, mirror: Path | None = None, folder: Path | None = None, roots: Sequence[Path] = ()
    ) -> None:
        self._lock_file = (mirror or Path(tempfile.gettempdir())) / f"netsim-{uuid.uuid4()}.lock"
        arguments = [self._lock_file, mirror or "", ROOT, *sys.path, *roots]
        self._command = [sys.executable, "-uc", _START, *map(str, arguments)]
        self._folder = folder
        self._idle: list[subprocess.Popen[bytes]] = []
        self._plugins_of: dict[subprocess.Popen[bytes], str] = {}
        self._guard = threading.Lock()
        self._closed = False

    def perform(self, payload: Payload) -> Reply:
        process = self._take(payload.plugins)
        assert process.stdin and process.stdout
        try:
            pickle.dump(payload.pickled, process.stdin)
            process.stdin.flush()
            reply: Reply = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return failed(_exit_reason(_end(process)))
        self._idle.append(process)
        return reply

    def close(self) -> None:
        with self._guard:
            self._closed = True
        for process in self._plugins_of:
            process.kill()
        for process in self._plugins_of:
            _end(process)
        self._lock_file.unlink(missing_ok=True)

    def _take(self, plugins: str) -> "subprocess.Popen[bytes]":
        with self._guard:
            if self._closed:
                raise RuntimeError("the campaign has ended")
            for process in self._idle[::-1]:
                if self._plugins_of[process] in ("", plugins) and process.poll() is None:
                    self._idle.remove(process)
                    self._plugins_of[process] = plugins
                    return process
            if len(self._idle) >= _MAX_SPARE:
                _end(self._idle.pop(0))
            settings = {f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS}
            process = subprocess.Popen(
                self._command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd=self._folder,
                env={**settings, "PYTHONHASHSEED": "0", **os.environ},
                start_new_session=True,  # so that a signal to the group reaches only the parent
            )
            self._plugins_of[process] = plugins
            return process


class LocalCores:
    def __init__(self, workers: int) -> None:
        self.max_pending = workers
        self._processes = Processes()
        self._threads = ThreadPoolExecutor(workers)

    def submit(self, payload: Payload) -> "Future[Reply]":
        return self._threads.submit(self._processes.perform, payload)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._processes.close()
        self._threads.shutdown()


def _end(process: "subprocess.Popen[bytes]") -> int:
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            if pipe:
                pipe.close()
    return process.wait()


def _exit_reason(status: int) -> str:
    if status >= 0:
        return f"its worker process ended with exit status {status}"
    hint = "; if memory ran out, use fewer workers" if -status == signal.SIGKILL else ""
    return f"its worker process was killed by signal {-status} ({signal.strsignal(-status)}){hint}"
