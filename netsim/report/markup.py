"""The parts that pages are made of: tables, pictures and templates that escape all text."""

import base64
import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.ticker import NullLocator

from netsim.report import canvas, fonts
from netsim.storage.edits import latest, rewriting
from netsim.storage.ownership import PLOT_MARK

PAGE = "report.html"
HALF_IN = 5.7  # a picture takes half of the page's width, or the whole
WHOLE_IN = 11.4
_PNG_IN = (8.2, 4.5)
_LETTERS_IN_A_TITLE = 78
_STYLE = {
    "font.size": 9.5,
    "axes.edgecolor": "#777777",
    "axes.titley": 1.0,
    "figure.constrained_layout.w_pad": 0.1,
    "figure.constrained_layout.h_pad": 0.08,
    "svg.fonttype": "none",
    "svg.hashsalt": "netsim",
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LONGEST_VALUE = 300
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("netsim.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


class Entry(NamedTuple):
    """A table's cell: a badge such as a verdict, a figure, and a note below them."""

    text: str = ""
    note: str = ""
    badge: str = ""


@dataclass
class Table:
    """The first `names` columns are words, and the others figures."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Entry]] = field(default_factory=list)
    names: int = 1
    is_dense: bool = False
    notes: Sequence[str] = ()


class Picture(NamedTuple):
    source: str
    description: str


@contextmanager
def page_style() -> Iterator[None]:
    """A page looks the same whatever the user's matplotlib settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A BrowserFigure is only measured here.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def picture(
    draw: Callable[[Axes], object],
    description: str,
    width_in: float = HALF_IN,
    height_in: float = 3.6,
    png: Path | None = None,
) -> Picture:
    """An SVG to embed, which is also saved at `png` if that is given. Call it in `page_style`."""
    figure = _figure(draw, width_in, height_in, canvas.BrowserFigure)
    if png:
        texts = [(text.get_text(), text.get_fontproperties()) for text in figure.findobj(Text)]
        is_drawable = all(fonts.drawable(words, font) == words for words, font in texts)
        _save(figure if is_drawable else _figure(draw, width_in, height_in), png)
    svg = io.StringIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    data = base64.b64encode(_shortened(svg.getvalue()).encode()).decode()
    return Picture(f"data:image/svg+xml;base64,{data}", description)


def write_png(draw: Callable[[Axes], Axes], title: str, note: str, path: Path) -> None:
    """A figure that stands alone, so it says what it shows. Call it in `page_style`."""

    def titled(ax: Axes) -> None:
        words = fonts.drawable(canvas.label(title, 2 * _LETTERS_IN_A_TITLE), FontProperties())
        words = textwrap.fill(words, _LETTERS_IN_A_TITLE)
        canvas.as_plain(draw(ax).set_title(words, loc="left", size=10.5, weight="bold", pad=21))
        ax.annotate(note, (0, 1), (0, 8), "axes fraction", "offset points", size=8.5, color="#555")

    _save(_figure(titled, *_PNG_IN), path)


def _figure(
    draw: Callable[[Axes], object], width_in: float, height_in: float, kind: type[Figure] = Figure
) -> Figure:
    figure = kind((width_in, height_in), layout="constrained")
    FigureCanvasAgg(figure)
    draw(ax := figure.add_subplot())
    _simplify_log_axis(ax)
    _lay_out_once(figure)
    return figure


def _save(figure: Figure, png: Path) -> None:
    with rewriting(png) as path:
        figure.savefig(path, dpi=170, metadata={"Software": PLOT_MARK})


def _simplify_log_axis(ax: Axes) -> None:
    """Minor ticks and typeset exponents would take a third of the time of a page."""
    low, high = ax.get_ylim()
    if ax.get_yscale() == "log" and high >= 100 * low:
        ax.yaxis.set_minor_locator(NullLocator())
        ax.yaxis.set_major_formatter(_power_of_ten)


def _power_of_ten(value: float, _place: float) -> str:
    exponent = round(math.log10(value))
    return f"10{str(exponent).translate(_SUPERSCRIPTS)}" if exponent else "1"


def _lay_out_once(figure: Figure) -> None:
    """Left to itself, every save would draw the figure twice."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def _shortened(svg: str) -> str:
    """A hundredth of a point is enough for a path."""
    return re.sub(r'<path d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), svg)


def render(template: str, **content: Any) -> str:
    return _TEMPLATES.get_template(template).render(content)


def write_page(page: Path, template: str, **content: Any) -> Path:
    with rewriting(page) as path:
        path.write_text(render(template, **content), encoding="utf-8", errors="replace")
    return latest(page)


def settings(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Nested values under dotted keys, as --set takes them. Those that are not set are left out."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from settings(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", canvas.label(_as_words(value), _LONGEST_VALUE)


def _as_words(value: Any) -> str:
    if isinstance(value, list):
        between = "; " if any(isinstance(each, list) for each in value) else ", "
        return between.join(map(_as_words, value[:_LONGEST_VALUE]))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)
