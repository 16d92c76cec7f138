"""Progress bars on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TextIO, cast

if TYPE_CHECKING:
    from rich.console import Console


class _Unfailing:
    """A stream that drops what it cannot write: a terminal that has gone must not cost a result."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with suppress(OSError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def bar_console() -> "Console":
    from rich.console import Console

    return Console(file=cast(TextIO, _Unfailing(sys.stderr)))


@contextmanager
def watched_bar(
    name: str, done: Callable[[], float], total: float, label: str, wanted: bool
) -> Iterator[None]:
    """Drawn by a thread that asks how much is `done`, so the work itself pays nothing."""
    if not (wanted and sys.stderr.isatty()):
        yield
        return
    from rich import progress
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

    with Live(get_renderable=draw, console=bar_console(), transient=True):
        yield


@contextmanager
def counting_bar(
    total: int, done: int, noun: str, wanted: bool
) -> Iterator[Callable[[bool], None]]:
    """Gives a function to call after each job, with whether it failed."""
    from rich import progress

    bar = progress.Progress(
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,} of {task.total:,} " + noun + "{task.description}"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=bar_console(),
        transient=True,
        disable=not (wanted and sys.stderr.isatty()),
        speed_estimate_period=86_400,
    )
    task, failures = bar.add_task("", total=total, completed=done), 0

    def advance(has_failed: bool) -> None:
        nonlocal failures
        failures += has_failed
        bar.update(task, advance=1, description=f", {failures:,} failed" if failures else "")

    with bar:
        yield advance
