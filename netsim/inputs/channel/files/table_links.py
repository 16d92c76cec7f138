"""A channel's rows must be those of one link, and follow each other in time."""

import json
import re

import numpy as np

from netsim.inputs.channel.files.table_columns import GAIN_WORDS, is_snr, is_time, may_be_times
from netsim.scenario.channel import ChannelSettings
from schedulers.jit import Floats
from traffic.tables.errors import TableError
from traffic.tables.filters import ANY
from traffic.tables.layout import listed
from traffic.tables.names import TIME, name_key, words
from traffic.tables.table import Table
from traffic.tables.times import read_times

_LINK = re.compile(
    r"(?:serving|rx|tx|dl|ul|nr|lte|physical|phy|component|src|dst|source|target)*"
    r"(?:user|ue|imsi|imei|[ct]?rnti|device|node|ms|link|terminal|station|sta|mobile|receiver|rx|tx"
    r"|transmitter|sender|source|destination|src|dst|mac|bssid|ssid|peer"
    r"|cell|pci|n?r?cgi|[en]ci|gnb|enb|bs|ap|site|sector|trp|beam|ssb|operator|plmn|rat"
    r"|tech|technology|bwp|bandwidthpart|carrier|cc|band|(?:e|nr)?arfcn|freq(?:uency)?|channel|chan"
    r"|resourceblock|p?rbg?|subband|sb|subcarrier|sc|tone|bin|stream|layer|ant(?:enna)?|port"
    r"|run|seed)"
    r"(?:id|idx|index|identity|no|nr|num|number|name|type|addr|address|[kmg]?hz)?"
)
_CLOCK = re.compile(
    r"(?:(?:sub)?frame|subf|slot|sfn|tti|symbol|step|snapshot|sample)(?:i[dn]\w*|n\w*)?"
)
_ONE_LINK = "but all rows would be replayed as one link"


def refuse_several_links(table: Table, chosen: list[int], settings: ChannelSettings) -> None:
    """A filter on such a column is a decision, as for the cells along a route."""
    layout = table.layout
    directions = table.direction_columns()
    decided = {*chosen, *map(layout.find, settings.filter or ())}
    for column, name in enumerate(layout.names):
        is_link = column in directions or (_LINK.fullmatch(_core(name)) and not is_time(name))
        is_id = words(name)[-1:] == ["id"] and not re.match(f"harq|{_CLOCK.pattern}", _core(name))
        if column in decided or not (is_link or is_id):
            continue
        values = table.distinct(column)
        if len(values) > 1 and (is_link or len(values) < len(table.lines)):  # not a row's own id
            key = json.dumps(layout.setting(column).strip('"'), ensure_ascii=False)
            raise TableError(
                f"'{name}' varies ({listed(values[:6])}), {_ONE_LINK}; choose one with "
                f'channel.filter = {{ {key} = "{values[0]}" }}, or give each user or subband a '
                f'column of its own. If its rows do follow each other on one link, give "{ANY}"'
            )


def row_times(table: Table, chosen: list[int], settings: ChannelSettings) -> Floats | None:
    """Seconds from the first row. With `snapshot_ms`, times that are unclear need no key."""
    layout = table.layout
    others = [column for column in range(len(layout.names)) if column not in chosen]
    named = [n for n in others if is_time(layout.names[n])]
    hinted = [n for n in others if _hints_at_time(layout.label(n))]
    if not layout.has_header:
        hinted = [n for n in others if may_be_times(table, n)]
    try:
        column = layout.choose("time", settings.time_column, named, hinted)
        if column is None and settings.time_unit:
            raise TableError(f"{layout.lacks('times')}; set time_column, or remove time_unit")
        if column is None:
            return None
        time_s = read_times(table, column, settings.time_unit, from_first_row=True)
    except TableError as error:
        if settings.snapshot_ms and not (settings.time_column or settings.time_unit):
            return None
        fix = "or set channel.snapshot_ms to the time between rows"
        raise TableError(f"{error.args[0]}; {fix}") from None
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
    names = table.layout.names
    clocks = [n for n, name in enumerate(names) if is_time(name) or _CLOCK.fullmatch(_core(name))]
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
        codes = [table.column(column, "").codes for column in clocks]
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
    is_dated = re.search("time|date|zeit|epoch", label, re.IGNORECASE)
    is_channel = is_snr(label) or GAIN_WORDS & set(words(label)) or label == "MS"
    is_speed = re.search(r"/ ?[sh]\b|speed|velocity|rate", label, re.IGNORECASE)
    return bool(is_dated or TIME.unit_in(label)) and not is_channel and not is_speed


def _core(name: str) -> str:
    """Of "RB Index (0-based)", only rbindex."""
    return name_key(re.sub(r"[(\[].*", "", name))
