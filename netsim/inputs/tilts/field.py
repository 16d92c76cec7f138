"""A Gaussian channel over the frames of a window."""

import numpy as np
from scipy import special

from netsim.inputs.channel import Channel
from netsim.inputs.channel.modes import Amplitudes, Modes
from netsim.inputs.tilts.gaussian import Energy, Span, mix, normal, power, square_root
from netsim.inputs.tilts.low_rank import Form
from netsim.inputs.tilts.window import MOST_NATS, Layout, Window, WindowChannel
from schedulers.jit import Floats, Ints

# Strengths, as the shift of a normal variable that has the same divergence.
DEVIATIONS = np.arange(0.4, (2 * MOST_NATS) ** 0.5, 0.4)
_THETAS = np.geomspace(1e-4, 1e14, 130)


class _Gains:
    """(frames, users, M) tables. Users with nothing to send are never asked for theirs."""

    def __init__(self, field: "Field", window: Window) -> None:
        shape = field.rows - field.age, len(window.mean_gains), field.band_size
        self.true = np.empty(shape)
        self.csi = self.true if field.csi.is_perfect else np.empty(shape)
        self.size, self._first_frame = self.true.size, window.first_frame
        self._user, self._mean = window.user, window.mean_gains[window.user]

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        true = self.true[frame_index - self._first_frame].take(user_ids, axis=0)
        return (true if self.csi is self.true else self.known(frame_index, user_ids)), true

    def known(self, frame_index: int, user_ids: Ints) -> Floats:
        csi: Floats = self.csi[frame_index - self._first_frame].take(user_ids, axis=0)
        return csi

    def levels(self) -> Floats:
        sums = np.array([own[:, self._user].sum(axis=1) for own in (self.true, self.csi)])
        levels: Floats = sums / (self._mean * self.true.shape[2])
        return levels


class Field:
    """Each user's amplitudes (rows, modes). The rows start with those that only CSI reports see.

    Attributes:
        users: (users,) whose amplitudes these are.
        band_size: the amplitudes across the band that the modes add up to.
        now: the row at which the tagged packet's life starts.
        root: the square root of the amplitudes' correlation in time.
        is_aimed: whether the fades of a grant are scaled to its margin, and may take a part of it.
    """

    is_aimed = False
    _weakest = 1e-13  # of the modes in time, against the strongest

    def __init__(self, layout: Layout, channel: Channel, modes: Modes) -> None:
        self.layout, self.modes, self.csi = layout, modes, channel.csi
        self._mean_gains, frame_s = channel.mean_gains, layout.scenario.cell.clock.frame_s
        self.users = np.ones(len(channel.mean_gains), bool)
        self.band_size = layout.scenario.cell.data_subcarriers
        self.age = round(self.csi.max_age_s / frame_s)
        self.now = self.age + layout.history
        self.rows = self.now + layout.life
        lags = np.subtract.outer(np.arange(self.rows), np.arange(self.rows))
        doppler_hz = layout.scenario.channel.max_doppler_hz
        self.root, self._is_white = np.eye(self.rows), doppler_hz is None
        if doppler_hz is not None:
            correlation = special.j0(2 * np.pi * doppler_hz * frame_s * lags)
            root = square_root(correlation, self._weakest)
            self.root = root / np.linalg.norm(root, axis=1, keepdims=True)  # so the power is 1
        self.mean = np.full((self.rows, len(modes.norms)), modes.direct, np.complex128)
        self._rows_by_phase: dict[int, Ints] = {}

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
        return self.plain(rng, users)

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
        return self.modes.band(amplitudes)

    def reports(self, window: Window, band: Amplitudes) -> Amplitudes:
        return self.noisy(window.rng, band)

    def noisy(self, rng: np.random.Generator, band: Amplitudes) -> Amplitudes:
        if not self.csi.is_noisy:
            return band
        reports: Amplitudes = band + self.csi.noise**0.5 * normal(rng, *band.shape)
        return reports

    def as_csi(self, users: Ints | int, frames: Ints, reports: Amplitudes) -> Floats:
        margins = self.csi.margins(frames) / (1 + self.csi.noise)
        return power(reports) * np.multiply.outer(self._mean_gains[users], margins)[..., None]

    def form(self, weights: Floats) -> Form:
        """The energy received on grant units with these weights, after the report last shown."""
        form: Form = self.modes.form(weights)
        return form

    def clear(self, window: Window) -> WindowChannel:
        """Make room for the gains."""
        if window.channel is None:
            window.channel = _Gains(self, window)
        return window.channel

    def write_others(self, window: Window, users: Ints, amplitudes: Amplitudes) -> None:
        """Give the users these (users, rows, modes) amplitudes."""
        band = self.band(window, amplitudes)
        self._write(window, users, band, self.reports(window, band))

    def write_own(
        self, window: Window, amplitudes: Amplitudes, band: Amplitudes, reports: Amplitudes
    ) -> None:
        self._write(window, np.array([window.user]), band[None], reports[None])

    def _write(self, window: Window, users: Ints, band: Amplitudes, reports: Amplitudes) -> None:
        tables = self.clear(window)
        assert isinstance(tables, _Gains)
        rows = (
            self.rows_of(window)[self.age :]
            if self.layout.scenario.cell.tdd
            else slice(self.age, None)
        )
        true = power(band[:, rows]) * self._mean_gains[users, None, None]
        tables.true[:, users] = true.swapaxes(0, 1)
        if not self.csi.is_perfect:
            frames = window.first_frame + np.arange(self.rows - self.age)
            csi = self.as_csi(users, frames, reports[:, self.measured_rows(window)])
            tables.csi[:, users] = csi.swapaxes(0, 1)


def thetas_for(energy: Energy, deviations: Floats) -> Floats:
    nats = np.maximum.accumulate(energy.divergence(_THETAS))
    thetas: Floats = np.exp(np.interp(deviations, np.sqrt(2 * nats.clip(0)), np.log(_THETAS)))
    return thetas
