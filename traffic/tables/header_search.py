"""Where a table's header and its rows are.

The last lines of the file's head show which columns hold numbers, and the rows begin at the first
line that has a number there. The header is the last line of text above them, or a comment below
that, with a name for each column. Of several, it is the nearest with a name that we know.
"""

import re
from collections import Counter
from dataclasses import replace
from itertools import takewhile

from traffic.tables.cells import is_missing, is_text, is_value
from traffic.tables.errors import Mask, TableError
from traffic.tables.header import Header
from traffic.tables.lines import SPACES, split, trimmed
from traffic.tables.names import TIME, has_unit, is_known, is_snr, words
from traffic.tables.parsing import find_separator

_SAMPLED_ROWS = 40
_COMMENT_MARK = re.compile(r"^\s*[#%]+(?![,;|\t])\s*(?:columns:)?", re.IGNORECASE)
_SPACED_NAME = re.compile(r'"[^"]*"|(?:[Dd]ate\s+(?=[Tt]ime))?\S+(?: [(\[]\S+[)\]])?')  # Time (ms)
_PROSE = re.compile(r" (?:in|of|per|and|for|on|at|by|over|with|vs) ")  # SNR per subcarrier
_TITLE_WITH_COMMA = re.compile(r"\w \w.*, \w|, \w+ \w")  # Drive test, Munich
_SPOILT_NUMBER = re.compile(r"\W?\d[\d.,]* ?\S{0,3}|\w+ -?\d+[.,]\d+")  # 5 ms or about 20.5


def find_header(lines: list[str], filled: Mask, expects_several: bool) -> Header:
    """Find the header in a file's first lines. `expects_several` is as for `read_table`."""
    sample = [line for place, line in enumerate(lines) if filled[place] and re.search(r"\d", line)]
    sample = sample[len(sample) // 2 :][-_SAMPLED_ROWS:]  # which leaves out any titles
    is_one_column = not sample or _is_one_column(lines, sample, expects_several)
    separator = "\t" if is_one_column else find_separator(sample)
    header = _Head(lines, filled, sample, separator).header()
    if separator == "\t" and "" in header.names[1:]:  # several tabs line its columns up
        return _Head(lines, filled, sample, SPACES).header()
    return header


def _is_one_column(lines: list[str], sample: list[str], expects_several: bool) -> bool:
    """Whether each row is one value. For a row such as 20,5 the header or the scenario decides."""
    if 2 * sum(is_value(line.strip()) for line in sample) < len(sample):
        return False
    lines = [line.strip() for line in lines if line.strip()]
    rows = list(filter(is_value, lines))
    have_commas = ["," in row for row in rows]
    above = ["", *takewhile(lambda line: not is_value(line), lines)][-1]
    if any(have_commas) and "," in above and not _TITLE_WITH_COMMA.search(above):
        return False
    # Under one name, 0,10 and 1,20 may still be an index and a value.
    is_indexed = all(row.startswith((f"{n},", f"{n + 1},")) for n, row in enumerate(rows))
    names_one_column = len(words(above)) == 1 or (len(words(above)) <= 4 and has_unit(above))
    if not all(have_commas) or (names_one_column and not is_indexed):
        return True
    if not expects_several:
        raise TableError(
            f"rows such as {rows[0][:60]!r} may be two columns, or one with decimal commas; add "
            "a header with a name for each column, or write decimal points"
        )
    return False


def _is_name(cell: str) -> bool:
    """Whether this is surely a column's name, and neither a unit nor a word in a row."""
    return is_snr(cell) or not {*TIME.nouns, "x"}.isdisjoint(words(cell))


class _Head:
    """The first lines of a file, each known by its index."""

    def __init__(self, lines: list[str], filled: Mask, sample: list[str], separator: str) -> None:
        self._separator = separator
        self._lines = {place: line for place, line in enumerate(lines) if line.strip(' \t,;|"')}
        self._cells = {n: split(line, separator) for n, line in enumerate(lines) if filled[n]}
        rows = [split(line, separator) for line in sample]
        rows = [row for row in rows if any(map(is_value, row))]
        if not rows:
            raise TableError(
                "found no rows of numbers; save it as CSV, with bare real numbers (in ns-3, from "
                "GetSeconds()), or save complex ones as .npy or .mat"
            )
        self._length = Counter(map(len, reversed(rows))).most_common(1)[0][0]
        rows = [row for row in rows if len(row) == self._length]
        self._width = max(len(trimmed(r)) for r in self._cells.values() if len(r) == self._length)
        self._numeric = sorted({n for row in rows for n, cell in enumerate(row) if is_value(cell)})

    def header(self) -> Header:
        first_row = self._first_row()
        above = [place for place in self._lines if place < first_row]
        if len(above) > 1 and self._is_units(above[-1]) and self._names(above[-2]):
            above.pop()
        last_text = max(self._cells.keys() & above, default=-1)
        fitting = [place for place in above if place >= last_text and self._names(place)]
        if fitting:
            header_line = max(reversed(fitting), key=self._known_words)
            return self._with_header(header_line, self._names(header_line))
        if self._is_numbering(trimmed(self._cells.get(first_row, []))):
            return self._with_header(first_row, self._cells[first_row])
        # Names just above the rows are no title, so rows that do not fit them will be refused.
        names = trimmed(self._cells.get(last_text, []))
        are_names = len(names) > 1 or any(is_known(name) or has_unit(name) for name in names)
        if are_names and last_text + 1 in self._cells:
            return self._with_header(last_text, self._cells[last_text])
        return self._without_header(first_row)

    def _first_row(self) -> int:
        """Where the rows begin. Above a header, a line such as "Samples,100" is only a note."""
        rows = list(filter(self._is_row, self._cells))
        others = self._cells.keys() - rows
        header_line = min((place for place in others if any(self._known_words(place))), default=0)
        for place in rows:
            cells = self._cells[place]
            is_next_to_header = place + 1 == header_line and len(trimmed(cells)) > 2
            if place >= header_line or is_value(cells[0]) or is_next_to_header:
                return place
        return max(self._cells) + 1

    def _known_words(self, place: int) -> tuple[bool, bool]:
        """Whether the line has a name that we know, and whether it has a unit."""
        return any(map(is_known, self._names(place))), any(map(has_unit, self._names(place)))

    def _is_row(self, place: int) -> bool:
        """Whether a line is a row. A faulty one counts, so that it is refused and not skipped."""
        row = self._cells[place]
        cells = [row[column] for column in self._numeric if column < len(row)]
        worded = [cell for cell in cells if len(cell) > 1 and cell[0].isalpha()]
        if len(cells) > 2 and any(map(_is_name, worded)):
            return False  # as in "time_s,0,1,2"
        if cells and is_value(cells[0]):
            return True
        has_number = any(is_value(cell) or _SPOILT_NUMBER.fullmatch(cell) for cell in cells)
        is_void = all(map(is_missing, cells)) and (any(cells) or not any(row))
        return len(row) == self._length and (has_number or is_void) and not self._is_units(place)

    def _is_numbering(self, row: list[str]) -> bool:
        """True for ",0,1,2" or "slot,0,1,2", as pandas heads a matrix."""
        has_corner = len(row) > 1 and not is_value(row[0]) and (not row[0] or 0 in self._numeric)
        return has_corner and row[1:] == list(map(str, range(len(row) - 1)))

    def _is_units(self, place: int) -> bool:
        """True for a row such as "hh:mm:ss;km/h;dB", or one of dashes."""
        cells = trimmed(self._cells.get(place, []))
        if len(cells) > 1 and not "".join(cells).strip("-"):
            return True
        are_short = all(len(words(cell)) <= 1 or re.search("[:/]", cell) for cell in cells)
        has_name = any(_is_name(cell) or is_value(cell) for cell in cells)
        return are_short and not has_name and any(map(has_unit, cells))

    def _names(self, place: int) -> list[str]:
        """The line's names, if it has one for each column. In a comment, spaces may part them."""
        line = _COMMENT_MARK.sub("", self._lines.get(place, ""))
        is_comment = place not in self._cells
        readings = [] if self._separator == SPACES else [split(line, self._separator)]
        if self._separator == SPACES or is_comment:
            if not _PROSE.search(line):
                readings.append([name.strip('"') for name in _SPACED_NAME.findall(line)])
            readings.append(re.split(r"\s{2,}|\t", line.strip()))
        for names in readings:
            is_remark = is_comment and any(map(is_value, names))
            if self._width <= len(trimmed(names)) <= self._length and not is_remark:
                return names
        return []

    def _with_header(self, place: int, cells: list[str]) -> Header:
        names = cells[: max(len(trimmed(cells)), self._width)]
        length = max(len(names), self._length)
        is_in_comment = place not in self._cells
        header = Header(self._separator, names, place + 1, length, is_in_comment=is_in_comment)
        if header.is_tsharks or header.is_wiresharks:  # whose rows may hold further separators
            header = replace(header, names=trimmed(cells), row_length=len(cells))
        if self._is_units(place + 1):
            return replace(header, start=place + 2, units=self._cells[place + 1])
        return header

    def _without_header(self, start: int) -> Header:
        """Number the columns. A log's rows, such as ns-3's, may end in text of any length."""
        rows = [row for place, row in self._cells.items() if place >= start]
        names = [f"column {column + 1}" for column in range(self._width)]
        header = Header(self._separator, names, start, self._length, is_present=False)
        if self._separator != SPACES or len(set(map(len, rows))) == 1:
            return header
        kinds = (set(map(is_text, column)) for column in zip(*rows, strict=False))
        alike = takewhile(lambda kind: len(kind) == 1, kinds)
        width = max((n + 1 for n, kind in enumerate(alike) if kind == {True}), default=self._width)
        return replace(header, names=names[:width], row_length=width, ends_in_text=True)
