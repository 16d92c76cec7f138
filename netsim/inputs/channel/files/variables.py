"""Choosing and checking one of the arrays in a file, whatever its format."""

import math
from collections.abc import Collection
from typing import Any

from numpy.typing import NDArray

from netsim.errors import ScenarioError, suggest
from traffic.tables.header import listed

MAX_VALUES = 50_000_000

Array = NDArray[Any]


def choose(names: Collection[str], variable: str | None) -> str:
    if not names:
        raise ScenarioError("it holds no array; save it again")
    if variable is None:
        if len(names) > 1:
            raise ScenarioError(f"it holds {listed([*names])}; set channel.variable to one of them")
        return next(iter(names))
    if variable in names:
        return variable
    alike = [name for name in names if _plain(name) == _plain(variable)]
    if len(alike) != 1:
        inside = [name for name in names if _plain(name).startswith(_plain(variable) + "/")]
        raise ScenarioError(
            f"'{variable}' holds {listed(inside)}; set channel.variable to one of them"
            if inside
            else f"it has no variable '{variable}'; {suggest(variable, names)}"
        )
    return alike[0]


def check(shape: tuple[int, ...], kind: str, is_numeric: bool) -> None:
    if not is_numeric:
        raise ScenarioError(f"it holds {kind} data; save the channel as a plain array of numbers")
    if not 0 < math.prod(shape) <= MAX_VALUES:
        raise ScenarioError(
            f"its array of shape {shape} must hold from 1 to {MAX_VALUES:,} values; "
            "save the snapshots and subcarriers that you need"
        )


def explained(error: Exception) -> ScenarioError:
    unreadable = ScenarioError(f"it cannot be read ({error}); save or copy it again")
    return error if isinstance(error, ScenarioError) else unreadable


def _plain(path: str) -> str:
    return path.lower().replace(".", "/").strip("/")
