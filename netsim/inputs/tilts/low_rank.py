"""The tilts of `gaussian.py`, for an energy that lies in a few directions of many modes."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim.inputs.channel.modes import Amplitudes
from netsim.inputs.tilts.gaussian import Energy, Span, mix
from schedulers.jit import Floats, Ints

_NEGLIGIBLE = 1e-9  # of a block's largest weight; weaker directions are left out of the energy


class _Basis(NamedTuple):
    """For y = mean + z x spread: y @ `analysis` = mean @ `analysis` + z @ `directions`.

    Each block's directions are orthonormal, or 0 where their weight is.
    """

    analysis: Amplitudes
    directions: Amplitudes
    weights: Floats


class LowRank:
    """The energy sum(gains[a] |y[places[a, b]] @ factor[b]|^2), in which no place repeats."""

    def __init__(self, places: Ints, factor: Amplitudes, gains: Floats) -> None:
        """`places` is (gains, blocks, size) and `factor` (blocks, size, rank)."""
        self.places, self._factor, self._gains = places, factor, gains

    def basis(self, spread: Floats | None = None) -> _Basis:
        if spread is None:
            return self._plain_basis
        return self._orthonormal(self._factor * spread[self.places, None])

    def times(self, modes: Amplitudes, matrices: Amplitudes) -> Amplitudes:
        """(rows, directions), from (rows, modes)."""
        products = modes.take(self.places, axis=1).transpose(1, 2, 0, 3) @ matrices
        return products.transpose(2, 0, 1, 3).reshape(len(modes), -1)

    @cached_property
    def _plain_basis(self) -> _Basis:
        return self._orthonormal(self._factor)

    def _orthonormal(self, scaled: Amplitudes) -> _Basis:
        values, rotation = np.linalg.eigh(scaled.conj().swapaxes(-1, -2) @ scaled)
        is_kept = values > _NEGLIGIBLE * values[..., -1:]
        rotation = rotation * (is_kept / np.sqrt(np.where(is_kept, values, 1)))[..., None, :]
        weights = self._gains[:, None, None] * values * is_kept
        return _Basis(self._factor @ rotation, scaled @ rotation, weights.ravel())


Form = NDArray[Any] | LowRank


class LowRankEnergy:
    """An `Energy` that is diagonal in the form's directions, and leaves all others alone."""

    def __init__(self, span: Span, mean: Amplitudes, form: LowRank, spread: Floats | None) -> None:
        self._span, self._mean, self._form, self._spread = span, mean, form, spread
        self._basis = form.basis(spread)
        self._mean_along = form.times(mean, self._basis.analysis)
        self._along = Energy(span, self._mean_along, self._basis.weights)

    def log_ratios(self, amplitudes: Amplitudes, thetas: Floats) -> Floats:
        return self._along.log_ratios(self._form.times(amplitudes, self._basis.analysis), thetas)

    def amplitudes(self, z: Amplitudes, theta: float | Floats) -> Amplitudes:
        directions, root = self._basis.directions, self._span.root
        along = self._form.times(z, directions)
        plain = self._mean_along + mix(root, along)
        change = self._along.amplitudes(along, theta) - plain
        by_block = change.reshape(len(root), *self._form.places.shape[:2], -1).transpose(1, 2, 0, 3)
        scattered, back = mix(root, z), by_block @ directions.conj().swapaxes(-1, -2)
        scattered[:, self._form.places] += back.transpose(2, 0, 1, 3)
        return self._mean + (scattered if self._spread is None else scattered * self._spread)


def energy_of(
    span: Span, mean: Amplitudes, form: Form, spread: Floats | None = None
) -> Energy | LowRankEnergy:
    if isinstance(form, LowRank):
        return LowRankEnergy(span, mean, form, spread)
    return Energy(span, mean, form, 1.0 if spread is None else spread)


def along(form: Form, modes: Amplitudes) -> tuple[Amplitudes, NDArray[Any]]:
    """Of (rows, modes), only what the energy turns on, and the form that gives it from that."""
    if isinstance(form, LowRank):
        return form.times(modes, form.basis().analysis), form.basis().weights
    return modes, form
