"""Tilting a Gaussian channel by its power.

In suitable coordinates the power is Q = sum |d + s e|^2, where each e is CN(0, 1). A law weights
the density by exp(-theta Q). Then e has the variance v = 1 / (1 + theta s^2) and the mean
-theta s d v. A positive theta gives fades, and a negative one gives peaks.
"""

from typing import Any

import numpy as np

from netsim.inputs.channel.modes import Amplitudes
from schedulers.jit import Floats


def normals(rng: np.random.Generator, *shape: int) -> Amplitudes:
    """Independent CN(0, 1) numbers."""
    parts: Floats = rng.standard_normal((*shape, 2)) * np.sqrt(0.5)
    return parts.view(np.complex128)[..., 0]


def power(amplitudes: Amplitudes) -> Floats:
    squares: Floats = amplitudes.real**2 + amplitudes.imag**2
    return squares


def tilted(draws: Amplitudes, scales: Floats, offsets: Any, theta: Any) -> Amplitudes:
    """Turn CN(0, 1) `draws` into draws of e under the tilt."""
    variances = 1 / (1 + theta * scales**2)
    moved: Amplitudes = np.sqrt(variances) * draws - theta * scales * variances * offsets
    return moved


def log_norm(scales: Floats, offset_powers: Any, theta: Any, counts: Any = 1) -> Floats:
    """log E[exp(-theta Q)], over the last axis. A draw's log ratio is -theta Q less this."""
    variances = 1 / (1 + theta * scales**2)
    logs: Floats = (counts * np.log(variances) - theta * offset_powers * variances).sum(axis=-1)
    return logs


def mean_power(scales: Floats, offset_powers: Any, theta: Any, counts: Any = 1) -> Floats:
    """E[Q] under the tilt, over the last axis."""
    variances = 1 / (1 + theta * scales**2)
    means: Floats = (variances * (counts * scales**2 + offset_powers * variances)).sum(axis=-1)
    return means
