"""What the calls give back: the stored data, with ways to look at it and a form for notebooks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from netsim.errors import ScenarioError, suggest
from netsim.report import formatting
from netsim.simulation import signals
from netsim.statistics.paired import paired_differences
from netsim.storage.capacity import CapacityData
from netsim.storage.coverage import CoverageData
from netsim.storage.estimate import EstimateData
from netsim.storage.run import PacketReader, RunData


class Result(RunData):
    """The outcome of one scenario under one or more schedulers.

    Attributes:
        summary: one row per scheduler and user, and one for the whole cell (user "cell").
        manifest: the format version, resolved scenario, seed and package versions, and under
            "runs" each scheduler's frames, time per frame and counters.
        tables: summary, cdf, batches, queue, loss_runs, sinr, mcs, worst_packets, grids and, if
            one was asked for, audit. Each has a `scheduler` column. All of these are counted; the
            tables of `estimates` are beside them, with names that start with "estimate_".
    """

    def __init__(
        self,
        manifest: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        read_packets: PacketReader | None,
    ) -> None:
        super().__init__(manifest, tables)
        self._read_packets = read_packets

    @cached_property
    def packets(self) -> pd.DataFrame:
        """One row per packet, in arrival order; with several schedulers, one after the other."""
        if self._read_packets is None:
            raise ScenarioError("this run kept no packets; run it without keep_packets=False")
        if len(self.schedulers) == 1:
            return self._read_packets(self.schedulers[0]).drop(columns="scheduler")
        return pd.concat(map(self._read_packets, self.schedulers), ignore_index=True)

    @cached_property
    def estimates(self) -> Mapping[str, "LossEstimate"]:
        """Each scheduler's `LossEstimate`, by name; empty unless run with estimate=True."""
        return {name: LossEstimate(**vars(one)) for name, one in super().estimates.items()}

    def latency_cdf(self, user: str = "cell") -> pd.DataFrame:
        """The share of packets delivered within `latency_s`, which ends at the reliability.

        `tail` is 1 - `cdf`; both have pointwise confidence bands.
        """
        self._require("user", user, list(self.summary["user"].unique()))
        cdf = self.tables["cdf"]
        return cdf[cdf["user"] == user].reset_index(drop=True)

    def differences(self, baseline: str | None = None) -> pd.DataFrame:
        """Each scheduler's loss and mean latency minus the baseline's (by default the first)."""
        baseline = baseline or self.schedulers[0]
        self._require("scheduler", baseline, self.schedulers)
        return paired_differences(self.tables["batches"], baseline)

    def __getitem__(self, scheduler: str) -> "Result":
        """The part that belongs to one scheduler."""
        self._require("scheduler", scheduler, self.schedulers)
        runs = [run for run in self.manifest["runs"] if run["scheduler"] == scheduler]
        tables = {
            name: table[table["scheduler"] == scheduler].reset_index(drop=True)
            for name, table in self.tables.items()
        }
        return Result(self.manifest | {"runs": runs}, tables, self._read_packets)

    def __repr__(self) -> str:
        packets = self.summary.groupby("scheduler")["packets"].max().sum()
        partial = ", partial" if self.partial else ""
        return f"<Result of {', '.join(self.schedulers)}: {packets:,} packets{partial}>"

    def _repr_html_(self) -> str:
        from netsim.report.page import notebook_html

        return notebook_html(self)

    @staticmethod
    def _require(what: str, name: str, known: list[str]) -> None:
        if name not in known:
            raise ScenarioError(f"this result has no {what} '{name}'; {suggest(str(name), known)}")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, SIGTERM or SIGHUP stopped a run. `result` holds what was simulated, marked partial.

    If only the estimates were stopped, it is the whole run without them. After SIGTERM or SIGHUP
    this is a SystemExit too, so a program that does not catch it ends with 128 + the signal.
    """

    def __init__(self, result: Result) -> None:
        super().__init__("the run was stopped; what it simulated is in this exception's .result")
        self.result = result


class _Terminated(Interrupted, signals.Terminated):
    pass


def interrupted(result: Result) -> Interrupted:
    """For the signal that came."""
    return _Terminated(result) if signals.is_terminating() else Interrupted(result)


@dataclass(frozen=True, eq=False, repr=False)
class LossEstimate(EstimateData):
    """The cell's packet loss under one scheduler.

    Attributes:
        value, low, high: the estimate and its 95% interval.
        unseen: the part of `high` that is only a bound, for rare events that this run never met.
            If it is over half of `high`, quote "below `high`" and not `value`.
        gain: how many times more simulation plain counting needs for the same precision.
        covers: in words, what was averaged, sampled on purpose and only counted.
        warnings: reasons for doubt.
        summary: one row per user and one for the cell, with verdicts.
        causes: the same by cause.
        tail: per user and for the cell, the share of packets lost or later than `latency_s`.
        typical: what a loss mostly looks like, as `text`, and one example as the tables `packets`
            and `fades`. None if there is none to show.
    """

    def __repr__(self) -> str:
        cell = self.summary.iloc[-1]
        loss, note = formatting.loss(cell), formatting.loss_interval(cell)
        if math.isnan(self.value):
            loss, note = "unknown", "no packets"
        return f"<LossEstimate of {self.scheduler}: {loss} ({note}), {cell['verdict']}>"

    def _repr_html_(self) -> str:
        from netsim.report.estimate import estimate_html

        return estimate_html(self)


@dataclass(frozen=True, eq=False, repr=False)
class Capacity(CapacityData):
    """What a search showed.

    Attributes:
        summary: a row per scheduler. `met` is the hardest value shown to meet every user's
            requirement and `missed` the easiest shown to miss one; each is NaN if there is none.
            Probes from `undecided_from` to `undecided_to` showed neither. `note` tells of search
            limits, failures and contradictions.
        probes: every run, in the order of the search, in the form of a sweep's table.

    In a search with a `share`, verdicts are about that share of the users. A probe then has the
    rows of `Coverage.users`, and the row "cell" has the columns of `Coverage.summary`.
    """

    def __repr__(self) -> str:
        return self.summary.to_string(index=False)

    def _repr_html_(self) -> str:
        from netsim.report.capacity import capacity_html

        return capacity_html(self)


@dataclass(frozen=True, eq=False, repr=False)
class Coverage(CoverageData):
    """How many of a hall's users meet their loss target.

    Attributes:
        summary: a row per scheduler. `share_met`, `share_undecided` and `share_missed` are of the
            users `judged` in all `drops`. `share_low` and `share_high` are 95% limits on the share
            that meets its target: the first takes the undecided to miss, and the second to meet.
        users: a row per scheduler, drop and user, with the columns of `drop_users`, the verdict
            and the loss. An estimated loss is only as precise as its verdict needed.
        sites: each one's number and position.
        hall_m: the hall's length and width.
    """

    def __repr__(self) -> str:
        return self.summary.to_string(index=False)

    def _repr_html_(self) -> str:
        from netsim.report.coverage import coverage_html

        return coverage_html(self)
