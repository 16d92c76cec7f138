"""A Gaussian channel across the band, as independent modes of unit variance."""

import copy
import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from schedulers.jit import Floats, Ints

Amplitudes = NDArray[np.complex128]

# A delay line's weak modes are left out, but for the first few. Those are all but never in a fade
# as deep as the next one is weak.
_WEAKEST = 1e-5  # of the power
_FEWEST = 4
_ROUNDING = 1e-14  # of the strongest mode's power


class Part(NamedTuple):
    """Modes for a part of the band. They are the band's own, or those times a unitary `turn`."""

    turn: Amplitudes | None
    scales: Floats

    def amplitudes(self, modes: Amplitudes) -> Amplitudes:
        """Their powers add up to the power on this part."""
        return (modes if self.turn is None else modes @ self.turn) * self.scales


class Blocks(NamedTuple):
    """Some points of the band, in blocks that share no mode.

    Attributes:
        modes, points: (blocks, n) those of each block, which may have more points than were asked.
        response: (blocks, modes, points).
        places: where the points that were asked are in `points.ravel()`.
    """

    modes: Ints
    points: Ints
    response: Amplitudes
    places: Ints


class Modes(ABC):
    """J modes, each CN(`direct`, 1), which add up to a mean power of 1 on each point of the band.

    Attributes:
        direct: (J,) the steady part of each mode's amplitude.
        direct_shift: its Doppler shift, as a share of the largest.
        k_factor: its power over that of the scattering.
        norms: (J,) the power that each gives, summed over the band, for an amplitude of 1.
    """

    direct: Amplitudes
    direct_shift = 0.0
    k_factor: float
    norms: Floats

    def padded(self, count: int) -> Self:
        """With further modes that give no power, so that unlike links can share arrays."""
        assert count == len(self.norms)
        return self

    @abstractmethod
    def part(self, weights: Floats) -> Part:
        """The part that has these weights on the powers of the points."""

    @abstractmethod
    def blocks(self, points: Ints) -> Blocks: ...


class GroupModes(Modes):
    """Each group of `width` points has its own Rayleigh or Rician fade."""

    def __init__(self, width: int, points: int, k_factor: float) -> None:
        self.width = width
        self._points = points
        self.scale = 1 / math.sqrt(1 + k_factor)
        self.k_factor = k_factor
        self.norms = self.part(np.ones(points)).scales ** 2
        self.direct = np.full(len(self.norms), math.sqrt(k_factor), np.complex128)

    def part(self, weights: Floats) -> Part:
        sums = np.add.reduceat(weights, np.arange(0, self._points, self.width))
        return Part(None, np.sqrt(sums) * self.scale)

    def blocks(self, points: Ints) -> Blocks:
        groups, rows = np.unique(points // self.width, return_inverse=True)
        members = (groups[:, None] * self.width + np.arange(self.width)).clip(max=self._points - 1)
        response = np.full((len(groups), 1, self.width), self.scale, np.complex128)
        return Blocks(groups[:, None], members, response, rows * self.width + points % self.width)


class TapModes(Modes):
    """The eigenmodes of a (taps, points) frequency response. A narrow band has fewer than taps."""

    def __init__(self, response: Amplitudes, direct: float = 0, direct_shift: float = 0) -> None:
        """The first tap is CN(`direct`, 1), and the others are CN(0, 1)."""
        by_tap, values, vectors = np.linalg.svd(response, full_matrices=False)
        directs = direct * by_tap[0]
        powers = values**2
        totals = powers * (1 + np.abs(directs) ** 2)
        matters = (totals > _WEAKEST * totals.sum()) | (np.arange(len(powers)) < _FEWEST)
        kept = matters & (powers > _ROUNDING * powers[0])
        self.response = values[kept, None] * vectors[kept]
        self.norms = powers[kept]
        self.direct = directs[kept]
        self.direct_shift = direct_shift
        self.k_factor = float(totals.sum() / powers.sum() - 1)

    def padded(self, count: int) -> Self:
        behind = 0, count - len(self.norms)
        other = copy.copy(self)
        other.response = np.pad(self.response, (behind, (0, 0)))
        other.norms = np.pad(self.norms, behind)
        other.direct = np.pad(self.direct, behind)
        return other

    def part(self, weights: Floats) -> Part:
        turn, scales, _ = np.linalg.svd(self.response * np.sqrt(weights), full_matrices=False)
        return Part(turn, scales)

    def blocks(self, points: Ints) -> Blocks:
        modes = np.arange(len(self.norms))
        response = self.response[None, :, points]
        return Blocks(modes[None], points[None], response, np.arange(len(points)))
