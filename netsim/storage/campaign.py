"""A campaign's folder: a manifest, and a file for each finished job, named by its fingerprint."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from netsim.errors import StorageError
from netsim.scenario.inputs import INPUTS
from netsim.storage import edits
from netsim.storage.copies import portable, remove_copies
from netsim.storage.files import (
    Folder,
    clear_scratch,
    locked,
    replacing,
    write_table,
    writing_to,
)
from netsim.storage.layout import (
    ALL_ESTIMATE_TABLES,
    CAMPAIGN_FORMAT,
    COVERAGE_TABLES,
    drawings,
    table_files,
)
from netsim.storage.manifest import MANIFEST, too_new
from netsim.storage.ownership import (
    Manifest,
    own_files,
    own_manifest,
    read_record,
    refuse_foreign,
    write_manifest,
)

FORMAT_VERSION = 1
POINTS = "points"
EARLIER = "earlier"
_HEADING = {"format": CAMPAIGN_FORMAT, "format_version": FORMAT_VERSION}
_TABLES = {
    "sweep": table_files("results"),
    "capacity": table_files("results", "capacity"),
    "coverage": table_files(*COVERAGE_TABLES),
    "estimate": table_files(*ALL_ESTIMATE_TABLES),
    "estimates": table_files("summary"),
}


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

    def discard(self, fingerprints: Iterable[str]) -> None:
        with writing_to(self.folder):
            for fingerprint in fingerprints:
                self._path(fingerprint).unlink(missing_ok=True)

    def owns(self, name: str) -> bool:
        return name in own_files(self.folder, self.read_manifest())

    def write_tables(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """By file name. Each is in the manifest before it is in the folder."""
        manifest = self.read_manifest()
        refuse_foreign(self.folder, manifest, tables)
        if not tables.keys() <= set(manifest.get("files", [])):
            self._write(manifest, own_files(self.folder, manifest) | tables.keys())
        for name, table in tables.items():
            with edits.rewriting(self.folder / name) as temporary:
                write_table(table, temporary)

    def write_manifest(self, contents: Manifest, keep: Iterable[str]) -> None:
        """Of our files only those in `keep` stay: the rest was made from the earlier contents."""
        earlier = self.read_manifest()
        ours = own_files(self.folder, earlier)
        with writing_to(self.folder):
            for name in sorted(ours.difference(keep)):
                edits.remove(self.folder / name)
        self._write(stored := portable(contents, self.folder), ours.intersection(keep))
        copies = (self.folder / INPUTS).resolve()
        if not any(Path(name).is_relative_to(copies) for name in contents.get("inputs", {})):
            set_aside = map(read_record, self.folder.glob(f"{EARLIER}/*/{MANIFEST}"))
            remove_copies(self.folder, earlier, stored, *filter(None, set_aside))

    def read_manifest(self) -> dict[str, Any]:
        path = self.folder / MANIFEST
        if not path.is_file():
            raise StorageError(f"{self.folder} has no {MANIFEST}; give the folder of a campaign")
        try:
            manifest: dict[str, Any] = json.loads(path.read_bytes())
            kind = manifest["format"]
            newer = manifest["format_version"] > FORMAT_VERSION
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StorageError(
                f"{path} is damaged or not a campaign's ({type(error).__name__}: {error}); "
                "run the campaign into another folder, with a copy of points/ if there is one"
            ) from error
        if kind != CAMPAIGN_FORMAT:
            raise StorageError(
                f"{self.folder} holds a '{kind}', not a campaign; choose another folder "
                "(netsim.load reads the result of a run)"
            )
        if newer:
            raise too_new(self.folder, manifest, FORMAT_VERSION)
        return manifest

    def _write(self, contents: Manifest, files: Iterable[str]) -> None:
        write_manifest(_HEADING | contents | {"files": sorted(files)}, self.folder / MANIFEST)

    def _path(self, fingerprint: str) -> Path:
        return self.folder / POINTS / f"{fingerprint}.parquet"


@contextmanager
def claim(out: Folder | None, kind: str, metrics: Sequence[str] = ()) -> Iterator[Store | None]:
    """The folder, for one campaign of this kind at a time. A sweep plots its `metrics`."""
    if out is None:
        yield None
        return
    folder = Path(out).expanduser().absolute()
    check_folder(folder, kind, metrics)  # first without the lock, to leave none if it is refused
    with edits.telling_of_edits(), locked(folder):
        if not check_folder(folder, kind, metrics):
            write_manifest(_HEADING | {"kind": kind, "points": [], "files": []}, folder / MANIFEST)
        clear_scratch(folder, folder / POINTS, folder / EARLIER, folder / "plots")
        yield Store(folder)


def check_folder(folder: Path, kind: str, metrics: Sequence[str] = ()) -> Manifest | None:
    """Refuse a folder that cannot take such a campaign, or else give its manifest so far."""
    manifest = own_manifest(folder, kind, FORMAT_VERSION)
    # One scheduler's estimate gets a page only from `netsim report`.
    drawn = [] if kind == "estimate" else drawings(_HEADING | {"kind": kind, "metrics": metrics})
    refuse_foreign(folder, manifest, [*_TABLES[kind], *drawn])
    added_to = {"estimates": [], "estimate": [POINTS]}.get(kind, [POINTS, EARLIER])
    for path in (folder, *(folder / name for name in added_to)):
        if os.path.lexists(path) and not path.is_dir():
            raise StorageError(f"{path} is a file; move it away, or give another folder")
    return manifest


def holds_campaign(folder: Path) -> bool:
    """False also if the manifest is damaged, which is for a loader to explain."""
    manifest = read_record(folder / MANIFEST)
    return manifest is not None and manifest.get("format") == CAMPAIGN_FORMAT
