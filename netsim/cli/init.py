"""`netsim init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from netsim.cli import options
from netsim.errors import ScenarioError


def init(
    path: Annotated[
        Path | None,
        typer.Argument(help="The file to write. Default: scenario.toml or my_scheduler.py."),
    ] = None,
    bundled: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="Copy this bundled scenario.")
    ] = None,
    scheduler: Annotated[
        bool, typer.Option("--scheduler", help="Write a scheduler instead of a scenario.")
    ] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a scenario, or a scheduler, to edit."""
    from netsim.testing.starter_files import SCHEDULER_CLASS, write_scenario, write_scheduler

    if not scheduler:
        written = write_scenario(path, bundled, overwrite)
        steps = [f"run {shlex.quote(written.as_posix())}"]
    elif bundled is None:
        written = write_scheduler(path, overwrite)
        plugin = shlex.quote(f"{written.as_posix()}:{SCHEDULER_CLASS}")
        steps = [f"check {plugin}", f"run --scheduler {plugin} --scheduler sca --frames 2000"]
    else:
        raise ScenarioError("--from copies a scenario; leave out either it or --scheduler")
    print(f"Wrote {written}. Edit it, then:", *(f"  netsim {step}" for step in steps), sep="\n")
