"""`netsim sweep`."""

from typing import Annotated

import typer

from netsim.cli import options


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
    budget: options.Budget = None,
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
    from netsim.cli.campaign_tables import run_and_print
    from netsim.jobs.runner import Runner
    from netsim.scenario.arguments import Arguments
    from netsim.scenario.overrides import parse_settings

    grid = parse_grid(vary or [])
    arguments = Arguments(scenario, scheduler or None, frames, seed, parse_settings(settings))
    runner = Runner(workers, cluster, progress=True)
    with options.resumable(out):
        plan = plan_sweep(arguments, grid, replications, estimate, budget, metric)
        run_and_print(plan, runner, out)
