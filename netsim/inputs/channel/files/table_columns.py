"""Which columns of a text table hold the channel, and what their names say about it."""

import re

import numpy as np

from netsim.inputs.channel.files import families
from netsim.scenario.channel import ChannelSettings
from traffic.tables.cells import is_stamp, is_text, is_value, small_numbers
from traffic.tables.errors import TableError
from traffic.tables.layout import Layout, listed
from traffic.tables.names import TIME, name_key, words
from traffic.tables.table import Table

GAIN_WORDS = {"gain", "amplitude", "magnitude", "channel", "h", "csi", "fade", "fading"}
_CHANNEL_WORDS = GAIN_WORDS | {"power", "db"}
_INDICES = {"cqi", "wbcqi", "sbcqi", "mcs", "imcs", "ri", "rank", "pmi", "cri", "asu"}
_COUNTERS = {
    *("", "n", "no", "nr", "i", "id", "idx", "index", "row", "sample", "snapshot", "unnamed0"),
    *("frame", "subframe", "slot", "sfn", "tti", "step", "seq", "#"),
}
_USER_WORDS = {"user", "ue", "imsi", "rnti", "device"}
_BAND_WORDS = {"subcarrier", "sc", "subband", "sb", "band", "rb", "prb", "rbg", "bin", "f"}


def is_snr(name: str) -> bool:
    return bool(re.search("snr|sinr|snir|cinr", name, re.IGNORECASE))


def is_time(name: str) -> bool:
    return TIME.is_named_by(name) and name != "MS"  # a mobile station


def is_known(name: str, settings: ChannelSettings) -> bool:
    given = [*(settings.column or ()), settings.time_column]
    keyed = [name_key(column) for column in given if isinstance(column, str)]
    return not is_value(name) and (is_snr(name) or is_time(name) or name_key(name) in keyed)


def letter_words(name: str) -> set[str]:
    return set(words(re.sub(r"\d+", " ", name)))


def axis_in(name: str) -> str | None:
    """The axis that a column's name counts along: user for "ue3_snr", subcarrier for "rb"."""
    parts = letter_words(name)
    return "user" if parts & _USER_WORDS else "subcarrier" if parts & _BAND_WORDS else None


def channel_columns(table: Table, settings: ChannelSettings) -> list[int]:
    layout = table.layout
    chosen = _given(layout, settings.column) if settings.column else _named(table, settings)
    for column in chosen:
        if is_time(layout.names[column]):
            raise TableError(
                f"column {column + 1}, '{layout.names[column]}', holds times; set channel.column "
                "to another, by name or by position from 1"
            )
        _refuse_index(layout.label(column))
    return chosen


def may_be_times(table: Table, column: int) -> bool:
    """Of a column without a name. In a short table one rises by chance, unless it is the first."""
    cells = table.head(200).cells(column, "")
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(small_numbers(cells))
    rises = (steps >= 0).all() and np.count_nonzero(steps) >= (2 if column == 0 else 11)
    return is_stamp(cells[0]) or bool(rises)


def _refuse_index(label: str) -> None:
    parts = letter_words(label)
    is_coded = parts & {"index", "idx"} and (is_snr(label) or parts & {"rsrp", "rsrq"})
    if is_coded or (parts & _INDICES and not is_snr(label) and "db" not in parts):
        raise TableError(
            f"'{label}' is an index, like a CQI or an MCS, and no SNR or gain; convert it to SINRs "
            "in dB with the thresholds of the device that logged it, and name that column sinr_db"
        )


def _given(layout: Layout, setting: list[str | int]) -> list[int]:
    columns: list[int] = []
    for entry in setting:
        span = re.fullmatch(r"(\d{1,8}) ?- ?(\d{1,8})", str(entry))
        if span and entry not in layout.names:
            first, last = (layout.column("channel.column", int(end)) for end in span.groups())
            columns += range(first, last + 1)
        else:
            columns.append(layout.column("channel.column", entry))
    if not columns or len(set(columns)) < len(columns):
        raise TableError("channel.column must give each column once, and a range as first-last")
    return columns


def _named(table: Table, settings: ChannelSettings) -> list[int]:
    """Those that can only be the channel."""
    layout, names = table.layout, table.layout.names
    keyed = {layout.column("the filter", name) for name in settings.filter or ()}
    if settings.time_column:
        keyed.add(layout.column("time_column", settings.time_column))
    firsts = table.first_row or [""] * len(names)
    rest = [
        column
        for column, name in enumerate(names)
        if not (is_time(name) or name_key(name) in _COUNTERS or is_stamp(firsts[column]))
        and column not in keyed
    ]
    if not rest:
        raise TableError(f"it has only {listed(names)}, and no column for the channel; add one")
    numeric = [column for column in rest if not is_text(firsts[column])] or rest
    if len(names) == 1 or (not layout.has_header and numeric == rest):
        return rest
    snrs = [n for n in rest if is_snr(names[n])]
    gains = [n for n in rest if _CHANNEL_WORDS & letter_words(layout.label(n))]
    parts = [n for n in rest if axis_in(names[n]) and re.search(r"\d", names[n])]
    found = snrs or gains or parts or rest
    if len(found) == 1:  # it may be the wideband value, beside those of the subbands
        found = sorted({*found, *families.largest(names, [n for n in rest if _is_part(names[n])])})
    stems = {families.stem(names[column]) for column in found}
    # Columns that are only numbered might be antennas or cells as well as subbands.
    is_family = stems == {""} or len(settings.axes or ()) > 1 or set(found) <= set(parts)
    is_certain = is_family and len(stems) == 1 if found[1:] else bool(snrs) or gains == rest
    is_prose = layout.is_in_comment and any(len(name.split()) > 2 for name in names)
    ordered = families.in_order(names, found)
    if ordered and layout.has_header and is_certain and not is_prose:
        return ordered
    candidates = [column for column in found if column in numeric] or found
    if all(letter_words(names[column]) & _INDICES for column in candidates):
        _refuse_index(layout.label(candidates[0]))
    raise TableError(ask_for_column(layout, candidates))


def _is_part(name: str) -> bool:
    """True for "rb0" or "gain_ue1"; false for "cqi_rb0"."""
    is_plain = letter_words(name) <= _USER_WORDS | _BAND_WORDS | _CHANNEL_WORDS
    return is_value(name) or bool(axis_in(name) and is_plain)


def ask_for_column(layout: Layout, columns: list[int]) -> str:
    cause = "it has no header"
    if layout.has_header:
        cause = f"the channel may be in {listed([layout.names[n] for n in columns])}"
    one = " or ".join(map(layout.setting, columns[:6])) + " or another" * (len(columns) > 6)
    several = (
        '; for subbands give a list or a range such as "2-25", from the lowest to the highest, and '
        'for users also axes = ["snapshot", "user"]'
    )
    return f"{cause}; set channel.column = {one}{several * (len(columns) > 1)}"
