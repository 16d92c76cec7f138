"""The users of several drops of a hall, their shares by verdict, and the folder that holds them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from netsim.errors import StorageError
from netsim.storage.campaign import Store
from netsim.storage.layout import COVERAGE_TABLES, table_files
from netsim.storage.points import set_aside_tables


@dataclass(frozen=True, eq=False, repr=False)
class CoverageData:
    """The fields of `netsim.Coverage`."""

    summary: pd.DataFrame
    users: pd.DataFrame
    sites: pd.DataFrame


def begin_coverage(manifest: dict[str, Any], store: Store) -> None:
    """The tables of other jobs are kept apart, unless these include them all, as more drops do."""
    earlier = store.read_manifest()
    if earlier.get("jobs") != manifest["jobs"]:
        if _is_finished(store) and not set(earlier["jobs"]) <= set(manifest["jobs"]):
            set_aside_tables(store, earlier, _files(read_coverage(store.folder)))
        store.write_manifest(manifest, keep=())


def write_coverage(found: CoverageData, manifest: dict[str, Any], store: Store) -> None:
    store.write_tables(files := _files(found))
    store.write_manifest(manifest, keep=files)


def read_coverage(folder: Path) -> CoverageData:
    if not _is_finished(Store(folder)):
        raise StorageError(f"the coverage in {folder} is unfinished; repeat its command")
    return CoverageData(*(pd.read_parquet(folder / f"{name}.parquet") for name in COVERAGE_TABLES))


def _is_finished(store: Store) -> bool:
    return all(map(store.owns, table_files(*COVERAGE_TABLES)))


def _files(found: CoverageData) -> dict[str, pd.DataFrame]:
    return {file: getattr(found, name) for name in COVERAGE_TABLES for file in table_files(name)}
