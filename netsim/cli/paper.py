"""`netsim paper`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from netsim.errors import ScenarioError

if TYPE_CHECKING:
    import pandas as pd

_MAX_REALISATIONS = 100_000


def paper(
    out: Annotated[Path, typer.Option(help="Folder for the figures and CSVs.")] = Path(
        "results/paper"
    ),
    realisations: Annotated[int, typer.Option(help="Fading realisations at each point.")] = 100,
    seed: Annotated[int, typer.Option(help="Seed of the fading.")] = 1,
    cvxpy: Annotated[
        bool, typer.Option("--cvxpy", help="Solve with cvxpy: about a minute a realisation.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace earlier figures in the folder.")
    ] = False,
) -> None:
    """Draw the paper's result figures, with the proven bound and confidence bands."""
    if not 2 <= realisations <= _MAX_REALISATIONS:
        raise ScenarioError(
            f"--realisations must be from 2, the fewest that give a confidence band, "
            f"to {_MAX_REALISATIONS:,}, not {realisations}"
        )
    if seed < 0:
        raise ScenarioError(f"--seed must be 0 or more, not {seed}")

    from rich.console import Console
    from rich.progress import Progress

    from netsim.paper.experiment import Experiment
    from netsim.paper.figures import draw
    from netsim.storage import paper as files

    out = out.expanduser()
    files.prepare(out, overwrite=overwrite)
    experiment = Experiment.on(cvxpy=cvxpy, realisations=realisations, seed=seed)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Solving frames", total=experiment.frames)
        experiment = replace(experiment, advance=lambda: progress.advance(task))
        tables = {
            "power": experiment.against_power(),
            "users": experiment.against_users(),
            "convergence": experiment.convergence(),
        }
    counters = {
        name: scheduler.counters for name, scheduler in experiment.schedulers.items() if cvxpy
    }
    settings = {"realisations": realisations, "seed": seed, "cvxpy": cvxpy, "counters": counters}
    files.write(out, tables, draw(tables), settings)

    typer.echo(f"Mean sum throughput in bit/s/Hz over {realisations:,} realisations\n")
    for name, axis in (("power", "power_dbm"), ("users", "users")):
        typer.echo(_means(tables[name], axis) + "\n")
    for name, counts in counters.items():
        listed = ", ".join(f"{key.replace('_', ' ')} {count:,}" for key, count in counts.items())
        typer.echo(f"{name}-cvxpy: {listed}")
    typer.echo(f"Figures and CSVs are in {out}")


def _means(table: "pd.DataFrame", axis: str) -> str:
    means = table.pivot(index=axis, columns="curve", values="mean_bps_hz")
    ordered = means[table["curve"].unique()].reset_index().rename_axis(columns=None)
    return str(ordered.to_string(index=False, float_format="{:.2f}".format))
