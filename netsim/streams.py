"""Random streams, one for each purpose and name, so that nobody's draws move anybody else's."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from schedulers.jit import kernel

Keys = NDArray[np.uint64]


def stream_key(seed: int, purpose: str, name: str = "") -> np.uint64:
    """A 64-bit key for `uniform`. It depends on the user's name, not on its place in the list."""
    digest = hashlib.blake2b(repr((int(seed), purpose, name)).encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


def stream(seed: int, purpose: str, name: str = "") -> np.random.Generator:
    """A generator for draws that are used in order."""
    return np.random.default_rng(int(stream_key(seed, purpose, name)))


@kernel(inline="always")
def uniform(key: np.uint64, counter: int) -> float:
    """Draw number `counter` of the SplitMix64 stream `key`, strictly between 0 and 1.

    numpy's generators take microseconds to jump. This jumps for free, so idle frames cost nothing
    and frame n has the same draws whatever was simulated before it.
    """
    return (float(np.int64(random_bits(key, counter) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel(inline="always")
def random_bits(key: np.uint64, counter: int) -> np.uint64:
    z = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
