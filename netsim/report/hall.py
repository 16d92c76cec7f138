"""A hall's floor with each user's verdict, and the CDFs of SINR and loss over its users."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import PercentFormatter

from netsim.errors import ScenarioError
from netsim.report import canvas, formatting
from netsim.report.markup import HALF_IN, WHOLE_IN, Picture, picture
from netsim.report.selection import Names, choose, urllc_rows
from netsim.report.with_estimates import as_result
from netsim.scenario.layout import LayoutSettings
from netsim.storage.coverage import CoverageData, coverage_of
from netsim.storage.layout import HALL_PLOTS
from netsim.storage.run import RunData
from schedulers.jit import Floats

Hall = CoverageData | RunData
_FEW_USERS = 500
_MOST_AS_VECTORS = 3_000
_MOST_SITES_NUMBERED = 60
_MOST_MAPS = 6
_MOST_STEPS = 500
_DECADES_BELOW_TARGET = 5


def plot_hall(
    hall: Hall, ax: Axes | None = None, *, scheduler: str | None = None, drop: int | None = None
) -> Axes:
    """Plot a hall's floor in metres, with its sites and each user marked by its verdict.

    If one drop of up to 500 users is shown, a line joins each user to its site.

    Args:
        hall: A :class:`Coverage`, or a :class:`Result` of a scenario with a `[layout]`.
        ax: As for :func:`plot_latency_cdf`.
        scheduler: The name of one scheduler, by default the first.
        drop: The number of one drop, counted from 0. None shows them all.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> hall = netsim.run("factory-hall", "edf", frames=40, overrides={"users.count": 6})
        >>> netsim.plot_hall(hall).get_title("right")
        'edf, 1 drop'
    """
    found = _coverage(hall)
    name, users = next(_by_scheduler(found, scheduler))
    if drop is not None:
        if drop not in (drops := list(users["drop"].unique())):
            raise ScenarioError(f"there is no drop {drop!r} to plot; give 0 to {max(drops)}")
        users = users[users["drop"] == drop]
    ax = canvas.axes(ax, _height_in(found, 7), 7)
    _draw_floor(ax, found.hall_m)
    if users["drop"].nunique() == 1 and len(users) <= _FEW_USERS:
        sites_m = found.sites.set_index("site").loc[users["site"], ["x_m", "y_m"]]
        ends_m = np.stack([users[["x_m", "y_m"]], sites_m], axis=1)
        ax.add_collection(LineCollection(list(ends_m), colors="#cccccc", linewidths=0.6, zorder=1))
    entries = [*_draw_users(ax, users), (_draw_sites(ax, found.sites), "site")]
    canvas.key_above(ax, entries, columns=4)
    title = f"{canvas.label(name, 24)}, {formatting.count(users['drop'].nunique(), 'drop')}"
    canvas.as_plain(ax.set_title(title, loc="right", size="small"))
    return ax


def plot_user_sinr_cdf(hall: Hall, ax: Axes | None = None) -> Axes:
    """Plot the CDF of the geometry SINR over a hall's users.

    The geometry SINR has every site at full power, no fast fading and no antenna gain.

    Args:
        hall, ax: As for :func:`plot_hall`.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> hall = netsim.run("factory-hall", "edf", frames=40, overrides={"users.count": 6})
        >>> netsim.plot_user_sinr_cdf(hall).get_xlabel()
        'Geometry SINR (dB)'
    """
    _, users = next(_by_scheduler(_coverage(hall), None))
    ax = _share_axes(ax, "Geometry SINR (dB)")
    sinr_db = users["geometry_sinr_db"].to_numpy(float)
    ends_db = sinr_db.min() - 1, sinr_db.max() + 1
    ax.set_xlim(ends_db)
    steps_db = _steps(sinr_db, ends_db)
    ax.step(steps_db, _cdf(sinr_db, steps_db), where="post", color=canvas.COLOURS[0])
    return ax


def plot_user_loss_cdf(hall: Hall, ax: Axes | None = None, *, scheduler: Names = None) -> Axes:
    """Plot the CDF of the packet loss over a hall's users.

    The line uses each user's upper confidence limit, so it is the share of users whose loss was
    shown to be no higher. The band beside it reaches to the CDF of the lower limits.

    Args:
        hall, ax: As for :func:`plot_hall`.
        scheduler: The name of a scheduler, or a list of names. None shows them all.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> hall = netsim.run("factory-hall", "edf", frames=40, overrides={"users.count": 6})
        >>> ax = netsim.plot_user_loss_cdf(hall)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Loss', 'Share of users at or below')
    """
    found = _coverage(hall)
    ax = _share_axes(ax, "Loss")
    targets = np.unique(found.users["loss_target"].dropna())
    lowest = found.users["loss_high"].min()
    strictest = min(targets, default=lowest)
    least = max(lowest, strictest / 10**_DECADES_BELOW_TARGET)
    ends = min(least, strictest) / 3, 1.0
    ax.set(xscale="log", xlim=ends)
    entries: list[tuple[Artist, str]] = []
    for name, users in _by_scheduler(found, scheduler):
        style = canvas.line_style(list(found.summary["scheduler"]).index(name))
        style["marker"] = ""
        low, high = users["loss_low"].to_numpy(float), users["loss_high"].to_numpy(float)
        steps = _steps(np.append(low, high), ends)
        shown = _cdf(high, steps)
        possible = _cdf(low, steps)
        ax.fill_between(steps, shown, possible, step="post", color=style["color"], alpha=0.15, lw=0)
        entries.append((ax.step(steps, shown, where="post", **style)[0], name))
    ax.vlines(targets, 0, 1, canvas.INK, linewidth=1)
    entries.append((Patch(color=canvas.INK, alpha=0.15, linewidth=0), "not ruled out"))
    entries.append((Line2D([], [], color=canvas.INK, linewidth=1), "target"))
    canvas.legend(ax, entries, inside="lower right")
    return ax


def hall_pictures(found: CoverageData, plots: Path | None = None) -> list[Picture]:
    """Call it in `page_style`. The first scheduler's floor and the CDFs are saved in `plots`."""
    floor, sinr, loss = (plots and plots / f"{name}.png" for name in HALL_PLOTS)
    floors = [
        picture(
            partial(plot_hall, found, scheduler=name),
            f"The hall under {name}, with each user's verdict",
            WHOLE_IN,
            _height_in(found, WHOLE_IN),
            None if turn else floor,
        )
        for turn, name in enumerate(found.summary["scheduler"][:_MOST_MAPS])
    ]
    return [
        *floors,
        picture(partial(plot_user_sinr_cdf, found), "CDF of SINR over users", HALF_IN, 3.5, sinr),
        picture(partial(plot_user_loss_cdf, found), "CDF of loss over users", HALF_IN, 3.5, loss),
    ]


def pictures_of_one_drop(result: RunData, scenario: Mapping[str, Any]) -> list[Picture]:
    """For the page of a run or an estimate. Pooled replications have no one drop, and get none."""
    return hall_pictures(_one_drop(result, scenario)) if "site" in result.summary else []


def _coverage(hall: Hall) -> CoverageData:
    if isinstance(hall, CoverageData):
        return hall
    if not isinstance(hall, RunData) or "site" not in hall.summary:
        raise ScenarioError(
            "give what netsim.coverage() returned, or netsim.compare() or run() with a [layout]"
        )
    return _one_drop(as_result(hall), hall.manifest["scenario"])


def _one_drop(result: RunData, scenario: Mapping[str, Any]) -> CoverageData:
    users = urllc_rows(result).assign(drop=0)
    return coverage_of(users, LayoutSettings.model_validate(scenario["layout"]))


def _by_scheduler(found: CoverageData, wanted: Names) -> Iterator[tuple[str, pd.DataFrame]]:
    for name in choose("scheduler", wanted, list(found.summary["scheduler"])):
        yield name, found.users[found.users["scheduler"] == name]


def _height_in(found: CoverageData, width_in: float) -> float:
    length_m, width_m = found.hall_m
    return 1 + float(np.clip(width_m / length_m, 0.1, 0.55)) * (width_in - 1)


def _draw_floor(ax: Axes, hall_m: tuple[float, float]) -> None:
    margin_m = 0.015 * max(hall_m)
    x_m, y_m = ((-margin_m, side_m + margin_m) for side_m in hall_m)
    ax.set(xlim=x_m, ylim=y_m, xlabel="x (m)", ylabel="y (m)", aspect="equal")
    ax.spines[:].set_visible(False)
    ax.add_patch(Rectangle((0, 0), *hall_m, fill=False, edgecolor="#777777"))


def _draw_users(ax: Axes, users: pd.DataFrame) -> Iterator[tuple[Artist, str]]:
    """Users who miss their target are drawn last, so that none is hidden."""
    for verdict, style in canvas.VERDICT_MARKERS.items():
        judged = users[users["verdict"] == verdict]
        style = style | {"markersize": 5.0 if len(judged) <= _FEW_USERS else 3.0}
        if len(judged) > _MOST_AS_VECTORS:
            style |= {"markersize": 1.5, "rasterized": True}
        (marks,) = ax.plot(judged["x_m"], judged["y_m"], linestyle="none", label=verdict, **style)
        yield marks, f"{verdict} ({len(judged):,})"


def _draw_sites(ax: Axes, sites: pd.DataFrame) -> Artist:
    style: dict[str, Any] = {"marker": "^", "markersize": 9, "markeredgecolor": "white"}
    if len(sites) <= _MOST_SITES_NUMBERED:
        for site, x_m, y_m in zip(sites["site"], sites["x_m"], sites["y_m"], strict=True):
            ax.annotate(str(site), (x_m, y_m), (6, 2), "data", "offset points", size="small")
    return ax.plot(sites["x_m"], sites["y_m"], "k", linestyle="none", label="site", **style)[0]


def _share_axes(ax: Axes | None, label: str) -> Axes:
    ax = canvas.axes(ax)
    ax.set(xlabel=label, ylabel="Share of users at or below", ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(color=canvas.FAINT)
    return ax


def _steps(values: Floats, ends: tuple[float, float]) -> Floats:
    """Where to read a CDF: at each value, or at some of very many."""
    inside = np.unique(values.clip(*ends))
    return np.union1d(inside[:: 1 + len(inside) // _MOST_STEPS], [*ends, inside[-1]])


def _cdf(values: Floats, steps: Floats) -> Floats:
    shares: Floats = np.sort(values).searchsorted(steps, "right") / len(values)
    return shares
