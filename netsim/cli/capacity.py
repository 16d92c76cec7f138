"""`netsim capacity`."""

import warnings
from typing import Annotated

import typer

from netsim.cli import options

Limit = Annotated[float | None, typer.Option(metavar="VALUE", help="A limit of the search.")]


def capacity(
    scenario: options.ScenarioArgument = "default",
    search: Annotated[
        str,
        typer.Option(metavar="WHAT", help="users (the most), load (the highest) or power (least)."),
    ] = "users",
    group: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Scale only these [[users]]; repeatable. Default: all."),
    ] = None,
    low: Limit = None,
    high: Limit = None,
    resolution: Annotated[
        float | None,
        typer.Option(metavar="STEP", help="Default: 1 user a site, 0.02 of the load, or 0.25 dB."),
    ] = None,
    share: Annotated[
        float | None,
        typer.Option(metavar="0.95", help="The share of a hall's users who must meet the target."),
    ] = None,
    drops: Annotated[
        int | None,
        typer.Option(metavar="N", help="Drops in each probe with --share. Default: enough."),
    ] = None,
    scheduler: options.Schedulers = None,
    settings: options.Settings = None,
    frames: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="The most frames of a probe; with --estimate, a fixed length."
        ),
    ] = None,
    seed: options.Seed = None,
    estimate: options.Estimate = False,
    budget: options.Budget = None,
    out: options.Out = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
) -> None:
    """Find the most users, highest load or least power that meets every requirement."""
    from netsim.api.campaigns import capacity as find
    from netsim.cli.campaign_tables import print_capacity
    from netsim.scenario.overrides import parse_settings

    with options.resumable(out), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "a probe failed|.*not monotonic")  # told below
        result = find(
            scenario,
            search,
            groups=group or None,
            low=low,
            high=high,
            resolution=resolution,
            share=share,
            drops=drops,
            schedulers=scheduler or None,
            frames=frames,
            seed=seed,
            overrides=parse_settings(settings),
            estimate=estimate,
            budget_s=budget,
            out=out,
            workers=workers,
            cluster=cluster,
            progress=True,
        )
    print_capacity(result, bool(share), estimate, out)
