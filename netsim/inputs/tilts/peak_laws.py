"""Laws that raise the fades of a user's interferers on one of its grants.

What is new in those fades is a vector z of CN(0, 1) numbers: one for each link and each eigenmode
of the grant. If z brings c times as much interference as the strongest, a law lowers its precision
to p = 1 - x c^f, which has the ratio p exp((1 - p) |z|^2).
"""

from collections.abc import Sequence

import numpy as np

from netsim.inputs.channel.modes import Amplitudes
from netsim.inputs.tilts.gaussian import normal, power
from netsim.inputs.tilts.window import even_prior
from schedulers.jit import Floats, Ints

_VARIANCES, _FLATTENINGS = 1 + np.geomspace(0.03, 60, 20), np.array([1, 0.4])
_SHARES = np.append(0.5 ** (np.arange(16) / 2), 0)  # c, to the nearest level
# A row for each x and f, and a last one that tilts nothing.
_LOWERED = np.multiply.outer(1 - 1 / _VARIANCES, _SHARES ** _FLATTENINGS[:, None])
_PRECISIONS = 1 - np.vstack([*_LOWERED, 0 * _SHARES])
_LOG_PRECISIONS, _ROWS, _TRUE = np.log(_PRECISIONS), np.arange(len(_PRECISIONS) - 1), -1
OVERSHOOTS = np.array([0.7, 1, 1.4, 2])  # of the level that defeats a grant, if it is even
_AIMED, _AIMED_SHARE = len(OVERSHOOTS) * len(_FLATTENINGS), 0.6


class PeakLaws:
    """A law has a fixed x on the grants of one scope, or aims x at the margin of each grant.

    Attributes:
        background: mostly the aimed laws. They show what a thin margin loses, whatever thinned it.
    """

    def __init__(self, scopes: int) -> None:
        self.prior = even_prior(scopes * len(_ROWS), _AIMED)
        self.background = np.zeros(len(self.prior))
        self.background[0], self.background[-_AIMED:] = 1 - _AIMED_SHARE, _AIMED_SHARE / _AIMED

    def draw(
        self,
        rng: np.random.Generator,
        law: int,
        brought: Floats,
        in_scope: Sequence[bool],
        excess: Floats | None,
    ) -> tuple[Amplitudes, Floats]:
        """z for (links, modes) that have `brought` so much in the mean, and each law's log-ratio.

        `excess` is the further interference to aim at, for each overshoot.
        """
        steps = -2 * np.log2((brought + 1e-300) / max(brought.max(), 1e-200))
        levels = np.rint(steps).clip(0, len(_SHARES) - 1).astype(np.int64)
        aimed = np.full(_AIMED, _TRUE)
        if excess is not None:
            aimed = _aimed_rows(_by_level(levels, brought), excess)
        rows = np.r_[_TRUE, np.where(np.array(in_scope)[:, None], _ROWS, _TRUE).ravel(), aimed]
        z = normal(rng, *levels.shape) / np.sqrt(_PRECISIONS[rows[law], levels])
        counts, energies = _by_level(levels, np.ones(z.shape)), _by_level(levels, power(z))
        return z, (_LOG_PRECISIONS @ counts + (1 - _PRECISIONS) @ energies)[rows]


def _by_level(levels: Ints, amounts: Floats) -> Floats:
    return np.bincount(levels.ravel(), amounts.ravel(), len(_SHARES)).astype(float)


def _aimed_rows(brought: Floats, excess: Floats) -> Ints:
    """For each excess and each f, the row that adds most nearly as much in the mean."""
    added = (_LOWERED / (1 - _LOWERED)) @ brought
    misses = np.abs(np.log(added + 1e-300) - np.log(excess.clip(1e-300))[:, None, None])
    rows: Ints = misses.argmin(axis=1) * len(_FLATTENINGS) + np.arange(len(_FLATTENINGS))
    return rows.ravel()
