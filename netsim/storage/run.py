"""A run's data, and its folder: filled out of sight, and moved into place when it is whole."""

import json
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from netsim.errors import StorageError
from netsim.storage.estimate import EstimateData, put_together, take_apart
from netsim.storage.files import locked, reading, stamp, write_csv, writing_to
from netsim.storage.manifest import FORMAT, FORMAT_VERSION, MANIFEST, READ_ERRORS, too_new

PacketReader = Callable[[str], pd.DataFrame]  # of one scheduler
PACKETS, TABLES = "packets.parquet", "tables"
_CSV_TABLES = ("summary", "cdf", "audit", "estimate_summary", "estimate_causes", "estimate_tail")
_PICTURES = ("latency_cdf.png", "latency_tail.png", "report.html")
_OWN_NAMES = (MANIFEST, PACKETS, TABLES, *(f"{name}.csv" for name in _CSV_TABLES), *_PICTURES)
_ROW_GROUP = 65_536


class RunData:
    """A run's manifest and tables, without its packets."""

    def __init__(self, manifest: dict[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
        self.manifest, self.tables = manifest, dict(tables)
        self.summary = self.tables["summary"]

    @property
    def schedulers(self) -> list[str]:
        return [run["scheduler"] for run in self.manifest["runs"]]

    @property
    def partial(self) -> bool:
        """Whether the run was stopped before its end."""
        return bool(self.manifest["partial"])

    @cached_property
    def estimates(self) -> Mapping[str, EstimateData]:
        """Each scheduler's rare-loss estimate; empty if the run was made without."""

        def table(scheduler: str, name: str) -> pd.DataFrame:
            whole = self.tables[f"estimate_{name}"]
            own = whole[whole["scheduler"] == scheduler].reset_index(drop=True)
            return own if name == "summary" else own.drop(columns="scheduler")

        return {
            run["scheduler"]: put_together(run["estimate"], partial(table, run["scheduler"]))
            for run in self.manifest["runs"]
            if "estimate" in run
        }


def add_estimates(
    estimates: Sequence[EstimateData], manifest: dict[str, Any], tables: dict[str, pd.DataFrame]
) -> None:
    """Put one for each scheduler beside a run's own tables, which stay as they were counted."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for run, estimate in zip(manifest["runs"], estimates, strict=True):
        run["estimate"], own = take_apart(estimate)
        for name, table in own.items():
            label = pd.Series(run["scheduler"], table.index, "str", "scheduler")
            rest = table.drop(columns="scheduler", errors="ignore")
            parts.setdefault(f"estimate_{name}", []).append(pd.concat([label, rest], axis=1))
    tables |= {name: pd.concat(own, ignore_index=True) for name, own in parts.items()}


class Staging:
    """A result being written. Packets go to disk as they come."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / ".unfinished"
        self._waiting: list[pa.Table] = []
        self._writer: pq.ParquetWriter | None = None

    def add_packets(self, rows: pa.Table) -> None:
        self._waiting.append(rows)
        if sum(map(len, self._waiting)) >= _ROW_GROUP:
            self._flush()

    def publish(self, manifest: dict[str, Any], tables: dict[str, pd.DataFrame], to: Path) -> None:
        """Replace any result in `to`. The old manifest goes first and the new one comes last."""
        self._flush()
        with writing_to(self.folder):
            self.close()
            (self.path / TABLES).mkdir()
            for name, table in tables.items():
                table.to_parquet(self.path / TABLES / f"{name}.parquet", index=False)
                if name in _CSV_TABLES:
                    write_csv(table, self.path / f"{name}.csv")
            contents = {"tables": list(tables), "has_packets": (self.path / PACKETS).exists()}
            (self.path / MANIFEST).write_text(json.dumps(manifest | contents, indent=2) + "\n")
            to.mkdir(exist_ok=True)
            for name in _OWN_NAMES:
                if (to / name).is_dir():
                    shutil.rmtree(to / name)
                (to / name).unlink(missing_ok=True)
            for name in reversed(_OWN_NAMES):
                if (self.path / name).exists():
                    (self.path / name).replace(to / name)

    def close(self) -> None:
        if self._writer:
            writer, self._writer = self._writer, None
            writer.close()

    def _flush(self) -> None:
        if self._waiting:
            rows, self._waiting = pa.concat_tables(self._waiting), []
            with writing_to(self.folder):
                self._writer = self._writer or pq.ParquetWriter(
                    self.path / PACKETS,
                    rows.schema,
                    compression="zstd",
                    use_dictionary=["scheduler", "user", "outcome"],
                    write_statistics=["scheduler"],
                )
                self._writer.write_table(rows)


@contextmanager
def staging(folder: Path, overwrite: bool) -> Iterator[Staging]:
    """Claim the folder for one run."""
    stage = Staging(folder)
    with locked(folder):
        try:
            _refuse_to_replace(folder, overwrite)
            with writing_to(folder):
                shutil.rmtree(stage.path, ignore_errors=True)  # left by a run that was killed
                stage.path.mkdir()
            yield stage
        finally:
            with suppress(OSError):
                stage.close()
            shutil.rmtree(stage.path, ignore_errors=True)


def _refuse_to_replace(folder: Path, overwrite: bool) -> None:
    taken = [name for name in _OWN_NAMES if (folder / name).exists()]
    if taken and not overwrite:
        raise StorageError(
            f"{folder} already holds results ({taken[0]}); choose another folder, "
            "or replace them with --overwrite (overwrite=True in Python)"
        )
    if TABLES in taken and any(path.suffix != ".parquet" for path in (folder / TABLES).iterdir()):
        raise StorageError(
            f"{folder / TABLES} holds files that no run wrote; choose another folder"
        )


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
        names, has_packets = manifest.pop("tables"), manifest.pop("has_packets")
    tables = {}
    for name in names:
        with _reading(path := folder / TABLES / f"{name}.parquet"):
            tables[name] = pd.read_parquet(path)
    return manifest, tables, _PacketFile(folder / PACKETS) if has_packets else None


class _PacketFile:
    """Reads one scheduler's packets, unless a later run has put its own in their place."""

    def __init__(self, path: Path) -> None:
        self._path, self._stamp = path, stamp(path)

    def __call__(self, scheduler: str) -> pd.DataFrame:
        with _reading(self._path):
            if stamp(self._path) != self._stamp:
                raise StorageError(f"{self._path} has changed since it was loaded; load it again")
            return pd.read_parquet(self._path, filters=[("scheduler", "==", scheduler)])


def _reading(path: Path) -> AbstractContextManager[None]:
    return reading(path, *READ_ERRORS, state="missing or damaged")
