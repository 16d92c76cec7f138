"""The tables of one scheduler's run, with a part for each user and one for the cell."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netsim.engine.records import DELIVERED, OUTCOMES, PENDING, UNDECODED
from netsim.inputs.passes import Passes
from netsim.inputs.phases import UserPhase
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Trace, sources_of
from netsim.statistics import intervals
from netsim.statistics.batches import Batches, Context
from netsim.statistics.tally import (
    BITS,
    DOWNTIME,
    LATENCY,
    Tally,
)
from schedulers.jit import Ints

PERCENTILES = {"p50": 0.5, "p99": 0.99, "p999": 0.999}


class Group(Batches):
    """The figures of one user, or of the whole cell."""

    def counts(self) -> dict[str, Any]:
        outcomes = {name: int(self.total[place]) for place, name in enumerate(OUTCOMES)}
        return {"packets": int(self.packets), **outcomes}

    def reliability(self) -> dict[str, Any]:
        loss, low, high = map(float, self._share(self.lost))
        return {
            "reliability": self.total[DELIVERED] / (self.settled.sum() or math.nan),
            "reliability_low": 1 - high,
            "reliability_high": 1 - low,
            "loss": loss,
            "loss_low": low,
            "loss_high": high,
        }

    def verdict(self) -> dict[str, Any]:
        """One user's loss against its requirement."""
        limit = self.users[0].allowed_loss
        _, low, high = map(float, self._share(self.lost))
        worst_loss = self._phase.worst_phase_loss
        word = intervals.verdict(low, high, limit, self.context.pass_share, worst_loss)
        more_frames = self._frames_to_decide(limit) if word == "undecided" else 0
        return {"loss_target": limit, "verdict": word, "more_frames": float(more_frames)}

    def _frames_to_decide(self, limit: float) -> float:
        user, rest_of_pass = self.users[0], self.context.pass_frames - self.frames
        if self._phase.worst_phase_loss > limit:
            return math.inf
        if all(isinstance(own, Trace) and not own.loop for own in sources_of(user.traffic)):
            # No packet comes after one pass.
            to_settle = math.ceil(user.deadline_ms / 1e3 / self.frame_s)
            if rest_of_pass > 0 or self.total[PENDING]:
                return max(0, rest_of_pass) + to_settle
            return math.inf
        growth = intervals.growth_to_decide(self.lost, self.settled, self.clump, limit, self.alpha)
        growth *= max(1, self.memory_s / (self.duration_s or math.inf))  # still in one fade
        frames = np.ceil((growth - 1) * self.frames)
        return float(np.fmax(frames, rest_of_pass) if rest_of_pass > 0 else frames)

    def is_stuck(self) -> bool:
        """Whether no further frames could show this user to meet its target."""
        limit = self.users[0].allowed_loss
        least_high = intervals.recording_limit(0.0, self.recorded_fades, self.alpha)
        return bool(max(self._phase.worst_phase_loss, float(least_high)) > limit)

    def scope(self) -> dict[str, Any]:
        """What the verdict has not seen."""
        context, draws = self.context, [self.context.drawn_once]
        if context.starts_at_random:
            spans = map(self.tally.service_time, range(len(self.tally.runs))[self.rows])
            if min(end - start + 1 for start, end in spans) * self.step_s < context.recording_s:
                draws.append("start in the recording")
        return {
            "pass_share": context.pass_share,
            "drawn_once": " and ".join(filter(None, draws)),
            "recorded_fades": self.recorded_fades,
            **self._phase._asdict(),
        }

    @cached_property
    def _phase(self) -> UserPhase:
        return UserPhase() if self.is_cell else self.context.sources.phases.of(self.users[0])

    def cdf(self) -> pd.DataFrame:
        """At the largest latency of each occupied bin, where the CDF is exact."""
        largest = self.tally.largest[self.rows].max(axis=0)
        bins = np.flatnonzero(largest)
        histogram = self.tally.histogram[self.rows, : self.batches].sum(axis=0)[:, bins]
        in_time = self._regroup(histogram).cumsum(axis=1)
        tail, low, high = self._share(self.settled[:, None] - in_time)
        return pd.DataFrame(
            {
                "latency_s": largest[bins] / self.steps_per_s,
                "cdf": in_time.sum(axis=0) / max(self.settled.sum(), 1),
                "cdf_low": 1 - high,
                "cdf_high": 1 - low,
                "tail": tail,
                "tail_low": low,
                "tail_high": high,
            }
        )

    def latency(self, cdf: pd.DataFrame) -> dict[str, Any]:
        """The mean is over delivered packets. In a percentile a lost packet is infinitely late."""
        delivered = self.grouped[:, DELIVERED]
        mean_s = spread_s = missed_s = math.nan
        if delivered.any():
            scale = self.step_s / delivered.sum()
            mean_s = self.total[LATENCY] * scale
            if self.mixes and np.count_nonzero(delivered) > 1:
                spread = intervals.ratio_spread(self.grouped[:, LATENCY], delivered, self.alpha)
                spread_s = max(float(spread) * scale, self._recording_spread_s(cdf, mean_s))
                # Calm runs also look steady, so allow for one more spell of long queues.
                spell = 2 * self.queue_memory_s / self.traffic_s
                missed_s = spell * (cdf["latency_s"].max() - mean_s)
        row = {
            "deadline_s": max(user.deadline_ms for user in self.users) / 1e3 or math.nan,
            "latency_mean_s": mean_s,
            "latency_mean_low_s": mean_s - spread_s,
            "latency_mean_high_s": mean_s + spread_s + missed_s,
        }
        latency_s = np.append(cdf["latency_s"], np.inf)
        curves = {"": "cdf", "_low": "cdf_high", "_high": "cdf_low"}
        shares = {part: np.append(cdf[curve], 1.0) for part, curve in curves.items()}
        for name, level in PERCENTILES.items():
            # With fewer packets, not even the largest latency is an upper limit.
            supported = level ** self.settled.sum() <= self.alpha / 2
            for part, share in shares.items():
                value_s = latency_s[np.argmax(share >= level - 1e-12)] if supported else math.nan
                row[f"latency_{name}{part}_s"] = value_s
        return row | {"latency_max_s": cdf["latency_s"].max()}

    def _recording_spread_s(self, cdf: pd.DataFrame, mean_s: float) -> float:
        """The mean latency's margin if each of a recording's fades gave one latency."""
        if self.recorded_fades >= self.total[DELIVERED]:
            return 0.0
        shares = np.diff(cdf["cdf"], prepend=0)
        variance = np.average((cdf["latency_s"] - mean_s) ** 2, weights=shares)
        freedom = max(self.recorded_fades - 1, 1)
        return float(special.stdtrit(freedom, 1 - self.alpha / 2) * math.sqrt(variance / freedom))

    def service(self) -> dict[str, Any]:
        """Runs of losses, and the share of time the service is up if it has a survival time."""
        runs = self.tally.runs[self.rows]
        up = low = high = outages = math.nan
        if not self.is_cell and self.users[0].survival_ms is not None and self.settled.any():
            # Time is counted in packet intervals, so that no outage at all still gives a bound.
            start, end = self.tally.service_time(self.rows.start)
            periods = self.grouped[:, DOWNTIME] * self.settled.sum() / (end - start)
            up, high, low = (1 - float(down) for down in self._share(periods))
            outages = float(runs["outages"][0])
        return {
            "longest_loss_run": int(runs["longest"].max()),
            "outages": outages,
            "availability": up,
            "availability_low": low,
            "availability_high": high,
        }

    def goodput_bps(self) -> float:
        """The sum of the users' own, each over the time in which it had traffic."""
        starts, ends = self._spans()
        bits = self.tally.sums[self.rows, :, BITS].sum(axis=1)
        rates = bits / np.maximum(ends - starts, 1)
        return float(rates.sum() * self.steps_per_s) if self.frames else math.nan

    def active_frames(self) -> int:
        """From the start of the traffic to its end."""
        starts, ends = self._spans()
        is_active = ends > starts
        if not is_active.any():
            return self.frames
        frame = self.tally.duration // self.frames
        return int(-(-ends[is_active].max() // frame) - starts[is_active].min() // frame)

    def _spans(self) -> tuple[Ints, Ints]:
        """When each user's traffic starts in the run, and when it has ended and been settled."""
        spans = np.array(list(map(self.context.sources.span, self.users))) - self.tally.start
        settled = self.tally.arrivals["last_outcome"][:-1][self.rows]
        spans[:, 1] = np.maximum(spans[:, 1], settled)
        starts, ends = spans.clip(0, self.tally.duration).T
        return starts, ends

    def loss_runs(self) -> pd.DataFrame:
        counts = self.tally.run_counts[self.rows].sum(axis=0)
        lengths = np.flatnonzero(counts)
        return pd.DataFrame({"length": lengths, "runs": counts[lengths]})

    def batch_totals(self) -> pd.DataFrame:
        edges_s = self._edges(self.batches, self.tally.width) * self.step_s
        return pd.DataFrame(
            {
                "start_s": edges_s[:-1],
                "end_s": edges_s[1:],
                "delivered": self.sums[:, DELIVERED].astype(np.int64),
                "lost": self.sums[:, UNDECODED:PENDING].sum(axis=1).astype(np.int64),
                "latency_sum_s": self.sums[:, LATENCY] * self.step_s,
                "memory_s": self.memory_s,
                "clump_packets": max(self.clump.missed_packets, self.packets / self.recorded_fades),
            }
        )

    def queue(self) -> pd.DataFrame:
        """Packets between arrival and outcome, averaged over time, and the longest queue."""
        edges, mean_packets = self._mean_queue()
        return pd.DataFrame(
            {
                "time_s": (edges[:-1] + edges[1:]) / 2 * self.step_s,
                "mean_packets": mean_packets,
                "peak_packets": self._peak_packets()[: len(mean_packets)],
            }
        )


def groups(scenario: Scenario, tally: Tally, passes: Passes, alpha: float) -> Iterator[Group]:
    """Each user, then the cell."""
    context = Context.of(scenario, passes, tally.duration)
    for user_id in [*range(len(scenario.all_users)), None]:
        yield Group(scenario, tally, user_id, context, alpha)


def overall_verdict(verdicts: list[dict[str, Any]]) -> dict[str, Any]:
    word = intervals.joint_verdict([verdict["verdict"] for verdict in verdicts])
    more_frames = np.max([verdict["more_frames"] for verdict in verdicts])
    return {
        "loss_target": math.nan,
        "verdict": word,
        "more_frames": float(more_frames) if word == "undecided" else 0.0,
    }
