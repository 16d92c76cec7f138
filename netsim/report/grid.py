"""Who got which resource element, and with how much power."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from netsim.decibels import to_db
from netsim.errors import ScenarioError
from netsim.report import canvas
from netsim.report.grid_numbers import number_users
from netsim.report.selection import cell_of, schedulers_of, timing_of, user_names
from netsim.scenario.radio import Cell
from netsim.scenario.timing import Timing
from netsim.storage.run import RunData
from schedulers.jit import Floats, Ints

_COLOURS = to_rgba_array([*canvas.COLOURS[:6], "#f0e442", "#9988dd", "#999933"])[:, :3]  # light
_LEAST_RANGE_DB = 6  # from the darkest shade to the lightest
_MOST_RANGE_DB = 30
_SHADES = 16
_MOST_COLUMNS = 512
_MOST_ELEMENTS = 20_000
_NUMBERED_SLOTS = range(3, 43)  # with fewer or more, the numbers at the ends of frames would touch
_CLOSED: dict[str, dict[str, Any]] = {
    "PDCCH": {"facecolor": "#bbbbbb", "hatch": "xxxx", "edgecolor": "#777777"},
    "reference signals": {"facecolor": "#dddddd", "hatch": "....", "edgecolor": "#777777"},
    "guard or uplink": {"facecolor": "#f4f4f4", "hatch": "////", "edgecolor": "#999999"},
}
MOST_USERS_IN_KEY = 8


def plot_grid(
    result: RunData,
    ax: Axes | None = None,
    *,
    scheduler: str | None = None,
    frame: int | Sequence[int] | None = None,
) -> Axes:
    """Plot the resource grid of the frames that a run sampled, which are at most three.

    Colour and number give the user, counted from 1 in the scenario's order. A darker shade is more
    power on a resource element, on one scale for all schedulers. Hatched slots cannot carry data.
    Of a large grid, every n-th subcarrier or grant unit is shown.

    Args:
        result: A :class:`Result`.
        ax: As for :func:`plot_latency_cdf`.
        scheduler: The name of one scheduler, by default the first.
        frame: A frame number from `result.tables["grids"]`, or a list of them. None shows them all.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> ax = netsim.plot_grid(netsim.run("default", "sca", frames=100))
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Subcarrier', 'Slot, downwards')
    """
    scheduler = schedulers_of(result, scheduler)[0]
    cell = cell_of(result)
    names = user_names(result)
    all_samples = result.tables["grids"]
    table = all_samples[all_samples["scheduler"] == scheduler]
    frames = _frames(sampled_frames(result, scheduler), frame)
    slots = cell.slots_per_frame
    subcarriers = cell.data_subcarriers
    ax = canvas.axes(ax, max(2, 0.9 + strip_height_in(slots) * len(frames)), 9)
    canvas.title(ax, scheduler)
    if not frames:
        return canvas.say(ax, "No sampled frame has a resource element in use")
    columns = min(_MOST_COLUMNS, _MOST_ELEMENTS // (slots * len(frames)))
    width = cell.grant_subcarriers
    stride = math.ceil(cell.grant_units / columns) * width
    owner, power_w = _arrays(table, frames, names, slots, subcarriers, stride)
    levels_dbm = _levels_dbm(all_samples["power_w"].to_numpy() / width)
    depth = np.where(owner >= 0, _depth(_dbm(power_w / width), levels_dbm), 0)
    # Only users who appear in some sample take a turn of the colours.
    turns = np.isin(names, all_samples["user"].unique()).cumsum() - 1
    colours = _COLOURS[turns % len(_COLOURS)]
    image = 1 - depth[..., None] * (1 - colours[owner])
    extent = (-0.5, owner.shape[1] * stride - 0.5, len(owner) - 0.5, -0.5)
    ax.imshow(image, aspect="auto", interpolation="none", extent=extent)
    number_users(ax, owner, stride, strip_height_in(slots) / (slots + 1))
    closed = _mark_closed_slots(ax, frames, cell, timing_of(result))
    _label_axes(ax, frames, cell, stride)
    users = np.unique(owner[owner >= 0])
    key: list[tuple[Artist, str]] = [
        (Patch(color=colours[user]), f"{user + 1}: {canvas.label(names[user], 24)}")
        for user in (users if len(users) <= MOST_USERS_IN_KEY else ())
    ]
    canvas.legend(ax, key + _power_key(levels_dbm) + closed, handlelength=1.2)
    return ax


def sampled_frames(result: RunData, scheduler: str) -> list[int]:
    grids = result.tables["grids"]
    return sorted(grids["frame"][grids["scheduler"] == scheduler].unique().tolist())


def strip_height_in(slots: int) -> float:
    return min(0.1 * (slots + 1), 2.4)


def _frames(sampled: list[int], wanted: Any) -> list[int]:
    frames: list[int] = sampled if wanted is None else np.atleast_1d(wanted).tolist()
    if not set(frames) <= set(sampled):
        raise ScenarioError(f"frame = {wanted}: the run kept only the frames {sampled}")
    return frames


def _arrays(
    table: pd.DataFrame, frames: list[int], names: list[str], slots: int, width: int, stride: int
) -> tuple[Ints, Floats]:
    """A row for each slot of each frame, and an empty one between frames."""
    shown = table["frame"].isin(frames) & (table["subcarrier"] % stride == 0)
    table = table[shown & (table["power_w"] > 0)]
    shape = (len(frames) * (slots + 1) - 1, math.ceil(width / stride))
    rows = pd.Index(frames).get_indexer(pd.Index(table["frame"])) * (slots + 1) + table["slot"]
    places = rows.to_numpy(), table["subcarrier"].to_numpy() // stride
    owner = np.full(shape, -1)
    power_w = np.zeros(shape)
    owner[places] = pd.Index(names).get_indexer(pd.Index(table["user"]))
    power_w[places] = table["power_w"]
    return owner, power_w


def _dbm(power_w: Floats) -> Floats:
    return to_db(power_w, least=1e-300) + 30


def _levels_dbm(power_w: Floats) -> tuple[int, int]:
    """The powers of the lightest and the darkest shade. A few faint elements do not set them."""
    used_dbm = _dbm(power_w[power_w > 0] if power_w.any() else np.ones(1))
    darkest = math.ceil(used_dbm.max())
    range_db = np.clip(darkest - np.quantile(used_dbm, 0.02), _LEAST_RANGE_DB, _MOST_RANGE_DB)
    return darkest - math.ceil(range_db), darkest


def _depth(power_dbm: Any, levels_dbm: tuple[int, int]) -> Floats:
    """The depth of colour, from 0 for white. It stays below 1 to keep black numbers readable."""
    shade = np.round(np.interp(power_dbm, levels_dbm, (0, _SHADES)))
    depth: Floats = 0.15 + 0.8 * shade / _SHADES
    return depth


def _mark_closed_slots(
    ax: Axes, frames: list[int], cell: Cell, timing: Timing
) -> list[tuple[Artist, str]]:
    slots = cell.slots_per_frame
    first = timing.reference_slots
    tops = np.arange(len(frames)) * (slots + 1) - 0.5
    ends = first + timing.downlink_slots[np.remainder(frames, len(timing.downlink_slots))]
    control_slots = first - timing.dmrs_slots
    spans = (
        (tops, np.full(len(frames), control_slots)),
        (tops + control_slots, np.full(len(frames), timing.dmrs_slots)),
        (tops + ends, slots - ends),
    )
    key: list[tuple[Artist, str]] = []
    for (name, fill), (starts, heights) in zip(_CLOSED.items(), spans, strict=True):
        if (is_closed := heights > 0).any():
            width = cell.data_subcarriers
            ax.bar(
                -0.5,
                heights[is_closed],
                width,
                starts[is_closed],
                align="edge",
                linewidth=0,
                **fill,
            )
            key.append((Patch(linewidth=0, **fill), name))
    return key


def _label_axes(ax: Axes, frames: list[int], cell: Cell, stride: int) -> None:
    slots = cell.slots_per_frame
    subcarriers = cell.data_subcarriers
    tops = np.arange(len(frames)) * (slots + 1) - 0.5
    ax.bar(-0.5, slots, subcarriers, tops, align="edge", fill=False, linewidth=0.6, clip_on=False)
    ax.set_yticks(tops + slots / 2, [f"frame\n{frame:,}" for frame in frames], fontsize="small")
    ax.tick_params(axis="y", length=0, pad=18)
    if slots in _NUMBERED_SLOTS:
        places = (tops[:, None] + (0.5, slots - 0.5)).ravel()
        ax.set_yticks(places, ["0", str(slots - 1)] * len(frames), minor=True, fontsize="small")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.spines[:].set_visible(False)
    ax.set(xlim=(-0.5, subcarriers - 0.5), ylim=(tops[-1] + slots, -0.5), ylabel="Slot, downwards")
    width = cell.grant_subcarriers
    label = "Subcarrier"
    if width > 1:
        label += f", in grants of {width}"
    if stride > width:
        label += f" (one in {stride // width} shown)"
    ax.set_xlabel(label)


def _power_key(levels_dbm: tuple[int, int]) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = []
    lightest, darkest = levels_dbm
    for power_dbm in (darkest, (darkest + lightest) / 2, lightest):
        grey = str(1 - 0.7 * _depth(power_dbm, levels_dbm))
        sign = "≤ " if power_dbm == lightest else ""
        entries.append((Patch(color=grey), f"{sign}{power_dbm:g} dBm"))
    return entries
