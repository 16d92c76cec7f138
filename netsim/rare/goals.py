"""When an estimate has answered its questions, and where more work would help if it has not."""

from collections import Counter
from collections.abc import Iterator

from netsim.rare.evidence import PRECISION, Evidence, Figure, counted
from netsim.rare.findings import Findings
from netsim.rare.plain import PlainRun
from netsim.rare.stratum import Stratum
from netsim.scenario.schema import User
from netsim.statistics.intervals import verdict


def growth_to_count(plain: PlainRun) -> float:
    """How many times longer the run must be for counting to answer every question."""
    *users, cell = map(counted, plain.counts())
    counts = [group.count or 1 for group in plain.scenario.users]
    goals = [PRECISION * count**0.5 for count in counts for _ in range(count)]
    spreads = [cell.spread / PRECISION]
    for user, figure, goal in zip(plain.scenario.all_users, users, goals, strict=True):
        spreads.append(figure.spread / (PRECISION if _is_undecided(figure, user) else goal))
    return max(spreads) ** 2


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
    groups, (*users, cell), first = findings.scenario.users, findings.rows, 0
    if not cell.figure.is_answer():
        is_far = cell.figure.spread > 1.2 * PRECISION
        yield cell.evidence, cell.figure, (10 if is_far else 2) * len(groups)
    for group in groups:
        own = range(first, first := first + (group.count or 1))
        evidence = findings.evidence(own)
        is_known = evidence.is_settled and evidence.figures()[0].is_answer()
        if not is_known and not users[own[0]].figure.is_answer():
            yield evidence, evidence.figures()[0], 1
        for row in users[own.start : own.stop]:
            if _is_undecided(row.figure, group) and row.figure.spread > PRECISION / 2:
                yield row.evidence, row.figure, 1 / len(own)


def _is_undecided(figure: Figure, user: User) -> bool:
    return verdict(figure.low, figure.high, user.allowed_loss) == "undecided"
