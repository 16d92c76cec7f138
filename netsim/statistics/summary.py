"""The figures of one scheduler's run, for all users and the cell at once."""

import math
from typing import Any

import numpy as np
import pandas as pd

from netsim.engine.records import DELIVERED, OUTCOMES, PENDING
from netsim.inputs.drawn_once import drawn_once
from netsim.inputs.passes import Passes
from netsim.inputs.phases import UserPhase
from netsim.scenario.schema import CELL_ROW, Scenario
from netsim.scenario.traffic import Trace, sources_of
from netsim.scenario.users import User
from netsim.statistics import intervals
from netsim.statistics.batches import Batches
from netsim.statistics.intervals import ratio
from netsim.statistics.latency import cdf_table
from netsim.statistics.tables import Columns, with_cell
from netsim.statistics.tally import BITS, DOWNTIME, Tally
from schedulers.jit import Floats, Ints


class Summary(Batches):
    """Gives the summary's columns, each with a row for each user and one for the cell."""

    def __init__(self, scenario: Scenario, tally: Tally, passes: Passes, alpha: float) -> None:
        super().__init__(scenario, tally, passes, alpha)
        self.users = scenario.all_users
        self.names = [*scenario.user_names, CELL_ROW]
        self._loss = self.share(self.lost)
        self._targets = np.array([user.allowed_loss for user in self.users])
        self._pass_share = passes.share(self.frames)
        self._phases = [passes.sources.phases.of(user) for user in self.users]
        self._worst_phase_loss = np.array([phase.worst_phase_loss for phase in self._phases])

    def counts(self) -> Columns:
        counts = self.total[:, : len(OUTCOMES)].astype(np.int64)
        return {"packets": counts.sum(axis=1), **dict(zip(OUTCOMES, counts.T, strict=True))}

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
        """Each user's loss against its requirement, and then all users' together."""
        _, low, high = self._loss.interval(self.clump, self.alpha)
        words = [
            intervals.verdict(low[row], high[row], target, self._pass_share, phase.worst_phase_loss)
            for row, (target, phase) in enumerate(zip(self._targets, self._phases, strict=True))
        ]
        words.append(intervals.joint_verdict(words))
        undecided = np.flatnonzero([word == "undecided" for word in words[:-1]])
        more_frames = np.zeros(len(words))
        more_frames[undecided] = self._frames_to_decide(undecided)
        if words[-1] == "undecided":
            more_frames[-1] = more_frames.max()
        return {
            "loss_target": np.append(self._targets, math.nan),
            "verdict": words,
            "more_frames": more_frames,
        }

    def open_verdicts(self) -> set[str]:
        """The users' verdicts, less those that would stay undecided however long the run."""
        verdicts = self.verdicts()
        is_stuck = np.isinf(verdicts["more_frames"][:-1]) & intervals.is_stuck(
            self._targets, self._worst_phase_loss, self.recorded_fades[:-1], self.alpha
        )
        return {verdicts["verdict"][row] for row in np.flatnonzero(~is_stuck)}

    def _frames_to_decide(self, rows: Ints) -> Floats:
        loss = self._loss.take(rows)
        growth = loss.growth_to_decide(self.clump.take(rows), self._targets[rows], self.alpha)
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
        return np.where(self._worst_phase_loss[rows] > self._targets[rows], math.inf, frames)

    def service(self) -> Columns:
        """Runs of losses, and the share of time the service is up if it has a survival time."""
        tally = self.tally
        has_survival_time = [user.survival_ms is not None for user in self.users]
        is_judged = (self._loss.trials > 0) & [*has_survival_time, False]
        # Time is counted in packet intervals, so that no outage at all still gives a bound.
        service_time = tally.service_end - tally.service_start
        intervals_down = ratio(self.grouped[..., DOWNTIME] * self._loss.trials, service_time)
        down, low, high = self.share(intervals_down).interval(self.clump, self.alpha)
        columns = {
            "outages": tally.outages,
            "availability": 1 - down,
            "availability_low": 1 - high,
            "availability_high": 1 - low,
        }
        judged = {name: np.where(is_judged, column, math.nan) for name, column in columns.items()}
        return {"longest_loss_run": tally.longest_run, **judged}

    def traffic_spans(self) -> tuple[Ints, Ints]:
        """When each user's traffic starts in the run, and when it has ended and been settled."""
        tally = self.tally
        starts, ends = np.array([self.passes.sources.span(user) for user in self.users]).T
        ends = np.maximum(ends - tally.start, tally.last_outcome[:-1])
        return (starts - tally.start).clip(0, tally.duration), ends.clip(0, tally.duration)

    def goodput_bps(self, starts: Ints, ends: Ints) -> Floats:
        """A user's is over the span of its traffic, and the cell's is the sum of the users'."""
        if not self.frames:
            return np.full(len(self.names), math.nan)
        bits_per_step = self.total[:-1, BITS] / np.maximum(ends - starts, 1)
        goodput: Floats = with_cell(bits_per_step) * self.scenario.cell.clock.steps_per_s
        return goodput

    def active_frames(self, starts: Ints, ends: Ints) -> Ints:
        """The frames in the span of each row's traffic, or all frames if it has none."""
        frame = self.scenario.cell.clock.frame
        frames = np.full(len(self.names), self.frames)
        active = np.flatnonzero(ends > starts)
        if len(active):
            first_frames = starts[active] // frame
            end_frames = -(-ends[active] // frame)
            frames[active] = end_frames - first_frames
            frames[-1] = end_frames.max() - first_frames.min()
        return frames

    def scope(self) -> Columns:
        """What the verdicts have not seen."""
        tally = self.tally
        draws = drawn_once(self.scenario, self.scenario.cell.clock.seconds(tally.duration))
        with_start = " and ".join(filter(None, [draws, "start in the recording"]))
        service_s = (tally.service_end - tally.service_start + 1) * self.step_s
        service_s[-1] = service_s[:-1].min()
        start_matters = (service_s < self.recording_s) & self.passes.channel.starts_at_random
        phases = zip(*self._phases, UserPhase(), strict=True)
        return {
            "pass_share": [self._pass_share] * len(self.names),
            "drawn_once": [with_start if matters else draws for matters in start_matters],
            "recorded_fades": self.recorded_fades,
            **dict(zip(UserPhase._fields, map(list, phases), strict=True)),
        }


def _ends_after_one_pass(user: User) -> bool:
    return all(isinstance(source, Trace) and not source.loop for source in sources_of(user.traffic))


class Group:
    """One row of a summary, for an estimate to compare its own figures with."""

    def __init__(self, summary: Summary, row: int, scope: Columns) -> None:
        self._summary = summary
        self._row = row
        self._scope = scope
        self.name = summary.names[row]
        self.users = summary.users[row : row + 1] or summary.users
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


def groups(scenario: Scenario, tally: Tally, passes: Passes, alpha: float) -> list[Group]:
    """Each user, then the cell."""
    summary = Summary(scenario, tally, passes, alpha)
    scope = summary.scope()
    return [Group(summary, row, scope) for row in range(len(summary.names))]
