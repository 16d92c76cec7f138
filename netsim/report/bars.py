"""What losses and latency are made of."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from netsim.report import canvas
from netsim.report.formatting import CAUSES
from netsim.report.selection import Names, Series, series
from netsim.scenario.schema import CELL_ROW
from netsim.storage.run import RunData
from schedulers.jit import Floats

_PARTS = {
    "tick_wait_s": "wait for a frame",
    "downlink_wait_s": "wait for the downlink",
    "queueing_s": "queueing",
    "air_s": "on the air",
    "retransmission_s": "retransmission",
    "processing_s": "processing",
}
# These differ in lightness and hatching too, for grey print.
FILLS: list[dict[str, Any]] = [
    {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0.5}
    for colour, hatch in (
        ("#a6d4f2", ""),
        ("#e69f00", "////"),
        ("#005a8e", ""),
        ("#d55e00", "xxxx"),
        ("#888888", "...."),
    )
]
DOWNLINK_WAIT = FILLS[0] | {"facecolor": "#009e73", "hatch": "||||"}


def plot_loss_causes(
    result: RunData, ax: Axes | None = None, *, scheduler: Names = None, user: Names = CELL_ROW
) -> Axes:
    """Plot the share of packets that were undecoded, expired or overflowed, as stacked bars.

    The number lost and the main cause are written beside each bar.

    Args:
        result: A :class:`Result`. The losses shown are counted, even if it has estimates.
        ax, scheduler, user: As for :func:`plot_latency_cdf`.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> ax = netsim.plot_loss_causes(netsim.run("default", "edf", frames=100), user=None)
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['fastest', 'fast', 'regular-1', 'regular-2']
    """
    chosen = list(series(result, scheduler, user))
    ax = canvas.axes(ax, canvas.rows_height_in(len(chosen)))
    counts = np.array([[one.row[cause] for cause in CAUSES] for one in chosen])
    settled = counts.sum(axis=1) + [one.row["delivered"] for one in chosen]
    shares = counts / np.maximum(settled, 1)[:, None]
    notes = list(map(_loss_note, counts.tolist(), settled.tolist()))
    _stack(ax, chosen, shares, CAUSES, [FILLS[2], FILLS[1], FILLS[4]], notes)
    ax.set(xlabel="Share of packets lost", xlim=(0, shares.sum(axis=1).max() or 1))
    ax.locator_params(axis="x", nbins=4)
    ax.xaxis.set_major_formatter("{x:.3g}")
    return ax


def _loss_note(counts: list[int], settled: int) -> str:
    """It names the cause, because a rare loss has a bar too short to see."""
    lost = sum(counts)
    if not lost:
        return f"0 of {settled:,}"
    most = max(counts)
    cause = CAUSES[counts.index(most)]
    if most < lost:
        cause = f"mostly {cause}" if most > lost / 2 else f"most often {cause}"
    return f"{lost:,} of {settled:,}\n{cause}"


def plot_latency_split(
    result: RunData, ax: Axes | None = None, *, scheduler: Names = None, user: Names = CELL_ROW
) -> Axes:
    """Plot the components of the mean latency of delivered packets, as stacked bars.

    They are the waits for a frame and for the TDD downlink, queueing, air time, retransmission and
    processing, in milliseconds.

    Args:
        result: A :class:`Result`.
        ax, scheduler, user: As for :func:`plot_latency_cdf`.

    Returns:
        The axes.

    Example:
        >>> import netsim
        >>> netsim.plot_latency_split(netsim.run("light-load", "edf", frames=200)).get_xlabel()
        'Mean latency of delivered packets (ms)'
    """
    chosen = list(series(result, scheduler, user))
    ax = canvas.axes(ax, canvas.rows_height_in(len(chosen)))
    parts_ms = np.nan_to_num([[one.row[part] * 1e3 for part in _PARTS] for one in chosen])
    parts_ms[:, 0] -= parts_ms[:, 1]  # the wait for a frame includes that for the downlink
    notes = [f"{total:.3f} ms" if total else "none delivered" for total in parts_ms.sum(axis=1)]
    _stack(
        ax, chosen, parts_ms, list(_PARTS.values()), [FILLS[0], DOWNLINK_WAIT, *FILLS[1:]], notes
    )
    ax.set(xlabel="Mean latency of delivered packets (ms)")
    ax.set_xlim(0, parts_ms.sum(axis=1).max() or 1)
    return ax


def _stack(
    ax: Axes,
    chosen: list[Series],
    widths: Floats,
    names: Sequence[str],
    fills: list[dict[str, Any]],
    notes: list[str],
) -> None:
    starts = widths.cumsum(axis=1) - widths
    for part, fill in enumerate(fills):
        rows = np.flatnonzero(widths[:, part])
        ax.barh(rows, widths[rows, part], 0.66, starts[rows, part], label=names[part], **fill)
    for row, note in enumerate(notes):
        end = (widths[row].sum(), row)
        ax.annotate(note, end, (4, 0), "data", "offset points", va="center", fontsize="small")
    canvas.name_rows(ax, [one.name for one in chosen])
    parts = zip(fills, names, widths.sum(axis=0), strict=True)
    canvas.key_above(ax, [(Patch(**fill), name) for fill, name, used in parts if used])
