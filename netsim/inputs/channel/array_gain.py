"""The long-term mean of a user's reported gains, over its mean gain between two antennas."""

import dataclasses
import math
from collections.abc import Iterable
from functools import cache, partial

import numpy as np

from netsim.inputs.channel.fading import Gaussian
from netsim.inputs.channel.laws import LinkLaws
from netsim.inputs.channel.link import Links
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats

# How much of the channel the mean is estimated from.
_SAMPLED_USERS = 2000
_SAMPLED_AMPLITUDES = 500_000
_SAMPLED_UNDER_A_CEILING = 100_000  # amplitudes, as such reports take longer and need more crowds
_SAMPLED_FRAMES = 16


def array_gains(scenario: Scenario, links: Links) -> Floats:
    """(users,) for the reports of these links."""
    fading = links.fading
    grid = fading.grid
    if grid.tx == grid.subband_points == 1:  # the powers of the receive antennas just add up
        return grid.antennas / grid.step
    if isinstance(fading, Gaussian):
        return _gains_of_crowds(scenario, links, fading)
    apart = math.ceil(fading.coherence_s / scenario.cell.clock.frame_s) or 1
    stop = max(fading.pass_frames or min(apart * _SAMPLED_FRAMES, scenario.end_frame), 1)
    frames = sorted({i * stop // _SAMPLED_FRAMES for i in range(_SAMPLED_FRAMES)})
    sampled = Links(fading, links.noise, links.noise_keys, averaging=links.averaging)
    reported, powers = _sums(sampled, frames)
    return np.divide(reported, powers, out=np.ones(grid.users), where=powers > 0)


def _gains_of_crowds(scenario: Scenario, links: Links, fading: Gaussian) -> Floats:
    """Under a ceiling a report depends on the SNR, so users lie between the crowds of two SNRs."""
    gain_of = cache(partial(_gain_of_a_crowd, scenario, links, fading))
    kinds = list(zip(fading.antennas.tolist(), fading.profiles.tolist(), strict=True))
    if not links.averaging.has_ceiling:
        return np.array([gain_of(*kind, 0.0) for kind in kinds])
    gains = []
    for kind, most_snr in zip(kinds, fading.mean_gains * links.averaging.most_w, strict=True):
        octave, share = divmod(math.log2(most_snr), 1)
        below = gain_of(*kind, 2**octave)
        above = gain_of(*kind, 2 ** (octave + 1))
        gains.append(below + share * (above - below))
    return np.array(gains)


def _gain_of_a_crowd(
    scenario: Scenario, links: Links, fading: Gaussian, rx: int, profile: int, most_w: float
) -> float:
    """From one frame of many users with a mean gain of 1, who are the same whatever the seed."""
    grid = fading.grid
    amplitudes = _SAMPLED_UNDER_A_CEILING if most_w else _SAMPLED_AMPLITUDES
    count = min(_SAMPLED_USERS, 1 + amplitudes // (rx * grid.tx * grid.points))
    keys, noise_keys = np.random.default_rng(0).integers(0, 2**64, (2, count), np.uint64)
    alike = dataclasses.replace(grid, antennas=np.full(count, rx))
    laws = LinkLaws([fading.laws.modes[profile]], np.zeros(count, np.int64), None)
    crowd = Gaussian(scenario, alike, np.ones(count), keys, laws)
    averaging = links.averaging.replaced(most_w=np.full(count, most_w))
    reported, powers = _sums(Links(crowd, links.noise, noise_keys, averaging=averaging), [0])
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
