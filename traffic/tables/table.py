"""The one reader of text tables: traces, channels and positions."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from traffic.processes import Floats, Integers
from traffic.tables.cells import is_value, numbers, with_points
from traffic.tables.errors import CellError, TableError
from traffic.tables.filters import ANY, NO_ROW, Column, Filter, matching
from traffic.tables.header import find_layout
from traffic.tables.layout import Layout
from traffic.tables.lines import SPACES, read_lines, split
from traffic.tables.names import name_key
from traffic.tables.parsing import parse_rows
from traffic.tables.ragged import ragged_fix, sure_cells

MAX_COLUMNS = 20_000
_LAST_ROWS = 200  # among which a total is looked for
_TOTALS = {"total", "totals", "grandtotal", "sum", "mean", "average", "avg", "median"}
_MOST_DIRECTIONS = 5  # a column with more values holds a compass's
_DIRECTION_NAMES = re.compile(
    r"(?:link|traffic|flow|packet|pkt)?dir(?:ection)?|(?:is)?(?:up|down)link|uldl|dlul|txrx|rxtx"
    r"|framep2pdir|sllpkttype"
)
_DIRECTIONS = re.compile(r"[ud]l|(?:up|down)(?:link|stream)|[tr]x|(?:in|out)(?:bound|going|coming)")


@dataclass(frozen=True)
class Table:
    layout: Layout
    lines: Integers  # of each row, counted from 1
    first_row: list[str]  # of the right length; empty if no row has it
    _columns: list[Any]  # Arrow arrays of text
    _ragged: dict[int, list[str]]  # the cells of rows of another length, by their line

    @property
    def decimal_mark(self) -> str:
        """The likelier one."""
        return "," if self.layout.separator == ";" else "."

    def cells(self, column: int, unsure: str | None = None) -> list[str]:
        """A cell that may have shifted in its row is refused, or else replaced with `unsure`."""
        cells: list[str] = self._columns[column].to_numpy(zero_copy_only=False).tolist()
        if not self._ragged:
            return cells
        rows = np.flatnonzero(np.isin(self.lines, list(self._ragged)))
        ragged = [self._ragged[line] for line in self.lines[rows].tolist()]
        sure = sure_cells(self.layout, ragged, column, self.first_row)
        for row, found, cell in zip(rows, ragged, sure, strict=True):
            if cell is None and unsure is None:
                raise TableError(
                    f"line {self.lines[row]} has {len(found)} cells, but the table has "
                    f"{len(self.layout.names)} columns; {ragged_fix(self.layout)}"
                )
            cells[row] = cell or unsure or ""
        return cells

    def column(self, column: int, unsure: str | None = None) -> Column:
        if self._ragged:
            return Column.of(self.cells(column, unsure))
        coded = self._columns[column].dictionary_encode()
        return Column(coded.dictionary.to_pylist(), np.asarray(coded.indices, np.int64))

    def numbers(self, column: int, trusted_marks: str | None = None) -> Floats:
        """NaN where a cell is not a number. `with_points` explains the marks."""
        marks = self.decimal_mark if trusted_marks is None else trusted_marks
        with suppress(ValueError):  # the quick way, for plain numbers
            if not self._ragged:
                kind = "float64" if "." in marks else "int64"
                return np.array(self._columns[column].cast(kind), np.float64)
        with self.blaming(column):
            return numbers(with_points(self.cells(column), marks))

    @contextmanager
    def blaming(self, column: int) -> Iterator[None]:
        """An error in one of the column's cells gets its line and text."""
        try:
            yield
        except CellError as error:
            name, cell = self.layout.names[column][:60], self.cells(column)[error.row][:60]
            raise TableError(f"line {self.lines[error.row]}: {name} = {cell!r} {error}") from None

    def head(self, rows: int) -> Self:
        return self.take(np.arange(min(rows, len(self.lines))))

    def distinct(self, column: int) -> list[str]:
        return self.column(column, "").distinct()

    def direction_columns(self) -> list[int]:
        """Those that are named as a direction, or begin with one such as DL."""
        names, firsts = map(name_key, self.layout.names), map(name_key, self.first_row)
        found = {column for column, name in enumerate(names) if _DIRECTION_NAMES.fullmatch(name)}
        found |= {column for column, cell in enumerate(firsts) if _DIRECTIONS.fullmatch(cell)}
        return [n for n in sorted(found) if len(self.distinct(n)) <= _MOST_DIRECTIONS]

    def refuse_numbering(self, is_doubtful: bool = False) -> None:
        """Without names, pandas heads the columns 0, 1 and so on."""
        numbering = list(map(str, range(len(self.first_row))))
        is_numbering = len(numbering) > 1 and self.first_row == numbering
        if not self.layout.has_header and (is_numbering or is_doubtful):
            raise TableError(
                f"line {self.lines[0]} may be a header of numbers or a row; if it is a header, "
                "remove it, and if a row, add a header line with a name for each column"
            )

    def refuse_totals(self, parsed: Collection[int | None]) -> None:
        """A total shows by its name, or by ending a first column of numbers with something else.

        It is for the caller to judge the cells of the `parsed` columns.
        """
        last = self.take(np.arange(len(self.lines))[-_LAST_ROWS:])
        firsts = last.cells(0, "")
        names = list(map(name_key, firsts))
        end = next((row for row, cell in enumerate(firsts) if not is_value(cell)), len(firsts))
        by_kind = 0 not in parsed and not self.layout.is_tsharks and len(firsts) <= 2 * end
        by_kind = by_kind and not any(map(is_value, firsts[end:]))
        for row, name in enumerate(names):
            is_named = name in _TOTALS and (names.count(name) == 1 or row == len(names) - 1)
            if is_named or (by_kind and row == end):
                raise TableError(
                    f"line {last.lines[row]} begins with {firsts[row][:60]!r}, so it may be a "
                    "total; remove such rows, or if they are data, correct their first cells"
                )

    def where(self, wanted: Filter) -> Self:
        """The rows in which each named column has one of its wanted values."""
        chosen = np.ones(len(self.lines), bool)
        for name, values in wanted.items():
            column = self.layout.column("the filter", name)
            if ANY not in values:
                chosen &= matching(name, self.column(column), values)
        if not chosen.any():
            raise TableError(NO_ROW)
        return self.take(np.flatnonzero(chosen))

    def take(self, rows: Integers) -> Self:
        """Some of the rows, in their order."""
        if len(rows) == len(self.lines):
            return self
        columns = [column.take(rows) for column in self._columns]
        return replace(self, lines=self.lines[rows], _columns=columns)


def read_table(path: Path, is_known: Callable[[str], bool], is_lone: bool | None = False) -> Table:
    """Every row but blank ones and comments. `find_layout` explains the arguments."""
    lines = read_lines(path)
    layout = find_layout(lines, is_known, is_lone)
    width = len(layout.names)
    if width > MAX_COLUMNS:
        raise TableError(f"it is above the limit of {MAX_COLUMNS:,} columns; use numpy.save")
    line_numbers, (*columns, spare, second_spare) = parse_rows(lines, layout)
    is_ragged = np.asarray(spare.is_valid())
    if is_ragged.any() and not layout.is_tsharks:  # a row may end with a separator
        is_ragged = np.asarray(second_spare.is_valid()) | (np.asarray(spare.fill_null("")) != "")
    if layout.separator == SPACES:
        is_ragged = is_ragged | np.asarray(columns[-1].is_null())
    ragged = {n: split(lines[n - 1], layout.separator) for n in line_numbers[is_ragged].tolist()}
    regular = int(is_ragged.argmin())
    columns = [column.fill_null("") for column in columns]
    first_row = [column[regular].as_py() for column in columns]
    return Table(layout, line_numbers, [] if is_ragged.all() else first_row, columns, ragged)
