"""DuckDB finds a table's separator and parses its rows."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from traffic.processes import Integers
from traffic.tables.cells import is_text, is_value
from traffic.tables.errors import TableError
from traffic.tables.header import Header
from traffic.tables.lines import SPACES, split, with_tabs

_SNIFF = """
    SELECT Delimiter FROM sniff_csv($file, header = false, all_varchar = true, comment = '',
        quote = '"', escape = '"', null_padding = true)
"""
_UNKNOWN = "\x1a"  # is parsed as NULL, like the cells that a short row lacks
_PARSE = f"""
    FROM read_csv($file, columns = $columns, delim = $separator, quote = '"', escape = '"',
        auto_detect = false, header = false, strict_mode = false, null_padding = true,
        nullstr = '{_UNKNOWN}', parallel = false)
"""
_QUOTED = re.compile(r'"[^"]*"|"')
# A number such as 0,5, or the seconds of 12:00:00,5, between spaces, semicolons or bars
_DECIMAL_COMMA = re.compile(
    r"((?<![^\s;|])[-+]?\d+|:\d\d:\d\d),(?=\d+(?:[eE][-+]?\d+)?(?![^\s;|]))"
)
_FIRST_CELLS = re.compile(r"(?:[^\t,;|]*.?){1,50}")  # DuckDB is slow to sniff wide tables


def find_separator(rows: list[str]) -> str:
    """Ask DuckDB. It knows neither decimal commas, which we hide from it, nor runs of spaces."""
    plain = [_QUOTED.sub("0", row) for row in rows]
    plain = [row if is_value(row) else _DECIMAL_COMMA.sub(r"\1.", row) for row in plain]
    sample = "\n".join(_FIRST_CELLS.findall(row)[0] for row in plain)
    sniffed: str = _query(_SNIFF, sample.encode())[0][0].as_py()

    def rows_with_values(separator: str) -> int:
        cells = (split(row, separator) for row in rows)
        return sum(len(row) > 1 and any(map(is_value, row)) for row in cells)

    return max(sniffed, SPACES, key=rows_with_values) if sniffed in sample else SPACES


def parse_rows(lines: Any, places: Integers, header: Header) -> tuple[Integers, list[Any]]:
    """Each row's line number, and Arrow columns of text. A cell that may have shifted is NULL."""
    import pyarrow as pa
    import pyarrow.compute as pc

    rows = lines.take(places)
    separator = header.separator
    if separator == SPACES:
        rows = pa.array(map(with_tabs, rows.to_pylist()))
        separator = "\t"
    if loose := _loose_columns(header):
        rows = pa.array(_realigned(row, separator, loose, header) for row in rows.to_pylist())
    text = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")[0].as_buffer()
    types = {str(column): "VARCHAR" for column in range(header.row_length + 1)}
    parsed = _query(_PARSE, text, columns=types, separator=separator)
    numbers = _line_numbers(parsed, places, separator)
    columns = [pc.utf8_trim_whitespace(column).combine_chunks() for column in parsed.columns]
    width = len(header.names)
    is_wrong = np.asarray(columns[-1].is_valid())
    if not loose:
        is_wrong = is_wrong | np.asarray(columns[width - 1].is_null())
    for unnamed in columns[width:-1]:
        is_wrong = is_wrong | np.asarray(pc.not_equal(unnamed, "").fill_null(pa.scalar(False)))
    if is_wrong.any():
        raise wrong_length(numbers[is_wrong.argmax()], header)
    return numbers, columns[:width]


def wrong_length(line: int, header: Header) -> TableError:
    fix = (
        "fill in every cell, and put those that hold the separator in quotes; begin a title with "
        "#; and if the rows begin with labels, as from R, begin the header with a name for them"
    )
    if header.is_tsharks:
        fix = "export it from tshark again with -E separator=/t -E quote=d"
    return TableError(f"line {line} does not have the table's {len(header.names)} cells; {fix}")


def _loose_columns(header: Header) -> list[int]:
    """The columns that may hold an unquoted separator: tshark's Info, and fields that repeat."""
    if header.is_tsharks and header.separator in (",", SPACES):
        return header.named(lambda name: name.lower() == "_ws.col.info" or may_repeat(name))
    if header.is_wiresharks and header.separator == SPACES:
        return header.named(lambda name: name.lower() == "info")
    return [len(header.names) - 1] if header.ends_in_text else []


def may_repeat(name: str) -> bool:
    """Whether this is a field of tshark's that a packet can have twice, as in a tunnel."""
    return "." in name and not name.lower().startswith(("frame.", "_ws."))


def _realigned(row: str, separator: str, loose: list[int], header: Header) -> str:
    """Give a row the usual length. Only its cells before and after the loose columns are sure."""
    surplus = row.count(separator) + 1 - header.row_length
    is_quoted = '"' in row and len(split(row, separator)) == header.row_length
    if not surplus or (is_quoted and header.separator != SPACES):
        return row
    cells = row.split(separator)
    if header.ends_in_text and not is_text("".join(cells[loose[0] : loose[0] + 1])):
        return _UNKNOWN
    after = cells[loose[-1] + 1 + surplus :] if surplus > 0 else []
    between = [_UNKNOWN] * (loose[-1] + 1 - loose[0])
    if len(loose) == 1 and surplus > 0 and separator == ",":  # all the surplus is that column's
        joined = ",".join(cells[loose[0] : loose[0] + surplus + 1])
        between = ['"' + joined.replace('"', '""') + '"']
    return separator.join(cells[: loose[0]] + between + after)


def _line_numbers(parsed: Any, places: Integers, separator: str) -> Integers:
    """Each row's line. A quoted cell may go on over several lines, unless those look like rows."""
    import pyarrow.compute as pc

    if len(parsed) == len(places):
        return places + 1
    spans = np.ones(len(parsed), np.int64)
    holds_rows = np.zeros(len(parsed), bool)
    for column in parsed.columns:
        texts = column.fill_null("")
        spans += np.asarray(pc.count_substring(texts, "\n"))
        holds_rows |= np.asarray(pc.match_substring_regex(texts, f"\n.*[{separator}]"))
    if holds_rows.any() or spans.sum() != len(places):
        lines_before = spans[: holds_rows.argmax()].sum() if holds_rows.any() else spans.sum()
        line = places[min(lines_before, len(places) - 1)]
        raise TableError(f"line {line + 1}: a quote is not closed; close it, or remove it")
    numbers: Integers = places[spans.cumsum() - spans] + 1
    return numbers


def _query(sql: str, text: bytes, **parameters: Any) -> Any:
    """Run SQL on a copy of the text, so that DuckDB never reads a user's path as a glob or URL."""
    import duckdb

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "rows.csv")
        config: dict[str, Any] = {"threads": 1, "temp_directory": folder}
        config |= {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
        try:
            file.write_bytes(text)
            with duckdb.connect(config=config) as database:
                database.execute("SET enable_progress_bar = false")
                return database.sql(sql, params={"file": str(file), **parameters}).to_arrow_table()
        except (OSError, duckdb.IOException, duckdb.OutOfMemoryException) as error:
            raise TableError(f"it cannot be parsed in {folder}: {error}") from None
        except duckdb.InvalidInputException:
            raise TableError("its rows cannot be told apart; close every quote") from None
