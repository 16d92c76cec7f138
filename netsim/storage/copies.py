"""Copies of a result's input files, so that its manifest runs wherever the folder goes."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from netsim.plugins import plugin_file
from netsim.scenario.inputs import INPUTS, STORED_NAME, at_path, digest, named_file
from netsim.scenario.paths import Keys, map_texts, texts_in
from netsim.storage.edits import note
from netsim.storage.files import is_no_folder, is_plain_file, scratch, stamp, writing_to
from netsim.storage.names import short_hash
from netsim.storage.privacy import from_working_folder, hider, spells_out_a_folder

MAX_BYTES = 200_000_000  # of all the copies that one manifest names


class _Set(NamedTuple):
    """A data file, or the plug-ins of one project with what they read there."""

    root: Path
    digests: dict[Path, str]
    is_outside: bool = False  # it lies outside the project of the plug-in that reads it

    @property
    def size_bytes(self) -> int:
        return sum((stamp(file) or (0, 0))[0] for file in self.digests)

    @property
    def place(self) -> Path:
        """Named by its contents, so a copy never has to replace anything."""
        contents = sorted((self.path_of(file), digest) for file, digest in self.digests.items())
        return Path(INPUTS, short_hash(contents)[:12])

    def path_of(self, file: Path) -> str:
        return file.relative_to(self.root).as_posix()


def portable(manifest: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The manifest as it is stored in `folder`, which gets the copies that it names."""
    names = {}
    inputs = {}
    room_bytes = MAX_BYTES
    for files in sorted(_sets(manifest), key=lambda files: files.size_bytes):
        room_bytes -= files.size_bytes
        with writing_to(folder):
            _copy(files, folder, room_bytes)
        for file, file_digest in files.digests.items():
            names[file] = f"{files.place.as_posix()}/{files.path_of(file)}"
            inputs[names[file]] = file_digest

    def as_stored(text: str, keys: Keys) -> str:
        if (file := named_file(text, keys) or plugin_file(text) or Path(text)) in names:
            return at_path(text, names[file])
        if "options" in keys and Path(text).is_absolute() and os.path.isdir(text):  # noqa: PTH112
            return from_working_folder(text) or "<folder>"
        return text

    stored = dict(manifest)
    if "scenario" in manifest:
        stored |= {"scenario": map_texts(manifest["scenario"], as_stored), "inputs": inputs}
    return dict(map_texts(stored, hider(manifest)))


def remove_copies(folder: Path, earlier: Mapping[str, Any], *kept: Mapping[str, Any]) -> None:
    """Remove the copies that only the earlier manifest names, unless the user has changed them."""
    needed = {name for manifest in kept for name in manifest.get("inputs", {})}
    for name, expected in earlier.get("inputs", {}).items():
        is_outdated = STORED_NAME.fullmatch(name) and name not in needed
        if is_outdated and is_plain_file(folder, name) and digest(folder / name) == expected:
            with suppress(OSError):
                (folder / name).unlink()
                os.removedirs((folder / name).parent)


def _sets(manifest: Mapping[str, Any]) -> Iterator[_Set]:
    texts = texts_in({key: manifest.get(key) for key in ("scenario", "grid")})
    given = _base_names(texts)
    read_by_us = _base_names([(text, keys) for text, keys in texts if "options" not in keys])
    digests = {
        file: expected
        for name, expected in manifest.get("inputs", {}).items()
        if (file := Path(name)).name in read_by_us or _is_unchanged(file, expected)  # not a log
    }
    for data in [file for file in digests if file.name in given and file.suffix != ".py"]:
        yield _Set(data.parent, {data: digests.pop(data)})
    folders = {file.parent for file in digests if file.name in given}
    projects = {file: _project(file, folders) for file in digests}
    for project in dict.fromkeys(projects.values()):
        files = {file: digests[file] for file in digests if projects[file] == project}
        if project:
            yield _Set(Path(os.path.commonpath([file.parent for file in files])), files)
        else:
            yield from (_Set(file.parent, {file: files[file]}, is_outside=True) for file in files)


def _project(file: Path, plugin_folders: set[Path]) -> Path | None:
    """The outermost folder around it, of the plug-ins' folders and the working one."""
    folders = list(filter(file.is_relative_to, plugin_folders))
    working = Path.cwd()
    has_plugins = any(folder.is_relative_to(working) for folder in plugin_folders)
    is_project = has_plugins and from_working_folder(working)
    if is_project and file.is_relative_to(working) and (folders or not _is_hidden(file)):
        folders.append(working)
    return min(folders, default=None)


def _base_names(texts: list[tuple[str, Keys]]) -> set[str]:
    """The names of the files that these texts may stand for, and of any links to those."""
    typed = [plugin_file(text) or Path(text) for text, _ in texts]
    named = filter(None, (named_file(text, keys) for text, keys in texts))
    return {file.name for file in (*typed, *named)}


def _is_hidden(file: Path) -> bool:
    """Whether it is hidden, or in a hidden folder other than one that we are working in."""
    return any(part.startswith(".") for part in set(file.parts) - set(Path.cwd().parts))


def _is_unchanged(file: Path, expected: str) -> bool:
    return file.is_file() and digest(file) == expected


def _copy(files: _Set, folder: Path, room_bytes: int) -> None:
    """Copy all of the set or none of it, since a plug-in needs its neighbours."""
    place = folder / files.place
    if all((place / files.path_of(file)).exists() for file in files.digests):
        return
    if obstacle := _obstacle(files, place, room_bytes):
        first = next(iter(files.digests))
        note(f"{folder} has no copy of {first}, because {obstacle}; keep it to repeat the run")
        return
    with scratch(folder) as aside:
        for file in files.digests:
            copy = place / files.path_of(file)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if not os.path.lexists(copy):
                Path(shutil.copy(file, aside)).replace(copy)


def _obstacle(files: _Set, place: Path, room_bytes: int) -> str:
    if files.is_outside:
        return "a plug-in reads it outside its project"
    if room_bytes < 0:
        return f"the copies would take over {MAX_BYTES // 10**6} MB"
    if is_no_folder(place.parent) or is_no_folder(place):
        return f"a file or a link is in the way of {place}"
    for file, expected in files.digests.items():
        if not _is_unchanged(file, expected):
            return f"{file.name} has changed since it was read"
        if _is_hidden(file):
            return f"{file.name} is hidden, and may be private"
        if spells_out_a_folder(file):
            return f"{file.name} holds a full path of this machine"
    return ""
