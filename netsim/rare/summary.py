"""An estimate's tables, what it covers, and reasons for doubt."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netsim.inputs.drawn_once import drawn_once
from netsim.inputs.tilts.sources import has_drawn_phase
from netsim.rare.estimator import MOST_BUDGET_S, Estimator
from netsim.rare.findings import AVERAGED, NEGLIGIBLE, Findings, Row, Standing, counted, summed
from netsim.rare.goals import growth_to_decide, outage_moments
from netsim.rare.intervals import DEPTH
from netsim.rare.tail import Tails
from netsim.rare.targets import Kind
from netsim.scenario.scheduler_list import scheduler_list
from netsim.scenario.traffic import sources_of
from netsim.statistics import intervals
from netsim.statistics.drops import with_drop
from netsim.statistics.summary import AVAILABILITY, MTBF, Count
from netsim.storage.estimate import EstimateData, TypicalLoss, estimate_from

COLUMNS = ("loss", "loss_low", "loss_high", "unseen")  # of a Figure
_MOST_PHASES = 20
_MOSTLY_DOWN = 0.5


def summarise(
    estimator: Estimator, findings: Findings, typical: TypicalLoss | None
) -> EstimateData:
    counts = [*findings.user_counts, findings.cell.count]
    named = list(
        zip([count.name for count in counts], [*findings.users, findings.cell], strict=True)
    )
    groups: dict[str, Row] = {}
    for row in findings.groups:  # a name that several entries have means the first
        groups.setdefault(row.count.name, row)
    tails = Tails(findings)
    causes = {
        row.count: findings.causes(row) for row in [*findings.of_kind.values(), findings.cell]
    }

    def tail_table(column: str, rows: list[tuple[str, Row]]) -> pd.DataFrame:
        parts = [tails.of(row).assign(**{column: name}) for name, row in rows]
        return pd.concat(parts, ignore_index=True)[[column, *parts[0].columns[:-1]]]

    return estimate_from(
        {
            "summary": summary_table(estimator, findings),
            "causes": pd.DataFrame(
                {"user": name, "cause": cause} | dict(zip(COLUMNS, figure, strict=True))
                for name, row in named
                for cause, figure in (causes.get(row.count) or findings.causes(row)).items()
            ),
            "tail": tail_table("user", named),
            "groups": pd.DataFrame(
                _line(estimator, findings, row, row.count, "group") for row in findings.groups
            ),
            "group_tail": tail_table("group", list(groups.items())),
        },
        gain=_gain(estimator, findings),
        covers=_covers(findings),
        warnings=tuple(doubts(estimator, findings)),
        typical=typical,
    )


def summary_table(estimator: Estimator, findings: Findings) -> pd.DataFrame:
    rows = zip(
        [*findings.users, findings.cell], [*findings.user_counts, findings.cell.count], strict=True
    )
    summary = pd.DataFrame(_line(estimator, findings, row, count, "user") for row, count in rows)
    drop = estimator.plain.loop.drop
    return with_drop(summary, drop) if drop else summary


def _line(
    estimator: Estimator, findings: Findings, row: Row, count: Count, label: str
) -> dict[str, Any]:
    """`count` is that of the line's own user, whose figures may be those of several alike."""
    figure = findings.loss(row)
    scope = findings.scope(row, count)
    # A recording shows no more fades than it has.
    high = max(figure.high, intervals.recording_limit(figure.value, scope["recorded_fades"]))
    figure = figure._replace(high=high, unseen=figure.unseen + high - figure.high)
    parts = findings.parts(row)
    own_rows = [findings.of_kind[kind] for kind in row.shares] or [row]
    is_cell = row is findings.cell
    judged_rows = list(findings.of_kind.values()) if is_cell else own_rows
    words = [findings.verdict(each) for each in judged_rows]
    availability_words = [findings.on_downtime(each).verdict for each in judged_rows]
    undecided = [each for each in own_rows if findings.verdict(each) == "undecided"]
    more_s = float(sum(_more_s(estimator, findings, each) for each in undecided))
    user = count.users[0]
    samples = findings.moments(row).effective_samples if parts else row.count.lost.sum()
    return {
        "scheduler": scheduler_list(findings.scenario)[0].name,
        label: count.name,
        "packets": int(count.settled.sum()),
        **dict(zip(COLUMNS, map(float, figure), strict=True)),
        "loss_target": math.nan if is_cell else user.required_loss,
        "verdict": intervals.joint_verdict(words),
        "more_s": more_s if more_s <= MOST_BUDGET_S else math.inf,
        "judged_by": "" if is_cell else user.judged_by,
        "availability_target": math.nan if is_cell else user.required_availability,
        "availability_verdict": intervals.joint_verdict(availability_words),
        **_service(findings, row),
        "effective_samples": float(samples),
        "deadline_s": max(each.deadline_ms for each in count.users) / 1e3 or math.nan,
        "frames": estimator.plain.frames,
        "method": "sampled" if parts else "counted",
        "windows": sum(len(target.rows) for target in parts),
        **scope,
        **_averaged(findings, row, is_cell),
    }


def _more_s(estimator: Estimator, findings: Findings, row: Row) -> float:
    """The further budget that would decide its verdict, if its figures are as they now seem."""
    standings = [each for each in findings.deciding(row) if each.verdict == "undecided"]
    return estimator.seconds_for(max(_more_work(estimator, findings, each) for each in standings))


def _more_work(estimator: Estimator, findings: Findings, standing: Standing) -> float:
    if standing.is_stuck:
        return math.inf
    parts = standing.parts
    if not parts or standing.needs_count:
        figure = standing.by_count
        growth = growth_to_decide(figure._replace(unseen=0), standing.limit)
        # A bound falls as the work grows, and not as its root.
        return estimator.counting_work * ((growth if figure.value else math.sqrt(growth)) - 1)
    growth = growth_to_decide(standing.moments.figure(findings.alpha), standing.limit)
    growth = max(growth, *(2 / target.exploration for target in parts))
    work: float = sum(rows["work"].sum() for target in parts for rows in target.rounds)
    return (growth - 1) * work


def _service(findings: Findings, row: Row) -> dict[str, float]:
    """The availability and the mean time between failures of the row's average user."""
    by_count = row.count.service()
    parts = findings.downtime_parts(row)
    if not parts:
        return {name: float(by_count[name]) for name in (*AVAILABILITY, *MTBF)}
    rate_hz = sum(parts.values())
    down, least_down, most_down, _ = findings.downtime(row)
    rates_hz = rate_hz * np.array(outage_moments(parts).figure(findings.alpha))[[0, 2, 1]]
    rates_hz[rates_hz < rate_hz * DEPTH] = 0  # too rare to have a value
    availability = 1 - np.array([down, most_down, least_down])
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):  # without an outage
        mtbf_s = availability / rates_hz
    if down > _MOSTLY_DOWN and not rates_hz[0]:  # no outage was seen to end
        mtbf_s[:] = 0, 0, math.inf
    if findings.count_bounds_outages(row):
        mtbf_s[1] = np.fmin(mtbf_s[1], by_count["mtbf_low_s"])
    values = np.append(availability, mtbf_s).tolist()
    return dict(zip((*AVAILABILITY, *MTBF), values, strict=True))


def _averaged(findings: Findings, row: Row, is_cell: bool) -> dict[str, Any]:
    """The columns that tell of what stretches draw anew, where a run draws it once."""
    scenario = findings.scenario
    columns = {"worst_phases": "", "worst_phases_loss": math.nan}
    parts = findings.parts(row)
    if not parts:
        return columns
    fixed = drawn_once(scenario).split(" and ")
    columns["drawn_once"] = " and ".join(name for name in fixed if name not in AVERAGED)
    sources = sources_of(row.count.users[0].traffic)
    if is_cell or not any(has_drawn_phase(scenario, source) for source in sources):
        return columns
    timing = scenario.timing
    phases = int(np.clip(2 * len(timing.downlink_slots), 4, _MOST_PHASES))
    losses = np.zeros(phases)
    for target, share in parts.items():
        places = target.rows["phase"].to_numpy() * phases // timing.period
        losses += (
            share * phases * np.bincount(places, target.values(target.rows), phases) / len(places)
        )
    columns["phase_s"] = math.nan
    if losses.max() > DEPTH:
        start_ms, end_ms = (
            (losses.argmax() + np.arange(2)) * timing.clock.seconds(timing.period) * 1e3 / phases
        )
        columns["worst_phases"] = f"{start_ms:.4g} to {end_ms:.4g} ms"
        columns["worst_phases_loss"] = min(float(losses.max()), 1)
    return columns


def _gain(estimator: Estimator, findings: Findings) -> float:
    """The work that counting independent packets takes for the same precision, over this work."""
    cell = findings.cell
    figure, packets = findings.loss(cell), cell.count.settled.sum()
    if not findings.parts(cell):
        return 1.0
    if not figure.value > DEPTH or not packets:
        return math.nan
    needed = (special.ndtri(1 - findings.alpha / 2) / figure.spread) ** 2 / figure.value
    return float(needed * estimator.counting_work / packets / estimator.work)


def _covers(findings: Findings) -> str:
    cell = findings.cell
    if not findings.parts(cell):
        lost, packets = cell.count.lost.sum(), cell.count.settled.sum()
        return f"Counted: {lost:,.0f} of {packets:,.0f} packets were lost."
    subjects = (subject for target in findings.parts(cell) for subject in target.family.subjects)
    text = f"Sampled on purpose, down to {DEPTH:g}: {', '.join(dict.fromkeys(subjects))}."
    if not findings.trusts_count:
        text += " What a run draws once, such as an offset, is averaged over."
    bounded = findings.unreached.copy()
    if not all(map(findings.is_explored, findings.sampled_kinds(cell))):
        bounded.append("whatever so few samples have not tried")
    if not bounded:
        return text
    remedy = "more frames" if findings.unreached else "more work"
    is_used_up = cell.count.recorded_fades < cell.count.packets
    return (
        f"{text} Only counted: {'; '.join(bounded)}. Any of those too rare to turn up in this run "
        f"add at most {findings.loss(cell).unseen:.2g}, which is part of the upper limit and falls "
        + ("with a longer recording." if is_used_up else f"with {remedy}.")
    )


def doubts(estimator: Estimator, findings: Findings) -> Iterator[str]:
    cell = findings.cell
    if not cell.count.settled.any() and not findings.parts(cell):
        yield "no packet was settled; run more frames"
    if findings.lacks_history:
        yield (
            "queues outlast the samples, so only the count limits the loss; check that the cell "
            "is not overloaded, or raise budget_s (--budget)"
        )
    elif odd := findings.disagreements:
        row = findings.of_kind[odd[0]]
        count = counted(row.count, findings.alpha).value
        sampled = summed(findings.parts(row, odd[:1])).mean
        yield (
            f"for {_names(findings, odd)} the plain run and the sampling disagree ({count:.2g} "
            f"counted, {sampled:.2g} sampled), so the count is given; if the scheduler takes time "
            "to settle, set warmup_frames"
        )
    is_thin = findings.thinness(cell) and findings.loss(cell).high > NEGLIGIBLE
    if is_thin and estimator.seeks_precision:
        yield "a few samples carry the estimate, so it may read low; raise budget_s (--budget)"
    if estimator.has_overrun:
        yield (
            "its work was over twice as slow as foreseen, so it did less and another run may "
            "differ; raise budget_s (--budget)"
        )


def _names(findings: Findings, kinds: list[Kind]) -> str:
    names = (findings.of_kind[kind].count.name for kind in kinds[:4])
    return ", ".join(names) + " and others" * (len(kinds) > 4)
