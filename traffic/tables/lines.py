"""From a file to lines, and from a line to cells."""

import csv
import re
from pathlib import Path

from traffic.tables.cells import DATE, ERROR_CELL
from traffic.tables.errors import TableError
from traffic.text import UNREADABLE, decode_text

MAX_BYTES = 500 * 10**6
MAX_ROWS = 5_000_000
MAX_LINE_CHARACTERS = 500_000
HEAD_LINES = 230  # in which the header and the first rows are looked for
SPACES = " "  # as a separator: any run of spaces and tabs
# tshark's "Jan 31, 2024 12:00:00" is one cell even between commas.
_COMMA_IN_DATE = re.compile(
    r", (?=\d{4} \d\d:)(?:(?<=[A-Z][a-z]{2} [ \d]\d, )|(?<=[A-Z][a-z]{2} \d, ))"
)
_SPACED_CELL = re.compile(rf'"[^"]*+"(?!\S)|(?:(?:{DATE}) (?=\d\d?:))?\S+')
MAY_BE_SKIPPED = r'^[\s\pZ,;|"]*(?:[#%`]|$)'  # a quick first test, in Arrow's syntax
_NO_ROW = r'[\s,;|]*$|"",[",]*$|```\w*$'


def read_lines(path: Path) -> list[str]:
    if path.stat().st_size > MAX_BYTES:
        raise TableError(f"it is above the limit of {MAX_BYTES // 10**6} MB; export fewer columns")
    text = decode_text(path.read_bytes()).removesuffix("\x1a")  # how DOS ends a file
    if not text or text.isspace():
        raise TableError("the file is empty; export it again")
    if "\0" in text or text == UNREADABLE:
        raise TableError(
            "it is neither text nor in another of the accepted formats; save it as CSV"
        )
    if text.count("\n") > MAX_ROWS + 1:
        raise TableError(f"it is above the limit of {MAX_ROWS:,} rows; use a part, and loop = true")
    lines = _COMMA_IN_DATE.sub("-", text).split("\n")
    lines[0] = re.sub(r"^sep=.$", "", lines[0])  # a hint for Excel
    if max(map(len, lines)) > MAX_LINE_CHARACTERS:
        number = lines.index(max(lines, key=len)) + 1
        raise TableError(
            f"line {number} is above the limit of {MAX_LINE_CHARACTERS:,} characters; save a row "
            "for each packet or snapshot"
        )
    return lines


def skipped_lines(lines: list[str]) -> re.Pattern[str]:
    """Matches blank rows and comments. Where no row begins with a number, "#7" is a name."""
    comment = rf"\s*(?!{ERROR_CELL.pattern})[#%]"
    if not any(re.match(r'\s*"?[-+.]?\d', line) for line in lines[:HEAD_LINES]):
        comment += r"(?:[\s#%]|(?!.*[\s,;|][-+]?\d))"
    return re.compile(f"{_NO_ROW}|{comment}")


def with_tabs(line: str) -> str:
    """Tabs in place of spaces. Text in quotes is one cell, and so is a date with its time."""
    return "\t".join(_SPACED_CELL.findall(line) if '"' in line or ":" in line else line.split())


def split(line: str, separator: str) -> list[str]:
    """The cells of a single line, such as a header."""
    if separator == SPACES:
        return split(with_tabs(line), "\t")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells that trailing separators leave."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
