"""The limit on a run's backlog, since every packet that waits takes memory."""

from collections.abc import Sequence
from typing import NamedTuple

from netsim.errors import ScenarioError
from netsim.scenario.schema import Scenario

MAX_BACKLOG_PACKETS = 2_000_000
_MOST_BITS_PER_RE = 20  # at an SNR of 60 dB


class Load(NamedTuple):
    """What one source offers in the long run."""

    user: int  # index into scenario.all_users
    rate_hz: float
    packet_bits: int


def refuse_huge_backlog(scenario: Scenario, loads: Sequence[Load]) -> None:
    """Refuse before the run what even the best channel could not keep within the limit."""
    cell, users = scenario.cell, scenario.all_users
    offered_bps = sum(load.rate_hz * load.packet_bits for load in loads)
    best_bps = _MOST_BITS_PER_RE * cell.data_subcarriers / cell.clock.slot_s
    if offered_bps <= best_bps:
        return
    rates_hz = [0.0] * len(users)
    for load in loads:
        rates_hz[load.user] += load.rate_hz
    room = sum(
        min(user.queue_packets, rate_hz * user.deadline_ms / 1e3)
        for user, rate_hz in zip(users, rates_hz, strict=True)
    )
    arrivals = sum(rates_hz) * scenario.end_frame * cell.clock.frame_s
    unserved = arrivals * (1 - best_bps / offered_bps)
    if min(room, unserved) > MAX_BACKLOG_PACKETS:
        raise _too_long("in this run")


def check_backlog(queued_packets: int, frame_index: int) -> None:
    if queued_packets > MAX_BACKLOG_PACKETS:
        raise _too_long(f"by frame {frame_index:,}")


def _too_long(when: str) -> ScenarioError:
    return ScenarioError(
        f"users: their traffic is not all carried, and {when} over {MAX_BACKLOG_PACKETS:,} packets "
        "pile up in the queues, which is the limit; lower queue_packets, deadline_ms or the rates"
    )
