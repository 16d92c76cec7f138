"""The figures of one scheduler's run, for all users, their groups and the cell at once."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netsim.engine.records import CONTROL_CAUSES, DELIVERED, OUTCOMES, PENDING
from netsim.inputs.drawn_once import drawn_once
from netsim.inputs.passes import Passes
from netsim.inputs.phases import UserPhase, worst_phase_downtime
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Trace, sources_of
from netsim.scenario.users import User
from netsim.statistics import intervals
from netsim.statistics.batches import Batches
from netsim.statistics.intervals import Share, ratio
from netsim.statistics.latency import cdf_table
from netsim.statistics.tables import Columns
from netsim.statistics.tally import BITS, DOWNTIME, OUTAGES, Tally
from schedulers.jit import Floats, Ints

AVAILABILITY = ("availability", "availability_low", "availability_high")
MTBF = ("mtbf_s", "mtbf_low_s", "mtbf_high_s")


class _Requirement(NamedTuple):
    """A limit on the share of packets that are lost, or of the time that is down.

    Attributes:
        share: each row's.
        limits: each user's; NaN if it has none.
        at_worst_phase: the share that an unknown phase to the TDD pattern may cost each user.
    """

    share: Share
    limits: Floats
    at_worst_phase: Floats


class Summary(Batches):
    """Gives the summary's columns, each with a figure for each of `rows`."""

    def __init__(self, scenario: Scenario, tally: Tally, passes: Passes, alpha: float) -> None:
        super().__init__(scenario, tally, passes, alpha)
        self.users = scenario.all_users
        self._loss = self.share(self.lost)
        self._pass_share = passes.share(self.frames)
        self._phases = [passes.sources.phases.of(user) for user in self.users]
        self._worst_phase_loss = np.array([phase.worst_phase_loss for phase in self._phases])
        self._worst_phase_downtime = np.zeros(len(self.users))
        for entry, ids in zip(scenario.users, scenario.group_ids, strict=True):
            if entry.survival_ms is not None and self._worst_phase_loss[ids].any():
                self._worst_phase_downtime[ids] = worst_phase_downtime(scenario, entry)
        spans = tally.service_end - tally.service_start
        self._service_time = self.rows.pooled(spans[self.rows.users])
        # Time is counted in packet intervals, so that no outage at all still gives a bound.
        intervals_down = ratio(self.grouped[..., DOWNTIME] * self._loss.trials, self._service_time)
        self._downtime = self.share(intervals_down)

        self._loss_targets = np.array([user.required_loss for user in self.users])
        self._availability_targets = np.array([user.required_availability for user in self.users])
        self._on_downtime = _Requirement(
            self._downtime, 1 - self._availability_targets, self._worst_phase_downtime
        )
        is_stated = [user.availability_target is not None for user in self.users]
        stated_limits = np.where(is_stated, self._on_downtime.limits, math.nan)
        self._deciding = [_Requirement(self._loss, self._loss_targets, self._worst_phase_loss)]
        if any(is_stated):
            self._deciding.append(self._on_downtime._replace(limits=stated_limits))

    def counts(self) -> Columns:
        counts = self.total[:, : len(OUTCOMES)].astype(np.int64)
        columns = dict(zip(OUTCOMES, counts.T, strict=True))
        parts = {cause: columns.pop(cause) for cause in CONTROL_CAUSES}
        for cause, outcome in CONTROL_CAUSES.items():
            columns[outcome] = columns[outcome] + parts[cause]
        return {"packets": counts.sum(axis=1), **columns, **parts}

    def reliability(self) -> Columns:
        loss, low, high = self._loss.interval(self.clump, self.alpha)
        return {
            "reliability": ratio(self.total[:, DELIVERED], self._loss.trials),
            "reliability_low": 1 - high,
            "reliability_high": 1 - low,
            "loss": loss,
            "loss_low": low,
            "loss_high": high,
        }

    def verdicts(self) -> Columns:
        """Each user against its requirements. Several users are judged by their worst."""
        words = self._row_verdicts(self._deciding)
        more_frames = np.zeros(len(self.users))
        is_open = np.array(words[: len(self.users)]) == "undecided"
        for requirement in self._deciding:
            own_words = np.array(self._user_verdicts(requirement, self.rows.users, self.alpha))
            users = np.flatnonzero(is_open & (own_words == "undecided"))
            frames = self._frames_to_decide(requirement, users)
            more_frames[users] = np.maximum(more_frames[users], frames)
        more_frames = self.rows.pooled(more_frames, np.maximum)
        for row, ids in enumerate(self.rows.members):
            if words[row] != "undecided":
                more_frames[row] = 0
            elif "missed" in words[ids.start : ids.stop]:  # perhaps by chance
                more_frames[row] = math.nan
        judged_by = [self.users[ids.start].judged_by for ids in self.rows.members[:-1]]
        return {
            "loss_target": self._row_targets(self._loss_targets),
            "verdict": words,
            "more_frames": more_frames,
            "judged_by": [*judged_by, ""],
            "availability_target": self._row_targets(self._availability_targets),
            "availability_verdict": self._row_verdicts([self._on_downtime]),
        }

    def _row_targets(self, by_user: Floats) -> Floats:
        """A group's users have the same one, and the cell has none."""
        return np.array([*(by_user[ids.start] for ids in self.rows.members[:-1]), math.nan])

    def _row_verdicts(self, requirements: Sequence[_Requirement]) -> list[str]:
        words = self._joint_verdicts(requirements, self.rows.users, self.alpha)
        joint = [intervals.joint_verdict(words[ids.start : ids.stop]) for ids in self.rows.members]
        for row in self.rows.groups:
            ids = self.rows.members[row]
            if joint[row] == "missed" and self._may_miss_by_chance(requirements, ids):
                joint[row] = "undecided"
        return joint

    def _joint_verdicts(
        self, requirements: Sequence[_Requirement], ids: range, alpha: float
    ) -> list[str]:
        words = (self._user_verdicts(requirement, ids, alpha) for requirement in requirements)
        return [intervals.joint_verdict(own) for own in zip(*words, strict=True)]

    def _user_verdicts(self, requirement: _Requirement, ids: range, alpha: float) -> list[str]:
        share, limits, at_worst_phase = requirement
        _, lows, highs = share.take(ids).interval(self.clump.take(ids), alpha)
        return [
            intervals.verdict(low, high, limits[user], self._pass_share, at_worst_phase[user])
            for user, low, high in zip(ids, lows, highs, strict=True)
        ]

    def _may_miss_by_chance(self, requirements: Sequence[_Requirement], ids: range) -> bool:
        """Whether these users are alike, and none misses once they share one chance of error."""
        if self.scenario.layout or np.ptp(self.passes.channel.mean_gains[ids]):
            return False
        return "missed" not in self._joint_verdicts(requirements, ids, self.alpha / len(ids))

    def open_verdicts(self) -> set[str]:
        """The users' verdicts, less those that would stay undecided however long the run."""
        verdicts = self.verdicts()
        users = self.rows.users
        cannot_be_met = [
            intervals.is_stuck(limits, at_worst_phase, self.recorded_fades[users], self.alpha)
            for _, limits, at_worst_phase in self._deciding
        ]
        is_stuck = np.isinf(verdicts["more_frames"][users]) & np.any(cannot_be_met, axis=0)
        return {verdicts["verdict"][row] for row in np.flatnonzero(~is_stuck)}

    def _frames_to_decide(self, requirement: _Requirement, rows: Ints) -> Floats:
        share = requirement.share.take(rows)
        limits = requirement.limits[rows]
        growth = share.growth_to_decide(self.clump.take(rows), limits, self.alpha)
        if self.tally.duration:  # a run within one fade must first outlast it
            growth *= np.maximum(1, self.memory_s[rows] / (self.tally.duration * self.step_s))
        with np.errstate(invalid="ignore"):  # an infinite growth of no frames
            frames = np.ceil((growth - 1) * self.frames)
        rest_of_pass = max(0, self.passes.frames - self.frames)
        if rest_of_pass:
            frames = np.fmax(frames, rest_of_pass)
        for place, row in enumerate(rows):
            user = self.users[row]
            if _ends_after_one_pass(user):
                to_settle = math.ceil(user.deadline_ms / 1e3 / self.scenario.cell.clock.frame_s)
                has_more = rest_of_pass or self.total[row, PENDING]
                frames[place] = rest_of_pass + to_settle if has_more else math.inf
        return np.where(requirement.at_worst_phase[rows] > limits, math.inf, frames)

    def service(self) -> Columns:
        """The outages of users with a survival time, and how much and how long they are up.

        A group's availability and mean time between failures are those of one of its users.
        """
        has_survival_time = [user.survival_ms is not None for user in self.users]
        is_judged = self.rows.pooled(has_survival_time, np.logical_and) & (self._loss.trials > 0)
        is_judged[-1] = False
        down, least_down, most_down = self._downtime.interval(self.clump, self.alpha)
        columns = {
            "outages": self.total[:, OUTAGES],
            "availability": 1 - down,
            "availability_low": 1 - most_down,
            "availability_high": 1 - least_down,
        }
        rate, least_rate, most_rate = self.share(self.grouped[..., OUTAGES]).interval(
            self.clump, self.alpha
        )
        interval_s = ratio(self._service_time * self.step_s, self._loss.trials)
        with np.errstate(divide="ignore", invalid="ignore"):  # without an outage
            columns["mtbf_s"] = (1 - down) * interval_s / rate
            columns["mtbf_low_s"] = (1 - most_down) * interval_s / most_rate
            columns["mtbf_high_s"] = (1 - least_down) * interval_s / least_rate
        return {name: np.where(is_judged, column, math.nan) for name, column in columns.items()}

    def traffic_spans(self) -> tuple[Ints, Ints]:
        """When each user's traffic starts in the run, and when it has ended and been settled."""
        tally = self.tally
        starts, ends = np.array([self.passes.sources.span(user) for user in self.users]).T
        ends = np.maximum(ends - tally.start, tally.last_outcome[self.rows.users])
        return (starts - tally.start).clip(0, tally.duration), ends.clip(0, tally.duration)

    def goodput_bps(self, starts: Ints, ends: Ints) -> Floats:
        """A user's is over the span of its traffic, and that of several users is their sum."""
        if not self.frames:
            return np.full(len(self.rows), math.nan)
        bits_per_step = self.total[self.rows.users, BITS] / np.maximum(ends - starts, 1)
        goodput: Floats = self.rows.pooled(bits_per_step) * self.scenario.cell.clock.steps_per_s
        return goodput

    def active_frames(self, starts: Ints, ends: Ints) -> Ints:
        """The frames in the span of each row's traffic, or all frames if it has none."""
        frame = self.scenario.cell.clock.frame
        is_active = ends > starts
        first_frames = np.where(is_active, starts // frame, self.frames)
        end_frames = np.where(is_active, -(-ends // frame), 0)
        frames = self.rows.pooled(end_frames, np.maximum) - self.rows.pooled(
            first_frames, np.minimum
        )
        return np.where(frames > 0, frames, self.frames)

    def scope(self) -> Columns:
        """What the verdicts have not seen."""
        tally = self.tally
        draws = drawn_once(self.scenario, self.scenario.cell.clock.seconds(tally.duration))
        with_start = " and ".join(filter(None, [draws, "start in the recording"]))
        service_s = (tally.service_end - tally.service_start + 1) * self.step_s
        service_s = self.rows.pooled(service_s[self.rows.users], np.minimum)
        start_matters = (service_s < self.recording_s) & self.passes.channel.starts_at_random
        worst_users = [ids[self._worst_phase_loss[ids].argmax()] for ids in self.scenario.group_ids]
        of_groups = [self._phases[user] for user in worst_users]
        downtimes = self.rows.pooled(self._worst_phase_downtime, np.maximum)
        phases = zip(*self._phases, *of_groups, UserPhase(), strict=True)
        return {
            "pass_share": [self._pass_share] * len(self.rows),
            "drawn_once": [with_start if matters else draws for matters in start_matters],
            "recorded_fades": self.recorded_fades,
            **dict(zip(UserPhase._fields, map(list, phases), strict=True)),
            "worst_phase_downtime": [*downtimes[:-1], 0.0],
        }


def _ends_after_one_pass(user: User) -> bool:
    return all(isinstance(source, Trace) and not source.loop for source in sources_of(user.traffic))


class Count:
    """One row of a summary, for an estimate to compare its own figures with."""

    def __init__(self, summary: Summary, row: int, scope: Columns, service: Columns) -> None:
        self._summary = summary
        self._row = row
        self._scope = scope
        self._service = service
        self.name = summary.rows.names[row]
        self.users = [summary.users[user] for user in summary.rows.members[row]]
        self.packets = summary.packets[row]
        self.recorded_fades = summary.recorded_fades[row]
        self.clump = summary.clump.take(row)
        batches = summary.group_counts[row]
        self.grouped = summary.grouped[:batches, row]
        self.settled = summary.settled[:batches, row]
        self.lost = summary.lost[:batches, row]

    def cdf(self) -> pd.DataFrame:
        return pd.DataFrame(cdf_table(self._summary, [self._row]))

    def scope(self) -> dict[str, Any]:
        return {name: column[self._row] for name, column in self._scope.items()}

    def service(self) -> dict[str, Any]:
        """The outages, the availability and the MTBF. They are NaN without a survival time."""
        return {name: column[self._row] for name, column in self._service.items()}


class Counts(NamedTuple):
    users: list[Count]
    groups: list[Count]  # one for each [[users]] entry
    cell: Count


def counts(scenario: Scenario, tally: Tally, passes: Passes, alpha: float) -> Counts:
    summary = Summary(scenario, tally, passes, alpha)
    scope = summary.scope()
    service = summary.service()
    rows = [Count(summary, row, scope, service) for row in range(len(summary.rows))]
    users = len(scenario.all_users)
    return Counts(rows[:users], rows[users:-1], rows[-1])
