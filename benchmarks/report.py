"""The size of a run's page, and the time and memory to write it, against the run's length.

    python benchmarks/report.py

Five schedulers and 50 users give the page all the curves that it can have.
"""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import netsim
from netsim.report.page import write_report

USERS, RATE_HZ, FRAME_S = 50, 50_000, 6 / 14e3


class Dealer:
    """Subcarriers are dealt out in turn, at even power."""

    def __init__(self, share):
        self.share = share

    def schedule(self, frame):
        users, subcarriers = frame.gains.shape
        owner = np.repeat(np.arange(subcarriers)[:, None] % users, frame.slots, axis=1)
        power_w = np.full(owner.shape, self.share * frame.power_w / owner.size)
        return netsim.Allocation(owner, power_w, frame.bits)


def scenario():
    user = {"name": "u", "count": USERS, "snr_db": 15, "bits": 1, "deadline_ms": 1}
    user |= {"error_target": 1e-3, "traffic": {"kind": "poisson", "rate_hz": RATE_HZ}}
    schedulers = {f"1/{n}": {"use": Dealer, "options": {"share": 1 / n}} for n in range(1, 6)}
    return {
        "schedulers": list(schedulers),
        "scheduler": schedulers,
        "cell": {"subcarriers": 100},
        "users": [user],
    }


if __name__ == "__main__":
    for packets in (1e5, 1e6, 1e7):
        frames = round(1.001 * packets / (USERS * RATE_HZ * FRAME_S))
        result = netsim.compare(scenario(), frames=frames, keep_packets=False)
        with tempfile.TemporaryDirectory() as folder:
            start_s = time.process_time()
            size = write_report(result, Path(folder)).stat().st_size
            print(
                f"{result.summary['packets'].max():>12,} packets a scheduler: {size / 1e6:.2f} MB "
                f"in {time.process_time() - start_s:.1f} s of CPU; peak memory so far "
                f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB"
            )
