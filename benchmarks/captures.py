"""CPU time to read and filter a million captured packets: python benchmarks/captures.py"""

import gzip
import random
import struct
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from traffic.tables.names import name_key
from traffic.traces.directions import refuse_both_ways
from traffic.traces.files import read_trace
from traffic.traces.recording import Request

PACKETS, DEVICES = 10**6, 200
FILTER = {"ip_dst": ["10.0.0.7"], "dst_port": ["5000"]}
rng = random.Random(1)


def over_ip(payload: bytes, protocol: int, host: int) -> bytes:
    name, checksum = rng.randbytes(2), rng.randbytes(2)
    fields = 0x45, 20 + len(payload), name, 64, protocol, checksum, 10, 0, 0, host
    return struct.pack("!BxH2s2xBB2s4x4B", *fields) + payload


def udp(payload: bytes, port: int) -> bytes:
    return struct.pack("!3H2s", 40000, port, 8 + len(payload), rng.randbytes(2)) + payload


def packets(tunnelled: bool) -> Iterator[bytes]:
    """UDP and TCP of many sizes, whose identifications, checksums and sequence numbers vary."""
    for n in range(PACKETS):
        device, payload = rng.randrange(DEVICES), rng.randbytes(rng.randrange(20, 200))
        tcp = struct.pack("!HHIIBB6s", 40000, 4840, n, n, 0x50, 0x10, rng.randbytes(6)) + payload
        packet = over_ip(udp(payload, 5000), 17, device) if n % 4 else over_ip(tcp, 6, device)
        gtp = struct.pack(
            "!BBHIHxB4B", 0x36, 255, 8 + len(packet), device, n % 2**16, 0x85, 1, 0, 9, 0
        )
        yield over_ip(udp(gtp + packet, 2152), 17, 250) if tunnelled else packet


def pcap(tunnelled: bool) -> bytes:
    frames = (bytes(12) + b"\x08\x00" + packet for packet in packets(tunnelled))
    records = (
        struct.pack("<4I", 0, n, len(data), len(data)) + data for n, data in enumerate(frames)
    )
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records)


def main() -> None:
    plain, tunnelled = pcap(False), pcap(True)
    cases = {
        "no filter": (plain, {}),
        "no filter, gzip": (gzip.compress(plain, 1), {}),
        "filtered by address and port": (plain, FILTER),
        "GTP-U, no filter": (tunnelled, {}),
        "GTP-U, filtered": (tunnelled, FILTER),
    }
    request = Request(fields=frozenset(map(name_key, FILTER)))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "capture")
        for name, (content, wanted) in cases.items():
            file.write_bytes(content)
            start_s = time.process_time()
            recording = read_trace(file, request)
            refuse_both_ways(recording, rows := recording.rows(wanted), wanted)
            print(f"{time.process_time() - start_s:5.1f} s for {len(rows):,} packets, {name}")


if __name__ == "__main__":
    main()
