"""Tables for all users at once, which are plain arrays until the last moment."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# The column "user" has each line's row in the tally, where the cell comes after the users.
Columns = dict[str, Any]


def data_frame(columns: Columns, names: "pd.Index[str]") -> pd.DataFrame:
    """With each user's name in the place of its row."""
    return pd.DataFrame(columns | {"user": names.array.take(columns["user"])}, copy=False)


def with_cell(by_user: NDArray[Any]) -> NDArray[Any]:
    """With a last row for their sum."""
    return np.concatenate([by_user, by_user.sum(axis=0, keepdims=True)])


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
