"""Each kind of fading as matrices: Gaussian models from their modes, the others as given."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from netsim.inputs.channel.fading import FadingModel, k_factor
from netsim.inputs.channel.mimo import lanes
from netsim.inputs.channel.mimo.draws import Clarke, Independent
from netsim.inputs.channel.mimo.grid import Grid, Matrices, Singles, pack, widest_step
from netsim.inputs.channel.mimo.lanes import every, load, scaled, store
from netsim.inputs.channel.modes import GroupModes, Modes, TapModes
from netsim.inputs.channel.plugin import PluginFading
from netsim.inputs.channel.replay import Replay
from netsim.inputs.channel.scattering import Keys, check_doppler, clarke_coherence_s
from netsim.inputs.channel.tdl import tap_response
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats, Ints, Table, entry, inner

_MOST_RADIANS = 0.25  # by which a path at the delay spread turns across one point
_WEAKEST_MODE = 1e-5  # of the power
_FEWER_FADES = "lower the users' count, users.antennas or cell.antennas"


class MatrixFading(FadingModel):
    def __init__(self, grid: Grid, mean_gains: Floats) -> None:
        self.grid, self.mean_gains = grid, mean_gains
        self._out = grid.new_matrices(len(mean_gains))

    @abstractmethod
    def matrices(self, frame_index: int, user_ids: Ints) -> Matrices:
        """The caller may change them. They last until the next call."""


class Steady(MatrixFading):
    """All ones: a path at broadside to both arrays."""

    is_random = False

    def matrices(self, frame_index: int, user_ids: Ints) -> Matrices:
        out = self._out[: len(user_ids)]
        out["re"], out["im"] = 1, 0
        return out


class Given(MatrixFading):
    """A recording's or a plug-in's, which know every subcarrier."""

    def __init__(self, scenario: Scenario, source: Replay | PluginFading) -> None:
        step = math.gcd(scenario.cell.grant_subcarriers, getattr(source, "step", 1))
        super().__init__(Grid.of(scenario, step), source.mean_gains)
        self._source, self._places = source, np.arange(self.grid.points) * step
        self._scales = np.where(self.mean_gains > 0, self.mean_gains, 1) ** -0.5
        self.coherence_s, self.is_random = source.coherence_s, source.is_random
        self.pass_frames, self.starts_at_random = source.pass_frames, source.starts_at_random
        self.recorded_fades = source.recorded_fades

    def matrices(self, frame_index: int, user_ids: Ints) -> Matrices:
        values = self._source.matrices(frame_index, user_ids)
        rows, scales = values.reshape(len(values), -1), self._scales[user_ids]
        pack(rows, values.shape[-1], self._places, scales, self._out)
        return self._out[: len(user_ids)]


class Gaussian(MatrixFading):
    """Each antenna pair has its own amplitude for each mode in frequency."""

    modes: Modes

    def __init__(
        self, scenario: Scenario, grid: Grid, mean_gains: Floats, keys: Keys, moves: bool = True
    ) -> None:
        super().__init__(grid, mean_gains)
        settings, self.modes = scenario.channel, _frequency_modes(scenario, grid)
        self._band, self._count = Band(grid, self.modes), len(self.modes.norms)
        self._correlations = settings.rx_correlation or 0.0, settings.tx_correlation or 0.0
        counts, doppler_hz = grid.antennas * grid.tx * self._count, settings.max_doppler_hz
        self._scattering = Independent(keys, counts)
        if moves and doppler_hz is not None:
            check_doppler(settings, len(keys) * int(counts.max()), _FEWER_FADES)
            self._scattering = Clarke(keys, counts, doppler_hz * scenario.cell.clock.frame_s)
            self.coherence_s = clarke_coherence_s(doppler_hz)

    def matrices(self, frame_index: int, user_ids: Ints) -> Matrices:
        amplitudes = self._scattering.amplitudes(frame_index, user_ids)
        if any(self._correlations):
            shape = self.grid.antennas, self.grid.tx, self._count
            _correlate(amplitudes, user_ids, *shape, *self._correlations)
        if not self.modes.is_rayleigh:
            amplitudes = amplitudes + np.float32(self.modes.direct)
        self._band.write(amplitudes, user_ids, self._out)
        return self._out[: len(user_ids)]


class Band:
    """`Modes.band` for every antenna pair, in lanes."""

    def __init__(self, grid: Grid, modes: Modes) -> None:
        self._grid, self._modes, self._count = grid, modes, len(modes.norms)
        if isinstance(modes, GroupModes):
            self._places = np.arange(grid.points) // modes.width
        else:
            response = lanes.zeros(1, grid.blocks, 1, self._count)
            values = modes.band(np.eye(self._count, dtype=np.complex128)).astype(np.complex64)
            pack(values.reshape(1, -1), grid.points, np.arange(grid.points), np.ones(1), response)
            self._response = response[0, :, 0]

    def write(self, amplitudes: Singles, user_ids: Ints, out: Matrices) -> None:
        """Each row of amplitudes starts with the user's own (rx, tx, modes)."""
        if isinstance(self._modes, GroupModes):
            scales = np.full(len(user_ids), self._modes.scale)
            pack(amplitudes, self._count, self._places, scales, out)
        else:
            _sum_modes(amplitudes, self._response, self._grid.antennas, user_ids, out)


def gaussian_step(scenario: Scenario) -> int:
    """The most subcarriers of a grant unit over which the fading is flat, or nearly so."""
    settings, cell = scenario.channel, scenario.cell
    if settings.delay_spread_ns is None:
        width = min(settings.coherence_subcarriers or 1, cell.data_subcarriers)
        return math.gcd(cell.grant_subcarriers, width)
    radians = 2 * math.pi * settings.delay_spread_ns * 1e-9 * cell.spacing_khz * 1e3
    return widest_step(cell.grant_subcarriers, _MOST_RADIANS / radians if radians else math.inf)


def _frequency_modes(scenario: Scenario, grid: Grid) -> Modes:
    settings, cell = scenario.channel, scenario.cell
    if settings.delay_spread_ns is None:
        width = min(settings.coherence_subcarriers or 1, cell.data_subcarriers)
        return GroupModes(width // grid.step, grid.points, k_factor(settings))
    centres = np.arange(grid.points) * grid.step + (grid.step - 1) / 2
    return TapModes(tap_response(settings, centres * cell.spacing_khz * 1e3), _WEAKEST_MODE)


@entry
def _correlate(
    amplitudes: Singles,
    user_ids: Ints,
    antennas: Ints,
    tx: int,
    count: int,
    rx_correlation: float,
    tx_correlation: float,
) -> None:
    """x[i] = r x[i - 1] + sqrt(1 - r^2) z[i] along each array gives the correlation r^|i - j|."""
    for k, user in enumerate(user_ids):
        parts, row = amplitudes[k].view(np.float32), 2 * tx * count
        for r in range(antennas[user]):
            _recur(parts[r * row : (r + 1) * row], 2 * count, tx_correlation)
        _recur(parts[: antennas[user] * row], row, rx_correlation)


@inner
def _recur(parts: NDArray[np.float32], stride: int, correlation: float) -> None:
    old, new = np.float32(correlation), np.float32(math.sqrt(1 - correlation**2))
    for first in range(stride, len(parts), stride):
        before, own = parts[first - stride : first], parts[first : first + stride]
        for i in range(stride):
            own[i] = old * before[i] + new * own[i]


@entry
def _sum_modes(
    amplitudes: Singles, response: Table, antennas: Ints, user_ids: Ints, out: Matrices
) -> None:
    _, blocks, _, tx = out.shape
    count = response.shape[1]
    for k, user in enumerate(user_ids):
        for r in range(antennas[user]):
            for t in range(tx):
                own = amplitudes[k, (r * tx + t) * count :]
                for b in range(blocks):
                    by_real = by_imaginary = every(0)  # apart, each step is one multiply-add
                    modes = response[b]
                    for j in range(count):
                        by_real += scaled(load(modes[j]), own[j].real)
                        by_imaginary += scaled(load(modes[j]), own[j].imag)
                    total = by_real + every(1j) * by_imaginary
                    store(out[k, b, r, t], total)
