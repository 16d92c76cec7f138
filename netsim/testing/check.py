"""`check_scheduler`: awkward frames and a short run, each put twice to a fresh scheduler."""

import copy
import math
import re
import shlex
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netsim import plugins
from netsim.scenario.loading import load_scenario
from netsim.statistics.audit import serves
from netsim.storage.frames import save_temporary_frame
from netsim.testing.cases import RUN, RUN_HINT, RUN_NAME, Case, cases
from netsim.testing.diagnostics import FITTED, IDLE, Finding, diagnose_pair, error_ratio
from netsim.testing.trials import Trial, try_frame, try_run
from schedulers.bound import upper_bound
from schedulers.contract import Scheduler
from schedulers.link.judging import carried_bits

_MOST_CASES_NAMED = 3


class Row(NamedTuple):
    case: str
    result: str
    sent_share: float
    error_ratio: float
    gap: float
    infeasible: bool
    time_s: float


@dataclass
class Report:
    """One row for each case, and the findings of each kind by the case that showed them."""

    rows: list[Row] = field(default_factory=list)
    findings: dict[str, dict[str, Finding]] = field(default_factory=dict)

    def add(self, case: str, finding: Finding) -> None:
        self.findings.setdefault(finding.kind, {}).setdefault(case, finding)

    @property
    def failures(self) -> list[str]:
        return [kind for kind, found in self.findings.items() if _first(found).fails]


def check_scheduler(scheduler: Any, *, options: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """Test a scheduler on edge-case frames and in a short run, as `netsim check` does.

    Args:
        scheduler: A name, "file.py:Class", "module:Class", a class, or an object, which is copied.
        options: Keyword arguments for the scheduler's class.

    Returns:
        A data frame with a row for each case.

    Columns:
        case: The name of the case.
        result: "ok", or the notes on it.
        sent_share: The share of the waiting bits that was sent.
        error_ratio: The highest ratio of a block's BLER to the BLER that it is allowed.
        gap: 1 - weighted throughput / :func:`upper_bound`. It is NaN unless every demand was met.
        infeasible: Whether it is proved that no scheduler can meet every demand.
        time_s: The time of one call, in seconds.

    Raises:
        AssertionError: The scheduler raised an exception, gave an illegal allocation, answered
            differently the second time, missed a BLER target or never sent anything. The message
            gives each failure and its fix.
        PluginError: The scheduler cannot be found or built.

    Example:
        >>> import netsim
        >>> table = netsim.check_scheduler("edf").set_index("case")
        >>> table.loc[["one user", "overload"], ["result", "infeasible"]].to_numpy().tolist()
        [['ok', False], ['ok', True]]
    """
    __tracebackhide__ = True
    report = examine(scheduler, options or {}, cases())
    if report.failures:
        words = [f"--option={key}={value}" for key, value in (options or {}).items()]
        raise AssertionError(explain(report, scheduler, words))
    return pd.DataFrame(report.rows)


def examine(
    scheduler: Any, options: Mapping[str, Any], frames: Sequence[Case], run: bool = True
) -> Report:
    """Try `frames`, and then the short run."""
    report, name = Report(), plugins.label(scheduler)
    plugins.get_scheduler(scheduler, **options)  # one that does not load is an error, not a finding
    uncopyable: list[Finding] = []

    def fresh() -> Scheduler:
        built = plugins.get_scheduler(scheduler, **options)
        try:
            copied = copy.deepcopy(built)
        except Exception as error:
            fix = "netsim estimate needs copies: keep open files out of it, or add __deepcopy__."
            what = plugins.describe(error)
            uncopyable[:] = [Finding("cannot be copied", what, fix, fails=False)]
            return built
        return copied if built is scheduler else built

    def attempt(case: str, hint: str, put: Callable[[Scheduler], Trial]) -> Trial:
        first, second = put(fresh()), put(fresh())
        found = diagnose_pair(first, second, hint)
        for finding in found:
            report.add(case, finding)
        result = ", ".join(dict.fromkeys(finding.kind for finding in found)) or "ok"
        report.rows.append(Row(case, result, *_measure(first), min(first.time_s, second.time_s)))
        return first

    trials = [attempt(c.name, c.hint, partial(try_frame, frame=c.frame)) for c in frames]
    if run:
        attempt(RUN_NAME, RUN_HINT, partial(try_run, scenario=load_scenario(RUN), name=name))
    _count_fitted(report, frames)
    for case, finding in _unserved(frames, trials):
        report.add(case, finding)
    for finding in uncopyable:
        report.add("every frame", finding)
    return report


def explain(report: Report, scheduler: Any, option_words: Sequence[str]) -> str:
    """The findings, failures first, and the verdict. Saves a frame of each failure for replay."""
    name, paragraphs = plugins.label(scheduler), []
    reference = scheduler if isinstance(scheduler, str) else f"FILE.py:{name}"
    for kind, found in sorted(report.findings.items(), key=lambda item: not _first(item[1]).fails):
        (case, finding), *others = found.items()
        lines = [f"On {case}: {finding.what}", f"Fix: {finding.fix}"]
        if others:
            named = "; ".join(other for other, _ in others[:_MOST_CASES_NAMED])
            more = len(others) - _MOST_CASES_NAMED
            lines.append(f"Also on: {named}" + (f"; and {more} more" if more > 0 else ""))
        if path := _save(finding, case):
            command = shlex.join(["netsim", "replay", path.as_posix(), reference, *option_words])
            lines.append(f"To see it alone: {command}")
        title = f"{'FAILED' if finding.fails else 'Note'}: {kind}"
        paragraphs.append(title + "\n" + textwrap.indent("\n".join(lines), "  "))
    verdict = f"failed: {', '.join(report.failures)}" if report.failures else "passed"
    return "\n\n".join([*paragraphs, f"{name} {verdict}."])


def _first(found: dict[str, Finding]) -> Finding:
    return next(iter(found.values()))


def _count_fitted(report: Report, frames: Sequence[Case]) -> None:
    nr_frames = sum(case.frame.grant_shapes == "nr" for case in frames)
    fitted = report.findings.get(FITTED, {})
    for case, finding in fitted.items():
        how_often = f"{len(fitted)} of the {nr_frames} answers to NR frames are fitted"
        fitted[case] = finding._replace(what=f"{finding.what}; {how_often}")


def _measure(trial: Trial) -> tuple[float, float, float, bool]:
    """The middle of a Row. Over several frames, the gap is the mean of those served in full."""
    sent = sum(int(allocation.bits.sum()) for _, allocation in trial.answers)
    ratios, gaps, bounds = [], [], []
    for frame, allocation in trial.answers:
        ratios += [error_ratio(frame, allocation, int(k)) for k in np.flatnonzero(allocation.bits)]
        bounds.append(bound := upper_bound(frame))
        if bound and serves(frame, allocation) and not trial.discarded_packets:
            gaps.append(1 - float(frame.weights @ carried_bits(frame, allocation)) / bound)
    return (
        math.nan if trial.stop else sent / trial.waiting_bits,
        max(ratios, default=math.nan),
        sum(gaps) / len(gaps) if gaps else math.nan,
        set(bounds) == {None},
    )


def _unserved(frames: Sequence[Case], trials: list[Trial]) -> Iterator[tuple[str, Finding]]:
    """Sending nothing is legal and misses no target, so it needs a test of its own."""
    easy = {case.name: trial for case, trial in zip(frames, trials, strict=True) if case.easy}
    idle = [
        name
        for name, trial in easy.items()
        if not trial.stop and not any(allocation.bits.any() for _, allocation in trial.answers)
    ]
    fails = len(idle) == len(easy)
    what = "no bits were sent, though there is ample room and the packets expire with this frame"
    fix = "Set Allocation.bits[k] for each user that is served; 0 means not served."
    for name in idle:
        yield name, Finding(IDLE if fails else "skips an easy frame", what, fix, fails=fails)


def _save(finding: Finding, case: str) -> Path | None:
    name = re.sub(r"\W+", "-", case.replace("'", "")).lower() + ".npz"
    return None if finding.frame is None else save_temporary_frame(finding.frame, name)
