"""How much more SNR `max-reliability` needs with grants that NR can signal than with free ones.

python benchmarks/grant_shapes.py nr-factory nr-harq

Control is ideal on both sides. Each loss is counted over several seeds, as `gap_db` rises.
"""

import argparse
import warnings

import numpy as np

import netsim

LOSSES = (1e-2, 1e-3, 1e-4)
STEP_DB = 1.5


def loss_at(name, shapes, gap_db, packets, seeds):
    keys = {"link.grant_shapes": shapes, "link.gap_db": gap_db, "control.model": "ideal"}
    keys["users.grant"] = "dynamic"

    def cell_row(frames, seed):
        result = netsim.run(name, "max-reliability", frames, seed=seed, overrides=keys)
        return result.summary.iloc[-1]

    frames = int(200 * packets / seeds / cell_row(200, 1)["packets"])
    return max(np.mean([cell_row(frames, seed)["loss"] for seed in range(seeds)]), 0.5 / packets)


def gaps_for_losses(name, shapes, packets, seeds):
    """It begins where a short run first loses packets."""
    gap_db = 0.0
    while loss_at(name, shapes, gap_db + 2 * STEP_DB, 3000, 1) < 2 * max(LOSSES):
        gap_db += 2 * STEP_DB
    gap_db += 2 * STEP_DB
    curve = {}
    while gap_db >= 0 and min(curve.values(), default=1) > min(LOSSES):
        enough = min(packets, 300 / min(curve.values(), default=1) * 10)
        curve[gap_db] = loss_at(name, shapes, gap_db, max(enough, 10_000), seeds)
        gap_db -= STEP_DB
    gaps_db, losses = np.array(sorted(curve.items())).T
    return np.interp(np.log(LOSSES), np.log(losses), gaps_db, left=np.nan, right=np.nan)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", nargs="+")
    parser.add_argument("--packets", type=int, default=400_000)
    parser.add_argument("--seeds", type=int, default=4)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print("dB more, at a loss of", *LOSSES)
    for name in args.cells:
        free, nr = (gaps_for_losses(name, own, args.packets, args.seeds) for own in ("free", "nr"))
        print(name, *np.round(free - nr, 1), "at gap_db", *np.round(nr, 1), flush=True)
