"""The channel as the engine sees it."""

from functools import partial

from netsim.inputs.channel.csi import CsiReports
from netsim.inputs.channel.fading import Fading, NoFading, Rayleigh, Rician, time_correlation
from netsim.inputs.channel.path_loss import mean_gains
from netsim.inputs.channel.plugin import PluginFading
from netsim.inputs.channel.replay import Replay
from netsim.inputs.channel.single import SingleAntenna
from netsim.inputs.channel.tdl import PROFILES, TappedDelayLine
from netsim.scenario.schema import Scenario

_MODELS: dict[str, type[Fading]] = {
    "none": NoFading,
    "rayleigh": Rayleigh,
    "rician": Rician,
    "replay": Replay,
    "plugin": PluginFading,
    **dict.fromkeys(PROFILES, TappedDelayLine),
}


class Channel:
    """Every user's SNR per watt on every data subcarrier, after the implementation gap.

    A user's gains depend only on the seed, its name and the frame, so frames may be skipped,
    repeated or asked for in any order.

    Attributes:
        mean_gains: (users,) mean SNR per watt.
        coherence_s: how long fades and stale CSI stay correlated; 0 if not beyond a frame.
        pass_frames: those after the warm-up that go through a recording once; 0 for a model.
        starts_at_random: whether the seed chooses where in the recording each user starts.
        is_random: whether the channel or what is known of it varies from frame to frame.
        modes: the eigenmodes in frequency, if the fading is Gaussian.
        csi: how the channel is reported.
    """

    def __init__(self, scenario: Scenario) -> None:
        fading = _model(scenario)(scenario, mean_gains(scenario))
        csi = self.csi = CsiReports(scenario, partial(time_correlation, scenario.channel, fading))
        self.gains = SingleAntenna(scenario, fading, csi).gains
        self.mean_gains, self.mean_csi = fading.mean_gains, fading.mean_gains * csi.mean_margin
        self.is_random = fading.is_random or csi.is_noisy
        self.coherence_s = fading.coherence_s + csi.max_age_s if self.is_random else 0.0
        self.modes, self.pass_frames = fading.modes, fading.pass_frames
        self.starts_at_random = fading.starts_at_random


def _model(scenario: Scenario) -> type[Fading]:
    settings = scenario.channel
    if settings.fading == "rayleigh" and settings.max_doppler_hz is not None:
        return Rician  # with no direct path; unlike Rayleigh, it keeps track of amplitudes
    return _MODELS[settings.fading]
