"""A sweep or a capacity search on the terminal."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from netsim.api.campaigns import execute_sweep
from netsim.api.results import Capacity
from netsim.campaign.points import describe_labels
from netsim.campaign.scales import Scale, scale_of
from netsim.campaign.sweep import Plan
from netsim.cli import options
from netsim.cli.table import print_table
from netsim.jobs.runner import Runner
from netsim.report import formatting

_MOST_ROWS = 100
_MOST_ERRORS = 5
_DECIDING_USER = ("Deciding user", "Loss", "Interval", "Target", "Frames")


def run_and_print(plan: Plan, runner: Runner, out: Path | None) -> None:
    table = execute_sweep(plan, runner, out)
    labels = [*plan.manifest["grid"], "scheduler"]
    if plan.manifest["replications"] > 1:
        labels.append("replication")
    _print_points(table, labels, plan.manifest["metrics"], _MOST_ROWS if out else None)
    for note in formatting.verdict_notes(table):
        print(note)
    if out:
        noun = "points" if len(plan.points[0].jobs) == 1 else "estimates and counts"
        print(f"{len(runner.outcomes) - runner.reused:,} {noun} run, {runner.reused:,} reused.")
        options.print_written(out, "report.html", "results.csv")
    else:
        print("To keep every column, draw plots and be able to resume, add --out DIR")
    _exit_if_failed(table, labels)


def _exit_if_failed(table: pd.DataFrame, labels: list[str]) -> None:
    failed = table[table["status"] == "failed"].to_dict("records")
    for row in failed[:_MOST_ERRORS]:
        where = describe_labels({key: row[key] for key in dict.fromkeys([*labels, "seed"])})
        print(f"Failed at {where}: {row['error']}", file=sys.stderr)
    if failed:
        points = (table["user"] == "cell").sum()
        print(
            f"Error: {len(failed):,} of {points:,} points failed; a rerun tries them again",
            file=sys.stderr,
        )
        raise typer.Exit(1)


def _print_points(
    table: pd.DataFrame, labels: list[str], metrics: list[str], most: int | None
) -> None:
    cells = table[table["user"] == "cell"].to_dict("records")
    rows = []
    for row in cells[:most]:
        done = row["status"] == "done"
        values = [_shown(row, metric) if done else "-" for metric in metrics]
        verdict = row["verdict"] if done else row["status"]
        rows.append([*(str(row[key]) for key in labels), *values, verdict])
    print_table([*labels, *metrics, "verdict"], rows)
    if len(cells) > len(rows):
        print(f"... and {len(cells) - len(rows):,} more points.")


def _shown(row: Any, metric: str) -> str:
    if metric in ("loss", "reliability"):
        return str(getattr(formatting, metric)(row))
    if metric == "broadband_bps":
        return formatting.broadband(row)
    if metric.startswith("reliability"):
        return formatting.percent(row[metric])
    if metric.startswith("latency_p"):
        return formatting.latency(row[metric])
    return f"{row[metric]:.4g}"


def print_capacity(result: Capacity, by_share: bool, estimate: bool, out: Path | None) -> None:
    scale = scale_of(result.probes)
    figures: tuple[str, ...] = formatting.SHARES if by_share else _DECIDING_USER
    if not by_share and _has_availability_targets(result.probes):
        figures = tuple("Result" if title == "Loss" else title for title in figures)
    header = ["Scheduler", scale.column, "Verdict", *figures]
    print_table(header, list(_probe_rows(result.probes, scale))[:-1])
    print()
    rows = result.summary.to_dict("records")
    edges = [formatting.capacity(row, scale.template) for row in rows]
    print_table([scale.best.capitalize(), "Met", "Undecided", "Missed"], edges)
    for row in rows:
        if row["note"]:
            print(f"{row['scheduler']}: {row['note']}.")
    is_undecided = result.summary["undecided_from"].notna().any()
    if is_undecided and by_share:
        remedy = " or --budget" if estimate else ", raise --frames or add --estimate"
        print(f"To narrow what is undecided, raise --drops{remedy}.")
    elif is_undecided and not estimate and formatting.can_be_narrowed(result.probes):
        print("To narrow what is undecided, raise --frames or add --estimate.")
    for note in formatting.verdict_notes(result.probes):
        print(note)
    print("Values between these probes were not tried; `netsim sweep` can do that.")
    if out:
        options.print_written(out, "report.html", "capacity.csv")
    _exit_if_failed(result.probes, [scale.column, "scheduler"])


def _has_availability_targets(probes: pd.DataFrame) -> bool:
    return "verdict" in probes and bool(formatting.is_judged_by_availability(probes).any())


def _probe_rows(probes: pd.DataFrame, scale: type[Scale]) -> Iterator[list[str]]:
    """Each probe, with the user who is furthest from its requirement among those that decide it."""
    for name, rows in probes.groupby("scheduler", sort=False):
        ordered = rows.sort_values(scale.column, ascending=scale.harder_is_higher, kind="stable")
        for value, probe in ordered.groupby(scale.column, sort=False):
            *users, cell = probe.to_dict("records")
            start = [str(name), f"{value:g}"]
            if cell["status"] != "done":
                yield [*start, cell["status"]]
                continue
            if "share" in cell:
                yield [*start, cell["verdict"], *formatting.shares(cell)]
                continue
            alike = [user for user in users if user["verdict"] == cell["verdict"]]
            user = max(alike, key=lambda user: formatting.excess(user, "high"))
            interval = f"{user['loss_low']:.1e} to {user['loss_high']:.1e}"
            if formatting.is_estimated(user) or formatting.is_judged_by_availability(user):
                interval = formatting.judged_intervals(user) or "-"
            figures = [formatting.judged_figures(user), interval, formatting.targets(user)]
            yield [*start, cell["verdict"], user["user"], *figures, f"{cell['frames']:,.0f}"]
        yield []
