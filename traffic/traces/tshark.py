"""What is particular to the exports of tshark and Wireshark."""

import re

import numpy as np

from traffic.tables.cells import small_numbers
from traffic.tables.errors import Mask, TableError
from traffic.tables.filters import Filter, meaning
from traffic.tables.names import name_key
from traffic.tables.table import Table
from traffic.traces.recording import Recording

ONE_OCCURRENCE = "export it from tshark again with -E occurrence=f (outermost) or =l (innermost)"
_FIX = "export frame.time_relative instead, or frame.time_delta_displayed in the capture's order"


class FieldsRecording(Recording):
    """A cell lists every occurrence of its field. As in a display filter, any of them may match."""

    def _chosen(self, wanted: Filter) -> Mask:
        repeating = {name_key(name) for name in self.field_names if may_repeat(name)}
        widened = dict(wanted)
        for name in (name for name in wanted if name_key(name) in repeating):
            asked, cells = set(map(meaning, wanted[name])), self.fields[name_key(name)].values
            having = [cell for cell in cells if asked & set(map(meaning, cell.split(",")))]
            found = {meaning(part) for cell in having for part in cell.split(",")}
            widened[name] = having + [v for v in wanted[name] if meaning(v) not in found]
        return super()._chosen(widened)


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
