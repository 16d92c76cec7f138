"""A metric against a swept key."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from netsim.errors import ScenarioError
from netsim.report import canvas, formatting
from netsim.report.selection import choose
from netsim.scenario.schema import CELL_ROW
from netsim.statistics.replications import SHARES, combine
from schedulers.jit import Floats

_UNITS = {
    "latency_mean_s": ("Mean latency (ms)", 1e3),
    "latency_p50_s": ("Median latency (ms)", 1e3),
    "latency_p99_s": ("p99 latency (ms)", 1e3),
    "latency_p999_s": ("p99.9 latency (ms)", 1e3),
    "throughput_bps_hz": ("Throughput (bit/s/Hz)", 1.0),
    "goodput_bps": ("Goodput (kbit/s)", 1e-3),
    "broadband_bps": ("Broadband goodput (Mbit/s)", 1e-6),
    "broadband_bler": ("Broadband BLER", 1.0),
    "power_w": ("Transmit power (W)", 1.0),
    "utilisation": ("Data utilisation (%)", 100.0),
    "control_utilisation": ("Control utilisation (%)", 100.0),
}
_KEYS = {"load": "URLLC load, times the scenario's"}
_WIDEST_LINEAR_RANGE = 50
_ALWAYS_LINEAR = (*SHARES, "broadband_bps")


def plot_sweep(
    table: pd.DataFrame,
    metric: str,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    user: str = CELL_ROW,
) -> Axes:
    """Plot a column of a sweep's table against a swept key.

    There is a line for each scheduler and each value of the other keys. Replications are combined,
    and bars show 95% intervals. Where no loss was seen, or an estimate is only a bound, a triangle
    marks the bound.

    Args:
        table: The table of :func:`sweep` or :func:`compare_sharing`.
        metric: Any numeric column, such as "loss" or "latency_p99_s". Times are shown in
            milliseconds.
        ax: As for :func:`plot_latency_cdf`.
        x: A swept key, or "scheduler". The default is the key with the most values, and a numeric
            one if there is one.
        user: The name of one user, or "cell" for the whole cell.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> grid = {"cell.power_dbm": [26, 30]}
        >>> table = netsim.sweep("default", grid, schedulers=["edf"], frames=100, workers=1)
        >>> ax = netsim.plot_sweep(table, "latency_mean_s")
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('cell.power_dbm', 'Mean latency (ms)')
    """
    keys = [*swept_keys(table), "scheduler"]
    x = choose("swept key", x or default_key(table), keys)[0]
    numbers = table.select_dtypes("number").columns
    choose("metric", metric, [name for name in numbers if name not in keys])
    choose("user", user, list(table["user"].unique()))
    table = with_plain_keys(table)
    others = [key for key in keys[::-1] if key != x and table[key].nunique() > 1]
    points = combine(table[table["user"] == user], metric, keys)
    name, scale = unit_of(metric)
    points[["value", "low", "high"]] *= scale
    bound = points["high" if metric == "loss" else "low"]
    points["shown"] = points["value"].mask(points["is_bound"], bound)
    ax = canvas.axes(ax, 3.6, 7)
    canvas.as_plain(ax.set_xlabel(canvas.label(_KEYS.get(x, x), 80)))
    canvas.as_plain(ax.set_ylabel(name if user == CELL_ROW else f"{name}, {canvas.label(user)}"))
    if points["shown"].isna().all():
        return canvas.say(ax, "No point has a finite value")
    _value_axis(ax, points, metric)
    is_numeric = _is_numeric(table[x])
    values = np.unique(table[x]) if is_numeric else table[x].unique()
    places = _key_axis(ax, values, is_numeric)
    lines = list(points.groupby(others, sort=False)) if others else [((), points)]
    shape = "v" if metric == "loss" else "^"
    entries: list[tuple[Artist, str]] = []
    for turn, (labels, line_points) in enumerate(lines):
        style = canvas.line_style(turn) | canvas.nested_marker(turn, len(lines))
        shift = 0.0
        if not is_numeric:
            shift = 0.6 * ((turn + 0.5) / len(lines) - 0.5)
            style["linestyle"] = "none"
        line = _draw(ax, places + shift, line_points.set_index(x).reindex(values), style, shape)
        words = _line_name(others, labels) or str(line_points["scheduler"].iloc[0])
        if line_points["shown"].isna().all():
            words += " (no finite value)"
        if others or x != "scheduler":
            entries.append((line, words))
    if points["is_bound"].any():
        words = "upper bound" if formatting.is_estimated(table) else "none seen: bound"
        entries.append((canvas.bound_key(shape), words))
    ax.grid(color=canvas.FAINT)
    canvas.legend(ax, entries)
    return ax


def swept_keys(table: pd.DataFrame) -> list[str]:
    """The swept keys are the columns before `scheduler`."""
    columns = list(table.columns) if isinstance(table, pd.DataFrame) else []
    if "scheduler" not in columns or "user" not in columns:
        raise ScenarioError("give the table of netsim.sweep, with its columns scheduler and user")
    return columns[: columns.index("scheduler")]


def default_key(table: pd.DataFrame) -> str:
    def merit(key: str) -> tuple[bool, int]:
        values = table[key].map(str).nunique()
        return _is_numeric(table[key]) and values > 1, values

    return max(swept_keys(table), key=merit, default="scheduler")


def with_plain_keys(table: pd.DataFrame) -> pd.DataFrame:
    """Every key is finite numbers or else text, and every row has an index of its own."""
    words = [key for key in (*swept_keys(table), "scheduler") if not _is_numeric(table[key])]
    plain = {key: table[key].astype(object).map(str) for key in words}
    return table.assign(**plain).reset_index(drop=True)


def unit_of(metric: str) -> tuple[str, float]:
    """An axis label, and the factor from the table's unit to the label's."""
    words = metric.removesuffix("_s").replace("_", " ").capitalize()
    return _UNITS.get(metric, (f"{words} (ms)", 1e3) if metric.endswith("_s") else (words, 1.0))


def key_text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _is_numeric(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "iuf" and bool(np.isfinite(column.astype(float)).all())


def _line_name(keys: list[str], labels: Any) -> str:
    return ", ".join(
        str(value) if key in ("scheduler", "sharing") else f"{key} = {key_text(value)}"
        for key, value in zip(keys, labels, strict=True)
    )


def _value_axis(ax: Axes, points: pd.DataFrame, metric: str) -> None:
    """Fixed before anything is drawn, because an interval may reach 0 or infinity."""
    shown = points["shown"].dropna()
    ends = pd.concat([shown, points["low"], points["high"]]).replace(np.inf, np.nan)
    is_wide = shown.max() > _WIDEST_LINEAR_RANGE * shown.min() > 0
    if (metric == "loss" and shown.max() > 0) or (is_wide and metric not in _ALWAYS_LINEAR):
        most = 1.5 if metric == "loss" else np.inf
        least = max(ends[ends > 0].min(), shown[shown > 0].min() / 30)
        ax.set(yscale="log", ylim=(least / 3, min(3 * ends.max(), most)))
    else:
        margin = 0.06 * (ends.max() - ends.min() or abs(ends.max()) or 1)
        ax.set_ylim(ends.min() - margin, ends.max() + margin)
        ax.ticklabel_format(axis="y", useOffset=False)


def _key_axis(ax: Axes, values: Any, is_numeric: bool) -> Floats:
    if not is_numeric:
        canvas.name_columns(ax, values)
        return np.arange(len(values), dtype=float)
    if values[-1] > _WIDEST_LINEAR_RANGE * values[0] > 0:
        canvas.log_x(ax)
    elif values.dtype.kind != "f":
        ax.locator_params(axis="x", integer=True)
    # The axis reaches the first and the last value even if they have no point.
    ax.update_datalim([(values[0], 1), (values[-1], 1)], updatey=False)
    return np.asarray(values, float)


def _draw(
    ax: Axes, places: Floats, points: pd.DataFrame, style: dict[str, Any], shape: str
) -> Artist:
    """The line joins estimates only: it has a gap at a bound and at a missing point."""
    is_bound = points["is_bound"].eq(True).to_numpy()
    low, high = (points[side].clip(*ax.get_ylim()).mask(is_bound) for side in ("low", "high"))
    ax.vlines(places, low, high, style["color"], linewidth=1, alpha=0.7)
    marker = canvas.bound_marker(shape) | {"markersize": style["markersize"] + 2}
    ax.plot(places[is_bound], points["shown"][is_bound], **style | marker)
    return ax.plot(places, points["shown"].mask(is_bound), **style)[0]
