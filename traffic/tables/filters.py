"""Choosing rows by the values in their cells."""

import ipaddress
import json
import re
import unicodedata
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from traffic.processes import Integers
from traffic.tables.errors import Mask, TableError

Filter = Mapping[str, Sequence[str]]  # the values that each named column may have
ANY = "*"  # stands for all of a column's values
_MAC_ADDRESS = re.compile(r"(?:[0-9a-f]{2}[-:]){5}[0-9a-f]{2}")


class Column(NamedTuple):
    """Row i holds values[codes[i]]. Most columns have few values, so each is examined once."""

    values: list[str]
    codes: Integers

    @classmethod
    def of(cls, cells: Sequence[str]) -> Self:
        code = {value: number for number, value in enumerate(dict.fromkeys(cells))}
        return cls(list(code), np.fromiter(map(code.__getitem__, cells), np.int64, len(cells)))

    def distinct(self) -> list[str]:
        """The different values of the rows, each in one spelling, without the empty value."""
        values = [self.values[code] for code in np.flatnonzero(np.bincount(self.codes))]
        return list({meaning(value): value for value in values if value}.values())


def chosen_rows(wanted: Filter, meeting: Callable[[Filter], Mask]) -> Integers:
    """The rows that meet the filter. `meeting` tests them against its parts that lack `ANY`."""
    chosen = meeting({name: values for name, values in wanted.items() if ANY not in values})
    if not chosen.any():
        raise TableError("no row meets all parts of the filter at once; remove one")
    return np.flatnonzero(chosen)


def refuse_varying(name: str, column: Column, harm: str) -> None:
    """Refuse several values in a column that tells directions, links or times apart."""
    values = column.distinct()
    if len(values) > 1:
        raise TableError(
            f"'{name}' varies ({', '.join(values[:6])[:200]}), {harm}; choose with "
            f"{filter_for(name, values[0])} or {filter_for(name, values[1])}, or if all its rows "
            f'belong together, give "{ANY}" there'
        )


def filter_for(name: str, value: str) -> str:
    """The filter for this value, as a scenario would write it."""
    key = name if re.fullmatch(r"\w+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)
    return f"filter = {{ {key} = {json.dumps(value, ensure_ascii=False)} }}"


def matching(name: str, column: Column, wanted: Sequence[str], has_lists: bool = False) -> Mask:
    """Which entries have a wanted value. Each of those values must occur.

    With `has_lists`, an entry is a list with commas, and any of its values may match.
    """
    lists = ([cell, *cell.split(",")] if has_lists else [cell] for cell in column.values)
    meanings = [set(map(meaning, values)) for values in lists]
    present = set().union(*meanings)
    for value in wanted:
        if meaning(value) not in present:
            commonest = np.argsort(-np.bincount(column.codes), kind="stable")[:5]
            found = ", ".join(f"'{column.values[code][:60]}'" for code in commonest)
            raise TableError(f"no row has {name} = '{value}'; its commonest values are {found}")
    asked = {meaning(value) for value in wanted}
    return np.array([not asked.isdisjoint(found) for found in meanings])[column.codes]


def meaning(value: str) -> Hashable:
    """A key that is the same for two spellings of one word, number or address."""
    text = unicodedata.normalize("NFKC", value).strip().casefold()
    if re.fullmatch(r"0x[0-9a-f]{1,32}", text):
        return int(text, 16)
    if number := re.fullmatch(r"(-?\d{1,40})(?:\.0*)?", text):
        return int(number[1])
    if re.fullmatch(r"-?\d*\.\d+", text):
        return float(text)
    if _MAC_ADDRESS.fullmatch(text):
        return text.replace("-", ":")
    if text.count(":") >= 2:
        with suppress(ValueError):
            return ipaddress.IPv6Address(text)
    return text.removesuffix(".")
