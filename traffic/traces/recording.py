"""What every trace reader is asked for and gives, and the choice of rows from that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from traffic.processes import Floats, Integers
from traffic.sizes import MAX_BITS
from traffic.tables.errors import Mask, TableError
from traffic.tables.filters import Column, Filter, chosen_rows, matching
from traffic.tables.names import name_key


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


@dataclass(frozen=True)
class Recording:
    """Every row of a file, in the file's order."""

    time_s: Floats
    bits: Floats | None  # NaN where a size is unreadable, which matters only if its row is chosen
    fields: dict[str, Column]  # by `name_key`
    field_names: Sequence[str]  # all that a filter could name
    row_word: str  # "line" or "packet"
    row_numbers: Integers
    notes: tuple[str, ...] = ()  # what the user should be told
    period_s: float | None = None  # from one pass to the next, if the file says
    direction_fields: Sequence[str] = ()  # the fields that say which way a row goes
    list_fields: Sequence[str] = ()  # the fields whose cells list several values, by `name_key`

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.row_numbers[row]}"

    def field(self, name: str, rows: Integers) -> Column:
        """The named field of these rows."""
        values, codes = self.fields[name_key(name)]
        return Column(values, codes[rows])

    def rows(self, wanted: Filter) -> Integers:
        """In order of time, the rows in which each named field has one of its wanted values."""
        for name in wanted:
            if name_key(name) not in self.fields:
                known = ", ".join(self.field_names)
                raise TableError(f"the filter names '{name}', but the file has only {known}")
        rows = chosen_rows(wanted, self._chosen)
        return rows[np.argsort(self.time_s[rows], kind="stable")]

    def _chosen(self, wanted: Filter) -> Mask:
        chosen = np.ones(len(self.time_s), bool)
        for name, values in wanted.items():
            key = name_key(name)
            chosen &= matching(name, self.fields[key], values, key in self.list_fields)
        return chosen

    def sizes(self, rows: Integers) -> Integers | None:
        """The sizes of these rows in bits, if the file has sizes."""
        if self.bits is None:
            return None
        bits = self.bits[rows]
        good = (bits >= 1) & (bits <= MAX_BITS)
        if not good.all():
            raise TableError(
                f"{self.place(rows[~good].min())}: the size is missing or is not a whole number "
                f"from 1 bit to {MAX_BITS:,} bits; correct the row or remove it"
            )
        return bits.astype(np.int64)
