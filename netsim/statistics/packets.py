"""From the engine's records to the rows that users see."""

import numpy as np
import pyarrow as pa

from netsim.engine.records import DELIVERED, OUTCOMES, PENDING
from netsim.scenario.schema import Scenario
from netsim.scenario.timing import Time, Timing
from schedulers.jit import Floats, Ints, Table

_ADDING_UP = ("tick_wait_s", "queueing_s", "air_s", "retransmission_s", "processing_s")
LATENCY_PARTS = (*_ADDING_UP, "downlink_wait_s")  # the last is within the first
_WORST_OF_EACH = 10


def latency_parts(scenario: Scenario, packets: Table) -> Ints:
    """(6, packets) in clock steps, in the order of LATENCY_PARTS; meaningful if delivered."""
    timing = scenario.timing
    queued = packets["arrival"] + timing.base_station_delay
    parts = np.zeros((len(LATENCY_PARTS), len(packets)), np.int64)
    parts[0] = -queued % timing.clock.frame
    if scenario.cell.tdd:
        parts[5] = timing.downlink_tick(queued) - queued - parts[0]
        parts[0] += parts[5]
    parts[2], parts[3] = packets["air"], packets["retransmission"]
    parts[4] = timing.base_station_delay + timing.receiver_delay
    parts[1] = packets["closed"] - packets["arrival"] - parts[: len(_ADDING_UP)].sum(axis=0)
    return parts


def last_useful_tick(timing: Timing, deadline: Time) -> Time:
    """A frame that begins later than this has no data slot that is delivered by the deadline."""
    return deadline - (timing.receiver_delay + (timing.reference_slots + 1) * timing.clock.slot)


def packet_rows(scenario: Scenario, packets: Table) -> pa.Table:
    per_s = scenario.cell.clock.steps_per_s
    delivered, sent = packets["outcome"] == DELIVERED, packets["transmissions"] > 0

    def seconds(steps: Ints, known: np.typing.NDArray[np.bool_]) -> Floats:
        return np.where(known, steps / per_s, np.nan)

    parts = zip(LATENCY_PARTS, latency_parts(scenario, packets), strict=True)
    return pa.table(
        {
            "user": pa.array(scenario.user_names).take(packets["user"]),
            "arrival_s": packets["arrival"] / per_s,
            "bits": packets["bits"],
            "latency_s": seconds(packets["closed"] - packets["arrival"], delivered),
            "transmissions": packets["transmissions"],
            "outcome": pa.array(OUTCOMES).take(packets["outcome"]),
            **{name: seconds(steps, delivered) for name, steps in parts},
            "first_sent_s": seconds(packets["first_sent"], sent),
            "settled_s": seconds(packets["closed"], packets["outcome"] != PENDING),
            "sinr_db": np.where(sent, effective_sinr_db(scenario, packets), np.nan),
            "block_error": np.where(sent, packets["bler"], np.nan),
            "mcs": np.where(sent & (scenario.link.code == "nr"), packets["mcs"], np.nan),
        }
    )


def effective_sinr_db(scenario: Scenario, packets: Table) -> Floats:
    """The even SINR with the same mutual information. The engine's SNRs are less `gap_db`."""
    with np.errstate(divide="ignore"):
        sinr_db: Floats = 10 * np.log10(np.expm1(np.log(2) * packets["bits_per_re"]))
    return sinr_db + scenario.link.gap_db


def worst_packets(kept: Table, packets: Table) -> Table:
    """Of both sets, the packets that took longest to reach each outcome, the earliest on a tie."""
    chosen = []
    for outcome in range(PENDING):
        candidates = [_slowest(rows, outcome) for rows in (kept, packets)]
        chosen.append(_slowest(np.concatenate(candidates), outcome))
    return np.concatenate(chosen)


def _slowest(packets: Table, outcome: int) -> Table:
    places = np.flatnonzero(packets["outcome"] == outcome)
    time = packets["closed"][places] - packets["arrival"][places]
    if len(time) > _WORST_OF_EACH:
        slow = time >= np.partition(time, -_WORST_OF_EACH)[-_WORST_OF_EACH]
        places, time = places[slow], time[slow]
    return packets.take(places[np.argsort(-time, kind="stable")[:_WORST_OF_EACH]])
