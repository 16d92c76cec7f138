"""What the calls give back: the stored data, with ways to look at it and a form for notebooks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from netsim.errors import ScenarioError, suggest
from netsim.report import formatting
from netsim.report.selection import lines_of
from netsim.simulation import signals
from netsim.statistics.paired import paired_differences
from netsim.storage.capacity import CapacityData
from netsim.storage.coverage import CoverageData
from netsim.storage.estimate import EstimateData
from netsim.storage.run import PacketReader, RunData


class Result(RunData):
    """The outcome of one scenario under one or more schedulers.

    :func:`run`, :func:`compare` and :func:`load` return it. Its tables are pandas data frames. A
    column's name ends in its unit, such as `_s`, `_w` or `_bps`, and `_low` and `_high` mark the
    limits of a 95% confidence interval.

    Attributes:
        summary: For each scheduler, a row for each user and one for the whole cell (user "cell").
            It has the packet counts, loss, verdict, latency, goodput, power and utilisation.
        manifest: A dict with the format version, the resolved scenario, the seed and the package
            versions. Under "runs" it has each scheduler's frames, time per frame and counters.
        tables: A dict of the tables "summary", "cdf", "batches", "queue", "loss_runs", "sinr",
            "mcs", "worst_packets", "grids" and, if one was asked for, "audit". Each has a
            `scheduler` column. "groups" and the tables that start with `group_` have the same
            for groups of users. All of these are counted. The tables of :attr:`estimates` are
            beside them, under names that start with `estimate_`.

    Example:
        >>> import netsim
        >>> result = netsim.compare("default", ["sca", "edf"], frames=100)
        >>> result.summary.query("user == 'cell'")[["scheduler", "frames", "packets"]]
          scheduler  frames  packets
        4       sca     100      400
        9       edf     100      400
    """

    def __init__(
        self,
        manifest: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        read_packets: PacketReader | None,
    ) -> None:
        super().__init__(manifest, tables)
        self._read_packets = read_packets

    @property
    def groups(self) -> pd.DataFrame:
        """A data frame with a row for each scheduler and `[[users]]` entry.

        It has the entry's name in `group`, and then the columns of ``summary``, pooled over
        the entry's users. The verdict is that of its worst user.

        Example:
            >>> import netsim
            >>> netsim.run("default", "sca", frames=100).groups[["group", "packets"]]
                 group  packets
            0  fastest      100
            1     fast      100
            2  regular      200
        """
        return self.tables["groups"]

    @cached_property
    def packets(self) -> pd.DataFrame:
        """A data frame with a row for each packet, in arrival order, one scheduler after another.

        It has each packet's user, size, outcome, cause of loss, latency and its components in
        seconds, and the SINR, MCS and BLER of its last transport block. There is a `scheduler`
        column only if there are several schedulers.

        Raises:
            ScenarioError: The run was made with `keep_packets=False`.

        Example:
            >>> import netsim
            >>> packets = netsim.run("default", "sca", frames=100).packets
            >>> packets[["user", "arrival_s", "bits", "outcome"]].head(2)
                  user  arrival_s  bits    outcome
            0  fastest        0.0   160  delivered
            1     fast        0.0   160  delivered
        """
        if self._read_packets is None:
            raise ScenarioError("this run kept no packets; run it without keep_packets=False")
        if len(self.schedulers) == 1:
            return self._read_packets(self.schedulers[0]).drop(columns="scheduler")
        return pd.concat(map(self._read_packets, self.schedulers), ignore_index=True)

    @cached_property
    def estimates(self) -> Mapping[str, "LossEstimate"]:
        """Each scheduler's :class:`LossEstimate`, by name. It is empty without `estimate=True`.

        Example:
            >>> import netsim
            >>> result = netsim.run("light-load", "sca", frames=2000, estimate=True)
            >>> 0 < result.estimates["sca"].value < 1e-8
            True
        """
        return {name: LossEstimate(**vars(one)) for name, one in super().estimates.items()}

    def latency_cdf(self, user: str = "cell") -> pd.DataFrame:
        """The counted distribution of latency, which ends at the reliability and not at 1.

        Args:
            user: A user's or a group's name, or "cell" for all packets together.

        Returns:
            A data frame with a row for each scheduler and step of the curve. `cdf` is the share of
            packets delivered within `latency_s` seconds, and `tail` is 1 - `cdf`. Both have
            pointwise 95% confidence bands.

        Example:
            >>> import netsim
            >>> cdf = netsim.run("default", "sca", frames=100).latency_cdf("fastest")
            >>> list(cdf.columns[2:])
            ['latency_s', 'cdf', 'cdf_low', 'cdf_high', 'tail', 'tail_low', 'tail_high']
        """
        self._require(
            "user", user, list(dict.fromkeys([*self.summary["user"], *self.groups["group"]]))
        )
        return lines_of(self, "cdf", [user]).reset_index(drop=True)

    def differences(self, baseline: str | None = None) -> pd.DataFrame:
        """Each scheduler's counted loss and mean latency, minus those of a baseline.

        The differences are paired, because the schedulers run on common random numbers.

        Args:
            baseline: The name of a scheduler, by default the first.

        Returns:
            A data frame with a row for each other `scheduler`, `user` and `metric`, which is "loss"
            or "latency_mean_s". The `difference` has the 95% interval `low` to `high`.

        Example:
            >>> import netsim
            >>> result = netsim.compare("default", ["sca", "edf"], frames=200)
            >>> cell = result.differences("sca").query("user == 'cell' and metric == 'loss'")
            >>> cell["low"].item() > 0  # edf clearly loses more
            True
        """
        baseline = baseline or self.schedulers[0]
        self._require("scheduler", baseline, self.schedulers)
        return paired_differences(self.tables["batches"], baseline)

    def __getitem__(self, scheduler: str) -> "Result":
        """`result[scheduler]` is the part that belongs to one scheduler, as a :class:`Result`.

        Args:
            scheduler: One of the names in :attr:`schedulers`.

        Example:
            >>> import netsim
            >>> netsim.compare("default", ["sca", "edf"], frames=100)["edf"]
            <Result of edf: 400 packets>
        """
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
    """Ctrl-C, SIGTERM or SIGHUP stopped :func:`run` or :func:`compare`.

    It is a KeyboardInterrupt. After SIGTERM or SIGHUP it is a SystemExit too, so a program that
    does not catch it ends with the status 128 + the signal's number.

    Attributes:
        result: The :class:`Result` of what was simulated, marked as partial. If only the estimates
            were stopped, it is the whole run without them.

    Example:
        >>> import netsim
        >>> try:
        ...     result = netsim.run("default", frames=100)
        ... except netsim.Interrupted as stop:
        ...     result = stop.result
        >>> result.partial  # True after Ctrl-C
        False
    """

    def __init__(self, result: Result) -> None:
        super().__init__("the run was stopped; what it simulated is in this exception's .result")
        self.result = result


class _Terminated(Interrupted, signals.Terminated):
    pass


def interrupted(result: Result) -> Interrupted:
    """The exception for the signal that came."""
    return _Terminated(result) if signals.is_terminating() else Interrupted(result)


@dataclass(frozen=True, eq=False, repr=False)
class LossEstimate(EstimateData):
    """The packet loss under one scheduler, as :func:`estimate_loss` returns it.

    Attributes:
        scheduler: The scheduler's name.
        value: The estimated share of the cell's packets that are lost.
        low, high: Its 95% confidence interval.
        unseen: The part of `high` that is only a bound, for rare events that were never sampled.
            If it is over half of `high`, quote "below `high`" and not `value`.
        gain: How many times more simulation plain counting needs for the same precision.
        covers: A text that says what was averaged, what was importance-sampled and what was only
            counted.
        warnings: A tuple of reasons to doubt the estimate.
        summary: A data frame with a row for each user and a last one for the cell. It has `loss`,
            `loss_low`, `loss_high`, `unseen`, `loss_target` and `verdict`, among others. Users
            who are alike share one figure. `more_s` is about the further `budget_s` that would
            decide an undecided verdict. Users with a survival time have `availability` and
            `mtbf_s`, with their limits, and an `availability_verdict` on `availability_target`.
            Where the loss is a mean over offsets, `worst_phases`
            names those at which it is highest, and `worst_phases_loss` is the loss there.
        groups: The same for each `[[users]]` entry, whose name is in `group`.
        causes: A data frame of the same losses by `cause`, which is "undecoded", "expired" or
            "overflow". With NR's control channels it may also be "missed_grant",
            "misread_feedback" or "blocked". Each loss has one cause, so the rows add up.
        tail: A data frame with the share of packets that are lost or later than `latency_s`
            seconds, for each user and for the cell.
        group_tail: The same for each `group`.
        typical: What a loss mostly looks like, or None if there is none to show. Its `text`
            describes the sampled losses, and its data frames `packets` and `fades` give one
            example, with times in seconds from the arrival of the lost packet.

    Example:
        >>> import netsim
        >>> estimate = netsim.estimate_loss("light-load", "sca", frames=2000)
        >>> estimate.low < estimate.value < estimate.high
        True
        >>> estimate.causes.query("user == 'cell'")["cause"].tolist()
        ['undecoded', 'expired', 'overflow']
        >>> list(estimate.groups.columns[:3])
        ['scheduler', 'group', 'packets']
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
    """The outcome of a search, as :func:`capacity` returns it.

    Values are in the unit of the search, which is users, a factor on the load, or dBm. In a search
    with a `share`, verdicts are about that share of the users. A probe then has the rows of
    `Coverage.users`, and its row "cell" has the columns of `Coverage.summary`.

    Attributes:
        summary: A data frame with a row for each scheduler. `met` is the hardest value shown to
            meet the loss targets, and `missed` is the easiest shown to miss one. Each is NaN if
            there is none. Probes from `undecided_from` to `undecided_to` showed neither. `note`
            reports search limits, failures and contradictions.
        probes: Every probe in the order of the search, in a table like that of :func:`sweep`.

    Example:
        >>> import netsim
        >>> found = netsim.capacity(
        ...     "default", "power", low=15.5, high=35.5, resolution=10, schedulers=["edf"],
        ...     frames=500, overrides={"users.loss_target": 0.05}, workers=1,
        ... )
        >>> cells = found.probes.query("user == 'cell'").set_index("power_dbm")
        >>> cells.loc[[25.5, 35.5], "verdict"].tolist()
        ['missed', 'met']
    """

    def __repr__(self) -> str:
        return self.summary.to_string(index=False)

    def _repr_html_(self) -> str:
        from netsim.report.capacity import capacity_html

        return capacity_html(self)


@dataclass(frozen=True, eq=False, repr=False)
class Coverage(CoverageData):
    """The share of a hall's users who meet their loss target, as :func:`coverage` returns it.

    Attributes:
        summary: A data frame with a row for each scheduler. `share_met`, `share_undecided` and
            `share_missed` are shares of the users `judged` in all `drops`. `share_low` and
            `share_high` are 95% limits on the share that meets its target. The first takes the
            undecided users to miss it, and the second takes them to meet it.
        users: A data frame with a row for each scheduler, drop and judged user. It has the columns
            of :func:`drop_users`, the verdict and the loss. An estimated loss is only as precise
            as its verdict needed.
        sites: A data frame with each site's number and position in metres.
        hall_m: The hall's length and width in metres.

    Example:
        >>> import netsim
        >>> found = netsim.coverage(
        ...     "factory-hall", frames=40, overrides={"users.count": 6}, estimate=False, workers=1
        ... )
        >>> found.hall_m, len(found.sites), len(found.users)
        ((120.0, 60.0), 18, 6)
    """

    def __repr__(self) -> str:
        return self.summary.to_string(index=False)

    def _repr_html_(self) -> str:
        from netsim.report.coverage import coverage_html

        return coverage_html(self)
