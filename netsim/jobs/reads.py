"""What a job's plug-ins have read, in a form that any process can compare with what it sees.

Each read has a kind, a name and a state, which is a digest wherever it could be private.

| Kind | Name | State |
|---|---|---|
| file | A file that was opened only to be read. | Its content, or that it is missing. |
| path | A path that was looked up, or that a library or the plug-in may also write. | The same. |
| listing | A folder that was listed. | The names in it. |
| module | One of the user's modules, or one that was not found. | Its source. |
| package | An installed package. | Its version. |
| variable | An environment variable. | Its value. |
| place | A module, "plug-ins", "working folder" or "base". | Where it is. |
| unseen | Something that may have read files unrecorded. | It never matches. |
| loaded earlier | A module that this process had loaded before it recorded. | The same. |
"""

import hashlib
import importlib
import os
import sys
from collections.abc import Iterator
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from importlib.metadata import Distribution, distribution, packages_distributions
from pathlib import Path
from typing import NamedTuple

from netsim.plugins import FILE_MODULE
from netsim.scenario.inputs import digest
from netsim.storage.files import mentions

Reads = dict[tuple[str, str], str]  # (kind, name) -> state
MISSING, FOLDER = "missing", "folder"
PATH_KINDS = ("file", "path", "listing")
OWN_PACKAGES = ("netsim", "schedulers", "traffic")
_VERSIONED = ("numpy", "scipy", "numba", "simpy", "pandas", "cvxpy", "clarabel")  # in a manifest
# These have compiled code, but Python sees the name of each file that they open for a user.
_TRANSPARENT = (
    *("h5py", "pyarrow", "torch", "sklearn", "jax"),
    *("matplotlib", "PIL", "yaml", "psutil"),
)


class Plugins(NamedTuple):
    """The user's code in a job.

    Attributes:
        files: those that were given as `file.py:Class`.
        modules: the top-level modules of all other plug-ins.
        mentioned: the files that their options and attributes name.
    """

    files: tuple[Path, ...] = ()
    modules: tuple[str, ...] = ()
    mentioned: tuple[Path, ...] = ()

    @property
    def has_code(self) -> bool:
        return bool(self.files or self.modules)

    @property
    def base(self) -> Path:
        """Paths are stored relative to this folder, so that a project can move."""
        return self.files[0].parent if self.files else Path.cwd()

    @property
    def top_folder(self) -> str:
        """How a full path into the project would start."""
        return Path(*self.base.parts[:2]).as_posix()

    def may_give_full_path(self, reads: frozenset[tuple[str, str]]) -> bool:
        """Whether the plug-ins, or something that they read, may hold one."""
        files = [*self.files, *(file for read in reads for file in self.files_of(*read))]
        has_variable = any(kind == "variable" for kind, _ in reads)
        return has_variable or any(mentions(file, os.fsencode(self.top_folder)) for file in files)

    def path(self, name: str) -> Path:
        start = Path.home() if name.startswith("~/") else self.base
        return Path(os.path.normpath(start / name.removeprefix("~/")))

    def relative(self, path: Path | str) -> str:
        if Path(path).is_relative_to(home := Path.home()) and not self.base.is_relative_to(home):
            return f"~/{Path(path).relative_to(home).as_posix()}"  # without the user's name
        try:
            return Path(os.path.relpath(path, self.base)).as_posix()
        except ValueError:  # it is on another drive, so it will never be found unchanged
            return short_hash(os.fsencode(path))

    def locate(self, module: str) -> list[Path]:
        """All that the plug-ins could import under this name, found without running any code.

        Plug-ins in different folders may each have their own.
        """
        top, *inner = module.split(".")
        folders = [*(file.parent for file in self.files), Path.cwd()]
        specs = [find_package(top), *(PathFinder.find_spec(top, [str(one)]) for one in folders)]
        for name in inner:
            specs = [PathFinder.find_spec(name, _folders(spec)) for spec in specs if spec]
        return sorted({location(spec) for spec in specs if spec})

    def files_of(self, kind: str, name: str) -> list[Path]:
        """The user's files that a read is of."""
        if kind == "module" and not self.is_library(name):
            return self.locate(name)
        return [self.path(name)] if kind in ("file", "path") else []

    def loaded_beside(self) -> Iterator[Path]:
        """The user's loaded modules in the plug-ins' folders, for when imports went unrecorded."""
        for name, module in list(sys.modules.items()):
            file = Path(getattr(module, "__dict__", {}).get("__file__") or "")
            is_users = not (is_provided(name.partition(".")[0]) or is_installed(file))
            is_helper = name not in ("__main__", "__mp_main__") and FILE_MODULE not in name
            is_beside = any(file.is_relative_to(plugin.parent) for plugin in self.files)
            if is_users and is_helper and is_beside and file.is_file():
                yield file

    def is_library(self, package: str) -> bool:
        return any(is_known(package) or is_installed(file) for file in self.locate(package))

    def is_compiled(self, module: str) -> bool:
        """Whether this module of the user's is machine code, or this library has any."""
        files: list[object] = [*self.locate(module)]
        if self.is_library(module):
            files += [file for provider in _providers(module) for file in provider.files or []]
        return any(str(file).endswith(tuple(EXTENSION_SUFFIXES)) for file in files)

    def state(self, kind: str, name: str) -> str:
        match kind:
            case "file" | "path":
                return _content(self.path(name))
            case "listing":
                return listing(self.path(name))
            case "module":
                return " ".join(map(_content, self.locate(name))) or MISSING
            case "package":
                versions = [_version(name, provider) for provider in _providers(name)]
                source = "" if is_known(name) else self.state("module", name)
                return short_hash(repr([versions, source]).encode())
            case "variable":
                return short_hash(repr(os.environ.get(name)).encode())
            case "place":
                return short_hash(repr(self._places(name)).encode())
        return ""

    def _places(self, name: str) -> list[str]:
        if name == "base":
            return [str(self.base)]
        if name == "plug-ins":
            return [self.relative(file.parent) for file in self.files]
        if name == "working folder":
            return [self.relative(Path.cwd())]
        return [self.relative(file) for file in self.locate(name)]


def look_afresh() -> None:
    """Modules and packages may have come or gone since this process last looked."""
    importlib.invalidate_caches()
    _distribution_names.cache_clear()


def is_provided(package: str) -> bool:
    """Whether every fingerprint already covers this top-level module."""
    return package in sys.stdlib_module_names or package in (*OWN_PACKAGES, *_VERSIONED)


def is_known(package: str) -> bool:
    """Whether it reads a user's file only when asked to, and in a way that can be recorded."""
    return is_provided(package) or package in _TRANSPARENT


def is_installed(file: Path | str) -> bool:
    return "site-packages" in str(file) or "dist-packages" in str(file)


def find_package(name: str) -> ModuleSpec | None:
    """What a new interpreter with this `sys.path` would import, whatever is loaded here."""
    return next(filter(None, (finder.find_spec(name, None) for finder in sys.meta_path)), None)


def location(spec: ModuleSpec) -> Path:
    """A module's file, or the folder of a package that has no `__init__.py`."""
    return Path(os.path.normpath(spec.origin or _folders(spec)[0]))


def listing(folder: Path, *new_names: str) -> str:
    try:
        names = {*(path.name for path in folder.iterdir()), *new_names} - {"__pycache__"}
    except OSError:
        return MISSING
    return short_hash(repr(sorted(names)).encode())


def short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _folders(spec: ModuleSpec) -> list[str]:
    return list(spec.submodule_search_locations or [])


def _content(path: Path) -> str:
    try:
        if path.is_dir():
            return FOLDER
        return digest(path) if path.is_file() else MISSING
    except OSError:
        return MISSING


def _providers(package: str) -> list[Distribution]:
    return [distribution(name) for name in _distribution_names().get(package, [])]


def _version(package: str, provider: Distribution) -> list[str]:
    """A lab's package may be installed again under one number, so its files' hashes count too."""
    record = "" if is_known(package) else provider.read_text("RECORD") or ""
    hashes = [line for line in record.splitlines() if line.startswith(package) and "sha256" in line]
    return [provider.version, *sorted(line for line in hashes if ".dist-info" not in line)]


_distribution_names = cache(packages_distributions)
