"""The loss of each user and of the cell: from the windows or the count, whichever is tighter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsim.engine.records import PENDING, UNDECODED
from netsim.inputs.arrivals import user_sources
from netsim.rare.evidence import Evidence, Figure, counted, counting_bound
from netsim.rare.intervals import Windows
from netsim.rare.limits import left_to_counting
from netsim.rare.plain import PlainRun
from netsim.rare.stratum import Stratum
from netsim.statistics.summary import Count
from schedulers.jit import Floats


class Row(NamedTuple):
    """Of one user, or of the cell.

    Attributes:
        plain: its count.
        figures: the whole loss, then each cause.
        disagrees: whether the count and the windows contradict each other.
    """

    plain: Count
    evidence: Evidence
    figures: list[Figure]
    is_counted: bool
    disagrees: bool

    @property
    def figure(self) -> Figure:
        return self.figures[0]


class Findings:
    """As they stand after so much work.

    Attributes:
        unreached: in words, what only the count can meet.
        rows: for each user, then the cell.
    """

    def __init__(
        self,
        plain: PlainRun,
        rates_hz: Floats,
        strata: Sequence[Stratum],
        work: float,
        sampled_frames: int,
    ) -> None:
        self.plain, self.strata, self.work = plain, strata, work
        self.scenario, self.rates_hz = plain.scenario, rates_hz
        self.unreached = list(left_to_counting(plain, strata, sampled_frames))
        self._windows = [Windows(stratum) for stratum in strata if stratum.rows]
        self._owners = np.array([source.user for source in user_sources(self.scenario)])
        users = range(len(self.scenario.all_users))
        selections = [*([user] for user in users), users]
        self.rows = list(map(self._row, selections, self.plain.counts()))

    def evidence(self, users: Sequence[int]) -> Evidence:
        return Evidence(self._windows, users, self._owners, self.rates_hz)

    def _row(self, users: Sequence[int], count: Count) -> Row:
        evidence = self.evidence(users)
        causes = [count.grouped[:, outcome] for outcome in range(UNDECODED, PENDING)]
        by_count = [counted(count, lost) for lost in (count.lost, *causes)]
        if not evidence.parts or (not evidence.is_whole and count.lost.any()):
            return Row(count, evidence, by_count, True, False)
        figures = evidence.figures()
        if self.unreached or not evidence.is_settled:
            bound = max(counting_bound(count), by_count[0].high - figures[0].high)
            figures = evidence.figures(bound)
        if evidence.disagrees_with(count, len(self.scenario.all_users) + 1):
            return Row(count, evidence, list(map(_spanning, by_count, figures)), True, True)
        # By spread, since choosing by width would favour whichever happens to read low.
        is_counted = by_count[0].spread < figures[0].spread
        return Row(count, evidence, by_count if is_counted else figures, is_counted, False)


def _spanning(count: Figure, other: Figure) -> Figure:
    return count._replace(low=min(count.low, other.low), high=max(count.high, other.high))
