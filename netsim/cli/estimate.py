"""`netsim estimate`."""

from typing import Annotated

import typer

from netsim.cli import options
from netsim.simulation import signals


def estimate(
    scenario: options.ScenarioArgument = "default",
    scheduler: options.Schedulers = None,
    settings: options.Settings = None,
    frames: Annotated[
        int | None, typer.Option(metavar="N", help="A fixed length. Default: until about +-20%.")
    ] = None,
    seed: options.Seed = None,
    budget: options.Budget = None,
    replications: Annotated[
        int, typer.Option(metavar="N", help="Independent runs, pooled into one estimate.")
    ] = 1,
    out: options.Out = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
) -> None:
    """Estimate losses that are too rare to count. --out gets a folder for each scheduler."""
    from netsim.api.estimates import EstimatePlan, estimate_each
    from netsim.cli.table import doubts_held_back, print_estimates
    from netsim.rare.estimator import Effort
    from netsim.scenario.arguments import leaves_frames_open, resolve
    from netsim.scenario.overrides import parse_settings
    from netsim.scenario.section import as_table

    overrides = parse_settings(settings)
    resolved = resolve(scenario, scheduler or None, frames, seed, overrides)
    effort = Effort(leaves_frames_open(frames, overrides), budget)
    plan = EstimatePlan(effort, replications, workers, cluster, True)
    with options.resumable(out), signals.held():
        with doubts_held_back():
            estimates = estimate_each(resolved, plan, out)
        if not estimates:
            raise KeyboardInterrupt
        print_estimates(estimates, as_table(resolved))
        if len(estimates) < len(resolved.schedulers):
            print("PARTIAL: stopped before the other schedulers were estimated.")
        if out:
            options.print_written(out, "estimate.html")
