"""One resource element, in branch-free float32 so that loops over these functions vectorise.

With y = 1 + snr and v = 1 - 1 / y^2, an RE is worth ln y - c v nats, where c = q / 2t.
"""

import math

import numpy as np
from numpy import float32 as f32

from schedulers.jit import Row, vectorised

ZERO, HALF, ONE, TINY = f32(0), f32(0.5), f32(1), f32(1e-30)
LAST_KEY = 2**63 - 1
_LAST_PLACE = 2**32 - 1


@vectorised
def best_y(h: f32, c: f32, y_low: f32, y_cap: f32) -> tuple[f32, f32]:
    """The y that maximises the Lagrangian at h = level x gain, and d (ln y - c v) / d ln h there.

    It is the largest root of y^3 - h y^2 + 2 c h. With y = (2/3 + x) h that reads
    x^2 (1 + x) = 4 d^2 / 27, where d^2 = 1 - 13.5 c / h^2, and a cubic in d gives x to 1e-4.
    """
    h = min(max(h, f32(1e-3)), f32(1e17))
    d = np.sqrt(max(ONE - f32(13.5) * c / (h * h), ZERO))
    x = d * (f32(0.3843) + d * (f32(-0.0679) + d * f32(1 / 3 - 0.3843 + 0.0679)))
    s = f32(2 / 3) + x
    y = s * h
    slope = s * s / max(f32(3) * x, f32(0.1))
    return min(max(y, y_low), y_cap), slope if (y > y_low) & (y < y_cap) else ZERO


@vectorised
def shape(user: Row) -> tuple[f32, f32]:
    """The user's c, and the least y worth sending.

    ln y - c v is convex below y^2 = 6c, so an RE is either off or well above that.
    """
    c = user.q / (2 * user.t)
    return f32(c), f32(max(1.0, 1.5 * math.sqrt(6 * c) - 0.5))


@vectorised
def capacity(user: Row) -> float:
    """Psi in nats."""
    psi: float = user.nats - user.q * math.sqrt(user.dispersion)
    return psi


@vectorised
def sort_key(value: f32, place: int) -> int:
    """An integer that rises with a value that is not negative. On a tie, the lower place wins.

    A loop that finds the highest integer vectorises, which one over floats does not.
    """
    return int(np.int64(f32(value).view(np.int32)) << 32) + _LAST_PLACE - place


@vectorised
def from_key(key: int) -> tuple[f32, int]:
    """The value and the place."""
    return np.int32(key >> 32).view(f32), _LAST_PLACE - (key & _LAST_PLACE)
