"""`netsim replay`."""

import copy
import sys
import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from netsim.cli.check import Options, Plugin, parse_options
from netsim.simulation import signals

if TYPE_CHECKING:
    from netsim.testing.trials import Trial


def replay(
    frame_file: Annotated[Path, typer.Argument(help="The .npz file that a failure named.")],
    scheduler: Plugin,
    options: Options = None,
    debug: Annotated[
        bool,
        typer.Option("--pdb", help="Debug where it raises, or else from its first line."),
    ] = False,
) -> None:
    """Put one saved frame to a scheduler, and show its traceback or the rule it breaks."""
    import pdb

    from netsim.plugins import get_scheduler
    from netsim.storage.frames import load_frame
    from netsim.testing.trials import start, try_frame

    frame = load_frame(frame_file.expanduser())
    settings = parse_options(options)
    built = get_scheduler(scheduler, **settings)
    users, subcarriers = frame.gains.shape
    print(f"Frame {frame.index}: K = {users}, M = {subcarriers}, N = {frame.slots}", flush=True)
    trial = try_frame(built, frame)
    failed = _show(trial)
    if debug:
        signals.release()
    if debug and trial.stop and trial.stop.error:
        pdb.post_mortem(trial.stop.error.__traceback__)
    elif debug:
        built = get_scheduler(scheduler, **settings)
        start(built, frame)
        pdb.runcall(built.schedule, copy.deepcopy(frame))
    if failed:
        raise typer.Exit(1)


def _show(trial: "Trial") -> bool:
    """Print what happened, and return whether it is a failure."""
    from netsim.testing.diagnostics import diagnose

    if trial.stop and (error := trial.stop.error):
        in_plugin = error.__traceback__ and error.__traceback__.tb_next  # without our own call
        traceback.print_exception(type(error), error, in_plugin)
        return True
    if trial.stop:
        print(f"Illegal allocation: {trial.stop.message}", file=sys.stderr)
        return True
    if trial.discarded_packets:
        print(f"Packets discarded: {trial.discarded_packets}")
    for frame, allocation in trial.answers:
        print(f"Legal. It sends {allocation.bits.tolist()} of {frame.bits.tolist()} waiting bits.")
    misses = list(diagnose(trial, ""))
    for miss in misses:
        print(f"Missed error target: {miss.what}\nFix: {miss.fix}", file=sys.stderr)
    if not misses:
        print("If it failed here in a run, it has been mended or needs that run's earlier frames.")
    return bool(misses)
