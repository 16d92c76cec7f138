"""Complex Gaussian amplitudes of unit power: new in every frame, or with Clarke's correlation."""

import math
import warnings

import numpy as np
from numpy.typing import NDArray

from netsim.errors import ScenarioError
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.schema import Scenario
from netsim.streams import stream_key, uniform
from schedulers.jit import Floats, Ints, kernel

Keys = NDArray[np.uint64]

MAX_DOPPLER_FADES = 250_000  # users x fades; each keeps 1.5 kB of weights
STATIC_HZ = 1e-9  # no run lasts a cycle of this
_TONES = 32  # their mean cosine equals J0 over the whole length of a segment
_HOP_CYCLES = 10  # Doppler cycles from one segment to the next; a segment lasts two hops
_KEPT = 3  # segments: the two in use, and the one before for stale CSI
_TONE_SHIFTS = np.cos((np.arange(_TONES) + 0.5) * np.pi / (2 * _TONES))


def user_keys(scenario: Scenario, purpose: str) -> Keys:
    """For each user's channel. The flows of a device have the same, and so draw the same."""
    return np.array([stream_key(scenario.seed, purpose, name) for name in scenario.device_names])


def scattering(scenario: Scenario, fades: int) -> "Independent | Clarke":
    """A source of `fades` independent amplitudes for each user."""
    keys, doppler_hz = user_keys(scenario, "fading"), scenario.channel.max_doppler_hz
    if doppler_hz is None:
        return Independent(keys, fades)
    check_doppler(scenario.channel, len(keys) * fades)
    return Clarke(keys, fades, doppler_hz, scenario.cell.clock.frame_s)


def clarke_coherence_s(doppler_hz: float) -> float:
    """Beyond it, powers correlate by less than 0.1."""
    return 1 / max(doppler_hz, STATIC_HZ)


def check_doppler(settings: ChannelSettings, fades: int, advice: str = "lower count") -> None:
    """`fades` are those of all users."""
    if fades > MAX_DOPPLER_FADES:
        other_ways = "raise coherence_subcarriers, choose a TDL fading"
        if settings.delay_spread_ns is not None:
            other_ways = "set independent_frames = true in place of movement"
        raise ScenarioError(
            f"channel: {fades:,} independent fades with Doppler are above the limit "
            f"of {MAX_DOPPLER_FADES:,}; {other_ways}, or {advice}"
        )
    if (settings.max_doppler_hz or 0) < STATIC_HZ:
        warnings.warn(
            "without movement each user keeps one random fade, so the run is a single draw of the "
            "channel however long it is; repeat it with many seeds",
            stacklevel=1,
        )


class Independent:
    coherence_s = 0.0

    def __init__(self, keys: Keys, fades: int) -> None:
        self._keys, self._fades = keys, fades

    def amplitudes(self, frame_index: int, user_ids: Ints) -> Floats:
        """(K, 2 x fades): the real parts, then the imaginary parts."""
        out = np.empty((len(user_ids), 2 * self._fades))
        _draw_frame(self._keys, frame_index, user_ids, out)
        return out


class Clarke:
    """Amplitudes whose correlation over a lag t is J0(2 pi f t), f being the Doppler shift.

    Time is covered by half-overlapping segments. Each is a sum of tones, at Chebyshev nodes of the
    Doppler spectrum, with Gaussian weights of its own, under a sine window. The squares of two
    windows add to 1, so every amplitude is exactly CN(0, 1); and since the weights keep changing,
    one run's time averages reach the ensemble's, which a fixed sum of sinusoids never does.
    """

    def __init__(self, keys: Keys, fades: int, doppler_hz: float, frame_s: float) -> None:
        self.coherence_s = clarke_coherence_s(doppler_hz)
        self._keys, self._fades, self._cycles_per_frame = keys, fades, doppler_hz * frame_s
        self._weights = np.empty((len(keys), _KEPT, 2 * _TONES, 2 * fades), np.float32)
        self._segments = np.full((len(keys), _KEPT), np.iinfo(np.int64).min)

    def amplitudes(self, frame_index: int, user_ids: Ints) -> Floats:
        """(K, 2 x fades): the real parts, then the imaginary parts."""
        out = np.zeros((len(user_ids), 2 * self._fades))
        cycles = frame_index * self._cycles_per_frame
        _add_segments(self._keys, self._weights, self._segments, cycles, user_ids, out)
        return out


@kernel(inline="always")
def _unit_circle(turns: float) -> tuple[float, float]:
    """cos and sin of 2 pi turns, by series in half the angle. Unlike math.cos, it vectorises."""
    half = math.pi * (turns - np.rint(turns))
    cosine = sine = 1.0
    for n in range(20, 0, -2):
        cosine = 1 - cosine * (half * half * (1 / (n * (n - 1))))
        sine = 1 - sine * (half * half * (1 / (n * (n + 1))))
    sine *= half
    return cosine * cosine - sine * sine, 2 * sine * cosine


@kernel()
def _draw(key: np.uint64, index: int, out: NDArray[np.floating]) -> None:
    """Batch number `index` of CN(0, 1) draws, by Box and Muller: real, then imaginary parts."""
    count, first = len(out) // 2, index * len(out)
    real, imaginary = out[:count], out[count:]
    for i in range(count):
        real[i], imaginary[i] = _unit_circle(uniform(key, first + i))
    for i in range(count):
        radius = math.sqrt(-math.log(uniform(key, first + count + i)))
        real[i] *= radius
        imaginary[i] *= radius


@kernel()
def _draw_frame(keys: Keys, frame_index: int, user_ids: Ints, out: Floats) -> None:
    for row in range(len(user_ids)):
        _draw(keys[user_ids[row]], frame_index, out[row])


@kernel()
def _tones(cycles: float) -> Floats:
    tones = np.empty(2 * _TONES)
    for n in range(_TONES):
        tones[n], tones[_TONES + n] = _unit_circle(cycles * _TONE_SHIFTS[n])
    return tones


@kernel()
def _add_segments(
    keys: Keys,
    weights: NDArray[np.float32],
    segments: Ints,
    cycles: float,
    user_ids: Ints,
    out: Floats,
) -> None:
    tones, hops = _tones(cycles), cycles / _HOP_CYCLES
    for segment in range(math.floor(hops), math.floor(hops) + 2):
        window = math.cos(math.pi / 2 * (hops - segment)) / math.sqrt(_TONES)
        place = segment % _KEPT
        for row in range(len(user_ids)):
            user = user_ids[row]
            kept, total = weights[user, place], out[row]
            if segments[user, place] != segment:
                _draw(keys[user], segment, kept.reshape(-1))
                segments[user, place] = segment
            for n in range(_TONES):
                cosine, sine = window * tones[n], window * tones[_TONES + n]
                for i in range(len(total)):
                    total[i] += cosine * kept[n, i] + sine * kept[_TONES + n, i]
