"""The values that a sweep gives to each key, from Python or from the command line."""

import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np

from netsim.errors import ScenarioError
from netsim.scenario.overrides import parse_value

MAX_POINTS = 100_000
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}:{_NUMBER}(?::\s*(x?){_NUMBER})?")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[{]*[\]}])")
_NOT_SWEPT = {
    "seed": "use replications, which pairs the seeds across points",
    "scheduler": "list them with --scheduler (schedulers=[...] in Python)",
    "schedulers": "list them with --scheduler (schedulers=[...] in Python)",
    "description": "it changes no result",
}


def checked_grid(grid: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping):
        raise ScenarioError('the grid is a dict such as {"cell.power_dbm": [25, 27]}')
    checked = {}
    for key, given in grid.items():
        if not isinstance(key, str):
            raise ScenarioError(f"cannot sweep {key!r}: give one dotted key, as text")
        if key.lower() in _NOT_SWEPT:
            raise ScenarioError(f"cannot sweep '{key}': {_NOT_SWEPT[key.lower()]}")
        if isinstance(given, str | Mapping | set) or not isinstance(given, Iterable):
            raise ScenarioError(f"{key} = {given!r:.80}: give a list of values to sweep")
        first_ones = islice(given, MAX_POINTS + 1)
        values = [value.item() if isinstance(value, np.generic) else value for value in first_ones]
        if not values:
            raise ScenarioError(f"{key} has no values to sweep; give at least one")
        seen = set()
        for value in values:
            same = value if isinstance(value, int | float | str) else repr(value)
            if same in seen:
                raise ScenarioError(f"{key} has the value {value!r} twice; keep one")
            seen.add(same)
        checked[key] = values
    return checked


def parse_grid(words: list[str]) -> dict[str, list[Any]]:
    """From `KEY=V1,V2,FIRST:LAST:STEP` words to a grid."""
    grid: dict[str, list[Any]] = {}
    for word in words:
        key, equals, text = (part.strip() for part in word.partition("="))
        if not (key and equals and text):
            raise ScenarioError(f"--vary {word}: write KEY=VALUES, as in cell.power_dbm=24,26,28")
        if key in grid:
            raise ScenarioError(f"--vary {key} is given twice; put all its values in one list")
        grid[key] = parse_values(text, f"--vary {key}=")
    return grid


def parse_values(text: str, flag: str) -> list[Any]:
    """The values of `V1,V2,FIRST:LAST:STEP`. Errors quote `flag`, which stood before the text."""
    try:
        values = tomllib.loads(f"values = [{text}]")["values"] if ":" not in text else []
    except tomllib.TOMLDecodeError:
        values = []
    items = filter(str.strip, _COMMA_OUTSIDE_BRACKETS.split(text))
    return values or [value for item in items for value in _expand(item, flag)]


def _expand(item: str, flag: str) -> list[Any]:
    """A range includes its end. Decimal arithmetic keeps 0.1 + 0.2 from becoming a new point."""
    match = _RANGE.fullmatch(item)
    if not match:
        return [parse_value(item)]
    first, last, step = Decimal(match[1]), Decimal(match[2]), Decimal(match[4] or 1)
    is_factor = bool(match[3])
    try:
        steps = (last / first).ln() / step.ln() if is_factor else (last - first) / step
    except ArithmeticError:
        steps = Decimal(-1)
    if not steps.is_finite() or steps < 0 or not step:
        raise ScenarioError(
            f"{flag}{item}: the step never reaches the end; write FIRST:LAST:STEP, "
            "as in 20:30:2, or FIRST:LAST:xFACTOR, as in 1e-3:1e-7:x0.1"
        )
    if steps >= MAX_POINTS:
        raise ScenarioError(f"{flag}{item}: over {MAX_POINTS:,} values; use a larger step")
    places = range(math.floor(steps + Decimal("1e-12")) + 1)
    values = [first * step**place if is_factor else first + step * place for place in places]
    whole = all(value == int(value) for value in values)
    return [int(value) if whole else float(value) for value in values]
