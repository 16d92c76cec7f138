"""From a file to lines, and from a line to cells."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from traffic.tables.cells import DATE, SPREADSHEET_ERROR
from traffic.tables.errors import Mask, TableError
from traffic.text import decode_text

MAX_BYTES = 500 * 10**6
MAX_ROWS = 5_000_000
MAX_LINE_CHARACTERS = 500_000
HEAD_LINES = 230  # in which the header and the first rows are looked for
SPACES = " "  # as a separator: any run of spaces and tabs
_COMMA_IN_DATE = re.compile(r", (?<=[a-z] [ \d]\d, )(?=\d{4} \d\d:)")  # Jan 31, 2024 12:00:00
_SPACED_CELL = re.compile(rf'"[^"]*"(?!\S)|(?:(?:{DATE}) (?=\d\d?:))?\S+')  # "a b", date time
_BLANK = r'[\s\pZ,;|]*$|"",[",]*$|```\w*$|sep=.$'  # also a Markdown fence, or a hint for Excel


def read_lines(path: Path) -> Any:
    """The file's lines, as an Arrow array."""
    import pyarrow.compute as pc

    if path.stat().st_size > MAX_BYTES:
        raise TableError(f"it is above the limit of {MAX_BYTES // 10**6} MB; export fewer columns")
    text = decode_text(path.read_bytes())
    if not text or text.isspace():
        raise TableError("the file is empty; export it again")
    if "\0" in text:
        raise TableError(
            "it is neither text nor in another accepted format; unpack it if it is compressed, "
            "and save a workbook or a Parquet file as CSV"
        )
    if text.count("\n") > MAX_ROWS + 1:
        raise TableError(f"it is above the limit of {MAX_ROWS:,} rows; use a part, and loop = true")
    text = _COMMA_IN_DATE.sub(" ", text).replace("\u2212", "-")
    lines = pc.split_pattern([text], "\n").flatten()
    if np.max(np.asarray(pc.utf8_length(lines))) > MAX_LINE_CHARACTERS:
        raise TableError(
            f"a line is above the limit of {MAX_LINE_CHARACTERS:,} characters; save a row for "
            "each packet or snapshot"
        )
    return lines


def filled_lines(lines: Any) -> Mask:
    """Which lines are neither blank nor comments. Where rows begin with text, "#7" is a name."""
    import pyarrow.compute as pc

    head = lines[:HEAD_LINES].to_pylist()
    begin_with_numbers = any(re.match(r'\s*"?[-+.]?\d', line) for line in head)
    comment = r"\s*[#%]" if begin_with_numbers else r"\s*[#%](?:[\s#%]|\D*$)"
    filled = ~np.asarray(pc.match_substring_regex(lines, f"^(?:{_BLANK}|{comment})"))
    filled[~filled] = pc.match_substring_regex(lines.filter(~filled), rf"^\s*{SPREADSHEET_ERROR}")
    return filled


def with_tabs(line: str) -> str:
    """The line with tabs for spaces. Text in quotes is one cell, and so is a date with its time."""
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
    """The cells without the empty ones that trailing separators leave."""
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]
