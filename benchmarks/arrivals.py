"""CPU time to make arrivals."""

import time
from typing import Any

from netsim.inputs.arrivals import arrival_batches
from netsim.scenario.schema import Scenario

MODELS = [
    {"kind": "poisson", "rate_hz": 1000},
    {"kind": "periodic", "period_ms": 1},
    {"kind": "periodic", "period_ms": 1, "jitter_ms": 0.1},
    {"kind": "on_off", "rate_hz": 10_000, "on_ms": 1, "off_ms": 9},
    {"kind": "alarm", "rate_hz": 100, "packets": 10, "spread_ms": 1},
]


def timed(traffic: dict[str, Any], users: int, frames: int) -> tuple[float, int]:
    """CPU seconds and the number of packets."""
    link = {"snr_db": 10, "bits": 160, "deadline_ms": 1, "error_target": 1e-5}
    user = {"name": "user", "count": users, "traffic": traffic} | link
    scenario = Scenario.model_validate({"frames": frames, "users": [user]})
    start = time.process_time()
    packets = sum(len(batch.time) for batch in arrival_batches(scenario))
    return time.process_time() - start, packets


def main() -> None:
    for traffic in MODELS:
        for users in (1, 1000):
            seconds, packets = timed(traffic, users, 25_000_000 // users)
            print(f"{1e6 * seconds / packets:6.3f} us a packet, {users:4} users, {traffic}")


if __name__ == "__main__":
    main()
