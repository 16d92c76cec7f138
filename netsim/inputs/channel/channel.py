"""The channel as the engine sees it."""

from functools import partial

import numpy as np

from netsim.errors import ScenarioError
from netsim.inputs.channel.array_gain import array_gains
from netsim.inputs.channel.csi import CsiReports
from netsim.inputs.channel.doppler import NEVER
from netsim.inputs.channel.draws import user_keys
from netsim.inputs.channel.effective import averaging_of
from netsim.inputs.channel.fading import Fading, Gaussian, Steady
from netsim.inputs.channel.grid import Grid
from netsim.inputs.channel.laws import gaussian_step, link_laws
from netsim.inputs.channel.link import ReportedLinks
from netsim.inputs.channel.movement import check_movement, dopplers_hz
from netsim.inputs.channel.path_loss import lines_of_sight, mean_gains
from netsim.inputs.channel.plugin import PluginFading
from netsim.inputs.channel.replay import Replay
from netsim.inputs.channel.tdl import profile_of
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.schema import Scenario


class Channel:
    """Every user's SNR per watt across the band, after the implementation gap.

    A user's gains depend only on the seed, its name and the frame, so frames may be skipped,
    repeated or asked for in any order.

    Attributes:
        gains: as in `Inputs`. The CSI and the truth may be one array.
        links: what turns the fading into those gains.
        mean_gains: (users,) mean SNR per watt of one subcarrier, between two antennas.
        mean_csi: (users,) the long-term mean of the CSI.
        k_factors: (users,) the direct path's power over the scattered; infinite without fading,
            and 0 for a recording or a plug-in.
        grid: the shape of its matrices.
        coherence_s: how long fades and stale CSI stay correlated, for the slowest user; 0 if not
            beyond a frame.
        pass_frames: those after the warm-up that go through a recording once; 0 for a model.
        starts_at_random: whether the seed chooses where in the recording each user starts.
        recorded_fades: the independent fades in a recording that is a sample; else infinite.
        is_random: whether the channel or what is known of it varies from frame to frame.
        is_known: whether a block that meets its target on the CSI also does on the true channel.
        modes: the eigenmodes in frequency of one antenna pair, if the fading is Gaussian. Where
            the users' profiles differ, they are of the one that has the most.
        csi: how the channel is reported.
    """

    def __init__(self, scenario: Scenario) -> None:
        check_movement(scenario)
        fading = _fading(scenario)
        scheduled = scenario.urllc_ids or scenario.broadband_ids
        csi = CsiReports(scenario, partial(fading.correlation, scheduled))
        _refuse_idle_reports(scenario.channel, fading, csi)
        averaging = averaging_of(scenario, fading.grid, is_fresh=not csi.max_age_s)
        reported = ReportedLinks(fading, csi, user_keys(scenario, "estimation"), averaging)
        self.gains = reported.gains
        self.links = reported.links
        self.forget_reports = reported.forget_reports
        self.mean_gains = fading.mean_gains
        self.mean_csi = self.mean_gains * csi.mean_margin * array_gains(scenario, self.links)
        self.k_factors = fading.k_factors
        self.grid = fading.grid
        self.is_random = fading.is_random or csi.is_noisy
        self.coherence_s = fading.coherence_s + csi.max_age_s if self.is_random else 0.0
        self.pass_frames = fading.pass_frames
        self.starts_at_random = fading.starts_at_random
        self.recorded_fades = fading.recorded_fades
        self.is_known = csi.is_exact and not _hides_fades(scenario, self.grid)
        self.modes = fading.modes
        self.csi = csi

    def redraw(self, salt: np.uint64) -> None:
        """Change to other fades and reports, with the same mean gains."""
        self.links.fading.redraw(salt)
        self.links.noise_keys += salt
        self.links.leaning["frame"] = NEVER
        self.forget_reports()


def _fading(scenario: Scenario) -> Fading:
    means = mean_gains(scenario)
    match scenario.channel.fading:
        case "none":
            return Steady(scenario, means)
        case "replay":
            return Replay(scenario, means)
        case "plugin":
            return PluginFading(scenario, means)
    grid = Grid.of(scenario, gaussian_step(scenario))
    profiles = [profile_of(scenario, is_los) for is_los in lines_of_sight(scenario)]
    laws = link_laws(scenario, grid, profiles, dopplers_hz(scenario))
    return Gaussian(scenario, grid, means, user_keys(scenario, "fading"), laws)


def _refuse_idle_reports(settings: ChannelSettings, fading: Fading, csi: CsiReports) -> None:
    is_new_each_frame = isinstance(fading, Gaussian) and fading.laws.dopplers_hz is None
    if is_new_each_frame and csi.max_age_s and not settings.independent_frames:
        raise ScenarioError(
            "channel.knowledge: without movement every frame has new fades, so a report from an "
            "earlier frame says nothing about them; set channel.doppler_hz or speed_kmh, or "
            "independent_frames = true if that is meant"
        )


def _hides_fades(scenario: Scenario, grid: Grid) -> bool:
    """A unit's report promises no more than it carries. With a ceiling, that is only nearly so."""
    if grid.subband_points == 1 or scenario.channel.fading == "none":
        return False
    return scenario.link.has_rate_ceiling or grid.subband_points > grid.unit_points
