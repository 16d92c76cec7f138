"""Columns that hold the gaps between packets: their names, and adding them up."""

import re
from typing import NamedTuple

import numpy as np

from traffic.processes import Floats
from traffic.tables.cells import is_missing, small_numbers, with_points
from traffic.tables.errors import TableError
from traffic.tables.names import TIME, words
from traffic.tables.table import Table
from traffic.tables.times import summed_gaps
from traffic.traces.request import Request

EITHER_SIDE = 'time_is = "gap_before" (since the previous packet) or "gap_after" (until the next)'
SAY_WHICH = f'if it holds gaps, set {EITHER_SIDE}; if times, set time_is = "arrival"'
_BEFORE = r"(?:since|from|after)(?:the)?(?:prev|last)|deltatimedisplayed|^frametimedelta"
_AFTER = r"(?:to|until|till|before)(?:the)?next"
_BETWEEN = r"between|inter(?:arrival|departure|packet|pkt|frame|message|send)s?"
_SURE = rf"gaps?|iats?|ipg|ipt|ifg|{_BETWEEN}|(?:since|from)(?:prev|previous|last)|(?:to|until)next"
_WEAK = r"deltas?|intervals?|diff|difference|dt|\u03b4t"  # these may also be times since the start
_FILLER = (
    r"times?|t|in|of|packets?|pkt|frames?|message|msg|arrival|send|delay|displayed|captured|"
    r"before|after|next|prev|previous"
)
_WHOLE_NAME = re.compile(rf"(?:{_FILLER})*(?:{_SURE}|{_WEAK})(?:{_FILLER}|{_SURE}|{_WEAK})*")
_NOT_GAPS = {"start", "begin", "end", "first", "cum", "cumulative", "cumsum", "total", "sum"}
_DURATION = re.compile(r"(?:0 days )?0?0:([0-5]\d):([0-5]\d)(?:[.,](\d+))?")


class Arrivals(NamedTuple):
    time_s: Floats
    period_s: float | None = None  # from one pass to the next, if the file says
    notes: tuple[str, ...] = ()


def names_gaps(name: str) -> bool:
    """True for "iat_ms" or "Time to next (s)"; false for "tcp.time_delta" or "guard_interval"."""
    return len(name) < 80 and bool(_WHOLE_NAME.fullmatch("".join(_words(name))))


def mentions_gaps(name: str) -> bool:
    """The looser test for a column that is known to hold times of some kind."""
    is_part = any(map(names_gaps, [name, *_words(name)]))
    has_phrase = re.search(f"{_BEFORE}|{_AFTER}|{_BETWEEN}", "".join(_words(name)))
    return _NOT_GAPS.isdisjoint(words(name)) and bool(is_part or has_phrase)


def read_gaps(table: Table, column: int, request: Request) -> Arrivals:
    """The gap before the first packet, or after the last, closes a loop. It may be left out."""
    name = table.layout.names[column]
    side = _side_in(name) or request.time_is
    if request.time_is not in (None, side):
        raise TableError(f"time_is contradicts the name '{name}'; remove it or rename the column")
    cells = table.cells(column)
    with table.blaming(column):
        if any(map(_DURATION.fullmatch, cells[:2])):
            unit, gaps = "s", list(map(_as_seconds, cells))
        else:
            unit = table.layout.unit(TIME, column, request.time_unit)
            gaps = list(with_points(cells, table.decimal_mark))
        if not side and _rise_steadily(small_numbers(gaps)):
            raise TableError(f"'{name}' is named like gaps, but rises like times; {SAY_WHICH}")
        is_after = side == "gap_after" or (not side and is_missing(gaps[-1]))
        outer = -1 if is_after else 0
        if is_missing(gaps[outer]):
            gaps[outer] = "0"
        time_s = total_s = summed_gaps(gaps, unit)
        if is_after:
            time_s = np.append(0.0, total_s[:-1])
        elif request.from_first_row:
            time_s = summed_gaps(["0", *gaps[1:]], unit)
    if not small_numbers(gaps[outer:][:1])[0]:
        return Arrivals(time_s)
    note = f"each '{name}' is taken as the gap before its packet; to be sure, set {EITHER_SIDE}"
    return Arrivals(time_s, float(total_s[-1]), () if side else (note,))


def _side_in(name: str) -> str | None:
    """The value of `time_is` that the name of a column of gaps implies."""
    text, parts = "".join(_words(name)), set(_words(name)) if names_gaps(name) else set()
    if re.search(_BEFORE, text):
        return "gap_before"
    if re.search(_AFTER, text) or parts & {"after", "next"}:
        return "gap_after"
    return "gap_before" if parts & {"before", "prev", "previous"} else None


def _rise_steadily(values: Floats) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.count_nonzero(steps > 0) >= 7 + 20 * np.count_nonzero(steps < 0))


def _as_seconds(cell: str) -> str:
    """Of a gap that is written as 00:00:00.001."""
    found = _DURATION.fullmatch(cell)
    return f"{60 * int(found[1]) + int(found[2])}.{found[3] or 0}" if found else cell


def _words(name: str) -> list[str]:
    return [word for word in words(name) if word not in TIME.units]
