"""The long-term mean of a user's reported gains, over its mean gain between two antennas."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from netsim.inputs.channel.draws import user_keys
from netsim.inputs.channel.fading import Fading, Gaussian
from netsim.inputs.channel.laws import LinkLaws
from netsim.inputs.channel.link import Links
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats

# How much of the channel the mean is estimated from.
_SAMPLED_USERS = 2000
_SAMPLED_AMPLITUDES = 500_000
_SAMPLED_FRAMES = 16


def array_gains(scenario: Scenario, fading: Fading, noise: float) -> Floats:
    """(users,) for reports with this estimation noise."""
    grid = fading.grid
    if grid.tx == grid.subband_points == 1:  # the powers of the receive antennas just add up
        return grid.antennas / grid.step
    if isinstance(fading, Gaussian):
        kinds = list(zip(grid.antennas.tolist(), fading.profiles.tolist(), strict=True))
        gains = {kind: _gain_of_a_crowd(scenario, fading, *kind, noise) for kind in set(kinds)}
        return np.array([gains[kind] for kind in kinds])
    apart = math.ceil(fading.coherence_s / scenario.cell.clock.frame_s) or 1
    stop = max(fading.pass_frames or min(apart * _SAMPLED_FRAMES, scenario.end_frame), 1)
    frames = sorted({i * stop // _SAMPLED_FRAMES for i in range(_SAMPLED_FRAMES)})
    reported, powers = _sums(Links(fading, noise, user_keys(scenario, "estimation")), frames)
    return np.divide(reported, powers, out=np.ones(grid.users), where=powers > 0)


def _gain_of_a_crowd(
    scenario: Scenario, fading: Gaussian, rx: int, profile: int, noise: float
) -> float:
    """From one frame of many users with `rx` antennas, who are the same whatever the seed."""
    grid = fading.grid
    count = min(_SAMPLED_USERS, 1 + _SAMPLED_AMPLITUDES // (rx * grid.tx * grid.points))
    keys, noise_keys = np.random.default_rng(0).integers(0, 2**64, (2, count), np.uint64)
    alike = dataclasses.replace(grid, antennas=np.full(count, rx))
    laws = LinkLaws([fading.laws.modes[profile]], np.zeros(count, np.int64), None)
    crowd = Gaussian(scenario, alike, np.ones(count), keys, laws)
    reported, powers = _sums(Links(crowd, noise, noise_keys), [0])
    return float(reported.sum() / powers.sum())


def _sums(links: Links, frames: Iterable[int]) -> tuple[Floats, Floats]:
    """Each user's mean reported gain, and its mean gain on one pair, summed over the frames."""
    user_ids = np.arange(links.grid.users)
    reported, powers = np.zeros((2, len(user_ids)))
    for frame_index in frames:
        by_unit, pair_powers = links.reports(frame_index, user_ids)
        reported += by_unit.mean(axis=1)
        powers += pair_powers * links.fading.mean_gains
    return reported, powers
