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
    """The energy sum(|y[places[b]] @ factor[b]|^2) over blocks b, which share no mode."""

    def __init__(self, places: Ints, factor: Amplitudes) -> None:
        self.places, self._factor = places, factor  # (blocks, size), (blocks, size, rank)

    def basis(self, spread: Floats | None) -> _Basis:
        if spread is None:
            return self._plain_basis
        return self._orthonormal(self._factor * spread[self.places, None])

    def times(self, modes: Amplitudes, matrices: Amplitudes) -> Amplitudes:
        """(rows, blocks x rank), from (rows, modes)."""
        products = modes[:, self.places].swapaxes(0, 1) @ matrices
        return products.swapaxes(0, 1).reshape(len(modes), -1)

    @cached_property
    def _plain_basis(self) -> _Basis:
        return self._orthonormal(self._factor)

    def _orthonormal(self, scaled: Amplitudes) -> _Basis:
        weights, rotation = np.linalg.eigh(scaled.conj().swapaxes(1, 2) @ scaled)
        is_kept = weights > _NEGLIGIBLE * weights[:, -1:]
        rotation = rotation * (is_kept / np.sqrt(np.where(is_kept, weights, 1)))[:, None]
        return _Basis(self._factor @ rotation, scaled @ rotation, (weights * is_kept).ravel())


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
        change = (self._along.amplitudes(along, theta) - plain).reshape(
            len(root), len(directions), -1
        )
        scattered = mix(root, z)
        back = change.swapaxes(0, 1) @ directions.conj().swapaxes(1, 2)
        scattered[:, self._form.places] += back.swapaxes(0, 1)
        return self._mean + (scattered if self._spread is None else scattered * self._spread)


def energy_of(
    span: Span, mean: Amplitudes, form: Form, spread: Floats | None = None
) -> Energy | LowRankEnergy:
    if isinstance(form, LowRank):
        return LowRankEnergy(span, mean, form, spread)
    return Energy(span, mean, form, 1.0 if spread is None else spread)
