"""The three figures. Okabe-Ito colours, with markers and dashes that tell curves apart in grey."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netsim.paper.experiment import CONVERGENCE_DBM, CURVES

_STYLES: dict[str, dict[str, Any]] = {
    "Shannon upper bound": {"color": "#CC79A7", "marker": "v", "linestyle": "-."},
    "proven bound": {"color": "black", "marker": "o", "linestyle": ":", "ms": 9, "mfc": "none"},
    "proposed": {"color": "#0072B2", "marker": "o", "linestyle": "-"},
    "benchmark 1": {"color": "#D55E00", "marker": "s", "linestyle": "--"},
    "benchmark 2": {"color": "#009E73", "marker": "x", "linestyle": (0, (6, 2, 1, 2, 1, 2))},
}
_LABELS = {
    "benchmark 1": "benchmark 1 (Shannon design)",
    "benchmark 2": "benchmark 2 (equal power)",
}
_SETTINGS = {  # the column on the x axis, its label, and what is fixed
    "power": ("power_dbm", r"$P_\mathrm{max}$ (dBm)", "4 users, 6 slots, error $10^{-7}$"),
    "users": ("users", "Number of users $K$", "27 dBm, 4 slots, error $10^{-6}$"),
}


def draw(tables: Mapping[str, pd.DataFrame], partial: bool) -> dict[str, Figure]:
    figures = {
        name: _curves(table, *_SETTINGS[name]) if name in _SETTINGS else _convergence(table)
        for name, table in tables.items()
    }
    if partial:
        for figure in figures.values():
            figure.suptitle("Partial: stopped early", size=10)
    return figures


def _convergence(table: pd.DataFrame) -> Figure:
    """Each iteration's relaxed throughput, and beside it what is left in a legal allocation."""
    axes = _axes()
    last = int(table["iteration"].max())
    bound = table["bound_bps_hz"].mean()
    axes.axhline(bound, color="black", linestyle=":", label="proven bound", zorder=3)
    for formulation, curve in (("tightened", "proposed"), ("printed", "benchmark 1")):
        rows = table[table["formulation"] == formulation]
        relaxed = rows.groupby("iteration")["relaxed_bps_hz"].mean()
        axes.plot(relaxed, label=f"{formulation} formulation", **_STYLES[curve])
        axes.plot(last + 1, rows["rounded_bps_hz"].mean(), **_STYLES[curve], ms=9)
    axes.margins(0.08)
    axes.axvline(last + 0.5, color="grey", linewidth=0.8)
    axes.set_xticks(range(1, last + 2), [*map(str, range(1, last + 1)), "rounded"])
    axes.set_xlabel("Iteration (relaxed: not a legal allocation until rounded)")
    frames = table["realisation"].nunique()
    axes.set_title(f"Algorithm 1 at {CONVERGENCE_DBM} dBm; mean of {frames} realisations", size=10)
    return _finish(axes, columns=3)


def _curves(table: pd.DataFrame, axis: str, label: str, setting: str) -> Figure:
    axes = _axes()
    for curve in CURVES:
        rows = table[table["curve"] == curve]
        style: dict[str, Any] = {"ms": 4.5, **_STYLES[curve]}
        band = rows["low_bps_hz"], rows["high_bps_hz"]
        axes.fill_between(rows[axis], *band, color=style["color"], alpha=0.15, linewidth=0)
        axes.plot(rows[axis], rows["mean_bps_hz"], label=_LABELS.get(curve, curve), **style)
    realisations = table["realisations"].iloc[0]
    axes.set_title(f"{setting}; {realisations:,} realisations, 95% bands", size=10)
    axes.set_xlabel(label)
    return _finish(axes, columns=2)


def _axes() -> Axes:
    return Figure(figsize=(6, 4.6), layout="constrained").add_subplot()


def _finish(axes: Axes, columns: int) -> Figure:
    axes.set_ylabel("Average sum throughput (bit/s/Hz)")
    axes.grid(alpha=0.3)
    figure = axes.figure
    assert isinstance(figure, Figure)
    figure.legend(
        loc="outside lower center", ncols=columns, frameon=False, handlelength=3.5, fontsize=9
    )
    return figure
