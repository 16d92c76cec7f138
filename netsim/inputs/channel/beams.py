"""What the base station's antennas make of a user's channel H: the amplitudes H w that arrive."""

import numpy as np

from netsim.inputs.channel import lanes
from netsim.inputs.channel.band import Band, apply_beams
from netsim.inputs.channel.draws import Singles
from netsim.inputs.channel.eigen import dominant_beam
from netsim.inputs.channel.grid import Grid
from netsim.inputs.channel.lanes import WIDTH, load, shaped, store
from netsim.inputs.channel.modes import Amplitudes
from schedulers.bundle import Bundle
from schedulers.jit import Table


class Beams(Bundle):
    """Those of one antenna, for which w is 1. `received` is LANES (rows, rx)."""

    def steer(self, user: int, reported: Table, received: Table) -> None:
        """Fit the user's beams to its reported matrices, and give what those promise."""
        for row in range(len(received)):
            for r in range(received.shape[1]):
                store(received[row, r], load(reported[row, r]))

    def send(self, user: int, band: Band, amplitudes: Singles, received: Table) -> None:
        """Through a channel, with the beams that were last steered."""
        band.matrices(user, amplitudes, received)

    def at_points(self, user: int, grid: Grid) -> Amplitudes:
        """(tx, points)."""
        return np.ones((1, grid.points), np.complex128)


class EigenBeams(Beams):
    """In each subband, w is the dominant eigenvector of the sum of H^H H."""

    vectors: Table
    beam_lanes: int
    work: Table

    def __init__(self, grid: Grid) -> None:
        super().__init__(
            vectors=lanes.zeros(grid.users, grid.blocks, grid.tx),
            beam_lanes=grid.beam_lanes,
            work=lanes.zeros(2, grid.tx**2),
        )

    def steer(self, user: int, reported: Table, received: Table) -> None:
        beams = self.vectors[user]
        blocks, tx = beams.shape
        # A strip's sum of H^H H is A^H A, where A stacks the matrices of its points.
        stacks = shaped(reported, (blocks, received.size // blocks, tx))
        for block in range(blocks):
            dominant_beam(stacks[block], self.beam_lanes, self.work, beams[block])
        apply_beams(reported, beams, received)

    def send(self, user: int, band: Band, amplitudes: Singles, received: Table) -> None:
        band.through_beams(user, amplitudes, self.vectors[user], received)

    def at_points(self, user: int, grid: Grid) -> Amplitudes:
        block, lane = np.divmod(grid.strips, WIDTH)
        weights = self.vectors[user]["re"] + 1j * self.vectors[user]["im"]
        return np.array(weights[block, :, lane].T, np.complex128)


def beams_for(grid: Grid) -> Beams:
    return EigenBeams(grid) if grid.tx > 1 else Beams()
