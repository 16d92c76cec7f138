"""A recording's amplitudes between each pair of antennas."""

import numpy as np
from numpy.typing import NDArray

from netsim.errors import ScenarioError
from netsim.inputs.channel.files.variables import Array
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.radio import Cell
from schedulers.jit import Floats, Ints


class Pairs:
    """They stay at the file's own resolution in frequency, and are held only when replayed.

    Attributes:
        mean_powers: (links, rx) of a pair, for a user with 1, 2, ... antennas.
    """

    def __init__(self, amplitudes: Array, settings: ChannelSettings, cell: Cell) -> None:
        """`amplitudes` is (links, snapshots, rx, tx, values), normalised over all its pairs."""
        self._amplitudes = np.ascontiguousarray(amplitudes, np.complex64)
        *_, receive, transmit, values = amplitudes.shape
        held = np.arange(cell.data_subcarriers) // (settings.subcarriers_per_value or 1)
        self._columns = np.minimum(held, values - 1)  # one value is a flat channel
        shares = np.bincount(self._columns) / (cell.data_subcarriers * transmit)
        by_row = (np.abs(self._amplitudes) ** 2 @ shares).sum(axis=3)
        powers = by_row.cumsum(axis=2) / np.arange(1, receive + 1)
        # A user with fewer antennas is normalised over its own pairs.
        levels = np.ones_like(powers)
        if settings.normalise == "snapshot":
            levels[:] = powers
        elif settings.normalise in (None, "mean"):
            levels[:] = powers.mean(axis=1, keepdims=True)
        self._levels = np.where(levels > 0, levels, 1)
        self.mean_powers: Floats = (powers / self._levels).mean(axis=1)

    def matrices(
        self, links: Ints, snapshots: Ints, antennas: Ints, scales: Floats
    ) -> NDArray[np.complex64]:
        """(K, rx, tx, M) with each user's powers times its scale, and 0 beyond its antennas."""
        factors = np.sqrt(scales / self._levels[links, snapshots, antennas - 1])
        rows = factors[:, None] * (np.arange(self._amplitudes.shape[2]) < antennas[:, None])
        out: NDArray[np.complex64] = self._amplitudes[links, snapshots]
        out *= rows.astype(np.float32)[:, :, None, None]
        return out if out.shape[3] == len(self._columns) else out.take(self._columns, axis=3)


def check_phases(array: Array, values: str | None, antennas: int) -> None:
    """A beam needs them, but a receiver that combines does not."""
    has_phases = array.dtype.kind == "c" or (values == "amplitude" and (array < 0).any())
    if antennas > 1 and not has_phases:
        raise ScenarioError(
            f"its values are magnitudes, but the beams of cell.antennas = {antennas} need phases; "
            "save complex amplitudes and remove channel.values, or set cell.antennas = 1 and "
            "choose a tx_antenna in channel.pick"
        )
