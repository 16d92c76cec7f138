"""Reading a file in a child process. A damaged one can crash or hang libhdf5 and SciPy's reader."""

import faulthandler
import os
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from netsim.errors import ScenarioError
from netsim.inputs.channel.files.variables import Array, explained

_CPU_S = 10.0  # and a second for each MB of the file
_MEMORY_BYTES = 4 * 2**30  # five times the largest array


def read_isolated(file: Path, read: Callable[[], Array]) -> Array:
    """What `read` returns or raises. Only Linux forks safely, so elsewhere it is just called."""
    if sys.platform != "linux":
        return read()
    with tempfile.TemporaryFile(buffering=0) as answer, warnings.catch_warnings(action="ignore"):
        if not (child := os.fork()):
            try:
                _limit(_CPU_S + file.stat().st_size / 1e6)
                np.save(answer, read(), allow_pickle=False)
            except Exception as error:
                np.save(answer, str(explained(error)))
            finally:
                os._exit(0)
        with suppress(ChildProcessError):  # a program may have its children reaped for it
            os.waitpid(child, 0)
        if not answer.seek(0, os.SEEK_END):
            raise ScenarioError("its reader crashed or never finished; save or copy it again")
        answer.seek(0)
        array: Array = np.load(answer, allow_pickle=False)
    if array.dtype.kind == "U":
        raise ScenarioError(array.item())
    return array


def _limit(cpu_s: float) -> None:
    import resource

    faulthandler.disable()
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_PROF, cpu_s)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(OSError, ValueError):  # a lower limit is in force
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + _MEMORY_BYTES,) * 2)
