"""A rare-loss estimate's data and its folder. Several schedulers get a subfolder each."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from netsim.errors import StorageError
from netsim.scenario.schema import Scenario
from netsim.storage.campaign import Store
from netsim.storage.files import write_table, writing_to
from netsim.storage.manifest import MANIFEST, new_manifest

ESTIMATE_KINDS = ("estimate", "estimates")  # of one scheduler, and of a folder of them
_TABLES = ("summary", "causes", "tail")
_TYPICAL_TABLES = ("typical_packets", "typical_fades")
_SUMMARY = "summary.parquet"


class TypicalLoss(NamedTuple):
    """What a loss mostly looks like. Times are from the arrival of the example's lost packet.

    Attributes:
        text: in words, over all the losses that were sampled.
        packets: one example, with a row for each packet around the lost one: user, arrival_s,
            first_sent_s, closed_s, deadline_s, bits, outcome, error_probability, is_tagged.
        fades: the channel of the lost packet's user in each frame of the example: time_s, and
            gain_db and csi_db, the true and the reported mean over the band relative to the
            long-term mean. It has no rows if the channel is steady.
    """

    text: str
    packets: pd.DataFrame
    fades: pd.DataFrame


@dataclass(frozen=True, eq=False)
class EstimateData:
    """The fields of `netsim.LossEstimate`."""

    scheduler: str
    value: float
    low: float
    high: float
    unseen: float
    gain: float
    covers: str = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    summary: pd.DataFrame = field(repr=False)
    causes: pd.DataFrame = field(repr=False)
    tail: pd.DataFrame = field(repr=False)
    typical: TypicalLoss | None = field(default=None, repr=False)


def estimate_from(
    summary: pd.DataFrame,
    causes: pd.DataFrame,
    tail: pd.DataFrame,
    gain: float,
    covers: str,
    warnings: tuple[str, ...],
    typical: TypicalLoss | None = None,
) -> EstimateData:
    """The headline figures are those of the summary's last row, the cell's."""
    cell = summary.iloc[-1]
    value, low, high, unseen = map(float, cell[["loss", "loss_low", "loss_high", "unseen"]])
    tables = summary, causes, tail, typical
    return EstimateData(
        cell["scheduler"], value, low, high, unseen, gain, covers, warnings, *tables
    )


def take_apart(estimate: EstimateData) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """What goes in a manifest, and the tables."""
    tables = {name: getattr(estimate, name) for name in _TABLES}
    if typical := estimate.typical:
        tables |= zip(_TYPICAL_TABLES, (typical.packets, typical.fades), strict=True)
    words = {
        "gain": estimate.gain if math.isfinite(estimate.gain) else None,  # JSON has no NaN
        "covers": estimate.covers,
        "warnings": list(estimate.warnings),
        "typical": typical.text if typical else None,
    }
    return words, tables


def put_together(words: Mapping[str, Any], table: Callable[[str], pd.DataFrame]) -> EstimateData:
    """The reverse of `take_apart`. The first release stored no gain and no typical loss."""
    gain, text = words.get("gain"), words.get("typical")
    summary, causes, tail = map(table, _TABLES)
    return estimate_from(
        summary,
        causes,
        tail,
        math.nan if gain is None else gain,
        words["covers"],
        tuple(words["warnings"]),
        None if text is None else TypicalLoss(text, *map(table, _TYPICAL_TABLES)),
    )


def write_estimate(
    estimate: EstimateData, scenario: Scenario, adaptive: bool, replications: int, store: Store
) -> None:
    words, tables = take_apart(estimate)
    for name, table in tables.items():
        write_table(table, store.folder / f"{name}.parquet")
    run = new_manifest(scenario)
    about = {key: run[key] for key in ("seed", "scenario", "inputs", "versions")}
    length = {"adaptive": adaptive, "replications": replications}
    store.write_manifest({"kind": "estimate"} | length | words | about)
    with writing_to(store.folder):  # an earlier estimate's example is not this one's
        for name in set(_TYPICAL_TABLES) - set(tables):
            for suffix in (".parquet", ".csv"):
                (store.folder / name).with_suffix(suffix).unlink(missing_ok=True)


def subfolder(folder: Path, scheduler: str) -> Path:
    return folder / re.sub(r"^\.|[^\w.-]", "_", scheduler)


def write_summaries(estimates: Sequence[EstimateData], folder: Path) -> None:
    """Several schedulers' summaries as one table, above the folders of their estimates."""
    summaries = [estimate.summary for estimate in estimates]
    write_table(pd.concat(summaries, ignore_index=True), folder / _SUMMARY)


def read_summary(folder: Path) -> pd.DataFrame:
    if not (folder / _SUMMARY).exists():
        raise StorageError(f"the estimate in {folder} is unfinished; run it again")
    return pd.read_parquet(folder / _SUMMARY)


def read_estimates(folder: Path) -> tuple[list[EstimateData], dict[str, Any], list[str]]:
    """The estimate in `folder`, or those in its subfolders that share the latest's scenario.

    Returns them, one manifest for them all, and the names of the subfolders that were left out.
    """
    if not (stored := estimate_folders(folder)):
        raise StorageError(f"the estimate in {folder} has no results yet; repeat its command")
    latest = list(stored.values())[-1]
    alike = {place: own for place, own in stored.items() if _setting(own) == _setting(latest)}
    found = {one.scheduler: (place, one) for place in alike for one in [_read(place, alike[place])]}
    places, estimates = map(list, zip(*found.values(), strict=True))
    options = {k: v for place in places for k, v in stored[place]["scenario"]["scheduler"].items()}
    scenario = latest["scenario"] | {"schedulers": list(found), "scheduler": options}
    left_out = [place.name for place in stored if place not in places]
    return estimates, latest | {"scenario": scenario}, left_out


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
    """All but the scheduler."""
    return manifest["scenario"] | {"schedulers": None, "scheduler": None}, manifest["replications"]


def _read(folder: Path, manifest: dict[str, Any]) -> EstimateData:
    return put_together(manifest, lambda name: pd.read_parquet(folder / f"{name}.parquet"))
