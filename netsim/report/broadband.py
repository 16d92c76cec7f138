"""Broadband's figures: a run's table, and its goodput against URLLC's loss."""

import math
from typing import Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from netsim.errors import ScenarioError
from netsim.report import canvas, formatting
from netsim.report.markup import Entry, Table
from netsim.report.selection import MOST_USERS
from netsim.report.sweep import key_text, swept_keys, unit_of
from netsim.scenario.schema import CELL_ROW
from netsim.statistics.replications import combine
from netsim.storage.run import RunData

_KEYS = ["sharing", "scheduler", "load"]
_LABEL_WIDTH, _LABEL_HEIGHT = 0.055, 0.05  # as shares of the axes


def plot_sharing(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot broadband goodput against URLLC loss, with a line for each way to share the cell.

    Each line runs through the loads, with 95% intervals. Where no loss was seen, or an estimate is
    only a bound, a triangle marks the bound. For the goodput against the load, use
    `plot_sweep(table, "broadband_bps")`.

    Args:
        table: The table of :func:`compare_sharing`.
        ax: As for :func:`plot_latency_cdf`.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> table = netsim.compare_sharing(
        ...     loads=[1], frames=20, overrides={"warmup_frames": 0}, estimate=False, workers=1
        ... )
        >>> netsim.plot_sharing(table).get_ylabel()
        'Broadband goodput (Mbit/s)'
    """
    if swept_keys(table) != ["sharing", "load"]:
        raise ScenarioError("give the table of netsim.compare_sharing()")
    ax = canvas.axes(ax, 3.8, 7.5)
    name, scale = unit_of("broadband_bps")
    ax.set(xlabel="URLLC loss, labelled with the load", ylabel=name)
    cells = table[(table["user"] == CELL_ROW) & (table["status"] == "done")]
    if cells.empty or cells["loss"].isna().all():
        return canvas.say(ax, "No point has a loss")
    loss, goodput = (combine(cells, metric, _KEYS) for metric in ("loss", "broadband_bps"))
    goodput[["value", "low", "high"]] *= scale
    points = loss.merge(goodput, on=_KEYS, suffixes=("", "_goodput")).dropna(subset="value")
    points["shown"] = points["value"].mask(points["is_bound"], points["high"])
    ax.set(xscale="log", xlim=(points["shown"].min() / 4, min(points["high"].max() * 4, 1.5)))
    ax.set_ylim(0, 1.12 * points["value_goodput"].max() or 1)
    lines = points.groupby(["scheduler", "sharing"], sort=False)
    entries: list[tuple[Artist, str]] = []
    labelled: list[tuple[float, float]] = []
    for turn, ((scheduler, way), line) in enumerate(lines):
        words = str(way) if points["scheduler"].nunique() == 1 else f"{scheduler}, {way}"
        style = canvas.line_style(turn)
        entries.append((_draw(ax, line.sort_values("load"), style), words))
        _label_loads(ax, line, style["color"], labelled)
    if points["is_bound"].any():
        entries.append((canvas.bound_key("<"), "upper bound on the loss"))
    ax.grid(color=canvas.FAINT)
    canvas.legend(ax, entries)
    return ax


def _draw(ax: Axes, line: pd.DataFrame, style: dict[str, Any]) -> Artist:
    """The line joins measured losses only."""
    x = line["shown"]
    y = line["value_goodput"]
    is_bound = line["is_bound"]
    colour = style["color"]
    ax.hlines(y, line["low"].mask(is_bound), line["high"], colour, linewidth=1, alpha=0.5)
    ax.vlines(x, line["low_goodput"], line["high_goodput"], colour, linewidth=1, alpha=0.5)
    ax.plot(x[is_bound], y[is_bound], **style | canvas.bound_marker("<"))
    return ax.plot(x.mask(is_bound), y, **style)[0]


def _label_loads(
    ax: Axes, line: pd.DataFrame, colour: str, labelled: list[tuple[float, float]]
) -> None:
    """A label goes to the right of its point, or else to the left, unless both are taken."""
    places = (ax.transScale + ax.transLimits).transform(line[["shown", "value_goodput"]].to_numpy())
    for load, (x, y) in zip(line["load"], places, strict=True):
        for side, align in ((1, "left"), (-1, "right")):
            middle = x + side * 0.6 * _LABEL_WIDTH
            if all(
                abs(middle - u) > _LABEL_WIDTH or abs(y - v) > _LABEL_HEIGHT for u, v in labelled
            ):
                labelled.append((middle, y))
                label = ax.annotate(
                    key_text(load), (x, y), (5 * side, 3), "axes fraction", "offset points"
                )
                label.set(color=colour, size="small", ha=align)
                break


def broadband_table(result: RunData, most_users: int = MOST_USERS) -> Table:
    """For each scheduler, all full-buffer users together and then the slowest of them."""
    header = ["Scheduler", "User", "Goodput", "BLER", "REs punctured", "Fairness"]
    if "broadband_bps" not in result.summary:
        return Table(header)
    rows: list[list[str | Entry]] = []
    for _, summary in result.summary.groupby("scheduler", sort=False):
        users = summary[:-1].dropna(subset="broadband_bps").nsmallest(most_users, "broadband_bps")
        rows += map(_row, pd.concat([summary[-1:], users.sort_index()]).to_dict("records"))
    return Table(header, rows, names=2)


def _row(row: formatting.Row) -> list[str | Entry]:
    return [
        row["scheduler"],
        "all" if row["user"] == CELL_ROW else row["user"],
        Entry(formatting.broadband(row), formatting.broadband_interval(row).strip("-")),
        "-" if math.isnan(row["broadband_bler"]) else f"{row['broadband_bler']:.3g}",
        "-" if math.isnan(row["punctured_share"]) else f"{row['punctured_share']:.1%}",
        formatting.fairness(row) if row["user"] == CELL_ROW else "",
    ]
