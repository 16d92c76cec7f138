"""Queue length over time."""

import math

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from netsim.report import canvas
from netsim.report.selection import Names, choose, series
from netsim.scenario.schema import CELL_ROW
from netsim.storage.run import RunData
from schedulers.jit import Floats

_MOST_POINTS = 128
_LABELS = {"mean": "Packets in the system, mean", "peak": "Longest queue at an arrival (packets)"}


def plot_queue(
    result: RunData,
    ax: Axes | None = None,
    *,
    scheduler: Names = None,
    user: Names = CELL_ROW,
    statistic: str = "mean",
) -> Axes:
    """Plot the queue length in packets against time in seconds.

    Args:
        result: A :class:`Result`.
        ax, scheduler, user: As for :func:`plot_latency_cdf`.
        statistic: "mean" shows the mean number of packets between arrival and outcome, and "peak"
            shows the longest queue at an arrival. For a group, that is the queue of one user.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> result = netsim.run("light-load", "edf", frames=200)
        >>> netsim.plot_queue(result, statistic="peak").get_ylabel()
        'Longest queue at an arrival (packets)'
    """
    choose("statistic", statistic, list(_LABELS))
    chosen = list(series(result, scheduler, user))
    ax = canvas.axes(ax)
    ax.set(xlabel="Time (s)", ylabel=_LABELS[statistic])
    entries: list[tuple[Artist, str]] = []
    highest = 0.0
    for turn, one in enumerate(chosen):
        if len(table := one.part_of(result, "queue")):
            time_s, packets = _merged(table, statistic)
            every = math.ceil(len(time_s) / 5)
            marked = slice(int((turn + 0.5) * every / len(chosen)), None, every)
            style = {**canvas.line_style(one.place), "linewidth": 1.1, "markevery": marked}
            entries.append((ax.plot(time_s, packets, label=one.name, **style)[0], one.name))
            highest = max(highest, packets.max())
    if not entries:
        return canvas.say(ax, "No frame was simulated")
    ax.set(xlim=(0, None), ylim=(0, 1.15 * highest or 1))
    ax.locator_params(axis="y", integer=statistic == "peak")
    ax.grid(color=canvas.FAINT)
    canvas.legend(ax, entries, inside="best")
    return ax


def _merged(table: pd.DataFrame, statistic: str) -> tuple[Floats, Floats]:
    """Neighbouring bins as one. All are equally wide but the last."""
    middles_s = table["time_s"].to_numpy()
    packets = table[f"{statistic}_packets"].to_numpy()
    widths_s = 2 * (middles_s - 2 * middles_s[0] * np.arange(len(table)))
    firsts = np.arange(0, len(table), math.ceil(len(table) / _MOST_POINTS))

    def mean(values: Floats) -> Floats:
        return np.add.reduceat(values * widths_s, firsts) / np.add.reduceat(widths_s, firsts)

    merged = mean(packets) if statistic == "mean" else np.maximum.reduceat(packets, firsts)
    return mean(middles_s), merged
