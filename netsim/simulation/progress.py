"""While a loop runs: a progress bar on a terminal, and a Ctrl-C that stops between frames."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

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


def progress_bar(state: State, end: int, name: str, wanted: bool) -> AbstractContextManager[None]:
    frame, label = state.clock.frame, "{task.completed:,} of {task.total:,} frames"
    return watched_bar(name, lambda: state.now // frame, end // frame, label, wanted)


@contextmanager
def watched_bar(
    name: str, done: Callable[[], float], total: float, label: str, wanted: bool
) -> Iterator[None]:
    """Drawn by a thread that asks how much is `done`, so the work itself pays nothing."""
    if not (wanted and sys.stderr.isatty()):
        yield
        return
    from rich import progress
    from rich.console import Console
    from rich.live import Live

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn(label),
        progress.TimeRemainingColumn(),
    )
    task = bar.add_task(name, total=total)

    def draw() -> progress.Progress:
        bar.update(task, completed=done())
        return bar

    with Live(get_renderable=draw, console=Console(stderr=True), transient=True):
        yield
