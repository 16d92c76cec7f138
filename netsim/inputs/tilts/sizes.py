"""Random packet sizes, made larger.

A size is its distribution's quantile at 1 - exp(-e), where e is exponential with mean 1. A law
gives e the mean m by a chance c, so that its ratio is 1 - c + (c / m) exp(e (1 - 1 / m)).
"""

import numpy as np

from netsim.inputs.sources.models import sizes_at
from netsim.inputs.tilts.extent import Extent
from netsim.inputs.tilts.laws import Tilt
from netsim.inputs.tilts.timetable import Packets
from netsim.scenario.traffic import PacketBits
from schedulers.jit import Ints

_CHANCES, _MEANS = np.array(
    [(1, mean) for mean in (1.1, 1.2, 1.4, 1.7, 2, 2.5, 3, 4, 6, 9, 14, 20)]
    + [(chance, mean) for chance in (0.03, 0.1, 0.3) for mean in (4, 8, 16)]
).T
_BELOW_1 = 1 - 2.0**-53


class Sizes(Tilt):
    """A law is for the tagged packet alone, or for all that arrive in an interval."""

    subject = "large packets"

    def __init__(self, extent: Extent, settings: list[PacketBits | None]) -> None:
        """`settings` are those of each source."""
        self._extent = extent
        self._fixed = np.array([bits if isinstance(bits, int) else 0 for bits in settings])
        random = {repr(bits): bits for bits in settings if not isinstance(bits, int | None)}
        self._tables = [
            (table, np.array([bits == table for bits in settings])) for table in random.values()
        ]
        weights = np.ones((1 + len(extent.lengths), len(_MEANS)))
        weights[:2] = len(weights) / 2
        super().__init__(weights if random else None)

    def draw(self, rng: np.random.Generator, law: int, packets: Packets, tag: int) -> Ints:
        """The sizes of all these packets."""
        bits = np.where(packets.bits, packets.bits, self._fixed[packets.source])
        if not self.has_laws:
            return bits
        free = np.flatnonzero(bits == 0)
        time = packets.time[free]
        is_inside = (self._extent.lefts[:, None] < time) & (time <= self._extent.rights[:, None])
        scopes = np.vstack([free == tag, is_inside])
        levels = rng.standard_exponential(len(free))
        if law:
            scope, strength = divmod(law - 1, len(_MEANS))
            is_raised = scopes[scope] & (rng.random(len(free)) < _CHANCES[strength])
            levels[is_raised] *= _MEANS[strength]
        quantiles = np.minimum(-np.expm1(-levels), _BELOW_1)
        for table, uses_table in self._tables:
            rows = uses_table[packets.source[free]]
            bits[free[rows]] = sizes_at(table, quantiles[rows])
        raised = np.exp(np.minimum(np.outer(levels, 1 - 1 / _MEANS), 700)) / _MEANS
        self.log_ratios[1:] = (scopes @ np.log(1 - _CHANCES + _CHANCES * raised)).ravel()
        return bits
