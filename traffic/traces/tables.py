"""Traces in text tables."""

from pathlib import Path

import numpy as np

from traffic.processes import Floats
from traffic.tables.cells import is_stamp
from traffic.tables.errors import TableError
from traffic.tables.header import Header
from traffic.tables.names import SIZE, TIME, name_key, words
from traffic.tables.parsing import may_repeat
from traffic.tables.table import Table, read_table
from traffic.tables.times import read_times
from traffic.traces.directions import address_pairs
from traffic.traces.gaps import SAY_WHICH, mentions_gaps, names_gaps, read_gaps
from traffic.traces.recording import Recording, Request

_CONFIRM = 'if the times are right, set time_is = "arrival"'
_MOST_PACKETS_A_WHOLE_SECOND = 2  # on average; with more, the fractions were probably cut off


def read_csv(path: Path, request: Request) -> Recording:
    """Every row of the table but blank ones and comments."""
    keyed = {request.time_column, request.size_column} - {None}
    table = read_table(path, expects_several=keyed != {1})
    table.refuse_numbering()
    header = table.header
    time = None if request.period_ms else _time_column(header, request)
    size = _size_column(header, request) if request.with_sizes else None
    if size is not None and size == time:
        raise TableError(f"the times and the sizes are both in column {size + 1}; count from 1")
    table.refuse_totals([time, size])
    filtered = {key: column for key in request.fields if (column := header.find(key)) is not None}
    repeating = header.named(may_repeat) if header.is_tsharks else []
    if size is not None and size in repeating:
        _refuse_several_sizes(table, size)
    directions = {header.key(column): column for column in table.direction_columns()}
    ends = {name: header.names.index(name) for pair in address_pairs(header.names) for name in pair}
    fields = {name_key(name): table.column(n, False) for name, n in (directions | ends).items()}
    time_s, period_s = _arrivals(table, time, request)
    notes = () if time is None or request.time_is else _doubts_of_times(table, time, time_s)
    return Recording(
        time_s=time_s,
        bits=None if size is None else _bits(table, size, request),
        fields=fields | {key: table.column(column) for key, column in filtered.items()},
        field_names=header.names,
        row_word="line",
        row_numbers=table.lines,
        notes=notes,
        period_s=period_s,
        direction_fields=list(directions),
        list_fields=[key for key, column in filtered.items() if column in repeating],
    )


def _time_column(header: Header, request: Request) -> int:
    """The column of times, or else of gaps. Gaps come first if the request asks for them."""
    times = header.named(TIME.is_named_by)
    gaps = header.named(names_gaps)
    # Only the gaps between displayed packets are sure to be those between the rows.
    gaps = [column for column in gaps if "displayed" in header.names[column].lower()] or gaps
    named = (times or gaps) if request.time_is in (None, "arrival") else (gaps or times)
    hinted = header.named(lambda name: TIME.is_hinted_by(name) or mentions_gaps(name))
    fixed_rate = "; or if its rows come at a fixed rate, set period_ms"
    column = header.choose("time", request.time_column, named, hinted, fixed_rate)
    if column is None:
        raise TableError(
            f"found no times or gaps: {header.summary}; set time_column and size_column to names "
            f"or positions from 1, with time_unit and size_unit, and for gaps time_is{fixed_rate}"
        )
    return column


def _size_column(header: Header, request: Request) -> int | None:
    named = header.named(SIZE.is_named_by)
    # Beside another such column, "Payload" is more likely the data than its size.
    named = [column for column in named if name_key(header.names[column]) != "payload"] or named
    hinted = header.named(lambda name: SIZE.is_hinted_by(name) and not TIME.unit_in(name))
    way_out = ", or give bits in the trace's table"
    column = header.choose("size", request.size_column, named, hinted, way_out)
    if column is None and (request.size_unit or request.period_ms):
        raise TableError(f"found no sizes: {header.summary}; set size_column{way_out}")
    return column


def _refuse_several_sizes(table: Table, column: int) -> None:
    fix = "export it from tshark again with -E occurrence=f (outermost) or =l (innermost)"
    are_several = np.array(["," in cell for cell in table.cells(column)])
    table.refuse(column, are_several, f"holds several values; {fix}")


def _arrivals(table: Table, column: int | None, request: Request) -> tuple[Floats, float | None]:
    """The times in seconds, and the period of a loop if the file implies one."""
    if column is None:
        assert request.period_ms
        edges_s = np.arange(len(table.lines) + 1) * request.period_ms / 1e3
        return edges_s[:-1], float(edges_s[-1])
    first = table.first(column)
    says_gaps = mentions_gaps(table.header.names[column])
    if request.time_is != "arrival" and (request.time_is or says_gaps):
        return read_gaps(table, column, request)
    time_s = read_times(table, column, request.time_unit, request.from_first_row)
    is_in_seconds = is_stamp(first) or table.header.unit(TIME, column, request.time_unit) == "s"
    if not request.time_is and is_in_seconds and (time_s == time_s.round()).all():
        _refuse_lost_fractions(table, column, time_s)
    return time_s, None


def _doubts_of_times(table: Table, column: int, time_s: Floats) -> tuple[str, ...]:
    """Refuse times that look like gaps, or only note the doubt if their name says "time"."""
    header = table.header
    name = header.names[column]
    steps_s = np.diff(time_s)
    later_steps_s = steps_s[1:] if time_s[0] == 0 else steps_s  # a first gap is often given as 0
    is_level = len(time_s) > 2 and time_s[-1] > 0 and not later_steps_s.any()
    allowed_falls = max(2 if header.is_present else 0, len(time_s) / 5)
    is_jagged = (steps_s > 0).any() and (steps_s < 0).sum() > allowed_falls
    if not (is_level or is_jagged) or mentions_gaps(name) or is_stamp(table.first(column)):
        return ()
    problem = f"'{name}' does not rise as times do; {SAY_WHICH}"
    if header.is_wiresharks:  # whose "Time" holds whatever was displayed
        fix = "in Wireshark, set the time display format to seconds since the start"
        raise TableError(f"{problem}; {fix}")
    if not TIME.is_named_by(name):
        raise TableError(problem)
    return (problem,)


def _refuse_lost_fractions(table: Table, column: int, whole_s: Floats) -> None:
    name = table.header.names[column]
    following = "".join(table.header.names[column + 1 : column + 2])
    finer = TIME.unit_in(following)
    if finer not in (None, "s") and len(set(words(following)) - set(words(name))) == 1:
        raise TableError(  # as in tv_sec,tv_usec
            f"'{following}' may hold the fractions of '{name}'; save their sum as one column, or "
            f"{_CONFIRM}"
        )
    seconds = len(np.unique(whole_s))
    is_cut_stamp = is_stamp(table.first(column)) and len(whole_s) > seconds
    if is_cut_stamp or (seconds > 1 and len(whole_s) > _MOST_PACKETS_A_WHOLE_SECOND * seconds):
        raise TableError(
            f"'{name}' holds whole seconds that repeat, so each second's packets would arrive at "
            f"once; save the times with their fractions, or {_CONFIRM}"
        )


def _bits(table: Table, column: int, request: Request) -> Floats:
    """Sizes in bits. They seldom have decimals, so 1.000 is trusted only if commas separate."""
    unit = table.header.unit(SIZE, column, request.size_unit)
    sizes = table.numbers(column, "." if table.header.separator == "," else "")
    is_whole = (sizes == np.floor(sizes)) & (np.abs(sizes) < 2**53)
    return np.where(is_whole, sizes, np.nan) * (8 if unit == "bytes" else 1)
