"""A user's own channel model."""

import math
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim import plugins
from netsim.errors import PluginError
from netsim.inputs.channel.band import PickedBand
from netsim.inputs.channel.draws import Singles, user_keys
from netsim.inputs.channel.fading import Fading
from netsim.inputs.channel.grid import Grid
from netsim.inputs.channel.lanes import shaped
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats, Ints, Table

MAX_FADE = 1e12  # of power, relative to the user's mean
_LEAST_FADE = 1e-3  # deeper ones all count alike when the coherence time is measured
_SAMPLED_FRAMES = 400
_MOST_SPANNED_FRAMES = 50_000


class PluginFading(Fading):
    """Calls `fading(user, time_s, frequencies_hz, rng, user_rng)` for each user and frame.

    Both generators are rewound for every call, so a model that keeps no state of its own gives
    the same channel whichever frames a scheduler makes the engine ask for.

    Attributes:
        fetched: (2, users, rx, tx, subcarriers) the amplitudes of the last two frames fetched.
        latest: the number of the last of those frames, and its place in `fetched`.
    """

    needs_fetching = True
    fetched: Singles
    latest: Ints

    def __init__(self, scenario: Scenario, mean_gains: Floats) -> None:
        settings = scenario.channel
        grid = Grid.of(scenario, step=1)
        super().__init__(
            grid,
            mean_gains,
            PickedBand(grid, np.arange(grid.points)),
            fetched=np.zeros((2, grid.users, grid.rx, grid.tx, grid.points), np.complex64),
            latest=np.zeros(2, np.int64),
        )
        self._model = plugins.build("channel model", settings.use, settings.options or {})
        self._who = f"channel model '{plugins.label(settings.use)}'"
        self._names = scenario.device_names
        self._clock = scenario.cell.clock
        self._frequencies_hz = np.arange(grid.points) * scenario.cell.spacing_khz * 1e3
        self._frame_draws = _Draws(scenario, "fading")
        self._user_draws = _Draws(scenario, "fading constants")
        self._shapes = [(rx, grid.tx, grid.points) for rx in grid.antennas.tolist()]
        phases = _Draws(scenario, "antenna phases")  # for a model that gives only powers
        self._phases = [
            np.exp(2j * np.pi * phases.at(user).random((rx, tx, 1))).astype(np.complex64)
            for user, (rx, tx, _) in enumerate(self._shapes)
        ]
        self._refuse_hidden_state()
        coherence_s = getattr(self._model, "coherence_s", None)
        if coherence_s is None:
            coherence_s = self._coherence_where_it_answers_s(scenario.end_frame)
        if not isinstance(coherence_s, Real) or not 0 <= float(coherence_s) < math.inf:
            raise PluginError(f"{self._who}: coherence_s must be a finite number, 0 or more")
        self.coherence_s = float(coherence_s)

    def fetch(self, frame_index: int, user_ids: Ints) -> None:
        """Unless one answer holds all antenna pairs, the model is asked about each."""
        place = 1 - int(self.latest[1])
        self.latest[:] = frame_index, place
        for user in user_ids.tolist():
            rx, tx, _ = self._shapes[user]
            out = self.fetched[place, user, :rx]
            fades = self._fades(frame_index, user, 0)
            if fades.ndim == 3 or rx * tx == 1:
                _write_amplitudes(fades, self._phases[user], out)
                continue
            for pair, (r, t) in enumerate(np.ndindex(rx, tx)):
                if pair:
                    fades = self._fades(frame_index, user, pair)
                _write_amplitudes(fades, self._phases[user][r, t], out[r, t])

    def draw(self, frame_index: int, user: int, out: Table) -> None:
        place = self.latest[1] if frame_index == self.latest[0] else 1 - self.latest[1]
        fetched = self.fetched[place, user, : self.antennas[user]]
        amplitudes = out.view(np.complex64)
        for i, amplitude in enumerate(shaped(fetched, (fetched.size,))):
            amplitudes[i] = amplitude

    def _fades(self, frame_index: int, user: int, pair: int) -> NDArray[Any]:
        frame_index = max(int(frame_index), 0)
        name = self._names[user]
        time_s = self._clock.seconds(frame_index * self._clock.frame)
        rng = self._frame_draws.at(user, frame_index, pair)
        user_rng = self._user_draws.at(user)
        try:
            answer = self._model.fading(name, time_s, self._frequencies_hz.copy(), rng, user_rng)
            fades = np.asarray(answer)
        except Exception as error:
            where = self._where(user, frame_index)
            raise PluginError(f"{where} failed: {plugins.describe(error)}") from error
        whole = self._shapes[user]
        shapes = [(), whole[2:]] if pair else [(), whole[2:], whole]
        if fades.dtype.kind not in "iufc" or fades.shape not in shapes:
            raise PluginError(
                f"{self._where(user, frame_index)} returned {type(answer).__name__} of shape "
                f"{fades.shape} and type {fades.dtype}; return one number, or one for each of the "
                f"{whole[2]} frequencies, or always "
                f"(users.antennas, cell.antennas, frequencies) = {whole}"
            )
        powers = _powers(fades)
        least = np.minimum.reduce(powers, None)
        most = np.maximum.reduce(powers, None)
        if not 0 <= least <= most <= MAX_FADE:
            wrong = least if least < 0 else most
            raise PluginError(
                f"{self._where(user, frame_index)} returned a power of {wrong:g}; return complex "
                f"amplitudes, or real powers (not dB) from 0 to {MAX_FADE:g}"
            )
        return fades

    def _where(self, user: int, frame_index: int) -> str:
        return f"{self._who}, for user '{self._names[user]}' in frame {frame_index},"

    def _coherence_where_it_answers_s(self, frames: int) -> float:
        """A run may stop long before its last frame, so a model need not reach that far."""
        frames = min(frames, _MOST_SPANNED_FRAMES)
        while frames:
            with suppress(PluginError):  # the run reports it, if it gets there
                return self._measured_coherence_s(frames)
            frames //= 4
        return 0.0

    def _measured_coherence_s(self, frames: int) -> float:
        """Twice the first lag, of 1, 2, 4, ... frames, at which the first user's fades are unlike.

        It is 0 if they are unlike from one frame to the next.
        """
        starts = np.unique(np.linspace(0, frames // 2, _SAMPLED_FRAMES, dtype=np.int64))
        first = self._levels(starts)
        variances = (first - first[0]).var(axis=0)  # exactly 0 for a steady channel
        chance_correlation = 4 / math.sqrt(len(starts))
        lag = 1
        while lag < frames // 2:
            changes = ((self._levels(starts + lag) - first) ** 2).mean(axis=0)
            if not (changes < 2 * variances * (1 - chance_correlation)).any():
                break
            lag *= 2
        return self._clock.seconds(2 * lag * self._clock.frame) if lag > 1 else 0.0

    def _levels(self, frame_indices: Ints) -> Floats:
        """(frames, 2) the log of the first user's power on one subcarrier, and over the band."""
        fades = [_powers(self._fades(index, 0, 0)) for index in frame_indices.tolist()]
        powers = np.array([(band.flat[0], band.mean()) for band in fades])
        levels: Floats = np.log(powers + _LEAST_FADE)
        return levels

    def _refuse_hidden_state(self) -> None:
        users = range(len(self._names))
        first = [self._fades(0, user, 0).copy() for user in users]
        for user in users:
            self._fades(1, user, 0)
        if not all(np.array_equal(first[user], self._fades(0, user, 0)) for user in users[::-1]):
            raise PluginError(
                f"{self._who} gave two different answers for frame 0, so each scheduler would "
                "meet another channel; draw only from rng and user_rng, and keep no state"
            )


def _powers(fades: NDArray[Any]) -> Floats:
    return np.abs(fades) ** 2 if fades.dtype.kind == "c" else fades


def _write_amplitudes(fades: NDArray[Any], phases: Singles, out: Singles) -> None:
    if fades.dtype.kind == "c":
        out[:] = fades
    else:
        np.multiply(np.sqrt(fades, dtype=np.float32), phases, out=out)


class _Draws:
    """One generator that jumps to any user and frame, far faster than a new one is made."""

    def __init__(self, scenario: Scenario, purpose: str) -> None:
        self._keys = user_keys(scenario, purpose)
        self._bits = np.random.Philox(key=0)
        self._state = self._bits.state
        self._rng = np.random.Generator(self._bits)

    def at(self, user: int, frame_index: int = 0, pair: int = 0) -> np.random.Generator:
        self._state["state"]["key"][0] = self._keys[user]
        self._state["state"]["counter"][-2] = pair
        self._state["state"]["counter"][-1] = frame_index
        self._bits.state = self._state
        return self._rng
