"""A result or an estimate on the terminal: one table, with a column for each scheduler."""

import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from netsim.api.results import LossEstimate, Result
from netsim.report import formatting
from netsim.report.radio import radio_words, spent_power
from netsim.report.selection import Listing, cell_of, control_of, shown_utilisations
from netsim.report.with_estimates import as_result, latency_at
from netsim.scenario.schema import CELL_ROW

_MOST_USERS_LISTED = 8
_MOST_SERVICES_LISTED = 3
_WIDTH_IN_A_FILE = 400
_NOTE_WIDTH = 80


class _OptionalRows(NamedTuple):
    """The labels that any scheduler has a figure for, since all columns have the same rows."""

    latency_parts: list[str]
    utilisations: list[str]


@contextmanager
def doubts_held_back() -> Iterator[None]:
    """Hide the warnings of doubt, which are printed below the table instead."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RuntimeWarning, module=r"netsim\.(api|cli)")
        yield


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], numbers: bool = True) -> None:
    """Cells are plain text, and wrap rather than lose a digit. An empty row draws a line."""
    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, title in enumerate(header):
        is_figure = numbers and place > 0
        table.add_column(Text(title), justify="right" if is_figure else "left", overflow="fold")
    for row in rows:
        if row:
            table.add_row(*map(Text, row))
        else:
            table.add_section()
    _console().print(table)


def _print_columns(columns: Mapping[str, Sequence[tuple[str, str]]]) -> None:
    """Columns of (label, value) side by side; in several tables if a terminal is too narrow."""
    labels = [label for label, _ in next(iter(columns.values()))]
    room = _console().width - max(map(len, labels))
    groups: list[list[str]] = []
    used = room
    for name, cells in columns.items():
        width = 2 + max(len(name), *(len(value) for _, value in cells))
        if used + width > room:
            groups.append([])
            used = 0
        groups[-1].append(name)
        used += width
    for names in groups:
        rows = [
            [label, *(columns[name][place][1] for name in names)] if label else []
            for place, label in enumerate(labels)
        ]
        print_table(["", *names], rows)
        print()


def _user_rows(
    listing: Listing, scheduler: str, users: Sequence[Any], cell: Any
) -> Iterator[tuple[str, str]]:
    """Each group's and user's verdict. If there are many users, their counts take their place."""
    has_others = any(map(formatting.is_judged_by_availability, users))
    yield "Targets" if has_others else "Loss targets", cell["verdict"]
    names = listing.worst(_MOST_USERS_LISTED)
    is_long = listing.distinct_count > _MOST_USERS_LISTED
    if is_long:
        names = [name for name in names if name in set(listing.groups["user"])]
    rows = listing.rows(names)
    with_phases = {row["user"] for row in rows if _worst_phases(row)}
    for row in (row for row in rows if row["scheduler"] == scheduler):
        target = formatting.targets(row).replace("e-0", "e-")
        yield f"  {row['label']} ({target})", _verdict(row)
        if row["user"] in with_phases:
            yield "    worst phases", _worst_phases(row) or "-"
    if is_long:
        for verdict in ("met", "missed", "undecided"):
            count = sum(user["verdict"] == verdict for user in users)
            yield f"  Target {verdict}", formatting.count(count, "user")


def _worst_phases(row: Any) -> str:
    return formatting.worst_phases(row) if formatting.is_estimated(row) else ""


def _service_rows(listing: Listing, scheduler: str) -> Iterator[tuple[str, str]]:
    """Estimated, for the least available of those with a survival time."""
    for row in listing.rows(listing.least_available(_MOST_SERVICES_LISTED)):
        if row["scheduler"] == scheduler:
            yield "", ""
            yield f"Availability, {row['label']}", formatting.availability(row)
            yield "  95% interval", formatting.availability_interval(row)
            if not math.isnan(row["availability_target"]):
                yield f"  target {formatting.availability_target(row)}", row["availability_verdict"]
            yield "  mean time between failures", formatting.mtbf(row)
            yield "  95% interval", formatting.mtbf_interval(row)


def _print_radio(scenario: Mapping[str, Any]) -> None:
    if words := "; ".join(radio_words(scenario)):
        print(f"Radio: {words}\n")


def print_result(result: Result) -> None:
    _print_radio(result.manifest["scenario"])
    listing = Listing(as_result(result))
    optional = _optional_rows(result)
    columns = {name: list(_column(result[name], listing, optional)) for name in result.schedulers}
    _print_columns(columns)
    for note in _notes(result, {value for column in columns.values() for _, value in column}):
        print(note)


def print_estimates(estimates: Mapping[str, LossEstimate], scenario: Mapping[str, Any]) -> None:
    _print_radio(scenario)
    result = as_result(list(estimates.values()))
    listing = Listing(result)
    _print_columns({name: list(_estimate_column(one, listing)) for name, one in estimates.items()})
    for note in _estimate_notes(estimates):
        print(_wrapped(note))
    for note in formatting.verdict_notes(result.summary):
        print(_wrapped(note))


def _verdict(user: Any) -> str:
    if not formatting.is_estimated(user):
        return formatting.verdict(user)
    is_explained = not (user["loss_low"] > user["loss_target"] and formatting.is_bound(user))
    is_explained |= user["verdict"] != "missed"
    lower_limit = "" if is_explained else f", {formatting.loss_interval(user)}"
    return f"{formatting.judged_figures(user)}{lower_limit} {formatting.verdict(user)}"


def _wrapped(note: str) -> str:
    return textwrap.fill(note, _NOTE_WIDTH, break_on_hyphens=False)


def _console() -> Console:
    return Console(width=None if Console().is_terminal else _WIDTH_IN_A_FILE)


def _optional_rows(result: Result) -> _OptionalRows:
    """The latency is split only where the control channels or reordering can add to it."""
    cells = result.summary[result.summary["user"] == CELL_ROW]
    parts = []
    if control_of(result) or cells["reordering_s"].any():
        splits_s = list(map(formatting.latency_split_s, cells.to_dict("records")))
        parts = [part for part in splits_s[0] if any(split_s[part] for split_s in splits_s)]
    return _OptionalRows(parts, shown_utilisations(result))


def _split_rows(cell: Any, parts: Sequence[str]) -> Iterator[tuple[str, str]]:
    if parts:
        yield "Latency mean", formatting.latency(cell["latency_mean_s"])
    split_s = formatting.latency_split_s(cell)
    for part in parts:
        yield f"  {part}", f"{split_s[part] * 1e3:.3f} ms" if cell["delivered"] else "-"


def _column(result: Result, listing: Listing, optional: _OptionalRows) -> Iterator[tuple[str, str]]:
    *users, cell = as_result(result).summary.to_dict("records")
    run = result.manifest["runs"][0]
    estimate = result.estimates.get(run["scheduler"])
    yield "Frames", f"{run['frames']:,}"
    yield "Packets", f"{cell['packets']:,}"
    yield "Reliability", formatting.reliability(cell)
    if estimate:
        yield from _loss_rows(estimate)
    else:
        yield "  95% interval", formatting.reliability_interval(cell)
        yield "Loss", formatting.loss(cell)
        for cause, count in formatting.counts_by_cause(cell, bool(control_of(result))).items():
            yield f"  {cause}", f"{count:,}"
    yield "Pending at the end", f"{cell['pending']:,}"
    yield "", ""
    for name, label in (("p50", "median"), ("p99", "p99"), ("p999", "p99.9")):
        yield f"Latency {label}", formatting.latency(cell[f"latency_{name}_s"])
    if estimate:
        yield from _tail_rows(estimate, 1e-5, 1e-7, 1e-9)
    yield from _split_rows(cell, optional.latency_parts)
    throughput = f"{cell['throughput_bps_hz']:.3f} bit/s/Hz" if run["busy_frames"] else "-"
    yield "Throughput (paper)", throughput
    yield "Goodput", f"{cell['goodput_bps'] / 1e3:,.1f} kbit/s" if run["frames"] else "-"
    if "broadband_bps" in cell:
        yield "  broadband", formatting.broadband(cell)
        yield "  its 95% interval", formatting.broadband_interval(cell)
        yield "  its fairness", formatting.fairness(cell)
    yield "Transmit power", spent_power(cell_of(result), cell["power_w"])
    for name in optional.utilisations:
        yield name, formatting.utilisations(cell).get(name, "-")
    yield "Scheduler per frame", formatting.duration(run["scheduler_s_per_frame"])
    yield "", ""
    yield from _user_rows(listing, run["scheduler"], users, cell)
    if estimate:
        yield from _service_rows(listing, run["scheduler"])
    elif any(user["survival_ms"] is not None for user in result.manifest["scenario"]["users"]):
        worst = result.summary.sort_values("availability_low").iloc[0]
        yield "Longest run of losses", f"{cell['longest_loss_run']:,}"
        yield "Availability, worst user", formatting.availability(worst)
        yield "Availability targets", cell["availability_verdict"] or "-"


def _estimate_column(estimate: LossEstimate, listing: Listing) -> Iterator[tuple[str, str]]:
    *users, cell = estimate.summary.to_dict("records")
    yield from _loss_rows(estimate)
    yield "Frames", f"{cell['frames']:,}"
    yield "Packets", f"{cell['packets']:,}"
    yield "", ""
    yield from _tail_rows(estimate, 1e-3, 1e-5, 1e-7, 1e-9)
    yield "", ""
    yield from _user_rows(listing, estimate.scheduler, users, cell)
    yield from _service_rows(listing, estimate.scheduler)


def _has_run_out_of_trace(result: Result) -> bool:
    traffic = (user["traffic"] for user in result.manifest["scenario"]["users"])
    listed = chain.from_iterable(item if isinstance(item, list) else [item] for item in traffic)
    sources = (source for source in listed if source["kind"] != "full_buffer")
    ends = all(source["kind"] == "trace" and not source["loop"] for source in sources)
    return ends and bool((result.summary["more_frames"] == math.inf).any())


def _notes(result: Result, shown: set[str]) -> Iterator[str]:
    if "lost" in shown:
        yield 'A percentile reads "lost" when fewer packets than that were delivered.'
    if result.estimates:
        yield "Reliability, losses, latencies and verdicts are estimated, not counted."
        yield from (_wrapped(note) for note in _estimate_notes(result.estimates))
    summary = as_result(result).summary
    yield from formatting.verdict_notes(summary)
    if _has_run_out_of_trace(result):
        yield "More frames bring no more packets from a trace that has ended; loop = true does."
    elif not result.estimates and formatting.can_be_narrowed(summary):
        yield "For losses too rare to count, add --estimate"
    elif not result.estimates and formatting.availability_can_be_narrowed(summary):
        yield "For outages too rare to count, add --estimate"
    for run in result.manifest["runs"]:
        name = run["scheduler"]
        if run["counters"]:
            counts = (
                formatting.counter(pair, run["busy_frames"]) for pair in run["counters"].items()
            )
            yield f"{name}: {', '.join(counts)}"
        if "audit" in result.tables and len(audit := result[name].tables["audit"]):
            from netsim.statistics.audit import describe_audit

            yield f"Audit of {name}: {describe_audit(audit)}"
    if result.partial:
        yield "PARTIAL: the run was stopped early; these figures are for the frames shown."


def _loss_rows(estimate: LossEstimate) -> Iterator[tuple[str, str]]:
    cell = estimate.summary.iloc[-1]
    yield "Loss", formatting.loss(cell)
    yield "  95% interval", formatting.loss_interval(cell)
    for cause, loss in formatting.loss_by_cause(cell, estimate.causes).items():
        yield f"  {cause}", loss
    yield "  never seen", formatting.below(estimate.unseen)
    yield "  method", formatting.method(cell)


def _tail_rows(estimate: LossEstimate, *shares: float) -> Iterator[tuple[str, str]]:
    for share in shares:
        latency_s, is_limit = latency_at(share, estimate.summary.iloc[-1], estimate.tail)
        latency = formatting.latency(latency_s)
        yield f"Latency at 1 - {share:.0e}", f"at least {latency}" if is_limit else latency


def _estimate_notes(estimates: Mapping[str, LossEstimate]) -> Iterator[str]:
    if any(formatting.is_bound(found.summary).any() for found in estimates.values()):
        yield 'A loss reads "below" when most of its upper limit is only a bound.'
    yield from formatting.estimate_notes(as_result(list(estimates.values())).summary)
    for name, found in estimates.items():
        if found.typical:
            yield f"Typical loss, {name}: {found.typical.text}"
    for covers in dict.fromkeys(found.covers for found in estimates.values()):
        names = ", ".join(name for name, found in estimates.items() if found.covers == covers)
        yield f"{names}. {covers}"
    for name, found in estimates.items():
        for doubt in found.warnings:
            yield f"Warning, {name}: {doubt}"
