"""A run's data, and reading it from its folder."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from netsim.errors import StorageError
from netsim.storage.estimate import EstimateData, put_together, take_apart
from netsim.storage.files import reading, stamp
from netsim.storage.manifest import FORMAT, FORMAT_VERSION, MANIFEST, READ_ERRORS, too_new
from netsim.storage.upgrades import upgraded_packets, upgraded_run

PacketReader = Callable[[str], pd.DataFrame]  # of one scheduler
PACKETS = "packets.parquet"
TABLES = "tables"


class RunData:
    """A run's manifest and tables, without its packets."""

    def __init__(self, manifest: dict[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
        self.manifest = manifest
        self.tables = dict(tables)
        self.summary = self.tables["summary"]

    @property
    def schedulers(self) -> list[str]:
        """The names of the schedulers, in the order in which they ran.

        Example:
            >>> import netsim
            >>> netsim.compare("default", frames=10).schedulers
            ['sca', 'shannon', 'equal-power']
        """
        return [run["scheduler"] for run in self.manifest["runs"]]

    @property
    def partial(self) -> bool:
        """Whether the run was stopped before its end, by a signal or by a plug-in's failure.

        Example:
            >>> import netsim
            >>> netsim.run("default", frames=10).partial
            False
        """
        return bool(self.manifest["partial"])

    @cached_property
    def estimates(self) -> Mapping[str, EstimateData]:
        """Each scheduler's rare-loss estimate; empty if the run was made without."""

        def table(scheduler: str, name: str) -> pd.DataFrame:
            whole = self.tables[f"estimate_{name}"]
            rows = whole[whole["scheduler"] == scheduler].reset_index(drop=True)
            return rows if name in ("summary", "groups") else rows.drop(columns="scheduler")

        return {
            run["scheduler"]: put_together(run["estimate"], partial(table, run["scheduler"]))
            for run in self.manifest["runs"]
            if "estimate" in run
        }


def add_estimates(
    estimates: Sequence[EstimateData], manifest: dict[str, Any], tables: dict[str, pd.DataFrame]
) -> None:
    """Put each scheduler's estimate beside a run's tables, which stay as they were counted."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for run, estimate in zip(manifest["runs"], estimates, strict=True):
        run["estimate"], its_tables = take_apart(estimate)
        for name, table in its_tables.items():
            label = pd.Series(run["scheduler"], table.index, "str", "scheduler")
            rest = table.drop(columns="scheduler", errors="ignore")
            parts.setdefault(f"estimate_{name}", []).append(pd.concat([label, rest], axis=1))
    tables |= {name: pd.concat(pieces, ignore_index=True) for name, pieces in parts.items()}


def read_run(folder: Path) -> tuple[dict[str, Any], dict[str, pd.DataFrame], PacketReader | None]:
    """The manifest, the tables, and a reader of the packets if they were kept."""
    if not (folder / MANIFEST).is_file():
        raise StorageError(f"{folder} has no {MANIFEST}; give the folder that a run wrote")
    with _reading(folder / MANIFEST):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format"] != FORMAT:
            raise StorageError(
                f"{folder} holds a '{manifest['format']}', not the result of a run; "
                "netsim.load_campaign() reads a campaign"
            )
        if manifest["format_version"] > FORMAT_VERSION:
            raise too_new(folder, manifest, FORMAT_VERSION)
        if manifest.get("unfinished"):
            raise StorageError(f"the run in {folder} stored no result; run it again")
        manifest.pop("files", None)
        names = manifest.pop("tables")
        has_packets = manifest.pop("has_packets")
    tables = {}
    for name in names:
        with _reading(path := folder / TABLES / f"{name}.parquet"):
            tables[name] = pd.read_parquet(path)
    return manifest, upgraded_run(tables), _PacketFile(folder / PACKETS) if has_packets else None


class _PacketFile:
    """Reads one scheduler's packets, unless a later run has put its own in their place."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp = stamp(path)

    def __call__(self, scheduler: str) -> pd.DataFrame:
        with _reading(self._path):
            if stamp(self._path) != self._stamp:
                raise StorageError(f"{self._path} has changed since it was loaded; load it again")
            packets = pd.read_parquet(self._path, filters=[("scheduler", "==", scheduler)])
        return upgraded_packets(packets)


def _reading(path: Path) -> AbstractContextManager[None]:
    return reading(path, *READ_ERRORS, state="missing or damaged")
