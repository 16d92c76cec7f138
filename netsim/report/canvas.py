"""What all figures share: axes, styles that survive grey print, and names kept as plain text."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text

from netsim.report import fonts

# Okabe and Ito's colours for the colour-blind without their yellow, then five of Paul Tol's.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"),
    *("#332288", "#999933", "#882255", "#44aa99", "#777777"),
)
INK = "#333333"
FAINT = "#e4e4e4"
VERDICT_MARKERS: dict[str, dict[str, Any]] = {
    "met": {"marker": "o", "color": COLOURS[0]},
    "undecided": {"marker": "D", "color": "#777777", "markerfacecolor": "white", "markersize": 5},
    "missed": {"marker": "x", "color": COLOURS[1], "markeredgewidth": 1.8},
}
_MARKERS = "osDPXph*<>d"  # triangles that point up or down are kept for bounds
_DASHES = ("-", (0, (5, 2)), (0, (1.2, 1.2)), (0, (6, 1.5, 1.2, 1.5)), (0, (2.5, 2.5)))
_LONGEST_LABEL = 40
_MOST_IN_A_LEGEND_INSIDE = 8
_MOST_IN_A_LEGEND = 18
_LETTERS_PER_INCH = 14


class PaperFigure(Figure):
    """Saves with TrueType fonts, because publishers refuse matplotlib's default, Type 3."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*args, **kwargs)


class BrowserFigure(Figure):
    """For an SVG on a page, whose text a browser draws. It has fonts for more scripts."""


def axes(ax: Axes | None, height_in: float = 3.4, width_in: float = 5.6) -> Axes:
    """The caller's axes, or those of a new pyplot figure, which a notebook shows."""
    if ax is None:
        from matplotlib import pyplot

        size = (width_in, height_in)
        ax = pyplot.figure(figsize=size, layout="constrained", FigureClass=PaperFigure).gca()
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def line_style(place: int) -> dict[str, Any]:
    """The three cycles have no common factor, so that lines differ in more than colour."""
    return {
        "color": COLOURS[place % len(COLOURS)],
        "linestyle": _DASHES[place % len(_DASHES)],
        "marker": _MARKERS[place % len(_MARKERS)],
        "markersize": 4.5,
        "linewidth": 1.5,
    }


def point_style(place: int) -> dict[str, Any]:
    return line_style(place) | {"linestyle": "none"}


def nested_marker(turn: int, turns: int) -> dict[str, Any]:
    """Hollow, and smaller at each turn, so that points that coincide all show."""
    return {"markersize": 4.5 + min(1.8, 6 / turns) * (turns - 1 - turn), "markerfacecolor": "none"}


def bound_marker(shape: str) -> dict[str, Any]:
    """A hollow triangle, "v" or "^", that points to where the true value lies."""
    return {"marker": shape, "markersize": 6.5, "markerfacecolor": "white", "linestyle": "none"}


def bound_key(shape: str) -> Artist:
    return Line2D([], [], color=INK, **bound_marker(shape))


def log_x(ax: Axes) -> None:
    """A log axis with plain numbers, for a quantity that spans only a few decades."""
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")


def rows_height_in(rows: int) -> float:
    return 1.2 + 0.32 * max(rows, 2)


def name_rows(ax: Axes, names: Sequence[str], places: Sequence[float] = ()) -> None:
    """Row 0 is at the top."""
    ax.set_yticks(places or range(len(names)), [_drawable(ax, label(name)) for name in names])
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, pad=6)
    _plain_ticks(ax.yaxis)


def name_columns(ax: Axes, names: Sequence[str]) -> None:
    names = [_drawable(ax, label(name, 24)) for name in names]
    width_in = ax.bbox.width / ax.figure.dpi
    upright = len(names) * max(map(len, names)) > _LETTERS_PER_INCH * width_in
    ax.set_xticks(range(len(names)), names, rotation=90 if upright else 0, size="small")
    ax.set_xlim(-0.6, len(names) - 0.4)
    _plain_ticks(ax.xaxis)


def _plain_ticks(axis: Axis) -> None:
    """This covers the hidden labels on the far side too, since the user may switch them on."""
    for tick in axis.get_major_ticks():
        as_plain(tick.label1)
        as_plain(tick.label2)


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]], inside: str = "", **more: Any) -> None:
    """A short legend goes at the place `inside`, and any other to the right of the axes."""
    if not entries:
        return
    if len(entries) > _MOST_IN_A_LEGEND:
        rest = f"and {len(entries) - _MOST_IN_A_LEGEND + 1:,} more"
        entries = [*entries[: _MOST_IN_A_LEGEND - 1], (Line2D([], [], linestyle="none"), rest)]
    handles, names = zip(*entries, strict=True)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
    if inside and len(entries) <= _MOST_IN_A_LEGEND_INSIDE:
        place = {"loc": inside, "edgecolor": "none", "framealpha": 0.85}
    options = {"fontsize": "small", "handlelength": 2.8, "borderaxespad": 0.3, **place, **more}
    # The names are put in afterwards: matplotlib drops those that start with an underscore.
    box = ax.legend(handles, ["name"] * len(names), **options)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(label(name, 2 * _LONGEST_LABEL))
        as_plain(text)


def key_above(ax: Axes, entries: Sequence[tuple[Artist, str]], columns: int = 3) -> None:
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    legend(ax, entries, "", ncols=columns, handlelength=1.6, columnspacing=1.2, **place)


def title(ax: Axes, words: str) -> None:
    as_plain(ax.set_title(label(words), loc="left", fontsize="medium"))


def say(ax: Axes, words: str) -> Axes:
    """Write these words in place of a picture for which there are no data."""
    ax.text(0.5, 0.5, words, transform=ax.transAxes, ha="center", va="center", color=INK)
    ax.set(xticks=[], yticks=[])
    return ax


def label(name: object, longest: int = _LONGEST_LABEL) -> str:
    """On one line. A long name loses its middle, since names often differ only at the end."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    half = longest // 2
    return text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"


def as_plain(text: Text) -> None:
    """Draw a text as neither maths nor TeX, in whichever installed fonts have its letters."""
    font = text.get_fontproperties()
    words = _drawable(text, text.get_text(), font)
    text.set(text=words, parse_math=False, usetex=False, fontfamily=fonts.families(words, font))


def _drawable(artist: Artist, words: str, font: FontProperties | None = None) -> str:
    if isinstance(artist.figure, BrowserFigure):
        return words
    return fonts.drawable(words, font or FontProperties())
