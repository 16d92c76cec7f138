"""The shape of a cell's channel matrices, and the points of the band at which they are known."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from netsim.errors import ScenarioError
from netsim.inputs.channel.mimo import lanes
from netsim.inputs.channel.mimo.lanes import WIDTH
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats, Ints, Table, entry

MAX_AMPLITUDES = 16_000_000  # users x antenna pairs x points

# LANES (K, blocks, rx, tx), of mean power 1. Lane l of block b is point 16 b + l. The rows beyond
# a user's own antennas, and the lanes beyond the band, mean nothing.
Matrices = Table
Singles = NDArray[np.complex64]


@dataclass(frozen=True)
class Grid:
    """A point stands for `step` adjacent subcarriers.

    Attributes:
        antennas: (users,) each one's receive antennas.
        unit_points, subband_points: in a grant unit, and in a subband other than the last.
    """

    antennas: Ints
    tx: int
    step: int
    points: int
    unit_points: int
    subband_points: int

    @classmethod
    def of(cls, scenario: Scenario, step: int) -> Self:
        cell, antennas = scenario.cell, np.array([user.antennas for user in scenario.all_users])
        subband = scenario.channel.knowledge.subband_subcarriers or cell.grant_subcarriers
        widths = cell.data_subcarriers, cell.grant_subcarriers, min(subband, cell.data_subcarriers)
        grid = cls(antennas, cell.antennas, step, *(width // step for width in widths))
        if (size := len(antennas) * grid.rx * grid.tx * grid.points) > MAX_AMPLITUDES:
            raise ScenarioError(
                f"{len(antennas):,} users x users.antennas = {grid.rx} x cell.antennas = {grid.tx} "
                f"x {grid.points:,} points of the band is {size:,}, above the limit of "
                f"{MAX_AMPLITUDES:,}; lower one of those or cell.subcarriers, or raise "
                "cell.grant_subcarriers (and channel.coherence_subcarriers, if it applies)"
            )
        return grid

    @cached_property
    def rx(self) -> int:
        return int(self.antennas.max())

    @property
    def blocks(self) -> int:
        return lanes.blocks_for(self.points)

    @property
    def units(self) -> int:
        return self.points // self.unit_points

    def new_matrices(self, count: int) -> Matrices:
        return lanes.zeros(count, self.blocks, self.rx, self.tx)

    def unpacked(self, matrices: Matrices) -> Singles:
        """(K, rx, tx, points)."""
        values: Singles = np.moveaxis(matrices["re"] + 1j * matrices["im"], 1, 3)
        return values.reshape(*values.shape[:3], -1)[..., : self.points]


def widest_step(grant_subcarriers: int, most: float) -> int:
    steps = range(1, math.floor(min(most, grant_subcarriers)) + 1)
    return max((step for step in steps if grant_subcarriers % step == 0), default=1)


@entry
def pack(values: Singles, count: int, places: Ints, scales: Floats, out: Matrices) -> None:
    """From rows of (rx, tx, `count`) values: point p is value `places[p]` times the row's scale."""
    _, _, rx, tx = out.shape
    for k in range(len(values)):
        for pair in range(min(rx * tx, values.shape[1] // count)):
            own, (r, t) = values[k, pair * count :], divmod(pair, tx)
            for p in range(len(places)):
                stored, value = out[k, p // WIDTH, r, t], own[places[p]]
                stored.re[p % WIDTH] = scales[k] * value.real
                stored.im[p % WIDTH] = scales[k] * value.imag
