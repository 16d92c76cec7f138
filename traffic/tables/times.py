"""Columns of times: numbers, dates, times of day and gaps."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Context, Decimal
from itertools import accumulate, repeat

import numpy as np

from traffic.processes import Floats, Integers
from traffic.tables.cells import STAMP, is_stamp, numbers, with_points
from traffic.tables.errors import CellError, refuse
from traffic.tables.names import TIME
from traffic.tables.table import Table

PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EPOCH_S = (1e8, 1e10)  # 1973 to 2286
_EXACT_FLOAT_S = 1e3  # up to which a float holds a time to 0.1 ps; a Unix time only to 0.2 us
_DAY_S = 86_400
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%b %d, %Y", "%b %d-%Y", "%d %b %Y")
_EXACT = Context(prec=40, traps=[])


def read_times(table: Table, column: int, unit: str | None, from_first_row: bool) -> Floats:
    """Seconds. Dates and Unix times count from the earliest, and others only if asked."""
    (first,) = table.head(1).cells(column)
    with table.blaming(column):
        if is_stamp(first):
            cells, date = table.cells(column), table.layout.find("date")
            if date is not None and date != column and first.index(":") <= 2:
                cells = [" ".join(pair) for pair in zip(table.cells(date), cells, strict=True)]
            return _stamp_times(cells)
        if ":" in first:
            raise CellError(0, "needs hours, minutes and seconds, as in 12:00:00.001")
        if re.fullmatch(r"[-+]?\d[-+.\de]* ?[a-z\xb5\u03bc]{1,3}", first):
            raise CellError(0, "includes its unit; write bare numbers (in ns-3, GetSeconds())")
        return _number_times(table, column, table.layout.unit(TIME, column, unit), from_first_row)


def _number_times(table: Table, column: int, unit: str, from_first_row: bool) -> Floats:
    written = table.numbers(column)
    refuse(~np.isfinite(written), "is not a time; correct the row or remove it")
    time_s = written / PER_SECOND[unit]
    refuse(
        np.abs(time_s) > _EPOCH_S[1],
        f"{unit} is centuries away even as a Unix time; state the column's true unit",
    )
    from_first_row = from_first_row or time_s.min() >= _EPOCH_S[0]
    if from_first_row and time_s.min() > _EXACT_FLOAT_S:  # subtract before rounding to floats
        cells = with_points(table.cells(column), table.decimal_mark)
        (first,) = _decimals([cells[int(written.argmin())]])
        exact = map(_EXACT.subtract, _decimals(cells), repeat(first))
        written = np.fromiter(map(float, exact), float, len(cells))
    if from_first_row:
        time_s = (written - written.min()) / PER_SECOND[unit]
    refuse(time_s < 0, "is negative; correct it, or set from_first_row = true")
    if time_s.max() >= _EPOCH_S[0]:
        raise CellError(int(time_s.argmin()), "is years before other rows; correct or remove it")
    return time_s


def summed_gaps(cells: Sequence[str], unit: str) -> Floats:
    """The running total in seconds. It is kept in decimals, since floats would drift."""
    gaps = numbers(cells)
    refuse(~np.isfinite(gaps), "is not a gap; correct the row or remove it")
    refuse(gaps < 0, "is negative, which a gap cannot be; put the rows in order of time")
    totals = accumulate(_decimals(cells), _EXACT.add)
    total_s: Floats = np.fromiter(map(float, totals), float, len(cells)) / PER_SECOND[unit]
    refuse(total_s >= _EPOCH_S[0], f"{unit} takes the gaps' sum to years; check time_is and unit")
    return total_s


def _decimals(cells: Sequence[str]) -> Iterator[Decimal]:
    """Of cells that `numbers` has accepted."""
    if re.search("[_\u2212]", "".join(cells)):
        cells = [cell.replace("_", "").replace("\u2212", "-") for cell in cells]
    return map(_EXACT.create_decimal, cells)


def _stamp_times(cells: Sequence[str]) -> Floats:
    """Seconds since the earliest of these dates and times, or times of day."""
    dates, zones, seconds, fractions = [], [], [], []
    for row, cell in enumerate(cells):
        stamp = STAMP.fullmatch(cell)
        if not stamp or int(stamp[2]) > 23:
            raise CellError(row, "is not a time such as 2024-01-31 12:00:00.001; correct the row")
        date, hours, minute, second, fraction, half, zone = stamp.groups("")
        hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
        dates.append(date)
        zones.append(zone)
        seconds.append(3600 * hour + 60 * int(minute) + int(second))
        fractions.append(float("0." + fraction))
    whole = np.array(seconds) + _each(dates, _date_s) - _each(zones, _zone_s)
    if not any(dates):
        whole = np.unwrap(whole, period=_DAY_S)  # past midnight
    since_s: Floats = (whole - whole.min()) + np.array(fractions)
    since_s -= since_s.min()
    return since_s


def _each(cells: list[str], read: Callable[[str], int]) -> Integers | int:
    """A part of the stamps, in seconds. One that never changes need not be understood."""
    seconds = dict.fromkeys(cells, 0)
    if len(seconds) == 1:
        return 0
    for value in seconds:
        try:
            seconds[value] = read(value)
        except ValueError as error:
            raise CellError(cells.index(value), str(error)) from None
    return np.fromiter(map(seconds.__getitem__, cells), np.int64, len(cells))


def _date_s(date: str) -> int:
    for form in _DATES:
        with suppress(ValueError):
            return datetime.strptime(date, form).toordinal() * _DAY_S
    raise ValueError("has a date that is unknown or ambiguous; write dates as 2024-01-31")


def _zone_s(zone: str) -> int:
    offset = re.fullmatch(r"(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?", zone.upper())
    if not zone or not offset:
        raise ValueError("differs from other rows in its time zone; give each as Z or as +01:00")
    sign, hours, minutes = offset.groups("0")
    return (-1 if sign == "-" else 1) * (3600 * int(hours) + 60 * int(minutes))
