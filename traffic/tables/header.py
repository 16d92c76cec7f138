"""What a table's columns are called, and which of them a scenario means."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from traffic.tables.errors import TableError
from traffic.tables.names import Quantity, name_key

Setting = str | int | None  # a column's name, or its position from 1

_WIRESHARK_COLUMNS = {"no", "source", "destination", "protocol", "length", "info"}
_WIRESHARK_UNITS = {"time": "s", "length": "bytes"}
_TSHARK_TIMES = ("epoch", "relative", "delta", "deltadisplayed")
_TSHARK_UNITS = {"framelen": "bytes"} | {f"frametime{kind}": "s" for kind in _TSHARK_TIMES}


@dataclass(frozen=True)
class Header:
    """What the first lines of a table show about its columns and rows."""

    separator: str
    names: list[str]  # "column 1" and so on if there is no header
    start: int  # the number of lines above the rows
    row_length: int  # above the number of names if the rows end with a separator
    is_present: bool = True
    is_in_comment: bool = False
    ends_in_text: bool = False  # whether the last column runs to the end of the line
    units: Sequence[str] = ()  # the row below the header, if it holds units

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        """The columns that have each `name_key`."""
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            columns.setdefault(name_key(name), []).append(column)
        return columns

    @cached_property
    def is_wiresharks(self) -> bool:
        return "time" in self._columns and len(self._columns.keys() & _WIRESHARK_COLUMNS) >= 4

    @cached_property
    def is_tsharks(self) -> bool:
        return any(name.lower().startswith(("frame.", "_ws.")) for name in self.names)

    def label(self, column: int) -> str:
        """The column's name, with any unit from the row below."""
        return " ".join([self.names[column], *self.units[column : column + 1]]).strip()

    def named(self, test: Callable[[str], object]) -> list[int]:
        """The columns whose names pass the test."""
        return [column for column, name in enumerate(self.names) if test(name)]

    def find(self, name: str) -> int | None:
        """The column of this name, whatever its case and punctuation, or else at this position."""
        found = self._columns.get(name_key(name), [])
        if len(found) > 1:
            raise TableError(f"two columns are named '{name}'; rename one")
        if not found and name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        return found[0] if found else None

    def column(self, key: str, setting: str | int) -> int:
        """The column that a scenario's key gives."""
        column = self.find(setting) if isinstance(setting, str) else setting - 1
        if column is None or not 0 <= column < len(self.names):
            raise TableError(
                f"{key} names {setting!r}, but {self.summary}; give a name, or a position from 1 "
                f"to {len(self.names)}"
            )
        return column

    def choose(
        self, what: str, setting: Setting, named: list[int], hinted: list[int], way_out: str = ""
    ) -> int | None:
        """The column that the key `what`_column gives, or else the only one with a known name.

        If a name only hints at it, this raises an error that asks the user to choose.
        """
        if setting is not None:
            return self.column(f"{what}_column", setting)
        if len(named) == 1:
            return named[0]
        if doubtful := named or hinted:
            names = " or ".join(repr(self.names[column]) for column in doubtful[:9])
            raise TableError(
                f"the {what} may be in {names}; set {what}_column = {self.setting(doubtful[0])} "
                f"or another{way_out}"
            )
        return None

    def unit(self, quantity: Quantity, column: int, setting: str | None) -> str:
        """The column's unit, from its name or from the key."""
        label = self.label(column)
        key = f"{quantity.key}_unit"
        choices = " or ".join(f'"{unit}"' for unit in quantity.units)
        if quantity.has_other_unit(label):
            raise TableError(
                f"the unit of '{label}' is not supported; convert the column to {choices}, and "
                "name it so"
            )
        usual = _TSHARK_UNITS | (_WIRESHARK_UNITS if self.is_wiresharks else {})
        stated = quantity.unit_in(usual.get(name_key(label), label))
        if stated and setting and stated != setting:
            raise TableError(
                f"'{label}' is in {stated}, but {key} = '{setting}'; remove {key} or rename it"
            )
        if unit := stated or setting:
            return unit
        raise TableError(f"'{label}' does not state its unit; set {key} = {choices}")

    def setting(self, column: int) -> str:
        """How a scenario would name the column."""
        name = self.key(column)
        return name if name == str(column + 1) else json.dumps(name, ensure_ascii=False)

    def key(self, column: int) -> str:
        """Its name if that is short and unique, and otherwise its position."""
        name = self.names[column]
        is_usable = 0 < len(name.split()) <= 3 and len(self._columns[name_key(name)]) == 1
        return name if self.is_present and is_usable else str(column + 1)

    @property
    def summary(self) -> str:
        """The columns in words, for an error about one that was not found."""
        if self.is_present:
            return f"its columns are {listed(self.names)}"
        return f"it has no header above line {self.start + 1} (a title with numbers needs a #)"


def listed(names: Sequence[str]) -> str:
    return ", ".join(name[:60] for name in names[:30]) + (", ..." if len(names) > 30 else "")
