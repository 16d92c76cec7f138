"""Laws under which the new fading takes only a part of a grant."""

from collections.abc import Callable

import numpy as np

from netsim.inputs.channel.modes import Amplitudes
from netsim.inputs.tilts.gaussian import log_norm, normals, power, tilted
from netsim.inputs.tilts.unseen import NewFading, Powers, find_thetas
from schedulers.jit import Floats, Ints

# For each share of the grant's points, where its parts start. They may wrap around.
_STARTS = {1 / 2: (0, 1 / 4, 1 / 2, 3 / 4), 1 / 4: (0, 1 / 4, 1 / 2, 3 / 4)}
_TAUS = np.array([0.7, 2.5])  # over the SINR on that share at which half of the blocks fail


def fragile_parts(
    points: int, failing_sinr: Callable[[float], float]
) -> dict[tuple[int, ...], float]:
    """The runs of a grant's points whose fade alone can fail its block, and at what SINR."""
    parts: dict[tuple[int, ...], float] = {}
    for share, starts in _STARTS.items():
        if share * points < 1 or not (sinr := failing_sinr(share)):
            break
        run = np.arange(round(share * points))
        parts |= {tuple(((run + int(start * points)) % points).tolist()): sinr for start in starts}
    return parts


class PartLaws:
    """Each part has a law for each of `_TAUS`. The interferers are as they usually are."""

    def __init__(
        self, fading: NewFading, parts: dict[tuple[int, ...], float], weights: Floats, level: float
    ) -> None:
        """`weights` turn the powers on the grant's points into its mean SNR. `level` is 1 + I."""
        self._fading = fading
        self._weights = np.zeros((len(parts), len(weights)))
        for row, points in enumerate(map(list, parts)):
            self._weights[row, points] = weights[points] * len(weights) / len(points)
        self._powers, self._turns = fading.parts(self._weights)
        thetas = np.zeros((len(parts), len(_TAUS)))
        nobody = Powers.steady(np.zeros(0)).terms()
        no_odds = np.zeros((len(_TAUS), 0))
        variances, offset_powers, rest = self._powers.terms()
        for row, sinr in enumerate(parts.values()):
            own = variances[row:], offset_powers[row:], rest[row:]
            find_thetas(own, nobody, np.zeros(0), level, sinr * _TAUS, thetas[row], no_odds)
        self._thetas = thetas
        self.count = thetas.size

    def draw(self, rng: np.random.Generator, laws: Ints) -> Amplitudes:
        """(candidates, coordinates of the whole grant)."""
        parts = laws // len(_TAUS)
        scales, offsets = self._powers.scales[parts], self._powers.offsets[parts]
        draws = tilted(
            normals(rng, *scales.shape), scales, offsets, self._thetas.flat[laws][:, None]
        )
        return self._fading.turned(draws, self._turns[parts])

    def log_ratios(self, powers: Floats) -> Floats:
        """(candidates, laws) from their (candidates, points) powers."""
        scales, offsets, rest, _ = self._powers
        log_norms = log_norm(scales[:, None], power(offsets)[:, None], self._thetas[..., None])
        ratios: Floats = -(powers @ self._weights.T - rest)[..., None] * self._thetas - log_norms
        return ratios.reshape(len(powers), -1)
