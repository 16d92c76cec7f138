"""The users of several drops of a hall, their shares by verdict, and the folder that holds them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from netsim.errors import StorageError
from netsim.scenario.layout import LayoutSettings
from netsim.statistics.drops import shares
from netsim.storage.campaign import Store
from netsim.storage.layout import COVERAGE_TABLES, table_files
from netsim.storage.points import set_aside_tables
from netsim.storage.upgrades import upgraded_verdicts


@dataclass(frozen=True, eq=False, repr=False)
class CoverageData:
    """The fields of `netsim.Coverage`."""

    summary: pd.DataFrame
    users: pd.DataFrame
    sites: pd.DataFrame
    hall_m: tuple[float, float]


def coverage_of(users: pd.DataFrame, layout: LayoutSettings) -> CoverageData:
    summary = [
        {"scheduler": name} | shares(rows) for name, rows in users.groupby("scheduler", sort=False)
    ]
    sites = pd.DataFrame(layout.sites_m, columns=["x_m", "y_m", "height_m"], dtype=float)
    sites.insert(0, "site", sites.index + 1)
    length_m, width_m = layout.hall_m
    return CoverageData(pd.DataFrame(summary), users, sites, (length_m, width_m))


def begin_coverage(manifest: dict[str, Any], store: Store, outdated: list[str]) -> None:
    """The tables of other jobs are kept apart, unless these include them all, as more drops do."""
    earlier = store.read_manifest()
    if outdated or earlier.get("jobs") != manifest["jobs"]:
        if _is_finished(store) and not set(earlier["jobs"]) <= set(manifest["jobs"]) - {*outdated}:
            set_aside_tables(store, earlier, _files(read_coverage(store.folder)))
        store.write_manifest(manifest, keep=())


def write_coverage(found: CoverageData, manifest: dict[str, Any], store: Store) -> None:
    store.write_tables(files := _files(found))
    store.write_manifest(manifest, keep=files)


def read_coverage(folder: Path) -> CoverageData:
    if not _is_finished(Store(folder)):
        raise StorageError(f"the coverage in {folder} is unfinished; repeat its command")
    summary, users, sites = (
        pd.read_parquet(folder / f"{name}.parquet") for name in COVERAGE_TABLES
    )
    length_m, width_m = Store(folder).read_manifest()["scenario"]["layout"]["hall_m"]
    return CoverageData(summary, upgraded_verdicts(users), sites, (length_m, width_m))


def _is_finished(store: Store) -> bool:
    return all(map(store.owns, table_files(*COVERAGE_TABLES)))


def _files(found: CoverageData) -> dict[str, pd.DataFrame]:
    return {file: getattr(found, name) for name in COVERAGE_TABLES for file in table_files(name)}
