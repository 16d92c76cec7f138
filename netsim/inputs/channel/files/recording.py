"""A measured or ray-traced channel, from the array as it was saved to normalised amplitudes."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim.decibels import from_db
from netsim.errors import ScenarioError
from netsim.inputs.channel.files.array_file import read_array
from netsim.inputs.channel.files.axes import ORDER, arranged
from netsim.inputs.channel.files.band import default_band, given_band
from netsim.inputs.channel.files.pairs import Pairs, check_phases, pairs_of
from netsim.inputs.channel.files.table_file import ChannelFile, read_channel_table
from netsim.inputs.channel.files.variables import MAX_VALUES
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.radio import RESOURCE_BLOCK, Cell
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats
from traffic.tables.names import is_snr

_MAX_POWER = 1e200  # so that sums stay finite
# The most that a power can be when it is used as it stands, and what is wrong with more.
_CEILINGS = {
    "absolute": (1.0, "a path gain above 0 dB"),
    "none": (1e12, "120 dB above the mean"),
    "snr": (1e20, "an SNR of 200 dB"),
}
_TABLE_KEYS = ("column", "filter", "time_column", "time_unit")
_DEEPMIMO_AXES = ["user", "rx_antenna", "tx_antenna", "subcarrier"]


class Recording(NamedTuple):
    powers: Floats  # (links, snapshots, M or 1): the mean over the pairs of antennas
    pairs: Pairs
    per_user: bool  # whether the file has an axis for users
    normalise: str  # as given, or as the file's names imply
    edges_s: Floats | None  # when each snapshot begins and the last ends, if the file says


def read_recording(scenario: Scenario) -> Recording:
    cell = scenario.cell
    array, settings, time_s, told = _read(scenario)
    array, axes = arranged(array, settings, scenario)
    notes = list(told)
    check_phases(array, settings.values, cell.antennas)
    columns, band_notes = _band(array, settings, cell)
    notes += band_notes
    powers = _checked_powers(array, columns, axes, settings.values).mean(axis=(2, 3))
    array = array[..., columns]
    if not powers.any():
        raise ScenarioError("every value is zero; check channel.variable and subcarrier_range")
    filled = np.asarray(powers.any(axis=(0, 2)))
    if settings.drop_empty:
        powers = powers[:, filled]
        array = array[:, filled]
        time_s = None if time_s is None else time_s[filled]
    elif settings.drop_empty is None and not filled.all():
        notes.append(
            f"{(~filled).sum():,} of its {len(filled):,} snapshots are all zero and count as "
            "outages; set channel.drop_empty = true to leave them out, or false to keep them"
        )
    powers = _held(powers, settings.subcarriers_per_value or 1, cell.data_subcarriers)
    edges_s = None if time_s is None or len(time_s) < 2 else _edges_s(time_s)
    normalise = _normalise(settings)
    levels = _levels(powers, normalise, settings.gain_db, edges_s)
    if settings.values in ("power", "db"):
        array = np.sqrt(_to_powers(array, settings.values))
    amplitudes = np.empty(array.shape, np.complex64)
    np.divide(array, np.sqrt(levels)[..., None, None], out=amplitudes)
    pairs = pairs_of(amplitudes, settings, cell, edges_s)
    if normalise == "snr" and any(user.snr_db != 0 for user in scenario.all_users):
        notes.append(
            "its SNRs are replayed as they are, whatever a user's snr_db or distance_m; to shift "
            'them set channel.gain_db, or to keep only their variation set normalise = "mean"'
        )
    for note in notes:
        warnings.warn(f"{settings.file}: {note}", stacklevel=1)
    return Recording(powers / levels, pairs, "user" in axes, normalise, edges_s)


def _read(scenario: Scenario) -> ChannelFile:
    settings = scenario.channel
    assert settings.file is not None
    array = read_array(settings.file, settings.variable)
    if array is None:
        return read_channel_table(scenario)
    if idle := [key for key in _TABLE_KEYS if getattr(settings, key)]:
        raise ScenarioError(f"it is not a text table; remove channel.{idle[0]}")
    return ChannelFile(array, settings)


def _edges_s(time_s: Floats) -> Floats:
    """A snapshot holds until the next one, and the last for the usual step."""
    edges_s: Floats = np.append(time_s, time_s[-1] + np.median(np.diff(time_s))) - time_s[0]
    return edges_s


def _normalise(settings: ChannelSettings) -> str:
    """How the level is set, once the keys and the file's names leave no doubt."""
    assert settings.file is not None
    how = settings.normalise
    names = f"{settings.file.stem} {settings.variable or ''}"
    if how is None and settings.values in ("db", "power") and is_snr(names):
        raise ScenarioError(
            'its name speaks of SNRs; set channel.normalise = "snr" to replay them as they are, '
            'or "mean" to keep only their variation'
        )
    if how in ("absolute", "snr") and settings.changes_path_loss:
        raise ScenarioError("the level comes from the file; remove channel.path_loss and shadowing")
    if settings.gain_db is not None and how not in _CEILINGS:
        raise ScenarioError('gain_db needs channel.normalise = "absolute", "snr" or "none"')
    if settings.gain_db is None and how == "absolute" and settings.axes == _DEEPMIMO_AXES:
        raise ScenarioError(
            "its axes are DeepMIMO's, which divides each power by its number of subcarriers; set "
            "channel.gain_db to 10 log10 of that number (27.09 for 512), or 0 for true path gains"
        )
    return how or "mean"


def _band(array: NDArray[Any], settings: ChannelSettings, cell: Cell) -> tuple[slice, list[str]]:
    users, snapshots, _, _, available = array.shape
    hold = settings.subcarriers_per_value or 1
    if settings.subcarrier_range:
        first, last = settings.subcarrier_range
        return given_band(available, first, last, cell, hold), []
    needed = -(-cell.subcarriers // hold)
    is_wider = available > needed == snapshots
    is_narrower = 1 < available * hold < cell.data_subcarriers == snapshots * RESOURCE_BLOCK
    least = -(-cell.data_subcarriers // hold)
    fits_elsewhere = 1 < available < least and {users, snapshots} & {least, needed}
    is_doubtful = is_wider or fits_elsewhere or (is_narrower and available not in (1, snapshots))
    if settings.axes is None and is_doubtful:
        of_users = f"{users} users with " if users > 1 else ""
        raise ScenarioError(
            f"it has {of_users}{snapshots} snapshots of {available} "
            f"subcarriers, but the cell has {cell.subcarriers} subcarriers; set channel.axes to "
            "say which axis is which"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        mean_powers = _to_powers(array, settings.values).mean(axis=(0, 1, 2, 3))
    return default_band(mean_powers, cell, hold)


def _checked_powers(
    array: NDArray[Any], columns: slice, axes: list[str], values: str | None
) -> Floats:
    powers = _to_powers(array[..., columns], values)
    if not (usable := (powers >= 0) & (powers <= _MAX_POWER)).all():
        found = np.add(np.unravel_index(usable.argmin(), usable.shape), (0, 0, 0, 0, columns.start))
        place = dict(zip(ORDER, found, strict=True))
        raise ScenarioError(
            f"{', '.join(f'{axis} {place[axis]}' for axis in axes)} (counted from 0) holds "
            f"{array[tuple(found)]}, but a power must be finite and not negative; "
            "mend it, or check channel.values and channel.subcarrier_range"
        )
    return powers


def _held(powers: Floats, hold: int, subcarriers: int) -> Floats:
    """Each value repeated over `hold` subcarriers. A flat channel stays one column."""
    if hold == 1 or powers.shape[2] == 1:
        return powers
    if powers[:, :, 0].size * subcarriers > MAX_VALUES:
        raise ScenarioError(
            f"held over {subcarriers:,} subcarriers, it is above the limit of {MAX_VALUES:,} "
            "values; save fewer snapshots"
        )
    return powers.take(np.arange(subcarriers) // hold, axis=2)


def _to_powers(array: NDArray[Any], values: str | None) -> Floats:
    is_complex = array.dtype.kind == "c"
    if is_complex and values not in (None, "amplitude"):
        raise ScenarioError("its values are complex, so they are amplitudes; remove channel.values")
    if not is_complex and values is None:
        raise ScenarioError(
            "its values are real; say what they are with channel.values = 'amplitude', 'power' "
            "or 'db'"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        real = np.ascontiguousarray(array.real, np.float64)
        if is_complex:
            return real**2 + np.ascontiguousarray(array.imag, np.float64) ** 2
        if values == "db":
            return 10 ** (real / 10)
        return real**2 if values == "amplitude" else real


def _levels(powers: Floats, how: str, gain_db: float | None, edges_s: Floats | None) -> Floats:
    """What to divide the powers by."""
    if how in _CEILINGS:
        ceiling, meaning = _CEILINGS[how]
        gain = from_db(gain_db or 0)
        if powers.max() * gain > ceiling:
            raise ScenarioError(
                f"with channel.normalise = '{how}' its power of {powers.max() * gain:.3g} would be "
                f"{meaning} or more; calibrate it with gain_db, or set normalise = 'mean'"
            )
        return np.full((1, 1, 1), 1 / gain)
    means = powers.mean(axis=2, keepdims=True)
    if how == "mean":
        durations_s = None if edges_s is None else np.diff(edges_s)
        means = np.average(means, axis=1, weights=durations_s, keepdims=True)
    return np.where(means > 0, means, 1)
