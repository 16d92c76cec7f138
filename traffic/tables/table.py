"""The one reader of text tables: traces, channels and positions."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from traffic.processes import Floats, Integers
from traffic.tables.cells import is_value, number
from traffic.tables.errors import Mask, TableError
from traffic.tables.filters import Column, Filter, chosen_rows, matching, refuse_varying
from traffic.tables.header import Header
from traffic.tables.header_search import find_header
from traffic.tables.lines import HEAD_LINES, filled_lines, read_lines
from traffic.tables.names import DIRECTION_VALUES, DIRECTIONS, is_among, name_key, one_of
from traffic.tables.parsing import parse_rows, wrong_length

MAX_COLUMNS = 20_000
_LAST_ROWS = 200  # a total is looked for in this many rows at the end
_TOTALS = one_of("total totals grandtotal sum mean average avg median")
_MOST_DIRECTIONS = 5  # a column with more values holds compass directions, not those of a link
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[.,]\d{3})+")  # 1,500 or 1.500


@dataclass(frozen=True)
class Table:
    header: Header
    lines: Integers  # the line of each row, counted from 1
    _columns: list[Any]  # Arrow arrays of text, with NULL for a cell that may have shifted

    def texts(self, column: int) -> Any:
        """A column's cells, as an Arrow array."""
        texts = self._columns[column]
        if texts.null_count:
            raise wrong_length(self.lines[np.argmax(texts.is_null())], self.header)
        return texts

    def cells(self, column: int) -> list[str]:
        cells: list[str] = self.texts(column).to_numpy(zero_copy_only=False).tolist()
        return cells

    def first(self, column: int) -> str:
        return self._columns[column][0].as_py() or ""

    def column(self, column: int, is_needed: bool = True) -> Column:
        """A column's values. Unless `is_needed`, a cell that may have shifted counts as empty."""
        texts = self.texts(column) if is_needed else self._columns[column].fill_null("")
        coded = texts.dictionary_encode()
        return Column(coded.dictionary.to_pylist(), np.asarray(coded.indices, np.int64))

    def with_points(self, column: int, trusted_marks: str | None = None) -> list[str]:
        """The cells with a point as their decimal mark.

        In 1,500 or 1.500 the mark may separate thousands. It counts as a decimal mark if another
        cell shows that it is one, or if it is trusted: by default, the one that suits the file.
        """
        trusted = self._usual_mark if trusted_marks is None else trusted_marks
        cells = self.cells(column)
        marks = [mark for mark in ".," if mark in "".join(cells)]
        for mark in marks:
            is_doubtful = mark not in trusted or len(marks) > len(trusted)
            if is_doubtful and all(_THOUSANDS.fullmatch(cell) for cell in cells if mark in cell):
                self.refuse(
                    column,
                    np.array([mark in cell for cell in cells]),
                    f"may have '{mark}' as a thousands separator; write the column without those, "
                    "or, if it is the decimal mark, with other than three decimals",
                )
        return [cell.replace(",", ".") for cell in cells] if "," in marks else cells

    def numbers(self, column: int, trusted_marks: str | None = None) -> Floats:
        """A column's numbers, with NaN where a cell holds none."""
        trusted = self._usual_mark if trusted_marks is None else trusted_marks
        texts = self.texts(column)
        with suppress(ValueError):  # the quick way, for plain numbers
            return np.array(texts.cast("float64" if "." in trusted else "int64"), np.float64)
        return np.fromiter(map(number, self.with_points(column, trusted)), float)

    @property
    def _usual_mark(self) -> str:
        return "," if self.header.separator == ";" else "."

    def refuse(self, column: int, wrong: Mask, problem: str) -> None:
        """Raise an error for the first wrong row, in which `problem` follows the cell's text."""
        if wrong.any():
            row = int(wrong.argmax())
            name = self.header.names[column][:60]
            cell = self.cells(column)[row][:60]
            raise TableError(f"line {self.lines[row]}: {name} = {cell!r} {problem}")

    def refuse_varying(self, columns: Iterable[int], wanted: Filter, harm: str) -> None:
        """Refuse several values in any of these columns, unless the filter has chosen them."""
        for column in sorted({*columns} - {*map(self.header.find, wanted)}):
            refuse_varying(self.header.key(column), self.column(column, False), harm)

    def count_values(self, column: int) -> int:
        return len(self.column(column, False).distinct())

    def direction_columns(self) -> list[int]:
        """The columns that are named as a direction, or whose first cell is one, such as DL."""
        return [
            column
            for column, name in enumerate(self.header.names)
            if is_among(name, DIRECTIONS) or name_key(self.first(column)) in DIRECTION_VALUES
            if self.count_values(column) <= _MOST_DIRECTIONS
        ]

    def refuse_numbering(self, is_doubtful: bool = False) -> None:
        """Refuse a first row of 0, 1 and so on, which is how pandas heads unnamed columns."""
        width = len(self.header.names)
        is_numbering = width > 1 and all(self.first(n) == str(n) for n in range(width))
        if not self.header.is_present and (is_numbering or is_doubtful):
            raise TableError(
                f"line {self.lines[0]} may be a header of numbers or a row; if it is a header, "
                "remove it, and if a row, add a header line with a name for each column"
            )

    def refuse_totals(self, parsed: Collection[int | None]) -> None:
        """Refuse a row that is named as a total, or that ends a first column of numbers with text.

        The caller checks the cells of the `parsed` columns itself.
        """
        firsts = self._columns[0][-_LAST_ROWS:].fill_null("").to_pylist()
        names = list(map(name_key, firsts))
        totals = [names.index(name) for name in _TOTALS if names.count(name) == 1]
        numbers = sum(map(is_value, firsts))
        ends_early = numbers < len(firsts) <= 2 * numbers and all(map(is_value, firsts[:numbers]))
        if ends_early and 0 not in parsed and not self.header.is_tsharks:
            totals.append(numbers)
        if totals:
            raise TableError(
                f"line {self.lines[min(totals) - len(firsts)]} begins with "
                f"{firsts[min(totals)][:60]!r}, so it may be a total; remove such rows, or if they "
                "are data, correct their first cells"
            )

    def where(self, wanted: Filter) -> Self:
        """The rows in which each named column has one of its wanted values."""
        columns = {name: self.header.column("the filter", name) for name in wanted}

        def meeting(parts: Filter) -> Mask:
            chosen = np.ones(len(self.lines), bool)
            for name, values in parts.items():
                chosen &= matching(name, self.column(columns[name]), values)
            return chosen

        return self.take(chosen_rows(wanted, meeting))

    def take(self, rows: Integers) -> Self:
        """Some of the rows, in their order."""
        if len(rows) == len(self.lines):
            return self
        columns = [column.take(rows) for column in self._columns]
        return replace(self, lines=self.lines[rows], _columns=columns)


def read_table(path: Path, expects_several: bool = True) -> Table:
    """Every row but blank ones and comments. With `expects_several`, 20,5 is two columns."""
    lines = read_lines(path)
    filled = filled_lines(lines)
    header = find_header(lines[:HEAD_LINES].to_pylist(), filled, expects_several)
    if header.row_length > MAX_COLUMNS:
        raise TableError(f"it is above the limit of {MAX_COLUMNS:,} columns; use numpy.save")
    places = header.start + np.flatnonzero(filled[header.start :])
    if not len(places):
        raise TableError(f"there are no rows below the header on line {header.start}; add some")
    return Table(header, *parse_rows(lines, places, header))
