"""How long the plain run goes on, and whose losses it is left to count."""

import math
from collections.abc import Sequence

from netsim.inputs.arrivals import user_sources
from netsim.inputs.tilts.extent import MOST_FRAMES
from netsim.inputs.tilts.sources import radio_cycle_frames
from netsim.rare.findings import PRECISION, Findings, counted, is_precise
from netsim.rare.goals import is_stuck
from netsim.rare.intervals import EARLY_ALPHA
from netsim.rare.plain import PlainRun
from netsim.rare.targets import Kind
from netsim.rare.work import Prices
from netsim.scenario.schema import Scenario

# Shares of the budget.
_FIRST_SHARE = 0.04
_QUICK_SHARE = 0.25  # a kind is counted if that gives its loss with so little work
_LEAST_LOSSES = 5  # from which that is foreseen
_FIRST_FRAMES = 16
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
            is_decided = findings.verdict(row) != "undecided" or is_stuck(row)
            is_answered &= not kind.is_counted or (is_precise(figure) and is_decided)
        most = budget if all(kind.is_counted for kind in judged) else budget / 2
        if is_answered or not _may_go_on(plain):
            return False
        if prices.plain > most / 1.1:
            return True
        plain.run_to(
            math.ceil(plain.tick * min(2, most / prices.plain)) - plain.scenario.warmup_frames
        )


def prefer_narrower_counts(findings: Findings) -> None:
    """Mark the kinds whose stretches have ended with a wider interval than their count's."""
    for kind, row in findings.of_kind.items() if findings.trusts_count else ():
        count, sampled = counted(row.count, findings.alpha), findings.loss(row)
        kind.is_counted |= bool(count.high * sampled.low < sampled.high * count.low)


def _may_go_on(plain: PlainRun) -> bool:
    return plain.frames < min(plain.scenario.frames, _MOST_IDLE_FRAMES * (1 + plain.packets))
