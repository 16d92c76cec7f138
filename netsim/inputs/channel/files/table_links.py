"""A channel's rows must be those of one link, and follow each other in time."""

import re

import numpy as np

from netsim.inputs.channel.files.table_columns import GAINS, is_time
from netsim.scenario.channel import ChannelSettings
from schedulers.jit import Floats
from traffic.tables.cells import number
from traffic.tables.errors import TableError
from traffic.tables.names import BANDS, CLOCKS, LINKS, TIME, USERS, is_among, is_snr, words
from traffic.tables.table import Table
from traffic.tables.times import read_times

_ONE_LINK = "but all rows would be replayed as one link"
_DATED = re.compile("time|date|zeit|epoch", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"(?<![\w:])\d\d?:\d\d:\d\d(?!:)|T\d\d:")  # but no MAC address
_RATE = re.compile(r"/ ?[sh]\b|speed|velocity|rate", re.IGNORECASE)  # m/s or km/h


def refuse_several_links(table: Table, chosen: list[int], settings: ChannelSettings) -> None:
    """Any column of ids may tell links apart, unless it counts time or differs in every row."""
    header = table.header
    links = header.named(lambda name: is_among(name, USERS | BANDS | LINKS) and not is_time(name))
    ids = header.named(lambda name: words(name)[-1:] == ["id"] and "harq" not in name.lower())
    ids = [column for column in ids if not is_among(header.names[column], CLOCKS)]
    ids = [column for column in ids if table.count_values(column) < len(table.lines)]
    columns = {*table.direction_columns(), *links, *ids} - {*chosen}
    table.refuse_varying(columns, settings.filter or {}, _ONE_LINK)


def may_be_times(table: Table, column: int) -> bool:
    """Whether an unnamed column rises like a clock. Any but the first must do so beyond chance."""
    values = np.array([number(cell) for cell in table.texts(column)[:200].to_pylist()])
    rises = np.count_nonzero(values[1:] > values[:-1])
    only_rises = (values[1:] >= values[:-1]).all() and rises >= (2 if column == 0 else 11)
    return bool(only_rises or _TIME_OF_DAY.search(table.first(column)))


def row_times(table: Table, chosen: list[int], settings: ChannelSettings) -> Floats | None:
    """Seconds from the first row. With `snapshot_ms`, times that are unclear need no key."""
    header = table.header
    others = [column for column in range(len(header.names)) if column not in chosen]
    named = [n for n in others if is_time(header.names[n])]
    hinted = [n for n in others if _hints_at_time(header.label(n))]
    if not header.is_present:
        hinted = [n for n in others if may_be_times(table, n)]
    try:
        column = header.choose("time", settings.time_column, named, hinted)
        if column is None and settings.time_unit:
            raise TableError(f"time_unit needs time_column, since {header.summary}")
        if column is None:
            return None
        time_s = read_times(table, column, settings.time_unit, from_first_row=True)
    except TableError as error:
        if settings.snapshot_ms and not (settings.time_column or settings.time_unit):
            return None
        fix = "or set channel.snapshot_ms to the time between rows"
        raise TableError(f"{error}; {fix}") from None
    steps_s = np.diff(time_s)
    if not settings.snapshot_ms and (steps_s < 0).any() and (steps_s > 0).any():
        raise TableError(
            f"line {table.lines[np.argmax(steps_s < 0) + 1]}: time goes backwards, {_ONE_LINK}; "
            "choose one with channel.filter, or sort the rows"
        )
    return time_s


def refuse_repeats(
    table: Table, values: Floats, time_s: Floats | None, settings: ChannelSettings
) -> None:
    """Rows that differ at one time are of several links, unless the clock is merely coarse."""
    clocks = table.header.named(lambda name: is_time(name) or is_among(name, CLOCKS))
    if time_s is not None:
        order = np.argsort(time_s, kind="stable")
        moments = np.unique(time_s)
        if settings.snapshot_ms and len(moments) > 1:
            logged_ms = 1e3 * (moments[-1] - moments[0] + np.median(np.diff(moments)))
            if len(time_s) * settings.snapshot_ms < 1.5 * logged_ms:
                return
        is_repeat = np.diff(time_s[order]) == 0
    elif clocks:  # counters wrap around, so only neighbours are compared
        order = np.arange(len(values))
        codes = [table.column(column, False).codes for column in clocks]
        is_repeat = ~np.diff(codes).any(axis=0)
    else:
        return
    rows = np.flatnonzero(is_repeat)
    rows = rows[(values[order[rows]] != values[order[rows + 1]]).any(axis=1)]
    if len(rows):
        one, other = table.lines[order[rows[0] : rows[0] + 2]]
        raise TableError(
            f"lines {one} and {other} have the same time, {_ONE_LINK}; choose one with "
            "channel.filter, or if the times are too coarse, set channel.snapshot_ms to the time "
            "between rows"
        )


def _hints_at_time(label: str) -> bool:
    is_other = is_snr(label) or GAINS & set(words(label)) or label == "MS" or _RATE.search(label)
    return bool(_DATED.search(label) or TIME.unit_in(label)) and not is_other
