"""Workers on a Dask cluster, which need not share a file system with this machine."""

import shutil
import sys
import tempfile
import threading
import uuid
import warnings
import weakref
from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from netsim.errors import ScenarioError
from netsim.jobs.fingerprint import Needs
from netsim.jobs.job import Reply, failed
from netsim.jobs.local import Processes
from netsim.jobs.payload import Payload, mirrored
from netsim.jobs.reads import Plugins
from netsim.jobs.software import find_package, location
from netsim.simulation import signals

MAX_SHIPPED_BYTES = 2 * 10**9
_CONNECT_S = 10
_workspaces: "weakref.WeakSet[Workspace]" = weakref.WeakSet()


class Bundle(NamedTuple):
    """What each Dask worker is sent once."""

    campaign: str
    files: dict[str, bytes | None]  # None for a folder
    roots: list[str]
    folder: str


class Workspace:
    """A campaign's copies of files, and its processes, on one Dask worker.

    Jobs run in those processes, so a plug-in that crashes cannot take the worker with it. Dask
    drops the workspace when the client has gone, even if it was killed, which clears everything up.
    """

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self._guard = threading.Lock()
        self._processes: Processes | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.bundle,)

    def perform(self, payload: Payload) -> Reply:
        with self._guard:
            self._processes = self._processes or self._set_up()
        return self._processes.perform(payload)

    def _set_up(self) -> Processes:
        mirror = Path(tempfile.mkdtemp(prefix="netsim-"))
        weakref.finalize(self, shutil.rmtree, mirror, ignore_errors=True)
        folder = mirrored(self.bundle.folder, mirror)
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in self.bundle.files.items():
            copy = mirrored(name, mirror)
            (copy if content is None else copy.parent).mkdir(parents=True, exist_ok=True)
            if content is not None:
                copy.write_bytes(content)
        roots = [mirrored(root, mirror) for root in self.bundle.roots]
        processes = Processes(mirror, folder, roots)
        self.stop = weakref.finalize(self, processes.close)
        _workspaces.add(self)
        return processes


def _stop(campaign: str) -> None:
    """End a campaign's processes on this worker, since Dask cannot end a task that has begun."""
    for workspace in list(_workspaces):
        if workspace.bundle.campaign == campaign:
            workspace.stop()


class Cluster:
    max_pending = 2_000  # jobs under way: enough for workers that join later, too

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise ScenarioError(
                "a cluster needs Dask; install it with: pip install 'urllc-netsim[cluster]'"
            ) from None
        try:
            self._client: Any = distributed.Client(  # type: ignore[no-untyped-call]
                address, timeout=_CONNECT_S, set_as_default=False
            )
        except Exception as error:
            raise ScenarioError(
                f"no Dask scheduler answers at '{address}' ({error}); start one with "
                "`dask scheduler` and give the address it prints, such as tcp://HOST:8786"
            ) from None
        self._address = address
        self._campaign = uuid.uuid4().hex
        self._workspace: Any = None
        self._files: set[Path] = set()
        self._roots: dict[str, None] = {}
        self._tasks: set[Any] = set()

    def prepare(self, jobs: Iterable[Needs]) -> None:
        """Send the files that the scenarios name."""
        self._send({file for needs in jobs for file in (*needs.files, *needs.mentioned)})

    def supply(self, plugins: Plugins, differences: list[tuple[str, str]]) -> bool:
        """Send the files that a job lacked. Return True if there were any, which ends all jobs."""
        wanted: set[Path] = set()
        for kind, name in differences:
            if kind == "listing":
                folder = plugins.path(name)
                wanted.update([folder, *folder.glob("*")])
            for file in plugins.files_of(kind, name):
                is_package = kind == "module" and file.stem == "__init__"
                wanted.update(file.parent.rglob("*.py") if is_package else [file])
                spec = find_package(name) if kind == "module" and "." not in name else None
                if spec and location(spec) == file:
                    self._roots[str(file.parent.parent if is_package else file.parent)] = None
        with signals.patient():
            return self._send({path for path in wanted if path.is_file() or path.is_dir()})

    def _send(self, paths: set[Path]) -> bool:
        if self._workspace is not None and paths <= self._files:
            return False
        self._files |= paths
        files = set(filter(Path.is_file, self._files))
        if sum(file.stat().st_size for file in files) > MAX_SHIPPED_BYTES:
            raise ScenarioError(
                f"the files to send to the cluster are above the limit of "
                f"{MAX_SHIPPED_BYTES // 10**9} GB; cut the traces to the part that is used"
            )
        self._check_workers()
        self._stop_jobs()
        contents = {str(path): path.read_bytes() if path in files else None for path in self._files}
        bundle = Bundle(self._campaign, contents, list(self._roots), str(Path.cwd()))
        with warnings.catch_warnings():
            # Scattered data would be lost with its worker; the result of a task is made again.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._workspace = self._client.submit(_same, Workspace(bundle), pure=False)
        return True

    def submit(self, payload: Payload) -> "Future[Reply]":
        reply: Future[Reply] = Future()

        def finished(task: Any) -> None:
            try:
                reply.set_result(task.result())
            except BaseException as error:
                problem = f"the cluster at {self._address} failed: {type(error).__name__}: {error}"
                reply.set_result(failed(problem))
            self._tasks.discard(task)

        task = self._client.submit(Workspace.perform, self._workspace, payload, pure=False)
        self._tasks.add(task)
        task.add_done_callback(finished)
        return reply

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(Exception), signals.patient():  # a cluster that has gone needs no tidying
                self._stop_jobs()
        self._client.close()

    def _stop_jobs(self) -> None:
        self._client.cancel(list(self._tasks))
        self._client.run(_stop, self._campaign, on_error="ignore")

    def _check_workers(self) -> None:
        def problem() -> str:  # local, so that it is sent whole to a worker without netsim
            try:
                __import__("netsim")
            except ImportError as error:
                is_absent = error.name == "netsim"
                return "lacks urllc-netsim; install it there" if is_absent else f"failed: {error}"
            return ""

        answers = self._client.run(problem)
        if not answers:
            print(f"Waiting for a worker; start one: dask worker {self._address}", file=sys.stderr)
        for worker, answer in answers.items():
            if answer:
                raise ScenarioError(f"the Dask worker {worker} {answer}")


def _same(workspace: Workspace) -> Workspace:
    return workspace
