"""Recording what plug-ins read while a job runs."""

import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from importlib.util import source_from_cache
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, TypeVar
from urllib.parse import unquote

from netsim import plugins
from netsim.jobs.reads import (
    MISSING,
    PATH_KINDS,
    Plugins,
    Reads,
    is_installed,
    is_known,
    is_provided,
    listing,
)
from netsim.jobs.watching import Handlers, callers, watching
from netsim.storage.files import stamp

Result = TypeVar("Result")
# What these read is no input: compiled kernels, lines for a traceback, or facts about the machine.
_MACHINERY = {"numba", "linecache", "threadpoolctl", "tempfile", "platform"}
_OPEN_IN_C = ("h5py", "pyarrow")
_SYSTEM_FOLDERS = ("/proc/", "/sys/", f"{Path(os.__file__).parent}{os.sep}")
_UNSEEN = {
    **dict.fromkeys(["subprocess.Popen", "os.system", "os.posix_spawn"], "another program"),
    **dict.fromkeys(["os.fork", "os.spawn"], "another process"),
    "ctypes.dlopen": "a compiled library",
    "socket.connect": "a network connection",
}
_by_libraries: Reads = {}  # a library stays loaded, and may hand these to any later plug-in


class Recorder:
    """Records for one set of plug-ins, over all the jobs that a process runs with them.

    A module may keep what it read for an earlier job, so each job depends on all reads so far.
    Between jobs the user's modules are put aside, so that other plug-ins load their own.
    """

    def __init__(self, watched: Plugins) -> None:
        self._plugins = watched
        self._packages = {name for name in watched.modules if not is_known(name)}
        self._reads: Reads = {}
        self._stamps: dict[str, object] = {}
        self._outputs: set[str] = set()
        self._perhaps_outputs: set[str] = set()  # missing until h5py or pyarrow opened them
        self._declares_inputs: set[bool] = set()  # for each plug-in
        self._imported: set[str] = set()
        self._modules: dict[str, ModuleType] = {}

    def call(self, function: Callable[[], Result]) -> Result:
        for file in self._plugins.mentioned:
            self._note_path("path", file, self._reads)
            self._note(self._reads, "place", "working folder")
        plugins.forget_files()
        sys.modules.update(self._modules)
        try:
            with self.recording():
                return function()
        finally:
            for name in [name for kind, name in self._reads if kind == "module"]:
                if name in sys.modules:
                    self._modules[name] = sys.modules.pop(name)

    def recording(self) -> AbstractContextManager[None]:
        """Unlike `call`, it leaves every module as it is."""
        return watching(self._handlers())

    def reads(self, relative: Callable[[str], str]) -> Reads:
        """Those so far. `relative` turns an absolute path into its name."""
        created = {name for name in self._perhaps_outputs if Path(name).exists()}
        temporary = {name for name in self._outputs if not Path(name).exists()}
        found: Reads = {}
        shared = _by_libraries if any(map(self._stays_loaded, self._imported)) else {}
        for (kind, name), state in (shared | self._reads).items():
            if kind not in PATH_KINDS:
                if kind != "unseen" or self._declares_inputs != {True}:
                    found[kind, name] = state
            elif name not in created and name not in temporary:
                is_also_written = kind == "file" and name in self._outputs
                found["path" if is_also_written else kind, relative(name)] = state
        if any(kind in PATH_KINDS for kind, _ in found):  # a path may start at any code's folder
            for name in ["plug-ins", *(name for kind, name in found if kind == "module")]:
                self._note(found, "place", name)
        return found

    def _stays_loaded(self, package: str) -> bool:
        """Whether it may hold what it read for other plug-ins."""
        compiled = {_package(name) for kind, name in _by_libraries if kind == "module"}
        is_library = ("package", package) in self._reads and not is_known(package)
        return is_library or package in compiled

    def _handlers(self) -> Handlers:
        return {
            "open": self._on_open,
            "look-up": lambda path, *_: self._note_path("path", path),
            "fspath": self._on_fspath,
            "sqlite3.connect": self._on_database,
            "os.listdir": lambda path: self._note_path("listing", path or "."),
            "os.scandir": lambda path: self._note_path("listing", path or "."),
            "os.mkdir": lambda path, *_: self._note_output(path),
            "os.rename": lambda _old, new, *_: self._note_output(new),
            "working folder": partial(self._note_if_direct, "place", "working folder"),
            "variable": self._on_variable,
            "module search": self._on_search,
            "import statement": self._on_import,
            plugins.BUILD_EVENT: self._on_build,
            **{event: partial(self._on_unseen, what) for event, what in _UNSEEN.items()},
        }

    def _on_open(self, path: Any, _mode: object, flags: int) -> None:
        if not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            self._note_path("file", path)
        if flags & (os.O_WRONLY | os.O_RDWR):
            self._note_output(path)

    def _on_fspath(self, path: Any) -> None:
        """The standard library also calls it for each part of a path that it puts together."""
        module, frame = next(callers())
        is_whole = frame.f_code.co_name in ("expanduser", "fsencode")
        if is_whole or _package(module) not in sys.stdlib_module_names:
            self._note_path("path", path)

    def _on_database(self, database: Any) -> None:
        name = os.fsdecode(database)
        if name.startswith("file:"):
            name = unquote(name.removeprefix("file:").removeprefix("//").partition("?")[0])
        self._note_path("path", name)

    def _on_variable(self, _environment: object, key: str | bytes) -> None:
        name = os.fsdecode(key)
        if not name.endswith("_NUM_THREADS") and name != "PYTHONHASHSEED":  # we set those
            self._note_if_direct("variable", name)

    def _on_search(self, name: str) -> None:
        package = _package(name)
        if is_provided(package) or ("package", package) in _by_libraries:
            return
        if package not in self._packages and self._record(is_search=True) is None:
            return
        if self._plugins.is_library(package):
            self._note(_by_libraries, "package", package)
        elif self._plugins.is_compiled(name):  # it cannot be put aside and loaded again
            self._note(_by_libraries, "module", name)
            self._note(_by_libraries, "unseen", f"the compiled module {name}")
        else:
            self._note(self._reads, "module", name)

    def _on_import(self, name: str, *details: Any) -> None:
        """Unlike a search, it also comes for a module that is loaded already."""
        package = _package(name)
        is_relative = not package or (len(details) == 4 and details[3] > 0)
        if is_relative or is_provided(package) or package in self._imported:
            return
        module, frame = next(callers())
        if module == plugins.__name__ and not is_known(package):
            self._packages.add(package)
        elif package not in self._plugins.modules and not self._is_plugin_code(module, frame):
            return
        self._imported.add(package)
        is_library = self._plugins.is_library(package)
        is_recorded = {("package", package), ("module", package)} & {*self._reads, *_by_libraries}
        is_users = package in self._packages or not is_library
        if is_users and package in sys.modules and not is_recorded:
            self._note(self._reads, "loaded earlier", package)
        if is_library:
            self._note(self._reads, "package", package)
        if is_library and not is_known(package) and self._plugins.is_compiled(package):
            self._note(self._record(), "unseen", f"the compiled package {package}")

    def _on_build(self, module: str, input_files: list[Path] | None) -> None:
        if input_files is not None or not is_known(_package(module)):
            self._declares_inputs.add(input_files is not None)
        for file in input_files or []:
            self._note_path("file", file, self._reads)

    def _on_unseen(self, what: str, *_: object) -> None:
        self._note(self._record(), "unseen", what)

    def _note(self, record: Reads | None, kind: str, name: str) -> None:
        if record is not None and (kind, name) not in record:
            record[kind, name] = self._plugins.state(kind, name) or "seen"

    def _note_if_direct(self, kind: str, name: str) -> None:
        """Only if a plug-in asks, and not a library, which looks at much that changes no result."""
        for module, frame in callers():
            if self._is_plugin_code(module, frame):
                self._note(self._record(), kind, name)
            if _package(module) not in ("os", "collections", "posixpath", "ntpath", "pathlib"):
                return

    def _note_path(self, kind: str, path: Any, record: Reads | None = None) -> None:
        name = _absolute(path)
        is_output = kind == "path" and name in self._outputs
        if is_output or is_installed(name) or name.startswith(_SYSTEM_FOLDERS):
            return
        if record is None and (record := self._record()) is None:
            return
        if not Path(os.fsdecode(path)).is_absolute():
            self._note(record, "place", "working folder")
        if name.endswith(".pyc") and "__pycache__" in name:
            name = source_from_cache(name)
        self._note(record, kind, name)
        if kind == "file" and self._stamps.setdefault(name, stamp(Path(name))) != stamp(Path(name)):
            record[kind, name] = "changed"
        if kind == "path" and any(_package(module) in _OPEN_IN_C for module, _ in callers()):
            if record[kind, name] == MISSING:
                self._perhaps_outputs.add(name)
            for folder, _, files in os.walk(name):  # pyarrow reads a folder as one table
                self._note(record, "listing", folder)
                for file in files:
                    self._note(record, "path", str(Path(folder, file)))

    def _note_output(self, path: Any) -> None:
        """To look for a log before writing it, or to list its folder, does not make it an input."""
        output = Path(_absolute(path))
        self._outputs.add(str(output))
        for record in (self._reads, _by_libraries):
            record.pop(("path", str(output)), None)
            key = "listing", str(output.parent)
            if key in record and record[key] == listing(output.parent):
                record[key] = listing(output.parent, output.name)

    def _record(self, is_search: bool = False) -> Reads | None:
        """Where this event belongs, or None if it does not happen for a plug-in."""
        record = self._reads
        for module, frame in callers():
            package = _package(module)
            if is_installed(frame.f_code.co_filename) and not is_known(package):
                record = _by_libraries
            # A traffic source may return a library's iterator, which reads as we advance it.
            if self._is_plugin_code(module, frame) or module == "netsim.inputs.sources.plugin":
                break
            is_importing = module == "importlib._bootstrap" and record is self._reads
            is_starting = frame.f_code.co_name == "<module>" and is_known(package)
            is_ours = package in _MACHINERY or module in (__name__, "importlib.metadata")
            if is_ours or is_starting or (is_importing and not is_search):
                return None
        return record

    def _is_plugin_code(self, module: str, frame: FrameType) -> bool:
        is_library = is_known(_package(module)) or is_installed(frame.f_code.co_filename)
        is_named = _package(module) in self._packages or module.startswith(plugins.FILE_MODULE)
        return is_named or not is_library


def _package(module: str) -> str:
    return module.partition(".")[0]


def _absolute(path: Any) -> str:
    """Links are not followed, so that one which points elsewhere later is noticed."""
    return os.path.abspath(os.fsdecode(path))  # noqa: PTH100
