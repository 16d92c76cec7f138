"""`netsim coverage`."""

from typing import Annotated

import typer

from netsim.cli import options


def coverage(
    scenario: options.ScenarioArgument,
    drops: Annotated[
        int, typer.Option(metavar="N", help="Each has its own positions and shadowing.")
    ] = 1,
    sample: Annotated[
        int | None, typer.Option(metavar="N", help="Judge only N random users of each drop.")
    ] = None,
    scheduler: options.Schedulers = None,
    settings: options.Settings = None,
    frames: Annotated[
        int | None,
        typer.Option(metavar="N", help="The most frames of a count; an estimate's fixed length."),
    ] = None,
    seed: options.Seed = None,
    count: Annotated[
        bool, typer.Option("--count", help="Count losses, and do not estimate them.")
    ] = False,
    budget: options.Budget = None,
    out: options.Out = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
) -> None:
    """Find the share of a hall's users who meet their loss target, and where they stand."""
    from netsim.api.halls import coverage as find
    from netsim.cli.table import print_table
    from netsim.report import formatting
    from netsim.scenario.overrides import parse_settings

    with options.resumable(out, "parts"):
        found = find(
            scenario,
            drops,
            sample=sample,
            schedulers=scheduler or None,
            frames=frames,
            seed=seed,
            overrides=parse_settings(settings),
            estimate=not count,
            budget_s=budget,
            out=out,
            workers=workers,
            cluster=cluster,
            progress=True,
        )
    rows = [[row["scheduler"], *formatting.shares(row)] for row in found.summary.to_dict("records")]
    print_table(["Scheduler", *formatting.SHARES], rows)
    print("The interval is over drops, and allows for the undecided on either side.")
    for note in formatting.coverage_notes(found.users):
        print(note)
    if out:
        options.print_written(out, "report.html", "users.csv")
    else:
        print("To keep each user's verdict, draw the hall and be able to resume, add --out DIR")
