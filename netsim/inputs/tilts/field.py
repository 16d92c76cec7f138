"""A Gaussian channel over the frames of a window."""

from typing import Any

import numpy as np
from scipy import special

from netsim.inputs.channel import Channel
from netsim.inputs.channel.draws import normals
from netsim.inputs.channel.modes import Amplitudes, Modes
from netsim.inputs.tilts.array_modes import ArrayModes, exponential_correlation
from netsim.inputs.tilts.gaussian import Energy, Span, mix, normal, square_root
from netsim.inputs.tilts.low_rank import Form
from netsim.inputs.tilts.window import MOST_NATS, Window, WindowLayout
from netsim.inputs.tilts.window_gains import Others, Tagged, WindowGains
from schedulers.jit import Floats, Ints

# Strengths, as the shift of a normal variable that has the same divergence.
DEVIATIONS = np.arange(0.4, (2 * MOST_NATS) ** 0.5, 0.4)
_THETAS = np.geomspace(1e-4, 1e14, 130)
# Modes in time are left out below this share of the strongest. Without the diversity of antennas or
# wide grants, fades get deep enough for weaker ones to matter.
_WEAKEST = 1e-9
_WEAKEST_IF_SCALAR = 1e-13


class Field:
    """The amplitudes (rows, modes) of each user with `rx` antennas.

    The rows start with those that only CSI reports see.

    Attributes:
        users: (users,) whose amplitudes these are.
        band_size: the amplitudes across the band that the modes add up to.
        now: the row at which the tagged packet's life starts.
        root: the square root of the amplitudes' correlation in time.
        is_aimed: whether the fades of a grant are scaled to its margin, and may take a part of it.
    """

    def __init__(
        self, layout: WindowLayout, channel: Channel, in_frequency: Modes, others: Others, rx: int
    ) -> None:
        grid = channel.grid
        settings = layout.scenario.channel
        frame_s = layout.scenario.cell.clock.frame_s
        are_fades = in_frequency.are_fades and grid.rx * grid.tx == 1
        receive = exponential_correlation(settings.rx_correlation, rx)
        transmit = exponential_correlation(settings.tx_correlation, grid.tx)
        modes = self.modes = ArrayModes(in_frequency, receive, transmit, are_fades)
        self.layout = layout
        self.csi = channel.csi
        self._mean_gains = channel.mean_gains
        self.users = grid.antennas == rx
        self.band_size = rx * grid.tx * grid.points
        has_many_fades = are_fades and len(modes.norms) >= 4
        self.is_aimed = not (self.csi.is_exact or has_many_fades or grid.is_scalar)
        self.age = round(self.csi.max_age_s / frame_s)
        self.now = self.age + layout.history
        self.rows = self.now + layout.life
        lags = np.subtract.outer(np.arange(self.rows), np.arange(self.rows))
        doppler_hz = settings.max_doppler_hz
        self.root = np.eye(self.rows)
        self._is_white = doppler_hz is None
        if doppler_hz is not None:
            correlation = special.j0(2 * np.pi * doppler_hz * frame_s * lags)
            root = square_root(correlation, _WEAKEST_IF_SCALAR if grid.is_scalar else _WEAKEST)
            self.root = root / np.linalg.norm(root, axis=1, keepdims=True)  # so the power is 1
        self.mean = np.full((self.rows, len(modes.norms)), modes.direct, np.complex128)
        self._rows_by_phase: dict[int, Ints] = {}
        self._tagged = Tagged(channel, in_frequency, rx, self.rows - self.age)
        self._others = others
        others.fading.turns[rx, : rx * grid.tx, : rx * grid.tx] = modes.turn

    def energy(self, frames: slice) -> Energy:
        return Energy(Span(self.root, frames), self.mean, self.modes.norms / self.band_size)

    def normal(self, rng: np.random.Generator, *users: int) -> Amplitudes:
        return normal(rng, *users, self.root.shape[1], self.mean.shape[1])

    def plain(self, rng: np.random.Generator, *users: int) -> Amplitudes:
        z = self.normal(rng, *users)
        scattered = z if self._is_white else mix(self.root, z)
        if not self.modes.is_rayleigh:
            np.add(scattered, self.mean, out=scattered)
        return scattered

    def crowd(self, rng: np.random.Generator, users: int) -> Amplitudes:
        """`plain` for the other users, whose amplitudes may be in single precision."""
        if self.modes.are_fades or not self.modes.is_rayleigh:  # their ratios need every digit
            return self.plain(rng, users)
        z: Any = normals(rng, users, self.root.shape[1], len(self.modes.norms))
        return z if self._is_white else mix(self.root, z)

    def rows_of(self, window: Window) -> Ints:
        """The row of each frame, from the oldest that a report may show.

        Independent frames may take any order. Those with a downlink then lie next to `now`, where
        the laws act, whatever the window's place in the TDD pattern.
        """
        phase = window.tick % len(self.layout.scenario.timing.downlink_slots)
        if phase not in self._rows_by_phase:
            frames = np.arange(self.rows) - self.now
            is_idle = ~self.layout.has_downlink(phase + frames) & self._is_white
            order = np.argsort(np.where(frames < 0, -1, 1) * (1 + is_idle), kind="stable")
            self._rows_by_phase[phase] = order.argsort()
        return self._rows_by_phase[phase]

    def measured_rows(self, window: Window) -> Ints:
        """For each of the window's frames, the row that its report shows."""
        frames = window.first_frame + np.arange(self.rows - self.age)
        return self.rows_of(window)[self.csi.measured(frames) - (window.first_frame - self.age)]

    def band(self, window: Window, amplitudes: Amplitudes) -> Amplitudes:
        """(rows, band_size), of which only the rows that are measured are filled."""
        rows = np.unique(self.measured_rows(window))
        band = np.empty((self.rows, self.band_size), np.complex128)
        band[rows] = self.modes.band(amplitudes[rows])
        return band

    def reports(self, window: Window, band: Amplitudes) -> Amplitudes:
        if not self.csi.is_noisy:
            return band
        rows = np.unique(self.measured_rows(window))
        reports = np.empty_like(band)
        reports[rows] = self.noisy(window.rng, band[rows])
        return reports

    def noisy(self, rng: np.random.Generator, band: Amplitudes) -> Amplitudes:
        if not self.csi.is_noisy:
            return band
        reports: Amplitudes = band + self.csi.noise**0.5 * normal(rng, *band.shape)
        return reports

    def as_csi(self, user: int, frames: Ints, reports: Amplitudes) -> Floats:
        """The beams of these reports stay in force."""
        scales = self._mean_gains[user] * self.csi.margins(frames)
        csi: Floats = self._tagged.csi(reports) * scales[:, None]
        return csi

    def form(self, weights: Floats) -> Form:
        """The energy received on grant units with these weights, after the report last shown."""
        grid = self._tagged.grid
        weights = weights.repeat(grid.unit_points) / grid.unit_points
        if self.csi.is_exact or grid.tx == 1:  # no beam can be missed, so all pairs must fade
            return self.modes.form(weights)
        return self.modes.beam_form(weights, self._tagged.beams.at_points(0, grid))

    def clear(self, window: Window) -> WindowGains:
        """Make room for the gains."""
        if not isinstance(window.channel, WindowGains):
            self._others.restart(window.rng, window.first_frame - self.age, self.rows_of(window))
            window.channel = WindowGains(window, self._others, self.csi.mean_margin)
        return window.channel

    def write_others(self, window: Window, users: Ints, amplitudes: Amplitudes) -> None:
        """Give the users these (users, rows, modes) amplitudes."""
        self.clear(window).add_others(users, amplitudes)

    def write_tagged(self, window: Window, amplitudes: Amplitudes, reports: Amplitudes) -> None:
        pairs = self.modes.pairs(amplitudes[self.rows_of(window)[self.age :]])
        mean = self._mean_gains[window.user]
        if self.csi.is_exact:
            csi, true = self._tagged.exact(pairs)
            csi = csi * mean
        else:
            frames = window.first_frame + np.arange(self.rows - self.age)
            csi = self.as_csi(window.user, frames, reports[self.measured_rows(window)])
            true = self._tagged.true(pairs)
        self.clear(window).set_tagged(csi, true * mean)


def fields_of(layout: WindowLayout, channel: Channel, in_frequency: Modes) -> list[Field]:
    """One for each number of receive antennas."""
    others = Others(channel, in_frequency)
    counts = np.unique(channel.grid.antennas).tolist()
    return [Field(layout, channel, in_frequency, others, rx) for rx in counts]


def thetas_for(energy: Energy, deviations: Floats) -> Floats:
    nats = np.maximum.accumulate(energy.divergence(_THETAS))
    thetas: Floats = np.exp(np.interp(deviations, np.sqrt(2 * nats.clip(0)), np.log(_THETAS)))
    return thetas
