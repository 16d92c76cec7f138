"""The questions that an estimate has still to answer, and the stretches that each would take."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from netsim.rare.findings import PRECISION, Findings, Row, is_precise, summed
from netsim.rare.intervals import Figure, Moments
from netsim.rare.targets import Kind, Target
from netsim.statistics import intervals

_SURPLUS = 1.2  # on the growth that would just do
_LEAST_GROWTH = 1.3


class Question(NamedTuple):
    """A figure that is not yet precise, or a verdict that is not yet decided.

    Attributes:
        parts: the share that each target has in its figure.
        growth: by how much the variance must shrink to answer it.
        urgency: how fast its stretches may grow from round to round.
    """

    parts: dict[Target, float]
    growth: float
    urgency: float


def growth_to_decide(figure: Figure, target: float) -> float:
    """How many times more work would clear the target, if the figure stayed where it is."""
    margin = figure.high - figure.unseen - figure.value
    room = target - figure.unseen - figure.value
    if figure.value > target:
        margin, room = figure.value - figure.low, figure.value - target
    return max((margin / room) ** 2, _LEAST_GROWTH) if room > 0 else math.inf


def is_stuck(row: Row) -> bool:
    """Whether no amount of work could show that its loss meets the target."""
    scope = row.count.scope()
    target = row.count.users[0].allowed_loss
    return bool(intervals.is_stuck(target, scope["worst_phase_loss"], scope["recorded_fades"]))


def open_questions(findings: Findings, judged: Sequence[Kind], precise: bool) -> Iterator[Question]:
    """The verdicts of the `judged`, and if `precise`, the loss of the cell and of each group."""
    for kind in judged:
        row = findings.of_kind[kind]
        parts = findings.parts(row)
        if parts and not findings.is_explored(kind):
            yield Question(parts, 1 + 2 / min(each.exploration for each in parts), 4)
        elif parts and findings.verdict(row) == "undecided" and not is_stuck(row):
            figure = findings.moments(row).figure(findings.alpha)
            allowed = row.count.users[0].allowed_loss
            if not (findings.unreached and figure.high < allowed):
                growth = max(growth_to_decide(figure, allowed), 1 + 3 * findings.thinness(row))
                yield Question(parts, growth, 3)
    if not precise:
        return
    for row in [findings.cell, *findings.groups]:
        figure = (
            findings.moments(row).figure(findings.alpha)
            if findings.unreached
            else findings.loss(row)
        )
        yield from _precision(findings.parts(row), figure, 6 if row is findings.cell else 4)
    for row in findings.groups:
        parts = outage_parts(row)
        yield from _precision(parts, outage_moments(parts).figure(findings.alpha), 2)


def outage_parts(row: Row) -> dict[Target, float]:
    """The rate of each sampled target's packets, for the row's average user."""
    users = sum(len(kind.users) for kind in row.shares)
    return {
        target: target.rate_hz * len(kind.users) / users
        for kind in row.shares
        for target in kind.outages
        if target.is_sampled
    }


def outage_moments(parts: dict[Target, float]) -> Moments:
    """Of the share of packets that end an outage, from `outage_parts`."""
    rate_hz = sum(parts.values())
    return summed({target: own_hz / rate_hz for target, own_hz in parts.items()})


def _precision(parts: dict[Target, float], figure: Figure, urgency: float) -> Iterator[Question]:
    if parts and not is_precise(figure):
        yield Question(parts, max(min(figure.spread / PRECISION, 1e3) ** 2, _LEAST_GROWTH), urgency)


def further_stretches(questions: Sequence[Question], haste: float) -> dict[Target, float]:
    """Each question shares its work between its targets by Neyman's rule.

    A round may multiply the stretches by `haste` times a question's urgency.
    """
    wanted: dict[Target, float] = {}
    for parts, growth, urgency in questions:
        deviations = {
            target: share * math.sqrt(len(target.rows) * _variance(target))
            for target, share in parts.items()
        }
        costs = sum(
            deviation * math.sqrt(own.stretch_work) for own, deviation in deviations.items()
        )
        variance = sum(deviation**2 / len(own.rows) for own, deviation in deviations.items())
        growth = min(_SURPLUS * growth, max(haste * urgency, _LEAST_GROWTH))
        for target, deviation in deviations.items():
            total = growth * len(target.rows)
            if variance > 0:
                total = deviation / math.sqrt(target.stretch_work) * costs * growth / variance
            least = (_LEAST_GROWTH - 1) * len(target.rows) if total > len(target.rows) else 0
            wanted[target] = max(wanted.get(target, 0), total - len(target.rows), least)
    return {target: count for target, count in wanted.items() if count > 0}


def _variance(target: Target) -> float:
    return float(target.moments.variance + target.moments.step**2)
