"""Packet timelines: what happened to the worst packets, as far as their records tell."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.report import formatting
from netsim.report.formatting import CAUSES
from netsim.report.selection import link_of, timing_of
from netsim.scenario.timing import Timing
from netsim.statistics.packets import last_useful_tick
from netsim.storage.run import RunData

FRAME = "waiting for a frame"
DOWNLINK = "waiting for the downlink"
PASSED_OVER = "passed over"
SENT = "from first sending"
_MOST_FRAMES_APART = 500  # in a longer wait, those without a downlink are too thin to draw


@dataclass(frozen=True)
class PacketTimeline:
    """`packet` is a row of the table worst_packets. Times are from its arrival."""

    packet: dict[Any, Any]
    deadline_s: float
    waits: list[tuple[str, float]]  # each phase before it was first sent, and when that ended
    downlink_wait_s: float  # from the next tick to the first that had a downlink slot
    passed_over: int  # frames that could have carried it, before it was first sent
    out_of_downlink: bool  # a frame would have begun in time for it, but for TDD
    given_up: bool  # by the scheduler, while it could still have been sent
    has_harq: bool

    @property
    def settled_s(self) -> float:
        return float(self.packet["settled_s"] - self.packet["arrival_s"])

    @property
    def first_sent_s(self) -> float:
        return float(self.packet["first_sent_s"] - self.packet["arrival_s"])

    @property
    def fate(self) -> str:
        """The cause of its loss in words, or that it was delivered."""
        return formatting.in_words(self.packet["cause"] or self.packet["outcome"])

    def words(self) -> str:
        events = [f"Arrived at {self.packet['arrival_s'] * 1e3:,.3f} ms"]
        if self.downlink_wait_s and (self.passed_over or self.packet["transmissions"]):
            events.append(f"waited {self.downlink_wait_s * 1e3:.3f} ms for the downlink")
        if self.passed_over:
            events.append(f"passed over in {formatting.count(self.passed_over, 'frame')}")
        if self.packet["blocked_s"] > 0:
            events.append(f"waited {self.packet['blocked_s'] * 1e3:.3f} ms for room on the PDCCH")
        elif self.packet["cause"] == "blocked":
            events.append("found no room on the PDCCH")
        if frames := self.packet["transmissions"]:
            when = f"after {self.first_sent_s * 1e3:.3f} ms" if self.first_sent_s else "at once"
            if frames > 1:
                when = (
                    f"in {frames:,} {'frames' if self.has_harq else 'segments'}, the first {when}"
                )
            events.append(f"sent {when}")
        split_s = formatting.latency_split_s(self.packet)
        for part in ("missed grants", "retransmission", "reordering"):
            if split_s[part] > 0:
                events.append(f"{part} took {split_s[part] * 1e3:.3f} ms")
        return "; ".join([*events, self._ending()]) + "."

    def _ending(self) -> str:
        outcome = self.packet["outcome"]
        after = f"after {self.settled_s * 1e3:.3f} ms"
        if outcome == "delivered":
            return f"delivered {after}"
        if outcome == "overflow":
            return "found its queue full and was dropped"
        if self.packet["cause"] == "missed_grant":
            return f"lost {after}, because its device missed the last grant"
        if self.packet["cause"] == "misread_feedback":
            return f"not received, and lost {after} because the base station heard an ACK"
        if outcome == "undecoded":
            return f"failed to decode{self._last_block()} and was lost {after}"
        ending = f"expired {after}"
        if self.given_up:
            ending = f"given up by the scheduler {after}"
        elif self.out_of_downlink:
            ending += ", when no downlink slot was left"
        if self.packet["transmissions"]:
            return f"{ending}, with a part still unsent"
        if self.passed_over or self.given_up:
            return f"{ending}, never sent"
        if self.out_of_downlink:
            return "expired, because no downlink slot could carry it before its deadline"
        return f"{ending}, because no frame began early enough to carry it"

    def _last_block(self) -> str:
        sinr_db, error, mcs = (self.packet[name] for name in ("sinr_db", "block_error", "mcs"))
        if math.isnan(sinr_db):
            return ""
        coding = "" if math.isnan(mcs) else f"MCS {mcs:.0f}, "
        return f" ({coding}SINR {sinr_db:.1f} dB, error probability {error:.2g})"


def packet_timelines(result: RunData, scheduler: str, count: int) -> list[PacketTimeline]:
    """The `count` packets that took longest to be lost to each cause, and to be delivered."""
    table = result.tables["worst_packets"]
    summary = result.summary
    table = table[table["scheduler"] == scheduler]
    deadlines_s = summary[summary["scheduler"] == scheduler].set_index("user")["deadline_s"]
    timing = timing_of(result)
    has_harq = link_of(result).max_transmissions > 1
    return [
        _timeline(packet, float(deadlines_s[packet["user"]]), timing, has_harq)
        for cause in (*CAUSES, "")
        for packet in table[table["cause"] == cause].head(count).to_dict("records")
    ]


def _timeline(
    packet: dict[Any, Any], deadline_s: float, timing: Timing, has_harq: bool
) -> PacketTimeline:
    clock = timing.clock

    def steps(time_s: float) -> int:
        return round(time_s * clock.steps_per_s)

    arrival = steps(packet["arrival_s"])
    settled = steps(packet["settled_s"])
    queued = arrival + timing.base_station_delay
    next_tick = queued + -queued % clock.frame
    first_chance = int(timing.downlink_tick(queued))
    last_start = last_useful_tick(timing, arrival + steps(deadline_s))
    waited_until = steps(packet["first_sent_s"]) if packet["transmissions"] else settled
    in_time_until = max(next_tick, min(waited_until, last_start + 1))
    passed_over = _chances_before(timing, in_time_until) - _chances_before(timing, next_tick)
    has_chance_left = timing.downlink_tick(max(settled, queued)) <= last_start
    waits = _waits(timing, next_tick, in_time_until, waited_until)
    return PacketTimeline(
        packet,
        deadline_s,
        waits=[(phase, clock.seconds(end - arrival)) for phase, end in waits],
        downlink_wait_s=clock.seconds(first_chance - next_tick),
        passed_over=passed_over,
        out_of_downlink=not has_chance_left and settled + -settled % clock.frame <= last_start,
        given_up=packet["outcome"] == "expired" and bool(has_chance_left),
        has_harq=has_harq,
    )


def _chances_before(timing: Timing, time: int) -> int:
    """The ticks from time 0 whose frames may carry data."""
    periods, place = divmod(-(-time // timing.clock.frame), len(timing.downlink_slots))
    usable = timing.downlink_slots > 0
    return int(periods * usable.sum() + usable[:place].sum())


def _waits(timing: Timing, next_tick: int, in_time_until: int, end: int) -> list[tuple[str, int]]:
    """A phase lasts until the next tick that changes it, or until the end of all waiting."""
    ticks = range(next_tick, in_time_until, timing.clock.frame)
    if len(ticks) > _MOST_FRAMES_APART:
        return [(FRAME, next_tick), (DOWNLINK, timing.downlink_tick(next_tick)), (PASSED_OVER, end)]
    times = np.array(ticks, np.int64)
    phases = [FRAME, *np.where(timing.downlink_tick(times) == times, PASSED_OVER, DOWNLINK)]
    ends = zip(phases, [*phases[1:], None], [*ticks, end], strict=True)
    return [(str(phase), until) for phase, following, until in ends if phase != following]
