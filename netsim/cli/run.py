"""`netsim run`."""

from typing import Annotated

import typer

from netsim.cli import options
from netsim.errors import ScenarioError
from netsim.simulation import signals

_MOST_FRAMES_TO_DECIDE = 2**27
_NOT_ESTIMATED = "NOT ESTIMATED: stopped before the estimates were done; these figures are counted."


def run(
    scenario: options.ScenarioArgument = "default",
    scheduler: options.Schedulers = None,
    settings: options.Settings = None,
    frames: options.Frames = None,
    seed: options.Seed = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    until_decided: Annotated[
        bool,
        typer.Option(
            "--until-decided",
            help="Stop once every user's requirement is met or missed; --frames is then the limit.",
        ),
    ] = False,
    audit: Annotated[
        int, typer.Option(metavar="N", help="Hold N random frames against the proven bound.")
    ] = 0,
    estimate: options.Estimate = False,
    budget: options.Budget = None,
) -> None:
    """Simulate a scenario under each scheduler and compare them."""
    from netsim.api.results import Interrupted
    from netsim.api.runs import compare
    from netsim.cli.table import doubts_held_back, print_result
    from netsim.scenario.overrides import parse_settings

    if until_decided and estimate:
        raise ScenarioError(
            "--until-decided decides by counting and --estimate by sampling; give one of them"
        )
    overrides = parse_settings(settings)
    is_stopped = False
    if until_decided:
        overrides = {"until_decided": True, "frames": _MOST_FRAMES_TO_DECIDE} | overrides
    try:
        with doubts_held_back():
            result = compare(
                scenario,
                scheduler or None,
                frames,
                seed,
                overrides=overrides,
                out=out,
                overwrite=overwrite,
                keep_packets=out is not None,
                audit=audit,
                estimate=estimate,
                budget_s=budget,
                progress=True,
            )
    except Interrupted as stop:
        result = stop.result
        is_stopped = True
    with signals.held():
        print_result(result)
        if estimate and not result.estimates:
            print(_NOT_ESTIMATED)
        if out:
            options.print_written(out, "report.html")
    if is_stopped:
        raise KeyboardInterrupt
