"""The estimator on cells that nobody chose, each from one core.

python benchmarks/ordinary.py rare 1000 1060       # cells that lose 1e-5 to 1e-9
python benchmarks/ordinary.py countable 2000 2030  # stretches alone, against counts

Each rare cell is estimated again with another seed and a third of the budget.
"""

import argparse
import copy
import math
import time
import warnings
from unittest import mock

import numpy as np
from ordinary_cells import ordinary_cell
from scipy import stats

import netsim
from netsim.engine.records import DELIVERED, PENDING
from netsim.rare.plain import new_loop
from netsim.scenario.arguments import resolve_one

RUNS = 100  # of a count, each with its own offsets


def estimate(cell, **options):
    began = time.process_time()
    found = netsim.estimate_loss(*cell, workers=1, **options)
    return found, time.process_time() - began


def cell_losing(seed, least, most):
    """The cell of this seed at a margin where rough estimates put its loss in this range."""
    margin_db, sides = -5.0, {}
    for _ in range(6):
        rough, _ = estimate(ordinary_cell(seed, margin_db), budget_s=2, seed=99)
        if least < rough.value < most:
            return ordinary_cell(seed, margin_db), margin_db
        excess = math.log10(max(rough.value, 1e-18) / math.sqrt(least * most))
        sides[excess > 0] = margin_db, excess
        margin_db += np.clip(1.8 * excess, -9, 10)
        if len(sides) == 2:
            (low_db, low), (high_db, high) = sides[True], sides[False]
            margin_db = low_db + (high_db - low_db) * low / (low - high)
        margin_db = round(float(margin_db), 1)
    return None, margin_db


def interval(found):
    return f"{found.value:.2e} ({found.low:.2e} to {found.high:.2e})"


def main_cause(found):
    causes = found.causes[found.causes["user"] == "cell"]
    return causes["cause"].iloc[causes["loss"].argmax()]


def rare(seeds, budget_s):
    cells = narrow = agreeing = 0
    for seed in seeds:
        cell, margin_db = cell_losing(seed, 3e-9, 3e-6)
        if cell is None:
            print(f"{seed}: no margin puts its loss in the range", flush=True)
            continue
        first, first_s = estimate(cell, seed=1, budget_s=budget_s)
        second, second_s = estimate(cell, seed=2, budget_s=budget_s / 3)
        is_narrow = first.high <= 2 * first.low
        agree = first.low <= second.high and second.low <= first.high
        cells, narrow, agreeing = cells + 1, narrow + is_narrow, agreeing + agree
        print(
            f"{seed} at {margin_db} dB: {interval(first)} in {first_s:.0f} s, "
            f"{interval(second)} in {second_s:.0f} s",
            main_cause(first),
            "wide" * (not is_narrow),
            "apart" * (not agree),
            flush=True,
        )
    print(f"Of {cells} cells, {narrow} are within a factor of two, and {agreeing} agree.")


def count(cell, cpu_s):
    """For each run, its packets' groups and latencies in seconds, infinite if lost."""
    scenario, scheduler = cell
    rng = np.random.default_rng(0)
    frames, runs = 500, []
    for run in range(RUNS + 1):
        began = time.process_time()
        phased, phase_ms = copy.deepcopy(scenario), rng.uniform(0, 80)
        for user in phased["users"]:
            if user["traffic"]["kind"] == "periodic" and "tdd" in scenario["cell"]:
                user["traffic"].setdefault("offset_ms", phase_ms)
        resolved = resolve_one(phased, scheduler, frames + 500, 1000 + run, None)
        loop, parts = new_loop(resolved), []
        loop.sink = parts.append
        clock = resolved.cell.clock
        loop.run_until(resolved.frames * clock.frame)
        packets = np.concatenate([*parts, loop.remainder()])
        first = packets["arrival"] // clock.frame - 400
        packets = packets[(first >= 0) & (first < frames) & (packets["outcome"] != PENDING)]
        latency_s = (packets["closed"] - packets["arrival"]) / clock.steps_per_s
        groups = np.searchsorted([ids.stop for ids in resolved.group_ids], packets["user"], "right")
        runs.append((groups, np.where(packets["outcome"] == DELIVERED, latency_s, np.inf)))
        if run == 0:
            frames = 500 * math.ceil(cpu_s / RUNS / max(time.process_time() - began - 0.005, 0.003))
    return runs[1:]


def counted(runs, later_than_s, group=None):
    """The share of packets that are later, its margin, and how many runs had any."""
    rows = [latency_s[(groups == group) | (group is None)] for groups, latency_s in runs]
    hits = np.array([np.count_nonzero(row > later_than_s * (1 + 1e-9)) for row in rows])
    packets = np.array([len(row) for row in rows])
    share = hits.sum() / packets.sum()
    margin = stats.t.ppf(0.975, RUNS - 1) * np.std(hits - share * packets, ddof=1) / packets.mean()
    return share, margin / math.sqrt(RUNS), np.count_nonzero(hits)


def comparisons(found, runs):
    """The cell's loss, each group's, and the tail where it passes each power of ten."""
    yield "cell", (found.value, found.low, found.high), counted(runs, 1e9)
    for place, row in enumerate(found.groups.itertuples() if len(found.groups) > 1 else ()):
        yield row.group, (row.loss, row.loss_low, row.loss_high), counted(runs, 1e9, place)
    tail = found.tail[found.tail["user"] == "cell"]
    for level in (0.5, 1e-1, 1e-2, 1e-3):
        for row in tail[(tail["tail"] <= level) & (level > 2 * found.value)][:1].itertuples():
            figure = row.tail, row.tail_low, row.tail_high
            yield f"tail {level:g}", figure, counted(runs, row.latency_s)


def countable(seeds, budget_s):
    figures = held = 0
    for seed in seeds:
        with mock.patch("netsim.rare.plain.is_frozen", return_value=True):
            cell, margin_db = cell_losing(seed, 2e-4, 5e-3)
            if cell is None:
                print(f"{seed}: no margin puts its loss in the range", flush=True)
                continue
            found, _ = estimate(cell, budget_s=budget_s)
        print(f"{seed} at {margin_db} dB:", end="")
        for name, (value, low, high), (share, margin, hits) in comparisons(found, count(cell, 10)):
            if hits >= 10:
                holds = low <= share + margin and share - margin <= high
                figures, held = figures + 1, held + holds
                print(
                    f" {name} {value / share:.2f} +-{margin / share:.2f}{' OUT' * (not holds)};",
                    end="",
                )
        print("", interval(found), main_cause(found), flush=True)
    print(f"{held} of {figures} intervals meet the count's.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["rare", "countable"])
    parser.add_argument("first", type=int)
    parser.add_argument("end", type=int)
    parser.add_argument("--budget", type=float, default=60)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    {"rare": rare, "countable": countable}[args.study](range(args.first, args.end), args.budget)
