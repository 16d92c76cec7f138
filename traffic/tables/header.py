"""Finding a table's header by the name of a column that the caller is looking for."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from traffic.tables.cells import is_missing, is_value
from traffic.tables.errors import TableError
from traffic.tables.layout import Layout
from traffic.tables.lines import SEPARATORS, SPACES, is_comment, is_rule, split, trimmed
from traffic.tables.names import TIME, has_unit, words

SEARCHED_LINES = 200
_SAMPLED_ROWS = 30
_LONGEST_NAME = 200
_COMMENT_START = re.compile(r"\s*[#%]+\s*(?:(?:columns?|fields?|format)\s*:)?", re.IGNORECASE)
_NOTE = re.compile(r"\d[-\d/.,:TZ+ ]*(?: \w+)?")
_ONLY_NUMBERS = re.compile(r"(?:[-+.,;|\d\s]++|(?<=\d)[eE])*+")
_UNIT = re.compile(r"\W{0,2}(?:[^\W\d_]*|1(?=/))(?:/\w{1,3})?\W?")
_LENGTH_UNIT = re.compile(r"\W?(?:[mck]?m|ft|met(?:re|er)s)\W?", re.IGNORECASE)
_STAMP_FORMAT = re.compile(r"\W?([ymdh])\1+(?:[-:./, T][ymdhsfz0]+)+\W?", re.IGNORECASE)
_PROSE = {"in", "of", "per", "and", "the", "for", "to", "at", "over", "from", "with", "vs"}


def named_layout(
    lines: Sequence[str], is_wanted: Callable[[str], bool]
) -> tuple[Layout | None, bool]:
    """The likeliest header with a wanted name, and whether the rows below bear it out."""
    best: Layout | None = None
    best_rank: tuple[int, ...] = (False,)
    for number, line in enumerate(lines[:SEARCHED_LINES], 1):
        if number > 1 and _ONLY_NUMBERS.fullmatch(line):  # the first line may number the columns
            continue
        for separator in SEPARATORS:
            for names in readings(line, separator):
                if not (wanted := _wanted_columns(names, is_wanted)):
                    continue
                layout = layout_below(lines, number, separator, names)
                is_borne_out = _is_borne_out(lines, layout, wanted)
                rank = _rank(layout, wanted, is_borne_out)
                if rank > best_rank and (is_borne_out or separator != SPACES):
                    best, best_rank = layout, rank
    return best, bool(best_rank[0])


def _rank(layout: Layout, wanted: list[int], is_borne_out: bool) -> tuple[int, ...]:
    """The widest header wins. Of those that may be titles or notes, the nearest to the rows."""
    names, is_spaced = layout.names, layout.separator == SPACES
    # Names that are lined up with tabs have more than one between them.
    is_aligned = is_spaced or (layout.separator == "\t" and "" in names[1:])
    is_delimited = len(names) > 1 and not is_aligned
    may_be_title = is_spaced or (len(names) == 1 and not names_one_column(names[0]))
    is_plain = not (layout.is_in_comment or may_be_title or is_units([names[n] for n in wanted]))
    nearness = layout.start * (is_borne_out and not is_plain)
    return is_borne_out, is_delimited, is_spaced, len(names), is_plain, nearness


def readings(line: str, separator: str) -> Iterator[list[str]]:
    """The lists of names that a line may stand for."""
    start = _COMMENT_START.match(line)
    rest = line[start.end() :] if start else line
    if separator != SPACES:
        # A first column may be called "#".
        whole = split(line, separator)
        yield trimmed(whole if whole and whole[0] in ("#", "%") else split(rest, separator))
        if start:
            yield trimmed(split(rest, separator))
        return
    names = re.findall(r'"[^"]*+"|\S+(?: [(\[]\S{0,30}[)\]])?', rest)
    if len(names) > 1 and _PROSE.isdisjoint(map(str.lower, names)):
        yield [name.strip('"') for name in names]
        # A date with its time is one cell.
        yield [name for name in names if name.lower() != "date"]
    if len(names := re.split(r"\s{2,}|\t", rest.strip())) > 1:
        yield names


def layout_below(lines: Sequence[str], number: int, separator: str, names: list[str]) -> Layout:
    """With the header on this line. A row of units and a rule may follow it."""
    layout = Layout(separator, names, number, number, is_comment([lines[number - 1]]))
    line = lines[number] if number < len(lines) else ""
    below = trimmed(split(line, separator))
    if is_units(below) and below != names and len(below) <= len(names):
        return replace(layout, start=number + 1, units=tuple(below))
    is_dashes = is_rule(line) or (len(below) == len(names) and set(below) == {"-"})
    return replace(layout, start=number + 1) if len(names) > 1 and is_dashes else layout


def is_units(cells: list[str]) -> bool:
    units = [cell for cell in cells if not _STAMP_FORMAT.fullmatch(cell)]
    if not all(map(_UNIT.fullmatch, units)):
        return False
    is_position = sum(bool(_LENGTH_UNIT.fullmatch(cell)) for cell in cells) > 1
    is_known = len(units) < len(cells) or any(map(has_unit, units)) or is_position
    is_name = any(TIME.is_mentioned_in(cell) for cell in cells)
    return is_known and not is_name and not is_comment(cells)


def names_one_column(name: str) -> bool:
    """True for "SINR" or "time in ms"; false for what may be the title of several columns."""
    return len(words(name)) == 1 or (len(words(name)) <= 4 and has_unit(name))


def is_note(cells: list[str]) -> bool:
    """True for "Interval,10 ms" or "Drive test, 3 March"."""
    return len(cells) == 2 and " " in cells[1] and cells[1][0].isdigit()


def check_above(lines: Sequence[str], layout: Layout) -> None:
    for number, line in enumerate(lines[: (layout.header_line or 1) - 1], 1):
        cells = trimmed(split(line, layout.separator))
        if len(cells) == len(layout.names) and re.fullmatch(r"[-+.,:\deET ]*\d", cells[0]):
            raise TableError(f"line {number} holds data above the header; move the header up")


def _wanted_columns(names: list[str], is_wanted: Callable[[str], bool]) -> list[int]:
    # A note such as "Time,12:00" or "Interval,10 ms" above the table is no header.
    return [
        column
        for column, (name, following) in enumerate(zip(names, [*names[1:], ""], strict=False))
        if len(name) <= _LONGEST_NAME
        and is_wanted(name)
        and (name.isdecimal() or not _NOTE.fullmatch(following))
    ]


def _is_row(cells: list[str], wanted: list[int]) -> bool:
    """False for a line of text alone, which may be the true header."""
    lacks_value = any(is_missing(cells[column]) for column in wanted if column < len(cells))
    return lacks_value or any(map(is_value, cells))


def _is_borne_out(lines: Sequence[str], layout: Layout, wanted: list[int]) -> bool:
    """Whether the rows that follow have values under a wanted name."""
    below = (split(line, layout.separator) for line in lines[layout.start : layout.start + 999])
    rows = list(islice((r for r in below if any(r) and not is_comment(r, True)), _SAMPLED_ROWS))
    width = len(layout.names)
    if not rows or not all(_is_row(row, wanted) for row in rows):
        return False
    if width == 1:
        has_commas = any("," in row[0] for row in rows) and '"' not in lines[layout.start]
        if len(trimmed(rows[0])) > 1 or (has_commas and not names_one_column(layout.names[0])):
            return False
    elif layout.is_in_comment or layout.separator == SPACES:
        may_overflow = layout.is_tsharks or layout.is_wiresharks
        if not may_overflow and not any(len(trimmed(row)) <= width <= len(row) for row in rows):
            return False
    for column in wanted:
        # Free text may have split further left, so a column is also counted from the right.
        places = (column, column - width) if layout.is_tsharks else (column,)
        cells = [[row[i] for i in places if -len(row) <= i < len(row)] or [""] for row in rows]
        has_values = [any(map(is_value, row)) for row in cells]
        if has_values[0] or (is_missing(cells[0][0]) and any(has_values)):
            return True
    return False
