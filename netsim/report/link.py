"""The SINR and the MCS of each packet's last transmission."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from netsim.report import canvas
from netsim.report.selection import Names, Series, link_of, series
from netsim.scenario.schema import CELL_ROW
from netsim.storage.run import RunData

_MARKERS_ON_A_CURVE = 4
_LEAST_SPAN_DB = 4
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\")


def plot_sinr_cdf(
    result: RunData, ax: Axes | None = None, *, scheduler: Names = None, user: Names = CELL_ROW
) -> Axes:
    """Plot the CDF of the effective SINR of each sent packet's last transport block.

    The effective SINR is the constant SINR that gives the block's resource elements the same
    Shannon capacity. It is in dB, and the CDF is on a log axis.

    Args:
        result: A :class:`Result`.
        ax, scheduler, user: As for :func:`plot_latency_cdf`.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> netsim.plot_sinr_cdf(netsim.run("default", "edf", frames=100)).get_xlabel()
        'Effective SINR (dB)'
    """
    chosen = list(_counts(result, "sinr", scheduler, user))
    ax = canvas.axes(ax)
    ax.set(xlabel="Effective SINR (dB)", ylabel="Share of sent packets at or below")
    tables = [table for _, table in chosen if len(table)]
    if not tables:
        return _say_why(ax, result, "sinr")
    levels_db = np.concatenate([table["sinr_db"] for table in tables])
    margin_db = max(0.04 * np.ptp(levels_db), (_LEAST_SPAN_DB - np.ptp(levels_db)) / 2)
    ax.set_xlim(levels_db.min() - margin_db, levels_db.max() + margin_db)
    least = min(table["packets"].iloc[0] / table["packets"].sum() for table in tables)
    ax.set(yscale="log", ylim=(10 ** math.floor(math.log10(least / 2)), 1.5))
    entries = [
        (_draw_cdf(ax, one, table, (turn + 0.5) / len(chosen)), _key(one, table))
        for turn, (one, table) in enumerate(chosen)
    ]
    ax.grid(color=canvas.FAINT)
    canvas.legend(ax, entries, inside="best")
    return ax


def plot_mcs(
    result: RunData, ax: Axes | None = None, *, scheduler: Names = None, user: Names = CELL_ROW
) -> Axes:
    """Plot the share of sent packets whose last transport block had each MCS index.

    Args:
        result: A :class:`Result` of a scenario with `link.code = "nr"`.
        ax, scheduler, user: As for :func:`plot_latency_cdf`.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> netsim.plot_mcs(netsim.run("nr-factory", "edf", frames=100)).get_xlabel()
        'MCS index in table 3'
    """
    chosen = list(_counts(result, "mcs", scheduler, user))
    ax, mcs_table = canvas.axes(ax), link_of(result).mcs_table
    ax.set_xlabel(f"MCS index in table {mcs_table}" if mcs_table else "MCS index")
    ax.set_ylabel("Share of sent packets")
    entries: list[tuple[Artist, str]] = []
    width = 0.84 / len(chosen)
    for turn, (one, table) in enumerate(chosen):
        colour = canvas.line_style(one.place)["color"]
        hatch = _HATCHES[one.place % len(_HATCHES)]
        fill = {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
        places = table["mcs"] + (turn + 0.5 - len(chosen) / 2) * width
        ax.bar(places, table["packets"] / table["packets"].sum(), width, label=one.name, **fill)
        entries.append((Patch(**fill), _key(one, table) if mcs_table else one.name))
    canvas.legend(ax, entries, inside="best", handlelength=1.6)
    if not ax.patches:
        return _say_why(ax, result, "mcs")
    indices = np.concatenate([table["mcs"] for _, table in chosen])
    ax.set_xlim(-0.7, max(indices.max(), 4) + 0.7)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.grid(axis="y", color=canvas.FAINT)
    return ax


def _counts(
    result: RunData, name: str, scheduler: Names, user: Names
) -> Iterator[tuple[Series, pd.DataFrame]]:
    for one in series(result, scheduler, user):
        yield one, one.part_of(result, name)


def _say_why(ax: Axes, result: RunData, name: str) -> Axes:
    if name == "mcs" and not link_of(result).mcs_table:
        return canvas.say(ax, 'Only link.code = "nr" has an MCS')
    return canvas.say(ax, "No sent packet was counted")


def _key(one: Series, table: pd.DataFrame) -> str:
    name = canvas.label(one.name)
    return f"{name} (none sent)" if table.empty else name


def _draw_cdf(ax: Axes, one: Series, table: pd.DataFrame, turn: float) -> Artist:
    """It rises from the foot of the axes. Markers are spread evenly over its decades."""
    style = canvas.line_style(one.place)
    if table.empty:
        return ax.plot([], [], **style)[0]
    sinr_db = table["sinr_db"].to_numpy()
    shares = table["packets"].cumsum().to_numpy()
    shares = np.concatenate([[ax.get_ylim()[0] / 2], shares / shares[-1], [1]])
    sinr_db = np.concatenate([sinr_db[:1], sinr_db, ax.get_xlim()[1:]])
    depths = (np.arange(_MARKERS_ON_A_CURVE) + turn) / _MARKERS_ON_A_CURVE
    marked = np.unique(shares.searchsorted(shares[1] ** depths)).tolist()
    return ax.step(sinr_db, shares, where="post", markevery=marked, label=one.name, **style)[0]
