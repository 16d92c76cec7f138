"""Reading and writing files safely: whole or not at all, and with users' text kept as text."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock

from netsim.errors import StorageError

if TYPE_CHECKING:
    import pandas as pd

Folder = str | os.PathLike[str]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SCRATCH = ".netsim-unfinished-"
_HEAD_BYTES = 65_536


@contextmanager
def writing_to(place: Path) -> Iterator[None]:
    """Turn a failure of the disk into an error that says what to do."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        fix = "free some space or choose another place"
        raise StorageError(f"cannot write to {place}: {reason}; {fix}") from error


@contextmanager
def reading(place: Path, *errors: type[Exception], state: str = "damaged") -> Iterator[None]:
    """Turn any of `errors` into one that names the place."""
    try:
        yield
    except errors as error:
        problem = f"{type(error).__name__}: {error}"
        raise StorageError(f"{place} is {state} ({problem}); run it again") from error


def not_ours(*paths: Path) -> StorageError:
    it = "it" if len(paths) == 1 else "them"
    return StorageError(
        f"{', '.join(map(str, paths))}: no netsim manifest accounts for {it}, and the results "
        f"would replace {it}, which even --overwrite does not; move {it} away or choose another "
        "folder"
    )


@contextmanager
def scratch(parent: Path) -> Iterator[Path]:
    """A hidden folder for the length of the block."""
    with writing_to(parent):
        folder = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=parent))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def clear_scratch(*parents: Path) -> None:
    """Remove what a killed process left. Only the holder of the lock knows that none is in use."""
    for parent in parents:
        for leftover in parent.glob(f"{_SCRATCH}*"):
            shutil.rmtree(leftover, ignore_errors=True)


@contextmanager
def replacing(path: Path, move: Callable[[Path, Path], object] = os.replace) -> Iterator[Path]:
    """A temporary path to write, which takes the place of `path` only when it is complete."""
    with writing_to(path), scratch(path.parent) as folder:
        temporary = folder / path.name
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        move(temporary, path)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs and campaigns out. The lock goes with the process."""
    path = folder / ".lock"
    lock = filelock.FileLock(path)
    with writing_to(folder):
        if folder.exists() and not folder.is_dir():
            raise StorageError(f"{folder} is a file; give a folder for the results")
        # Locking empties the file, and ours has nothing in it.
        if path.is_symlink() or path.is_dir() or (path.exists() and path.stat().st_size):
            raise not_ours(path)
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise StorageError(
                f"another campaign or run is writing to {folder}; wait for it, or choose another"
            ) from None
    try:
        yield
    finally:
        lock.release()


def stamp(file: Path) -> tuple[int, int] | None:
    """Changes when the file does, and is cheaper than a digest."""
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def is_no_folder(path: Path) -> bool:
    """Whether a file or a link is in the way of a folder."""
    return path.is_symlink() or (path.exists() and not path.is_dir())


def is_plain_file(folder: Path, name: str) -> bool:
    """We make no links, and a name in a manifest must not lead out of the folder."""
    path = folder.resolve() / name
    inside = path.is_relative_to(folder.resolve())
    return inside and os.path.isfile(path) and path.resolve() == path  # noqa: PTH113, any text


def mentions(file: Path, words: bytes) -> bool:
    """Whether they are near the start of the file."""
    with suppress(OSError, ValueError):
        if file.is_file():
            with file.open("rb") as stream:
                return words in stream.read(_HEAD_BYTES)
    return False


def write_json(contents: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(contents, indent=2) + "\n")


def write_table(table: "pd.DataFrame", path: Path) -> None:
    """As CSV or as Parquet, by the suffix."""
    path.write_bytes(csv_bytes(table) if path.suffix == ".csv" else table.to_parquet(index=False))


def csv_bytes(table: "pd.DataFrame") -> bytes:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def as_text(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if risky else value

    words = table.select_dtypes(exclude=["number", "bool"]).columns
    safe = table.assign(**{name: table[name].map(as_text) for name in words})
    text = safe.rename(columns=as_text).to_csv(index=False, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs UTF-8 marked
