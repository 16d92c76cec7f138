"""Which columns of a text table hold the channel, and what their names say about it."""

import re

from netsim.inputs.channel.files import families
from netsim.scenario.channel import ChannelSettings
from traffic.tables.cells import is_stamp, is_text, is_value
from traffic.tables.errors import TableError
from traffic.tables.header import Header, listed
from traffic.tables.names import BANDS, CLOCKS, TIME, is_snr, name_key, one_of, stem_words
from traffic.tables.table import Table

GAINS = one_of("gain amplitude magnitude channel h csi fade fading")
_CHANNEL = GAINS | {"power", "db"}
_INDICES = one_of("cqi wbcqi sbcqi mcs imcs ri rank pmi cri asu")
_COUNTERS = CLOCKS | one_of("n no nr i id idx index row seq unnamed0 #") | {""}
_USERS = one_of("user ue imsi rnti device")
_RANGE = re.compile(r"(\d{1,8}) ?- ?(\d{1,8})")  # 2-25


def is_time(name: str) -> bool:
    return TIME.is_named_by(name) and name != "MS"  # a mobile station


def is_users(name: str) -> bool:
    """True for "ue3_snr"."""
    return bool(stem_words(name) & _USERS)


def channel_columns(table: Table, settings: ChannelSettings) -> list[int]:
    header = table.header
    chosen = _given(header, settings.column) if settings.column else _named(table, settings)
    for column in chosen:
        if is_time(header.names[column]):
            raise TableError(
                f"column {column + 1}, '{header.names[column]}', holds times; set channel.column "
                "to another, by name or by position from 1"
            )
        _refuse_index(header.label(column))
    return chosen


def _refuse_index(label: str) -> None:
    parts = stem_words(label)
    is_coded = parts & {"index", "idx"} and (is_snr(label) or parts & {"rsrp", "rsrq"})
    if is_coded or (parts & _INDICES and not is_snr(label) and "db" not in parts):
        raise TableError(
            f"'{label}' is an index, like a CQI or an MCS, and no SNR or gain; convert it to SINRs "
            "in dB with the thresholds of the device that logged it, and name that column sinr_db"
        )


def _given(header: Header, setting: list[str | int]) -> list[int]:
    columns: list[int] = []
    for entry in setting:
        span = _RANGE.fullmatch(str(entry))
        if span and entry not in header.names:
            first, last = (header.column("channel.column", int(end)) for end in span.groups())
            columns += range(first, last + 1)
        else:
            columns.append(header.column("channel.column", entry))
    if not columns or len(set(columns)) < len(columns):
        raise TableError("channel.column must give each column once, and a range as first-last")
    return columns


def _named(table: Table, settings: ChannelSettings) -> list[int]:
    """The columns that can only be the channel."""
    header = table.header
    names = header.names
    others = {*header.named(lambda name: is_time(name) or name_key(name) in _COUNTERS)}
    others |= {header.column("the filter", name) for name in settings.filter or ()}
    if settings.time_column:
        others.add(header.column("time_column", settings.time_column))
    rest = [n for n in range(len(names)) if n not in others and not is_stamp(table.first(n))]
    if not rest:
        raise TableError(f"it has only {listed(names)}, and no column for the channel; add one")
    numeric = [column for column in rest if not is_text(table.first(column))] or rest
    if len(names) == 1 or (not header.is_present and numeric == rest):
        return rest
    snrs = [n for n in rest if is_snr(names[n])]
    gains = [n for n in rest if _CHANNEL & stem_words(header.label(n))]
    parts = [n for n in rest if _is_part(names[n])]
    found = snrs or gains or parts or numeric
    if len(found) == 1:  # it may be the wideband value, beside those of the subbands
        found = sorted({*found, *families.largest(names, parts)})
    if len(found) == 1:
        is_certain = bool(snrs) or gains == rest
    else:  # columns that are only numbered might be antennas or cells as well as subbands
        has_axis = set(found) <= set(parts) or len(settings.axes or ()) > 1
        is_certain = has_axis and len({families.stem(names[column]) for column in found}) == 1
    is_prose = header.is_in_comment and any(len(name.split()) > 2 for name in names)
    ordered = families.in_order(names, found)
    if ordered and is_certain and header.is_present and not is_prose:
        return ordered
    if all(stem_words(names[column]) & _INDICES for column in found):
        _refuse_index(header.label(found[0]))
    raise TableError(ask_for_column(header, found))


def _is_part(name: str) -> bool:
    """True for one user's or subband's share of a channel: "7", "rb0" or "snr_ue1"."""
    stem = stem_words(name)
    is_numbered = stem & (_USERS | BANDS) and re.search(r"\d", name)
    return is_value(name) or bool(is_numbered and not stem & _INDICES)


def ask_for_column(header: Header, columns: list[int]) -> str:
    cause = "it has no header"
    if header.is_present:
        cause = f"the channel may be in {listed([header.names[n] for n in columns])}"
    advice = f"{cause}; set channel.column = {' or '.join(map(header.setting, columns[:6]))}"
    if len(columns) == 1:
        return advice
    return (
        f'{advice}; for subbands give a list or a range such as "2-25", from the lowest to the '
        'highest, and for users also axes = ["snapshot", "user"]'
    )
