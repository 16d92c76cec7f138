"""A user's own channel model."""

import math
from numbers import Real

import numpy as np

from netsim import plugins
from netsim.errors import PluginError
from netsim.inputs.channel.fading import Fading
from netsim.inputs.channel.scattering import user_keys
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats, Ints

MAX_FADE = 1e12  # of power, relative to the user's mean


class PluginFading(Fading):
    """Calls `fading(user, time_s, frequencies_hz, rng, user_rng)` for each user and frame.

    Both generators are rewound for every call, so a model that keeps no state of its own gives
    the same channel whichever frames a scheduler makes the engine ask for.
    """

    def __init__(self, scenario: Scenario, mean_gains: Floats) -> None:
        super().__init__(scenario, mean_gains)
        settings, cell = scenario.channel, scenario.cell
        self._model = plugins.build("channel model", settings.use, settings.options or {})
        self._who = f"channel model '{plugins.label(settings.use)}'"
        self._names, self._clock = scenario.user_names, cell.clock
        self._frequencies_hz = np.arange(self.subcarriers) * cell.spacing_khz * 1e3
        self._frame_draws = _Draws(scenario, "fading")
        self._user_draws = _Draws(scenario, "fading constants")
        coherence_s = getattr(self._model, "coherence_s", 0.0)
        if not isinstance(coherence_s, Real) or not 0 <= float(coherence_s) < math.inf:
            raise PluginError(f"{self._who}: coherence_s must be a finite number, 0 or more")
        self.coherence_s = float(coherence_s)
        self._refuse_hidden_state()

    def gains(self, frame_index: int, user_ids: Ints) -> Floats:
        out = np.empty((len(user_ids), self.subcarriers))
        for row, user in enumerate(user_ids):
            out[row] = self.mean_gains[user] * self._powers(max(int(frame_index), 0), user)
        return out

    def _powers(self, frame_index: int, user: int) -> Floats:
        name, time_s = self._names[user], self._clock.seconds(frame_index * self._clock.frame)
        where = f"{self._who}, for user '{name}' in frame {frame_index},"
        rng, user_rng = self._frame_draws.at(user, frame_index), self._user_draws.at(user, 0)
        try:
            answer = self._model.fading(name, time_s, self._frequencies_hz.copy(), rng, user_rng)
            fades = np.asarray(answer)
        except Exception as error:
            raise PluginError(f"{where} failed: {plugins.describe(error)}") from error
        if fades.dtype.kind not in "iufc" or fades.shape not in ((), (self.subcarriers,)):
            raise PluginError(
                f"{where} returned {type(answer).__name__} of shape {fades.shape} and type "
                f"{fades.dtype}; return one number, or one for each of the {self.subcarriers} "
                "frequencies"
            )
        powers: Floats = np.abs(fades) ** 2 if fades.dtype.kind == "c" else fades
        if not 0 <= powers.min() <= powers.max() <= MAX_FADE:
            wrong = powers.min() if powers.min() < 0 else powers.max()
            raise PluginError(
                f"{where} returned a power of {wrong:g}; return complex amplitudes, or real "
                f"powers (not dB) from 0 to {MAX_FADE:g}"
            )
        return powers

    def _refuse_hidden_state(self) -> None:
        users = np.arange(len(self._names))
        first = self.gains(0, users)
        self.gains(1, users)
        if not np.array_equal(first, self.gains(0, users[::-1])[::-1]):
            raise PluginError(
                f"{self._who} gave two different answers for frame 0, so each scheduler would "
                "meet another channel; draw only from rng and user_rng, and keep no state"
            )


class _Draws:
    """One generator that jumps to any user and frame, far faster than a new one is made."""

    def __init__(self, scenario: Scenario, purpose: str) -> None:
        self._keys = user_keys(scenario, purpose)
        self._bits = np.random.Philox(key=0)
        self._state, self._rng = self._bits.state, np.random.Generator(self._bits)

    def at(self, user: int, frame_index: int) -> np.random.Generator:
        self._state["state"]["key"][0] = self._keys[user]
        self._state["state"]["counter"][-1] = frame_index
        self._bits.state = self._state
        return self._rng
