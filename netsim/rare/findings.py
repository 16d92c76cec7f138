"""The figures of users, groups and the cell, from the count and the stretches as they stand."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from netsim.engine.records import CONTROL_CAUSES, OUTCOMES, PENDING, UNDECODED
from netsim.rare.intervals import DEPTH, Figure, Moments
from netsim.rare.plain import PlainRun, count_is_typical, left_to_counting
from netsim.rare.targets import Kind, Target
from netsim.scenario.control import in_force
from netsim.statistics import intervals
from netsim.statistics.intervals import ALPHA, Share
from netsim.statistics.summary import AVAILABILITY, Count
from schedulers.jit import Floats

PRECISION = 0.2
NEGLIGIBLE = 1e-10  # an upper limit below this is answer enough
_TRUSTED_SAMPLES = 10  # effective ones. With fewer, an estimate tends to read low.
_FAR = 30  # the factor by which an estimate with none must clear its target
AVERAGED = ("offsets", "fades")  # what a run draws once, and stretches draw anew
_FALSE_ALARMS = 1e-4  # of a disagreement between the count and the stretches


def counted(count: Count, alpha: float, lost: Floats | None = None) -> Figure:
    hits = count.lost if lost is None else lost
    loss, low, high = map(float, Share.of(hits, count.settled, alpha).interval(count.clump, alpha))
    never_met = -math.log(ALPHA / 2) * count.clump.missed_packets / max(count.settled.sum(), 1)
    return Figure(loss, low, high, min(never_met, high - np.nan_to_num(loss)))


def counted_downtime(count: Count) -> Figure:
    """The share of time that is down."""
    up, least_up, most_up = (float(count.service()[name]) for name in AVAILABILITY)
    return Figure(1 - up, 1 - most_up, 1 - least_up)


def is_precise(figure: Figure) -> bool:
    return figure.spread <= PRECISION or figure.high < NEGLIGIBLE


@dataclass(frozen=True)
class Row:
    """A user, a group or the cell. `shares` are those of its packets that each kind has."""

    count: Count
    shares: dict[Kind, float]


class Standing(NamedTuple):
    """How a kind stands against a limit on its loss, or on the share of time that is down.

    Attributes:
        limit: NaN if it has none.
        is_stuck: whether no amount of work could show that the limit is kept.
        by_count: the figure of the plain run.
        parts: the share that each sampled target has in its figure; none if that is the count's.
        moments: of those targets' stretches.
        needs_count: whether only the count can lower its upper limit.
    """

    verdict: str
    limit: float
    is_stuck: bool
    by_count: Figure
    parts: dict[Target, float]
    moments: Moments
    needs_count: bool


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

    def causes(self, row: Row) -> dict[str, Figure]:
        """They add up to the loss. Those of the control channels are listed only if in force."""

        def of(cause: int) -> Figure:
            return self.combined(
                row,
                lambda count: counted(count, self.alpha, count.grouped[:, cause]),
                lambda own: own.moments_of(
                    own.values(own.rows) * (own.rows["outcome"] == cause).to_numpy()
                ),
            )

        impossible = () if in_force(self.scenario.control) else CONTROL_CAUSES
        names = [name for name in OUTCOMES[UNDECODED:PENDING] if name not in impossible]
        return {name: of(OUTCOMES.index(name)) for name in names}

    def scope(self, row: Row, count: Count) -> dict[str, Any]:
        """What a verdict has not seen. Stretches meet all phases of periodic traffic."""
        is_whole = self.scenario.is_stationary and self.parts(row)
        return count.scope() | ({"pass_share": 1.0} if is_whole else {})

    def downtime(self, row: Row) -> Figure:
        """The share of time for which the row's average user is down."""
        count = counted_downtime(row.count)
        parts = self.downtime_parts(row)
        if not parts:
            return count
        figure = Figure(*np.minimum(summed(parts, self._down_s).figure(self.alpha), 1))
        high = np.fmax(figure.high, count.high) if self.count_bounds_outages(row) else figure.high
        high = max(high, intervals.recording_limit(figure.value, row.count.recorded_fades))
        return figure._replace(high=float(high), unseen=figure.unseen + high - figure.high)

    def downtime_parts(self, row: Row) -> dict[Target, float]:
        """Its `outage_parts`, unless some of its users' outages are only counted."""
        parts = outage_parts(row)
        has_all = all(kind.outages and kind.outages[0] in parts for kind in row.shares)
        return parts if has_all and row is not self.cell else {}

    def _down_s(self, target: Target) -> Moments:
        """Of the time down that one packet causes."""
        steps = target.rows["weight"].to_numpy() * target.rows["downtime"].to_numpy()
        return target.moments_of(steps / self.scenario.cell.clock.steps_per_s)

    def count_bounds_outages(self, row: Row) -> bool:
        """Whether the stretches may have missed a way for the service to go down."""
        is_explored = all(target.exploration >= 1 for target in outage_parts(row))
        return self._doubts_outages(row) or not is_explored

    def _doubts_outages(self, row: Row) -> bool:
        """In a way that more stretches would not mend."""
        lacks_history = any(target.family.lacks_history for target in outage_parts(row))
        disagrees = any(kind in self.disagreements for kind in row.shares)
        return bool(self.unreached) or lacks_history or disagrees

    def verdict(self, row: Row) -> str:
        """Of a row with one kind, as are the standings."""
        return intervals.joint_verdict([standing.verdict for standing in self.deciding(row)])

    def deciding(self, row: Row) -> list[Standing]:
        """The standings that make up its verdict."""
        if row.count.users[0].availability_target is None:
            return [self.on_loss(row)]
        return [self.on_loss(row), self.on_downtime(row)]

    def on_loss(self, row: Row) -> Standing:
        limit = row.count.users[0].required_loss
        scope = self.scope(row, row.count)
        at_worst_phase = scope["worst_phase_loss"]
        return Standing(
            verdict=_verdict(self.loss(row), limit, scope, at_worst_phase, self.thinness(row)),
            limit=limit,
            is_stuck=bool(intervals.is_stuck(limit, at_worst_phase, scope["recorded_fades"])),
            by_count=counted(row.count, self.alpha),
            parts=self.parts(row),
            moments=self.moments(row),
            needs_count=bool(self.unreached),
        )

    def on_downtime(self, row: Row) -> Standing:
        limit = 1 - row.count.users[0].required_availability
        parts = self.downtime_parts(row)
        moments = summed(parts, self._down_s)
        scope = self.scope(row, row.count) if parts else row.count.scope()
        at_worst_phase = scope["worst_phase_downtime"]
        lacking = thinness(moments) if parts else 0
        word = _verdict(self.downtime(row), limit, scope, at_worst_phase, lacking)
        is_stuck = bool(intervals.is_stuck(limit, at_worst_phase, scope["recorded_fades"]))
        # A count holds for one draw of what a sampled loss is said to be averaged over.
        has_one_draw = any(name in scope["drawn_once"] for name in AVERAGED)
        if has_one_draw and self.parts(row) and not parts and not math.isnan(limit):
            word, is_stuck = "undecided", True
        count = counted_downtime(row.count)
        return Standing(word, limit, is_stuck, count, parts, moments, self._doubts_outages(row))

    def thinness(self, row: Row) -> float:
        return thinness(self.moments(row)) if self.parts(row) else 0


def thinness(moments: Moments) -> float:
    """The share of the trusted number of effective samples that these stretches lack."""
    return max(1 - moments.effective_samples / _TRUSTED_SAMPLES, 0)


def _verdict(
    figure: Figure, limit: float, scope: dict[str, Any], at_worst_phase: float, lacking: float
) -> str:
    """Too few samples cannot show that a near limit is kept. `lacking` is their `thinness`."""
    high = max(figure.high, intervals.recording_limit(figure.value, scope["recorded_fades"]))
    word = intervals.verdict(figure.low, float(high), limit, scope["pass_share"], at_worst_phase)
    is_near = _FAR**lacking * (figure.high - figure.unseen) > max(limit, DEPTH)
    return "undecided" if word == "met" and is_near else word


def outage_parts(row: Row) -> dict[Target, float]:
    """The rate of each sampled target's packets, for the row's average user."""
    users = sum(len(kind.users) for kind in row.shares)
    return {
        target: target.rate_hz * len(kind.users) / users
        for kind in row.shares
        for target in kind.outages
        if target.is_sampled
    }


def summed(
    parts: dict[Target, float], moments: Callable[[Target], Moments] = lambda own: own.moments
) -> Moments:
    """Each target's moments, times its share."""
    total = Moments()
    for target, share in parts.items():
        total = total.plus(moments(target), share)
    return total
