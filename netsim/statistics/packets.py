"""From the engine's records to the rows that users see."""

import numpy as np
import pyarrow as pa

from netsim.engine.records import DELIVERED, OUTCOMES, PACKET, PENDING, PLAIN_OUTCOMES
from netsim.scenario.schema import Scenario
from netsim.scenario.timing import Time, Timing
from schedulers.jit import Floats, Ints, Row, Table, entry, inner

# The first five add up to the latency. The wait for a downlink slot is a part of the first, that
# for room on the PDCCH of the second, and the last two are parts of the fourth.
LATENCY_PARTS = (
    "tick_wait_s",
    "queueing_s",
    "air_s",
    "retransmission_s",
    "processing_s",
    "downlink_wait_s",
    "blocked_s",
    "missed_grant_s",
    "reordering_s",
)
_TICK_WAIT, _QUEUEING, _AIR, _RETRANSMISSION, _PROCESSING, _DOWNLINK_WAIT = range(6)
_BLOCKED, _MISSED_GRANT, _REORDERING = range(6, 9)
CAUSE_NAMES = ("", *OUTCOMES[1:-1], "")  # by outcome; only a loss has one
_TIMES = 4
_ARRIVAL, _FIRST_SENT, _SETTLED, _LATENCY = range(_TIMES)
_WORST_OF_EACH = 10


def latency_parts(scenario: Scenario, packets: Table) -> Ints:
    """(parts, packets) in clock steps, in the order of LATENCY_PARTS; meaningful if delivered."""
    timing = scenario.timing
    queued = packets["arrival"] + timing.base_station_delay
    next_tick = -(-queued // timing.clock.frame) * timing.clock.frame
    downlink_tick = timing.downlink_tick(queued) if scenario.cell.tdd else next_tick
    parts = np.empty((len(LATENCY_PARTS), len(packets)), np.int64)
    parts[_TICK_WAIT] = downlink_tick - queued
    parts[_DOWNLINK_WAIT] = downlink_tick - next_tick
    parts[_PROCESSING] = timing.base_station_delay + timing.receiver_delay
    _fill_other_parts(packets, parts)
    return parts


@entry
def _fill_other_parts(packets: Table, parts: Ints) -> None:
    for place, packet in enumerate(packets):
        parts[_AIR, place] = packet.air
        parts[_RETRANSMISSION, place] = packet.retransmission
        explained = parts[_TICK_WAIT, place] + parts[_PROCESSING, place]
        explained += packet.air + packet.retransmission
        parts[_QUEUEING, place] = packet.closed - packet.arrival - explained
        parts[_BLOCKED, place] = min(packet.blocked, parts[_QUEUEING, place])
        parts[_REORDERING, place] = packet.reordering
        retries = packet.retransmission - packet.reordering
        parts[_MISSED_GRANT, place] = min(packet.missed_grants, retries)


@entry
def add_delivered(packets: Table, parts: Ints, sums: Floats) -> None:
    """Add the delivered packets' `latency_parts` to their users' rows of `sums`."""
    for place, packet in enumerate(packets):
        if packet.outcome == DELIVERED:
            for part in range(len(parts)):
                sums[packet.user, part] += parts[part, place]


def last_useful_tick(timing: Timing, deadline: Time) -> Time:
    """A frame that begins later than this has no data slot that is delivered by the deadline."""
    return deadline - (timing.receiver_delay + timing.shortest_grant)


def packet_rows(scenario: Scenario, packets: Table) -> pa.Table:
    parts = latency_parts(scenario, packets)
    figures = packet_figures(scenario, packets, parts, effective_sinr_db(scenario, packets))
    return with_names(figures, scenario.user_names)


def with_names(figures: pa.Table, user_names: list[str]) -> pa.Table:
    """The rows that users see, from the table of `packet_figures`."""
    figures = figures.append_column("cause", figures["outcome"])
    named = {"user": user_names, "outcome": PLAIN_OUTCOMES, "cause": CAUSE_NAMES}
    for column, names in named.items():
        words = pa.array(names, pa.large_string()).take(figures[column].combine_chunks())
        figures = figures.set_column(figures.column_names.index(column), column, words)
    return figures.drop_columns("number")


def packet_figures(scenario: Scenario, packets: Table, parts: Ints, sinr_db: Floats) -> pa.Table:
    """The packets' rows with numbers in the place of words, and with each packet's `number`."""
    times_s = np.full((_TIMES + len(LATENCY_PARTS), len(packets)), np.nan)
    _fill_times(packets, parts, scenario.cell.clock.steps_per_s, times_s)
    sent = packets["transmissions"] > 0
    return pa.table(
        {
            "user": packets["user"].astype(np.int32),
            "arrival_s": times_s[_ARRIVAL],
            "number": packets["number"].copy(),
            "bits": packets["bits"].copy(),
            "latency_s": times_s[_LATENCY],
            "transmissions": packets["transmissions"].copy(),
            "outcome": packets["outcome"].astype(np.int8),
            **dict(zip(LATENCY_PARTS, times_s[_TIMES:], strict=True)),
            "first_sent_s": times_s[_FIRST_SENT],
            "settled_s": times_s[_SETTLED],
            "sinr_db": np.where(sent, sinr_db, np.nan),
            "block_error": np.where(sent, packets["bler"], np.nan),
            "mcs": np.where(sent & (packets["mcs"] >= 0), packets["mcs"], np.nan),
        }
    )


@entry
def _fill_times(packets: Table, parts: Ints, steps_per_s: int, times_s: Floats) -> None:
    """Those that a packet has. The parts of its latency come after the other times."""
    for place, packet in enumerate(packets):
        times_s[_ARRIVAL, place] = packet.arrival / steps_per_s
        if packet.transmissions:
            times_s[_FIRST_SENT, place] = packet.first_sent / steps_per_s
        if packet.outcome != PENDING:
            times_s[_SETTLED, place] = packet.closed / steps_per_s
        if packet.outcome == DELIVERED:
            times_s[_LATENCY, place] = (packet.closed - packet.arrival) / steps_per_s
            for part in range(len(parts)):
                times_s[_TIMES + part, place] = parts[part, place] / steps_per_s


def effective_sinr_db(scenario: Scenario, packets: Table) -> Floats:
    """The even SINR with the same mutual information. The engine's SNRs are less `gap_db`."""
    with np.errstate(divide="ignore"):
        sinr_db: Floats = 10 * np.log10(np.expm1(np.log(2) * packets["bits_per_re"]))
    return sinr_db + scenario.link.gap_db


class WorstPackets:
    """The packets that took longest to reach each outcome, and the earliest on a tie."""

    def __init__(self) -> None:
        self._ranked = np.zeros((PENDING, _WORST_OF_EACH), PACKET)
        self._counts = np.zeros(PENDING, np.int64)

    def add(self, packets: Table) -> None:
        _rank(packets, self._ranked, self._counts)

    def packets(self) -> Table:
        return self._ranked[np.arange(_WORST_OF_EACH) < self._counts[:, None]]


@entry
def _rank(packets: Table, ranked: Table, counts: Ints) -> None:
    for packet in packets:
        outcome = packet.outcome
        if outcome == PENDING:
            continue
        place = counts[outcome]
        while place and _rank_key(packet) < _rank_key(ranked[outcome, place - 1]):
            place -= 1
        if place < _WORST_OF_EACH:
            counts[outcome] = min(counts[outcome] + 1, _WORST_OF_EACH)
            for moved in range(counts[outcome] - 1, place, -1):
                ranked[outcome, moved] = ranked[outcome, moved - 1]
            ranked[outcome, place] = packet


@inner
def _rank_key(packet: Row) -> tuple[int, int, int, int]:
    return packet.arrival - packet.closed, packet.arrival, packet.user, packet.number
