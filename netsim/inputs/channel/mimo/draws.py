"""The Gaussian amplitudes of `scattering.py`, in single precision and several times as fast."""

import math

import numpy as np
from numpy.typing import NDArray

from netsim.inputs.channel.mimo import lanes
from netsim.inputs.channel.mimo.grid import Matrices, Singles
from netsim.inputs.channel.mimo.lanes import WIDTH, every, load, scaled, store
from netsim.inputs.channel.scattering import Keys
from netsim.streams import random_bits
from schedulers.jit import Ints, Table, entry, inner, kernel, vectorised

_TONES, _HOP_CYCLES, _KEPT = 16, 5, 3
# The window widens the spectrum. Tones so much slower give J0's curvature at short lags back.
_SLOWER = math.sqrt(1 - 1 / (8 * _HOP_CYCLES**2))
_TONE_SHIFTS = _SLOWER * np.cos((np.arange(_TONES) + 0.5) * np.pi / (2 * _TONES))
_ROOT_HALF_BITS = 0x3F3504F3
_F32 = np.float32


class Independent:
    """For each user `counts` CN(0, 1) amplitudes, which are worked out in lanes."""

    def __init__(self, keys: Keys, counts: Ints) -> None:
        self._keys, self._blocks = keys, -(-counts // WIDTH)
        self._out = lanes.zeros(len(keys), self._blocks.max())
        self._amplitudes = self._out.view(np.complex64)

    def amplitudes(self, frame_index: int, user_ids: Ints) -> Singles:
        """A row for each user, until the next call."""
        _draw_frame(self._keys, self._blocks, frame_index, user_ids, self._out)
        return self._amplitudes[: len(user_ids)]


class Clarke(Independent):
    """As `scattering.Clarke`, with half the tones and segments half as long."""

    def __init__(self, keys: Keys, counts: Ints, cycles_per_frame: float) -> None:
        super().__init__(keys, counts)
        self._cycles_per_frame, self._tones = cycles_per_frame, np.empty(2 * _TONES, _F32)
        self._weights = lanes.zeros(len(keys), _KEPT, self._blocks.max() * 2 * _TONES)
        self._segments = np.full((len(keys), _KEPT), np.iinfo(np.int64).min)

    def amplitudes(self, frame_index: int, user_ids: Ints) -> Singles:
        kept, cycles = (self._weights, self._segments), frame_index * self._cycles_per_frame
        _sum_segments(self._keys, self._blocks, *kept, cycles, user_ids, self._tones, self._out)
        return self._amplitudes[: len(user_ids)]


def normals(rng: np.random.Generator, *shape: int) -> Singles:
    """Independent CN(0, 1) numbers."""
    count, key = math.prod(shape), rng.integers(0, 2**64, 1, np.uint64)
    drawn = Independent(key, np.array([count])).amplitudes(0, np.zeros(1, np.int64))
    return drawn[0, :count].reshape(shape)


@kernel(inline="always")
def _minus_log(x: np.float32) -> np.float32:
    """By the series of artanh, once the exponent is taken out. Unlike math.log, it vectorises."""
    bits = _F32(x).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> 23
    mantissa = np.int32(bits - (exponent << 23)).view(_F32)
    s = (mantissa - _F32(1)) / (mantissa + _F32(1))
    series = _F32(2) + s * s * (_F32(2 / 3) + s * s * (_F32(2 / 5) + s * s * _F32(2 / 7)))
    return _F32(np.int32(exponent)) * _F32(-math.log(2)) - s * series


@vectorised
def _draw(key: np.uint64, index: int, stored: Table) -> None:
    """Batch number `index` of normal numbers of variance 1/2, by Box and Muller."""
    words, halves = stored.view(np.uint64), stored.view(np.int32)
    count = len(words)
    for i in range(count):
        words[i] = random_bits(key, index * count + i)
    first, second = halves[:count], halves[count:]
    for i in range(count):  # in place, from random bits to the bits of normal numbers
        uniform = (_F32(np.int32(first[i] & 0x7FFFFFFF)) + _F32(0.5)) * _F32(2.0**-31)
        radius = np.sqrt(abs(_minus_log(uniform)))
        half = _F32(second[i]) * _F32(math.pi * 2.0**-32)
        cosine = sine = _F32(1)
        for n in range(12, 0, -2):
            cosine = _F32(1) - cosine * (half * half * _F32(1 / (n * (n - 1))))
            sine = _F32(1) - sine * (half * half * _F32(1 / (n * (n + 1))))
        sine *= half
        first[i] = _F32(radius * (cosine * cosine - sine * sine)).view(np.int32)
        second[i] = _F32(radius * (_F32(2) * sine * cosine)).view(np.int32)


@entry
def _draw_frame(keys: Keys, blocks: Ints, frame_index: int, user_ids: Ints, out: Table) -> None:
    for k in range(len(user_ids)):
        _draw(keys[user_ids[k]], frame_index, out[k, : blocks[user_ids[k]]])


@entry
def _sum_segments(
    keys: Keys,
    blocks: Ints,
    weights: Table,
    segments: Ints,
    cycles: float,
    user_ids: Ints,
    tones: NDArray[np.float32],
    out: Table,
) -> None:
    for n in range(_TONES):
        angle = 2 * math.pi * (cycles * _TONE_SHIFTS[n] % 1)
        tones[n], tones[_TONES + n] = math.cos(angle), math.sin(angle)
    earlier = math.floor(cycles / _HOP_CYCLES)
    phase = math.pi / 2 * (cycles / _HOP_CYCLES - earlier)
    falling, rising = every(math.cos(phase) / _TONES**0.5), every(math.sin(phase) / _TONES**0.5)
    for k, user in enumerate(user_ids):
        for segment in range(earlier, earlier + 2):
            if segments[user, segment % _KEPT] != segment:
                segments[user, segment % _KEPT] = segment
                own = weights[user, segment % _KEPT, : blocks[user] * 2 * _TONES]
                _draw(keys[user], segment, own)
        old, new = weights[user, earlier % _KEPT], weights[user, (earlier + 1) % _KEPT]
        for b in range(blocks[user]):
            total = falling * _sum_tones(tones, old, b) + rising * _sum_tones(tones, new, b)
            store(out[k, b], total)


@inner
def _sum_tones(tones: NDArray[np.float32], weights: Table, block: int) -> lanes.Lanes:
    cosines = sines = every(0)
    own = weights[block * 2 * _TONES :]
    for n in range(_TONES):
        cosines += scaled(load(own[n]), tones[n])
        sines += scaled(load(own[_TONES + n]), tones[_TONES + n])
    return cosines + sines


@entry
def add_noise(
    keys: Keys,
    antennas: Ints,
    noise: float,
    measured: int,
    user_ids: Ints,
    errors: Table,
    matrices: Matrices,
) -> None:
    """(H + E) / sqrt(1 + noise), which keeps the mean power. `errors` is room for one user's."""
    kept, added = every(math.sqrt(1 / (1 + noise))), every(math.sqrt(noise / (1 + noise)))
    _, blocks, _, tx = matrices.shape
    for k, user in enumerate(user_ids):
        rx = antennas[user]
        _draw(keys[user], measured, errors[: blocks * rx * tx])
        for b in range(blocks):
            for r in range(rx):
                for t in range(tx):
                    stored, error = matrices[k, b, r, t], errors[(b * rx + r) * tx + t]
                    store(stored, kept * load(stored) + added * load(error))
