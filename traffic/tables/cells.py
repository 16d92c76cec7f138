"""Whether a cell holds a value, nothing, or text."""

import re

# 2024-01-31, 31.01.2024, 31-Jan-2024, or tshark's Jan 31, 2024 without its comma
DATE = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|[A-Z][a-z]{2} +\d\d? \d{4}"
# 12:00:00, 2024-01-31T12:00:00.001+01:00 or 1/31/2024 1:00:00 PM CET
STAMP = (
    rf"(?:(?P<date>{DATE})[T _])?"
    r"(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d):(?P<second>[0-5]\d|60)"
    r"(?:[.,](?P<fraction>\d+))? ?(?P<half>[AaPp][Mm])? ?"
    r"(?P<zone>[^-+,;|\t\d]*(?:[-+]\d\d:?\d\d|[-+]0\d)?)"
)
SPREADSHEET_ERROR = r"#(?:N/?[AV]\b|[A-Z/0]+[!?])"  # such as #N/A or #DIV/0!
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[-+]?[Ii]nf"  # -3, 0,5 or 1.5e3
_VALUE = re.compile(f"{_NUMBER}|{DATE}|{STAMP}")
_MISSING = re.compile(rf"|-+|\?|n[/.]?a\.?|-?nan|nat|null|none|{SPREADSHEET_ERROR}", re.IGNORECASE)


def is_stamp(cell: str) -> bool:
    """Whether this is a time of day, with or without a date."""
    return bool(re.fullmatch(STAMP, cell))


def is_value(cell: str) -> bool:
    """Whether this is a number, a date or a time, and so no column's name."""
    return bool(_VALUE.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether this is empty, or says that there is no value: n/a, NaN, #DIV/0! and the like."""
    return bool(_MISSING.fullmatch(cell))


def is_text(cell: str) -> bool:
    return not is_value(cell) and not is_missing(cell)


def number(cell: str) -> float:
    """The cell's number, or NaN if it holds none."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return float("nan")
