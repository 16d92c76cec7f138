"""The figure of a typical loss: one stretch's packet timelines by user, and the fade beneath."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from netsim.report import canvas
from netsim.report.bars import DOWNLINK_WAIT, FILLS
from netsim.report.formatting import in_words
from netsim.report.worst import ENDINGS
from netsim.storage.estimate import TypicalLoss

_MOST_USERS = 16
_MOST_IN_A_ROW = 10
_LANE_IN = 0.2
_ALL_LANES_IN = 4.0
_GAP_IN = 0.06
_FADE_IN = 1.4
_MARGINS_IN = 1.1
_LOST = canvas.COLOURS[1]
_HIGHLIGHT: dict[str, Any] = {"facecolor": "#fbe0cc", "edgecolor": _LOST, "linewidth": 0.8}
_PHASES = {
    "until a downlink frame": DOWNLINK_WAIT["facecolor"],
    "waiting": FILLS[0]["facecolor"],
    "from first sending": FILLS[2]["facecolor"],
}
_FATES = {
    "expired": "expired",
    "overflow": "found its queue full",
    "missed_grant": "was lost because its device missed the grant",
    "misread_feedback": "was lost because the base station heard an ACK for a failed block",
    "blocked": "expired after waiting for room on the PDCCH",
}
_PENDING: dict[str, Any] = {"marker": ">", "markerfacecolor": "white", "markersize": 7}


def plot_example(typical: TypicalLoss, ax: Axes) -> None:
    """The plot takes up the whole figure that `ax` is in."""
    packets = _in_lanes(typical.packets)
    lost = _lost(typical)
    panels = [canvas.axes(ax)]
    if len(typical.fades):
        grid = ax.figure.add_gridspec(2, height_ratios=[_lanes_in(packets), _FADE_IN])
        ax.set_subplotspec(grid[0])
        ax.tick_params(labelbottom=False)
        panels.append(canvas.axes(ax.figure.add_subplot(grid[1], sharex=ax)))
    start_ms, end_ms = packets["arrival_s"].min() * 1e3, _end_s(typical.packets) * 1e3
    margin_ms = 0.02 * (end_ms - start_ms)
    ax.set_xlim(start_ms - margin_ms, end_ms + margin_ms)
    entries = _draw_packets(ax, packets)
    _name_users(ax, packets)
    for panel in panels:
        line = panel.axvline(lost["deadline_s"] * 1e3, color=_LOST, linewidth=1, linestyle="--")
    entries.insert(1, (line, "its deadline"))
    canvas.key_above(ax, entries, columns=min(len(entries), _MOST_IN_A_ROW))
    if len(typical.fades):
        _draw_fade(panels[-1], typical.fades)
    panels[-1].set_xlabel("Time since the lost packet arrived (ms)")


def height_in(typical: TypicalLoss) -> float:
    fade_in = _FADE_IN if len(typical.fades) else 0
    return _MARGINS_IN + _lanes_in(_in_lanes(typical.packets)) + fade_in


def caption(typical: TypicalLoss) -> str:
    lost = _lost(typical)
    users = typical.packets["user"].nunique()
    undecoded = f"failed to decode, which had a chance of {lost['error_probability']:.2g}"
    fate = _FATES.get(lost["cause"] or lost["outcome"], undecoded)
    if lost["outcome"] == "expired" and math.isnan(lost.get("downlink_s", 0)):
        fate = "had no downlink slot before its deadline"
    words = f"In this example, a packet of {lost['bits']:,.0f} bits for {lost['user']} {fate}."
    if len(typical.fades):
        words += " Beneath is that user's channel, averaged over the band, against its mean."
    if users > _MOST_USERS:
        words += f" Of {users:,} users, the {_MOST_USERS - 1} busiest others are drawn."
    return words


def _lost(typical: TypicalLoss) -> dict[Any, Any]:
    return typical.packets[typical.packets["is_tagged"]].to_dict("records")[0]


def _end_s(packets: pd.DataFrame) -> float:
    """Other packets' deadlines may lie far beyond all that happens."""
    events_s = packets[["arrival_s", "first_sent_s", "closed_s"]].max().max()
    return float(max(events_s, packets["deadline_s"][packets["is_tagged"]].item()))


def _in_lanes(packets: pd.DataFrame) -> pd.DataFrame:
    """With the columns top_in and lane_in. A user's packets share a lane unless they overlap.

    The lost packet's user comes first, and that packet has a lane of full height to itself.
    """
    packets = packets.reset_index(drop=True).fillna({"closed_s": _end_s(packets)})
    first = packets["user"][packets["is_tagged"]].item()
    busiest = packets["user"][packets["user"] != first].value_counts().index[: _MOST_USERS - 1]
    users = [first, *(user for user in packets["user"].unique() if user in busiest)]
    parts = [_stacked(packets[packets["user"] == user]) for user in users]
    thin_in = min(_LANE_IN, _ALL_LANES_IN / sum(part["lane"].nunique() for part in parts))
    top_in = 0.0
    for part in parts:
        lanes_in = np.full(part["lane"].max() + 1, max(thin_in, _LANE_IN / part["lane"].nunique()))
        lanes_in[part["lane"][part["is_tagged"]]] = _LANE_IN
        part["lane_in"] = lanes_in[part["lane"]]
        part["top_in"] = top_in + (lanes_in.cumsum() - lanes_in)[part["lane"]]
        top_in += lanes_in.sum() + _GAP_IN
    return pd.concat(parts)


def _stacked(packets: pd.DataFrame) -> pd.DataFrame:
    packets = packets.sort_values("arrival_s", kind="stable")
    free_from_s: list[float] = []
    lanes = []
    for packet in packets.to_dict("records"):
        free = (lane for lane, time_s in enumerate(free_from_s) if time_s < packet["arrival_s"])
        lane = len(free_from_s) if packet["is_tagged"] else next(free, len(free_from_s))
        until_s = math.inf if packet["is_tagged"] else max(packet["closed_s"], packet["deadline_s"])
        free_from_s[lane : lane + 1] = [until_s]
        lanes.append(lane)
    return packets.assign(lane=lanes)


def _lanes_in(packets: pd.DataFrame) -> float:
    return float((packets["top_in"] + packets["lane_in"]).max())


def _draw_packets(ax: Axes, packets: pd.DataFrame) -> list[tuple[Artist, str]]:
    arrival, closed, deadline = (packets[f"{n}_s"] * 1e3 for n in ("arrival", "closed", "deadline"))
    sent = (packets["first_sent_s"] * 1e3).fillna(closed)
    downlink_s = packets.get("downlink_s", packets["arrival_s"])  # only TDD has that column
    downlink = (downlink_s * 1e3).fillna(sent).clip(upper=sent)
    top = packets["top_in"]
    lane = packets["lane_in"]
    middle = top + lane / 2
    lost_top = top[packets["is_tagged"]].item()
    band = ax.axhspan(lost_top, lost_top + _LANE_IN, zorder=0, **_HIGHLIGHT)
    entries: list[tuple[Artist, str]] = [(band, "the lost packet")]
    for (name, fill), start, end in zip(
        _PHASES.items(), (arrival, downlink, sent), (downlink, sent, closed), strict=True
    ):
        if (lasts := end > start).any():
            ax.barh(
                middle[lasts], (end - start)[lasts], 0.6 * lane[lasts], start[lasts], color=fill
            )
            entries.append((Patch(color=fill), name))
    ax.hlines(middle, closed, deadline, "#bbbbbb", linewidth=0.5, zorder=0.9)
    ax.vlines(deadline, top + 0.15 * lane, top + 0.85 * lane, canvas.INK, linewidth=1)
    entries.append((ax.plot([], [], "k|", markersize=9)[0], "deadline"))
    fates = packets["cause"].mask(packets["cause"] == "", packets["outcome"]).map(in_words)
    for outcome, style in (ENDINGS | {"pending": _PENDING}).items():
        if (has_outcome := fates == outcome).any():
            sizes = (style["markersize"] * lane[has_outcome] / _LANE_IN).clip(lower=3) ** 2
            face = style.get("markerfacecolor", "k")
            edge = style.get("markeredgecolor", "k")
            ax.scatter(
                closed[has_outcome],
                middle[has_outcome],
                sizes,
                face,
                marker=style["marker"],
                edgecolors=edge,
                linewidths=0.6,
                zorder=3,
            )
            entries.append((ax.plot([], [], "k", linestyle="none", **style)[0], outcome))
    return entries


def _name_users(ax: Axes, packets: pd.DataFrame) -> None:
    packets = packets.assign(bottom_in=packets["top_in"] + packets["lane_in"])
    users = packets.groupby("user", sort=False)
    tops_in, bottoms_in = users["top_in"].min(), users["bottom_in"].max()
    canvas.name_rows(ax, list(tops_in.index), list((tops_in + bottoms_in) / 2))
    ax.set_ylim(bottoms_in.max() + _GAP_IN, -_GAP_IN)
    for top_in in tops_in.iloc[1:]:
        ax.axhline(top_in - _GAP_IN / 2, color=canvas.FAINT, linewidth=0.8, zorder=0)


def _draw_fade(ax: Axes, fades: pd.DataFrame) -> None:
    """A frame's gain holds until the next tick."""
    ticks_ms = fades["time_s"].to_numpy() * 1e3
    last_ms = 2 * ticks_ms[-1] - ticks_ms[-2] if len(ticks_ms) > 1 else ax.get_xlim()[1]
    edges_ms = np.append(ticks_ms, last_ms)
    ax.axhline(0, color=canvas.FAINT, linewidth=1, zorder=0)
    true = ax.stairs(fades["gain_db"], edges_ms, baseline=None, color=canvas.COLOURS[0], lw=1.8)
    entries: list[tuple[Artist, str]] = [(true, "true")]
    if not np.allclose(fades["gain_db"], fades["csi_db"], atol=0.01):
        reported = ax.stairs(
            fades["csi_db"], edges_ms, baseline=None, color=canvas.INK, ls=":", lw=1.2
        )
        entries.append((reported, "reported (CSI)"))
    ax.set_ylabel("Gain (dB)")
    canvas.key_above(ax, entries)
