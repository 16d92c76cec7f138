"""A recording's amplitudes between each pair of antennas."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim.errors import ScenarioError
from netsim.inputs.channel.files.variables import Array
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.radio import Cell
from schedulers.jit import Floats, Ints


class Pairs(NamedTuple):
    """The amplitudes keep the file's resolution in frequency, and are spread out when replayed.

    Attributes:
        amplitudes: (links, snapshots, rx, tx, values).
        columns: (subcarriers,) the value that each takes.
        factors: (links, snapshots, rx) that give a user with 1, 2, ... antennas a mean power of 1.
        mean_powers: (links, rx) of a pair of such a user, normalised as the settings say.
    """

    amplitudes: NDArray[np.complex64]
    columns: Ints
    factors: NDArray[np.float32]
    mean_powers: Floats


def pairs_of(
    amplitudes: NDArray[np.complex64], settings: ChannelSettings, cell: Cell, edges_s: Floats | None
) -> Pairs:
    """`amplitudes` are normalised over all their pairs. A user is normalised over its own."""
    *_, rx, tx, values = amplitudes.shape
    held = np.arange(cell.data_subcarriers) // (settings.subcarriers_per_value or 1)
    columns = np.minimum(held, values - 1)  # one value is a flat channel
    shares = np.bincount(columns) / (cell.data_subcarriers * tx)
    by_antenna = (np.square(np.abs(amplitudes), dtype=float) @ shares).sum(axis=3)
    powers = by_antenna.cumsum(axis=2) / np.arange(1, rx + 1)
    levels = np.ones_like(powers)
    if settings.normalise == "snapshot":
        levels = np.where(powers > 0, powers, 1)
    durations_s = None if edges_s is None else np.diff(edges_s)
    mean_powers = np.average(powers / levels, axis=1, weights=durations_s)
    levels *= np.where(mean_powers > 0, mean_powers, 1)[:, None]
    if settings.normalise in (None, "mean"):
        mean_powers = np.sign(mean_powers)
    return Pairs(amplitudes, columns, np.ascontiguousarray(levels**-0.5, np.float32), mean_powers)


def check_phases(array: Array, values: str | None, antennas: int) -> None:
    """A beam needs phases, but a receiver that combines does not."""
    has_phases = array.dtype.kind == "c" or (values == "amplitude" and (array < 0).any())
    if antennas > 1 and not has_phases:
        raise ScenarioError(
            f"its values are magnitudes, but the beams of cell.antennas = {antennas} need phases; "
            "save complex amplitudes and remove channel.values, or set cell.antennas = 1 and "
            "choose a tx_antenna in channel.pick"
        )
