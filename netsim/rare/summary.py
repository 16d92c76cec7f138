"""An estimate's tables, what it covers, and reasons for doubt."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netsim.engine.records import OUTCOMES, PENDING, UNDECODED
from netsim.inputs.drawn_once import drawn_once
from netsim.rare.evidence import DEPTH, Figure
from netsim.rare.findings import Findings, Row
from netsim.rare.typical import typical_loss
from netsim.scenario.scheduler_list import scheduler_list
from netsim.scenario.schema import Scenario
from netsim.statistics import intervals
from netsim.storage.estimate import EstimateData, TypicalLoss, estimate_from
from schedulers.jit import Floats, Ints

CAUSES = OUTCOMES[UNDECODED:PENDING]
COLUMNS = ("loss", "loss_low", "loss_high", "unseen")  # of a Figure
TAIL = ("tail", "tail_low", "tail_high")
_BINS_PER_OCTAVE = 64  # of latency


def summarise(findings: Findings) -> EstimateData:
    scenario, rows = findings.scenario, findings.rows
    summary = pd.DataFrame([_summary_row(findings, row) for row in rows])
    causes = [
        {"user": row.plain.name, "cause": cause} | _columns(figure)
        for row in rows
        for cause, figure in zip(CAUSES, row.figures[1:], strict=True)
    ]
    return estimate_from(
        summary=with_verdicts(summary, scenario),
        causes=pd.DataFrame(causes),
        tail=pd.concat([_tail(row, scenario) for row in rows], ignore_index=True),
        gain=_gain(findings),
        covers=_covers(findings),
        warnings=tuple(_warnings(findings)),
        typical=_typical(findings),
    )


def with_verdicts(summary: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    targets = [user.allowed_loss for user in scenario.all_users]
    # Replications of one recording meet no more fades than a single one.
    least_high = intervals.recording_limit(summary["loss"], summary["recorded_fades"])
    low, high = summary["loss_low"], np.maximum(summary["loss_high"], least_high)
    scope = summary["pass_share"], summary["worst_phase_loss"]
    words = list(map(intervals.verdict, low, high, targets, *scope))
    return summary.assign(
        loss_high=high,
        unseen=summary["unseen"] + (high - summary["loss_high"]),
        loss_target=[*targets, math.nan],
        verdict=[*words, intervals.joint_verdict(words)],
    )


def _columns(figure: Figure) -> dict[str, float]:
    return dict(zip(COLUMNS, figure, strict=True))


def _summary_row(findings: Findings, row: Row) -> dict[str, Any]:
    count = row.plain
    samples = count.lost.sum() if row.is_counted else row.evidence.effective_samples
    draws_fades_afresh = not row.is_counted and findings.scenario.channel.max_doppler_hz is not None
    return (
        {"scheduler": scheduler_list(findings.scenario)[0].name, "user": count.name}
        | {"packets": int(count.settled.sum())}
        | _columns(row.figure)
        | {"loss_target": math.nan, "verdict": "", "effective_samples": float(samples)}
        | {"deadline_s": _deadline_s(row) or math.nan}
        | {"frames": findings.plain.frames, "method": "counted" if row.is_counted else "sampled"}
        | {"windows": row.evidence.windows}
        | count.scope()
        | ({"drawn_once": drawn_once(findings.scenario)} if draws_fades_afresh else {})
    )


def _deadline_s(row: Row) -> float:
    return max(user.deadline_ms for user in row.plain.users) / 1e3


def _tail(row: Row, scenario: Scenario) -> pd.DataFrame:
    """At each latency the count's figure or the windows', whichever has the narrower band."""
    clock, cdf = scenario.cell.clock, row.plain.cdf()
    seen = np.rint(cdf["latency_s"].to_numpy() * clock.steps_per_s).astype(np.int64)
    parts = [] if row.is_counted else row.evidence.parts
    sampled = [part.windows.table["latency"][part.rows] for part in parts]
    latencies = bin_tops(np.concatenate([seen, *sampled]), clock.slot)
    by_count = np.vstack([[1, 0, 1], cdf[list(TAIL)]])[seen.searchsorted(latencies, "right")].T
    tail = by_count
    if parts:
        late = row.evidence.late(latencies)
        low, high = late.interval()
        by_windows = np.minimum(1, [late.mean, low, high + row.figure.unseen])
        is_narrower = np.ptp(by_windows, axis=0) < np.ptp(by_count, axis=0)
        tail = np.where(
            np.logical_or.accumulate(is_narrower | (by_count[0] == 0)), by_windows, tail
        )
    # The tail can only fall, and ends at the loss.
    loss, latency_s = np.array(row.figure[:3])[:, None], latencies / clock.steps_per_s
    tail = np.maximum(np.minimum.accumulate(tail, axis=1), loss)
    # The last band allows for latencies that only like users met, but none exceeds the deadline.
    if len(latency_s) and tail[2, -1] > row.figure.high and latency_s[-1] < _deadline_s(row):
        tail, latency_s = np.hstack([tail, loss]), np.append(latency_s, _deadline_s(row))
    columns: dict[str, Floats] = dict(zip(TAIL, tail, strict=True))
    return pd.DataFrame({"user": row.plain.name, "latency_s": latency_s, **columns})


def bin_tops(latencies: Ints, slot: int) -> Ints:
    """The largest latency in each bin, where the tail is exact."""
    latencies = np.unique(latencies[latencies > 0])
    bins = np.floor(_BINS_PER_OCTAVE * np.log2(latencies / slot))
    return latencies.compress(np.diff(bins, append=math.inf) > 0)


def _gain(findings: Findings) -> float:
    """The work that counting independent packets takes for the same precision, over this work."""
    cell, plain = findings.rows[-1], findings.plain
    loss, packets = cell.figure.loss, cell.plain.settled.sum()
    if cell.is_counted or not loss > 0 or not packets:
        return 1.0 if cell.is_counted else math.nan
    needed = (special.ndtri(1 - intervals.ALPHA / 2) / cell.figure.spread) ** 2 * (1 - loss) / loss
    return float(needed * plain.work / packets / findings.work)


def _covers(findings: Findings) -> str:
    cell = findings.rows[-1]
    if cell.is_counted:
        lost, packets = cell.plain.lost.sum(), cell.plain.settled.sum()
        return f"Counted: {lost:,.0f} of {packets:,.0f} packets were lost."
    subjects = [tilts.subject for stratum in findings.strata for tilts in stratum.tilts]
    text = "Averaged: the failure of each packet's last transmission."
    if subjects := [subject for subject in dict.fromkeys(subjects) if subject]:
        text += f" Sampled on purpose, down to {DEPTH:g}: {', '.join(subjects)}."
    counted = findings.unreached.copy()
    if not cell.evidence.is_whole:
        counted.append("the losses of packets that got no window")
    if cell.evidence.unsettled:
        counted.append("whatever the sampling has not yet learnt to reach")
    if not counted:
        return text
    is_used_up = cell.plain.recorded_fades < cell.plain.packets
    return (
        f"{text} Only counted: {'; '.join(counted)}. Any of those too rare to turn up in this run "
        f"add at most {cell.figure.unseen:.2g}, which is part of the upper limit and falls with "
        + ("a longer recording." if is_used_up else "more frames.")
    )


def _warnings(findings: Findings) -> Iterator[str]:
    rows = findings.rows
    if not rows[-1].plain.settled.any() and rows[-1].is_counted and findings.scenario.urllc_ids:
        yield "no packet was settled; run more frames"
    if odd := [row for row in rows if row.disagrees]:
        count, sampled = odd[-1].figure.loss, odd[-1].evidence.figures()[0].loss
        yield (
            f"for {_names(odd)} the plain run and the sampling disagree ({count:.2g} counted, "
            f"{sampled:.2g} sampled), so the count is given, with an interval that spans both; if "
            "the scheduler takes time to settle, set warmup_frames, and otherwise trust the count"
        )
    if few := [row for row in rows if row.evidence.unsettled and not row.is_counted]:
        yield (
            f"a few samples carry the estimate for {_names(few)}, or its queues outlast the "
            "windows, so the upper limit is the count's; run more frames"
        )


def _names(rows: list[Row]) -> str:
    return ", ".join(row.plain.name for row in rows[-4:]) + " and others" * (len(rows) > 4)


def _typical(findings: Findings) -> TypicalLoss | None:
    """In the stratum that loses the most packets."""
    cell = findings.rows[-1].figure
    if math.isnan(cell.loss) or intervals.is_bound(cell.loss, cell.high, cell.unseen):
        return None
    rates_hz = findings.rates_hz
    lost_hz = {
        stratum: stratum.routes.losses()[1].sum()
        / stratum.learnt_at
        * rates_hz[stratum.places].sum()
        for stratum in findings.strata
        if stratum.learnt_at
    }
    if not any(lost_hz.values()):
        return None
    stratum = max(lost_hz, key=lost_hz.__getitem__)
    samples, weights = stratum.routes.losses()
    examples = [sample.example for sample in samples if sample.example]
    return typical_loss(stratum.layout, examples, weights, rates_hz.sum())
