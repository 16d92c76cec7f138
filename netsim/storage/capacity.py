"""What a capacity search found, and the file that holds it beside the search's points."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from netsim.storage.campaign import Store
from netsim.storage.layout import table_files

_CSV, _PARQUET = table_files("capacity")


@dataclass(frozen=True, eq=False, repr=False)
class CapacityData:
    """The fields of `netsim.Capacity`."""

    summary: pd.DataFrame
    probes: pd.DataFrame


def write_capacity(summary: pd.DataFrame, folder: Path) -> None:
    Store(folder).write_tables({_CSV: summary, _PARQUET: summary})


def read_capacity(folder: Path, schedulers: list[str]) -> pd.DataFrame | None:
    """The summary; None if the search has not ended."""
    if Store(folder).owns(_PARQUET):
        return pd.read_parquet(folder / _PARQUET)
    if not Store(folder).owns(_CSV):  # all that earlier releases wrote
        return None
    summary = pd.read_csv(folder / _CSV, dtype={"note": str}).fillna({"note": ""})
    return summary.assign(scheduler=schedulers)  # the CSV has them guarded for spreadsheets
