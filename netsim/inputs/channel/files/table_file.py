"""A channel from a text table, such as a drive test's log of SINRs."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim.errors import ScenarioError
from netsim.inputs.channel.files import table_columns, table_links
from netsim.inputs.channel.files.band import widening
from netsim.inputs.channel.files.table_columns import GAINS
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.radio import Cell
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats
from traffic.tables.cells import is_missing, number
from traffic.tables.errors import TableError
from traffic.tables.names import DECIBELS, is_snr, stem_words, words
from traffic.tables.table import Table, read_table

MAX_CELLS = 10_000_000
_MAX_SNR_DB = 200  # loggers write -999 or 32767 where they measured nothing
_LOSS = re.compile(r"loss|atten|d(?:\xe4|ae)mpf|\b(?:(?:fs|m)?pl|mcl|att)(?:db)?\d*\b")  # PL (dB)
_LEVELS = re.compile("dbm|rsrp|rssi|rsrq|path|coupling", re.IGNORECASE)


class ChannelFile(NamedTuple):
    array: NDArray[Any]  # of a table, rows x columns
    settings: ChannelSettings  # with what a table's header adds to them
    time_s: Floats | None = None  # when each row begins, if that is to be followed
    notes: tuple[str, ...] = ()  # what the user should be told


def read_channel_table(scenario: Scenario) -> ChannelFile:
    try:
        return _read(scenario)
    except TableError as error:
        raise ScenarioError(str(error)) from None


def _read(scenario: Scenario) -> ChannelFile:
    settings = scenario.channel
    assert settings.file is not None
    if settings.variable is not None:
        raise TableError("a table has no variables; use channel.column in place of variable")
    table = read_table(settings.file, _expects_several(settings))
    chosen = table_columns.channel_columns(table, settings)
    if len(table.lines) * len(chosen) > MAX_CELLS:
        raise TableError(f"it is above the limit of {MAX_CELLS:,} values; use numpy.save")
    if not table.header.is_present:
        table = _without_numbering(table, chosen)
        _refuse_unnamed_columns(table, chosen, settings, scenario.cell)
    table.refuse_totals(chosen)
    table = table.where(settings.filter or {})
    settings = _completed(settings, table, chosen)
    values = np.column_stack([_values(table, column, settings) for column in chosen])
    settings = settings.model_copy(update={"normalise": _level(table, chosen, values, settings)})
    notes: tuple[str, ...] = ()
    is_offset = settings.normalise == "none" and any(u.snr_db != 0 for u in scenario.all_users)
    if is_offset and is_snr(table.header.names[chosen[0]]):
        notes += (
            "its SNRs are added, in dB, to the level that each user's snr_db or distance_m gives; "
            "to replay them as they are, remove channel.normalise",
        )
    whole = ChannelFile(values, settings, None, notes)
    return _in_time(whole, table, chosen) if _rows_are_snapshots(settings) else whole


def _in_time(whole: ChannelFile, table: Table, chosen: list[int]) -> ChannelFile:
    """The rows with measurements, as the snapshots of one link."""
    values, settings, _, notes = whole
    kept = np.flatnonzero(~np.isnan(values).any(axis=1))
    if not len(kept):
        raise TableError("every row has an empty cell; check channel.column")
    table = table.take(kept)
    values = values[kept]
    table_links.refuse_several_links(table, chosen, settings)
    time_s = table_links.row_times(table, chosen, settings)
    table_links.refuse_repeats(table, values, time_s, settings)
    if time_s is None or not time_s.any():
        return ChannelFile(values, settings, None, notes)
    if not settings.snapshot_ms:
        time_s, rows = np.unique(time_s, return_index=True)
        return ChannelFile(values[rows], settings, time_s, notes)
    step_ms = 1e3 * time_s.max() / (len(time_s) - 1)
    if abs(step_ms / settings.snapshot_ms - 1) > 0.01:
        notes += (
            f"its rows are {step_ms:.4g} ms apart on average, but each lasts snapshot_ms = "
            f"{settings.snapshot_ms:.4g}; to follow its times, remove channel.snapshot_ms",
        )
    return ChannelFile(values, settings, None, notes)


def _expects_several(settings: ChannelSettings) -> bool:
    is_chosen = settings.column not in (None, [1]) or settings.time_column
    return bool(is_chosen or "user" in (settings.axes or ()) or settings.subcarriers_per_value)


def _rows_are_snapshots(settings: ChannelSettings) -> bool:
    return (settings.axes or ["snapshot"])[0] == "snapshot"


def _without_numbering(table: Table, chosen: list[int]) -> Table:
    """pandas numbers a matrix's columns. A first row that may be frequencies is refused."""
    if len(table.lines) < 2:
        return table
    first, second = ([table.texts(n)[row].as_py() for n in chosen] for row in (0, 1))
    numbers = list(map(str, range(len(first) + 1)))
    is_numbering = len(first) > 1 and first in (numbers[:-1], numbers[1:])
    if is_numbering and not any(cell.lstrip("-").isdigit() for cell in second):
        return table.take(np.arange(1, len(table.lines)))
    with np.errstate(invalid="ignore", over="ignore"):
        steps, below = np.diff([list(map(number, first)), list(map(number, second))])
        even = steps[1:] if len(steps) > 3 else steps  # a long row may begin with a corner cell
        is_even = len(even) > 1 and even[0] != 0 and np.allclose(even, even[0], 0.01, 0)
    rises_alone = len(steps) >= 7 and (steps > 0).all() and not (below > 0).all()
    is_series = first == ["0"] and len(table.header.names) == 1
    table.refuse_numbering(is_even or rises_alone or is_series)
    return table


def _refuse_unnamed_columns(
    table: Table, chosen: list[int], settings: ChannelSettings, cell: Cell
) -> None:
    """Columns without names may be times, or different quantities, as well as subcarriers."""
    if settings.column or len(chosen) == 1:
        return
    if timed := [column for column in chosen[:9] if table_links.may_be_times(table, column)]:
        ask = table_columns.ask_for_column(table.header, sorted({*chosen} - {timed[0]}))
        raise TableError(f"column {timed[0] + 1} rises like times, and {ask}")
    is_told = settings.axes or settings.subcarriers_per_value or settings.subcarrier_range
    if not is_told and len(chosen) < cell.data_subcarriers:
        raise TableError(
            f"{len(chosen)} columns are too few for the cell's {cell.data_subcarriers} "
            f"subcarriers, and {table_columns.ask_for_column(table.header, chosen)}; "
            f"{widening(len(chosen), cell)}"
        )


def _completed(settings: ChannelSettings, table: Table, chosen: list[int]) -> ChannelSettings:
    """With the unit and the axes that the names give."""
    labels = [table.header.label(column) for column in chosen]
    in_db = [label for label in labels if DECIBELS & set(words(label))]
    if in_db and settings.values not in (None, "db"):
        raise TableError(f"column '{in_db[0]}' is in dB; remove channel.values")
    values = "db" if len(in_db) == len(labels) else settings.values
    axes = settings.axes
    if len(chosen) == 1:
        axes = axes or ["snapshot"]
    elif table.header.is_present:
        is_users = all(map(table_columns.is_users, labels))
        axes = axes or ["snapshot", "user" if is_users else "subcarrier"]
        if len(axes) == 1:
            raise TableError(
                f"channel.axes has one axis, but {len(chosen)} columns are chosen; set "
                'column to one, or axes = ["snapshot", "subcarrier"] or ["snapshot", "user"]'
            )
    return settings.model_copy(update={"values": values, "axes": axes})


def _values(table: Table, column: int, settings: ChannelSettings) -> Floats:
    """NaN where a row is to be left out."""
    values = table.numbers(column, ".," if settings.values == "db" else None)  # dB are never 1,000
    if np.isnan(values).any():
        is_text = np.isnan(values) & ~np.array(list(map(is_missing, table.cells(column))))
        fix = "correct it, check channel.column, or save complex numbers as .npy or .mat"
        table.refuse(column, is_text, f"is not a number; {fix}")
    if settings.values == "db" and is_snr(table.header.names[column]):
        values[np.isfinite(values) & (np.abs(values) > _MAX_SNR_DB)] = np.nan
    if not _rows_are_snapshots(settings):
        table.refuse(column, np.isnan(values), "holds no measurement; fill it in")
    elif not settings.drop_empty:
        fix = "fill it in, or set channel.drop_empty = true to leave such rows out"
        table.refuse(column, np.isnan(values), f"holds no measurement; {fix}")
    return values


def _level(
    table: Table, chosen: list[int], values: Floats, settings: ChannelSettings
) -> str | None:
    """The value of `normalise`. SNRs keep their level, and no other level is lost unasked."""
    labels = [table.header.label(column) for column in chosen]
    for label, column in zip(labels, values.T, strict=True):
        if _LOSS.search(" ".join(words(label))) and (column > 0).mean() > 0.5:
            raise TableError(
                f"'{label}' is a loss, but a channel is a gain; save its inverse (in dB, change "
                "its sign) under a name such as gain"
            )
    if all(map(is_snr, labels)):
        if settings.normalise == "absolute":
            raise TableError("it holds SNRs, not path gains; remove channel.normalise")
        return settings.normalise or "snr"
    if settings.normalise:
        return settings.normalise
    if not _LEVELS.search(labels[0]):
        if GAINS & stem_words(labels[0]):
            return "mean"
        if settings.values != "db":
            return None
    raise TableError(
        f"'{labels[0]}' has a level of its own, but is not named as an SNR; set channel.normalise "
        '= "snr" for SNRs, "absolute" for path gains, or "mean" to keep only its variation. For '
        'received powers in dBm, set "snr" and channel.gain_db to minus the noise power in dBm'
    )
