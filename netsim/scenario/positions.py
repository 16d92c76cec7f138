"""Users' positions from a text table."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from traffic.tables.cells import is_value
from traffic.tables.errors import TableError
from traffic.tables.filters import Filter
from traffic.tables.header import Header, Setting, listed
from traffic.tables.names import (
    CLOCKS,
    METRES,
    OTHER_LENGTHS,
    TIME,
    USERS,
    is_among,
    one_of,
    words,
)
from traffic.tables.table import Table, read_table
from traffic.text import UNREADABLE

MAX_BYTES = 5_000_000
_AXES = {"x": "x", "y": "y", "z": "z", "h": "h", "height": "z"}
_FILLERS = METRES | OTHER_LENGTHS | one_of("in pos position coord coords coordinate coordinates")
_NAMES = ("name", "user", "machine", "device", "id")  # the first of these that is there
_IDENTITIES = USERS | {"name", "id"}
_HEIGHT_HINT = re.compile(r"\b(?:[zh]|hgt|alt|agl|up|h(?:\xf6|oe)he|hauteur)\b|height|altit|elev")
_TIME_HINT = re.compile("time|zeit|epoch", re.IGNORECASE)


class Columns(NamedTuple):
    """The columns that a [[users]] table chooses."""

    x: Setting
    y: Setting
    z: Setting  # False if the table has no heights
    name: Setting


class Place(NamedTuple):
    line: int
    name: str  # empty if the table has no names
    position_m: list[float]


def read_positions(path: Path, columns: Columns, wanted: Filter, most_rows: int) -> list[Place]:
    """The wanted rows of the table. Any problem is a ValueError that names the file."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise TableError(f"it is above the limit of {MAX_BYTES // 10**6} MB; keep only x and y")
        table = read_table(path)
        axes = _axis_columns(table.header, columns)
        table.refuse_numbering()
        table.refuse_totals(axes)
        table = table.where(wanted)
        named = [column for name in _NAMES if (column := table.header.find(name)) is not None]
        name = table.header.choose("name", columns.name, named[:1], [])
        _refuse_tracks(table, name, wanted)
        if (rows := len(table.lines)) > most_rows:
            raise TableError(f"its {rows:,} rows are above the limit of {most_rows:,} users")
        positions_m = np.column_stack([table.numbers(column) for column in axes])
        for column, values in zip(axes, positions_m.T, strict=True):
            table.refuse(column, ~np.isfinite(values), "is not a number; give metres")
        names = [""] * rows if name is None else _names(table, name)
    except (TableError, OSError) as error:
        raise ValueError(f"{path}: {error}") from None
    if len(axes) == 2 and columns.z is None:
        _tell_of_unused(path, table, {*axes, name, *map(table.header.find, wanted)})
    return list(map(Place, table.lines.tolist(), names, positions_m.tolist()))


def _axis(name: str) -> str | None:
    """The axis that a column name such as "X (m)" or "pos_x" stands for, whatever its unit."""
    rest = [word for word in words(name) if word not in _FILLERS]
    return _AXES.get(rest[0]) if len(rest) == 1 else None


def _axis_columns(header: Header, columns: Columns) -> list[int]:
    """The columns of x, y and any height."""
    axis_of = list(map(_axis, header.names))
    named = {axis: [n for n, found in enumerate(axis_of) if found == axis] for axis in "xyzh"}
    x = header.choose("x", columns.x, named["x"], [])
    y = header.choose("y", columns.y, named["y"], [])
    if x is None or y is None:
        raise TableError(
            f"found no x and y: {header.summary}; set x_column and y_column, and any z_column and "
            "name_column, to names or to positions from 1, or name two columns x_m and y_m"
        )
    axes = [x, y]
    if columns.z is not False:
        hinted = header.named(lambda name: _HEIGHT_HINT.search(" ".join(words(name))))
        has_width = header.named(lambda name: words(name)[:1] in (["w"], ["width"]))
        plain_h = [] if has_width else named["h"]  # beside a width, h is the size of a box
        heights = [n for n in named["z"] or plain_h if n not in axes]
        no_height = ", or z_column = false if none is the antenna's height above the floor"
        z = header.choose("z", columns.z, heights, [n for n in hinted if n not in axes], no_height)
        if z is not None:
            axes.append(z)
    if len(set(axes)) < len(axes):
        raise TableError("x_column, y_column and z_column must differ; count from 1")
    for column in axes:
        label = words(header.label(column))
        if label[-1:] == ["in"] or OTHER_LENGTHS.intersection(label):  # "x in m" is metres
            raise TableError(f"'{header.label(column)}' is not in metres; convert it")
    return axes


def _refuse_tracks(table: Table, name: int | None, wanted: Filter) -> None:
    """Refuse a table that has several rows for one user, since users stand still."""
    header = table.header
    identities = header.named(lambda name: is_among(name, _IDENTITIES) and not _is_time(name))
    if name is not None:
        identities.append(name)
    repeated = [column for column in identities if table.count_values(column) < len(table.lines)]
    if name in repeated or (name is None and (repeated or not identities)):
        harm = "so its rows may be a track, but users stand still"
        table.refuse_varying(header.named(_is_time), wanted, harm)
    if name is None and repeated and repeated == identities:
        raise TableError(
            f"'{header.names[repeated[0]]}' repeats, but each row is a user; keep one row for "
            "each with a filter, or give name_column"
        )


def _is_time(name: str) -> bool:
    return bool(TIME.is_named_by(name) or is_among(name, CLOCKS) or _TIME_HINT.search(name))


def _tell_of_unused(path: Path, table: Table, used: set[int | None]) -> None:
    columns = table.header.named(lambda name: name and not is_among(name, _IDENTITIES))
    numeric = [column for column in columns if is_value(table.first(column))]
    if unused := [table.header.names[column] for column in numeric if column not in used]:
        warnings.warn(
            f"{path}: the numbers in {listed(unused)} are not used, so all users have the layout's "
            "user_height_m; set z_column to a column of heights, or to false",
            stacklevel=1,
        )


def _names(table: Table, column: int) -> list[str]:
    names = [name.replace("\xa0", " ") for name in table.cells(column)]  # as copied from the web
    is_bad = np.array([not re.fullmatch(f"[^\n{UNREADABLE}]{{1,200}}", name) for name in names])
    table.refuse(column, is_bad, "is no name; give 1 to 200 characters on one line, in UTF-8")
    return names
