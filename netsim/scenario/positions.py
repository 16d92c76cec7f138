"""Users' positions from a text table."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from traffic.processes import Floats
from traffic.tables.cells import is_value
from traffic.tables.errors import TableError, refuse
from traffic.tables.filters import ANY, Filter
from traffic.tables.layout import Layout, Setting, listed
from traffic.tables.names import TIME, name_key, words
from traffic.tables.table import Table, read_table
from traffic.text import UNREADABLE

MAX_BYTES = 5_000_000
_AXES = {"x": "x", "y": "y", "z": "z", "h": "h", "height": "z"}
_NAMES = ("name", "user", "machine", "device", "id")  # the first of these that is there
_PLAIN_WORDS = re.compile(r"m|met(?:re|er)s?|in|pos(?:ition)?|coord(?:inate)?s?")
_OTHER_UNITS = re.compile(
    r"[mckd]m|(?:milli|centi|kilo)met(?:re|er)s?|ft|feet|foot|inch(?:es)?|yd|yards?|px"
    r"|deg(?:rees?)?|lat(?:itude)?|lon(?:g|gitude)?|lng"
)
_HEIGHT_HINT = re.compile(r"\b(?:[zh]|hgt|alt|agl|up|h(?:\xf6|oe)he|hauteur)\b|height|altit|elev")
_IDENTITY = re.compile(
    r"(?:ue|user|node|machine|device|robot|agv|vehicle|tag|track|object|agent|imsi|rnti)"
    r"(?:id|idx|index|no|nr|num|number|name)?|name|id"
)
_CLOCK = re.compile(r"(?:frame|step|slot|tick|sample|snapshot|waypoint)(?:i[dn]\w*|n\w*)?")


class Columns(NamedTuple):
    """As the keys of a [[users]] table give them."""

    x: Setting
    y: Setting
    z: Setting  # False if the table has no heights
    name: Setting


class Place(NamedTuple):
    line: int
    name: str  # empty if the table has no names
    position_m: list[float]


def read_positions(path: Path, columns: Columns, wanted: Filter, most_rows: int) -> list[Place]:
    """Raises ValueError, with the file's name."""
    keyed = {name_key(column) for column in columns if isinstance(column, str)}
    try:
        if path.stat().st_size > MAX_BYTES:
            raise TableError(f"it is above the limit of {MAX_BYTES // 10**6} MB; keep only x and y")
        table = read_table(path, lambda name: _axis(name) in ("x", "y") or name_key(name) in keyed)
        axes = _axis_columns(table.layout, columns)
        table.refuse_numbering()
        table.refuse_totals(axes)
        table = table.where(wanted)
        named = [column for name in _NAMES if (column := table.layout.find(name)) is not None]
        name = table.layout.choose("name", columns.name, named[:1], [])
        _refuse_tracks(table, name, wanted)
        if (rows := len(table.lines)) > most_rows:
            raise TableError(f"its {rows:,} rows are above the limit of {most_rows:,} users")
        positions_m = np.column_stack([_metres(table, column) for column in axes]).tolist()
        names = [""] * rows if name is None else _names(table, name)
    except (TableError, OSError) as error:
        raise ValueError(f"{path}: {error}") from None
    if len(axes) == 2 and columns.z is None:
        _tell_of_unused(path, table, {*axes, name, *map(table.layout.find, wanted)})
    return list(map(Place, table.lines.tolist(), names, positions_m))


def _axis(name: str) -> str | None:
    """From a header such as "X (m)" or "pos_x", whatever its unit."""
    rest = [word for word in words(name) if not _PLAIN_WORDS.fullmatch(word)]
    rest = [word for word in rest if not _OTHER_UNITS.fullmatch(word)]
    return _AXES.get(rest[0]) if len(rest) == 1 else None


def _axis_columns(layout: Layout, columns: Columns) -> list[int]:
    """Those of x, y and any height."""
    names = list(enumerate(layout.names))
    named = {axis: [n for n, name in names if _axis(name) == axis] for axis in "xyzh"}
    x = layout.choose("x", columns.x, named["x"], [])
    y = layout.choose("y", columns.y, named["y"], [])
    if x is None or y is None:
        raise TableError(
            f"{layout.lacks('x and y')}; set x_column and y_column, and any z_column and "
            "name_column, to names or to positions from 1, or name two columns x_m and y_m"
        )
    axes = [x, y]
    if columns.z is not False:
        hinted = [n for n, name in names if _HEIGHT_HINT.search(" ".join(words(name)))]
        is_sized = any(words(name)[:1] in (["w"], ["width"]) for name in layout.names)  # a box's h
        heights = [n for n in named["z"] or ([] if is_sized else named["h"]) if n not in axes]
        no_height = ", or z_column = false if none is the antenna's height above the floor"
        z = layout.choose("z", columns.z, heights, [n for n in hinted if n not in axes], no_height)
        axes += [] if z is None else [z]
    if len(set(axes)) < len(axes):
        raise TableError("x_column, y_column and z_column must differ; count from 1")
    for column in axes:
        label = words(layout.label(column))
        if label[-1:] == ["in"] or any(map(_OTHER_UNITS.fullmatch, label)):  # "x in m" is metres
            raise TableError(f"'{layout.label(column)}' is not in metres; convert it")
    return axes


def _refuse_tracks(table: Table, name: int | None, wanted: Filter) -> None:
    """Users stand still, so each has one row."""
    layout, keys = table.layout, list(enumerate(map(name_key, table.layout.names)))
    identities = [n for n, key in keys if _IDENTITY.fullmatch(key) or n == name]
    times = [n for n, key in keys if _CLOCK.fullmatch(key) or _is_time(layout.names[n])]
    decided = set(map(layout.find, wanted))
    times = [n for n in times if n not in decided and len(table.distinct(n)) > 1]
    repeated = [n for n in identities if len(table.distinct(n)) < len(table.lines)]
    if name is not None and (name not in repeated or not times):
        return  # a name that repeats is refused with the other users' names
    if times and (repeated or not identities):
        key, first = layout.setting(times[0]), table.cells(times[0], "")[0]
        raise TableError(
            f"'{layout.names[times[0]]}' varies, so its rows may be a track, but users stand "
            f'still; choose one time with filter = {{ {key} = "{first}" }}, or if each row is '
            f'another user, give "{ANY}" there'
        )
    if repeated and repeated == identities:
        raise TableError(
            f"'{layout.names[repeated[0]]}' repeats, but each row is a user; keep one row for "
            "each with a filter, or give name_column"
        )


def _is_time(name: str) -> bool:
    return TIME.is_named_by(name) or bool(re.search("time|zeit|epoch", name, re.IGNORECASE))


def _tell_of_unused(path: Path, table: Table, used: set[int | None]) -> None:
    cells = enumerate(table.first_row)
    names = [table.layout.names[n] for n, cell in cells if is_value(cell) and n not in used]
    if unused := [name for name in names if name and not _IDENTITY.fullmatch(name_key(name))]:
        warnings.warn(
            f"{path}: the numbers in {listed(unused)} are not used, so all users have the layout's "
            "user_height_m; set z_column to a column of heights, or to false",
            stacklevel=1,
        )


def _metres(table: Table, column: int) -> Floats:
    values = table.numbers(column)
    with table.blaming(column):
        refuse(~np.isfinite(values), "is not a number; give metres, or remove the row")
    return values


def _names(table: Table, column: int) -> list[str]:
    names = table.cells(column)
    with table.blaming(column):
        is_bad = np.array([not re.fullmatch(".{1,200}", name) for name in names])
        refuse(is_bad, "is no name; give 1 to 200 characters on one line")
        refuse(np.array([UNREADABLE in name for name in names]), "is damaged")
    return names
