"""From the amplitudes of a user's modes in frequency to its channel at each point of the band.

A user's amplitudes are complex64 (rx, tx, modes), with room for sixteen more behind them. Its
matrices are LANES (rows, rx x tx), laid out as `Grid` says, and its beams are LANES (blocks, tx).
"""

import numpy as np
from numpy.typing import NDArray

from netsim.inputs.channel import lanes
from netsim.inputs.channel.draws import Singles
from netsim.inputs.channel.grid import Grid
from netsim.inputs.channel.lanes import WIDTH, add_product, every, load, pick, shaped, store
from netsim.inputs.channel.modes import GroupModes, Modes, TapModes
from schedulers.bundle import Bundle
from schedulers.jit import Ints, Table, inner

_LEAST_BEAMED_STRIP = 3  # points; in shorter strips, steering the modes first saves nothing


class Band(Bundle):
    """`room` holds one user's matrices."""

    modes: int
    room: Table

    def matrices(self, user: int, amplitudes: Singles, out: Table) -> None:
        raise NotImplementedError

    def through_beams(self, user: int, amplitudes: Singles, beams: Table, out: Table) -> None:
        """H w, as LANES (rows, rx)."""
        _through_matrices(self, user, amplitudes, beams, out)


def band_of(grid: Grid, modes: list[Modes], profiles: Ints) -> Band:
    """`profiles` has each user's place in `modes`. Only delay lines can differ between users."""
    if taps := [each for each in modes if isinstance(each, TapModes)]:
        return SummedBand(grid, taps, profiles)
    (groups,) = modes
    assert isinstance(groups, GroupModes)
    return PickedBand(grid, np.arange(grid.points) // groups.width, groups.scale)


class PickedBand(Band):
    """Each point has the amplitude of one mode, which `picks` names, times `scale`.

    Attributes:
        firsts, offsets: the mode of each row's first lane, and how far on each lane's mode lies.
    """

    firsts: Ints
    offsets: NDArray[np.int32]
    scales: Table
    used_lanes: int

    def __init__(self, grid: Grid, picks: Ints, scale: float = 1) -> None:
        by_lane = np.zeros((grid.rows, WIDTH), np.int64)
        by_lane.flat[grid.places] = picks
        by_lane = np.maximum.accumulate(by_lane, axis=1)  # idle lanes repeat the one before
        super().__init__(
            modes=int(picks[-1]) + 1,
            room=lanes.zeros(grid.rows * grid.rx * grid.tx),
            firsts=by_lane[:, 0].copy(),
            offsets=(by_lane - by_lane[:, :1]).astype(np.int32),
            scales=grid.in_lanes(np.full((1, grid.points), scale)).ravel(),
            used_lanes=min(int(grid.strips[-1]) + 1, WIDTH),
        )

    def matrices(self, user: int, amplitudes: Singles, out: Table) -> None:
        rows, pairs = out.shape
        for pair in range(pairs):
            modes = shaped(amplitudes, (pairs, self.modes))[pair]
            for row in range(rows):
                offsets = self.offsets[row]
                if offsets[WIDTH - 1] < WIDTH:
                    picked = pick(modes, self.firsts[row], offsets)
                else:
                    for lane in range(self.used_lanes):
                        amplitude = modes[np.uint64(self.firsts[row] + offsets[lane])]
                        out[row, pair].re[lane] = amplitude.real
                        out[row, pair].im[lane] = amplitude.imag
                    picked = load(out[row, pair])
                store(out[row, pair], picked * lanes.real(load(self.scales[row])))


class SummedBand(Band):
    """Each point is a sum over all modes, whose `responses` are LANES (profiles, rows, modes)."""

    responses: Table
    profiles: Ints
    steered: Table

    def __init__(self, grid: Grid, modes: list[TapModes], profiles: Ints) -> None:
        count = len(modes[0].norms)
        responses = lanes.zeros(len(modes), grid.rows, count)
        for response, each in zip(responses, modes, strict=True):
            response[:] = grid.in_lanes(each.response)
        super().__init__(
            modes=count,
            room=lanes.zeros(grid.rows * grid.rx * grid.tx),
            responses=responses,
            profiles=profiles,
            steered=lanes.zeros(grid.rx, count),
        )

    def matrices(self, user: int, amplitudes: Singles, out: Table) -> None:
        response = self.responses[self.profiles[user]]
        _inner_products(response, shaped(amplitudes, (out.shape[1], self.modes)), out)

    def through_beams(self, user: int, amplitudes: Singles, beams: Table, out: Table) -> None:
        """A strip has one beam, so its modes can be steered before they are summed."""
        strip_points = len(out) // len(beams)
        if strip_points < _LEAST_BEAMED_STRIP:
            _through_matrices(self, user, amplitudes, beams, out)
            return
        rx, tx, modes = amplitudes.shape
        response = self.responses[self.profiles[user]]
        steered = self.steered[:rx]
        for block in range(len(beams)):
            for r in range(rx):
                for t in range(tx):
                    weight = load(beams[block, t])
                    for mode in range(modes):
                        so_far = load(steered[r, mode]) if t else every(0)
                        amplitude = every(amplitudes[r, t, mode])
                        store(steered[r, mode], add_product(so_far, weight, amplitude))
            first = block * strip_points
            end = first + strip_points
            _inner_products(response[first:end], steered, out[first:end])


@inner
def apply_beams(matrices: Table, beams: Table, out: Table) -> None:
    """H w, as LANES (rows, rx)."""
    blocks, tx = beams.shape
    rows, rx = out.shape
    received_per_block = rows // blocks * rx
    by_block = shaped(matrices, (blocks, received_per_block, tx))
    received = shaped(out, (blocks, received_per_block))
    for block in range(blocks):
        for i in range(received_per_block):
            total = every(0)
            for t in range(tx):
                total = add_product(total, load(by_block[block, i, t]), load(beams[block, t]))
            store(received[block, i], total)


@inner
def _through_matrices(band: Band, user: int, amplitudes: Singles, beams: Table, out: Table) -> None:
    rx, tx, _ = amplitudes.shape
    matrices = shaped(band.room, (len(out), rx * tx))
    band.matrices(user, amplitudes, matrices)
    apply_beams(matrices, beams, out)


@inner
def _inner_products(a: Table, b: Table, out: Table) -> None:
    """out[i, k] = sum(a[i] b[k]). Two rows and two columns at a time keep the processor busy."""
    for top in range(0, len(a), 2):
        bottom = min(top + 1, len(a) - 1)
        for left in range(0, len(b), 2):
            right = min(left + 1, len(b) - 1)
            top_left = top_right = bottom_left = bottom_right = every(0)
            for j in range(a.shape[1]):
                top_left = add_product(top_left, load(a[top, j]), load(b[left, j]))
                top_right = add_product(top_right, load(a[top, j]), load(b[right, j]))
                bottom_left = add_product(bottom_left, load(a[bottom, j]), load(b[left, j]))
                bottom_right = add_product(bottom_right, load(a[bottom, j]), load(b[right, j]))
            store(out[top, left], top_left)
            store(out[top, right], top_right)
            store(out[bottom, left], bottom_left)
            store(out[bottom, right], bottom_right)
