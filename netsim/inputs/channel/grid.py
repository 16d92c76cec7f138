"""The shape of a cell's channel matrices, and the points of the band at which they are known."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from netsim.errors import ScenarioError
from netsim.inputs.channel import lanes
from netsim.inputs.channel.lanes import WIDTH
from netsim.scenario.schema import Scenario
from schedulers.jit import Ints, Table

MAX_AMPLITUDES = 16_000_000  # users x antenna pairs x points


@dataclass(frozen=True)
class Grid:
    """A point stands for `step` adjacent subcarriers.

    Kernels hold the band as `rows` of lanes. A lane has a *strip* of adjacent points that share a
    beam, one in each of `strip_points` rows, and sixteen such strips make a *block*. A strip is a
    whole subband, unless subbands are so few that each can fill several lanes.

    Attributes:
        antennas: (users,) each one's receive antennas.
        tx: the base station's antennas.
        unit_points, subband_points: in a grant unit, and in a subband other than the last.
    """

    antennas: Ints
    tx: int
    step: int
    points: int
    unit_points: int = 1
    subband_points: int = 1

    @classmethod
    def of(cls, scenario: Scenario, step: int) -> Self:
        cell = scenario.cell
        subband = scenario.channel.knowledge.subband_subcarriers or cell.grant_subcarriers
        grid = cls(
            antennas=np.array([user.antennas for user in scenario.all_users]),
            tx=cell.antennas,
            step=step,
            points=cell.data_subcarriers // step,
            unit_points=cell.grant_subcarriers // step,
            subband_points=min(subband, cell.data_subcarriers) // step,
        )
        if (size := grid.users * grid.rx * grid.tx * grid.points) > MAX_AMPLITUDES:
            raise ScenarioError(
                f"{grid.users:,} users x users.antennas = {grid.rx} x cell.antennas = {grid.tx} "
                f"x {grid.points:,} points of the band is {size:,}, above the limit of "
                f"{MAX_AMPLITUDES:,}; lower one of those or cell.subcarriers, or raise "
                "cell.grant_subcarriers (and channel.coherence_subcarriers, if it applies)"
            )
        return grid

    @property
    def users(self) -> int:
        return len(self.antennas)

    @cached_property
    def rx(self) -> int:
        return int(self.antennas.max())

    @property
    def units(self) -> int:
        return self.points // self.unit_points

    @property
    def is_scalar(self) -> bool:
        """Whether it has one antenna at each end, and a grant and a report for each subcarrier."""
        return self.rx == self.tx == self.step == self.subband_points == 1

    @property
    def beam_points(self) -> int:
        """The points that must share a beam. One antenna has none to share."""
        return self.subband_points if self.tx > 1 else 1

    @cached_property
    def beam_lanes(self) -> int:
        """The adjacent lanes that share a beam: a power of 2."""
        if self.beam_points < self.tx:  # one lane can then solve a smaller eigenproblem
            return 1
        beams = -(-self.points // self.beam_points)
        most = min(max(WIDTH // beams, 1), self.beam_points)
        return 1 << (most.bit_length() - 1)

    @property
    def strip_points(self) -> int:
        return -(-self.beam_points // self.beam_lanes)

    @cached_property
    def strips(self) -> Ints:
        """(points,) the strip of each."""
        beam, within = np.divmod(np.arange(self.points), self.beam_points)
        strips: Ints = beam * self.beam_lanes + within // self.strip_points
        return strips

    @property
    def blocks(self) -> int:
        return int(self.strips[-1]) // WIDTH + 1

    @property
    def rows(self) -> int:
        return self.blocks * self.strip_points

    @cached_property
    def places(self) -> Ints:
        """(points,) where each is held: 16 x its row + its lane."""
        block, lane = np.divmod(self.strips, WIDTH)
        within = np.arange(self.points) % self.beam_points % self.strip_points
        places: Ints = (block * self.strip_points + within) * WIDTH + lane
        return places

    def in_lanes(self, values: NDArray[Any]) -> Table:
        """LANES (rows, n) from (n, points). Lanes that hold no point are 0."""
        out = lanes.zeros(self.rows, len(values))
        row, lane = np.divmod(self.places, WIDTH)
        out["re"][row, :, lane] = values.real.T
        out["im"][row, :, lane] = values.imag.T
        return out
