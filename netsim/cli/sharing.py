"""`netsim sharing`."""

from typing import Annotated

import typer

from netsim.cli import options


def sharing(
    scenario: options.ScenarioArgument = "shared-cell",
    load: Annotated[
        str | None,
        typer.Option(
            metavar="VALUES",
            help="Factors on URLLC's packet rates: a list or a range. Default: 0.25,0.5,1,2,3.",
        ),
    ] = None,
    scheduler: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="URLLC's scheduler; repeatable. Default: the first one."),
    ] = None,
    replications: options.Replications = 1,
    settings: options.Settings = None,
    frames: options.Frames = None,
    seed: options.Seed = None,
    count: Annotated[
        bool, typer.Option("--count", help="Count URLLC's losses, and do not estimate them.")
    ] = False,
    budget: options.Budget = None,
    out: options.Out = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
) -> None:
    """Draw broadband's goodput against URLLC's load and loss, for each way to share the cell."""
    from netsim.campaign.grid import parse_values
    from netsim.campaign.sharing import LOADS, plan_sharing
    from netsim.cli.campaign_tables import run_and_print
    from netsim.jobs.runner import Runner
    from netsim.scenario.arguments import Arguments
    from netsim.scenario.overrides import parse_settings

    loads = LOADS if load is None else parse_values(load, "--load ")
    arguments = Arguments(scenario, scheduler or None, frames, seed, parse_settings(settings))
    runner = Runner(workers, cluster, progress=True)
    with options.resumable(out):
        plan = plan_sharing(arguments, loads, replications, estimate=not count, budget_s=budget)
        run_and_print(plan, runner, out)
