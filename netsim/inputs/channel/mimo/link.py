"""A cell's channel through its antennas, from the fading to the gains that the engine sees."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from netsim.inputs.channel.csi import CsiReports
from netsim.inputs.channel.mimo import lanes
from netsim.inputs.channel.mimo.beams import Beamformer, Beams, Source
from netsim.inputs.channel.mimo.draws import add_noise
from netsim.inputs.channel.mimo.fading import Gaussian, Given, MatrixFading, Steady, gaussian_step
from netsim.inputs.channel.mimo.grid import Grid, Matrices
from netsim.inputs.channel.plugin import PluginFading
from netsim.inputs.channel.replay import Replay
from netsim.inputs.channel.scattering import Keys, user_keys
from netsim.scenario.schema import Scenario
from netsim.streams import stream_key
from schedulers.jit import Floats, Ints

# How much of the channel the mean of the reports is estimated from.
_SAMPLED_USERS, _SAMPLED_AMPLITUDES, _SAMPLED_FRAMES = 2000, 500_000, 16


def matrix_fading(scenario: Scenario, mean_gains: Floats) -> MatrixFading:
    match scenario.channel.fading:
        case "none":
            return Steady(Grid.of(scenario, scenario.cell.grant_subcarriers), mean_gains)
        case "replay":
            return Given(scenario, Replay(scenario, mean_gains))
        case "plugin":
            Grid.of(scenario, 1)  # refuses a size before the plug-in is asked for it
            return Given(scenario, PluginFading(scenario, mean_gains))
    grid = Grid.of(scenario, gaussian_step(scenario))
    return Gaussian(scenario, grid, mean_gains, user_keys(scenario, "fading"))


def beamformer(scenario: Scenario, fading: MatrixFading, csi: CsiReports) -> Beamformer:
    reports = measuring(fading.matrices, fading.grid, csi, user_keys(scenario, "estimation"))
    return Beamformer(Beams(fading.grid, fading.mean_gains), csi, fading.matrices, reports)


def measuring(true: Source, grid: Grid, csi: CsiReports, keys: Keys) -> Source:
    """What the users measure of the true matrices."""
    if not csi.is_noisy:
        return true
    errors = lanes.zeros(grid.blocks * grid.rx * grid.tx)

    def reports(measured: int, user_ids: Ints) -> Matrices:
        matrices = true(measured, user_ids)
        add_noise(keys, grid.antennas, csi.noise, measured, user_ids, errors, matrices)
        return matrices

    return reports


def report_gains(scenario: Scenario, fading: MatrixFading, csi: CsiReports) -> Floats:
    """(users,) the mean of the reported gains, over that of one antenna pair and subcarrier."""
    if not isinstance(fading, Gaussian):
        apart = math.ceil(fading.coherence_s / scenario.cell.clock.frame_s) or 1
        stop = fading.pass_frames or min(apart * _SAMPLED_FRAMES, scenario.end_frame)
        frames = np.unique(np.arange(_SAMPLED_FRAMES) * max(stop, 1) // _SAMPLED_FRAMES).tolist()
        shown, powers = _sums(fading, csi, user_keys(scenario, "estimation"), frames)
        return np.divide(shown, powers, out=np.ones(len(shown)), where=powers > 0)
    grid, gains = fading.grid, np.empty(len(fading.mean_gains))
    for rx in np.unique(grid.antennas).tolist():  # from a crowd of like users, whatever the seed
        count = min(_SAMPLED_USERS, 1 + _SAMPLED_AMPLITUDES // (rx * grid.tx * grid.points))
        keys = np.array([stream_key(0, "crowd", str(number)) for number in range(count)])
        alike = dataclasses.replace(grid, antennas=np.full(count, rx))
        crowd = Gaussian(scenario, alike, np.ones(count), keys, moves=False)
        shown, powers = _sums(crowd, csi, ~keys, [0])
        gains[grid.antennas == rx] = shown.sum() / powers.sum()
    return gains


def _sums(
    fading: MatrixFading, csi: CsiReports, keys: Keys, frames: Iterable[int]
) -> tuple[Floats, Floats]:
    """Over the frames, of each user's mean reported gain, and of its mean power on one pair."""
    grid, user_ids = fading.grid, np.arange(len(keys))
    beams, reports = Beams(grid, np.ones(len(keys))), measuring(fading.matrices, grid, csi, keys)
    shown, powers = np.zeros((2, len(keys)))
    shares = (np.arange(grid.rx) < grid.antennas[:, None]) / grid.antennas[:, None]
    for frame_index in frames:
        beams.steer(matrices := reports(frame_index, user_ids), user_ids)
        shown += beams.reported.mean(axis=1)
        by_antenna = (np.abs(grid.unpacked(matrices)) ** 2).mean(axis=(2, 3), dtype=float)
        powers += (by_antenna * shares).sum(axis=1)
    return shown, powers
