"""Fit the LDPC model: python benchmarks/ldpc_fit.py benchmarks/ldpc_{grid,tails}.csv

It minimises the squared misses in SNR, and prints the fields of `Fit` in schedulers/phy/ldpc.py.
"""

import sys

import numba
import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.stats import norm

from schedulers.phy.bicm import bicm_information
from schedulers.phy.ldpc import MIN_BITS, Fit, code_block_margin

START = Fit(1.05, 0.1, 0.05, 0.5, 0.5, 1.0, 0.5, 2.0, 5.0, 3.0, 20.0, 10.0, 0.5, 150.0, 3.0)
# Beyond this, a few more bits on the same REs would make the shortest blocks more reliable.
LIMITS = Fit(*[np.inf] * len(START))._replace(floor_slope_bits=MIN_BITS)


@numba.njit
def misses_db(points: np.ndarray, fit: Fit) -> np.ndarray:
    """Each point's SNR, less the one at which the model has its BLER."""
    misses = np.empty(len(points))
    for row, (bits, order, res, snr_db, margin) in enumerate(points):
        miss_db, step_db, rate = 0.0, 4.0, bits / (order * res)
        while step_db > 1e-9:
            information = bicm_information(10 ** ((snr_db - miss_db) / 10), int(order)) / order
            too_good = code_block_margin(information, bits, rate, int(order), fit) > margin
            miss_db += step_db if too_good else -step_db
            step_db /= 2
        misses[row] = miss_db
    return misses


def main(paths: list[str]) -> None:
    table = pd.concat(map(pd.read_csv, paths)).query("not errors < 4")
    points = np.column_stack([table[["bits", "qm", "res", "snr_db"]], norm.isf(table.bler)])
    weights = np.where(table.errors.isna(), 0.6, 1)  # points found by splitting share their noise
    found = least_squares(
        lambda x: weights * misses_db(points, Fit(*x)),
        START,
        bounds=(0, LIMITS),
        x_scale=START,
        diff_step=1e-4,
    )
    for name, value in zip(Fit._fields, found.x, strict=True):
        print(f"    {name}: float = {value:.4g}")
    print(f"{np.sqrt(np.mean((found.fun / weights) ** 2)):.2f} dB rms on {len(points)} points")


if __name__ == "__main__":
    main(sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
