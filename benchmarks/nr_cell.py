"""The CPU time of a busy frame of an NR cell under stress, on one core."""

import time
import warnings
from functools import partial

from speed import cpu_s

import netsim

FRAMES = 8_000
CASES = {
    "nr-factory, 12 dB weaker": {"link.gap_db": 14},
    "nr-factory, twice the packets": {"users.traffic.period_ms": 1},
}


def busy_frame_s(overrides: dict[str, object], scheduler: str) -> float:
    """The median of seven, less what a run of no length costs. A machine's speed drifts."""
    run = partial(netsim.run, "nr-factory", scheduler, overrides=overrides)
    fixed_s, found = cpu_s(lambda: run(frames=20), 2), []
    for _ in range(7):
        began = time.process_time()
        busy_frames = run(frames=FRAMES).manifest["runs"][0]["busy_frames"]
        found.append((time.process_time() - began - fixed_s) / busy_frames)
    return sorted(found)[3]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case, changes in CASES.items():
        for name in ("max-reliability", "edf", "sca"):
            print(f"{case}, {name}: {busy_frame_s(changes, name) * 1e6:.0f} us", flush=True)
