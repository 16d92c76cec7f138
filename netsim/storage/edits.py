"""Replacing and removing our own files, without losing what a user has changed in them.

Each folder has a record of the digest of every file that we wrote there. It is only ever added
to, and before the file itself is in place. So it survives a kill, and `netsim report` may add to
it while a campaign runs.
"""

import filecmp
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from pathlib import Path

import pandas as pd

from netsim.scenario.inputs import digest
from netsim.storage.files import csv_bytes, is_no_folder, replacing
from netsim.storage.manifest import READ_ERRORS

RECORD = ".netsim.sums"
RECORD_HEADING = b"# What netsim wrote here, so that it keeps your edits."
REPLACED = "replaced"
_NEVER_LOADED = (".csv", ".html", ".png", ".pdf")  # so an edited one can stay where it is
_notes: ContextVar[list[str]] = ContextVar("notes")


@contextmanager
def telling_of_edits() -> Iterator[None]:
    """Say what became of edited files: once, when the outermost of these blocks ends."""
    notes: list[str] = []
    token = _notes.set(_notes.get(notes))
    try:
        yield
    finally:
        _notes.reset(token)
        for note in dict.fromkeys(notes):
            warnings.warn(note, stacklevel=1)


@contextmanager
def rewriting(path: Path) -> Iterator[Path]:
    """A temporary path to write, which is then put at `path` or beside the user's edit of it."""
    with replacing(path, put) as temporary:
        yield temporary


def put(new: Path, path: Path) -> None:
    """Move a finished file to `path`, or beside the user's edit of it."""
    place = path
    for outdated in _new_versions(path):
        outdated.unlink()
    if path.exists() and not filecmp.cmp(new, path, shallow=False) and not _may_go(path):
        names = (f"{path.stem}.{mark}{path.suffix}" for mark in _numbered("new"))
        place = next(free for free in map(path.with_name, names) if not os.path.lexists(free))
        note(f"{path} has your changes, so it is left as it is. The new version is {place}")
    _record(place, digest(new))
    new.replace(place)


def remove(path: Path) -> None:
    for outdated in _new_versions(path):
        outdated.unlink()
    if _may_go(path):
        path.unlink()


def latest(path: Path) -> Path:
    """Where our version of a file is."""
    return next(iter(_new_versions(path)), path)


def is_recorded(path: Path) -> bool:
    return any(name == path.name for _, name in _entries(path.parent))


def _may_go(path: Path) -> bool:
    """False for an edit that can stay. Any other file that may hold an edit is copied first."""
    if _is_unchanged(path):
        return True
    is_edited = is_recorded(path) or _differs_from_its_parquet(path)
    if is_edited and path.suffix in _NEVER_LOADED:
        _record(path, "edited")
        return False
    folders = (path.with_name(name) for name in _numbered(REPLACED))
    folder = next(f for f in folders if not (is_no_folder(f) or os.path.lexists(f / path.name)))
    folder.mkdir(exist_ok=True)
    with replacing(folder / path.name) as temporary:
        shutil.copyfile(path, temporary)
    if is_edited:
        note(f"{path} had your changes, but must be up to date. Yours is now {folder / path.name}")
    else:
        note(
            f"nothing tells whether the earlier files in {path.parent} were edited, so those that "
            f"were replaced are now in {folder}"
        )
    return True


def _is_unchanged(path: Path) -> bool:
    """Any digest in the record counts, since a user may give the new version the old one's name."""
    digests = {written for written, _ in _entries(path.parent)}
    return is_recorded(path) and not path.is_symlink() and digest(path) in digests


def _differs_from_its_parquet(path: Path) -> bool:
    """This shows an edit of a CSV that has no record, as long as it is asked before the Parquet."""
    for twin in (path, path.parent / "tables" / path.name) if path.suffix == ".csv" else ():
        with suppress(*READ_ERRORS):
            return csv_bytes(pd.read_parquet(twin.with_suffix(".parquet"))) != path.read_bytes()
    return False


def _new_versions(path: Path) -> list[Path]:
    """The versions that we put beside a user's edit of this file."""
    return list(filter(_is_unchanged, path.parent.glob(f"{path.stem}.new*{path.suffix}")))


def _numbered(name: str) -> Iterator[str]:
    return (f"{name}-{number}" if number > 1 else name for number in count(1))


def _entries(folder: Path) -> list[tuple[str, str]]:
    """Each digest, and the name of its file."""
    if not (folder / RECORD).is_file():
        return []
    lines = (folder / RECORD).read_text("utf-8", "replace").splitlines()
    return [line.partition("  ")[::2] for line in lines]


def _record(path: Path, file_digest: str) -> None:
    if (file_digest, path.name) not in _entries(path.parent):
        with path.with_name(RECORD).open("ab") as record:
            heading = b"" if record.tell() else RECORD_HEADING
            record.write(heading + f"\n{file_digest}  {path.name}".encode())


def note(text: str) -> None:
    """Leave a text for `telling_of_edits` to say."""
    with telling_of_edits():
        _notes.get().append(text)
