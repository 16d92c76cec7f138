"""What a scenario asks of a trace reader."""

from typing import NamedTuple


class Request(NamedTuple):
    """How to read a file. Columns and units that are None come from the file itself."""

    time_column: str | int | None = None  # a name, or a position from 1
    time_unit: str | None = None
    size_column: str | int | None = None
    size_unit: str | None = None
    from_first_row: bool = False
    with_sizes: bool = True
    fields: frozenset[str] = frozenset()  # the `name_key` of each column that a filter needs
    time_is: str | None = None  # "arrival", "gap_before" or "gap_after"
    period_ms: float | None = None  # from each row to the next, in place of a column of times
