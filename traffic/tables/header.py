"""Telling a table's header from its title, its units and its rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import dropwhile, takewhile

from traffic.tables.cells import is_missing, is_value
from traffic.tables.errors import TableError
from traffic.tables.layout import Layout
from traffic.tables.lines import HEAD_LINES, SPACES, skipped_lines, split, trimmed
from traffic.tables.names import is_units, names_one_column
from traffic.tables.parsing import find_separator

_SAMPLED_ROWS = 20
_LONGEST_NAME = 200
_COMMENT_START = re.compile(r"\s*[#%]+\s*(?:(?:columns?|fields?|format)\s*:)?", re.IGNORECASE)
_RULE = re.compile(r"[-=+|:\s]*(?:---.*---|===)[-=+|:\s]*|-(?:[\s,;|]+-)+")
_SPOILT_NUMBER = re.compile(r"\W?\d\S{0,30}|\w{1,9} -?\d+[.,]\d+")
_SEVERAL_CELLS = re.compile(r"\d[\s,;|]|[\s,;|][-+]?\d")
_PROSE = {"in", "of", "per", "and", "the", "for", "to", "at", "over", "from", "with", "vs"}


def find_layout(lines: list[str], is_known: Callable[[str], bool], is_lone: bool | None) -> Layout:
    """`is_known` knows the names that mark a header.

    `is_lone` says whether the scenario expects one column, in which 20,5 would be one number.
    """
    skipped = skipped_lines(lines)
    head = lines[:HEAD_LINES]
    filled = {place: line for place, line in enumerate(head) if not skipped.match(line)}
    sample = list(filled.values())[-_SAMPLED_ROWS:]
    separator = "\t" if _has_one_column(head, sample, is_lone) else find_separator(sample)
    layout = _Head(head, filled, separator).layout(is_known)
    if separator == "\t" and "" in layout.names[1:]:  # several tabs line its columns up
        return _Head(head, filled, SPACES).layout(is_known)
    return layout


def _has_one_column(head: list[str], sample: list[str], is_lone: bool | None) -> bool:
    """Whether each row is one value. Only the header or the scenario can tell that of 20,5."""
    below_titles = dropwhile(_is_title, map(str.strip, sample))
    rows = [line for line in below_titles if is_value(line) or _SEVERAL_CELLS.search(line)]
    if not rows or not all(map(is_value, rows)):
        return False
    titles = [line for line in takewhile(_is_title, map(str.strip, head)) if line]
    above = titles[-1] if titles else ""
    if (parts := len(split(rows[0], SPACES))) > 1:  # as in "Jan 31 12:00:00", or "cam 12:00:00"
        return parts not in map(len, _readings(above, SPACES)) if above else is_lone is None
    names = trimmed(split(above, ","))
    has_commas = ["," in row for row in rows]
    is_prose = re.search(r"\w \w.*, \w|, \w+ \w", above) or _is_note(names)
    if any(has_commas) and len(names) == 2 and not is_prose:
        return False
    if not all(has_commas) or any(re.search(r"^\d+,0\d", row) for row in rows):
        return True
    if len(names) == 1 and names_one_column(names[0]):
        is_lone = True
    counted = [f"{count}," for count in range(len(rows) + 1)]
    is_indexed = any(all(map(str.startswith, rows, counted[start:])) for start in (0, 1))
    if is_lone is None or (is_lone and is_indexed and len(rows) > 2):
        raise TableError(
            f"rows such as {rows[0][:60]!r} may be two columns, or one with decimal commas; add "
            "a header with a name for each column, or write decimal points"
        )
    return is_lone


def _is_title(line: str) -> bool:
    return not is_value(line) and not is_value(re.split(r"[,;|\t]", line)[0])


class _Head:
    """The first lines of a file. Those at its end show which columns hold values."""

    def __init__(self, lines: list[str], filled: dict[int, str], separator: str) -> None:
        self._lines, self._separator = lines, separator
        self._rows = {place: split(line, separator) for place, line in filled.items()}
        sample = [row for row in self._rows.values() if any(map(is_value, row))][-_SAMPLED_ROWS:]
        if not sample:
            first = next(line for line in lines if line.strip())[:80]
            raise TableError(
                f"found no rows of numbers; the file begins {first!r}; save it as CSV, with bare "
                "numbers (in ns-3, from GetSeconds())"
            )
        self._lengths = Counter(map(len, reversed(sample)))
        self._length = self._lengths.most_common(1)[0][0]
        sample = [row for row in sample if len(row) == self._length]
        self._width = max(len(trimmed(row)) for row in sample)
        votes = Counter(n for row in sample for n, cell in enumerate(row) if is_value(cell))
        self._valued = sorted(n for n, count in votes.items() if 2 * count >= max(votes.values()))

    def layout(self, is_known: Callable[[str], bool]) -> Layout:
        """The header is the nearest line above the rows with a known name, or else with any."""
        header, is_among_rows = None, False
        for place in range(len(self._lines)):
            known = self._header(place, is_known)
            if known and not (known.is_in_comment and is_among_rows):
                self._check_above(place)
                header = known
            elif self._is_row(place):
                if header:
                    break
                is_among_rows |= len(self._rows[place]) == self._length
        if header:
            return header
        start = next((place for place in self._rows if self._is_row(place)), max(self._rows))
        corner, *labels = trimmed(self._rows[start]) or [""]
        is_corner = not corner or (self._valued[0] == 0 and not is_value(corner))
        if is_corner and labels and labels == list(map(str, range(len(labels)))):  # from pandas
            return Layout(self._separator, [corner, *labels], start + 1)
        above = [place for place in range(start) if self._lines[place].strip(' \t,;|"')]
        for place in above[-2:]:
            found = self._header(place, None)
            if found and found.start > above[-1]:
                return found
        names = [f"column {column + 1}" for column in range(self._width)]
        return Layout(self._separator, names, start, has_header=False)

    def _is_row(self, place: int) -> bool:
        """A faulty row counts too, so that it is refused and not passed over as a title."""
        row = self._rows.get(place, [])
        cells = [row[column] for column in self._valued if column < len(row)]
        if not cells or _RULE.fullmatch(self._lines[place]):
            return False
        if is_value(cells[0]) and (len(row) > 2 or not row[0][:1].isalpha()):
            return True
        if place + 1 in self._rows and sum(map(is_value, row)) >= max(2, len(self._valued)):
            return True
        if len(row) != self._length or row[0].endswith((":", "=")):
            return False
        numbers = sum(is_value(cell) or bool(_SPOILT_NUMBER.fullmatch(cell)) for cell in cells)
        is_void = all(map(is_missing, cells)) and (any(cells) or self._width == 1)
        return is_void or 2 * numbers >= len(cells)

    def _header(self, place: int, is_known: Callable[[str], bool] | None) -> Layout | None:
        """With the names on this line, if they fit the rows and, if asked for, one is known."""
        is_in_comment = place not in self._rows
        for names in _readings(self._lines[place], self._separator):
            layout = Layout(self._separator, names, place + 1, is_in_comment=is_in_comment)
            valued = [names[n] for n in self._valued if n < len(names)]
            if is_known and not any(len(n) <= _LONGEST_NAME and is_known(n) for n in valued):
                continue
            is_title = len(names) == 1 and not names_one_column(names[0])
            is_remark = is_in_comment and self._separator == SPACES and "".join(names).isalpha()
            if (is_title and not (is_known and self._width == 1)) or (is_remark and not is_known):
                continue
            if _is_note(names) or (is_units(names) and place and self._header(place - 1, is_known)):
                continue
            # The names of a line that surely is a header need not fit, since rows may be faulty.
            is_sure = is_known and (self._separator != SPACES or len(names) in self._lengths)
            lacks_one = len(names) == self._width - 1 and place + 1 in self._rows
            may_misfit = not is_in_comment and (is_sure or lacks_one)
            is_export = layout.is_tsharks or layout.is_wiresharks
            if self._width <= len(names) <= self._length or may_misfit or is_export:
                return self._with_units(layout)
        return None

    def _with_units(self, layout: Layout) -> Layout:
        """A row of units or a rule may follow the header."""
        below = trimmed(self._rows.get(layout.start, []))
        if below and is_units(below) and len(below) <= len(layout.names):
            return replace(layout, start=layout.start + 1, units=below)
        is_ruled = below and _RULE.fullmatch(self._lines[layout.start])
        return replace(layout, start=layout.start + 1) if is_ruled else layout

    def _check_above(self, header: int) -> None:
        for place, row in self._rows.items():
            if place >= header or len(trimmed(row)) != self._width:
                continue
            # Above a table of two columns, "Count,2" is more likely a note.
            is_just_above = place == header - 1 and self._width > 2 and self._is_row(place)
            if is_value(row[0]) or is_just_above:
                raise TableError(f"line {place + 1} holds data above the header; move the header")


def _readings(line: str, separator: str) -> Iterator[list[str]]:
    """The lists of names that a line may stand for. It may be a comment."""
    start = _COMMENT_START.match(line)
    rest = line[start.end() :] if start else line
    if separator != SPACES:
        if split(line, separator)[:1] in (["#"], ["%"]):  # the name of a first column
            yield trimmed(split(line, separator))
        yield trimmed(split(rest, separator))
        if not start:
            return
    names = re.findall(r'"[^"]*+"|\S+(?: [(\[]\S{0,30}[)\]])?', rest)
    if _PROSE.isdisjoint(map(str.lower, names)) and not re.search(r"[,;] ", rest):
        yield [name.strip('"') for name in names]
        yield [name for name in names if name.lower() != "date"]  # which is one cell with its time
    yield re.split(r"\s{2,}|\t", rest.strip())


def _is_note(cells: list[str]) -> bool:
    """True for "Interval,10 ms" or "Time,12:00"."""
    return len(cells) == 2 and bool(re.fullmatch(r"\d[-\d/.,:TZ+ ]*(?: \w+)?", cells[1]))
