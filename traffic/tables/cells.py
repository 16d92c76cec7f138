"""What a cell holds, and numbers as people and programs write them."""

import re
from collections.abc import Sequence

import numpy as np

from traffic.processes import Floats
from traffic.tables.errors import CellError

_ZONE_NAME = r"\(?[^\W\d](?:[^-+,;|:\t\d]|-(?!\d)|, (?=[^\W\d])){0,60}+"
# After a space, -90 or -10 is the next cell.
_OFFSET = r"(?:(?<! )[-+]\d\d?|[-+]0\d|\+1\d|-1\d(?=:?\d\d))(?::?\d\d)?"
_DATE_COMMA = r"(?<=[/.]\d{4}), |(?<=\w), (?=\d{4} |\d\d? [A-Za-z])"  # as in "Mon, 1 Jan 2024"
STAMP = re.compile(
    r"(?![-+]?\d{1,7}(?:\.\d+)? +[-+\d])"  # a number before a stamp is no part of its date
    rf'((?:[^,;|\t"]|{_DATE_COMMA}){{0,40}}?)'
    r"[Tt _]{0,9}(\d\d?):([0-5]\d):([0-5]\d|60)(?:[.,](\d+))?"
    rf" *+([AaPp][Mm]\b)? *+((?:{_ZONE_NAME})?(?:{_OFFSET}(?: ?{_ZONE_NAME})?)?)"
)
DATE = r"\d{1,4}[-/]\d\d?[-/]\d{1,4}|\d\d?\.\d\d?\.\d{4}"
_NUMBER = re.compile(
    rf"[-+\u2212]?(?:\d++(?:[.,]\d++|\.)?|\.\d+)(?:e[-+]?\d+)?|[-+]?inf|{DATE}", re.IGNORECASE
)
ERROR_CELL = re.compile(r"#(?:N/?[AV]\b|[A-Z/0]+[!?])")  # a spreadsheet's, and so no comment
_MISSING = re.compile(rf"|-+|\?|n[/.]?a\.?|-?nan|nat|null|none|{ERROR_CELL.pattern}", re.IGNORECASE)


def is_stamp(cell: str) -> bool:
    """Whether this is a time of day, with or without a date."""
    return ":" in cell and bool(STAMP.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether this is a number, a date or a time, and so no column's name."""
    return bool(_NUMBER.fullmatch(cell)) or is_stamp(cell)


def is_missing(cell: str) -> bool:
    """Whether this is empty, or says that there is no value: n/a, NaN, #DIV/0! and the like."""
    return bool(_MISSING.fullmatch(cell))


def is_text(cell: str) -> bool:
    return not is_value(cell) and not is_missing(cell)


def with_points(cells: Sequence[str], trusted_marks: str) -> Sequence[str]:
    """The cells with a point as their decimal mark.

    In 1,234 or 1.234 the mark may separate thousands. It counts as a decimal mark if another cell
    shows that it is one, or if it is among the `trusted_marks`.
    """
    text = "\n".join(cells)
    marks = [mark for mark in ".," if mark in text]
    for mark in marks:
        grouped = re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^{mark}\d]\d*)?")
        doubtful = mark not in trusted_marks or len(marks) > max(1, len(trusted_marks))
        if doubtful and all(grouped.fullmatch(cell) for cell in cells if mark in cell):
            raise CellError(
                next(row for row, cell in enumerate(cells) if mark in cell),
                f"may have '{mark}' as a thousands separator; write the column without those, "
                "or, if it is the decimal mark, with other than three decimals",
            )
    return [cell.replace(",", ".") for cell in cells] if "," in marks else cells


def numbers(cells: Sequence[str]) -> Floats:
    """NaN where a cell is not a number."""
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return np.array([_number(cell) for cell in cells])


def small_numbers(cells: Sequence[str]) -> Floats:
    """Numbers that never reach the thousands, so that any mark is a decimal mark."""
    return numbers([cell.replace(",", ".") for cell in cells])


def _number(cell: str) -> float:
    try:
        return float(cell.replace("\u2212", "-"))
    except ValueError:
        return np.nan
