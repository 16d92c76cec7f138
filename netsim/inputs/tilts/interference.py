"""The tilts of interference: interferers that are on more often, and that fade up.

No scheduler sees the interference of a frame, so it is drawn only once the REs are given. The laws
then act on the tagged user's own grants, with no guess at what those will be.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, special

from netsim.inputs.channel.modes import Amplitudes, Modes
from netsim.inputs.drawn_once import is_frozen
from netsim.inputs.interference import Interference, Sent
from netsim.inputs.tilts.fade_strength import failing_gain
from netsim.inputs.tilts.gaussian import power
from netsim.inputs.tilts.peak_laws import OVERSHOOTS, PeakLaws
from netsim.inputs.tilts.window import Grant, Tilts, Window, WindowLayout, even_prior, geometric
from schedulers.contract import Allocation
from schedulers.jit import Bools, Floats, Ints

_CHANCES = np.array([0.02, 0.06, 0.2, 0.5, 0.8, 0.97])
_JITTER = 1e-6  # keeps the correlation of slow fades positive definite


def interference_tilts(layout: WindowLayout, plain: Interference | None) -> Iterator[Tilts]:
    if plain and plain.loads.min() < 1:
        yield OnOff(layout, plain)
    if plain and plain.fading and not is_frozen(layout.scenario):
        yield Peaks(layout, plain, plain.fading.modes)


class WindowInterference:
    """The plain run's, with whichever parts the tilts draw."""

    def __init__(self, window: Window, plain: Interference) -> None:
        self._window, self._plain = window, plain
        self.known, self.correlation = plain.known, plain.correlation
        self.on_off: OnOff | None = None
        self.peaks: Peaks | None = None

    @staticmethod
    def of(window: Window, plain: Interference) -> "WindowInterference":
        if not isinstance(window.interference, WindowInterference):
            window.interference = WindowInterference(window, plain)
        return window.interference

    def met(self, frame_index: int, user_ids: Ints, gains: Floats, sent: Sent) -> Floats:
        """Blocks that cannot touch the tagged packet are spared all but the mean."""
        window, plain, listed = self._window, self._plain, user_ids.tolist()
        frame, all_matter = frame_index - window.tick, window.layout.outcomes_matter
        k = listed.index(window.user) if window.user in listed else len(listed)
        points = gains.shape[1] // plain.switches.shape[1]  # in a grant unit
        sinr = gains / plain.mean_levels.take(user_ids, axis=0).repeat(points, axis=1)
        if not all_matter and (frame < 0 or k == len(listed)):
            return sinr
        allocation = sent()
        slots = (allocation.owner == k).sum(axis=1)
        is_on = self.on_off.states(frame, slots > 0) if self.on_off else plain.states(frame_index)
        activity, expected = plain.spread(is_on), sinr
        if all_matter or not self.peaks:
            sinr = plain.sinr(frame_index, user_ids, gains, activity)
        if slots.any():
            weights = (slots / slots.sum()).repeat(points) / points
            expected_sum = weights @ expected[k]
            if self.peaks and (frame >= 0 or self.peaks.has_past):
                margin = self._margin(frame, k, allocation, expected[k], weights)
                level = self.peaks.level(frame, weights, activity[:, 0], margin)
                flows = (
                    k if window.layout.devices is None else window.links(user_ids) == window.user
                )
                sinr[flows] = gains[k] / level
            if frame >= 0 and expected_sum:
                window.interference_rise = float(expected_sum / (weights @ sinr[k]))
        return sinr

    def _margin(self, frame: int, k: int, sent: Allocation, sinr: Floats, weights: Floats) -> float:
        """Roughly, the factor by which the SINR on user k's grant may fall before it fails."""
        owner, power_w, bits = sent.owner, sent.power_w, sent.bits
        subcarriers = self._window.layout.scenario.cell.grant_subcarriers
        grant = Grant(frame, np.where(owner == k, power_w, 0), int(bits[k]) / subcarriers)
        if grant.bits_per_subcarrier <= 0 or not (grant.power_w > 0).any():
            return 1.0
        return float(np.exp(weights @ np.log(sinr + 1e-100)) / max(failing_gain(grant), 1e-100))


class OnOff:
    """A law turns each switch of the tagged user's n strongest interferers on by a further chance.

    It does so on that user's first grant in its packet's life, on each of those, or in every frame.
    """

    subject = "interferers that are on"

    def __init__(self, layout: WindowLayout, plain: Interference) -> None:
        self._plain, self._strongest = plain, geometric(len(plain.switches), 2)
        self._shape = 2 + layout.outcomes_matter, len(_CHANCES), len(self._strongest)
        self.prior = even_prior(int(np.prod(self._shape)))
        self._raised = plain.loads + np.outer(_CHANCES, 1 - plain.loads)
        self._log_on = np.log(self._raised / plain.loads)
        self._log_off = np.log1p(-_CHANCES)[:, None]

    def draw(self, window: Window, law: int) -> None:
        plain, self._rng, self._grants = self._plain, window.rng, 0
        WindowInterference.of(window, plain).on_off = self
        ranks = np.argsort(-plain.inr[window.user], kind="stable").argsort()[plain.owners]
        self._is_among = ranks[:, None] < self._strongest
        self._on, self._off = np.zeros((2, self._shape[0], len(plain.loads)))
        self._scope, chance, count = np.unravel_index(max(law - 1, 0), self._shape)
        self._loads = np.where(
            self._is_among[:, count] & bool(law), self._raised[chance], plain.loads
        )

    def states(self, frame: int, is_granted: Bools) -> Bools:
        loads, scopes = self._plain.loads, np.zeros((3, len(self._plain.loads) + 1), bool)
        if frame >= 0 and is_granted.any():
            scopes[bool(self._grants) : 2, self._plain.switches[:, is_granted]] = True
            self._grants += 1
        scopes[2] = True
        scopes = scopes[: len(self._on), :-1]
        is_on: Bools = self._rng.random(len(loads)) < np.where(
            scopes[self._scope], self._loads, loads
        )
        self._on += scopes & is_on
        self._off += scopes & ~is_on
        return is_on

    def log_ratios(self, window: Window) -> Floats:
        each = self._on[:, None] * self._log_on + self._off[:, None] * self._log_off
        return np.append(0.0, each @ self._is_among)


class Peaks:
    """The fades of the tagged user's links to its interferers, drawn afresh for each of its grants.

    `PeakLaws` raise what is new in them, given the earlier ones: on the first grant, on the first
    in the packet's life, or on each of those.

    Attributes:
        has_past: whether grants before that life matter too, and share their fades with it.
    """

    subject = "peaks in the interferers' fading"

    def __init__(self, layout: WindowLayout, plain: Interference, modes: Modes) -> None:
        self._plain, self._modes = plain, modes
        doppler_hz = layout.scenario.channel.max_doppler_hz
        frame_s = layout.scenario.cell.clock.frame_s
        self._radians = None if doppler_hz is None else 2 * np.pi * doppler_hz * frame_s
        self.has_past = layout.outcomes_matter and doppler_hz is not None
        self._laws = PeakLaws(scopes=2 + self.has_past)
        self.prior, self.background = self._laws.prior, self._laws.background

    def draw(self, window: Window, law: int) -> None:
        WindowInterference.of(window, self._plain).peaks = self
        self._window, self._law, self._grants = window, law, 0
        self._log_ratios = np.zeros(len(self.prior))
        self._frames: list[int] = []
        self._news: list[Amplitudes] = []
        self._root = np.zeros((0, 0))

    def level(self, frame: int, weights: Floats, activity: Floats, margin: float) -> Floats:
        """(points,) interference and noise over the noise, on a grant with these shares of REs."""
        plain, user, points = self._plain, self._window.user, len(weights) // activity.shape[1]
        self._window.peaks += 1
        inr, faded = plain.inr[user], plain.faded[user]
        powers = (inr[:, None] * activity).repeat(points, axis=1)
        strengths, excess = inr[faded], None
        if frame >= 0:
            strengths = powers[faded] @ weights
            failing = margin * (plain.mean_levels[user].repeat(points) @ weights)
            excess = OVERSHOOTS * failing - 1 - powers.sum(axis=0) @ weights
        news = self._innovations(frame, strengths, self._modes.form(weights), excess)
        powers[faded] *= power(self._modes.band(self._scattered(frame, news) + self._modes.direct))
        level: Floats = 1 + powers.sum(axis=0)
        return level

    def _innovations(
        self, frame: int, strengths: Floats, form: Amplitudes, excess: Floats | None
    ) -> Amplitudes:
        """(links, modes)."""
        values, vectors = (form.real, None) if form.ndim == 1 else np.linalg.eigh(form)
        is_in_life, brought = frame >= 0, np.outer(strengths, values.clip(0))
        scopes = [not self._frames, is_in_life and not self._grants, is_in_life]
        self._grants += is_in_life
        z, log_ratios = self._laws.draw(
            self._window.rng, self._law, brought, scopes[not self.has_past :], excess
        )
        self._log_ratios += log_ratios
        return z if vectors is None else z @ vectors.conj().T

    def _scattered(self, frame: int, news: Amplitudes) -> Amplitudes:
        """Clarke's process, by one more row of the Cholesky factor of its correlation."""
        if self._radians is None:
            return news
        row = special.j0(self._radians * (frame - np.array(self._frames)))
        if self._frames:
            row = linalg.solve_triangular(self._root, row, lower=True, check_finite=False)
        row = np.append(row, np.sqrt(max(1 + _JITTER - row @ row, _JITTER)))
        self._root = np.vstack([np.column_stack([self._root, np.zeros(len(row) - 1)]), row])
        self._frames.append(frame)
        self._news.append(news)
        return np.tensordot(row, self._news, 1) if len(row) > 1 else news

    def log_ratios(self, window: Window) -> Floats:
        return self._log_ratios
