"""A Gaussian channel over the frames of a window."""

import numpy as np
from scipy import special

from netsim.inputs.channel import Channel
from netsim.inputs.channel.modes import Amplitudes, Modes
from netsim.inputs.tilts.gaussian import Energy, Span, mix, normal, power, square_root
from netsim.inputs.tilts.window import MOST_NATS, Layout, Window
from schedulers.jit import Floats, Ints

# Strengths, as the shift of a normal variable that has the same divergence.
DEVIATIONS = np.arange(0.4, (2 * MOST_NATS) ** 0.5, 0.4)
_THETAS = np.geomspace(1e-4, 1e14, 130)


class Field:
    """Each user's amplitudes (rows, modes). The rows start with those that only CSI reports see.

    Attributes:
        now: the row of the tagged packet's first frame.
        root: the square root of the amplitudes' correlation in time.
    """

    def __init__(self, layout: Layout, channel: Channel, modes: Modes) -> None:
        self.layout, self.modes, self.csi = layout, modes, channel.csi
        self._mean_gains, frame_s = channel.mean_gains, layout.scenario.cell.clock.frame_s
        self.subcarriers = layout.scenario.cell.data_subcarriers
        self.age = round(self.csi.max_age_s / frame_s)
        self.now = self.age + layout.history
        self.rows = self.now + layout.life
        lags = np.subtract.outer(np.arange(self.rows), np.arange(self.rows))
        doppler_hz = layout.scenario.channel.max_doppler_hz
        self.root = np.eye(self.rows)
        if doppler_hz is not None:
            self.root = square_root(special.j0(2 * np.pi * doppler_hz * frame_s * lags))
        self.mean = np.full((self.rows, len(modes.norms)), modes.direct, np.complex128)

    def energy(self, frames: slice) -> Energy:
        return Energy(Span(self.root, frames), self.mean, self.modes.norms / self.subcarriers)

    def normal(self, rng: np.random.Generator, *users: int) -> Amplitudes:
        return normal(rng, *users, self.root.shape[1], self.mean.shape[1])

    def plain(self, rng: np.random.Generator, *users: int) -> Amplitudes:
        z, is_white = self.normal(rng, *users), self.layout.scenario.channel.max_doppler_hz is None
        scattered = z if is_white else mix(self.root, z)
        if self.modes.direct:
            np.add(scattered, self.mean, out=scattered)
        return scattered

    def measured_rows(self, window: Window) -> Ints:
        """For each of the window's frames, the row that its report shows."""
        frames = window.first_frame + np.arange(self.rows - self.age)
        return self.csi.measured(frames) - (window.first_frame - self.age)

    def reports(self, rng: np.random.Generator, band: Amplitudes) -> Amplitudes:
        if not self.csi.is_noisy:
            return band
        reports: Amplitudes = band + self.csi.noise**0.5 * normal(rng, *band.shape)
        return reports

    def as_csi(self, users: Ints | int, frames: Ints, reports: Amplitudes) -> Floats:
        margins = self.csi.margins(frames) / (1 + self.csi.noise)
        return power(reports) * np.multiply.outer(self._mean_gains[users], margins)[..., None]

    def clear(self, window: Window) -> None:
        """Make room for the gains. Users with nothing to send are never asked for theirs."""
        if window.true is None:
            shape = self.rows - self.age, len(self._mean_gains), self.subcarriers
            window.true = np.empty(shape)
            window.csi = window.true if self.csi.is_perfect else np.empty(shape)

    def write(self, window: Window, users: Ints, band: Amplitudes, reports: Amplitudes) -> None:
        """Give the users these (users, rows, M) amplitudes."""
        self.clear(window)
        assert window.true is not None and window.csi is not None
        true = power(band[:, self.age :]) * self._mean_gains[users, None, None]
        window.true[:, users] = true.swapaxes(0, 1)
        if not self.csi.is_perfect:
            frames = window.first_frame + np.arange(self.rows - self.age)
            csi = self.as_csi(users, frames, reports[:, self.measured_rows(window)])
            window.csi[:, users] = csi.swapaxes(0, 1)


def thetas_for(energy: Energy, deviations: Floats) -> Floats:
    nats = np.maximum.accumulate(energy.divergence(_THETAS))
    thetas: Floats = np.exp(np.interp(deviations, np.sqrt(2 * nats.clip(0)), np.log(_THETAS)))
    return thetas
