"""What the sampling cannot reach, and so leaves to the plain run's count."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from netsim.inputs.arrivals import user_sources
from netsim.inputs.channel import Channel
from netsim.inputs.passes import pattern_frames
from netsim.inputs.sources.models import mean_rate_hz
from netsim.inputs.tilts.fades import tiltable_modes
from netsim.inputs.tilts.gaussian import normal
from netsim.inputs.tilts.granted_fades import MOST_REPORTS
from netsim.inputs.tilts.window import life_frames
from netsim.rare.plain import PlainRun
from netsim.rare.stratum import Stratum
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Plugin, Trace
from netsim.streams import stream

_SAMPLED_BANDS = 64


def is_recorded(scenario: Scenario) -> bool:
    """Whether it replays a file, so that the loss is that of the scenario's own frames."""
    return scenario.channel.fading == "replay" or scenario.has_source(Trace)


def is_stationary(scenario: Scenario) -> bool:
    """Whether all inputs are our own models, so that any stretch of frames stands for all."""
    return not scenario.has_plugin_input and not is_recorded(scenario)


def packets_per_frame(scenario: Scenario) -> float:
    """On average; a trace or a plug-in is taken to bring one."""
    frame_s, settings = scenario.cell.clock.frame_s, [s.settings for s in user_sources(scenario)]
    return sum(1 if isinstance(s, Trace | Plugin) else mean_rate_hz(s) * frame_s for s in settings)


def left_to_counting(
    plain: PlainRun, strata: Sequence[Stratum], sampled_frames: int
) -> Iterator[str]:
    scenario, channel = plain.scenario, plain.cell.inputs.channel
    if scenario.has_source(Trace):
        yield "the bursts of a trace"
    if scenario.has_source(Plugin):
        yield "the bursts of a plug-in's traffic"
    lives = [life_frames(scenario, user) for user in scenario.users]
    has_unknown_fades = channel.is_random or math.isfinite(channel.recorded_fades)
    if has_unknown_fades and tiltable_modes(scenario, channel) is None:
        yield "the fades of this channel"
    elif channel.is_random and not channel.csi.is_exact and max(lives) > MOST_REPORTS:
        yield f"wrong CSI after a packet's first {MOST_REPORTS} frames"
    if _subbands_hide_fades(scenario, channel):
        yield "fades within a subband of the CSI"
    is_short = pattern_frames(scenario, user_sources(scenario)) > sampled_frames
    if is_short or any(stratum.tagger.lacks_collisions for stratum in strata):
        yield "phases of the periodic traffic that the run was too short to reach"
    fresh = stream(scenario.seed, "scheduler", scenario.site_name).bit_generator.state
    if plain.cell.base_station.rng.bit_generator.state != fresh:
        yield "the scheduler's own random choices"


def _subbands_hide_fades(scenario: Scenario, channel: Channel) -> bool:
    """Whether a grant strays further from its subband than age and noise take it from its report.

    Only the second is tilted, so it must be the greater.
    """
    grid, modes = channel.grid, channel.modes
    if grid.subband_points == grid.unit_points or not modes:
        return False
    if tiltable_modes(scenario, channel) is None:
        return False
    draws = normal(np.random.default_rng(0), _SAMPLED_BANDS, len(modes.norms))
    subbands = np.split(
        modes.band(draws), range(grid.subband_points, grid.points, grid.subband_points), 1
    )
    variance = np.mean([subband.var(axis=1) for subband in subbands])
    return bool(variance > 1 - channel.csi.least_correlation**2 + 1e-9)
