"""The questions that an estimate has still to answer, and the stretches that each would take."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from netsim.rare.findings import (
    PRECISION,
    Findings,
    Standing,
    is_precise,
    outage_parts,
    summed,
    thinness,
)
from netsim.rare.intervals import Figure, Moments
from netsim.rare.targets import Kind, Target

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


def is_open(standing: Standing) -> bool:
    """Whether more work may yet decide it."""
    return standing.verdict == "undecided" and not standing.is_stuck


def open_questions(findings: Findings, judged: Sequence[Kind], precise: bool) -> Iterator[Question]:
    """The verdicts of the `judged`, and if `precise`, the loss of the cell and of each group.

    Unless `precise`, a verdict on availability is wanted only as a part of a user's own.
    """
    for kind in judged:
        row = findings.of_kind[kind]
        standings = findings.deciding(row)
        if precise:
            standings = [findings.on_loss(row), findings.on_downtime(row)]
        is_wanted = precise or findings.verdict(row) == "undecided"
        for standing in (each for each in standings if each.parts):
            exploration = min(target.exploration for target in standing.parts)
            if exploration < 1:
                yield Question(standing.parts, 1 + 2 / exploration, 4)
            elif is_wanted and is_open(standing):
                yield from _decision(standing, findings.alpha)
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


def _decision(standing: Standing, alpha: float) -> Iterator[Question]:
    figure = standing.moments.figure(alpha)
    if not (standing.needs_count and figure.high < standing.limit):
        growth = max(growth_to_decide(figure, standing.limit), 1 + 3 * thinness(standing.moments))
        yield Question(standing.parts, growth, 3)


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
