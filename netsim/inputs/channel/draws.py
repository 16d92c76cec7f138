"""Complex Gaussian numbers in single precision, from streams that can be read in any order."""

import math

import numpy as np
from numpy.typing import NDArray

from netsim.inputs.channel import lanes
from netsim.scenario.schema import Scenario
from netsim.streams import Keys, random_bits, stream_key
from schedulers.jit import Table, kernel

Singles = NDArray[np.complex64]

_F32 = np.float32
_ROOT_HALF_BITS = 0x3F3504F3  # of sqrt(1/2) in single precision
_TERMS = 7
_COSINE_SERIES = np.array([(-1) ** n / math.factorial(2 * n) for n in range(_TERMS)], _F32)
_SINE_SERIES = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(_TERMS)], _F32)


def user_keys(scenario: Scenario, purpose: str) -> Keys:
    """For each user's channel. The flows of a device have the same, and so draw the same."""
    return np.array([stream_key(scenario.seed, purpose, name) for name in scenario.device_names])


def normals(rng: np.random.Generator, *shape: int) -> Singles:
    """Independent CN(0, 1) numbers."""
    count = math.prod(shape)
    drawn = lanes.zeros(lanes.blocks_for(count))
    draw_normals(rng.integers(0, 2**64, dtype=np.uint64), 0, drawn)
    return drawn.view(np.complex64)[:count].reshape(shape)


@kernel(_nrt=False, fastmath=True)
def draw_normals(key: np.uint64, batch: int, out: Table) -> None:
    """Fill LANES with one batch of the stream's normal numbers of variance 1/2, by Box and Muller.

    The two numbers that share a radius lie half of `out` apart. A deep fade therefore takes two
    separate numbers near 0, where they are finely spaced, and does not rest on one small radius.
    """
    words = out.view(np.uint64)
    count = len(words)
    for i in range(count):
        words[i] = random_bits(key, batch * count + i)
    # In place, from random bits to normal numbers. Two short loops run faster than one long one.
    first = out.view(np.int32)[:count]
    second = out.view(np.int32)[count:]
    for i in range(count):
        uniform = (_F32(np.int32(first[i] & 0x7FFFFFFF)) + _F32(0.5)) * _F32(2.0**-31)
        first[i] = _F32(np.sqrt(abs(_minus_log(uniform)))).view(np.int32)
    for i in range(count):
        radius = np.int32(first[i]).view(_F32)
        cosine, sine = _unit_circle(_F32(second[i]) * _F32(math.pi * 2.0**-32))
        first[i] = _F32(radius * cosine).view(np.int32)
        second[i] = _F32(radius * sine).view(np.int32)


@kernel(inline="always")
def _minus_log(x: np.float32) -> np.float32:
    """By the series of artanh, once the exponent is taken out. Unlike math.log, it vectorises."""
    bits = _F32(x).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> 23
    mantissa = np.int32(bits - (exponent << 23)).view(_F32)
    s = (mantissa - _F32(1)) / (mantissa + _F32(1))
    series = _F32(2) + s * s * (_F32(2 / 3) + s * s * (_F32(2 / 5) + s * s * _F32(2 / 7)))
    return _F32(np.int32(exponent)) * _F32(-math.log(2)) - s * series


@kernel(inline="always")
def _unit_circle(half: np.float32) -> tuple[np.float32, np.float32]:
    """The cosine and sine of twice an angle within pi / 2 of 0, by series that vectorise."""
    cosine = _COSINE_SERIES[-1]
    sine = _SINE_SERIES[-1]
    for n in range(_TERMS - 2, -1, -1):
        cosine = cosine * (half * half) + _COSINE_SERIES[n]
        sine = sine * (half * half) + _SINE_SERIES[n]
    sine *= half
    return cosine * cosine - sine * sine, _F32(2) * sine * cosine
