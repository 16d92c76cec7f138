"""What the scheduler could not see of a block's SINR, drawn again many times.

That is the part of the channel that is new since the user's reports, and the strongest interferers'
fades and switches. Let S and I be the mean SNR and INR over the block's REs. The block fails about
where S < tau (1 + I), so a law weights the density by exp(-theta (S - tau I)), with the theta that
puts the mean there. A few values of tau cover how unevenly the REs may fade.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netsim.inputs.channel.modes import Amplitudes
from netsim.inputs.tilts.gaussian import log_norm, normals, power, tilted
from netsim.inputs.tilts.paths import Paths, antenna_factor
from schedulers.jit import Floats, Ints, entry, inner

_BISECTIONS = 16
_MOST_PEAK = 0.97  # theta tau s^2 of an interferer, whose variance is infinite at 1
_LEAST_POWER = 1e-30


class NewFading:
    """The part of some links' fading in one frame that no earlier frame has revealed.

    On a grant, each link's power is `rest` + sum |`offsets` + `scales` e|^2, and e is now `draws`.
    Those arrays are (links, coordinates).
    """

    def __init__(
        self,
        paths: Paths,
        frame: int,
        links: Ints,
        points: Ints,
        weights: Floats,
        beams: Amplitudes,
    ) -> None:
        """`weights` is (links, points), and `beams` is (tx, points of the band)."""
        new = paths.new
        fading = paths.fading
        rx = int(fading.antennas[links[0]])
        deviation = 0.0 if new is None else math.sqrt(new @ new)
        self._direction = np.zeros(paths.factor.shape[1]) if new is None else new / deviation
        self._weights = paths.weights[:, :, :rx]
        self._rows = fading.pinned.rows[links]
        blocks = self._blocks = fading.modes.blocks(points)
        antennas, rx_scales, self._rx_turn = _receive_coordinates(rx, fading.rx_correlation)

        # Arrays are (links, blocks, ...), as the modes of one block reach only its own points.
        beams = beams[:, blocks.points].swapaxes(0, 1)
        steered = antenna_factor(fading.tx, fading.tx_correlation).T @ beams
        amplitudes = paths.amplitudes(np.array([frame]), links)[0, :, :rx]
        self._now = antennas.T @ self._by_block(amplitudes) @ _through(beams, blocks.response)
        response = deviation * _through(steered, blocks.response)
        spread = np.zeros((len(links), len(blocks.points), 1, blocks.points.shape[1]))
        spread.reshape(len(links), -1)[:, blocks.places] = weights
        powers, vectors = np.linalg.eigh((response * spread) @ _adjoint(response))
        kept = min(response.shape[-2:])
        self._vectors = vectors[..., -kept:]
        self._responses = _adjoint(self._vectors) @ response
        self._rx_scales = rx_scales[:, None]
        roots = np.sqrt(powers[..., None, -kept:].clip(_LEAST_POWER))

        along = np.tensordot(self._direction, self._weights[self._rows], (0, 1))
        draws = self._rx_turn @ self._by_block(along) @ self._vectors
        coordinates = (self._now * spread) @ _adjoint(self._responses) / roots
        coordinates *= roots > 1e-6 * roots.max()
        self._shape = draws.shape
        self.draws = draws.reshape(len(links), -1)
        self.scales = (self._rx_scales * roots).reshape(len(links), -1)
        self.offsets = coordinates.reshape(len(links), -1) - self.scales * self.draws
        total = (power(self._now) * spread).sum(axis=(1, 2, 3))
        self.rest = (total - power(coordinates).sum(axis=(1, 2, 3))).clip(0)

    def powers(self, draws: Amplitudes) -> Floats:
        """(candidates, links, points) summed over antennas, from (candidates, links, e) draws."""
        change = (draws - self.draws).reshape(-1, *self._shape) * self._rx_scales
        links, blocks, rx, _ = self._shape
        stacked = change.transpose(1, 2, 0, 3, 4).reshape(links, blocks, len(draws) * rx, -1)
        moved = (stacked @ self._responses).reshape(links, blocks, len(draws), rx, -1)
        powers: Floats = power(moved + self._now[:, :, None]).sum(axis=3).transpose(2, 0, 1, 3)
        return powers.reshape(len(draws), links, -1)[..., self._blocks.places]

    def move_to(self, draws: Amplitudes) -> None:
        """Change the paths, in all frames that depend on this part."""
        change = (draws - self.draws).reshape(self._shape)
        change = self._rx_turn.T @ change @ _adjoint(self._vectors)
        links, blocks, rx, _ = self._shape
        by_mode = change.reshape(links, blocks, rx, -1, self._blocks.modes.shape[1])
        along = np.zeros((links, *self._weights.shape[2:]), complex)
        along[..., self._blocks.modes] = by_mode.transpose(0, 2, 3, 1, 4)
        self._weights[self._rows] += self._direction[:, None, None, None] * along[:, None]

    def _by_block(self, amplitudes: Amplitudes) -> Amplitudes:
        """From (links, rx, tx, modes) to (links, blocks, rx, tx x modes of a block)."""
        picked = amplitudes[..., self._blocks.modes].transpose(0, 3, 1, 2, 4)
        return picked.reshape(*picked.shape[:3], -1)


def _receive_coordinates(rx: int, correlation: float) -> Any:
    if not correlation:
        return np.eye(rx), np.ones(rx), np.eye(rx)
    return np.linalg.svd(antenna_factor(rx, correlation))


def _through(beams: Amplitudes, response: Amplitudes) -> Amplitudes:
    """(blocks, tx x modes, points) from (blocks, tx, points) and (blocks, modes, points)."""
    joint: Amplitudes = beams[:, :, None] * response[:, None]
    return joint.reshape(len(joint), -1, joint.shape[-1])


def _adjoint(matrices: Amplitudes) -> Amplitudes:
    return matrices.conj().swapaxes(-1, -2)


class Powers(NamedTuple):
    """Links whose powers are as in `NewFading`. One that does not fade has no coordinates."""

    scales: Floats
    offsets: Amplitudes
    rest: Floats
    draws: Amplitudes

    @classmethod
    def of(cls, fading: NewFading) -> "Powers":
        return cls(fading.scales, fading.offsets, fading.rest, fading.draws)

    @classmethod
    def steady(cls, powers: Floats) -> "Powers":
        nothing = np.zeros((len(powers), 0), complex)
        return cls(np.zeros(nothing.shape), nothing, powers, nothing)

    def candidates(
        self, rng: np.random.Generator, thetas: Floats, laws: Ints, keeps_first: bool
    ) -> tuple[Amplitudes, Floats]:
        """A draw from each of `laws`, and the (candidates, all laws) log ratios."""
        draws = normals(rng, len(laws), *self.scales.shape)
        draws = tilted(draws, self.scales, self.offsets, thetas[laws, None, None])
        if keeps_first:
            draws[0] = self.draws
        powers = power(self.offsets + self.scales * draws).sum(axis=(1, 2))
        log_norms = log_norm(self.scales.ravel(), power(self.offsets).ravel(), thetas[:, None])
        return draws, -np.outer(powers, thetas) - log_norms

    def terms(self) -> tuple[Floats, Floats, Floats]:
        return self.scales**2, power(self.offsets), self.rest


@entry
def find_thetas(
    own: tuple[Floats, Floats, Floats],
    others: tuple[Floats, Floats, Floats],
    loads: Floats,
    noise: float,
    taus: Floats,
    thetas: Floats,
    log_odds: Floats,
) -> None:
    """For each tau, write theta, and by how much each interferer's log odds of being on rise.

    `own` and `others` are the `terms` of the user's link and of the interferers'.
    """
    most = 1e4
    for variance in others[0].flat:
        most = min(most, _MOST_PEAK / max(variance, _LEAST_POWER))
    for law, tau in enumerate(taus):
        low = math.log(most) - 20
        high = math.log(most)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            level = noise
            for link, load in enumerate(loads):
                mean, log_odds[law, link] = _moments(others, link, -math.exp(middle), load < 1)
                level += mean * load / (load + (1 - load) * math.exp(-log_odds[law, link]))
            thetas[law] = math.exp(middle) / tau
            if _moments(own, 0, thetas[law], False)[0] > tau * level:
                low = middle
            else:
                high = middle


@inner
def _moments(
    terms: tuple[Floats, Floats, Floats], link: int, theta: float, needs_norm: bool
) -> tuple[float, float]:
    """A link's `mean_power`, and if it is needed its `log_norm`."""
    variances, offset_powers, rest = terms
    mean = rest[link]
    norm = -theta * rest[link]
    for place in range(variances.shape[1]):
        kept = 1 / (1 + theta * variances[link, place])
        mean += kept * (variances[link, place] + offset_powers[link, place] * kept)
        if needs_norm:
            norm += math.log(kept) - theta * offset_powers[link, place] * kept
    return mean, norm
