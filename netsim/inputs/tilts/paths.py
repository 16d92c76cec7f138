"""The fading of a few links over a stretch, as Gaussian numbers that a tilt can move."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from netsim.inputs.channel import lanes
from netsim.inputs.channel.fading import Gaussian
from netsim.inputs.channel.modes import Amplitudes
from netsim.inputs.tilts.gaussian import normals
from netsim.scenario.schema import Scenario
from schedulers.jit import NONE, Floats, Ints, Table, entry

_LEAST_VARIANCE = 1e-10  # below it, a direction in time is left out


class Kind(NamedTuple):
    """What the law of a link's fading depends on.

    Attributes:
        profile, speed: its places in the fading's `padded_modes`, and in the paths' `factors`.
        direct_cycles: by how much its direct path turns in a frame.
    """

    rx: int
    profile: int
    speed: int
    direct_cycles: float


class Paths:
    """A pinned link's scattering in a frame is that frame's row of a factor, times its `weights`.

    Attributes:
        factors: (speeds, frames, directions), whose rows have the covariance of the fading.
        factor: that of the tagged user's links.
        kinds: of each link.
        is_independent: whether every frame is new.
        weights: (rows, directions, rx, tx, modes), each CN(0, 1) under the true law.
        new: the part of the frame last revealed that those before it left open, as a row of
            `factor`; None if there is none.
    """

    def __init__(self, scenario: Scenario, fading: Gaussian, frames: int, rows: int) -> None:
        self.fading = fading
        dopplers_hz = fading.laws.dopplers_hz
        self.is_independent = dopplers_hz is None
        if dopplers_hz is None:
            self.factors = np.eye(frames)[None]
            self._speeds = np.zeros(fading.grid.users, np.int64)
        else:
            distinct_hz, self._speeds = np.unique(dopplers_hz, return_inverse=True)
            cycles_per_frame = distinct_hz * scenario.cell.clock.frame_s
            self.factors = _clarke_factors(frames, tuple(cycles_per_frame.tolist()))
        self.factor = self.factors[0]
        columns = fading.antennas, fading.profiles, self._speeds, fading.direct_cycles
        self.kinds = list(map(Kind, *(column.tolist() for column in columns)))
        self.shape = fading.grid.rx, fading.tx, len(fading.modes.norms)
        directions = self.factors.shape[2]
        self.weights: Amplitudes = np.zeros((rows, directions, *self.shape), np.complex128)
        self._room = lanes.zeros(lanes.blocks_for(int(np.prod(self.shape))))
        self.first_frame = 0
        self.new: Floats | None = None
        self._known: list[Floats] = []

    def attach(self) -> None:
        """Have the fading read these paths."""
        flat = self.weights.reshape(*self.weights.shape[:2], -1)
        self.fading.pinned.share(factors=self.factors, speeds=self._speeds, weights=flat)

    def begin(self, first_frame: int, tagged_link: int) -> None:
        """Start a stretch, with no link pinned. All of the tagged user's links move alike."""
        self.factor = self.factors[self._speeds[tagged_link]]
        self.first_frame = self.fading.pinned.first_frame[0] = first_frame
        self.fading.pinned.rows.fill(NONE)
        self._known = []

    def pin(self, rng: np.random.Generator, rows: int | Ints, links: Ints) -> None:
        """Give these links new paths. Links that share a row share its path."""
        self.weights[rows] = normals(rng, *self.weights[rows].shape)
        self.fading.pinned.rows[links] = rows

    def amplitudes(self, frames: Ints, links: Ints) -> Amplitudes:
        """(frames, links, rx, tx, modes) as the engine meets them; 0 on absent antennas."""
        found = np.zeros((len(frames), len(links), *self.shape), np.complex128)
        _draw(self.fading, frames, links, self._room, found.reshape(len(frames), len(links), -1))
        return found

    def reveal(self, frame: int) -> None:
        """Take this frame's scattering as known from now on, and set `new`."""
        self.new = None
        place = frame - self.first_frame
        if not 0 <= place < len(self.factor):
            return
        new = self.factor[place]
        for known in self._known:
            new = new - (new @ known) * known
        if (variance := new @ new) > _LEAST_VARIANCE:
            self._known.append(new / np.sqrt(variance))
            self.new = new


@lru_cache(maxsize=8)
def _clarke_factors(frames: int, cycles_per_frame: tuple[float, ...]) -> Floats:
    """Slow fading has fewer directions than fast. Its further ones add nothing."""
    each = [_clarke_factor(frames, cycles) for cycles in cycles_per_frame]
    factors = np.zeros((len(each), frames, max(factor.shape[1] for factor in each)))
    for padded, factor in zip(factors, each, strict=True):
        padded[:, : factor.shape[1]] = factor
    return factors


def _clarke_factor(frames: int, cycles_per_frame: float) -> Floats:
    lags = np.subtract.outer(np.arange(frames), np.arange(frames))
    variances, vectors = np.linalg.eigh(special.j0(2 * np.pi * cycles_per_frame * lags))
    matters = variances > _LEAST_VARIANCE
    factor: Floats = vectors[:, matters] * np.sqrt(variances[matters])
    return factor


@lru_cache(maxsize=64)
def antenna_factor(antennas: int, correlation: float) -> Floats:
    """The matrix by which `Gaussian` correlates the amplitudes along an array."""
    places = np.arange(antennas)
    factor: Floats = np.tril(correlation ** np.abs(np.subtract.outer(places, places)))
    factor[:, 1:] *= np.sqrt(1 - correlation**2)
    return factor


@entry
def _draw(fading: Gaussian, frames: Ints, links: Ints, room: Table, out: Amplitudes) -> None:
    for row, frame in enumerate(frames):
        for column, link in enumerate(links):
            count = fading.antennas[link] * fading.tx * fading.band.modes
            fading.draw(frame, link, room[: (count - 1) // lanes.WIDTH + 1])
            for place in range(count):
                out[row, column, place] = room.view(np.complex64)[place]
