"""While a loop runs: a progress bar on a terminal, and a Ctrl-C that stops between frames."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from netsim.engine.loop import Loop
from netsim.engine.state import State


@contextmanager
def stop_on_interrupt(loop: Loop) -> Iterator[None]:
    """The first Ctrl-C lets the frame finish; a second one breaks into a scheduler that hangs."""
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def stop(*_: object) -> None:
        loop.stopping = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def progress_bar(state: State, end: int, name: str, wanted: bool) -> Iterator[None]:
    """Drawn by a thread that reads the state's time, so the run itself pays nothing."""
    if not (wanted and sys.stderr.isatty()):
        yield
        return
    from rich import progress
    from rich.console import Console
    from rich.live import Live

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,} of {task.total:,} frames"),
        progress.TimeRemainingColumn(),
    )
    task = bar.add_task(name, total=end // state.clock.frame)

    def draw() -> progress.Progress:
        bar.update(task, completed=state.now // state.clock.frame)
        return bar

    with Live(get_renderable=draw, console=Console(stderr=True), transient=True):
        yield
