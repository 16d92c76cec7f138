"""`netsim estimate`."""

import math
import textwrap
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from netsim.cli import options
from netsim.cli.sweep import resumable

if TYPE_CHECKING:
    from netsim.api.results import LossEstimate

_TAIL_LEVELS = (1e-3, 1e-5, 1e-7)


def estimate(
    scenario: options.ScenarioArgument = "default",
    scheduler: options.Schedulers = None,
    settings: options.Settings = None,
    frames: options.Frames = None,
    seed: options.Seed = None,
    replications: Annotated[
        int, typer.Option(metavar="N", help="Independent runs, pooled into one estimate.")
    ] = 1,
    out: options.Out = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
) -> None:
    """Estimate losses that are too rare to count. --out gets a folder for each scheduler."""
    from netsim.api.estimates import estimate_each
    from netsim.cli.table import print_columns
    from netsim.scenario.arguments import resolve
    from netsim.scenario.overrides import parse_settings

    resolved = resolve(scenario, scheduler or None, frames, seed, parse_settings(settings or []))
    with resumable(out), warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="netsim")  # shown below
        estimates = estimate_each(
            resolved,
            out,
            replications=replications,
            workers=workers,
            cluster=cluster,
            progress=True,
        )
    print_columns({name: list(_column(found)) for name, found in estimates.items()})
    for covers in dict.fromkeys(found.covers for found in estimates.values()):
        names = ", ".join(name for name, found in estimates.items() if found.covers == covers)
        print(textwrap.fill(f"{names}. {covers}", 80))
    for name, found in estimates.items():
        for doubt in found.warnings:
            print(textwrap.fill(f"Warning, {name}: {doubt}", 80))
    if out:
        print(f"Written to {out}; open {out / 'estimate.html'}")


def _column(estimate: "LossEstimate") -> Iterator[tuple[str, str]]:
    from netsim.cli.table import user_rows
    from netsim.report import formatting

    *users, cell = estimate.summary.to_dict("records")
    yield "Frames", f"{cell['frames']:,}"
    yield "Packets", f"{cell['packets']:,}"
    yield "Loss", _rate(estimate.value)
    yield "  95% interval", f"{estimate.low:.2e} to {estimate.high:.2e}"
    for cause in estimate.causes.query("user == 'cell'").to_dict("records"):
        yield f"  {cause['cause']}", _rate(cause["loss"])
    yield "  never seen, at most", f"{estimate.unseen:.2e}"
    yield "", ""
    tail = estimate.tail.query("user == 'cell'")
    for level in _TAIL_LEVELS:
        reached_s = tail["latency_s"][tail["tail"] <= level].min()
        known = "" if level >= estimate.unseen or math.isnan(reached_s) else "at least "
        latency_s = math.inf if math.isnan(reached_s) else reached_s
        yield f"Latency at 1 - {level:.0e}", known + formatting.latency(latency_s)
    yield "", ""
    yield "Loss targets", cell["verdict"]
    for label, value in user_rows(users, lambda user: f"{_rate(user['loss'])} {user['verdict']}"):
        yield f"  {label}", value


def _rate(loss: float) -> str:
    return f"{loss:.2e}" if loss > 0 else "none seen"
