"""The tidy table of a sweep or search: making it from the points, writing it and reading it."""

import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import chain, count
from typing import Any

import pandas as pd

from netsim.scenario.schema import CELL_ROW
from netsim.storage.campaign import EARLIER, POINTS, Store
from netsim.storage.files import reading, scratch, write_json, write_table, writing_to
from netsim.storage.layout import table_files
from netsim.storage.manifest import MANIFEST, READ_ERRORS, plain
from netsim.storage.privacy import table_without_folders, without_folders
from netsim.storage.upgrades import upgraded_summary

Record = dict[str, Any]  # a point in the manifest: labels, fingerprint, error and maybe joined
Outcomes = Mapping[str, object]  # by fingerprint: a table, or a failure
RESULTS = "results.parquet"
_FILES = table_files("results")


def point_record(labels: Mapping[str, Any], fingerprints: Sequence[str], error: str) -> Record:
    """The jobs after the first add columns to its table."""
    first, *joined = fingerprints
    record = {"labels": plain(labels), "fingerprint": first, "error": error}
    return record | {"joined": joined} if joined else record


def _fingerprints(point: Record) -> list[str]:
    return [point["fingerprint"], *point.get("joined", [])]


def tidy(records: Sequence[Record], find: Callable[[str], object]) -> pd.DataFrame:
    """A row for each point and user. A point with no result has the cell's row alone."""
    parts = []
    labels = []
    for point in records:
        found = list(map(find, _fingerprints(point)))
        tables = [table for table in found if isinstance(table, pd.DataFrame)]
        if len(tables) == len(found):
            part = reduce(pd.DataFrame.join, tables)
            status = {"status": "done", "error": ""}
        else:
            part = pd.DataFrame({"user": [CELL_ROW]})
            status = {"status": "failed" if point["error"] else "pending", "error": point["error"]}
        parts.append(part)
        labels += [point["labels"] | status] * len(part)
    if not parts:
        return pd.DataFrame(columns=["scheduler", "replication", "seed", "user", "status", "error"])
    first = pd.DataFrame({key: _column([row[key] for row in labels]) for key in labels[0]})
    summaries = pd.concat(parts, ignore_index=True).drop(columns="scheduler", errors="ignore")
    summaries = summaries.rename(columns={key: f"{key}_run" for key in first})
    return pd.concat([first.iloc[:, :-2], summaries, first.iloc[:, -2:]], axis=1)


def _column(values: list[Any]) -> list[Any]:
    """Parquet needs one type in a column, so tables, lists and mixtures become text."""
    kinds = set(map(type, values))
    if kinds == {bool} or (kinds <= {int, float} and max(map(abs, values)) < 2**63):
        return values
    return [v if isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values]


def read_points(store: Store, manifest: dict[str, Any]) -> pd.DataFrame:
    """The table, as far as the campaign has come."""
    return upgraded_summary(_read_as_stored(store, manifest))


def _read_as_stored(store: Store, manifest: dict[str, Any]) -> pd.DataFrame:
    with reading(store.folder, *READ_ERRORS):
        if not (store.folder / POINTS).exists() and store.owns(RESULTS):
            return pd.read_parquet(store.folder / RESULTS)
        return tidy(manifest["points"], store.get)


def finished_points(store: Store) -> set[str]:
    """The fingerprints of the finished jobs of the campaign that the folder last held."""
    fingerprints = chain(*map(_fingerprints, store.read_manifest().get("points", [])))
    return set(filter(store.has, fingerprints))


def set_aside(store: Store) -> None:
    """Keep the table of the campaign that is about to be replaced."""
    manifest = store.read_manifest()
    set_aside_tables(store, manifest, dict.fromkeys(_FILES, _read_as_stored(store, manifest)))


def set_aside_tables(
    store: Store, manifest: dict[str, Any], tables: Mapping[str, pd.DataFrame]
) -> None:
    earlier = store.folder / EARLIER
    place = next(earlier / str(n) for n in count(1) if not os.path.lexists(earlier / str(n)))
    with writing_to(earlier):
        earlier.mkdir(exist_ok=True)
        with scratch(earlier) as parent:
            (new := parent / place.name).mkdir()
            write_json(without_folders(manifest) | {"files": list(tables)}, new / MANIFEST)
            for name, table in tables.items():
                write_table(table_without_folders(table, manifest), new / name)
            new.rename(place)
    warnings.warn(
        f"{store.folder} held points of another grid, scenario, input file, plug-in or package "
        f"version. They are not mixed with these; their table is now in {place}",
        stacklevel=1,
    )


def save_points(store: Store, manifest: dict[str, Any], outcomes: Outcomes) -> pd.DataFrame:
    """Write the manifest and its table. Whatever was drawn from an older table goes."""
    store.write_manifest(manifest, keep=_FILES)
    return write_results(store, outcomes)


def write_results(store: Store, outcomes: Outcomes) -> pd.DataFrame:
    """Bring the table up to date with the points. Those in `outcomes` need not be read again."""

    def find(fingerprint: str) -> object:
        return outcomes[fingerprint] if fingerprint in outcomes else store.get(fingerprint)

    table = tidy(store.read_manifest()["points"], find)
    store.write_tables(dict.fromkeys(_FILES, table))
    return table
