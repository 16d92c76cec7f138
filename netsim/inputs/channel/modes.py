"""A Gaussian channel across the band, as independent modes of unit variance."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schedulers.jit import Floats

Amplitudes = NDArray[np.complex128]

# A delay line's weak modes are left out, but for the first few. Those are all but never in a fade
# as deep as the next one is weak.
_WEAKEST = 1e-5  # of the power
_FEWEST = 4
_ROUNDING = 1e-14  # of the strongest mode's power


class Modes(ABC):
    """J modes, each CN(`direct`, 1), which add up to a mean power of 1 on each subcarrier.

    Attributes:
        direct: the steady part of each mode's amplitude.
        norms: (J,) the power that each gives, summed over the band, for an amplitude of 1.
        are_fades: whether each is the fade of its own subcarriers.
        is_rayleigh: whether `direct` is 0.
    """

    direct: Floats | float = 0.0
    norms: Floats
    are_fades = False
    is_rayleigh = True

    @abstractmethod
    def band(self, modes: Amplitudes) -> Amplitudes:
        """(..., M) the amplitude on each subcarrier."""

    @abstractmethod
    def project(self, band: Amplitudes) -> Amplitudes:
        """(..., J) the modes that come nearest to these amplitudes."""

    @abstractmethod
    def form(self, weights: Floats) -> Any:
        """Q such that sum(weights |band(y)|^2) = y Q y^H; a vector if it is diagonal."""


class GroupModes(Modes):
    """Each group of `width` subcarriers has its own Rayleigh or Rician fade."""

    are_fades = True

    def __init__(self, width: int, subcarriers: int, k_factor: float) -> None:
        self.width = width
        self._starts = np.arange(0, subcarriers, width)
        self._subcarriers = subcarriers
        self.scale = 1 / math.sqrt(1 + k_factor)
        self.direct = math.sqrt(k_factor)
        self.norms = self.form(np.ones(subcarriers))
        self.is_rayleigh = not k_factor

    def band(self, modes: Amplitudes) -> Amplitudes:
        fades = modes if self.is_rayleigh else modes * self.scale
        if self.width == 1:
            return fades
        return fades.repeat(self.width, axis=-1)[..., : self._subcarriers]

    def project(self, band: Amplitudes) -> Amplitudes:
        sums = np.add.reduceat(band, self._starts, axis=-1)
        return np.asarray(sums * self.scale / self.norms, np.complex128)

    def form(self, weights: Floats) -> Floats:
        return np.add.reduceat(weights, self._starts) * self.scale**2


class TapModes(Modes):
    """The eigenmodes of a (taps, M) frequency response. A narrow band has fewer than taps."""

    def __init__(self, response: Amplitudes) -> None:
        _, values, vectors = np.linalg.svd(response, full_matrices=False)
        powers = values**2
        matters = (powers > _WEAKEST * powers.sum()) | (np.arange(len(powers)) < _FEWEST)
        kept = matters & (powers > _ROUNDING * powers[0])
        self.response = values[kept, None] * vectors[kept]
        self.norms = powers[kept]

    def band(self, modes: Amplitudes) -> Amplitudes:
        flat: Amplitudes = modes.reshape(-1, modes.shape[-1]) @ self.response
        return flat.reshape(*modes.shape[:-1], -1)

    def project(self, band: Amplitudes) -> Amplitudes:
        modes: Amplitudes = (self.response.conj() @ band.T).T / self.norms
        return modes

    def form(self, weights: Floats) -> Amplitudes:
        form: Amplitudes = (self.response * weights) @ self.response.conj().T
        return form
