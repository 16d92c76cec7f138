"""What can be wrong with a table."""

import numpy as np

from traffic.text import UNREADABLE, UNREADABLE_FIX

Mask = np.typing.NDArray[np.bool_]


class TableError(ValueError):
    """A table cannot be used. The message gives the place and the fix, but not the file's name."""

    def __str__(self) -> str:
        message = super().__str__()
        return f"{message}; {UNREADABLE_FIX}" if UNREADABLE in message else message


class CellError(ValueError):
    """The cell of one row cannot be read. `problem` follows the cell's text in a sentence."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = int(row)


def refuse(wrong: Mask, problem: str) -> None:
    """Raise a `CellError` for the first row that is wrong."""
    if wrong.any():
        raise CellError(int(wrong.argmax()), problem)
