"""What the scheduler could not see of a block's SINR, drawn again many times.

That is the part of the channel that is new since the user's reports, and the strongest interferers'
fades and switches. Let S and I be the mean SNR and INR over the block's REs. The block fails about
where S < tau (1 + I), so a law weights the density by exp(-theta (S - tau I)), with the theta that
puts the mean there. A few values of tau cover how unevenly the REs may fade.

A block with a high rate also fails if only a part of its REs fades. `PartLaws` draws that.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netsim.inputs.channel.modes import Amplitudes
from netsim.inputs.tilts.gaussian import log_norm, mean_power, normals, power, tilted
from netsim.inputs.tilts.paths import Paths, antenna_factor
from schedulers.jit import Floats, Ints, entry, inner

_BISECTIONS = 16
_MOST_PEAK = 0.97  # theta tau s^2 of an interferer, whose variance is infinite at 1
_LEAST_POWER = 1e-30


class NewFading:
    """The part of some links' fading in one frame that no earlier frame has revealed.

    Attributes:
        whole: each link's power on a grant.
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
        by_profile = [modes.blocks(points) for modes in fading.padded_modes]
        blocks = self._blocks = by_profile[0]  # only their responses differ
        by_mode = blocks.response
        if len(by_profile) > 1:
            by_mode = np.array([by_profile[each].response for each in fading.profiles[links]])
        antennas, rx_scales, self._rx_turn = _receive_coordinates(rx, fading.rx_correlation)

        # Arrays are (links, blocks, ...), as the modes of one block reach only its own points.
        beams = beams[:, blocks.points].swapaxes(0, 1)
        steered = antenna_factor(fading.tx, fading.tx_correlation).T @ beams
        amplitudes = paths.amplitudes(np.array([frame]), links)[0, :, :rx]
        self._now = antennas.T @ self._by_block(amplitudes) @ _through(beams, by_mode)
        response = deviation * _through(steered, by_mode)
        spread = self._spread(weights)
        powers, vectors = np.linalg.eigh((response * spread) @ _adjoint(response))
        kept = min(response.shape[-2:])
        self._vectors = vectors[..., -kept:]
        self._responses = _adjoint(self._vectors) @ response
        self._rx_scales = rx_scales[:, None]
        along = np.tensordot(self._direction, self._weights[self._rows], (0, 1))
        self._draws = self._rx_turn @ self._by_block(along) @ self._vectors
        self.whole = self._terms(spread, powers[..., -kept:], self._responses, self._draws)

    def parts(self, weights: Floats) -> tuple["Powers", Amplitudes]:
        """One link's power under each of these (parts, points) weights, in coordinates of its own.

        With it come the turns that take those to the coordinates of `whole`.
        """
        spread = self._spread(weights)
        powers, vectors = np.linalg.eigh((self._responses * spread) @ _adjoint(self._responses))
        turns = _adjoint(vectors)
        return self._terms(spread, powers, turns @ self._responses, self._draws @ vectors), turns

    def turned(self, draws: Amplitudes, turns: Amplitudes) -> Amplitudes:
        """(candidates, e) draws, each by its own part's turn."""
        by_block = draws.reshape(len(draws), *self._draws.shape[1:])
        return (by_block @ turns).reshape(draws.shape)

    def _spread(self, weights: Floats) -> Floats:
        """From (n, points) to (n, blocks, 1, points of a block)."""
        blocks, points = self._blocks.points.shape
        spread = np.zeros((len(weights), blocks, 1, points))
        spread.reshape(len(weights), -1)[:, self._blocks.places] = weights
        return spread

    def _terms(
        self, spread: Floats, powers: Floats, responses: Amplitudes, draws: Amplitudes
    ) -> "Powers":
        """`responses` are orthogonal under the weights `spread`, and have these `powers`."""
        roots = np.sqrt(powers[:, :, None].clip(_LEAST_POWER))
        coordinates = (self._now * spread) @ _adjoint(responses) / roots
        coordinates *= roots > 1e-6 * roots.max()
        total = (power(self._now) * spread).sum(axis=(1, 2, 3))
        rest = (total - power(coordinates).sum(axis=(1, 2, 3))).clip(0)
        scales, draws = (
            (self._rx_scales * roots).reshape(len(rest), -1),
            draws.reshape(len(rest), -1),
        )
        return Powers(scales, coordinates.reshape(len(rest), -1) - scales * draws, rest, draws)

    def powers(self, draws: Amplitudes) -> Floats:
        """(candidates, links, points) summed over antennas, from (candidates, links, e) draws."""
        change = (draws.reshape(-1, *self._draws.shape) - self._draws) * self._rx_scales
        links, blocks, rx, _ = self._draws.shape
        stacked = change.transpose(1, 2, 0, 3, 4).reshape(links, blocks, len(draws) * rx, -1)
        moved = (stacked @ self._responses).reshape(links, blocks, len(draws), rx, -1)
        powers: Floats = power(moved + self._now[:, :, None]).sum(axis=3).transpose(2, 0, 1, 3)
        return powers.reshape(len(draws), links, -1)[..., self._blocks.places]

    def move_to(self, draws: Amplitudes) -> None:
        """Change the paths, in all frames that depend on this part."""
        change = draws.reshape(self._draws.shape) - self._draws
        change = self._rx_turn.T @ change @ _adjoint(self._vectors)
        links, blocks, rx, _ = self._draws.shape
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
    """(..., tx x modes, points) from (blocks, tx, points) and (..., blocks, modes, points)."""
    joint: Amplitudes = beams[:, :, None] * response[..., None, :, :]
    return joint.reshape(*joint.shape[:-3], -1, joint.shape[-1])


def _adjoint(matrices: Amplitudes) -> Amplitudes:
    return matrices.conj().swapaxes(-1, -2)


class Powers(NamedTuple):
    """Each is `rest` + sum |`offsets` + `scales` e|^2, and e is now `draws`.

    The arrays are (links or parts, coordinates). A link that does not fade has no coordinates.
    """

    scales: Floats
    offsets: Amplitudes
    rest: Floats
    draws: Amplitudes

    @classmethod
    def steady(cls, powers: Floats) -> "Powers":
        nothing = np.zeros((len(powers), 0), complex)
        return cls(np.zeros(nothing.shape), nothing, powers, nothing)

    def draw(self, rng: np.random.Generator, thetas: Floats) -> Amplitudes:
        """(candidates, links, coordinates), each under its own theta."""
        draws = normals(rng, len(thetas), *self.scales.shape)
        return tilted(draws, self.scales, self.offsets, thetas[:, None, None])

    def log_ratios(self, draws: Amplitudes, thetas: Floats) -> Floats:
        """(candidates, laws)."""
        powers = power(self.offsets + self.scales * draws).sum(axis=(1, 2))
        log_norms = log_norm(self.scales.ravel(), power(self.offsets).ravel(), thetas[:, None])
        return -np.outer(powers, thetas) - log_norms

    def means(self) -> Floats:
        return self.rest + mean_power(self.scales, power(self.offsets), 0)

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
