"""The gains of a window's amplitudes, by the kernels of a plain run."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from netsim.inputs.channel import Channel
from netsim.inputs.channel.band import Band, PickedBand, band_of
from netsim.inputs.channel.draws import Singles
from netsim.inputs.channel.fading import Fading
from netsim.inputs.channel.grid import Grid
from netsim.inputs.channel.lanes import shaped
from netsim.inputs.channel.link import Links, ReportedLinks
from netsim.inputs.channel.modes import Amplitudes, Modes
from netsim.inputs.tilts.window import Window
from schedulers.jit import NONE, Floats, Ints, Table, clear


class Drawn(Fading):
    """Amplitudes that the tilts have drawn. A user who was given none has a channel of 0.

    Attributes:
        values, starts: each user's (rows, eigenmodes of the arrays, modes), and where they start.
        rows, first_frame: the row of each frame, from that one on.
        turns: for each number of receive antennas, `ArrayModes.turn`.
    """

    values: Singles
    starts: Ints
    rows: Ints
    first_frame: Ints
    turns: NDArray[np.float32]

    def __init__(self, grid: Grid, mean_gains: Floats, band: Band) -> None:
        pairs = grid.rx * grid.tx
        super().__init__(
            grid,
            mean_gains,
            band,
            values=np.zeros(0, np.complex64),
            starts=np.full(grid.users, NONE),
            rows=np.zeros(1, np.int64),
            first_frame=np.zeros(1, np.int64),
            turns=np.tile(np.eye(pairs, dtype=np.float32), (grid.rx + 1, 1, 1)),
        )

    def restart(self, first_frame: int, rows: Ints) -> None:
        if rows is not self.rows:
            self.share(rows=rows)
        self.first_frame[0] = first_frame
        self.starts.fill(NONE)

    def give(self, users: Ints, amplitudes: Amplitudes | Singles, keep: bool = False) -> None:
        """`amplitudes` has a row for each user. With `keep`, they are added to those before."""
        values = np.ascontiguousarray(amplitudes, np.complex64).ravel()
        self.starts[users] = np.arange(len(users)) * amplitudes[0].size
        if keep:
            self.starts[users] += len(self.values)
            values = np.concatenate([self.values, values])
        self.share(values=values)

    def draw(self, frame_index: int, user: int, out: Table) -> None:
        clear(out)
        if self.starts[user] == NONE:
            return
        turn = self.turns[self.antennas[user]]
        pairs = self.antennas[user] * self.tx
        row = self.rows[frame_index - self.first_frame[0]]
        values = self.values[self.starts[user] + row * pairs * self.band.modes :]
        given = shaped(values.view(np.float32), (pairs, 2 * self.band.modes))
        by_pair = shaped(out.view(np.float32), given.shape)
        for pair in range(pairs):
            for mode in range(pairs):
                share = turn[pair, mode]
                if share != 0:
                    for i in range(given.shape[1]):
                        by_pair[pair, i] += share * given[mode, i]


class Others:
    """The links of all users but the tagged one, which each window uses anew."""

    def __init__(self, channel: Channel, modes: Modes) -> None:
        grid = channel.grid
        self.fading = Drawn(grid, channel.mean_gains, band_of(grid, modes))
        self.reported = ReportedLinks(self.fading, channel.csi, np.zeros(grid.users, np.uint64))

    def restart(self, rng: np.random.Generator, first_frame: int, rows: Ints) -> None:
        self.fading.restart(first_frame, rows)
        self.reported.forget_reports()
        keys = self.reported.links.noise_keys
        keys[:] = rng.integers(0, 2**64, len(keys), np.uint64)


class Tagged:
    """The tagged user's link, with a mean gain of 1. Its frames count as so many users."""

    def __init__(self, channel: Channel, modes: Modes, rx: int, frames: int) -> None:
        grid = self.grid = dataclasses.replace(channel.grid, antennas=np.full(frames, rx))
        self._frames = np.arange(frames)
        self._pairs = Drawn(grid, np.ones(frames), band_of(grid, modes))
        self._of_pairs = ReportedLinks(self._pairs, channel.csi, np.zeros(frames, np.uint64))
        self.beams = self._of_pairs.links.beams
        band = PickedBand(grid, np.arange(grid.points), (1 + channel.csi.noise) ** -0.5)
        self._reports = Drawn(grid, np.ones(frames), band)
        self._of_reports = Links(self._reports, beams=self.beams)

    def csi(self, reports: Amplitudes) -> Floats:
        """From (frames, rx x tx x points) reports, whose beams stay in force."""
        frames = self._frames[: len(reports)]
        self._reports.give(frames, reports)
        return self._of_reports.reports(0, frames)[0]

    def true(self, pairs: Amplitudes) -> Floats:
        """From (frames, rx x tx x modes) amplitudes, under the beams in force."""
        self._pairs.give(self._frames, pairs)
        return self._of_pairs.links.true_gains(0, self._frames)

    def exact(self, pairs: Amplitudes) -> tuple[Floats, Floats]:
        """The CSI and the true gains, if the reports are of those amplitudes themselves."""
        self._pairs.give(self._frames, pairs)
        return self._of_pairs.gains(0, self._frames)


class WindowGains:
    """The tagged user's are tables. The others' are worked out for the frames that want them."""

    def __init__(self, window: Window, others: Others, mean_margin: float) -> None:
        self.size = 0
        self._others = others
        self._user = window.user
        self._first_frame = window.first_frame
        self._mean = window.mean_reports[window.user] / mean_margin

    def add_others(self, users: Ints, amplitudes: Amplitudes) -> None:
        self._others.fading.give(users, amplitudes, keep=self.size > 0)
        self.size += amplitudes.size

    def set_tagged(self, csi: Floats, true: Floats) -> None:
        self._csi = csi
        self._true = true

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        csi, true = self._others.reported.gains(frame_index, user_ids)
        is_tagged = user_ids == self._user
        csi[is_tagged] = self._csi[frame_index - self._first_frame]
        true[is_tagged] = self._true[frame_index - self._first_frame]
        return csi, true

    def known(self, frame_index: int, user_ids: Ints) -> Floats:
        return self._others.reported.gains(frame_index, user_ids)[0]

    def levels(self) -> Floats:
        levels: Floats = np.array([self._true.mean(axis=1), self._csi.mean(axis=1)]) / self._mean
        return levels
