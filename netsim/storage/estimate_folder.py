"""The folder of a rare-loss estimate. Several schedulers get a subfolder each."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from netsim import plugins
from netsim.errors import StorageError
from netsim.scenario.inputs import INPUTS
from netsim.scenario.schema import CELL_ROW
from netsim.storage.campaign import Store, holds_campaign
from netsim.storage.edits import REPLACED
from netsim.storage.estimate import EstimateData, put_together, take_apart
from netsim.storage.layout import CAMPAIGN_FORMAT, drawings, table_files
from netsim.storage.manifest import MANIFEST, READ_ERRORS
from netsim.storage.names import folded, is_portable, plain_name, unique_name

ESTIMATE_KINDS = ("estimate", "estimates")  # of one scheduler, and of a folder of them
ESTIMATES = {"format": CAMPAIGN_FORMAT, "kind": "estimates"}
SUMMARY = "summary.parquet"


def write_estimate(
    estimate: EstimateData,
    run: Mapping[str, Any],
    length: Mapping[str, Any],
    partial: bool,
    store: Store,
) -> None:
    """It is `partial` if it was stopped before its end.

    `run` is the manifest that a run of its scenario would start with, and `length` has the
    settings that decided how long it ran.
    """
    words, tables = take_apart(estimate)
    tables["summary"] = stored_summary(estimate, partial)
    files = {file: table for name, table in tables.items() for file in table_files(name)}
    store.write_tables(files)
    manifest = {"kind": "estimate", **length, "partial": partial}
    store.write_manifest(manifest | words | _about(run), keep=files)


def _about(run: Mapping[str, Any]) -> dict[str, Any]:
    return {key: run[key] for key in ("seed", "scenario", "inputs", "versions")}


def stored_summary(estimate: EstimateData, partial: bool) -> pd.DataFrame:
    return estimate.summary.assign(status="partial") if partial else estimate.summary


def subfolders(folder: Path, schedulers: Sequence[str]) -> dict[str, Path]:
    """A folder for each: under its plain name, unless that is taken or not portable."""
    present = [path.name for path in folder.glob("*")]
    taken = {MANIFEST, INPUTS, REPLACED, *table_files("summary"), *drawings(ESTIMATES)}
    places = {}
    for scheduler in schedulers:
        name = plain_name(scheduler)
        unique = unique_name(scheduler)
        holder = _scheduler_in(folder / name) if name in present else None
        others = taken | (set(present) - {name})
        is_free = not holder and is_portable(name) and folded(name) not in map(folded, others)
        if unique in present or not (is_free or holder == scheduler):
            name = unique
        taken.add(name)
        places[scheduler] = folder / name
    return places


def _scheduler_in(folder: Path) -> str | None:
    with suppress(StorageError, *READ_ERRORS):
        return plugins.label(Store(folder).read_manifest()["scenario"]["schedulers"][0])
    return None


def write_summaries(
    summaries: Mapping[str, pd.DataFrame],
    schedulers: Sequence[str],
    run: Mapping[str, Any],
    store: Store,
) -> None:
    """As one table, above the folders of their estimates. Until all are whole it has a `status`."""
    pending = [name for name in schedulers if name not in summaries]
    parts = list(summaries.values())
    if pending:
        parts.append(pd.DataFrame({"scheduler": pending, "user": CELL_ROW, "status": "pending"}))
    table = pd.concat(parts, ignore_index=True)
    if partial := "status" in table:
        table["status"] = table["status"].fillna("done")
    files = dict.fromkeys(table_files("summary"), table)
    manifest = {"kind": "estimates", "points": [], "partial": partial, "pending": pending}
    store.write_tables(files)
    store.write_manifest(manifest | _about(run), keep=files)


def read_summary(folder: Path) -> pd.DataFrame:
    if not Store(folder).owns(SUMMARY):
        raise StorageError(f"the estimate in {folder} is unfinished; run it again")
    return pd.read_parquet(folder / SUMMARY)


def read_estimates(folder: Path) -> tuple[list[EstimateData], dict[str, Any], list[str]]:
    """The estimate in `folder`, or those in its subfolders that share the latest's scenario.

    Returns them, one manifest for them all, and the names of the subfolders that were left out.
    """
    pending = Store(folder).read_manifest().get("pending", []) if holds_campaign(folder) else []
    stored = estimate_folders(folder)
    stored = {place: kept for place, kept in stored.items() if _scheduler_in(place) not in pending}
    if not stored:
        raise StorageError(f"the estimate in {folder} has no results yet; repeat its command")
    latest = list(stored.values())[-1]
    alike = {place: kept for place, kept in stored.items() if _setting(kept) == _setting(latest)}
    found = {}
    for place, manifest in alike.items():
        estimate = _read(place, manifest)
        found[estimate.scheduler] = place, estimate
    places, estimates = map(list, zip(*found.values(), strict=True))
    options = {k: v for place in places for k, v in stored[place]["scenario"]["scheduler"].items()}
    scenario = latest["scenario"] | {"schedulers": list(found), "scheduler": options}
    left_out = [place.name for place in stored if place not in places]
    partial = bool(pending) or any(stored[place].get("partial") for place in places)
    state = {"scenario": scenario, "partial": partial, "pending": pending}
    return estimates, latest | state, left_out


def estimate_folders(folder: Path) -> dict[Path, dict[str, Any]]:
    """The manifests of the finished estimates in a folder or else just below it, oldest first."""
    for paths in (folder.glob(MANIFEST), folder.glob(f"*/{MANIFEST}")):
        manifests = {}
        for path in sorted(paths, key=lambda path: (path.stat().st_mtime_ns, path)):
            with suppress(StorageError):  # it holds something else
                if "covers" in (manifest := Store(path.parent).read_manifest()):
                    manifests[path.parent] = manifest
        if manifests:
            break
    return manifests


def _setting(manifest: dict[str, Any]) -> tuple[Any, ...]:
    """What two estimates must share to be on one page: everything but the scheduler."""
    return manifest["scenario"] | {"schedulers": None, "scheduler": None}, manifest["replications"]


def _read(folder: Path, manifest: dict[str, Any]) -> EstimateData:
    return put_together(manifest, lambda name: pd.read_parquet(folder / f"{name}.parquet"))
