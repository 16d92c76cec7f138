"""What losses and latency are made of."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from netsim.report import canvas, formatting
from netsim.report.selection import Names, Series, series
from netsim.scenario.schema import CELL_ROW
from netsim.storage.run import RunData
from schedulers.jit import Floats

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
_BLOCKED = FILLS[0] | {"facecolor": "#f0e442", "hatch": "----", "edgecolor": "#777777"}
_MISSED_GRANT = FILLS[0] | {"facecolor": "#cc79a7", "hatch": "\\\\\\\\"}
_OTHER = FILLS[0] | {"facecolor": "#222222", "hatch": "++"}
_FILL_OF = {
    "undecoded": FILLS[2],
    "expired": FILLS[1],
    "overflow": FILLS[4],
    "missed grant": _MISSED_GRANT,
    "misread feedback": _OTHER,
    "blocked": _BLOCKED,
    "wait for a frame": FILLS[0],
    "wait for the downlink": DOWNLINK_WAIT,
    "queueing": FILLS[1],
    "wait for the PDCCH": _BLOCKED,
    "on the air": FILLS[2],
    "retransmission": FILLS[3],
    "missed grants": _MISSED_GRANT,
    "reordering": _OTHER,
    "processing": FILLS[4],
}


def plot_loss_causes(
    result: RunData, ax: Axes | None = None, *, scheduler: Names = None, user: Names = CELL_ROW
) -> Axes:
    """Plot the share of packets that were lost to each cause, as stacked bars.

    The causes are those of the column `cause` of the packets, so each loss counts once. The number
    lost and the main cause are written beside each bar.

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
    by_cause = [formatting.counts_by_cause(one.row, has_control=True) for one in chosen]
    counts = np.array([list(own.values()) for own in by_cause])
    settled = counts.sum(axis=1) + [one.row["delivered"] for one in chosen]
    shares = counts / np.maximum(settled, 1)[:, None]
    notes = list(map(_loss_note, by_cause, settled.tolist()))
    _stack(ax, chosen, shares, list(by_cause[0]), notes)
    ax.set(xlabel="Share of packets lost", xlim=(0, shares.sum(axis=1).max() or 1))
    ax.locator_params(axis="x", nbins=4)
    ax.xaxis.set_major_formatter("{x:.3g}")
    return ax


def _loss_note(counts: dict[str, int], settled: int) -> str:
    """It names the cause, because a rare loss has a bar too short to see."""
    lost = sum(counts.values())
    if not lost:
        return f"0 of {settled:,}"
    cause = max(counts, key=counts.__getitem__)
    most = counts[cause]
    if most < lost:
        cause = f"mostly {cause}" if most > lost / 2 else f"most often {cause}"
    return f"{lost:,} of {settled:,}\n{cause}"


def plot_latency_split(
    result: RunData, ax: Axes | None = None, *, scheduler: Names = None, user: Names = CELL_ROW
) -> Axes:
    """Plot the components of the mean latency of delivered packets, as stacked bars.

    They are the waits for a frame, for the TDD downlink and for the PDCCH, queueing, air time,
    retransmission, missed grants, reordering and processing, in milliseconds. No time counts twice.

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
    splits_s = [formatting.latency_split_s(one.row) for one in chosen]
    parts_ms = np.array([list(split_s.values()) for split_s in splits_s]) * 1e3
    notes = [f"{total:.3f} ms" if total else "none delivered" for total in parts_ms.sum(axis=1)]
    _stack(ax, chosen, parts_ms, list(splits_s[0]), notes)
    ax.set(xlabel="Mean latency of delivered packets (ms)")
    ax.set_xlim(0, parts_ms.sum(axis=1).max() or 1)
    return ax


def _stack(
    ax: Axes, chosen: list[Series], widths: Floats, names: list[str], notes: list[str]
) -> None:
    fills = [_FILL_OF[name] for name in names]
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
