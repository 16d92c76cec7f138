"""Users' positions from a text table."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from traffic.tables import cells
from traffic.tables.errors import TableError, refuse
from traffic.tables.layout import Layout, listed
from traffic.tables.lines import read_lines
from traffic.tables.names import words
from traffic.tables.table import Table, find_layout, read_table
from traffic.text import UNREADABLE, UNREADABLE_FIX

MAX_BYTES = 5_000_000
_AXES = {"x": "x", "y": "y", "z": "z", "height": "z"}
_NAMES = ("name", "user", "machine", "device", "id")  # the first of these that is there
_PLAIN_WORDS = re.compile(r"m|met(?:re|er)s?|in|pos(?:ition)?|coord(?:inate)?s?")
_OTHER_UNITS = re.compile(
    r"[mckd]m|(?:milli|centi|kilo)met(?:re|er)s?|ft|feet|foot|inch(?:es)?|yd|yards?|px"
)


class Place(NamedTuple):
    line: int
    name: str  # empty if the table has no names
    position_m: list[float]


def read_positions(path: Path, most_rows: int) -> list[Place]:
    """Raises ValueError, with the file's name."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise TableError(f"it is above the limit of {MAX_BYTES // 10**6} MB; keep only x and y")
        places = _places(read_lines(path, "a table"))
        if len(places) > most_rows:
            raise TableError(f"its {len(places):,} rows are above the limit of {most_rows:,} users")
    except (TableError, OSError) as error:
        raise ValueError(f"{path}: {error}") from None
    return places


def _places(lines: list[str]) -> list[Place]:
    layout = find_layout(lines, lambda name: _axis(name) in ("x", "y"), one_column=False)
    axes = _axis_columns(layout)
    named = [column for name in _NAMES if (column := layout.find(name)) is not None][:1]
    table = read_table(lines, layout, axes, named)
    positions_m = np.column_stack([_metres(table, column) for column in axes]).tolist()
    names = _names(table, named[0]) if named else [""] * len(positions_m)
    return list(map(Place, table.lines.tolist(), names, positions_m))


def _axis(name: str) -> str | None:
    """From a header such as "X (m)" or "pos_x", whatever its unit."""
    rest = [word for word in words(name) if not _PLAIN_WORDS.fullmatch(word)]
    rest = [word for word in rest if not _OTHER_UNITS.fullmatch(word)]
    return _AXES.get(rest[0]) if len(rest) == 1 else None


def _axis_columns(layout: Layout) -> list[int]:
    """Those of x, y and any height."""
    found: dict[str, int] = {}
    for column, name in enumerate(layout.names):
        if (axis := _axis(name)) is None:
            continue
        where = f"line {layout.header_line}:"
        label = words(layout.label(column))
        if label[-1] == "in" or any(map(_OTHER_UNITS.fullmatch, label)):  # but "x in m" is metres
            raise TableError(f"{where} '{layout.label(column)}' is not in metres; convert it")
        if found.setdefault(axis, column) != column:
            raise TableError(f"{where} two columns give {axis}; keep one")
    if not found.keys() >= {"x", "y"}:
        has = f"its columns are {listed(layout.names)}" if layout.has_header else "found no header"
        raise TableError(f"{has}; name two columns x_m and y_m, and give each user one line")
    return [found[axis] for axis in "xyz" if axis in found]


def _metres(table: Table, column: int) -> np.typing.NDArray[np.float64]:
    with table.reading(column) as texts:
        values = cells.numbers(cells.with_points(texts, table.layout.decimal_mark))
        refuse(~np.isfinite(values), "is not a number; give metres, or remove the row")
    return values


def _names(table: Table, column: int) -> list[str]:
    with table.reading(column) as names:
        lengths = np.array(list(map(len, names)))
        refuse((lengths < 1) | (lengths > 200), "is no name; give 1 to 200 characters")
        refuse(np.array([UNREADABLE in name for name in names]), f"is damaged: {UNREADABLE_FIX}")
    return names
