"""`netsim paper`."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from netsim.cli import options
from netsim.errors import ScenarioError
from netsim.simulation import signals
from netsim.simulation.progress import bar_console

if TYPE_CHECKING:
    import pandas as pd

    from netsim.paper.experiment import Experiment

_MAX_REALISATIONS = 100_000
_OUT = Path("results/paper")


def paper(
    out: Annotated[Path, typer.Option(help="Folder for the figures and CSVs.")] = _OUT,
    realisations: Annotated[int, typer.Option(help="Fading realisations at each point.")] = 100,
    seed: Annotated[int, typer.Option(help="Seed of the fading.")] = 1,
    cvxpy: Annotated[
        bool, typer.Option("--cvxpy", help="Solve with cvxpy: about a minute a realisation.")
    ] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw the paper's result figures, with the proven bound and confidence bands."""
    if not 2 <= realisations <= _MAX_REALISATIONS:
        raise ScenarioError(
            f"--realisations must be from 2, the fewest that give a confidence band, "
            f"to {_MAX_REALISATIONS:,}, not {realisations}"
        )
    if seed < 0:
        raise ScenarioError(f"--seed must be 0 or more, not {seed}")

    from netsim.paper.experiment import Experiment
    from netsim.paper.figures import draw
    from netsim.storage import paper as files

    out = out.expanduser()
    files.prepare(out, overwrite=overwrite)
    experiment = Experiment.on(cvxpy=cvxpy, realisations=realisations, seed=seed)
    with signals.held():
        tables = _measure(experiment)
        if not tables:
            raise KeyboardInterrupt
        partial = "convergence" not in tables
        counters = {name: each.counters for name, each in experiment.schedulers.items() if cvxpy}
        settings = {"realisations": realisations, "seed": seed, "cvxpy": cvxpy, "partial": partial}
        files.write(out, tables, draw(tables, partial), settings | {"counters": counters})
        _show(tables, counters, realisations)
        status = "PARTIAL: stopped early. " if partial else ""
        typer.echo(f"{status}Figures and CSVs are in {out}")


def _measure(experiment: "Experiment") -> dict[str, "pd.DataFrame"]:
    """The table of each figure. After a signal, they hold only the points that have finished."""
    import pandas as pd
    from rich.progress import Progress

    rows: dict[str, list[dict[str, Any]]] = {}
    console = bar_console()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Solving frames", total=experiment.frames)
        with suppress(KeyboardInterrupt), signals.interruptible():
            for name, point in replace(experiment, advance=lambda: progress.advance(task)).rows():
                rows.setdefault(name, []).extend(point)
    return {name: pd.DataFrame(table) for name, table in rows.items()}


def _show(
    tables: dict[str, "pd.DataFrame"], counters: dict[str, dict[str, int]], realisations: int
) -> None:
    typer.echo(f"Mean sum throughput in bit/s/Hz over {realisations:,} realisations\n")
    for name, axis in (("power", "power_dbm"), ("users", "users")):
        if name in tables:
            typer.echo(_means(tables[name], axis) + "\n")
    for name, counts in counters.items():
        listed = ", ".join(f"{key.replace('_', ' ')} {count:,}" for key, count in counts.items())
        typer.echo(f"{name}-cvxpy: {listed}")


def _means(table: "pd.DataFrame", axis: str) -> str:
    means = table.pivot(index=axis, columns="curve", values="mean_bps_hz")
    ordered = means[table["curve"].unique()].reset_index().rename_axis(columns=None)
    return str(ordered.to_string(index=False, float_format="{:.2f}".format))
