"""Families of laws that fade one user's channel, whatever is known of it."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from netsim.inputs.channel.modes import Amplitudes
from netsim.inputs.tilts.field import DEVIATIONS, Field, thetas_for
from netsim.inputs.tilts.gaussian import mix, power, weighted_power
from schedulers.jit import Floats

_SHAPES = np.geomspace(1 - 1e-4, 0.03, 400)
_CHANCES = np.array([0.1, 0.25, 0.5, 0.8])
_OUTAGE_CHANCES = np.array([0.03, 0.1, 0.25, 0.45, 0.65, 0.8, 0.97])
_DEPTHS = np.r_[np.geomspace(0.5, 0.003, 24), np.geomspace(1e-3, 1e-12, 19)]
# How a strength is shared between lower means and more deep fades.
_DIRECTIONS = np.array([(1, 0), (0.75, 0.3), (0.5, 0.55), (0.15, 0.9)])


class BandFades:
    """Laws that lower one user's energy over the whole band, in one of some spans of frames.

    Many Rayleigh fades lose capacity more by a few deep ones than by a lower mean. So a law may
    also give the main modes in time a Gamma power of shape k < 1. Over its scale that power is x,
    which adds the factor x^(k - 1) / Gamma(k) to the ratio.
    """

    def __init__(self, field: Field, spans: Sequence[slice]) -> None:
        self._field, modes = field, field.modes
        self._energies = [field.energy(frames) for frames in spans]
        self._covers = np.zeros((field.rows, len(spans)))
        many = modes.are_fades and modes.is_rayleigh and len(modes.norms) >= 4
        directions = _DIRECTIONS[: len(_DIRECTIONS) if many else 1]
        lower, deeper = np.multiply.outer(directions.T, DEVIATIONS).reshape(2, -1)
        self._weights = modes.norms / field.band_size
        thetas, shapes, constants, mains = [], [], [], []
        for place, energy in enumerate(self._energies):
            self._covers[energy.span.frames, place] = 1
            main = energy.span.energies[energy.span.main]
            theta, shape = thetas_for(energy, lower), _shapes(deeper, main.size * len(modes.norms))
            log_precisions = np.log1p(np.multiply.outer(theta, np.outer(main, self._weights)))
            gamma = (shape - 1) * log_precisions.sum(axis=(1, 2))
            gamma -= main.size * len(modes.norms) * special.gammaln(shape)
            thetas.append(theta)
            shapes.append(shape)
            constants.append(gamma - energy.log_mean(theta))
            mains.append(energy.span.main_projection())
        self._thetas, self._shapes, self._constants = map(np.array, (thetas, shapes, constants))
        # Spans share most of their main modes, or all of them if frames are independent.
        self._projection, places = np.unique(np.concatenate(mains), axis=0, return_inverse=True)
        self._has_mode = np.zeros((len(self._projection), len(spans)))
        self._has_mode[places.ravel(), np.repeat(range(len(spans)), list(map(len, mains)))] = 1
        self._is_shaped = many

    def __len__(self) -> int:
        return self._thetas.size

    def draw(self, rng: np.random.Generator, law: int, *users: int) -> Amplitudes:
        span, strength = divmod(law, self._thetas.shape[1])
        z, energy = self._field.normal(rng, *users), self._energies[int(span)]
        if (shape := self._shapes[span, strength]) < 1:
            main = z[..., energy.span.main, :]
            powers = np.maximum(rng.standard_gamma(shape, main.shape), 1e-24)
            z[..., energy.span.main, :] = main * np.sqrt(powers / power(main))
        return energy.amplitudes(z, float(self._thetas[span, strength]))

    def log_ratios(self, amplitudes: Amplitudes) -> Floats:
        """(..., laws), from (..., rows, modes)."""
        energies = weighted_power(amplitudes, self._weights) @ self._covers
        ratios: Floats = self._constants - self._thetas * energies[..., None]
        if self._is_shaped:
            logs = np.log(power(mix(self._projection, amplitudes)) + 1e-300).sum(axis=-1)
            ratios += (self._shapes - 1) * (logs @ self._has_mode)[..., None]
        return ratios.reshape(*amplitudes.shape[:-2], len(self))


def _shapes(deviations: Floats, count: int) -> Floats:
    nats = count * ((_SHAPES - 1) * special.digamma(_SHAPES) - special.gammaln(_SHAPES))
    return np.where(deviations > 0, np.interp(deviations, np.sqrt(2 * nats), _SHAPES), 1.0)


class SomeFades:
    """Laws that fade each main mode in time of a span by a chance c, and leave the others alone.

    With independent frames, that is so many of them in outage, whichever they are. A mode's ratio
    is 1 - c + c x its ratio under the fade.
    """

    def __init__(self, field: Field, spans: Sequence[slice]) -> None:
        self._field, self._weights = field, field.modes.norms / field.band_size
        energies = [field.energy(frames) for frames in spans]
        self._energies = [energy for energy in energies if len(energy.span.main) > 1]
        self._thetas = thetas_for(field.energy(slice(0, 1)), DEVIATIONS[1::2])
        self._shape = len(self._energies), len(_CHANCES), len(self._thetas)
        # A main mode over the root of its energy has a variance of 1, as a single frame has.
        self._projections = [energy.span.main_projection() for energy in self._energies]
        precisions = 1 + np.outer(self._thetas, self._weights)
        self._log_precisions = np.log(precisions).sum(axis=1)
        pulls = self._thetas * (field.modes.direct**2 * self._weights / precisions).sum(axis=1)
        self._pulls = [
            np.outer(projection.sum(axis=1) ** 2, pulls) for projection in self._projections
        ]

    def __len__(self) -> int:
        return int(np.prod(self._shape))

    def draw(self, rng: np.random.Generator, law: int) -> Amplitudes:
        place, chance, strength = np.unravel_index(law, self._shape)
        energy = self._energies[place]
        span, thetas = energy.span, np.zeros(len(energy.span.energies))
        faded = span.main[rng.random(len(span.main)) < _CHANCES[chance]]
        thetas[faded] = self._thetas[strength] / span.energies[faded]
        return energy.amplitudes(self._field.normal(rng), thetas[span.modes, None])

    def log_ratios(self, amplitudes: Amplitudes) -> Floats:
        ratios, chances = np.empty(self._shape), _CHANCES[:, None, None]
        for place, projection in enumerate(self._projections):
            energies = power(mix(projection, amplitudes)) @ self._weights
            faded = self._log_precisions + self._pulls[place] - energies[:, None] * self._thetas
            ratios[place] = np.log(1 - chances + chances * np.exp(faded.clip(-50, 600))).sum(axis=1)
        return ratios.ravel()


class Outages:
    """Laws that put each Rayleigh fade of a span below a level by a chance c.

    That suits a scheduler which waits while a channel is below a threshold. If a share p of fades
    is that deep, the ratio is 1 - c + c / p for each that is, and 1 - c for each other.
    """

    def __init__(self, field: Field, spans: Sequence[slice]) -> None:
        self._field = field
        is_rayleigh = field.modes.are_fades and field.modes.is_rayleigh
        self._energies = [field.energy(frames) for frames in spans if is_rayleigh]
        self._projections = [energy.span.main_projection() for energy in self._energies]
        self._levels = -np.log1p(-_DEPTHS)
        self._above = np.log1p(-_OUTAGE_CHANCES)[:, None]
        self._below = np.log1p(np.outer(_OUTAGE_CHANCES / (1 - _OUTAGE_CHANCES), 1 / _DEPTHS))
        self._shape = len(self._energies), *self._below.shape

    def __len__(self) -> int:
        return int(np.prod(self._shape))

    def draw(self, rng: np.random.Generator, law: int) -> Amplitudes:
        place, chance, depth = np.unravel_index(law, self._shape)
        energy, z = self._energies[place], self._field.normal(rng)
        main = z[energy.span.main]
        coins, quantiles = rng.random((2, *main.shape))
        scales = np.sqrt(-np.log1p(-quantiles * _DEPTHS[depth]) / power(main))
        z[energy.span.main] = np.where(coins < _OUTAGE_CHANCES[chance], main * scales, main)
        return energy.amplitudes(z, 0.0)

    def log_ratios(self, amplitudes: Amplitudes) -> Floats:
        ratios = np.empty(self._shape)
        for place, projection in enumerate(self._projections):
            powers = np.sort(power(mix(projection, amplitudes)), axis=None)
            ratios[place] = (
                len(powers) * self._above + powers.searchsorted(self._levels) * self._below
            )
        return ratios.ravel()
