"""The files that a scenario reads: their digests, and finding them again from a manifest.

A stored manifest calls each one `inputs/SET/NAME`, where its copy is. A set is one data file, or
a plug-in with the files that it reads from its project.
"""

import glob
import hashlib
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from itertools import chain
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from netsim.errors import ScenarioError
from netsim.plugins import label, plugin_file
from netsim.scenario.paths import Keys, located, map_texts, texts_in

INPUTS = "inputs"
STORED_NAME = re.compile(rf"({INPUTS}/[0-9a-f]+)/(.+)")
_STAND_IN = re.compile(r"<\w+ object>|<dict .*>|<folder>")


class _Input(NamedTuple):
    name: str  # in the manifest
    path: Path  # within its set
    digest: str

    def is_in(self, root: Path) -> bool:
        return (root / self.path).is_file() and digest(root / self.path) == self.digest

    def differs_in(self, root: Path) -> bool:
        return (root / self.path).is_file() and not self.is_in(root)


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def input_digests(scenario: Mapping[str, Any]) -> dict[str, str]:
    """Path -> SHA-256 of each file that the table of a checked scenario names."""
    files = dict.fromkeys(named_file(text, keys) for text, keys in texts_in(scenario))
    return {str(file): digest(file) for file in files if file}


def named_file(text: str, keys: Keys) -> Path | None:
    """The file that this text of a checked scenario stands for, if any."""
    if keys[-1:] in [("use",), ("schedulers",)] and re.fullmatch(r"\w+:\w+", text):
        return _local_module(text.partition(":")[0])
    path = plugin_file(text) or Path(text)
    is_path = path.is_absolute() or ("options" in keys and text != path.stem)
    is_file = is_path and keys != ("description",) and os.path.isfile(path)  # noqa: PTH113, any text
    return path.resolve() if is_file and os.access(path, os.R_OK) else None


def at_path(text: str, path: Path | str) -> str:
    """The same reference to a data file or a plug-in, with the file at another path."""
    is_plugin = str(path).endswith(".py") and not text.endswith(".py") and ":" in text
    return f"{path}:{label(text)}" if is_plugin else str(path)


def with_inputs_found(
    scenario: Mapping[str, Any], digests: Mapping[str, str], folder: Path
) -> dict[str, Any]:
    """The scenario of the manifest in `folder`, with the paths of the very files that it read."""
    named = {_file_name(text) for text, _ in texts_in(scenario)}
    found: dict[str, Path] = {}
    sets = list(_sets(digests, folder))
    # A plug-in that read a file outside its project may find that only from where it was.
    is_whole = all(
        file.name in named or file.is_in(place) for place, files in sets for file in files
    )
    for place, files in sets:
        is_needed = any(file.name in named for file in files)
        nearby = _nearby(files[0].path, folder)
        roots = chain([place], nearby) if is_whole else chain(nearby, [place])
        root = _root(files, roots, place, is_needed)
        found |= {file.name: root / file.path for file in files}
        if is_needed:
            _refuse_rivals([file for file in files if file.name not in named], root)
        elif not files[0].is_in(place):
            warnings.warn(
                f"{folder} has no copy of {files[0].path}, which that run read; if a plug-in needs "
                "it, this run is a repeat only if the plug-in finds that file again",
                stacklevel=1,
            )

    def in_place(text: str, keys: Keys) -> str:
        if "options" in keys and _STAND_IN.fullmatch(text):
            raise ScenarioError(f"a manifest cannot hold {'.'.join(keys)} = {text}; set it again")
        return at_path(text, found[name]) if (name := _file_name(text)) in found else text

    return dict(map_texts(scenario, in_place))


def _local_module(name: str) -> Path | None:
    """The module's file, if it is imported from the working folder."""
    file = Path(f"{name}.py").resolve()
    if name == "__main__" or not file.is_file():
        return None
    spec = find_spec(name)
    return file if spec is None or Path(spec.origin or "").resolve() == file else None


def _file_name(text: str) -> str:
    return text.rpartition(":")[0] if plugin_file(text) else text


def _sets(digests: Mapping[str, str], folder: Path) -> Iterator[tuple[Path, list[_Input]]]:
    """The folder in which each set should be, and its files."""
    sets: dict[Path, list[_Input]] = {}
    for name, expected in digests.items():
        if stored := STORED_NAME.fullmatch(name):
            sets.setdefault(folder / stored[1], []).append(_Input(name, Path(stored[2]), expected))
        else:  # earlier releases stored the original's path
            path = Path(PureWindowsPath(name).name)
            yield located(Path(name), folder).parent, [_Input(name, path, expected)]
    yield from sets.items()


def _root(files: list[_Input], roots: Iterator[Path], place: Path, is_needed: bool) -> Path:
    """The first of `roots` that has the whole set unchanged.

    A file that the scenario does not name may be absent, since a plug-in finds it by itself.
    """
    changed = []
    for root in roots:
        if all(file.is_in(root) for file in files):
            return root
        changed += [root / file.path for file in files if file.differs_in(root)]
    if changed:
        raise ScenarioError(
            f"{changed[0]} has changed since that run; restore it, or to run with it as it is, "
            'name it in a copy of the manifest and take it out of "inputs"'
        )
    if is_needed:
        missing = next(file.path for file in files if not file.is_in(place))
        raise ScenarioError(
            f"{missing}, which that run read, is missing; put it in the working folder, or at "
            f"{place / missing}"
        )
    return place


def _nearby(path: Path, folder: Path) -> Iterator[Path]:
    """The folders that hold `path`, at most two below the working one or those around a result."""
    for below in ("", "*/", "*/*/"):
        for start in dict.fromkeys([Path.cwd(), folder.parent, folder.parent.parent]):
            for file in sorted(start.glob(below + glob.escape(path.as_posix()))):
                yield file.parents[len(path.parts) - 1]


def _refuse_rivals(opened_by_plugin: list[_Input], root: Path) -> None:
    """Refuse a changed file in the working folder, where a plug-in may look before its own."""
    for file in opened_by_plugin:
        if file.differs_in(Path.cwd()):
            raise ScenarioError(
                f"{file.path} has changed since that run, and a plug-in may read it; restore it, "
                f"or repeat the run from the folder {root}"
            )
