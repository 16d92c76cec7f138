"""The distribution of latency, and its tail."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from netsim.report import canvas, formatting
from netsim.report.selection import Names, Series, series, urllc_rows
from netsim.report.with_estimates import Measured, as_result
from netsim.scenario.schema import CELL_ROW
from netsim.storage.run import RunData
from schedulers.jit import Floats

_MOST_STEPS = 300
_MARKERS_ON_A_CURVE = 5
_MOST_DEADLINES = 3
_ESTIMATED_DEPTH = 1e-9  # the axis of an estimated tail always reaches down to this
_WIDEST_LINEAR_RANGE = 30  # of the longest deadline over the typical latency


def plot_latency_cdf(
    result: Measured, ax: Axes | None = None, *, scheduler: Names = None, user: Names = CELL_ROW
) -> Axes:
    """Plot the share of packets delivered within each latency, with 95% confidence bands.

    A curve ends at the reliability, not at 1. Latency is in milliseconds.

    Args:
        result: A :class:`Result`, a :class:`LossEstimate`, or a list of estimates for different
            schedulers. If a result has estimates, they are shown in place of its counts.
        ax: The matplotlib axes to draw on. By default a new pyplot figure is made.
        scheduler: The name of a scheduler, or a list of names. None shows them all.
        user: The name of a user or of a `[[users]]` entry, or a list of names. "cell" pools all
            packets, and None shows each user that has packets.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> result = netsim.compare("default", ["sca", "edf"], frames=100)
        >>> ax = netsim.plot_latency_cdf(result, user="fastest")
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Latency (ms)', 'Share of packets delivered')
        >>> ax.figure.savefig("latency.pdf")
    """
    return _plot(as_result(result), ax, scheduler, user, "cdf")


def plot_latency_tail(
    result: Measured, ax: Axes | None = None, *, scheduler: Names = None, user: Names = CELL_ROW
) -> Axes:
    """Plot the share of packets that are lost or later than each latency, on a log axis.

    A curve ends at the loss. Where no packet was later, or an estimate is only a bound, it stops
    and a triangle marks the upper bound.

    Args:
        result, ax, scheduler, user: As for :func:`plot_latency_cdf`.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> ax = netsim.plot_latency_tail(netsim.estimate_loss("light-load", "sca", frames=2000))
        >>> ax.get_ylabel(), ax.get_yscale()
        ('Share of packets later or lost', 'log')
    """
    return _plot(as_result(result), ax, scheduler, user, "tail")


def _plot(result: RunData, ax: Axes | None, scheduler: Names, user: Names, curve: str) -> Axes:
    chosen = list(series(result, scheduler, user))
    ax = canvas.axes(ax)
    measure = "delivered" if curve == "cdf" else "later or lost"
    ax.set(xlabel="Latency (ms)", ylabel=f"Share of packets {measure}")
    tables = [(one, _steps(result, one)) for one in chosen if not math.isnan(one.row["loss"])]
    if not tables:
        return canvas.say(ax, "No packet has an outcome")
    users = _users_behind(result, chosen)
    deadlines_ms = np.unique(users["deadline_s"]) * 1e3
    places_ms = _latency_axis(ax, [table for _, table in tables], deadlines_ms[-1])
    marks = [_mark_deadlines(ax, deadlines_ms)]
    if curve == "cdf":
        ax.set_ylim(-0.02, 1.02)
    else:
        steps = pd.concat([table for _, table in tables])
        depth = _ESTIMATED_DEPTH if formatting.is_estimated(users) else 1
        marks += _tail_axis(ax, steps, np.unique(users["loss_target"].dropna()), depth)
        if (steps["tail"] == 0).any():
            marks.append((canvas.bound_key("v"), "upper bound"))
    is_about_loss = not formatting.is_judged_by_availability(users).any()
    entries = [
        (
            _draw(ax, one, table, curve, places_ms[turn :: len(tables)]),
            _key(one, curve, is_about_loss),
        )
        for turn, (one, table) in enumerate(tables)
    ]
    ax.grid(color=canvas.FAINT)
    canvas.legend(ax, entries + marks, inside="best")
    return ax


def _key(one: Series, curve: str, is_about_loss: bool) -> str:
    """A tail's key also has its final loss and its verdict, which are hard to read off the plot."""
    name = canvas.label(one.name)
    if curve == "cdf":
        return name
    words = f"{name}, loss {formatting.loss(one.row)}"
    return f"{words}: {one.row['verdict']}" if is_about_loss else words


def _users_behind(result: RunData, chosen: list[Series]) -> pd.DataFrame:
    rows = pd.DataFrame([one.row for one in chosen])
    return urllc_rows(result) if CELL_ROW in set(rows["user"]) else rows


def _steps(result: RunData, one: Series) -> pd.DataFrame:
    """The curve from latency 0, without the steps that are too small to see."""
    table = one.part_of(result, "cdf").drop(columns=["scheduler", "user"])
    if len(table) > _MOST_STEPS:
        tail = table["tail"].clip(lower=min(table["tail"][table["tail"] > 0], default=1) / 2)
        views = np.array([table["latency_s"], table["cdf"], np.log(tail)])
        views /= np.maximum(np.ptp(views, axis=1, keepdims=True), 1e-300)
        way = np.abs(np.diff(views, prepend=views[:, :1])).max(axis=0).cumsum()
        _, firsts = np.unique((way / way[-1] * _MOST_STEPS).astype(int), return_index=True)
        table = table.iloc[np.union1d(firsts, [len(table) - 1])]
    start = {name: [float(name.startswith("tail"))] for name in table.columns}
    return pd.concat([pd.DataFrame(start), table], ignore_index=True)


def _latency_axis(ax: Axes, tables: list[pd.DataFrame], deadline_ms: float) -> Floats:
    """Returns places for markers. Curves take them in turn, so those that coincide all show."""
    medians_s = [t["latency_s"][t["cdf"] >= t["cdf"].iloc[-1] / 2].iloc[0] for t in tables]
    typical_ms = min((median * 1e3 for median in medians_s if median), default=deadline_ms)
    shares = np.linspace(0, 1, _MARKERS_ON_A_CURVE * len(tables) + 2)[1:-1]
    if deadline_ms <= _WIDEST_LINEAR_RANGE * typical_ms:
        ax.set_xlim(0, 1.12 * deadline_ms)
        return shares * deadline_ms
    least_ms = min(table["latency_s"].iloc[1] for table in tables if len(table) > 1) * 1e3
    canvas.log_x(ax)
    ax.set_xlim(0.7 * least_ms, 1.4 * deadline_ms)
    places_ms: Floats = least_ms * (deadline_ms / least_ms) ** shares
    return places_ms


def _tail_axis(
    ax: Axes, steps: pd.DataFrame, targets: Floats, depth: float
) -> list[tuple[Artist, str]]:
    """Marks the loss target, if there is only one and it is near enough to show."""
    least = steps["tail"].where(steps["tail"] > 0, steps["tail_high"]).min()
    bottom = min(depth, 10 ** math.floor(math.log10(least / 3)))
    ax.set(yscale="log", ylim=(bottom, 1.5))
    if len(targets) != 1 or targets[0] < bottom / 10:
        return []
    ax.set_ylim(bottom=min(bottom, targets[0] / 3))
    line = ax.axhline(targets[0], color=canvas.INK, linewidth=0.9, linestyle=(0, (1, 2)))
    return [(line, f"loss target {targets[0]:g}")]


def _draw(ax: Axes, one: Series, table: pd.DataFrame, curve: str, markers_ms: Floats) -> Artist:
    steps_ms = table["latency_s"].to_numpy() * 1e3
    latency_ms = np.union1d(steps_ms, [*markers_ms, ax.get_xlim()[1]])
    rows = table.iloc[np.searchsorted(steps_ms, latency_ms, side="right") - 1]
    share, low, high = (rows[curve + part].to_numpy() for part in ("", "_low", "_high"))
    style = canvas.line_style(one.place)
    if curve == "tail":
        low = np.maximum(low, ax.get_ylim()[0] / 2)
    ax.fill_between(latency_ms, low, high, step="post", color=style["color"], alpha=0.16, lw=0)
    if curve == "tail" and not share[-1]:
        end = int(np.argmin(share))
        latency_ms = latency_ms[: end + 1]
        share = np.append(share[:end], min(share[end - 1], high[end]))
        markers_ms = markers_ms[markers_ms < latency_ms[end]]
        ax.plot(latency_ms[end], high[end], zorder=3, **style | canvas.bound_marker("v"))
    marked = np.searchsorted(latency_ms, markers_ms).tolist()
    return ax.step(latency_ms, share, where="post", markevery=marked, label=one.name, **style)[0]


def _mark_deadlines(ax: Axes, deadlines_ms: Floats) -> tuple[Artist, str]:
    """If there are many deadlines, only the shortest and the longest are marked."""
    joint = ", "
    if len(deadlines_ms) > _MOST_DEADLINES:
        deadlines_ms = deadlines_ms[[0, -1]]
        joint = " to "
    style: dict[str, Any] = {"color": canvas.INK, "linewidth": 0.8, "linestyle": "--"}
    lines = [ax.axvline(deadline_ms, zorder=1.5, **style) for deadline_ms in deadlines_ms]
    ax.axvspan(deadlines_ms[-1], ax.get_xlim()[1], color="#f6f6f6", linewidth=0, zorder=0)
    values = joint.join(f"{deadline_ms:.4g}" for deadline_ms in deadlines_ms)
    noun = "deadlines" if len(lines) > 1 else "deadline"
    return lines[0], f"{noun} {values} ms"
