"""The answer of a capacity search: its figure, its page and its form in a notebook."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from netsim.campaign.scales import scale_of
from netsim.errors import ScenarioError
from netsim.report import canvas, formatting
from netsim.report.campaign import campaign_content, plots_in
from netsim.report.markup import (
    PAGE,
    Entry,
    Picture,
    Table,
    page_style,
    picture,
    render,
    settings,
    write_page,
)
from netsim.scenario.schema import CELL_ROW
from netsim.storage.capacity import CapacityData

_AXES = {
    "users": "Users",
    "load": "Load, times the scenario's",
    "power_dbm": "Power (dBm)",
    "tx_power_dbm": "Transmit power (dBm)",
}
_SETTINGS = ("search", "groups", "low", "high", "resolution", "share", "drops")
_WIDEST_LINEAR_RANGE = 20


def plot_capacity(capacity: CapacityData, ax: Axes | None = None) -> Axes:
    """Plot the verdict of each probe of a search, and label the hardest value that was met.

    Args:
        capacity: The :class:`Capacity` that :func:`capacity` returned.
        ax: As for :func:`plot_latency_cdf`.

    Returns:
        The axes, with a row for each scheduler.

    Example:
        >>> import netsim
        >>> found = netsim.capacity(
        ...     "default", "power", resolution=10, schedulers=["edf"], frames=500,
        ...     overrides={"users.loss_target": 0.05}, workers=1,
        ... )
        >>> netsim.plot_capacity(found).get_xlabel()
        'Power (dBm)'
    """
    if not isinstance(capacity, CapacityData):
        raise ScenarioError("give what netsim.capacity() returned; plot_sweep() takes a table")
    scale = scale_of(capacity.probes)
    names = list(capacity.summary["scheduler"])
    probes = capacity.probes[capacity.probes["user"] == CELL_ROW].query("status == 'done'")
    ax = canvas.axes(ax, canvas.rows_height_in(len(names)) + 0.3)
    ax.set_xlabel(_AXES[scale.column])
    if probes.empty:
        return canvas.say(ax, "No probe has finished")
    entries: list[tuple[Artist, str]] = []
    for verdict, style in canvas.VERDICT_MARKERS.items():
        if len(judged := probes[probes["verdict"] == verdict]):
            rows = [names.index(name) for name in judged["scheduler"]]
            (marks,) = ax.plot(judged[scale.column], rows, linestyle="none", label=verdict, **style)
            entries.append((marks, verdict))
    for row, met in enumerate(capacity.summary["met"]):
        if not math.isnan(met):
            words = scale.template.format(met)
            ax.annotate(words, (met, row), (0, 5), "data", "offset points", ha="center")
    values = probes[scale.column]
    if scale.harder_is_higher and values.max() > _WIDEST_LINEAR_RANGE * values.min():
        canvas.log_x(ax)
    elif scale.column == "users":
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    canvas.name_rows(ax, names)
    ax.set_ylim(top=-0.9)
    ax.grid(color=canvas.FAINT)
    canvas.key_above(ax, entries)
    return ax


def capacity_html(capacity: CapacityData) -> str:
    return render("capacity_notebook.html", **_answer(capacity, None))


def write_capacity_report(
    summary: pd.DataFrame | None, probes: pd.DataFrame, manifest: dict[str, Any], folder: Path
) -> Path:
    """Write report.html and, if the search has a `summary`, the pictures in plots/."""
    answer: dict[str, Any] = {"answers": None}
    plots = None
    if summary is not None:
        plots = plots_in(folder)
        answer = _answer(CapacityData(summary, probes), plots / "capacity.png")
    turns = probes["scheduler"].map(manifest["schedulers"].index)
    ordered = probes.assign(turn=turns).sort_values(["turn", probes.columns[0]], kind="stable")
    limits = {key: manifest.get(key) for key in _SETTINGS}
    if "share" in probes:
        content = campaign_content(ordered, manifest, [], None)
        content |= {"shares": _shares(ordered, plots and plots / "share.png"), "points": None}
    else:
        content = campaign_content(ordered, manifest, ["loss"], None) | {"shares": None}
    content |= answer
    return write_page(folder / PAGE, "capacity.html", **content, grid=list(settings(limits)))


def _shares(probes: pd.DataFrame, png: Path | None) -> dict[str, Table | Picture]:
    column = probes.columns[0]
    totals = probes.dropna(subset="share")
    rows: list[list[str | Entry]] = [
        [row["scheduler"], f"{row[column]:g}", Entry(badge=row["verdict"]), *formatting.shares(row)]
        for row in totals.to_dict("records")
    ]
    with page_style():
        figure = picture(partial(_plot_shares, totals), "The share at each probe", 8, 3.8, png)
    header = ["Scheduler", _AXES[column], "Verdict", *formatting.SHARES]
    return {"table": Table(header, rows), "picture": figure}


def _plot_shares(totals: pd.DataFrame, ax: Axes) -> None:
    column = totals.columns[0]
    entries: list[tuple[Artist, str]] = []
    canvas.axes(ax).set(xlabel=_AXES[column], ylabel="Users who meet their target")
    for place, (name, line) in enumerate(totals.groupby("scheduler", sort=False)):
        style = canvas.line_style(place)
        ax.vlines(line[column], line["share_low"], line["share_high"], style["color"], linewidth=1)
        entries.append((ax.plot(line[column], line["share_met"], **style)[0], str(name)))
    entries.append((ax.axhline(totals["share"].iloc[0], color=canvas.INK, linewidth=1), "wanted"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(color=canvas.FAINT)
    canvas.legend(ax, entries)


def _answer(capacity: CapacityData, png: Path | None) -> dict[str, Table | Picture]:
    scale = scale_of(capacity.probes)
    records = capacity.summary.to_dict("records")
    rows = [[*formatting.capacity(row, scale.template), row["note"]] for row in records]
    noted = "Note" if capacity.summary["note"].any() else ""
    header = ["Scheduler", f"{scale.best.capitalize()} met", "Undecided", "Missed", noted]
    draw = partial(plot_capacity, capacity)
    height_in = canvas.rows_height_in(len(rows)) + 0.4
    with page_style():
        edge = picture(draw, "The verdict of each probe", 8, height_in, png)
    notes = formatting.verdict_notes(capacity.probes)
    return {"answers": Table(header, rows, len(header), notes=notes), "edge": edge}
