"""`netsim estimate`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from netsim.cli import options
from netsim.cli.sweep import resumable
from netsim.simulation import signals

if TYPE_CHECKING:
    from netsim.api.results import LossEstimate


def estimate(
    scenario: options.ScenarioArgument = "default",
    scheduler: options.Schedulers = None,
    settings: options.Settings = None,
    frames: Annotated[
        int | None, typer.Option(metavar="N", help="A fixed length. Default: until about +-20%.")
    ] = None,
    seed: options.Seed = None,
    replications: Annotated[
        int, typer.Option(metavar="N", help="Independent runs, pooled into one estimate.")
    ] = 1,
    out: options.Out = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
) -> None:
    """Estimate losses that are too rare to count. --out gets a folder for each scheduler."""
    from netsim.api.estimates import EstimatePlan, estimate_each
    from netsim.cli import estimate_rows
    from netsim.cli.table import print_columns, print_radio
    from netsim.report import formatting
    from netsim.scenario.arguments import leaves_frames_open, resolve
    from netsim.scenario.overrides import parse_settings
    from netsim.scenario.section import as_table

    overrides = parse_settings(settings or [])
    resolved = resolve(scenario, scheduler or None, frames, seed, overrides)
    plan = EstimatePlan(leaves_frames_open(frames, overrides), replications, workers, cluster, True)
    with resumable(out), signals.held():
        with estimate_rows.doubts_held_back():
            estimates = estimate_each(resolved, plan, out)
        if not estimates:
            raise KeyboardInterrupt
        print_radio(as_table(resolved))
        print_columns({name: list(_column(found)) for name, found in estimates.items()})
        scope = formatting.verdict_notes(next(iter(estimates.values())).summary)
        for note in (*estimate_rows.notes(estimates), *scope):
            print(note)
        if len(estimates) < len(resolved.schedulers):
            print("PARTIAL: stopped before the other schedulers were estimated.")
        if out:
            options.print_written(out, "estimate.html")


def _column(estimate: "LossEstimate") -> Iterator[tuple[str, str]]:
    from netsim.cli import estimate_rows
    from netsim.cli.table import user_rows

    *users, cell = estimate.summary.to_dict("records")
    yield from estimate_rows.loss_rows(estimate)
    yield "Frames", f"{cell['frames']:,}"
    yield "Packets", f"{cell['packets']:,}"
    yield "", ""
    yield from estimate_rows.tail_rows(estimate, 1e-3, 1e-5, 1e-7, 1e-9)
    yield "", ""
    yield "Loss targets", cell["verdict"]
    yield from user_rows(users)
