"""How long the plain run goes on, and whose losses it is left to count."""

import math
from collections.abc import Sequence

from netsim.inputs.arrivals import user_sources
from netsim.inputs.tilts.extent import MOST_FRAMES
from netsim.inputs.tilts.sources import radio_cycle_frames
from netsim.rare.findings import PRECISION, Findings, Row, counted, is_precise
from netsim.rare.goals import is_open
from netsim.rare.intervals import EARLY_ALPHA, Figure
from netsim.rare.plain import PlainRun
from netsim.rare.targets import Kind
from netsim.rare.work import Prices
from netsim.scenario.schema import Scenario
from netsim.statistics.summary import MTBF

# Shares of the budget.
_FIRST_SHARE = 0.04
_QUICK_SHARE = 0.25  # a kind is counted if that gives its loss with so little work
_LEAST_LOSSES = 5  # from which that is foreseen
_FIRST_FRAMES = 16
_POOR_AVAILABILITY = 0.99  # below it, outages are counted with the losses
_MOST_IDLE_FRAMES = 2**30


def can_be_sampled(scenario: Scenario) -> bool:
    clock = scenario.cell.clock
    delay_frames = clock.from_ms(scenario.channel.knowledge.delay_ms) // clock.frame
    if radio_cycle_frames(scenario) + delay_frames > MOST_FRAMES:
        return False
    if not (scenario.layout and scenario.layout.is_coupled and scenario.layout.site_count > 1):
        return True
    # A coupled cell's neighbours are recorded apart from it, so they may share no bursts.
    kinds = {source.settings.kind for source in user_sources(scenario)}
    return scenario.is_stationary and "alarm" not in kinds


def count_a_little(plain: PlainRun, prices: Prices, budget: float) -> None:
    plain.run_to(_FIRST_FRAMES)
    while not plain.packets and _may_go_on(plain):
        plain.run_to(2 * plain.frames)
    prices.profile()
    work = min(_FIRST_SHARE * budget, 2.0) * len(plain.loop.cells) ** 0.5
    while prices.plain < work and _may_go_on(plain):
        plain.run_to(math.ceil(1.5 * plain.frames))


def count_while_quick(
    plain: PlainRun, prices: Prices, kinds: list[Kind], judged: Sequence[Kind], budget: float
) -> bool:
    """Mark the kinds that are counted. Returns whether that took all the work that it may."""
    is_only_way = not can_be_sampled(plain.scenario)
    while True:
        findings = Findings(plain, kinds, EARLY_ALPHA)
        if not (findings.trusts_count or is_only_way):
            return False
        is_answered = True
        for kind in judged:
            row = findings.of_kind[kind]
            figure = counted(row.count, EARLY_ALPHA)
            growth = (figure.spread / PRECISION) ** 2
            is_quick = row.count.lost.sum() >= _LEAST_LOSSES
            is_quick &= growth * prices.plain <= max(_QUICK_SHARE * budget, prices.plain)
            kind.is_counted = is_only_way or bool(is_quick)
            if kind.is_counted:
                is_answered &= is_precise(figure) and not is_open(findings.on_loss(row))
            is_stated = row.count.users[0].availability_target is not None
            if is_stated and (is_only_way or counts_outages(kind, row)):
                is_answered &= not is_open(findings.on_downtime(row))
        most = budget if all(kind.is_counted for kind in judged) else budget / 2
        if is_answered or not _may_go_on(plain):
            return False
        if prices.plain > most / 1.1:
            return True
        plain.run_to(
            math.ceil(plain.tick * min(2, most / prices.plain)) - plain.scenario.warmup_frames
        )


def counts_outages(kind: Kind, row: Row) -> bool:
    """Whether stretches cannot follow its outages, or these are common enough to count."""
    service = row.count.service()
    mtbf = Figure(*(service[name] for name in MTBF))
    is_common = is_precise(mtbf) or service["availability"] < _POOR_AVAILABILITY
    return not kind.outages or (kind.is_counted and is_common)


def prefer_narrower_counts(findings: Findings) -> None:
    """Mark the kinds whose stretches have ended with a wider interval than their count's.

    The bound on what they have not seen is left out, or a few lucky losses would replace them.
    """
    for kind, row in findings.of_kind.items() if findings.trusts_count else ():
        count, sampled = counted(row.count, findings.alpha), findings.loss(row)
        sampled_high = sampled.high - sampled.unseen * bool(sampled.low)
        kind.is_counted |= bool(count.high * sampled.low < sampled_high * count.low)


def _may_go_on(plain: PlainRun) -> bool:
    return plain.frames < min(plain.scenario.frames, _MOST_IDLE_FRAMES * (1 + plain.packets))
