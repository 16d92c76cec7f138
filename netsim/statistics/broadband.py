"""The goodput and fairness of a run's full-buffer users, as columns of its summary."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from netsim.engine.broadband.tables import TOTALS
from netsim.engine.cell import Cell
from netsim.scenario.schema import Scenario
from netsim.statistics import intervals
from schedulers.jit import Floats

COLUMNS = (
    *("broadband_bps", "broadband_low_bps", "broadband_high_bps"),
    *("broadband_bler", "punctured_share", "fairness"),
)
_BATCHES = 64  # at least, and at most twice as many


class Goodput:
    """Has all cells serve their broadband users, and keeps the decoded bits in batches of time."""

    def __init__(self, scenario: Scenario, cells: Sequence[Cell]) -> None:
        self._scenario = scenario
        shared = [cell for cell in cells if cell.scenario.broadband_ids]
        self._served = [(cell, cell.serve_broadband()) for cell in shared]
        self._frames = 0
        self.restart()

    def restart(self) -> None:
        """At the end of the warm-up."""
        for _, broadband in self._served:
            broadband.reset_totals()
        self._edges, self._width = [(self._frames, self._total("decoded_bits"))], 1

    def mark(self, frame_index: int) -> None:
        """All frames before this one have been served, so a batch may end here."""
        self._frames = frame_index
        if frame_index - self._edges[-1][0] >= self._width:
            self._edges.append((frame_index, self._total("decoded_bits")))
        if len(self._edges) > 2 * _BATCHES:
            self._edges = self._edges[::2]
            self._width = (frame_index - self._edges[0][0]) // _BATCHES

    def added_to(
        self, summary: pd.DataFrame, members: Sequence[range], memory_s: float
    ) -> pd.DataFrame:
        """A summary with `COLUMNS`, and with broadband counted in the goodput and the power.

        `members` has the users of each of its rows. `memory_s` is for how long the channel and
        URLLC's load stay correlated.
        """
        users = self._scenario.all_users
        totals = {name: self._total(name) for name in TOTALS}
        edges = [edge for edge in self._edges if edge[0] < self._frames]
        frames, bits = zip(*edges, (self._frames, totals["decoded_bits"]), strict=True)
        batch_frames, batch_bits = np.diff(frames), np.diff(bits, axis=0)
        rows = {}
        for row, user_ids in enumerate(members):
            if ids := [user for user in user_ids if users[user].is_broadband]:
                rows[row] = self._row(ids, totals, batch_frames, batch_bits, memory_s)
                is_pooled = len(ids) > 1 or len(user_ids) == len(users)
                rows[row]["fairness"] = (
                    jain_index(totals["decoded_bits"][ids]) if is_pooled else math.nan
                )
        table = pd.DataFrame.from_dict(rows, orient="index")
        summary = summary.join(table[list(COLUMNS)])
        summary.loc[table.index, "goodput_bps"] += table["broadband_bps"]
        summary.loc[table.index, "power_w"] += table["power_w"]
        return summary

    def _total(self, name: str) -> Floats:
        total = np.zeros(len(self._scenario.all_users))
        for cell, broadband in self._served:
            total[cell.user_ids[broadband.user_ids]] = broadband.users[name]
        return total

    def _row(
        self, ids: list[int], totals: dict[str, Floats], frames: Any, bits: Floats, memory_s: float
    ) -> dict[str, float]:
        total = {name: float(by_user[ids].sum()) for name, by_user in totals.items()}
        frame_s = self._scenario.cell.clock.frame_s
        duration_s = frames.sum() * frame_s or math.nan
        spread_bits = math.nan
        if len(frames) and intervals.outlasts(duration_s, memory_s):
            batches = np.column_stack([bits[:, ids].sum(axis=1), frames])
            amounts, counts = intervals.regroup(batches, duration_s / len(frames), memory_s).T
            if intervals.has_spread(counts):
                spread_bits = float(intervals.ratio_spread(amounts, counts, intervals.ALPHA))
        goodput_bps, spread_bps = total["decoded_bits"] / duration_s, spread_bits / duration_s
        return {
            "broadband_bps": goodput_bps,
            "broadband_low_bps": np.maximum(goodput_bps - spread_bps, 0),
            "broadband_high_bps": goodput_bps + spread_bps,
            "broadband_bler": total["bler"] / (total["blocks"] or math.nan),
            "punctured_share": total["punctured"] / (total["elements"] or math.nan),
            "power_w": total["power_w"] * frame_s / duration_s,
        }


def jain_index(shares: Floats) -> float:
    """1 if all get the same, and 1 / n if one of n gets all."""
    return float(shares.sum() ** 2 / (len(shares) * (shares @ shares) or math.nan))
