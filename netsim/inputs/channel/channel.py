"""The channel as the engine sees it."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from netsim.errors import ScenarioError
from netsim.inputs.channel.csi import CsiReports
from netsim.inputs.channel.fading import (
    Fading,
    FadingModel,
    NoFading,
    Rayleigh,
    Rician,
    time_correlation,
)
from netsim.inputs.channel.mimo.fading import Given
from netsim.inputs.channel.mimo.grid import Grid
from netsim.inputs.channel.mimo.link import beamformer, matrix_fading, report_gains
from netsim.inputs.channel.path_loss import mean_gains
from netsim.inputs.channel.plugin import PluginFading
from netsim.inputs.channel.replay import Replay
from netsim.inputs.channel.single import SingleAntenna
from netsim.inputs.channel.tdl import PROFILES, TappedDelayLine
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats, Ints

Gains = Callable[[int, Ints], tuple[Floats, Floats]]

_MODELS: dict[str, type[Fading]] = {
    "none": NoFading,
    "rayleigh": Rayleigh,
    "rician": Rician,
    "replay": Replay,
    "plugin": PluginFading,
    **dict.fromkeys(PROFILES, TappedDelayLine),
}


class Channel:
    """Every user's SNR per watt across the band, after the implementation gap.

    A user's gains depend only on the seed, its name and the frame, so frames may be skipped,
    repeated or asked for in any order.

    Attributes:
        gains: as in `Inputs`. The CSI and the truth may be one array.
        mean_gains: (users,) mean SNR per watt of one subcarrier, between two antennas.
        mean_csi: (users,) the long-term mean of the CSI.
        grid: the shape of its matrices; None if every user has only a power on each subcarrier.
        coherence_s: how long fades and stale CSI stay correlated; 0 if not beyond a frame.
        pass_frames: those after the warm-up that go through a recording once; 0 for a model.
        starts_at_random: whether the seed chooses where in the recording each user starts.
        recorded_fades: the independent fades in a recording that is a sample; else infinite.
        is_random: whether the channel or what is known of it varies from frame to frame.
        is_known: whether a block that meets its target on the CSI also does on the true channel.
        modes: the eigenmodes in frequency of one antenna pair, if the fading is Gaussian.
        csi: how the channel is reported.
    """

    gains: Gains

    def __init__(self, scenario: Scenario) -> None:
        means, self.grid = mean_gains(scenario), None
        is_single = _are_single(scenario)
        fading = (_model(scenario) if is_single.all() else matrix_fading)(scenario, means)
        csi = self.csi = CsiReports(scenario, partial(time_correlation, scenario.channel, fading))
        _refuse_idle_reports(scenario.channel, fading, csi)
        self.mean_gains, self.mean_csi = fading.mean_gains, fading.mean_gains * csi.mean_margin
        if isinstance(fading, Fading):
            self.gains = SingleAntenna(scenario, fading, csi).gains
        else:
            self.grid, self.gains = fading.grid, beamformer(scenario, fading, csi).gains
            self.mean_csi *= np.where(is_single, 1, report_gains(scenario, fading, csi))
            if is_single.any() and not isinstance(fading, Given):
                single = SingleAntenna(scenario, _model(scenario)(scenario, means), csi)
                self.gains = partial(_either, is_single, single.gains, self.gains)
        self.is_random = fading.is_random or csi.is_noisy
        self.coherence_s = fading.coherence_s + csi.max_age_s if self.is_random else 0.0
        self.modes, self.pass_frames = fading.modes, fading.pass_frames
        self.starts_at_random, self.recorded_fades = fading.starts_at_random, fading.recorded_fades
        self.is_known = csi.is_exact and not _hides_fades(scenario, self.grid)


def _refuse_idle_reports(settings: ChannelSettings, fading: FadingModel, csi: CsiReports) -> None:
    is_new_each_frame = fading.modes is not None and settings.max_doppler_hz is None
    if is_new_each_frame and csi.max_age_s and not settings.independent_frames:
        raise ScenarioError(
            "channel.knowledge: without movement every frame has new fades, so a report from an "
            "earlier frame says nothing about them; set channel.doppler_hz or speed_kmh, or "
            "independent_frames = true if that is meant"
        )


def _hides_fades(scenario: Scenario, grid: Grid | None) -> bool:
    """A unit's geometric mean promises no more than it carries, unless the rate has a ceiling."""
    if grid is None or grid.subband_points == 1 or scenario.channel.fading == "none":
        return False
    return scenario.link.has_rate_ceiling or grid.subband_points > grid.unit_points


def _are_single(scenario: Scenario) -> NDArray[np.bool_]:
    """(users,) who has one antenna at each end, and a report for each subcarrier."""
    cell, subband = scenario.cell, scenario.channel.knowledge.subband_subcarriers or 1
    is_plain = cell.antennas == cell.grant_subcarriers == subband == 1
    return np.array([is_plain and user.antennas == 1 for user in scenario.all_users])


def _either(
    is_single: NDArray[np.bool_], single: Gains, others: Gains, frame_index: int, user_ids: Ints
) -> tuple[Floats, Floats]:
    """Users with one antenna keep the channels that they have without the others."""
    (known, true), rows = others(frame_index, user_ids), is_single[user_ids]
    known[rows], true[rows] = single(frame_index, user_ids[rows])
    return known, true


def _model(scenario: Scenario) -> type[Fading]:
    settings = scenario.channel
    if settings.fading == "rayleigh" and settings.max_doppler_hz is not None:
        return Rician  # with no direct path; unlike Rayleigh, it keeps track of amplitudes
    return _MODELS[settings.fading]
