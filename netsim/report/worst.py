"""The worst packets' timelines as a figure."""

import math
from collections.abc import Iterator
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from netsim.report import canvas
from netsim.report.bars import DOWNLINK_WAIT, FILLS
from netsim.report.selection import Names, schedulers_of
from netsim.report.timelines import (
    DOWNLINK,
    FRAME,
    PASSED_OVER,
    SENT,
    PacketTimeline,
    packet_timelines,
)
from netsim.storage.run import RunData

_PHASES = {FRAME: FILLS[0], DOWNLINK: DOWNLINK_WAIT, PASSED_OVER: FILLS[1], SENT: FILLS[2]}
ENDINGS: dict[str, dict[str, Any]] = {
    "delivered": {"marker": "o", "markerfacecolor": "white", "markersize": 7},
    "undecoded": {"marker": "X", "markeredgecolor": "white", "markersize": 11},
    "expired": {"marker": "s", "markeredgecolor": "white", "markersize": 8},
    "overflow": {"marker": "D", "markeredgecolor": "white", "markersize": 8},
    "missed grant": {"marker": "P", "markeredgecolor": "white", "markersize": 11},
    "misread feedback": {"marker": "*", "markeredgecolor": "white", "markersize": 14},
    "blocked": {"marker": "s", "markerfacecolor": "white", "markersize": 7},
}


def plot_worst_packets(
    result: RunData, ax: Axes | None = None, *, scheduler: Names = None, count: int = 1
) -> Axes:
    """Plot the timelines of the packets that took longest to reach each outcome.

    Each cause of loss counts as an outcome.

    Args:
        result: A :class:`Result`.
        ax, scheduler: As for :func:`plot_latency_cdf`.
        count: The number of packets for each scheduler and outcome. A run keeps up to 10.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> result = netsim.run("default", "edf", frames=100)
        >>> netsim.plot_worst_packets(result, count=3).get_xlabel()
        'Time since arrival (ms)'
    """
    names = schedulers_of(result, scheduler)
    timelines = [timeline for name in names for timeline in packet_timelines(result, name, count)]
    ax = canvas.axes(ax, canvas.rows_height_in(len(timelines)), 7.5)
    ax.set_xlabel("Time since arrival (ms)")
    if not timelines:
        return canvas.say(ax, "No packet has an outcome")
    entries: list[tuple[Artist, str]] = []
    spans = [(row, *span) for row, timeline in enumerate(timelines) for span in _spans_ms(timeline)]
    settled_ms = [timeline.settled_s * 1e3 for timeline in timelines]
    for name, fill in _PHASES.items():
        if bars := [(row, end - start, start) for row, phase, start, end in spans if phase == name]:
            rows, widths, starts = zip(*bars, strict=True)
            ax.barh(rows, widths, 0.55, starts, **fill)
            entries.append((Patch(**fill), name))
    deadlines_ms = [timeline.deadline_s * 1e3 for timeline in timelines]
    (marks,) = ax.plot(deadlines_ms, range(len(timelines)), "|", color=canvas.INK, markersize=16)
    for fate, style in ENDINGS.items():
        if ended := [row for row, one in enumerate(timelines) if one.fate == fate]:
            ends_ms = [settled_ms[row] for row in ended]
            (ends,) = ax.plot(ends_ms, ended, "k", linestyle="none", clip_on=False, **style)
            entries.append((ends, fate))
    who = ("scheduler", "user") if len(names) > 1 else ("user",)
    canvas.name_rows(ax, [": ".join(timeline.packet[key] for key in who) for timeline in timelines])
    ax.set_xlim(0, 1.04 * min(max(deadlines_ms), 5 * max(settled_ms) or math.inf))
    canvas.key_above(ax, [*entries, (marks, "deadline")], columns=4)
    return ax


def _spans_ms(timeline: PacketTimeline) -> Iterator[tuple[str, float, float]]:
    """Each phase with its start and end."""
    start_s = 0.0
    phases = list(timeline.waits)
    if timeline.packet["transmissions"]:
        phases.append((SENT, timeline.settled_s))
    for phase, end_s in phases:
        if end_s > start_s:
            yield phase, start_s * 1e3, end_s * 1e3
            start_s = end_s
