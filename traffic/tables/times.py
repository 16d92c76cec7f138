"""Columns of times: numbers, dates and times of day."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any

import numpy as np

from traffic.processes import Floats, Integers
from traffic.tables.cells import STAMP, is_stamp
from traffic.tables.names import TIME
from traffic.tables.table import Table

PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
UNIX_TIMES_S = (1e8, 1e10)  # 1973 to 2286
_EXACT_FLOAT_S = 1e3  # up to this, a float holds a time to 0.1 ps; it holds a Unix time to 0.2 us
_DAY_S = 86_400
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%b %d %Y", "%d-%b-%Y")
_OFFSET = re.compile(r"(?:Z|UTC|GMT)|(?:UTC|GMT)?([-+]\d\d):?(\d\d)?")  # Z or +01:00
_EXAMPLES = "write a number with no unit or thousands separator, or as in 2024-01-31 12:00:00.001"


def read_times(table: Table, column: int, unit: str | None, from_first_row: bool) -> Floats:
    """Times in seconds. Dates and Unix times count from the earliest, and others only if asked."""
    if is_stamp(table.first(column)):
        return _stamp_times(table, column)
    written = table.numbers(column)
    table.refuse(column, ~np.isfinite(written), f"is not a time; {_EXAMPLES}")
    unit = table.header.unit(TIME, column, unit)
    time_s = written / PER_SECOND[unit]
    problem = f"{unit} is centuries away even as a Unix time; state the column's true unit"
    table.refuse(column, np.abs(time_s) > UNIX_TIMES_S[1], problem)
    if from_first_row or time_s.min() >= UNIX_TIMES_S[0]:
        if time_s.min() > _EXACT_FLOAT_S:  # subtract before rounding to floats
            cells = table.with_points(column)
            first = Decimal(cells[0])
            written = np.array([float(Decimal(cell) - first) for cell in cells])
        time_s = (written - written.min()) / PER_SECOND[unit]
    table.refuse(column, time_s < 0, "is negative; correct it, or set from_first_row = true")
    is_early = time_s.max() - time_s >= UNIX_TIMES_S[0]
    table.refuse(column, is_early, "is years before other rows; correct or remove it")
    return time_s


def _stamp_times(table: Table, column: int) -> Floats:
    """Seconds since the earliest of these dates and times, or times of day."""
    import pyarrow.compute as pc

    stamps = pc.extract_regex(table.texts(column), f"^{STAMP}$")
    table.refuse(column, np.asarray(stamps.is_null()), f"is not like the first time; {_EXAMPLES}")
    dates = stamps.field("date")
    date_column = table.header.find("date")
    if date_column not in (None, column) and not dates[0].as_py():
        dates = table.texts(date_column)
    hour, minute, second = (_each(stamps.field(part), int) for part in ("hour", "minute", "second"))
    half = _each(stamps.field("half"), lambda half: ["", "am", "pm"].index(half.lower()))
    hour = np.where(half, hour % 12 + 12 * (half - 1), hour)
    whole_s = 3600 * hour + 60 * minute + second
    for parts, read, problem in [
        (dates, _date_s, "has a date that is unknown or ambiguous; write dates as 2024-01-31"),
        (stamps.field("zone"), _zone_s, "changes its time zone; give each as Z or as +01:00"),
    ]:
        if len(parts.unique()) > 1:  # what never changes need not be understood
            part_s = _each(parts, read)
            table.refuse(column, np.isnan(part_s), problem)
            whole_s += part_s
    if not dates[0].as_py():
        whole_s = np.unwrap(whole_s, period=_DAY_S)  # past midnight
    fractions = pc.binary_join_element_wise("0.", stamps.field("fraction"), "0", "")
    since_s: Floats = whole_s - whole_s.min() + np.asarray(fractions.cast("float64"))
    since_s -= since_s.min()
    return since_s


def _each(texts: Any, read: Callable[[str], float]) -> Floats:
    """Read each text of an Arrow array. Few of them differ, so each value is read only once."""
    coded = texts.dictionary_encode()
    codes: Integers = np.asarray(coded.indices)
    return np.array([read(text) for text in coded.dictionary.to_pylist()], float)[codes]


def _date_s(date: str) -> float:
    for form in _DATES:
        with suppress(ValueError):
            return datetime.strptime(date, form).toordinal() * _DAY_S
    return np.nan


def _zone_s(zone: str) -> float:
    """The seconds to add to a time in this zone to get UTC."""
    offset = _OFFSET.fullmatch(zone.upper())
    if not offset:
        return np.nan
    hours, minutes = offset.groups("0")
    return -3600 * int(hours) - 60 * int(minutes) * (-1 if hours[0] == "-" else 1)
