"""Random packet sizes, made larger.

A size is its distribution's quantile at 1 - exp(-e), where e is exponential with mean 1. A law
gives e the mean m by a chance c, so that its ratio is 1 - c + (c / m) exp(e (1 - 1 / m)).
"""

import numpy as np

from netsim.inputs.sources.models import sizes_at
from netsim.inputs.tilts.timing import Intervals
from netsim.inputs.tilts.window import Window, WindowLayout, even_prior
from netsim.scenario.traffic import SizeTable
from schedulers.jit import Floats

_CHANCES, _MEANS = np.array(
    [(1, mean) for mean in (1.1, 1.2, 1.4, 1.7, 2, 2.5, 3, 4, 6, 9, 14, 20)]
    + [(chance, mean) for chance in (0.03, 0.1, 0.3) for mean in (4, 8, 16)]
).T
_BELOW_1 = 1 - 2.0**-53


class Sizes:
    """Of the tagged packet alone, or of all that arrive in an interval."""

    subject = "large packets"

    def __init__(self, layout: WindowLayout) -> None:
        settings = [source.bits for source in layout.sources]
        self._tables: list[SizeTable] = []
        for setting in settings:
            if not isinstance(setting, int | None) and setting not in self._tables:
                self._tables.append(setting)
        places = [self._tables.index(s) if s in self._tables else -1 for s in settings]
        self._table_of = np.array(places)
        self._intervals = Intervals(layout, layout.history)
        self.prior = even_prior(len(_MEANS), len(self._intervals) * len(_MEANS))

    def draw(self, window: Window, law: int) -> None:
        time, _, source, bits = window.packets
        free = np.flatnonzero((self._table_of[source] >= 0) & (bits == 0))
        before = time[free] <= self._intervals.edges(window.tag_time)[:, None]
        inside = before[self._intervals.last] & ~before[self._intervals.first]
        self._scopes = np.vstack([free == window.tag, inside])
        self._levels = window.rng.standard_exponential(len(free))
        if law:
            scope, strength = divmod(law - 1, len(_MEANS))
            raised = self._scopes[scope] & (window.rng.random(len(free)) < _CHANCES[strength])
            self._levels[raised] *= _MEANS[strength]
        quantiles = np.minimum(-np.expm1(-self._levels), _BELOW_1)
        for place, table in enumerate(self._tables):
            uses_table = self._table_of[source[free]] == place
            bits[free[uses_table]] = sizes_at(table, quantiles[uses_table])

    def log_ratios(self, window: Window) -> Floats:
        raised = np.exp(np.minimum(np.outer(self._levels, 1 - 1 / _MEANS), 700)) / _MEANS
        return np.append(0.0, self._scopes @ np.log(1 - _CHANCES + _CHANCES * raised))
