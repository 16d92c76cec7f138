"""Traces in text tables."""

from pathlib import Path

import numpy as np

from traffic.processes import Floats
from traffic.tables.cells import is_stamp, is_value, numbers
from traffic.tables.errors import TableError, refuse
from traffic.tables.layout import Layout
from traffic.tables.names import SIZE, TIME, name_key, words
from traffic.tables.table import Table, read_table
from traffic.tables.times import read_times
from traffic.traces import gaps, tshark
from traffic.traces.directions import address_pairs
from traffic.traces.gaps import Arrivals
from traffic.traces.recording import Recording, TraceError
from traffic.traces.request import Request

_CONFIRM = 'if the times are right, set time_is = "arrival"'


def read_csv(path: Path, request: Request) -> Recording:
    """Every row of the table but blank ones and comments."""
    try:
        return _read(path, request)
    except TableError as error:
        raise TraceError(*error.args) from None


def _read(path: Path, request: Request) -> Recording:
    keyed = {request.time_column, request.size_column} - {None}
    is_lone = None if keyed == {1} else False
    table = read_table(path, lambda name: _is_known(name, request), is_lone)
    table.refuse_numbering()
    layout = table.layout
    time = None if request.period_ms else _time_column(layout, request)
    size = _size_column(layout, request) if request.with_sizes else None
    if size == time and size is not None and request.size_column is not None:
        raise TableError(f"the times and the sizes are both in column {size + 1}; count from 1")
    table.refuse_totals([time, size])
    arrivals = _arrivals(table, time, request)
    directions = {layout.setting(n).strip('"'): n for n in table.direction_columns()}
    addresses = {name for pair in address_pairs(layout.names) for name in pair}
    unasked = directions | {name: layout.names.index(name) for name in addresses}
    fields = {name_key(name): table.column(column, "") for name, column in unasked.items()}
    asked = {key: layout.find(key) for key in request.fields}
    fields |= {key: table.column(column) for key, column in asked.items() if column is not None}
    return (tshark.FieldsRecording if layout.is_tsharks else Recording)(
        time_s=arrivals.time_s,
        bits=None if size is None else _bits(table, size, request),
        fields=fields,
        field_names=layout.names,
        row_word="line",
        row_numbers=table.lines,
        notes=arrivals.notes,
        period_s=arrivals.period_s,
        direction_fields=list(directions),
    )


def _is_known(name: str, request: Request) -> bool:
    if is_value(name):
        return False
    if isinstance(request.time_column, str):
        return name_key(name) == name_key(request.time_column)
    return SIZE.is_named_by(name) or TIME.is_named_by(name) or gaps.names_gaps(name)


def _time_column(layout: Layout, request: Request) -> int:
    """Times win over gaps, unless the request says that it wants gaps."""
    names = list(enumerate(layout.names))
    times = [n for n, name in names if TIME.is_named_by(name)]
    between = [n for n, name in names if gaps.names_gaps(name)]
    # Only the gaps between displayed packets are sure to be those between the rows.
    between = [n for n in between if "displayed" in layout.names[n].lower()] or between
    named = (times or between) if request.time_is in (None, "arrival") else (between or times)
    hinted = [n for n, name in names if TIME.is_hinted_by(name) or gaps.mentions_gaps(name)]
    fixed_rate = "; or if its rows come at a fixed rate, set period_ms"
    column = layout.choose("time", request.time_column, named, hinted, fixed_rate)
    if column is None:
        raise TableError(
            f"{layout.lacks('times or gaps')}; set time_column and size_column to names or to "
            f"positions from 1, with time_unit and size_unit, and for gaps time_is{fixed_rate}"
        )
    return column


def _size_column(layout: Layout, request: Request) -> int | None:
    names = list(enumerate(layout.names))
    named = [n for n, name in names if SIZE.is_named_by(name)]
    # Beside a column that states its unit, "Payload" is more likely the data than its size.
    named = [n for n in named if name_key(layout.names[n]) != "payload"] or named
    hinted = [n for n, name in names if SIZE.is_hinted_by(name) and not TIME.unit_in(name)]
    way_out = ", or give bits in the trace's table"
    column = layout.choose("size", request.size_column, named, hinted, way_out)
    if column is None and (request.size_unit or request.period_ms):
        raise TableError(f"{layout.lacks('sizes')}; set size_column and size_unit{way_out}")
    return column


def _arrivals(table: Table, column: int | None, request: Request) -> Arrivals:
    if column is None:
        assert request.period_ms
        edges_s = np.arange(len(table.lines) + 1) * request.period_ms / 1e3
        return Arrivals(edges_s[:-1], float(edges_s[-1]))
    name, first = table.layout.names[column], "".join(table.first_row[column : column + 1])
    is_dated = is_stamp(first) and not first.startswith(("0:", "00:", "0 days"))
    is_gaps = gaps.mentions_gaps(name) and not is_dated
    if request.time_is != "arrival" and (request.time_is or is_gaps):
        tshark.check_gaps(table, column, bool(request.time_is))
        return gaps.read_gaps(table, column, request)
    time_s = read_times(table, column, request.time_unit, request.from_first_row)
    if not request.time_is:
        _refuse_doubtful_times(table.layout, column, time_s, is_stamp(first), request)
    return Arrivals(time_s)


def _refuse_doubtful_times(
    layout: Layout, column: int, time_s: Floats, is_stamped: bool, request: Request
) -> None:
    """Gaps under the name of times, and whole seconds that have lost their fractions."""
    name, steps_s = layout.names[column], np.diff(time_s)
    ups, downs = np.count_nonzero(steps_s > 0), np.count_nonzero(steps_s < 0)
    is_level = len(time_s) > 2 and time_s[-1] > 0 and not steps_s[int(time_s[0] == 0) :].any()
    is_jagged = ups > 0 and downs > max(2 * layout.has_header, len(time_s) / 5)
    if not is_stamped and (is_level or is_jagged):
        fix = "; in Wireshark, set the time display format to seconds since the first packet"
        raise TableError(
            f"'{name}' does not rise as times do; {gaps.SAY_WHICH}{fix * layout.is_wiresharks}"
        )
    is_in_seconds = is_stamped or layout.unit(TIME, column, request.time_unit) == "s"
    if not is_in_seconds or (time_s != time_s.round()).any():
        return
    following = "".join(layout.names[column + 1 : column + 2])
    is_finer = TIME.unit_in(following) not in (None, "s")
    if is_finer and set(words(following)) <= {*TIME.units, *words(name)}:  # as in tv_sec,tv_usec
        raise TableError(
            f"'{following}' may hold the fractions of '{name}'; save their sum as one column, or "
            f"{_CONFIRM}"
        )
    if not steps_s.all() and (is_stamped or time_s.any()):
        raise TableError(
            f"'{name}' holds whole seconds that repeat, so each second's packets would arrive at "
            f"once; save the times with their fractions, or {_CONFIRM}"
        )


def _bits(table: Table, column: int, request: Request) -> Floats:
    layout = table.layout
    unit = layout.unit(SIZE, column, request.size_unit)
    if layout.is_tsharks and tshark.may_repeat(layout.names[column]):
        sizes = numbers(cells := table.cells(column))
        if not request.fields:  # a filter may leave such rows out
            with table.blaming(column):
                several = np.array(["," in cell for cell in cells])
                refuse(several, f"holds several values; {tshark.ONE_OCCURRENCE}")
    else:  # sizes seldom have decimals, so 1.000 is trusted only in the plainest kind of file
        sizes = table.numbers(column, "." * (layout.separator == ","))
    whole = (sizes == np.floor(sizes)) & (np.abs(sizes) < 2**53)
    return np.where(whole, sizes, np.nan) * (8 if unit == "bytes" else 1)
