"""The eigenmodes of a Gaussian channel across both arrays of antennas and the band."""

import numpy as np

from netsim.inputs.channel.modes import Amplitudes, GroupModes, Modes, TapModes
from netsim.inputs.tilts.gaussian import mix
from netsim.inputs.tilts.low_rank import Form, LowRank
from schedulers.jit import Floats, Ints

_MOST_POINTS = 24  # that stand for a grant; each is a direction of the energy that is tilted


class ArrayModes(Modes):
    """(rx eigenmode, tx eigenmode, mode in frequency). The band is (rx, tx, points), flattened."""

    def __init__(self, frequency: Modes, rx: Floats, tx: Floats, are_fades: bool) -> None:
        """`rx` and `tx` are the correlation matrices of the arrays."""
        self._frequency, self.are_fades = frequency, are_fades
        self._is_correlated = bool(np.triu(rx, 1).any() or np.triu(tx, 1).any())
        self._roots = _root(rx), _root(tx)
        self.turn = np.kron(*self._roots).astype(np.float32, order="C")  # (pairs, eigenmodes)
        self._inverses = [np.linalg.inv(root).astype(float) for root in self._roots]
        self._rx_powers, self._tx_powers = ((root**2).sum(axis=0) for root in self._roots)
        self._shape = len(rx), len(tx), len(frequency.norms)
        self.norms = self._each_pair(frequency.norms)
        self._places = np.arange(len(self.norms)).reshape(self._shape)
        self.is_rayleigh = frequency.is_rayleigh
        broadside = np.full(len(self.norms), frequency.direct, np.complex128)
        self.direct = self._turned(broadside, *self._inverses).real

    def pairs(self, modes: Amplitudes) -> Amplitudes:
        """The same amplitudes by antenna pair: (..., rx x tx x modes in frequency)."""
        return self._turned(modes, *self._roots)

    def band(self, modes: Amplitudes) -> Amplitudes:
        by_pair = self.pairs(modes).reshape(-1, self._shape[2])
        return self._frequency.band(by_pair).reshape(*modes.shape[:-1], -1)

    def project(self, band: Amplitudes) -> Amplitudes:
        by_pair = self._frequency.project(band.reshape(self._shape[0] * self._shape[1], -1))
        return self._turned(by_pair.ravel(), *self._inverses)

    def form(self, weights: Floats) -> Form:
        """Of all antenna pairs, with a weight for each point."""
        if isinstance(self._frequency, GroupModes):
            return self._each_pair(self._frequency.form(weights))
        response, _ = self._at_few_points(weights)
        places, gains = self._places.reshape(-1, 1, self._shape[2]), self._each_pair(np.ones(1))
        return LowRank(places, response[None], gains)

    def beam_form(self, weights: Floats, beams: Amplitudes) -> Form:
        """About sum(weights |H w|^2) over the points, for these (tx, points) beams w."""
        (rx, tx, count), frequency = self._shape, self._frequency
        beams = self._roots[1].T @ beams
        if isinstance(frequency, GroupModes):  # each fade has the beam of its weightiest point
            groups = np.arange(len(weights)) // frequency.width
            lasts = np.append(np.flatnonzero(np.diff(groups)), -1)
            chosen = beams[:, np.lexsort((weights, groups))[lasts]]
            factor = (chosen * frequency.form(weights) ** 0.5).T[..., None]
            places = self._places.swapaxes(1, 2)
        else:
            response, points = self._at_few_points(weights)
            factor = (beams[:, None, points] * response).reshape(1, tx * count, -1)
            places = self._places.reshape(rx, 1, -1)
        return LowRank(places, factor, self._rx_powers)

    def _at_few_points(self, weights: Floats) -> tuple[Amplitudes, Ints]:
        """(modes, R) the response at R points, times the root of the weight that they stand for."""
        points = np.flatnonzero(weights)
        shares = weights[points]
        if len(points) > _MOST_POINTS:
            quantiles = (np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS * shares.sum()
            chosen, counts = np.unique(shares.cumsum().searchsorted(quantiles), return_counts=True)
            points, shares = points[chosen], counts * shares.sum() / _MOST_POINTS
        assert isinstance(self._frequency, TapModes)
        return self._frequency.response[:, points] * shares**0.5, points

    def _each_pair(self, by_frequency: Floats) -> Floats:
        return np.outer(np.outer(self._rx_powers, self._tx_powers), by_frequency).ravel()

    def _turned(self, values: Amplitudes, rx: Floats, tx: Floats) -> Amplitudes:
        if not self._is_correlated:
            return values
        across = mix(tx, values.reshape(-1, *self._shape[1:]))
        return mix(rx, across.reshape(-1, len(rx), len(self.norms) // len(rx))).reshape(
            values.shape
        )


def exponential_correlation(neighbours: float | None, antennas: int) -> Floats:
    apart = np.abs(np.subtract.outer(range(antennas), range(antennas)))
    correlation: Floats = float(neighbours or 0) ** apart
    return correlation


def _root(correlation: Floats) -> Floats:
    """(antennas, eigenmodes)."""
    if not np.triu(correlation, 1).any():
        return correlation
    values, vectors = np.linalg.eigh(correlation)
    root: Floats = vectors * np.sqrt(values)
    return root
