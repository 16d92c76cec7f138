"""Rows with more or fewer cells than the table has columns, and what can be trusted in them."""

from traffic.tables.cells import is_text
from traffic.tables.layout import Layout
from traffic.tables.lines import SPACES, trimmed


def sure_cells(
    layout: Layout, rows: list[list[str]], column: int, regular: list[str]
) -> list[str | None]:
    """Each row's cell in this column, or None where it may have shifted.

    `regular` is a row of the right length, or empty.
    """
    width, separator = len(layout.names), layout.separator
    elastic = [n for n, name in enumerate(layout.names) if _is_elastic(layout, name)]
    anchor = next((n for n in range(column, len(regular)) if is_text(regular[n])), None)

    def sure(row: list[str]) -> str | None:
        surplus = len(row) - width
        if elastic and column < min(elastic[0], len(row)):
            return row[column]
        if elastic and surplus > 0:
            if column > elastic[-1]:
                return row[column + surplus]
            return separator.join(row[column:][: surplus + 1]) if len(elastic) == 1 else None
        is_padded = surplus > 0 and (len(trimmed(row)) <= width or row[width].startswith("#"))
        # Values that are followed by text, as in a regular row, cannot have shifted.
        is_anchored = anchor is not None and anchor < len(row) and is_text(row[anchor])
        return row[column] if is_padded or is_anchored else None

    return list(map(sure, rows))


def ragged_fix(layout: Layout) -> str:
    is_spaced = layout.separator == SPACES
    if layout.is_tsharks:  # an absent field gets no quotes, so it leaves no trace between spaces
        return f"export it from tshark again with -E {'separator=/t' if is_spaced else 'quote=d'}"
    return (
        f"{'fill in every cell, and ' * is_spaced}put cells that hold the separator in quotes; or "
        "if the rows begin with labels, as from R or pandas, begin the header with a name for them"
    )


def _is_elastic(layout: Layout, name: str) -> bool:
    """Whether a capture's export may have the separator in this column, without quotes."""
    if layout.is_wiresharks:
        return name.lower() == "info"
    if name.lower().startswith(("frame.", "_ws.col.")):
        is_date = name.lower() in ("frame.time", "frame.time_utc") and layout.separator == SPACES
        return is_date or name.lower() in ("_ws.col.info", "frame.comment")
    # A field that occurs twice in a packet has both values.
    return layout.is_tsharks and layout.separator in (",", SPACES)
