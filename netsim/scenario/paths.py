"""Where the files that a scenario names are looked for."""

import filecmp
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from netsim.plugins import plugin_file

Keys = tuple[str, ...]  # the keys that lead to a value in nested tables
_NAMING_KEYS = {"name", "device", "filter"}  # the texts under these are never paths


class Origin(NamedTuple):
    """Where the relative paths start in a scenario that is being loaded."""

    folder: Path  # the scenario file's, or the working folder for a dict or a bundled scenario
    overridden: frozenset[Path] = frozenset()  # the paths that came from overrides

    def find(self, path: Path) -> Path:
        """The file, or a ValueError. One from an override may be in the working folder too."""
        folders = [self.folder, Path.cwd()] if path in self.overridden else [self.folder]
        places = list(dict.fromkeys(located(path, folder) for folder in folders))
        found = list(filter(os.path.isfile, places))
        if not found:
            raise ValueError(self._missing(path, places))
        if len(found) > 1 and not filecmp.cmp(found[0], found[1], shallow=False):
            raise ValueError(
                "it is both beside the scenario and in the working folder, and the two differ; "
                f"give the full path of one, {found[0]} or {found[1]}"
            )
        return found[0]

    def _missing(self, path: Path, places: list[Path]) -> str:
        if PureWindowsPath(path).drive and not path.is_absolute():
            return "that is a path on Windows; give the file's path on this machine"
        problem = f"there is no file {' or '.join(map(str, places))}"
        if not str(path).isprintable():
            return f'{problem}; between "quotes" a backslash is an escape, so write forward slashes'
        start = "working folder" if Path.cwd() == self.folder else "scenario file"
        return problem if len(places) > 1 else f"{problem}; paths are relative to the {start}"


def located(path: Path, folder: Path) -> Path:
    """The path from `folder`. Backslashes separate as on Windows, unless a file is so named."""
    exact, slashed = (
        folder / os.path.expanduser(text)  # noqa: PTH111, unlike Path it takes any text
        for text in (str(path), str(path).replace("\\", "/"))
    )
    return (exact if os.path.isfile(exact) else slashed).resolve()  # noqa: PTH113


def paths_in(value: Any) -> Iterator[Path]:
    """Every text in nested values, as the path that it would be."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from paths_in(item)
    elif isinstance(value, str | os.PathLike):
        yield plugin_file(value) or Path(value)


def map_texts(value: Any, change: Callable[[str, Keys], str], keys: Keys = ()) -> Any:
    """A copy of nested values, with each text and key changed that could be a path."""
    if isinstance(value, Mapping):
        return {
            map_texts(key, change, keys): map_texts(item, change, (*keys, *str(key).split(".")))
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [map_texts(item, change, keys) for item in value]
    is_a_name = "options" not in keys and not _NAMING_KEYS.isdisjoint(keys)
    return change(value, keys) if isinstance(value, str) and not is_a_name else value


def texts_in(value: Any) -> list[tuple[str, Keys]]:
    """The texts that `map_texts` would change, each with the keys that lead to it."""
    found = []

    def collect(text: str, keys: Keys) -> str:
        found.append((text, keys))
        return text

    map_texts(value, collect)
    return found
