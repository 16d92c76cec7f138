"""The figures of docs/background/importance-sampling.md, each from one core.

python benchmarks/rare.py known               # against exact losses
python benchmarks/rare.py coverage --seeds 100
python benchmarks/rare.py verdicts tdl --seeds 200 --budget 1.5 # with the truth at the target
python benchmarks/rare.py bundled             # the use cases under sca, and the NR cells
"""

import argparse
import time
import warnings
from collections import Counter

import numpy as np
from known_losses import CASES, scheduler

import netsim

USE_CASES = (
    *("general-urllc", "motion-control", "electricity-distribution"),
    *("large-packets", "mixed-cell", "light-load"),
)
TDL = {"fading": "tdl-c", "delay_spread_ns": 300, "doppler_hz": 100}
NR_CELLS = ("nr-factory", "nr-mobile-robots", "nr-motion-control", "nr-harq")


def timed(scenario, chosen, **options):
    began_s = time.process_time()
    found = netsim.estimate_loss(scenario, chosen, workers=1, **options)
    return found, time.process_time() - began_s


def row(name, beside, scenario, chosen, **options):
    timed(scenario, chosen, frames=50, **options)  # loads the kernels
    found, cpu_s = timed(scenario, chosen, **options)
    cell = found.summary.iloc[-1]
    figures = (
        f"{found.value:.3g} ({found.low:.3g} to {found.high:.3g})",
        *cell[["method", "verdict"]],
    )
    print("", name, beside, *figures, f"{cpu_s:.0f} s", "", sep=" | ", flush=True)


def known(options):
    for name in options.names or CASES:
        row(name, f"{CASES[name]['loss']:.3g}", CASES[name]["scenario"], scheduler(name))


def over_seeds(name, options, overrides=None):
    for seed in range(1, options.seeds + 1):
        arguments = {"seed": seed, "budget_s": options.budget, "overrides": overrides}
        yield timed(CASES[name]["scenario"], scheduler(name), **arguments)


def coverage(options):
    for name in options.names or CASES:
        found, cpu_s = zip(*over_seeds(name, options), strict=True)
        figures = [(each.value, each.low, each.high) for each in found]
        value, low, high = np.transpose(figures) / CASES[name]["loss"]
        print(
            f"| {name} | held {np.sum((low <= 1) & (high >= 1))} of {options.seeds} | "
            f"mean {value.mean():.3f} of the truth | worst miss {max(*low, *(1 / high)):.2f} | "
            f"span {np.median(high / low):.2f}, at most {np.max(high / low):.3g} | "
            f"{np.median(cpu_s):.0f} s, at most {max(cpu_s):.0f} |",
            flush=True,
        )


def verdicts(options):
    for name in options.names or CASES:
        runs = over_seeds(name, options, {"users.loss_target": CASES[name]["loss"]})
        print(name, Counter(found.summary["verdict"].iloc[-1] for found, _ in runs), flush=True)


def bundled(options):
    for name in options.names or (*USE_CASES, *NR_CELLS):
        if name in NR_CELLS:
            row(name, "max-reliability", name, "max-reliability")
        else:
            row(name, "own", name, "sca")
            row(name, "TDL-C", name, "sca", overrides={"channel": TDL})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (known, coverage, verdicts, bundled)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--budget", type=float, help="of each seed's estimate, in seconds")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    parts[arguments.part](arguments)
