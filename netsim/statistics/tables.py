"""Tables for all users at once, which are plain arrays until the last moment."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from schedulers.jit import Bools

# The column "user" has each line's row in the tally: a user's, a group's or the cell's.
Columns = dict[str, Any]


def data_frame(
    columns: Columns, names: "pd.Index[str]", is_wanted: Bools, key: str
) -> pd.DataFrame:
    """The lines of the wanted rows, with each row's name in the column `key`."""
    lines = np.flatnonzero(is_wanted[columns["user"]])
    figures = {name: np.asarray(column)[lines] for name, column in columns.items()}
    return pd.DataFrame({key: names.array.take(figures.pop("user"))} | figures, copy=False)


def occupied(counts: NDArray[Any], bin_name: str, count_name: str) -> Columns:
    """A line for each bin of the (rows, bins) `counts` that is not empty."""
    rows, bins = np.divmod(np.flatnonzero(counts > 0), counts.shape[1])
    return {"user": rows, bin_name: bins, count_name: counts[rows, bins]}


def flattened(**columns: NDArray[Any]) -> Columns:
    """A line for each row and bin, from arrays that broadcast to (rows, bins)."""
    arrays = np.broadcast_arrays(*columns.values())
    rows, bins = arrays[0].shape
    lines = {name: array.flatten() for name, array in zip(columns, arrays, strict=True)}
    return {"user": np.arange(rows).repeat(bins), **lines}
