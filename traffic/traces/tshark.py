"""What is particular to the exports of tshark and Wireshark."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from traffic.processes import Integers
from traffic.tables.cells import small_numbers
from traffic.tables.errors import TableError
from traffic.tables.filters import Column, Filter
from traffic.tables.names import name_key
from traffic.tables.table import Table
from traffic.traces.recording import Recording

ONE_OCCURRENCE = "export it from tshark again with -E occurrence=f (outermost) or =l (innermost)"
_FIX = "export frame.time_relative instead, or frame.time_delta_displayed in the capture's order"


class FieldsRecording(Recording):
    """A cell lists every occurrence of its field. As in a display filter, any of them may match."""

    def rows(self, wanted: Filter) -> Integers:
        return super().rows({name: self._cells_with(name, wanted[name]) for name in wanted})

    def _cells_with(self, name: str, values: Sequence[str]) -> Sequence[str]:
        key = name_key(name)
        is_listed = any(name_key(known) == key and may_repeat(known) for known in self.field_names)
        if not is_listed or key not in self.fields:
            return values
        written = self.fields[key].values
        if not any("," in cell for cell in written):
            return values
        parts = [(part, cell) for cell in written for part in {cell, *cell.split(",")}]
        occurrences = Column.of([part for part, _ in parts])
        each = replace(self, time_s=np.zeros(len(parts)), fields={key: occurrences})
        return [parts[row][1] for row in Recording.rows(each, {name: values})]


def may_repeat(name: str) -> bool:
    """Whether this is a field that a packet can have twice, as in a tunnel or an ICMP error."""
    return bool(re.fullmatch(r"(?!frame\.|_ws\.)\w+(\.\w+)+", name.lower()))


def check_gaps(table: Table, column: int, is_confirmed: bool) -> None:
    """Gaps add up to a capture's times only if no row was left out or moved."""
    layout, name = table.layout, table.layout.names[column]
    number = layout.find("no" if layout.is_wiresharks else "frame.number")
    if number is None:  # then the only sign of a display filter is a gap before the first row
        is_captured = name_key(name) == "frametimedelta" and not is_confirmed
        skips = is_captured and small_numbers(table.cells(column)[:1])[0] > 0
    else:
        steps = np.diff(small_numbers(table.cells(number)))
        if (steps < 0).any():
            raise TableError(f"its frame numbers do not rise, so '{name}' cannot be summed; {_FIX}")
        is_captured = name_key(name) == "frametimedelta" or not is_confirmed
        skips = is_captured and "displayed" not in name.lower() and (steps > 1).any()
    if skips:
        raise TableError(
            f"some frames are not in the file, and '{name}' may be the gap since the previous "
            f"captured frame; {_FIX}"
        )
