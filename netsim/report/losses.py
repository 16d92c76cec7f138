"""Each user's loss against its target, and losses in a row."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from netsim.report import canvas
from netsim.report.formatting import is_bound, is_estimated
from netsim.report.selection import (
    MOST_USERS,
    Names,
    choose,
    lines_of,
    row_names,
    series,
    user_names,
    worst_users,
)
from netsim.report.with_estimates import Measured, as_result
from netsim.scenario.schema import CELL_ROW
from netsim.statistics.tally import LONGEST_RUN
from netsim.storage.run import RunData

_MOST_POINTS = 200


def plot_user_loss(
    result: Measured, ax: Axes | None = None, *, scheduler: Names = None, user: Names = None
) -> Axes:
    """Plot each user's loss with its 95% interval, beside its loss target.

    Where no loss was seen, or an estimate is only a bound, a triangle marks the upper bound.

    Args:
        result, ax, scheduler: As for :func:`plot_latency_cdf`.
        user: The name of a user, of a group or "cell", or a list of names. None shows each user,
            or if there are many, up to 64 whose loss is highest relative to their target.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> ax = netsim.plot_user_loss(netsim.run("default", "edf", frames=100))
        >>> [label.get_text() for label in ax.get_xticklabels()]
        ['fastest', 'fast', 'regular-1', 'regular-2']
    """
    result = as_result(result)
    schedulers = choose("scheduler", scheduler, result.schedulers)
    everyone = user_names(result)
    most = min(MOST_USERS, max(4, _MOST_POINTS // len(schedulers)))
    users = choose("user", worst_users(result, most) if user is None else user, row_names(result))
    ax = canvas.axes(ax, width_in=max(5.6, 2.5 + 0.13 * len(users)))
    ax.set_ylabel("Loss")
    if user is None and most < len(everyone):
        ax.set_xlabel(f"The worst {most} of {len(everyone):,} users")
    keys = ["scheduler", "user"]
    table = lines_of(result, "summary", users).drop_duplicates(keys).set_index(keys)
    rows = [table.loc[[(name, who) for who in users]] for name in schedulers]
    judged = pd.concat(rows).dropna(subset="loss")
    if judged.empty:
        return canvas.say(ax, "No packet has an outcome")
    least = (
        judged["loss_low"]
        .mask(is_bound(judged), judged["loss_high"])
        .clip(lower=judged["loss"] / 50)
    )
    ax.set(yscale="log", ylim=(np.nanmin([least.min(), judged["loss_target"].min()]) / 3, 1.5))
    places = np.arange(len(users))
    entries: list[tuple[Artist, str]] = []
    for turn, (name, losses) in enumerate(zip(schedulers, rows, strict=True)):
        shift = 0.7 * ((turn + 0.5) / len(schedulers) - 0.5)
        style = canvas.point_style(result.schedulers.index(name))
        entries.append((_draw_losses(ax, places + shift, losses, style), name))
    ax.hlines(rows[0]["loss_target"], places - 0.45, places + 0.45, canvas.INK, linewidth=1.5)
    entries.append((Line2D([], [], color=canvas.INK), "target"))
    if is_bound(judged).any():
        words = "upper bound" if is_estimated(judged) else "no loss: upper bound"
        entries.append((canvas.bound_key("v"), words))
    canvas.name_columns(ax, users)
    ax.grid(axis="y", color=canvas.FAINT)
    ax.vlines(places[1:] - 0.5, *ax.get_ylim(), canvas.FAINT, linewidth=0.8, zorder=0)
    canvas.legend(ax, entries)
    return ax


def plot_loss_runs(
    result: RunData, ax: Axes | None = None, *, scheduler: Names = None, user: Names = CELL_ROW
) -> Axes:
    """Plot how often a user lost at least a given number of consecutive packets.

    Args:
        result: A :class:`Result`.
        ax, scheduler, user: As for :func:`plot_latency_cdf`. For a group or "cell", the users'
            counts are summed.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> ax = netsim.plot_loss_runs(netsim.run("default", "edf", frames=100))
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Packets lost in a row', 'Runs at least this long')
    """
    chosen = list(series(result, scheduler, user))
    ax = canvas.axes(ax)
    ax.set(xlabel="Packets lost in a row", ylabel="Runs at least this long")
    entries: list[tuple[Artist, str]] = []
    longest = most = 0
    for turn, one in enumerate(chosen):
        table = one.part_of(result, "loss_runs")
        lengths = table["length"].to_numpy()
        at_least = table["runs"][::-1].cumsum()[::-1].to_numpy()
        if len(table) and lengths[0] > 1:
            lengths = np.append(1, lengths)
            at_least = np.append(at_least[0], at_least)
        style = canvas.line_style(one.place) | canvas.nested_marker(turn, len(chosen))
        every = max(1, len(table) // 12)
        (line,) = ax.step(lengths, at_least, where="pre", markevery=every, **style)
        entries.append((line, one.name if len(table) else f"{one.name} (no loss)"))
        longest = max(longest, lengths.max(initial=0))
        most = max(most, at_least.max(initial=0))
    if not longest:
        return canvas.say(ax, "No packet was lost")
    ax.set(yscale="log", ylim=(0.7, max(12, 1.5 * most)))
    if longest > 30:
        canvas.log_x(ax)
    else:
        ax.set_xlim(0.5, max(longest, 3) + 0.5)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if longest == LONGEST_RUN:
        ax.set_xlabel(f"Packets lost in a row (counted up to {LONGEST_RUN:,})")
    ax.grid(color=canvas.FAINT)
    canvas.legend(ax, entries, inside="best")
    return ax


def _draw_losses(ax: Axes, places: Any, rows: pd.DataFrame, style: dict[str, Any]) -> Artist:
    has_packets = rows["loss"].notna().to_numpy()
    bound = has_packets & is_bound(rows).to_numpy()
    seen = has_packets & ~bound
    ax.vlines(places[seen], rows["loss_low"][seen], rows["loss_high"][seen], style["color"], lw=1)
    ax.plot(places[bound], rows["loss_high"][bound], **style | canvas.bound_marker("v"))
    return ax.plot(places[seen], rows["loss"][seen], **style)[0]
