"""Columns that hold the gaps between packets: their names, and adding them up."""

import re
from decimal import Decimal
from itertools import accumulate

import numpy as np

from traffic.processes import Floats
from traffic.tables.cells import is_missing, number
from traffic.tables.errors import TableError
from traffic.tables.names import TIME, name_key, one_of, words
from traffic.tables.table import Table
from traffic.tables.times import PER_SECOND, UNIX_TIMES_S
from traffic.traces.recording import Request

_EITHER_SIDE = 'time_is = "gap_before" (since the previous packet) or "gap_after" (until the next)'
SAY_WHICH = f'if it holds gaps, set {_EITHER_SIDE}; if times, set time_is = "arrival"'
_PREVIOUS = one_of("prev previous last")
_GAPS = _PREVIOUS | one_of(
    "iat iats interarrival interarrivals interarrivaltime inter delta deltas deltat deltatime "
    "timedelta dt \u03b4t diff timediff difference gap gaps interval intervals between next ipg "
    "ifg ipt"
)
_GAP_HINT = re.compile("gap|delta|diff|inter|between|prev|last|next", re.IGNORECASE)
_FILLERS = one_of(
    "time times t in of packet packets pkt frame frames message msg arrival departure send "
    "delay displayed captured since from to until before after"
).union(*TIME.units.values())


def mentions_gaps(name: str) -> bool:
    """Whether a name hints at gaps. Such a column is taken for arrival times only on request."""
    return bool(_GAP_HINT.search(name) or _GAPS.intersection(words(name)))


def names_gaps(name: str) -> bool:
    """True for "iat_ms" or "Time to next (s)"; false for "tcp.time_delta" or "guard_interval"."""
    parts = set(words(name))
    return bool(parts & _GAPS) and parts <= _GAPS | _FILLERS


def read_gaps(table: Table, column: int, request: Request) -> tuple[Floats, float | None]:
    """The times in seconds, and the period if the file has a gap that closes a loop."""
    _refuse_missing_frames(table, column, request)
    cells = table.with_points(column)
    is_after = _side(table, column, cells, request) == "gap_after"
    closing = -1 if is_after else 0  # the gap after the last packet, or before the first
    if is_missing(cells[closing]):
        cells[closing] = "0"
    gaps = np.fromiter(map(number, cells), float)
    table.refuse(column, ~np.isfinite(gaps), f"is not a gap, as a bare number; {SAY_WHICH}")
    unit = table.header.unit(TIME, column, request.time_unit)
    table.refuse(column, gaps < 0, "is negative, which a gap cannot be; sort the rows by time")
    steps = np.sign(np.diff(gaps))
    if not request.time_is and (steps > 0).sum() >= 7 + 20 * (steps < 0).sum():
        name = table.header.names[column]
        raise TableError(f"'{name}' is named like gaps, but rises like times; {SAY_WHICH}")
    is_long = gaps / PER_SECOND[unit] >= UNIX_TIMES_S[0]
    table.refuse(column, is_long, f"{unit} is a gap of years; check time_is and time_unit")
    totals = list(accumulate(map(Decimal, cells)))  # floats would drift
    period_s = float(totals[-1]) / PER_SECOND[unit] if gaps[closing] else None
    if is_after:
        totals = [Decimal(0), *totals[:-1]]
    elif request.from_first_row:
        totals = [total - totals[0] for total in totals]
    return np.array(totals, float) / PER_SECOND[unit], period_s


def _side(table: Table, column: int, cells: list[str], request: Request) -> str:
    """Which side of its packet each gap is on, as a value of `time_is`."""
    name = table.header.names[column]
    parts = set(words(name))
    stated = None
    if parts & _PREVIOUS or name_key(name).startswith("frametimedelta"):
        stated = "gap_before"
    elif "next" in parts:
        stated = "gap_after"
    elif names_gaps(name) and parts & {"before", "after"}:
        stated = "gap_before" if "before" in parts else "gap_after"
    if stated and request.time_is not in (None, stated):
        raise TableError(f"time_is contradicts the name '{name}'; remove it or rename the column")
    if side := stated or request.time_is:
        return side
    if not names_gaps(name):
        raise TableError(f"'{name}' may hold gaps or times; {SAY_WHICH}")
    return "gap_after" if is_missing(cells[-1]) else "gap_before"


def _refuse_missing_frames(table: Table, column: int, request: Request) -> None:
    """Refuse the gaps of an exported capture if rows were left out or moved: they won't add up."""
    header = table.header
    name = header.names[column]
    is_since_captured = name_key(name) == "frametimedelta"
    numbering = header.find("no" if header.is_wiresharks else "frame.number")
    if numbering is None:  # then the only sign of a display filter is a gap before the first row
        is_broken = is_since_captured and not request.time_is and number(table.first(column)) > 0
    else:
        steps = np.diff(table.numbers(numbering))
        may_skip = "displayed" in name.lower() or (request.time_is and not is_since_captured)
        is_broken = bool((steps < 0).any() or (not may_skip and (steps > 1).any()))
    if is_broken:
        raise TableError(
            f"some frames are out of order or not in the file, so '{name}' cannot be summed; "
            "export frame.time_relative, or frame.time_delta_displayed in the capture's order"
        )
