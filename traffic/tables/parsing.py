"""DuckDB finds a table's separator and parses its rows."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from traffic.processes import Integers
from traffic.tables.cells import is_value
from traffic.tables.errors import TableError
from traffic.tables.layout import Layout
from traffic.tables.lines import HEAD_LINES, MAY_BE_SKIPPED, SPACES, skipped_lines, split, with_tabs
from traffic.tables.ragged import ragged_fix

_SNIFF = """
    SELECT Delimiter FROM sniff_csv($file, header = false, all_varchar = true, comment = '',
        quote = '"', escape = '"', null_padding = true)
"""
# An empty cell stays empty, so that NULL stands only for those that a short row lacks.
_PARSE = """
    FROM read_csv($file, columns = $columns, delim = $separator, quote = '"', escape = '"',
        auto_detect = false, header = false, strict_mode = false, null_padding = true,
        nullstr = '\x1a', parallel = false)
"""
_SNIFFED_CELLS = 50
_QUOTED = re.compile(r'"([^"]*)"|"')
_DECIMALS = r"\d++(?:[eE][-+]?\d+)?"
# One that has a tab, a semicolon, a bar, wide spacing or another number beside it.
_DECIMAL_COMMA = re.compile(
    rf"((?:[\t;|]|[\d ] ) *+[-+]?\d++),(?={_DECIMALS}(?:[\s;|]|$))"
    rf"|^( *+[-+]?\d++),(?={_DECIMALS}[\s;|]++\S)"
)


def find_separator(sample: list[str]) -> str:
    """Of lines that are neither blank nor comments. DuckDB knows no spaces or decimal commas."""
    plain = [_DECIMAL_COMMA.sub(r"\1\2.", _QUOTED.sub(_unquoted, line)) for line in sample]
    shortened = [re.sub(rf"((?:[^\t,;|]*+.){{{_SNIFFED_CELLS}}}).*", r"\1", row) for row in plain]
    separator: str = _query(_SNIFF, "\n".join(shortened).encode())[0][0].as_py()
    if not any(separator in line for line in plain):
        return SPACES
    rows = plain[(len(plain) - 1) // 2 :]  # which leaves out any title
    return max(separator, SPACES, key=lambda candidate: _rows_with_values(rows, candidate))


def _unquoted(quoted: re.Match[str]) -> str:
    """A cell of the same kind, in which no separator hides."""
    return "0" if is_value(quoted[1] or "") else "x"


def _rows_with_values(lines: list[str], separator: str) -> int:
    rows = [split(line, separator) for line in lines]
    return sum(len(row) > 1 and any(map(is_value, row[:_SNIFFED_CELLS])) for row in rows)


def parse_rows(lines: list[str], layout: Layout) -> tuple[Integers, list[Any]]:
    """Each row's line, and Arrow columns of text, with two more for any surplus cells."""
    import pyarrow as pa
    import pyarrow.compute as pc

    body, separator = lines[layout.start :], layout.separator
    if separator == SPACES:
        body, separator = list(map(with_tabs, body)), "\t"
    rows, skipped = pa.array(body, pa.string()), skipped_lines(lines)
    is_row = ~np.asarray(pc.match_substring_regex(rows, MAY_BE_SKIPPED))
    is_row[~is_row] = [not skipped.match(body[row]) for row in np.flatnonzero(~is_row)]
    if not is_row.any():
        raise TableError(f"there are no rows below the header on line {layout.start}; add some")
    if '  "' in "".join(body[:HEAD_LINES]):  # DuckDB allows only one space before a quote
        rows = pc.replace_substring_regex(rows, f'(^|[{separator}]) +"', r'\1"')
    # Each row begins with the number of its line, for errors.
    numbering = pa.array(np.flatnonzero(is_row) + layout.start + 1).cast(pa.string())
    rows = pc.binary_join_element_wise(numbering, rows.filter(is_row), separator)
    text = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")[0].as_buffer()
    types = {str(column): "VARCHAR" for column in range(len(layout.names) + 3)}
    numbered, *columns = _query(_PARSE, text, columns=types, separator=separator).columns
    line_numbers = np.asarray(numbered.cast(pa.int64()))
    if len(line_numbers) < len(rows):  # some cell goes on over several lines
        columns = [pc.replace_substring_regex(c, rf"\n\d+[{separator}]", "\n") for c in columns]
        for column in columns:
            holds_rows = pc.match_substring_regex(column, rf"\n.*[{separator}]")
            if (row := pc.index(holds_rows, True).as_py()) >= 0:
                fix = ragged_fix(layout) if layout.is_tsharks else "close it"
                raise TableError(f"line {line_numbers[row]}: a quote is not closed on it; {fix}")
    return line_numbers, [pc.utf8_trim_whitespace(column).combine_chunks() for column in columns]


def _query(sql: str, text: bytes, **parameters: Any) -> Any:
    """DuckDB sees only a copy of the text, so it never takes a user's path for a glob or a URL."""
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
