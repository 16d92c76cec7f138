"""Complex Gaussian amplitudes, tilted by exp(-theta x their energy in some frames).

In the eigenmodes of time and frequency the amplitudes are independent CN(0, 1) numbers z, and the
energy is E = E0 + sum(c |z|^2 + 2 Re(conj(b) z)). Under the tilt, z is CN(-theta b / P, 1 / P) with
P = 1 + theta c, and the likelihood ratio is exp(-theta E) over its true mean.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.inputs.channel.modes import Amplitudes
from schedulers.jit import Floats

_NEGLIGIBLE = 1e-13  # of the largest eigenvalue


def normal(rng: np.random.Generator, *shape: int) -> Amplitudes:
    """Independent CN(0, 1) numbers."""
    pairs = rng.standard_normal((*shape, 2))
    pairs *= 0.5**0.5
    return pairs.view(np.complex128)[..., 0]


def power(amplitudes: Amplitudes) -> Floats:
    powers: Floats = amplitudes.real**2 + amplitudes.imag**2
    return powers


def weighted_power(amplitudes: Amplitudes, weights: Floats) -> Floats:
    """`power(amplitudes) @ weights`, in their own precision and with one pass fewer."""
    parts = np.ascontiguousarray(amplitudes).view(amplitudes.real.dtype)
    sums: Floats = np.square(parts) @ weights.repeat(2).astype(parts.dtype)
    return sums


def mix(matrix: Floats, amplitudes: Amplitudes) -> Amplitudes:
    """A real matrix times complex amplitudes, at half the cost of a complex product."""
    parts = np.ascontiguousarray(amplitudes).view(amplitudes.real.dtype)
    mixed: Amplitudes = (matrix.astype(parts.dtype, copy=False) @ parts).view(amplitudes.dtype)
    return mixed


def square_root(covariance: Floats, weakest: float) -> Floats:
    """A matrix A with A A^T = covariance, and as few columns as that takes."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > weakest * max(values[-1], 1)
    root: Floats = vectors[:, kept] * np.sqrt(values[kept])
    return root


class Span:
    """Some frames of a process `root @ z`, with z turned into their eigenmodes in time.

    Attributes:
        energies: what each mode brings to these frames.
        modes, main: those that bring anything, and those that bring much.
    """

    def __init__(self, root: Floats, frames: slice) -> None:
        energies, rotation = np.linalg.eigh(root[frames].T @ root[frames])
        self.frames, self.root = frames, root @ rotation
        self.energies = np.where(energies > _NEGLIGIBLE, energies, 0)
        self.modes = np.flatnonzero(self.energies)
        self.main = np.flatnonzero(self.energies > 0.3 * self.energies.max())

    def main_projection(self) -> Floats:
        """The matrix that takes a process of mean 0 back to the z of its main modes."""
        projection = np.zeros((len(self.main), len(self.root)))
        projection[:, self.frames] = (self.root[self.frames] / self.energies.clip(1e-300)).T[
            self.main
        ]
        return projection


class Energy:
    """The sum of y Q y^H over a span's frames, where y = mean + span.root @ z x `spread`.

    Q weighs the modes in frequency. It is a matrix, or a vector if it is diagonal.
    """

    def __init__(
        self, span: Span, mean: Amplitudes, form: NDArray[Any], spread: Floats | float = 1.0
    ) -> None:
        self.span, self._mean, self._form, self._spread = span, mean, form, spread
        if form.ndim == 1:
            weights, self._rotation = form * spread**2, np.ones(len(form))
        else:
            weights, self._rotation = np.linalg.eigh((form * spread).T.conj() * spread)
        within = mean[span.frames]
        pull = _times(within, form)
        self._offset = np.vdot(within, pull).real
        self._curvature = np.outer(span.energies[span.modes], np.maximum(weights, 0))
        self._slope = _times(span.root[span.frames, span.modes].T @ pull * spread, self._rotation)

    def log_ratios(self, amplitudes: Amplitudes, thetas: Floats) -> Floats:
        within = amplitudes[self.span.frames]
        energy = float(np.vdot(within, _times(within, self._form)).real)
        return -thetas * energy - self.log_mean(thetas)

    def fade_log_ratios(self, amplitudes: Amplitudes, thetas: Floats) -> Floats:
        """(thetas, modes) the same for each mode in frequency on its own, if Q is diagonal."""
        frames, theta = self.span.frames, thetas[:, None]
        excess = (power(amplitudes[frames]) - power(self._mean[frames])).sum(axis=0) * self._form
        precision = 1 + theta[..., None] * self._curvature
        each = np.log(precision) - theta[..., None] ** 2 * power(self._slope) / precision
        ratios: Floats = each.sum(axis=1) - theta * excess
        return ratios

    def log_mean(self, thetas: Floats) -> Floats:
        """log E[exp(-theta E)], for each theta."""
        precision = 1 + thetas[:, None] * self._curvature.ravel()
        shift = thetas**2 * ((1 / precision) @ power(self._slope).ravel())
        log_means: Floats = shift - thetas * self._offset - np.log(precision).sum(axis=1)
        return log_means

    def divergence(self, thetas: Floats) -> Floats:
        """The Kullback-Leibler divergence of each tilted law from the true one, in nats."""
        curvatures, counts, slopes = self._like_modes
        precision = 1 + thetas[:, None] * curvatures
        shift = (thetas[:, None] / precision) ** 2 @ slopes
        nats: Floats = (np.log(precision) + 1 / precision - 1) @ counts + shift
        return nats

    @cached_property
    def _like_modes(self) -> tuple[Floats, NDArray[Any], NDArray[Any]]:
        """Each distinct c, how many modes have it, and their sum of |b|^2.

        Independent fades on many antennas and frames have up to a million modes, nearly all alike.
        """
        curvatures, places = np.unique(self._curvature.ravel(), return_inverse=True)
        return curvatures, np.bincount(places), np.bincount(places, power(self._slope).ravel())

    def amplitudes(self, z: Amplitudes, theta: float | Floats) -> Amplitudes:
        """Tilted amplitudes (..., frames, modes), from CN(0, 1) numbers, which it changes.

        `theta` may be a column for the span's modes, or a row for those in frequency.
        """
        precision, modes = 1 + theta * self._curvature, self.span.modes
        z[..., modes, :] = z[..., modes, :] / np.sqrt(precision) - theta * self._slope / precision
        back = _times(z, self._rotation.conj().T) * self._spread
        return self._mean + mix(self.span.root, back)


def _times(rows: Amplitudes, matrix: NDArray[Any]) -> Amplitudes:
    product: Amplitudes = rows * matrix if matrix.ndim == 1 else rows @ matrix
    return product
