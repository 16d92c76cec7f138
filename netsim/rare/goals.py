"""When an estimate has answered its questions, and where more work would help if it has not."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from netsim.rare.evidence import PRECISION, Evidence, Figure, counted
from netsim.rare.findings import Findings
from netsim.rare.intervals import FEW_SAMPLES
from netsim.rare.stratum import Stratum
from netsim.scenario.schema import Scenario
from netsim.scenario.users import User
from netsim.statistics.intervals import Share, verdict
from netsim.statistics.summary import Count

_LEAST_LOSSES = (1.96 / PRECISION) ** 2  # if they are independent


def growth_to_count(scenario: Scenario, counts: Sequence[Count]) -> float:
    """How many times longer the run must be for counting to answer every question."""
    *users, cell = counts
    needed, growths = _losses_needed(cell), []
    if not counted(cell).is_answer():
        growths.append(1.1)
    for group, own in _groups(scenario):
        packets = sum(users[user].settled.sum() for user in own)
        if not (lost := sum(users[user].lost.sum() for user in own)):
            return math.inf
        growths.append(needed / lost)
        figures = [counted(users[user]) for user in own]
        if any(_is_undecided(figure, group) and not figure.is_answer() for figure in figures):
            deciding = np.clip(abs(1 - group.allowed_loss * packets / lost) / 2, PRECISION, 1)
            growths.append(max(1.1, needed / lost * len(own) * (PRECISION / deciding) ** 2))
    return float(max(growths))


def _losses_needed(cell: Count) -> float:
    """For the precision: more as they clump, and to outweigh one clump that was never met."""
    effect = 1.0
    if cell.lost.any():
        effect = float(Share.of(cell.lost, cell.settled).design_effect(cell.clump.hidden_packets))
    return _LEAST_LOSSES * effect + math.sqrt(_LEAST_LOSSES / 2) * float(cell.clump.missed_packets)


def is_counting_quicker(findings: Findings, work_left: float) -> bool:
    """Whether the count will give the cell's loss with less further work than the windows."""
    row, cell = findings.rows[-1], findings.rows[-1].evidence
    lost, needed = row.plain.lost.sum(), _losses_needed(row.plain)
    if lost < FEW_SAMPLES:
        lost = cell.losses.mean[0] * row.plain.settled.sum()
    growth = _LEAST_LOSSES / max(cell.effective_samples, 1)
    sampling = sum(
        own.window_work * max(own.enough_windows - len(own.rows), (growth - 1) * len(own.rows))
        for own in findings.strata
    )
    return bool(0 < findings.plain.work * (needed - lost) < min(sampling, work_left) * lost)


def further_needs(findings: Findings) -> tuple[dict[Stratum, float], bool]:
    """Each stratum's share of further windows, and whether some answer needs a longer count."""
    needs: Counter[Stratum] = Counter()
    needs_count = False
    for evidence, figure, urgency in _open_questions(findings):
        sampled = evidence.figures()[0]
        if evidence.is_settled and sampled.is_answer() and figure.unseen > sampled.unseen:
            needs_count = True
            continue
        needs_count |= not evidence.is_whole
        needs.update({own: urgency * need for own, need in evidence.needs().items()})
    for stratum in findings.strata:
        if len(stratum.rows) < stratum.enough_windows and (stratum.rows or not needs_count):
            needs.update({stratum: 0.2})
    return dict(needs), needs_count


def _open_questions(findings: Findings) -> Iterator[tuple[Evidence, Figure, float]]:
    """The cell's loss, each group's, and each verdict that more precision might decide."""
    *users, cell = findings.rows
    if not cell.figure.is_answer():
        is_far = cell.figure.spread > 1.2 * PRECISION
        yield cell.evidence, cell.figure, (10 if is_far else 2) * len(findings.scenario.users)
    for group, own in _groups(findings.scenario):
        evidence = findings.evidence(own)
        is_known = evidence.is_settled and evidence.figures()[0].is_answer()
        if not is_known and not users[own[0]].figure.is_answer():
            yield evidence, evidence.figures()[0], 1
        for row in users[own.start : own.stop]:
            if _is_undecided(row.figure, group) and row.figure.spread > PRECISION / 2:
                yield row.evidence, row.figure, 1 / len(own)


def _groups(scenario: Scenario) -> Iterator[tuple[User, range]]:
    """Each group of like users with packets, and their places among all users."""
    first = 0
    for group in scenario.users:
        places = range(first, first := first + (group.count or 1))
        if not group.is_broadband:
            yield group, places


def _is_undecided(figure: Figure, user: User) -> bool:
    return verdict(figure.low, figure.high, user.allowed_loss) == "undecided"
