"""Check the LDPC model on AWGN measurements: python .ci/check_ldpc.py FILE ...

A FILE is a CSV table with the columns bits, qm, res, snr_db and bler, or one of Sionna's
`bler_tables/PDSCH_table*.json`. A point's miss is its SNR less the one at which the model has its
BLER, so a positive miss is an optimistic model. Each file must be within 0.3 dB rms.
"""

import csv
import json
import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import netsim
from schedulers.phy.mcs import code_rate, modulation_order

LIMIT_DB = 0.3
Point = tuple[int, int, int, float, float]  # bits, order, REs, SNR in dB, BLER


def csv_points(path: Path) -> Iterator[Point]:
    for row in csv.DictReader(path.read_text().splitlines()):
        sizes = int(row["bits"]), int(row["qm"]), int(row["res"])
        yield *sizes, float(row["snr_db"]), float(row["bler"])


def sionna_points(path: Path) -> Iterator[Point]:
    (category,) = json.loads(path.read_text())["category"].values()
    ((table, content),) = category["index"].items()
    for mcs, curves in content["MCS"].items():
        order, rate = modulation_order(int(table), int(mcs)), code_rate(int(table), int(mcs))
        for bits, curve in curves["CBS"].items():
            for snr_db, bler in zip(curves["SNR_db"], curve["BLER"], strict=True):
                if bler > 1.5 / 3000:  # a lone error in a table's 3,000 blocks measures little
                    yield int(bits), order, math.ceil(int(bits) / rate / order), snr_db, bler


def ideal_code(snr: np.ndarray, bits: int, _order: int) -> float:
    return netsim.block_error(snr, bits)


def miss_db(model: Callable, bits: int, order: int, res: int, snr_db: float, bler: float) -> float:
    miss, step = 0.0, 8.0
    while step > 1e-3:
        snr = np.full(res, 10 ** ((snr_db - miss) / 10))
        miss += step if model(snr, bits, order) < bler else -step
        step /= 2
    return miss


def rms(misses: np.ndarray) -> float:
    return math.sqrt(np.mean(misses**2))


def passes(path: Path) -> bool:
    read = sionna_points if path.suffix == ".json" else csv_points
    points = [point for point in read(path) if 0 < point[-1] < 0.5]
    if not points:
        print(f"{path.name} has no BLER between 0 and 0.5")
        return False
    sizes = np.array([point[0] for point in points])
    misses = np.array([miss_db(netsim.ldpc_block_error, *point) for point in points])
    gaps = np.array([miss_db(ideal_code, *point) for point in points])
    print(
        f"{path.name}: {rms(misses):.2f} dB rms on {len(points)} points, "
        f"mean {misses.mean():+.2f}, from {misses.min():+.2f} to {misses.max():+.2f}"
    )
    for bits in np.unique(sizes):
        own = sizes == bits
        print(
            f"{bits:6} bits: {rms(misses[own]):.2f} dB rms; the code needs {gaps[own].min():.1f} "
            f"to {gaps[own].max():.1f} dB more than the normal approximation"
        )
    return rms(misses) <= LIMIT_DB


if __name__ == "__main__":
    verdicts = [passes(Path(name)) for name in sys.argv[1:]]
    sys.exit(int(not all(verdicts)) if verdicts else __doc__)
