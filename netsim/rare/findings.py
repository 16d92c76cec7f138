"""The figures of users, groups and the cell, from the count and the stretches as they stand."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from netsim.engine.records import PENDING, UNDECODED
from netsim.rare.intervals import DEPTH, Figure, Moments
from netsim.rare.plain import PlainRun, count_is_typical, left_to_counting
from netsim.rare.targets import Kind, Target
from netsim.statistics import intervals
from netsim.statistics.intervals import ALPHA, Share
from netsim.statistics.summary import Count
from schedulers.jit import Floats

PRECISION = 0.2
NEGLIGIBLE = 1e-10  # an upper limit below this is answer enough
_TRUSTED_SAMPLES = 10  # effective ones. With fewer, an estimate tends to read low.
_FAR = 30  # the factor by which an estimate with none must clear its target
_FALSE_ALARMS = 1e-4  # of a disagreement between the count and the stretches


def counted(count: Count, alpha: float, lost: Floats | None = None) -> Figure:
    hits = count.lost if lost is None else lost
    loss, low, high = map(float, Share.of(hits, count.settled, alpha).interval(count.clump, alpha))
    never_met = -math.log(ALPHA / 2) * count.clump.missed_packets / max(count.settled.sum(), 1)
    return Figure(loss, low, high, min(never_met, high - np.nan_to_num(loss)))


def is_precise(figure: Figure) -> bool:
    return figure.spread <= PRECISION or figure.high < NEGLIGIBLE


@dataclass(frozen=True)
class Row:
    """A user, a group or the cell. `shares` are those of its packets that each kind has."""

    count: Count
    shares: dict[Kind, float]


class Findings:
    """At one look, whose intervals may each miss by the chance `alpha`.

    Attributes:
        users, groups, cell, of_kind: the rows. Alike users have the same one.
        trusts_count: whether the plain run has the very loss that is estimated.
        lacks_history: whether queues may be older than the stretches, as in an overloaded cell.
        unreached: in words, what no law can make likelier, so that only the count bounds it.
    """

    def __init__(self, plain: PlainRun, kinds: list[Kind], alpha: float) -> None:
        self.scenario = scenario = plain.scenario
        counts = plain.counts(alpha)
        self.kinds = kinds
        self.alpha = alpha
        has_all_phases = counts.cell.scope()["pass_share"] == 1 or not scenario.is_stationary
        self.trusts_count = count_is_typical(scenario) and has_all_phases
        self.lacks_history = any(own.family.lacks_history for kind in kinds for own in kind.losses)
        self.unreached = left_to_counting(plain) + ["very old queues"] * self.lacks_history
        kind_of = {user: kind for kind in kinds for user in kind.users}
        self.groups = [
            self._row(
                count, list(dict.fromkeys(kind_of[user] for user in users if user in kind_of))
            )
            for count, users in zip(counts.groups, scenario.group_ids, strict=True)
        ]
        self.of_kind = {
            kind: Row(
                counts.groups[kind.group] if len(kind.users) > 1 else counts.users[kind.users[0]],
                {kind: 1.0},
            )
            for kind in kinds
        }
        self.users = [
            self.of_kind[kind_of[user]] if user in kind_of else Row(count, {})
            for user, count in enumerate(counts.users)
        ]
        self.user_counts = counts.users
        self._losses: dict[Count, Figure] = {}
        self.cell = self._row(counts.cell, kinds)

    def _row(self, count: Count, kinds: Sequence[Kind]) -> Row:
        rate_hz = sum(kind.rate_hz for kind in kinds)
        return Row(count, {kind: kind.rate_hz / rate_hz for kind in kinds if kind.rate_hz})

    @cached_property
    def disagreements(self) -> list[Kind]:
        """The kinds whose count shows more loss, or less, than their stretches allow."""
        found = []
        for kind, row in self.of_kind.items() if self.trusts_count or self.lacks_history else ():
            if self._has_stretches(kind):
                alpha = _FALSE_ALARMS / len(self.kinds)
                count = counted(row.count, alpha)
                sampled = summed(self.parts(row, [kind])).figure(alpha)
                if count.low > sampled.high or (self.trusts_count and count.high < sampled.low):
                    found.append(kind)
        return found

    def _has_stretches(self, kind: Kind) -> bool:
        has_all = bool(kind.losses) and all(target.is_sampled for target in kind.losses)
        return has_all and not kind.is_counted

    def sampled_kinds(self, row: Row) -> list[Kind]:
        """Those whose figures are the stretches'. There are none if the row's own count will do."""
        kinds = [
            kind
            for kind in row.shares
            if self._has_stretches(kind) and kind not in self.disagreements
        ]
        if kinds and len(row.shares) > 1 and self.trusts_count:
            return [] if is_precise(counted(row.count, self.alpha)) else kinds
        return kinds

    def parts(self, row: Row, kinds: Sequence[Kind] | None = None) -> dict[Target, float]:
        """The share of the row's packets that each sampled target has."""
        return {
            target: row.shares[kind] * len(kind.users) * target.rate_hz / kind.rate_hz
            for kind in (self.sampled_kinds(row) if kinds is None else kinds)
            for target in kind.losses
        }

    def moments(self, row: Row) -> Moments:
        return summed(self.parts(row))

    def combined(
        self, row: Row, by_count: Callable[[Count], Figure], moments: Callable[[Target], Moments]
    ) -> Figure:
        """Of any event. The limits of counted kinds are added, as their losses may go together."""
        kinds = self.sampled_kinds(row)
        if not kinds:
            return by_count(row.count)
        figure = np.broadcast_arrays(*summed(self.parts(row, kinds), moments).figure(self.alpha))
        total = np.array(figure)
        for kind, share in row.shares.items():
            if kind not in kinds:
                total += share * np.nan_to_num(
                    np.broadcast_arrays(*by_count(self.of_kind[kind].count))
                )
        if self.unreached or not all(self.is_explored(kind) for kind in kinds):
            lacking = np.maximum(by_count(row.count).high - total[2], 0)
            total[2:] += lacking
        return Figure(*np.minimum(total, 1))

    def is_explored(self, kind: Kind) -> bool:
        return all(target.exploration >= 1 for target in kind.losses)

    def loss(self, row: Row) -> Figure:
        if row.count not in self._losses:
            by_count = partial(counted, alpha=self.alpha)
            self._losses[row.count] = self.combined(row, by_count, lambda own: own.moments)
        return self._losses[row.count]

    def causes(self, row: Row) -> list[Figure]:
        def of(cause: int) -> Figure:
            return self.combined(
                row,
                lambda count: counted(count, self.alpha, count.grouped[:, cause]),
                lambda own: own.moments_of(
                    own.values(own.rows) * (own.rows["outcome"] == cause).to_numpy()
                ),
            )

        return [of(cause) for cause in range(UNDECODED, PENDING)]

    def scope(self, row: Row, count: Count) -> dict[str, Any]:
        """What a verdict has not seen. Stretches meet all phases of periodic traffic."""
        is_whole = self.scenario.is_stationary and self.parts(row)
        return count.scope() | ({"pass_share": 1.0} if is_whole else {})

    def verdict(self, row: Row) -> str:
        """Of a row with one kind. Too few samples cannot show that a near target is met."""
        figure = self.loss(row)
        target = row.count.users[0].allowed_loss
        scope = self.scope(row, row.count)
        high = max(figure.high, intervals.recording_limit(figure.value, scope["recorded_fades"]))
        word = intervals.verdict(
            figure.low, float(high), target, scope["pass_share"], scope["worst_phase_loss"]
        )
        clearance = _FAR ** self.thinness(row)
        is_near = clearance * (figure.high - figure.unseen) > max(target, DEPTH)
        return "undecided" if word == "met" and is_near else word

    def thinness(self, row: Row) -> float:
        """The share of the trusted number of effective samples that its stretches lack."""
        samples = self.moments(row).effective_samples if self.parts(row) else math.inf
        return max(1 - samples / _TRUSTED_SAMPLES, 0)


def summed(
    parts: dict[Target, float], moments: Callable[[Target], Moments] = lambda own: own.moments
) -> Moments:
    """Each target's moments, times its share."""
    total = Moments()
    for target, share in parts.items():
        total = total.plus(moments(target), share)
    return total
