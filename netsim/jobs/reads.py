"""What a job's plug-ins have read, in a form that any process can compare with what it sees.

Each read has a kind, a name and a state, which is a digest wherever it could be private.

| Kind | Name | State |
|---|---|---|
| file | A file that was opened only to be read. | Its content, or that it is missing. |
| path | A path that was looked up, or that a library or the plug-in may also write. | The same. |
| listing | A folder that was listed. | The names in it. |
| module | One of the user's modules, or one that was not found. | Its source. |
| package | An installed package. | Its version, and the hashes of its source. |
| variable | An environment variable. | Its value. |
| folder | "working folder", if a path started there. | The way to it from the plug-ins. |
| unseen | Something that may have read files unrecorded. | It never matches. |
"""

import os
from importlib.machinery import PathFinder
from pathlib import Path
from typing import NamedTuple

from netsim.jobs import software
from netsim.scenario.inputs import digest
from netsim.storage.names import short_hash

Reads = dict[tuple[str, str], str]  # (kind, name) -> state
MISSING = "missing"
PATH_KINDS = ("file", "path", "listing")


class Plugins(NamedTuple):
    """The user's code in a job."""

    files: tuple[Path, ...] = ()  # the plug-ins that were given as `file.py:Class`
    modules: tuple[str, ...] = ()  # the top-level modules of all other plug-ins

    @property
    def has_code(self) -> bool:
        return bool(self.files or self.modules)

    @property
    def base(self) -> Path:
        """Paths are named from this folder, so that a project can move."""
        return self.files[0].parent if self.files else Path.cwd()

    def path(self, name: str) -> Path:
        return Path(os.path.normpath(self.base / name))

    def relative(self, path: Path | str) -> str:
        is_on_same_drive = Path(path).drive == self.base.drive
        return Path(os.path.relpath(path, self.base) if is_on_same_drive else path).as_posix()

    def locate(self, module: str) -> list[Path]:
        """All that the plug-ins could import under this name, found without running any code.

        Plug-ins in different folders may each have their own.
        """
        top, *inner = module.split(".")
        folders = [*(file.parent for file in self.files), Path.cwd()]
        specs = [PathFinder.find_spec(top, [str(folder)]) for folder in folders]
        specs.append(software.find_package(top))
        for name in inner:
            specs = [PathFinder.find_spec(name, software.folders(spec)) for spec in specs if spec]
        return sorted({software.location(spec) for spec in specs if spec})

    def is_library(self, package: str) -> bool:
        return software.is_known(package) or any(map(software.is_installed, self.locate(package)))

    def files_of(self, kind: str, name: str) -> list[Path]:
        """The user's files that a read refers to."""
        if kind == "module":
            return self.locate(name)
        return [self.path(name)] if kind in ("file", "path") else []

    def state(self, kind: str, name: str) -> str:
        match kind:
            case "file" | "path" | "module":
                return " ".join(map(_content, self.files_of(kind, name))) or MISSING
            case "listing":
                return listing(self.path(name))
            case "package":
                return short_hash(software.release(name))
            case "variable":
                return short_hash(os.environ.get(name))
            case "folder":
                return short_hash(self.relative(Path.cwd()))
        return ""


def listing(folder: Path, *new_names: str) -> str:
    try:
        names = {*(path.name for path in folder.iterdir()), *new_names} - {"__pycache__"}
    except OSError:
        return MISSING
    return short_hash(sorted(names))


def _content(path: Path) -> str:
    try:
        if path.is_dir():
            return "folder"
        return digest(path) if path.is_file() else MISSING
    except OSError:
        return MISSING
