"""A run's packet rows, in memory or in a file. They may come late, but end up in arrival order."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from netsim.statistics.packets import with_names
from netsim.storage.files import writing_to

_ROW_GROUP = 65_536
# These columns define the order. The user is a number until the rows are stored or read.
_KEYS = ["run", "arrival_s", "user", "number"]
_IN_ORDER = [(key, "ascending") for key in _KEYS]
# The file's rows lack three of them, which wait in a second file under these names.
_SPARE_KEYS = ["run", "user_id", "number"]
_FILE_ORDER = [(key, "ascending") for key in ("run", "arrival_s", "user_id", "number")]


class PacketStore:
    """Takes the packets of one scheduler after another, in parts that are each in arrival order."""

    def __init__(self) -> None:
        self._user_names: list[str] = []
        self._schedulers: list[str] = []
        self._parts: list[pa.Table] = []
        self._latest: list[float] = [-1] * len(_KEYS)  # the keys of the row that comes last so far
        self._has_late = False

    def begin_run(self, scheduler: str, user_names: list[str]) -> None:
        self._schedulers.append(scheduler)
        self._user_names = user_names

    def add(self, figures: pa.Table) -> None:
        """Take a table of `packet_figures`."""
        run = np.full(len(figures), len(self._schedulers) - 1, np.int16)
        part = figures.append_column("run", pa.array(run))
        if len(part):
            self._has_late |= [part[key][0].as_py() for key in _KEYS] < self._latest
            self._latest = max(self._latest, [part[key][-1].as_py() for key in _KEYS])
        self._parts.append(part)

    def _rows(self, figures: pa.Table) -> pa.Table:
        """As users see them."""
        schedulers = pa.array(self._schedulers, pa.large_string()).take(figures["run"])
        rows = with_names(figures.drop_columns("run"), self._user_names)
        return rows.add_column(0, "scheduler", schedulers)


class PacketsInMemory(PacketStore):
    def __call__(self, scheduler: str) -> pd.DataFrame:
        run = self._schedulers.index(scheduler)
        parts = [part for part in self._parts if len(part) and part["run"][0].as_py() == run]
        figures = pa.concat_tables(parts or [self._parts[0][:0]])
        if self._has_late:
            figures = figures.sort_by(_IN_ORDER)
        table: pd.DataFrame = self._rows(figures).to_pandas(use_threads=False)
        return table


class PacketWriter(PacketStore):
    """Writes the rows as they come, and sorts the file at the end if some came late.

    Memory grows only with the packets that were waiting at one time. Errors name `folder`.
    """

    def __init__(self, path: Path, folder: Path) -> None:
        super().__init__()
        self._path = path
        self._folder = folder
        self._keys_path = path.with_name("keys.parquet")
        self._writers: list[pq.ParquetWriter] = []
        self._latest_before_group = [self._latest]

    def finish(self) -> None:
        self._flush()
        with writing_to(self._folder):
            self.close()
            if self._has_late:
                self._sort_file()
            self._keys_path.unlink(missing_ok=True)

    def discard(self) -> None:
        self.close()
        self._path.unlink(missing_ok=True)
        self._keys_path.unlink(missing_ok=True)

    def close(self) -> None:
        while self._writers:
            self._writers.pop().close()

    def add(self, figures: pa.Table) -> None:
        super().add(figures)
        if sum(map(len, self._parts)) >= _ROW_GROUP:
            self._flush()

    def _flush(self) -> None:
        """Write one row group of the rows, and one of their keys."""
        if not self._parts:
            return
        group = pa.concat_tables(self._parts)
        self._parts = []
        self._latest_before_group.append(self._latest)
        rows = self._rows(group)
        keys = group.select(["run", "user", "number"]).rename_columns(_SPARE_KEYS)
        with writing_to(self._folder):
            if not self._writers:
                self._writers.append(_row_writer(self._path, rows.schema))
                self._writers.append(_key_writer(self._keys_path, keys.schema))
            for writer, table in zip(self._writers, (rows, keys), strict=True):
                writer.write_table(table)

    def _sort_file(self) -> None:
        schema = pq.read_schema(self._path)
        backwards = self._path.with_name("backwards.parquet")
        with _row_writer(backwards, schema) as writer:
            for rows in self._sorted_from_the_end():
                writer.write_table(rows.drop_columns(_SPARE_KEYS), max(1, len(rows)))
        with pq.ParquetFile(backwards) as file, _row_writer(self._path, schema) as writer:
            for group in reversed(range(file.num_row_groups)):
                writer.write_table(file.read_row_group(group), _ROW_GROUP)
        backwards.unlink()

    def _sorted_from_the_end(self) -> Iterator[pa.Table]:
        """Sorted parts of the file, the last one first.

        Read backwards, a late row comes early. So it alone is held until its place is reached.
        """
        held: list[pa.Table] = []
        with pq.ParquetFile(self._path) as file, pq.ParquetFile(self._keys_path) as key_file:
            for group in reversed(range(file.num_row_groups)):
                rows = file.read_row_group(group)
                keys = key_file.read_row_group(group)
                for key in _SPARE_KEYS:
                    rows = rows.append_column(key, keys[key])
                rows = pa.concat_tables([rows, *held])
                run, arrival_s, *_ = self._latest_before_group[group]
                is_late = (pc.field("run") == run) & (pc.field("arrival_s") <= arrival_s)
                held = [rows.filter(is_late)]
                yield rows.filter(~is_late).sort_by(_FILE_ORDER)


def _row_writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    return pq.ParquetWriter(
        path,
        schema,
        compression="zstd",
        use_dictionary=["scheduler", "user", "outcome", "cause"],
        write_statistics=["scheduler"],
    )


def _key_writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    return pq.ParquetWriter(
        path,
        schema,
        use_dictionary=False,
        column_encoding="DELTA_BINARY_PACKED",
        write_statistics=False,
    )
