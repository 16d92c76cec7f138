"""The base of every table in a scenario, and the kinds of value that several tables share."""

from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from netsim.errors import suggest
from netsim.plugins import plugin_file
from netsim.scenario.paths import Origin


class Section(BaseModel):
    """A table with no unknown key, NaN or infinity. Keys may be in any letter case."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    inherited: ClassVar[tuple[str, ...]] = ()  # keys whose default must not be written out

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        table = {}
        for written, value in given.items():
            key = str(written).lower()
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{written}'; {suggest(key, cls.model_fields)}")
            if key in table:
                raise ValueError(f"'{key}' is given twice, in different letter case; keep one")
            if isinstance(value, bool) and "bool" not in str(cls.model_fields[key].annotation):
                raise ValueError(f"'{key}' cannot be true or false; give it a value")
            table[key] = value.item() if isinstance(value, np.generic) else value
        return table


def lowered(table: Any) -> dict[str, Any]:
    """An unchecked table with its keys in lower case, or {} for anything that is not a table."""
    return {str(key).lower(): table[key] for key in table} if isinstance(table, dict) else {}


def with_defaults(given: Any, name: str, defaults: dict[str, Any]) -> Any:
    """An unchecked table, in which the table `name` has been given the keys that it lacks."""
    written = next((key for key in given if str(key).lower() == name), name)
    table = given.get(written, {})
    if not isinstance(table, dict):
        return given
    lacking = {key: value for key, value in defaults.items() if key not in lowered(table)}
    return given | {written: table | lacking}


def as_table(value: Any, given_only: bool = False) -> Any:
    """A section as plain dicts and lists. Unlike `model_dump`, it leaves plug-in objects whole.

    With `given_only` it leaves out the defaults, so that loading it gives the same section.
    """
    if isinstance(value, Section):
        keys = [
            key
            for key in type(value).model_fields
            if key in value.model_fields_set or not (given_only or key in value.inherited)
        ]
        return {key: as_table(getattr(value, key), given_only) for key in keys}
    if isinstance(value, Mapping):
        return {key: as_table(item, given_only) for key, item in value.items()}
    return [as_table(item, given_only) for item in value] if type(value) in (list, tuple) else value


def _from_fraction(value: Any) -> Any:
    if isinstance(value, str) and "/" in value:
        top, _, bottom = value.partition("/")
        try:
            return float(Fraction(float(top)) / Fraction(float(bottom)))
        except (ValueError, ArithmeticError):
            raise ValueError('write a number, or a fraction such as "6/14"') from None
    return value


def _found(path: Path, info: ValidationInfo) -> Path:
    origin: Origin = (info.context or {}).get("origin", Origin(Path.cwd()))
    return origin.find(path)


def _plugin_found(reference: Any, info: ValidationInfo) -> Any:
    file = plugin_file(reference)
    return f"{_found(file, info)}:{reference.rpartition(':')[2]}" if file else reference


def name_or_position(given: Any) -> Any:
    is_position = isinstance(given, int | np.integer) and not isinstance(given, bool) and given > 0
    if not is_position and not (isinstance(given, str) and given):
        raise ValueError("give a column's name, or its position counted from 1")
    return int(given) if is_position else given


def _as_texts(given: Any) -> list[str]:
    values = list(given) if isinstance(given, list | tuple) else [given]
    if not values or not all(isinstance(value, str | int | float | np.number) for value in values):
        raise ValueError("give a value or a list of values, and put a name with a dot in quotes")
    return [str(value) for value in values]


# For Annotated[Literal[...], AnyCase]: a word in any letter case.
AnyCase = BeforeValidator(lambda word: word.lower() if isinstance(word, str) else word)
# A time in the unit its key names. A slot of 1/14 ms has no decimal form, so "6/14" is allowed.
Duration = Annotated[float, BeforeValidator(_from_fraction), Field(ge=0, le=1e9)]
Decibels = Annotated[float, Field(ge=-200, le=200)]
InputFile = Annotated[Path, AfterValidator(_found)]
TableColumn = Annotated[str | int, BeforeValidator(name_or_position)]
TimeUnit = Annotated[Literal["s", "ms", "us", "ns"], AnyCase]
RowFilter = dict[str, Annotated[list[str], BeforeValidator(_as_texts)]]
# A registered name, "file.py:Class", "module:Class" or, in a dict, a class or an object.
PluginReference = Annotated[Any, AfterValidator(_plugin_found)]
