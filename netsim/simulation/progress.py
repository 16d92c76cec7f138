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
