"""The law of each link's Gaussian fading, in frequency and in time."""

import math
from typing import NamedTuple

import numpy as np

from netsim.decibels import from_db
from netsim.inputs.channel.grid import Grid
from netsim.inputs.channel.modes import GroupModes, Modes
from netsim.inputs.channel.tdl import Profile, tap_modes
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats, Ints

_MOST_RADIANS = 0.25  # by which a path at the delay spread turns across one point


class LinkLaws(NamedTuple):
    """Of some links.

    Attributes:
        modes: those of each profile that a link has.
        profiles: (links,) each one's place in `modes`.
        dopplers_hz: (links,) each one's largest Doppler shift; None if every frame is new.
    """

    modes: list[Modes]
    profiles: Ints
    dopplers_hz: Floats | None


def link_laws(
    scenario: Scenario, grid: Grid, profiles: list[Profile], dopplers_hz: Floats | None
) -> LinkLaws:
    distinct = sorted(set(profiles))
    modes = [_frequency_modes(scenario, grid, profile) for profile in distinct]
    return LinkLaws(modes, np.array(list(map(distinct.index, profiles))), dopplers_hz)


def gaussian_step(scenario: Scenario) -> int:
    """The most subcarriers of a grant unit over which the fading is flat, or nearly so."""
    unit = scenario.cell.grant_subcarriers
    delay_spread_ns = scenario.channel.delay_spread_ns
    if delay_spread_ns is None:
        return math.gcd(unit, _coherence_subcarriers(scenario))
    radians = 2 * math.pi * delay_spread_ns * 1e-9 * scenario.cell.spacing_khz * 1e3
    divisors = (step for step in range(1, unit + 1) if unit % step == 0)
    return max((step for step in divisors if step * radians <= _MOST_RADIANS), default=1)


def _frequency_modes(scenario: Scenario, grid: Grid, profile: Profile) -> Modes:
    settings = scenario.channel
    if settings.delay_spread_ns is None:
        width = _coherence_subcarriers(scenario) // grid.step
        k_factor = 0.0 if settings.k_factor_db is None else from_db(settings.k_factor_db)
        return GroupModes(width, grid.points, k_factor)
    centres = np.arange(grid.points) * grid.step + (grid.step - 1) / 2
    return tap_modes(profile, settings.delay_spread_ns, centres * scenario.cell.spacing_khz * 1e3)


def _coherence_subcarriers(scenario: Scenario) -> int:
    return min(scenario.channel.coherence_subcarriers or 1, scenario.cell.data_subcarriers)
