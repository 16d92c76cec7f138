"""`netsim sweep`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from netsim.cli import options

if TYPE_CHECKING:
    import pandas as pd

    from netsim.campaign.sweep import Plan
    from netsim.jobs.runner import Runner

_MOST_ROWS, _MOST_ERRORS = 100, 5


def sweep(
    scenario: options.ScenarioArgument = "default",
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A list (1,2,5), a range (20:30:2) or factors (1e-3:1e-7:x0.1); repeatable.",
        ),
    ] = None,
    scheduler: options.Schedulers = None,
    replications: options.Replications = 1,
    settings: options.Settings = None,
    frames: options.Frames = None,
    seed: options.Seed = None,
    estimate: options.Estimate = False,
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A column of the summary to show; repeatable."),
    ] = None,
    out: options.Out = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
) -> None:
    """Run a grid of scenarios. With --out, a rerun does only the missing points."""
    from netsim.campaign.grid import parse_grid
    from netsim.campaign.sweep import plan_sweep
    from netsim.jobs.runner import Runner
    from netsim.scenario.overrides import parse_settings

    grid, overrides = parse_grid(vary or []), parse_settings(settings or [])
    runner = Runner(workers, cluster, progress=True)
    with resumable(out):
        plan = plan_sweep(
            scenario,
            grid,
            scheduler or None,
            replications,
            frames,
            seed,
            overrides,
            estimate,
            metric,
        )
        run_and_print(plan, runner, out)


def run_and_print(plan: "Plan", runner: "Runner", out: Path | None) -> None:
    from netsim.api.campaigns import execute_sweep
    from netsim.report import formatting

    table = execute_sweep(plan, runner, out)
    labels = [*plan.manifest["grid"], "scheduler"]
    labels += ["replication"] * (plan.manifest["replications"] > 1)
    _print_points(table, labels, plan.manifest["metrics"], _MOST_ROWS if out else None)
    for note in formatting.verdict_notes(table):
        print(note)
    if out:
        noun = "points" if len(plan.points[0].jobs) == 1 else "estimates and counts"
        print(f"{len(runner.outcomes) - runner.reused:,} {noun} run, {runner.reused:,} reused.")
        options.print_written(out, "report.html", "results.csv")
    else:
        print("To keep every column, draw plots and be able to resume, add --out DIR")
    exit_if_failed(table, labels)


@contextmanager
def resumable(out: Path | None, noun: str = "points") -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        kept = f"Finished {noun} are kept in {out}; the same command goes on from there."
        print("Stopped.", kept if out else "To be able to resume, add --out DIR", file=sys.stderr)
        raise


def exit_if_failed(table: "pd.DataFrame", labels: list[str]) -> None:
    from netsim.campaign.points import describe_labels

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
    table: "pd.DataFrame", labels: list[str], metrics: list[str], most: int | None
) -> None:
    from netsim.cli.table import print_table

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
    from netsim.report import formatting

    if metric in ("loss", "reliability"):
        return str(getattr(formatting, metric)(row))
    if metric == "broadband_bps":
        return formatting.broadband(row)
    if metric.startswith("reliability"):
        return formatting.percent(row[metric])
    if metric.startswith("latency_p"):
        return formatting.latency(row[metric])
    return f"{row[metric]:.4g}"
