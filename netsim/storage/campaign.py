"""A campaign's folder: a manifest, and a file for each finished job, named by its fingerprint."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from netsim.errors import StorageError
from netsim.storage.files import Folder, locked, replacing, writing_to
from netsim.storage.manifest import MANIFEST, READ_ERRORS, too_new

FORMAT, FORMAT_VERSION = "urllc-netsim campaign", 1
POINTS, EARLIER = "points", "earlier"
# Made from the points, and made again by every rerun.
_TABLES = ("results", "capacity", "summary", "causes", "tail", "typical_packets", "typical_fades")
_DERIVED = (
    *(f"{table}.{kind}" for table in _TABLES for kind in ("csv", "parquet")),
    *("report.html", "plots"),
)


class Store:
    """Each file is whole or absent, whenever the process is stopped."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def get(self, fingerprint: str) -> pd.DataFrame | None:
        """None if the job has not finished, or if its file has been damaged since."""
        try:
            return pd.read_parquet(self._path(fingerprint), page_checksum_verification=True)
        except (OSError, ValueError, pa.ArrowException):
            return None

    def has(self, fingerprint: str) -> bool:
        return self._path(fingerprint).exists()

    def put(self, fingerprint: str, table: pd.DataFrame) -> None:
        with writing_to(self.folder):
            (self.folder / POINTS).mkdir(exist_ok=True)
        with replacing(self._path(fingerprint)) as temporary:
            table.to_parquet(temporary, index=False, write_page_checksum=True)

    def write_manifest(self, contents: dict[str, Any]) -> None:
        manifest = {"format": FORMAT, "format_version": FORMAT_VERSION} | contents
        with replacing(self.folder / MANIFEST) as temporary:
            temporary.write_text(json.dumps(manifest, indent=2) + "\n")

    def read_manifest(self) -> dict[str, Any]:
        path = self.folder / MANIFEST
        if not path.is_file():
            raise StorageError(f"{self.folder} has no {MANIFEST}; give the folder of a campaign")
        try:
            manifest: dict[str, Any] = json.loads(path.read_bytes())
            kind, newer = manifest["format"], manifest["format_version"] > FORMAT_VERSION
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StorageError(
                f"{path} is damaged or not a campaign's ({type(error).__name__}: {error}); "
                "choose another folder, or delete that file and run the campaign again"
            ) from error
        if kind != FORMAT:
            raise StorageError(
                f"{self.folder} holds a '{kind}', not a campaign; choose another folder "
                "(netsim.load reads the result of a run)"
            )
        if newer:
            raise too_new(self.folder, manifest, FORMAT_VERSION)
        return manifest

    def _path(self, fingerprint: str) -> Path:
        return self.folder / POINTS / f"{fingerprint}.parquet"


@contextmanager
def claim(out: Folder | None, kind: str) -> Iterator[Store | None]:
    """The folder, for one campaign of this kind at a time."""
    if out is None:
        yield None
        return
    store = Store(Path(out).expanduser().absolute())
    with locked(store.folder):
        _adopt(store, kind)
        yield store


def holds_campaign(folder: Path) -> bool:
    """False also if the manifest is damaged, which is for a loader to explain."""
    with suppress(*READ_ERRORS):
        return bool(json.loads((folder / MANIFEST).read_bytes())["format"] == FORMAT)
    return False


def _adopt(store: Store, kind: str) -> None:
    folder = store.folder
    if (folder / MANIFEST).exists():
        if (found := store.read_manifest().get("kind")) != kind:
            raise StorageError(f"{folder} holds a '{found}' campaign; choose another folder")
    else:
        taken = [name for name in (*_DERIVED, EARLIER) if (folder / name).exists()]
        if taken and not any((folder / POINTS).glob("?" * 32 + ".parquet")):
            raise StorageError(
                f"{folder} holds {taken[0]}, which a campaign would replace; choose another folder"
            )
        store.write_manifest({"kind": kind, "points": []})
    for leftover in [*folder.glob(".new-*"), *folder.glob("*/.new-*")]:
        shutil.rmtree(leftover, ignore_errors=True)
