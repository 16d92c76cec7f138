"""Writing a run's folder: it is filled out of sight, and moved into place when it is whole."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from netsim.errors import StorageError
from netsim.storage.edits import telling_of_edits
from netsim.storage.files import clear_scratch, locked, scratch, write_table, writing_to
from netsim.storage.frames import save_frame
from netsim.storage.layout import (
    ALL_ESTIMATE_TABLES,
    CSV_TABLES,
    GROUP_TABLES,
    drawings,
    run_files,
)
from netsim.storage.manifest import FORMAT, FORMAT_VERSION
from netsim.storage.ownership import own_manifest, refuse_foreign, replace_contents
from netsim.storage.packets import PacketWriter
from netsim.storage.run import PACKETS, TABLES
from schedulers.contract import Frame

FRAME = "frame.npz"
_HEADING = {"format": FORMAT, "format_version": FORMAT_VERSION}
_TABLES = (*GROUP_TABLES, *GROUP_TABLES.values(), "worst_packets", "grids")


class Staging:
    """A result being written.

    Attributes:
        replaces: whether the folder holds a result already.
        packets: takes the packets to disk as they come.
    """

    def __init__(self, folder: Path, path: Path, names: list[str], replaces: bool) -> None:
        self.folder = folder
        self.replaces = replaces
        self.packets = PacketWriter(path / PACKETS, folder)
        self._path = path
        self._names = names

    def publish(self, manifest: dict[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
        """Replace any result in the folder."""
        manifest = manifest | self._write(tables)
        try:
            _check(self.folder, self._names, overwrite=True)
        except StorageError as error:  # a file has come since the start
            place = self._set_apart("unplaced", manifest)
            raise StorageError(f"{error}\nThis run's result is in {place}.") from None
        replace_contents(self.folder, self._path, manifest, FORMAT_VERSION)

    def publish_failure(
        self, manifest: dict[str, Any], tables: Mapping[str, pd.DataFrame], frame: Frame | None
    ) -> Path:
        """Apart, so that it neither replaces a good result nor blocks the next try."""
        if frame is not None:
            save_frame(frame, self._path / FRAME)
        if tables:
            return self._set_apart("failed", manifest | self._write(tables))
        self.packets.discard()
        return self._set_apart("failed", _HEADING | {"unfinished": True})

    def _set_apart(self, name: str, manifest: dict[str, Any]) -> Path:
        """In a subfolder of this name, with a number if someone else's files are in the way."""
        for number in count(1):
            place = self.folder / (f"{name}-{number}" if number > 1 else name)
            if not os.path.lexists(place):
                break
            with suppress(StorageError):
                if place.is_dir() and not place.is_symlink():
                    _check(place, [*self._names, FRAME], overwrite=name == "failed")
                    break
        replace_contents(place, self._path, manifest, FORMAT_VERSION)
        return place

    def _write(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
        """Returns what the manifest needs to say of them."""
        self.packets.finish()
        with writing_to(self.folder):
            (self._path / TABLES).mkdir()
            for name, table in tables.items():
                table.to_parquet(self._path / TABLES / f"{name}.parquet", index=False)
                if name in CSV_TABLES:
                    write_table(table, self._path / f"{name}.csv")
        return {"tables": list(tables), "has_packets": (self._path / PACKETS).exists()}


@contextmanager
def staging(
    folder: Path, overwrite: bool, *, packets: bool, audit: bool, estimate: bool
) -> Iterator[Staging]:
    """Claim the folder for one run. The keywords say what it writes besides the usual tables."""
    tables = list(_TABLES)
    if audit:
        tables.append("audit")
    if estimate:
        tables += [f"estimate_{name}" for name in ALL_ESTIMATE_TABLES]
    names = [*run_files(tables, packets), *drawings(_HEADING)]
    _check(folder, names, overwrite)  # first without the lock, to leave none if it is refused
    with telling_of_edits(), locked(folder):
        replaces = _check(folder, names, overwrite)
        clear_scratch(folder)
        with scratch(folder) as path:
            stage = Staging(folder, path, names, replaces)
            try:
                yield stage
            finally:
                with suppress(OSError):
                    stage.packets.close()


def _check(folder: Path, names: list[str], overwrite: bool) -> bool:
    """Refuse a folder that cannot take these files, or else tell whether it holds a result."""
    manifest = own_manifest(folder, "run", FORMAT_VERSION)
    refuse_foreign(folder, manifest, names)
    holds_result = manifest is not None and not manifest.get("unfinished")
    if holds_result and not overwrite:
        raise StorageError(
            f"{folder} already holds results; choose another folder, "
            "or replace them with --overwrite (overwrite=True in Python)"
        )
    return holds_result
