"""The links from the base station to its users: fading, then beams, then maximum-ratio combining.

Gains are an RE's SNR per watt of its grant element.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from netsim.inputs.channel import lanes
from netsim.inputs.channel.beams import Beams, beams_for
from netsim.inputs.channel.csi import CsiReports
from netsim.inputs.channel.doppler import NEVER
from netsim.inputs.channel.draws import draw_normals
from netsim.inputs.channel.effective import Averaging
from netsim.inputs.channel.fading import Fading
from netsim.inputs.channel.lanes import WIDTH, every, load, power, real, shaped, store
from netsim.streams import Keys
from schedulers.bundle import Bundle
from schedulers.jit import Floats, Ints, Row, Table, entry, filled, inner, record

# An estimate may shift the error of one report along the channel. `along` is how far it then lies.
LEANING = record(frame=int, shift=float, along=float)


class Links(Bundle):
    """The gains of any frame, under the beams of the report that each user last measured.

    Attributes:
        noise, noise_keys: the variance of a report's error in each amplitude, and its streams.
        leaning: (users,) a `LEANING` for each.
        scales: (users,) the gain that a received power of 1 stands for.
        places, is_in_order: those of `Grid`, and whether they simply count the points.
        in_band: LANES (rows,) 1 in the lanes that hold a point.
        amplitudes, errors, received, powers, promised: working memory, for one user at a time.
    """

    fading: Fading
    beams: Beams
    averaging: Averaging
    scales: Floats
    noise: float
    noise_keys: Keys
    leaning: Table
    is_in_order: int
    places: NDArray[np.uint32]
    in_band: Table
    amplitudes: Table
    errors: Table
    received: Table
    powers: NDArray[np.float32]
    promised: Floats

    def __init__(
        self,
        fading: Fading,
        noise: float = 0.0,
        noise_keys: Keys | None = None,
        beams: Beams | None = None,
        averaging: Averaging | None = None,
    ) -> None:
        grid = self.grid = fading.grid
        self._points = grid.points
        self._fetch = fading.fetch if fading.needs_fetching else None
        super().__init__(
            fading=fading,
            beams=beams or beams_for(grid),
            averaging=averaging or Averaging(grid),
            scales=fading.mean_gains / (grid.step * grid.unit_points),
            noise=noise,
            noise_keys=np.zeros(grid.users, np.uint64) if noise_keys is None else noise_keys,
            leaning=filled(LEANING, grid.users, frame=NEVER),
            is_in_order=grid.beam_points == 1,
            places=grid.places.astype(np.uint32),
            in_band=grid.in_lanes(np.ones((1, grid.points))).ravel(),
            amplitudes=lanes.zeros(lanes.blocks_for(grid.rx * grid.tx * fading.band.modes) + 1),
            errors=lanes.zeros(grid.rows * grid.rx * grid.tx),
            received=lanes.zeros(grid.rows * grid.rx),
            powers=np.zeros(grid.rows * WIDTH, np.float32),
            promised=np.empty(grid.points),
        )

    def true_gains(self, frame_index: int, user_ids: Ints) -> Floats:
        """(K, points)."""
        if self._fetch:
            self._fetch(frame_index, user_ids)
        gains = np.empty((len(user_ids), self._points))
        self._write_true_gains(self, frame_index, user_ids, gains)
        return gains

    @cached_property
    def _write_true_gains(self) -> Callable[..., None]:
        return _compiled(_true_gains, self, outputs=1)

    def reports(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        """Measure a frame: its (K, grant units) reports, and the (K,) mean power of one pair."""
        if self._fetch:
            self._fetch(frame_index, user_ids)
        reported = np.empty((len(user_ids), self.grid.units))
        pair_powers = np.empty(len(user_ids))
        _reports(self, frame_index, user_ids, reported, pair_powers)
        return reported, pair_powers

    def receive(self, frame_index: int, user: int, gains: Floats) -> None:
        """Write the true gain of each point."""
        rx, tx, modes = self.draw(frame_index, user)
        amplitudes = shaped(self.amplitudes.view(np.complex64), (rx, tx, modes))
        received = shaped(self.received, (len(self.in_band), rx))
        self.beams.send(user, self.fading.band, amplitudes, received)
        self.combine(user, received, gains)

    def measure(self, frame_index: int, user: int, gains: Floats, reported: Floats) -> None:
        """Steer the user's beams, and write the gain that it expects on each point and unit."""
        rx, tx, modes = self.draw(frame_index, user)
        amplitudes = shaped(self.amplitudes.view(np.complex64), (rx, tx, modes))
        matrices = shaped(self.fading.band.room, (len(self.in_band), rx * tx))
        received = shaped(self.received, (len(self.in_band), rx))
        self.fading.band.matrices(user, amplitudes, matrices)
        if self.noise:
            self.add_noise(frame_index, user, matrices)
        self.beams.steer(user, matrices, received)
        self.combine(user, received, gains)
        self.averaging.report(user, gains, reported)

    def draw(self, frame_index: int, user: int) -> tuple[int, int, int]:
        """Draw the user's amplitudes, and return their shape."""
        fading = self.fading
        rx = fading.antennas[user]
        blocks = (rx * fading.tx * fading.band.modes - 1) // WIDTH + 1
        fading.draw(frame_index, user, self.amplitudes[:blocks])
        return rx, fading.tx, fading.band.modes

    def add_noise(self, frame_index: int, user: int, matrices: Table) -> None:
        """(H + E) / sqrt(1 + noise), which keeps the mean power."""
        draw_normals(self.noise_keys[user], frame_index, self.errors[: matrices.size])
        errors = shaped(self.errors, matrices.shape)
        if self.leaning[user].frame == frame_index:
            _lean(self.leaning[user], matrices.view(np.float32), errors.view(np.float32))
        kept = every(math.sqrt(1 / (1 + self.noise)))
        for row in range(len(matrices)):
            added = every(math.sqrt(self.noise / (1 + self.noise))) * real(load(self.in_band[row]))
            for pair in range(matrices.shape[1]):
                stored = matrices[row, pair]
                store(stored, kept * load(stored) + added * load(errors[row, pair]))

    def combine(self, user: int, received: Table, gains: Floats) -> None:
        """Add up the powers on the user's antennas."""
        powers = self.powers
        for row in range(len(received)):
            total = every(0)
            for r in range(received.shape[1]):
                total += power(load(received[row, r]))
            store(shaped(powers, (len(received), WIDTH))[row], total)
        scale = self.scales[user]
        if self.is_in_order:
            for point in range(len(gains)):
                gains[point] = scale * powers[point]
        else:
            for point in range(len(gains)):
                gains[point] = scale * powers[self.places[point]]


class ReportedLinks(Bundle):
    """Steers each user's beams anew when its report changes.

    Attributes:
        measured, reported: each user's last report: its frame, and its gain on each grant unit.
    """

    links: Links
    csi: CsiReports
    measured: Ints
    reported: Floats

    def __init__(
        self, fading: Fading, csi: CsiReports, noise_keys: Keys, averaging: Averaging
    ) -> None:
        grid = self._grid = fading.grid
        self._units = grid.units
        self._csi_is_truth = csi.is_perfect and grid.subband_points == grid.tx == 1
        super().__init__(
            links=Links(fading, csi.noise, noise_keys, averaging=averaging),
            csi=csi,
            measured=np.full(grid.users, NEVER),
            reported=np.empty((grid.users, grid.units)),
        )

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        """As in `Inputs`."""
        if self._csi_is_truth:
            true = self.links.true_gains(frame_index, user_ids)
            return true, true
        if self.links.fading.needs_fetching:
            self._fetch(frame_index, user_ids)
        known = np.empty((len(user_ids), self._units))
        true = np.empty((len(user_ids), self._grid.points))
        self._write_gains(self, frame_index, user_ids, known, true)
        return known, true

    @cached_property
    def _write_gains(self) -> Callable[..., None]:
        return _compiled(_gains, self, outputs=2)

    def forget_reports(self) -> None:
        self.measured.fill(NEVER)

    def _fetch(self, frame_index: int, user_ids: Ints) -> None:
        measured = self.csi.measured(frame_index)
        if measured != frame_index:
            self.links.fading.fetch(measured, user_ids[self.measured[user_ids] != measured])
        self.links.fading.fetch(frame_index, user_ids)


def _compiled(kernel: Any, bundle: Bundle, outputs: int) -> Callable[..., None]:
    """A kernel of (bundle, frame_index, user_ids, *outputs), for these types alone.

    numba otherwise looks the types up in every call, which takes as long as a small cell's gains.
    """
    inputs = numba.typeof(bundle), numba.int64, numba.int64[:]
    signature = inputs + (numba.float64[:, ::1],) * outputs
    compiled: Callable[..., None] = kernel.compile(signature)
    return compiled


@entry
def _gains(
    cell: ReportedLinks, frame_index: int, user_ids: Ints, known: Floats, true: Floats
) -> None:
    measured = cell.csi.measured(frame_index)
    margin = cell.csi.margin(frame_index - measured)
    for k, user in enumerate(user_ids):
        reported = cell.reported[user]
        if cell.csi.is_exact or cell.measured[user] != measured:
            cell.measured[user] = measured
            cell.links.measure(measured, user, true[k], reported)
        if not cell.csi.is_exact:  # or else the gains that it expects are the true ones
            cell.links.receive(frame_index, user, true[k])
        for unit in range(len(reported)):
            known[k, unit] = margin * reported[unit]


@entry
def _true_gains(links: Links, frame_index: int, user_ids: Ints, gains: Floats) -> None:
    for k, user in enumerate(user_ids):
        links.receive(frame_index, user, gains[k])


@entry
def _reports(
    links: Links, frame_index: int, user_ids: Ints, reported: Floats, pair_powers: Floats
) -> None:
    for k, user in enumerate(user_ids):
        links.measure(frame_index, user, links.promised, reported[k])
        pairs = links.fading.antennas[user] * links.fading.tx
        total = every(0)
        for stored in links.fading.band.room[: len(links.in_band) * pairs]:
            total += power(load(stored))
        store(links.powers, lanes.group_sums(total, WIDTH))
        pair_powers[k] = links.powers[0] / (pairs * len(links.promised))


@inner
def _lean(leaning: Row, channel: NDArray[np.float32], errors: NDArray[np.float32]) -> None:
    norm = along = 0.0
    for place in np.ndindex(channel.shape):
        norm += float(channel[place]) ** 2
        along += float(channel[place] * errors[place])
    norm = max(math.sqrt(norm), 1e-30)
    leaning.along = along / norm + leaning.shift
    for place in np.ndindex(channel.shape):
        errors[place] += leaning.shift / norm * channel[place]
