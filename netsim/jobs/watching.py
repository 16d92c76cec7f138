"""Seeing what Python code asks of its surroundings, as events with a name and arguments.

The audit hook reports most of it. The functions that raise no audit event are wrapped.
"""

import builtins
import importlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from types import FrameType
from typing import Any

Handlers = dict[str, Callable[..., None]]  # by event
_WRAPPED = [
    (os, "stat", "look-up"),
    (os, "lstat", "look-up"),
    (os, "access", "look-up"),
    (os, "fspath", "fspath"),  # h5py and pyarrow call it before they open a file in C
    (os, "getcwd", "working folder"),
    (type(os.environ), "__getitem__", "variable"),
    (builtins, "__import__", "module"),
    (importlib, "import_module", "module"),
]
_watchers: list[Handlers] = []  # several, if a program runs in several threads
_busy_threads: set[int] = set()  # those in a handler, whose own doings do not count
_undo = ExitStack()
_guard = threading.Lock()
_add_audit_hook_once = cache(sys.addaudithook)  # a hook cannot be removed


@contextmanager
def watching(handlers: Handlers) -> Iterator[None]:
    """Call the handlers before each of their events, in any thread."""
    with _guard:
        if not _watchers:
            _start()
        _watchers.append(handlers)
    try:
        yield
    finally:
        with _guard:
            _watchers.remove(handlers)
            if not _watchers:
                _undo.close()


def callers() -> Iterator[tuple[str, FrameType]]:
    """For a handler, the modules and frames that led to its event, innermost first."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code is not _announce.__code__:
        frame = frame.f_back
    while frame:
        if frame.f_globals is not globals():
            yield str(frame.f_globals.get("__name__")), frame
        frame = frame.f_back


class _FirstFinder:
    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        _announce("module", (name,))


def _start() -> None:
    _add_audit_hook_once(_announce)
    for owner, name, event in _WRAPPED:
        original = getattr(owner, name)
        _undo.callback(setattr, owner, name, original)
        setattr(owner, name, _announcing(original, event))
    sys.meta_path.insert(0, _FirstFinder)
    _undo.callback(sys.meta_path.remove, _FirstFinder)


def _announce(event: str, arguments: tuple[Any, ...]) -> None:
    for handlers in tuple(_watchers):
        if event in handlers and (thread := threading.get_ident()) not in _busy_threads:
            _busy_threads.add(thread)
            try:
                with suppress(TypeError, ValueError):  # a file descriptor, or text that is no path
                    handlers[event](*arguments)
            finally:
                _busy_threads.remove(thread)


def _announcing(function: Callable[..., Any], event: str) -> Callable[..., Any]:
    @wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        _announce(event, arguments)
        return function(*arguments, **keywords)

    return wrapper
