"""Recording what plug-ins read while a job runs."""

import os
import sys
from collections.abc import Callable, Iterable
from functools import cache, partial
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import source_from_cache
from itertools import takewhile
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

from netsim import plugins
from netsim.jobs.reads import PATH_KINDS, Plugins, Reads, listing
from netsim.jobs.software import installed_files, is_installed, is_known, is_provided
from netsim.jobs.watching import Handlers, callers, watching
from netsim.storage.files import stamp

Returned = TypeVar("Returned")
# What these read is no input: compiled kernels, lines for a traceback, or facts about the machine.
_MACHINERY = ("numba", "linecache", "threadpoolctl", "tempfile", "platform")
_PASSING_ON = ("os", "collections", "genericpath", "posixpath", "ntpath", "pathlib", "importlib")
_OPEN_IN_C = ("h5py", "pyarrow", "pandas.io.parquet")
_SYSTEM_FOLDERS = ("/proc/", "/sys/", f"{Path(os.__file__).parent}{os.sep}")
_UNSEEN = {
    **dict.fromkeys(["subprocess.Popen", "os.system", "os.posix_spawn"], "another program"),
    **dict.fromkeys(["os.fork", "os.spawn"], "another process"),
    "ctypes.dlopen": "a compiled library",
    "socket.connect": "a network connection",
    "sqlite3.connect": "a database",
}


class ReadRecorder:
    """The record only grows, since a module may keep what it read during an earlier call."""

    def __init__(self, watched: Plugins) -> None:
        self._plugins = watched
        self._packages = {name for name in watched.modules if not is_known(name)}
        self._is_library = cache(watched.is_library)
        self._reads: Reads = {}
        self._stamps: dict[str, object] = {}
        self._outputs: set[str] = set()
        self._read_in_c: set[str] = set()
        self._declares_inputs: set[bool] = set()  # for each plug-in

    def call(self, function: Callable[[], Returned], mentioned: Iterable[Path] = ()) -> Returned:
        """The `mentioned` files count as read, unless a plug-in writes them."""
        if not self._plugins.has_code:
            return function()
        for file in {*map(str, mentioned)} - self._outputs:
            self._note("path", file)
            self._note("folder", "working folder")
        handlers: Handlers = {
            "open": self._on_open,
            "look-up": lambda path, *_: self._on_path("path", path),
            "fspath": self._on_fspath,
            "os.listdir": lambda path: self._on_path("listing", path or "."),
            "os.scandir": lambda path: self._on_path("listing", path or "."),
            "os.mkdir": lambda path, *_: self._on_output(path),
            "os.rename": lambda _old, new, *_: self._on_output(new),
            "working folder": partial(self._note_if_direct, "folder", "working folder"),
            "variable": self._on_variable,
            "module": self._on_import,
            plugins.BUILD_EVENT: self._on_build,
            **{event: partial(self._on_unseen, what) for event, what in _UNSEEN.items()},
        }
        with watching(handlers):
            return function()

    def reads(self, relative: Callable[[str], str]) -> Reads:
        """The reads so far. `relative` turns an absolute path into the name of a read."""
        temporary = {name for name in self._outputs if not Path(name).exists()}
        found: Reads = {}
        for (kind, name), state in dict(self._reads).items():
            if kind not in PATH_KINDS:
                if kind != "unseen" or self._declares_inputs != {True}:
                    found[kind, name] = state
            elif name not in temporary:
                is_also_written = kind == "file" and name in self._outputs
                found["path" if is_also_written else kind, relative(name)] = state
        return found

    def _on_open(self, path: Any, _mode: object, flags: int) -> None:
        if not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            self._on_path("file", path)
        if flags & (os.O_WRONLY | os.O_RDWR):
            self._on_output(path)

    def _on_fspath(self, path: Any) -> None:
        """Note a path, unless the standard library is only putting one together from its parts."""
        module, frame = next(callers())
        is_whole = frame.f_code.co_name in ("expanduser", "fsencode")
        if is_whole or _package(module) not in sys.stdlib_module_names:
            self._on_path("path", path)

    def _on_path(self, kind: str, path: Any) -> None:
        name = _absolute(path)
        is_output = kind == "path" and name in self._outputs
        is_system = is_installed(name) or name.startswith(_SYSTEM_FOLDERS)
        if is_output or is_system:
            return
        if (kind, name) not in self._reads and (_is_importing() or not self._is_for_plugin()):
            return
        if not os.path.isabs(path):  # noqa: PTH117, unlike Path it takes bytes
            self._note("folder", "working folder")
        if name.endswith(".pyc") and "__pycache__" in name:
            name = source_from_cache(name)
        self._note(kind, name)
        if kind == "file":
            now = stamp(Path(name))
            if self._stamps.setdefault(name, now) != now:
                self._reads[kind, name] = "changed"
        if kind == "path" and _asker()[0].startswith(_OPEN_IN_C):
            self._on_open_in_c(name)

    def _on_open_in_c(self, name: str) -> None:
        in_libraries = takewhile(lambda caller: not self._is_plugin_code(*caller), callers())
        if any(_is_writing(*caller) for caller in in_libraries):
            self._on_output(name)
            return
        self._read_in_c.add(name)
        for folder, _, files in os.walk(name):  # pyarrow reads a folder as one table
            self._note("listing", folder)
            for file in files:
                self._note("path", str(Path(folder, file)))

    def _on_output(self, path: Any) -> None:
        """Note an output. Looking for a log, or listing its folder, does not make it an input."""
        output = Path(_absolute(path))
        self._outputs.add(str(output))
        if str(output) not in self._read_in_c:
            self._reads.pop(("path", str(output)), None)
        key = "listing", str(output.parent)
        if key in self._reads and self._reads[key] == listing(output.parent):
            self._reads[key] = listing(output.parent, output.name)

    def _on_variable(self, _environment: object, key: str | bytes) -> None:
        name = os.fsdecode(key)
        if not name.endswith("_NUM_THREADS") and name != "PYTHONHASHSEED":  # we set those
            self._note_if_direct("variable", name)

    def _on_import(self, name: str, *details: Any) -> None:
        package = _package(name)
        is_relative = not package or (len(details) == 4 and details[3] > 0)
        is_noted = ("module", name) in self._reads or ("package", package) in self._reads
        if is_relative or is_noted or is_provided(package):
            return
        asker, frame = _asker()
        if asker == plugins.__name__ and not is_known(package):
            self._packages.add(package)
        is_direct = package in self._packages or self._is_plugin_code(asker, frame)
        if not (is_direct or self._is_for_plugin()):
            return
        files: list[Any] = []
        if not self._is_library(package):
            self._note_module(name)
            files = self._plugins.locate(name)
        elif is_direct or not is_known(_package(asker)):
            self._note("package", package)
            files = [] if is_known(package) else installed_files(package)
        if any(str(file).endswith(tuple(EXTENSION_SUFFIXES)) for file in files):
            self._note("unseen", f"the compiled package {package}")

    def _on_build(self, module: str, input_files: list[Path] | None) -> None:
        if input_files is not None or not is_known(_package(module)):
            self._declares_inputs.add(input_files is not None)
        for file in input_files or []:
            self._note("file", _absolute(file))
            self._note("folder", "working folder")

    def _on_unseen(self, what: str, *_: object) -> None:
        if self._is_for_plugin():
            self._note("unseen", what)

    def _note(self, kind: str, name: str) -> None:
        if (kind, name) not in self._reads:
            self._reads[kind, name] = self._plugins.state(kind, name) or "seen"

    def _note_module(self, name: str) -> None:
        """Note a module. If it was already loaded, it may have imported any of its neighbours."""
        self._note("module", name)
        if name in sys.modules:
            for other, module in list(sys.modules.items()):
                file = Path(getattr(module, "__dict__", {}).get("__file__") or "")
                is_beside = any(file.is_relative_to(one.parent) for one in self._plugins.files)
                if is_beside and not self._is_library(_package(other)):
                    self._note("module", other)

    def _note_if_direct(self, kind: str, name: str) -> None:
        """Note what a plug-in itself asks for. Libraries look at much that changes no result."""
        if (kind, name) not in self._reads and self._is_plugin_code(*_asker()):
            self._note(kind, name)

    def _is_for_plugin(self) -> bool:
        """Whether a plug-in caused the event. Any event in another thread counts as its doing."""
        for module, frame in callers():
            # A traffic source may return a library's iterator, which reads as we advance it.
            if self._is_plugin_code(module, frame) or module == "netsim.inputs.sources.plugin":
                break
            is_starting = frame.f_code.co_name == "<module>" and is_known(_package(module))
            is_ours = _package(module) in _MACHINERY or module in (__name__, "importlib.metadata")
            if is_starting or is_ours:
                return False
        return True

    def _is_plugin_code(self, module: str, frame: FrameType) -> bool:
        is_library = is_known(_package(module)) or is_installed(frame.f_code.co_filename)
        is_named = _package(module) in self._packages or module.startswith(plugins.FILE_MODULE)
        return is_named or not is_library


def _asker() -> tuple[str, FrameType]:
    """The innermost caller that does not just pass on another's request."""
    askers = (caller for caller in callers() if _package(caller[0]) not in _PASSING_ON)
    return next(askers, None) or next(callers())


def _is_writing(module: str, frame: FrameType) -> bool:
    """Whether this frame of a library makes a file anew."""
    if _package(module) == "h5py":
        return frame.f_locals.get("mode") in ("w", "w-", "x")
    return module.startswith(_OPEN_IN_C) and "write" in frame.f_code.co_qualname.lower()


def _is_importing() -> bool:
    """Whether Python itself looks for a module or loads it, which is recorded by its name."""
    modules = (module for module, _ in callers())
    return "importlib._bootstrap" in takewhile(lambda name: _package(name) == "importlib", modules)


def _package(module: str) -> str:
    return module.partition(".")[0]


def _absolute(path: Any) -> str:
    """Links are not followed, so that one which points elsewhere later is noticed."""
    return os.path.abspath(os.fsdecode(path))  # noqa: PTH100
