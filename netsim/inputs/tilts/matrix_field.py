"""A window's channel through antennas, grant units and subbands, by the plain run's kernels."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.inputs.channel import Channel
from netsim.inputs.channel.mimo.beams import Beamformer, Beams
from netsim.inputs.channel.mimo.draws import normals
from netsim.inputs.channel.mimo.fading import Band
from netsim.inputs.channel.mimo.grid import Grid, Matrices, Singles, pack
from netsim.inputs.channel.mimo.link import measuring
from netsim.inputs.channel.modes import Amplitudes, Modes
from netsim.inputs.tilts.array_modes import ArrayModes, exponential_correlation
from netsim.inputs.tilts.field import Field
from netsim.inputs.tilts.gaussian import mix
from netsim.inputs.tilts.low_rank import Form
from netsim.inputs.tilts.window import Layout, Window
from schedulers.jit import Floats, Ints, clear, entry


class _Room:
    """Memory for the matrices and beams of a grid's users, which each window uses anew."""

    def __init__(self, grid: Grid, modes: Modes, mean_gains: Floats) -> None:
        self.grid, self.beams, self._band = grid, Beams(grid, mean_gains), Band(grid, modes)
        self.pairs = np.zeros((len(mean_gains), grid.rx * grid.tx * len(modes.norms)), np.complex64)
        self._matrices = grid.new_matrices(len(mean_gains))

    def of_pairs(self, user_ids: Ints) -> Matrices:
        """From the first rows of `pairs`."""
        self._band.write(self.pairs[: len(user_ids)], user_ids, self._matrices)
        return self._matrices[: len(user_ids)]

    def of_bands(self, bands: Amplitudes, scale: float) -> Matrices:
        points, scales = self.grid.points, np.full(len(bands), scale)
        pack(bands.astype(np.complex64), points, np.arange(points), scales, self._matrices)
        return self._matrices[: len(bands)]


class _Gains:
    """The tagged user's are tables. The others' are worked out for the frames that want them."""

    def __init__(self, field: "MatrixField", window: Window, room: _Room) -> None:
        self._room, self._user, self._first_frame = room, window.user, window.first_frame
        self._rows, self._age = field.rows_of(window), field.age
        self._others: list[tuple[Singles, Ints, NDArray[np.float32]]] = []
        keys = window.rng.integers(0, 2**64, len(room.pairs), np.uint64)
        reports = measuring(self._matrices, room.grid, field.csi, keys)
        self._beamformer = Beamformer(room.beams, field.csi, self._matrices, reports)
        self.known, self.size = self._beamformer.known, 0
        self._mean = window.mean_csi[window.user] / field.csi.mean_margin

    def add_others(self, modes: ArrayModes, users: Ints, amplitudes: Amplitudes) -> None:
        places = np.full(len(self._room.pairs), -1)
        places[users] = np.arange(len(users))
        self._others.append((amplitudes.astype(np.complex64, copy=False), places, modes.turn))
        self.size += amplitudes.size

    def set_own(self, csi: Floats, true: Floats) -> None:
        self._csi, self._true = csi, true

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        (csi, true), own = self._beamformer.gains(frame_index, user_ids), user_ids == self._user
        csi[own] = self._csi[frame_index - self._first_frame]
        true[own] = self._true[frame_index - self._first_frame]
        return csi, true

    def levels(self) -> Floats:
        levels: Floats = np.array([self._true.mean(axis=1), self._csi.mean(axis=1)]) / self._mean
        return levels

    def _matrices(self, frame_index: int, user_ids: Ints) -> Matrices:
        row = self._rows[frame_index - self._first_frame + self._age]
        for group in self._others:
            _by_pair(*group, row, user_ids, self._room.pairs)
        return self._room.of_pairs(user_ids)


class MatrixField(Field):
    """Of the users with `rx` antennas. Only the rows that are measured have a band."""

    modes: ArrayModes
    _weakest = 1e-9  # a mode in time that single precision would hardly show

    def __init__(
        self, layout: Layout, channel: Channel, modes: Modes, cell: _Room, rx: int
    ) -> None:
        grid, settings = cell.grid, layout.scenario.channel
        arrays = (settings.rx_correlation, rx), (settings.tx_correlation, grid.tx)
        receive, transmit = (exponential_correlation(*array) for array in arrays)
        are_fades = modes.are_fades and grid.rx * grid.tx == 1
        super().__init__(layout, channel, ArrayModes(modes, receive, transmit, are_fades))
        self.band_size, self.users = rx * grid.tx * grid.points, grid.antennas == rx
        self.is_aimed = not self.csi.is_exact and not (are_fades and len(modes.norms) >= 4)
        self._cell, self._frames = cell, np.arange(self.rows - self.age)
        # The tagged user's frames go through the kernels as so many users would.
        by_frame = dataclasses.replace(grid, antennas=np.full(len(self._frames), rx))
        self._own = _Room(by_frame, modes, np.ones(len(self._frames)))

    def crowd(self, rng: np.random.Generator, users: int) -> Amplitudes:
        if self.modes.are_fades or not self.modes.is_rayleigh:  # their ratios need every digit
            return self.plain(rng, users)
        z: Any = normals(rng, users, self.root.shape[1], len(self.modes.norms))
        return z if self._is_white else mix(self.root, z)

    def band(self, window: Window, amplitudes: Amplitudes) -> Amplitudes:
        rows = np.unique(self.measured_rows(window))
        band = np.empty((self.rows, self.band_size), np.complex128)
        band[rows] = self.modes.band(amplitudes[rows])
        return band

    def reports(self, window: Window, band: Amplitudes) -> Amplitudes:
        if not self.csi.is_noisy:
            return band
        rows, reports = np.unique(self.measured_rows(window)), np.empty_like(band)
        reports[rows] = self.noisy(window.rng, band[rows])
        return reports

    def as_csi(self, users: Ints | int, frames: Ints, reports: Amplitudes) -> Floats:
        return self._steer(users, frames, self._own.of_bands(reports, (1 + self.csi.noise) ** -0.5))

    def _steer(self, users: Ints | int, frames: Ints, reports: Matrices) -> Floats:
        """The CSI. The beams of these reports stay in force."""
        self._own.beams.steer(reports, self._frames[: len(reports)])
        scales = self._mean_gains[users] * self.csi.margins(frames)
        csi: Floats = self._own.beams.reported[: len(reports)] * scales[:, None]
        return csi

    def form(self, weights: Floats) -> Form:
        grid = self._own.grid
        weights = weights.repeat(grid.unit_points) / grid.unit_points
        if self.csi.is_exact:  # the beam follows the channel, so all pairs must fade
            return self.modes.form(weights)
        beams = grid.unpacked(self._own.beams.vectors[:1, :, None])[0, 0]
        return self.modes.beam_form(weights, beams.astype(np.complex128))

    def clear(self, window: Window) -> _Gains:
        if not isinstance(window.channel, _Gains):
            window.channel = _Gains(self, window, self._cell)
        return window.channel

    def write_others(self, window: Window, users: Ints, amplitudes: Amplitudes) -> None:
        self.clear(window).add_others(self.modes, users, amplitudes)

    def write_own(
        self, window: Window, amplitudes: Amplitudes, band: Amplitudes, reports: Amplitudes
    ) -> None:
        frames, own = window.first_frame + self._frames, self._own
        own.pairs[:] = self.modes.pairs(amplitudes[self.rows_of(window)[self.age :]])
        if self.csi.is_exact:  # to the last digit
            csi = self._steer(window.user, frames, own.of_pairs(self._frames))
        else:
            csi = self.as_csi(window.user, frames, reports[self.measured_rows(window)])
        true = own.beams.gains(own.of_pairs(self._frames), self._frames)
        self.clear(window).set_own(csi, true * self._mean_gains[window.user])


def matrix_fields(layout: Layout, channel: Channel, grid: Grid, modes: Modes) -> list[Field]:
    cell = _Room(grid, modes, channel.mean_gains)
    return [
        MatrixField(layout, channel, modes, cell, rx) for rx in np.unique(grid.antennas).tolist()
    ]


@entry
def _by_pair(
    amplitudes: Singles,
    places: Ints,
    turn: NDArray[np.float32],
    row: int,
    user_ids: Ints,
    out: Singles,
) -> None:
    """`ArrayModes.pairs` of one row, for those of the users who have a place."""
    count = 2 * amplitudes.shape[2] // len(turn)
    for k, user in enumerate(user_ids):
        if places[user] >= 0:
            clear(out[k])
            modes, pairs = amplitudes[places[user], row].view(np.float32), out[k].view(np.float32)
            for pair in range(len(turn)):
                for mode in range(len(turn)):
                    if turn[pair, mode] != 0:
                        own, given = pairs[pair * count :], modes[mode * count :]
                        for i in range(count):
                            own[i] += turn[pair, mode] * given[i]
