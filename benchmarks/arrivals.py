"""CPU time to make arrivals, and to load a million rows of each trace format."""

import struct
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from netsim.inputs.arrivals import arrival_batches
from netsim.scenario.schema import Scenario

ROWS = 1_000_000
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


def traces() -> Iterator[tuple[str, bytes]]:
    def table(header: str, row: str) -> bytes:
        return "\n".join([header, *(row.format(n) for n in range(ROWS))]).encode()

    yield "time_s,bytes", table("time_s,bytes", "0.{:06},60")
    yield "Unix times", table("time_s,bytes", "1700000000.{:06}123,60")
    yield "dates and times", table("time,bytes", "2024-01-31T12:00:00.{:06}Z,60")
    yield (
        "Wireshark export",
        table(
            '"No.","Time","Source","Destination","Protocol","Length","Info"',
            '"{0}","0.{0:06}","10.0.0.1","10.0.0.2","UDP","60","5000 > 5001 Len=18"',
        ),
    )
    header = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
    yield "pcap", header + b"".join(struct.pack("<4I60x", 0, n, 60, 60) for n in range(ROWS))
    header = struct.pack("<3I2HqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)
    header += struct.pack("<2I2H2I", 1, 20, 1, 0, 65535, 20)
    blocks = (struct.pack("<7I60xI", 6, 92, 0, 0, n, 60, 60, 92) for n in range(ROWS))
    yield "pcapng", header + b"".join(blocks)


def main() -> None:
    for traffic in MODELS:
        for users in (1, 1000):
            seconds, packets = timed(traffic, users, 25_000_000 // users)
            print(f"{1e6 * seconds / packets:6.3f} us a packet, {users:4} users, {traffic}")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "trace")
        for name, content in traces():
            file.write_bytes(content)
            seconds, packets = timed({"kind": "trace", "file": file}, 1, 3000)
            print(f"{seconds:6.1f} s for {packets:,} packets, {name}")


if __name__ == "__main__":
    main()
