"""Paired differences between schedulers."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from netsim.report import canvas
from netsim.report.selection import choose, lines_of, row_names, schedulers_of
from netsim.scenario.schema import CELL_ROW
from netsim.statistics.paired import paired_differences
from netsim.storage.run import RunData

METRICS = {"loss": ("Loss", 1.0), "latency_mean_s": ("Mean latency (ms)", 1e3)}


def plot_differences(
    result: RunData,
    ax: Axes | None = None,
    *,
    metric: str = "loss",
    baseline: str | None = None,
    user: str = CELL_ROW,
) -> Axes:
    """Plot the paired differences of :meth:`Result.differences`, with their 95% intervals.

    A marker is hollow if its interval holds zero, so that the run cannot tell the two apart.

    Args:
        result: A :class:`Result` with several schedulers.
        ax: As for :func:`plot_latency_cdf`.
        metric: "loss", or "latency_mean_s", which is shown in milliseconds.
        baseline: The name of the scheduler to subtract, by default the first.
        user: The name of one user or group, or "cell" for all packets together.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> result = netsim.compare("default", ["sca", "edf"], frames=100)
        >>> netsim.plot_differences(result).get_xlabel()
        'Loss minus that of sca'
    """
    name, scale = METRICS[choose("metric", metric, list(METRICS))[0]]
    baseline = schedulers_of(result, baseline)[0]
    table = differences(result, baseline, choose("user", user, row_names(result)))
    table = table[table["metric"] == metric].dropna()
    ax = canvas.axes(ax, canvas.rows_height_in(len(table)))
    canvas.as_plain(ax.set_xlabel(f"{name} minus that of {canvas.label(baseline)}"))
    if table.empty:
        return canvas.say(ax, "Nothing to compare")
    ax.axvline(0, color=canvas.INK, linewidth=0.8)
    for place, row in enumerate(table.to_dict("records")):
        style = canvas.point_style(result.schedulers.index(row["scheduler"]))
        style["markersize"] = 6
        ax.plot([row["low"] * scale, row["high"] * scale], [place] * 2, "|-", color=style["color"])
        face = "white" if row["low"] <= 0 <= row["high"] else style["color"]
        ax.plot(row["difference"] * scale, place, markerfacecolor=face, **style)
    canvas.name_rows(ax, list(table["scheduler"]))
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.grid(axis="x", color=canvas.FAINT)
    return ax


def differences(result: RunData, baseline: str, users: Sequence[str]) -> pd.DataFrame:
    """`Result.differences` for a few users, which is quick however many there are."""
    return paired_differences(lines_of(result, "batches", users), baseline)
