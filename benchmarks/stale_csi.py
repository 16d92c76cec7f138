"""Counted losses with stale CSI at 15 km/h: the manual's small factory cell, and variants."""

import re
import tomllib
import warnings
from pathlib import Path

import netsim

PAGE = (Path(__file__).parents[1] / "docs/reference/channel.md").read_text("utf-8")
CELL = tomllib.loads(re.findall(r"# factory.toml\n(.*?)```", PAGE, re.DOTALL)[0])
SCHEDULERS = ["max-reliability", "edf", "sca"]
POISSON = {"users.traffic": {"kind": "poisson", "rate_hz": 1000}}
NR = {"link.code": "nr", "cell.subcarriers": 132, "cell.slots_per_frame": 7, "control.symbols": 0}
CASES = {
    "As it is: 1 to 6 ms old": {},
    "Always 1 ms old": {"channel.knowledge.period_ms": None},
    "Always 5 ms old": {"channel.knowledge.period_ms": None, "channel.knowledge.delay_ms": 5},
    "Poisson arrivals": POISSON,
    "A deadline of two frames": {"users.deadline_ms": 0.45},
    "HARQ, Poisson": POISSON | {"link.max_transmissions": 2, "link.feedback_slots": 2},
    "NR on 11 resource blocks, Poisson": POISSON | NR,
    "The same, 2 x 1 antennas": POISSON | NR | {"cell.antennas": 2},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Loss |", " | ".join(f"`{name}`" for name in SCHEDULERS), "|")
    for case, changes in CASES.items():
        overrides = changes | {"channel.speed_kmh": 15}
        result = netsim.compare(CELL, SCHEDULERS, frames=100_000, overrides=overrides)
        cell = result.summary.query("user == 'cell'")
        print(f"| {case} |", " | ".join(f"{loss:.1e}" for loss in cell["loss"]), "|", flush=True)
