"""What every kind of fading provides, and the kinds that are flat over groups of subcarriers."""

import math
from abc import ABC, abstractmethod

import numpy as np

from netsim.decibels import from_db
from netsim.inputs.channel.modes import GroupModes, Modes
from netsim.inputs.channel.scattering import Keys, scattering, user_keys
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.schema import Scenario
from netsim.streams import uniform
from schedulers.jit import Floats, Ints, entry

_DECORRELATED, _FIRST_ZERO = 1.85, 2.4048  # where J0 squared is 0.1, and where it is 0


class FadingModel(ABC):
    """The true channel. The attributes mean what they do in `Channel`."""

    mean_gains: Floats
    coherence_s = 0.0
    pass_frames, starts_at_random = 0, False
    recorded_fades = math.inf
    is_random = True
    modes: Modes | None = None


class Fading(FadingModel):
    """As the power between two antennas."""

    def __init__(self, scenario: Scenario, mean_gains: Floats) -> None:
        self.mean_gains = mean_gains
        self.subcarriers = scenario.cell.data_subcarriers

    @abstractmethod
    def gains(self, frame_index: int, user_ids: Ints) -> Floats:
        """A new (K, M) array of SNRs per watt. Stale CSI also asks for frames before 0."""


class NoFading(Fading):
    is_random = False

    def gains(self, frame_index: int, user_ids: Ints) -> Floats:
        return self.mean_gains[user_ids].repeat(self.subcarriers).reshape(-1, self.subcarriers)


class Rayleigh(Fading):
    """Exponential powers, new in every frame: the paper's model, at one logarithm a fade."""

    def __init__(self, scenario: Scenario, mean_gains: Floats) -> None:
        super().__init__(scenario, mean_gains)
        self._keys = user_keys(scenario, "fading")
        self._width, self._fades = _groups(scenario)
        self.modes = GroupModes(self._width, self.subcarriers, 0)

    def gains(self, frame_index: int, user_ids: Ints) -> Floats:
        out = np.empty((len(user_ids), self._fades))
        _exponential(self._keys, self.mean_gains, frame_index, user_ids, out)
        return out if self._width == 1 else _widen(out, self._width, self.subcarriers)


class Rician(Fading):
    """A steady direct path with K times the power of the scattered ones."""

    def __init__(self, scenario: Scenario, mean_gains: Floats) -> None:
        super().__init__(scenario, mean_gains)
        self._k_factor = k_factor(scenario.channel)
        self._width, self._fades = _groups(scenario)
        self._scattering = scattering(scenario, self._fades)
        self.coherence_s = self._scattering.coherence_s
        self.modes = GroupModes(self._width, self.subcarriers, self._k_factor)

    def gains(self, frame_index: int, user_ids: Ints) -> Floats:
        scattered = self._scattering.amplitudes(frame_index, user_ids)
        out = np.empty((len(user_ids), self._fades))
        _add_direct_path(scattered, self._k_factor, self.mean_gains, user_ids, out)
        return out if self._width == 1 else _widen(out, self._width, self.subcarriers)


def time_correlation(settings: ChannelSettings, fading: FadingModel, lag_s: float) -> float:
    """Of the amplitudes of two frames. Only a model's is known; others' follows Clarke's shape."""
    if not fading.is_random:
        return 1.0
    if fading.modes is None:
        angle = _DECORRELATED * lag_s / fading.coherence_s if fading.coherence_s else math.inf
    else:
        doppler_hz = settings.max_doppler_hz
        angle = math.inf if doppler_hz is None else 2 * math.pi * doppler_hz * lag_s
    scattered = _bessel_j0(angle) if angle < _FIRST_ZERO else 0.0
    return (k_factor(settings) + scattered) / (k_factor(settings) + 1)


def _bessel_j0(angle: float) -> float:
    """By its series, which spares a plain run the import of scipy."""
    return sum((-angle * angle / 4) ** n / math.factorial(n) ** 2 for n in range(12))


def k_factor(settings: ChannelSettings) -> float:
    return 0.0 if settings.k_factor_db is None else from_db(settings.k_factor_db)


def _groups(scenario: Scenario) -> tuple[int, int]:
    """How many subcarriers share a fade, and how many fades cover the band."""
    subcarriers = scenario.cell.data_subcarriers
    width = min(scenario.channel.coherence_subcarriers or 1, subcarriers)
    return width, math.ceil(subcarriers / width)


def _widen(fades: Floats, width: int, subcarriers: int) -> Floats:
    return np.ascontiguousarray(fades.repeat(width, axis=1)[:, :subcarriers])


@entry
def _exponential(keys: Keys, means: Floats, frame_index: int, user_ids: Ints, out: Floats) -> None:
    fades = out.shape[1]
    for row in range(len(user_ids)):
        key, mean, gains = keys[user_ids[row]], means[user_ids[row]], out[row]
        for i in range(fades):  # apart from the logarithms, this loop is vectorised
            gains[i] = uniform(key, frame_index * fades + i)
        for i in range(fades):
            gains[i] = -mean * math.log(gains[i])


@entry
def _add_direct_path(
    scattered: Floats, k_factor: float, means: Floats, user_ids: Ints, out: Floats
) -> None:
    direct, fades = math.sqrt(k_factor), out.shape[1]
    for row in range(len(user_ids)):
        scale = means[user_ids[row]] / (k_factor + 1)
        for i in range(fades):
            real, imaginary = direct + scattered[row, i], scattered[row, fades + i]
            out[row, i] = scale * (real * real + imaginary * imaginary)
