"""From the replications' weighted sums to estimates with intervals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netsim.engine.records import OUTCOMES, PENDING, UNDECODED
from netsim.rare.tilting import DECADES
from netsim.scenario.schema import CELL_ROW, Scenario
from netsim.statistics import intervals
from netsim.statistics.clumps import clump_packets
from netsim.statistics.intervals import ALPHA
from netsim.statistics.tally import BATCHES
from schedulers.jit import Floats

CAUSES = OUTCOMES[UNDECODED:PENDING]
DEPTH = 10.0**-DECADES  # rarer events are not reached even by tilting
_ROUNDING = 1e-9


class Pool:
    """The sums of one user, or of the whole cell, over all replications."""

    def __init__(self, scenario: Scenario, replications: Sequence[pd.DataFrame], user: int | None):
        self._all = pd.concat(
            replications, keys=range(len(replications)), names=["replication", ""]
        )
        self._all = self._all.reset_index(level=0)
        self._own = self._all if user is None else self._all[self._all["user"] == user]
        self._replications = len(replications)
        duration_s = scenario.frames * scenario.cell.clock.frame_s
        self._batch_s = duration_s / BATCHES
        self._memory_s = max(self.fact("coherence_s"), self.fact("burst_s"))
        self._mixes = len(replications) >= 4 or intervals.outlasts(duration_s, self._memory_s)
        self.name = CELL_ROW if user is None else scenario.user_names[user]
        self.packets = self._batches("packets")[:, 0]
        self.losses = {cause: self._batches(cause)[:, 0] for cause in CAUSES}
        self.lost: Floats = np.sum(list(self.losses.values()), axis=0)

        own = self._all[self._all["user"] == (len(scenario.all_users) if user is None else user)]
        self.largest = float(
            np.max(own["value"][own["quantity"] == "largest"].to_numpy(), initial=0)
        )
        squares = own["value"][own["quantity"] == "squares"].sum()
        self.effective_samples = float(self.lost.sum() ** 2 / squares) if squares else 0.0

        packets = max(self.packets.sum(), 1)
        found = self._batches("found_all" if user is None else "found_own").sum() / packets
        in_one_fade = packets / len(replications) * min(1, self.fact("coherence_s") / duration_s)
        users = scenario.all_users if user is None else [scenario.all_users[user]]
        self.deadline_s = max(each.deadline_ms for each in users) / 1e3
        never_seen = clump_packets(users, found, in_one_fade) * -math.log(ALPHA / 2) / packets
        # Long cycles cannot lose more packets than they hold.
        self.long_share = self.fact("in_long_cycles") * len(replications) / packets
        self.unseen = min(1.0, never_seen, math.inf if self.counted else self.long_share + DEPTH)

    def fact(self, name: str) -> float:
        return float(
            np.max(self._all["value"][self._all["quantity"] == name].to_numpy(), initial=0)
        )

    @property
    def counted(self) -> list[str]:
        """The sources of chance that were not tilted."""
        sources = ("traffic", "channel", "backlog", "scheduler")
        return [source for source in sources if self.fact(f"counted_{source}")]

    def _batches(self, quantity: str, bins: int = 1) -> Floats:
        """(batches, bins), the replications one after the other."""
        rows = self._own[self._own["quantity"] == quantity]
        sums = np.zeros((self._replications * BATCHES, bins))
        places = rows["replication"] * BATCHES + rows["batch"], rows["bin"]
        np.add.at(sums, places, rows["value"])
        return intervals.regroup(sums, self._batch_s, self._memory_s)

    def estimate(self, amounts: Floats, unseen: float) -> dict[str, Any]:
        """Fay and Feuer's gamma interval for a weighted count, with the batches' variance.

        The upper limit allows for one more contribution as large as the largest so far.
        """
        if not self.packets.any():
            return {"loss": math.nan, "loss_low": 0.0, "loss_high": 1.0, "unseen": 1.0}
        total = amounts.sum(axis=0)
        variance = intervals.ratio_variance(amounts, self.packets, ALPHA)
        extra = np.maximum(np.minimum(self.largest, total), variance / np.maximum(total, 1e-300))
        low = _gamma_quantile(total, variance, ALPHA / 2) * (1 - _ROUNDING) * self._mixes
        high = _gamma_quantile(total + extra, variance + extra**2, 1 - ALPHA / 2) * (1 + _ROUNDING)
        packets = self.packets.sum()
        return {
            "loss": np.minimum(1, total / packets),
            "loss_low": np.minimum(1, low / packets),
            "loss_high": np.minimum(1, np.maximum(high, total) / packets + unseen),
            "unseen": unseen,
        }

    def gain(self) -> float:
        """How many times more packets plain counting needs for the same precision."""
        estimate = self.estimate(self.lost, 0)
        half_width = (estimate["loss_high"] - estimate["loss_low"]) / 2
        if not estimate["loss"] > 0:
            return math.nan
        variance = estimate["loss"] * (1 - estimate["loss"]) / self.packets.sum()
        return float(variance * (special.ndtri(1 - ALPHA / 2) / max(half_width, 1e-300)) ** 2)

    def tail(self) -> pd.DataFrame:
        """The share of packets lost or later than each latency."""
        latency_s = self._all[self._all["quantity"] == "late"].groupby("bin")["latency_s"].max()
        bins = np.unique(self._own["bin"][self._own["quantity"] == "late"])
        late = self._batches("late", bins.max(initial=0) + 1)[:, bins]
        later = np.zeros_like(late)
        later[:, :-1] = late[:, :0:-1].cumsum(axis=1)[:, ::-1]
        estimate = self.estimate(later + self.lost[:, None], self.unseen)
        columns = {f"tail{end}": estimate[f"loss{end}"] for end in ("", "_low", "_high")}
        return pd.DataFrame({"user": self.name, "latency_s": latency_s[bins].to_numpy(), **columns})


def _gamma_quantile(mean: Any, variance: Any, level: float) -> Any:
    with np.errstate(all="ignore"):
        shape = np.minimum(mean**2 / variance, 1e15)
        return np.where(mean**2 > 0, special.gammaincinv(shape, level) * mean / shape, 0.0)
