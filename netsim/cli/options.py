"""The arguments and messages that several commands share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

ScenarioArgument = Annotated[
    str, typer.Argument(help="A TOML file, a bundled name, or the manifest.json of a run.")
]
Schedulers = Annotated[
    list[str] | None,
    typer.Option(
        "--scheduler",
        metavar="NAME",
        help="A name, file.py:Class or module:Class; repeatable. Default: the scenario's.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key; repeatable."),
]
Frames = Annotated[int | None, typer.Option(metavar="N", help="Frames to simulate.")]
Replications = Annotated[int, typer.Option(metavar="N", help="Runs of each point.")]
Seed = Annotated[int | None, typer.Option(metavar="S", help="Seed of all random streams.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Folder to write to.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is already there.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")
]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]
Budget = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="CPU time for each estimate. Default: 60; more in a hall.",
    ),
]
Estimate = Annotated[
    bool, typer.Option("--estimate", help="Estimate losses that are too rare to count.")
]


@contextmanager
def resumable(out: Path | None, noun: str = "points") -> Iterator[None]:
    """After an interruption, say how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        kept = f"Finished {noun} are kept in {out}; the same command goes on from there."
        print("Stopped.", kept if out else "To be able to resume, add --out DIR", file=sys.stderr)
        raise


def print_written(out: Path, *names: str) -> None:
    """Say what to open. If the user has edited a file, name the new version beside it."""
    from netsim.storage.edits import latest

    print(f"Written to {out}; open {' or '.join(str(latest(out / name)) for name in names)}")
