"""Measure NR LDPC codes on AWGN: python benchmarks/ldpc_measure.py SET > benchmarks/ldpc_SET.csv

grid    counts errors down to about 1e-4 on many codes, in 18 minutes
tails   follows fewer codes to 1e-7 by splitting, in 7 minutes
deep    counts errors near 1e-5 and 1e-6 on a few, to check the other two, in 3 minutes

Needs Sionna installed, for its base graphs.
"""

import itertools
import math
import sys

import numpy as np
from ldpc_decoder import Code
from ldpc_splitting import climb

from schedulers.phy.bicm import bicm_information, bicm_snr

GRID_SIZES = (24, 32, 40, 64, 104, 168, 272, 544, 1048, 2104, 3840, 8448)
# Code rates x 1024: those of the MCS tables, and those that retransmissions and rounding lead to.
GRID_RATES = {
    2: (30, 64, 120, 157, 193, 251, 308, 379, 449, 526, 602, 679, 822, 930),
    4: (120, 193, 340, 490, 658, 822),
    6: (220, 438, 567, 666, 719, 822, 910, 948),
    8: (341, 682, 797, 885, 948),
}
TAIL_STRIDES = {24: 2, 40: 1, 104: 1, 168: 2, 272: 1, 544: 2, 1048: 4}  # each size's share of rates
TAIL_RATES = {
    2: (64, 120, 193, 308, 449, 602, 822),
    4: (193, 340, 490, 658),
    6: (438, 567, 772, 910),
    8: (797,),
}
DEEP = [  # bits, order, REs, SNR in dB, blocks
    (40, 2, 67, 4.2, 5e6),
    (104, 4, 55, 9.6, 1.6e6),
    (272, 2, 311, 2.5, 8e5),
    (272, 6, 82, 14.5, 1e6),
]


def schemes(rates: dict[int, tuple[int, ...]], bits: int) -> list[tuple[int, int]]:
    """The modulation order and the REs of each."""
    return [(q, math.ceil(bits / (rate / 1024) / q)) for q in rates for rate in rates[q]]


def snr_ladder_db(bits: int, order: int, res: int):
    """SNRs from capacity upwards, in steps that each divide a low error rate by about 5."""
    amplitude = math.sqrt(bicm_snr(2 * bits / (order * res), 2))
    while amplitude < 6:
        snr = bicm_snr(order * bicm_information(amplitude**2, 2) / 2, order)
        yield round(10 * math.log10(snr), 2)
        amplitude += 1.3 / math.sqrt(order * res)


def count(bits: int, order: int, res: int, snr_db: float, blocks: float) -> float:
    """Print one row, and return its BLER."""
    rng = np.random.default_rng([bits, order, res, round(100 * (snr_db + 100))])
    snr = np.full((1, res), 10 ** (snr_db / 10))
    failed, sent = Code(bits, order * res).count(rng, snr, order, 100, blocks)
    if failed < 0.7 * sent:
        print(
            bits, order, res, f"{snr_db:.2f}", f"{failed / sent:.3g}", failed, sep=",", flush=True
        )
    return failed / sent


def grid() -> None:
    """Every other pair of size and rate, as on a chessboard; every rate of the shortest size."""
    for row, bits in enumerate(GRID_SIZES):
        every = schemes(GRID_RATES, bits)
        for order, res in dict.fromkeys(every[row % 2 :: 2] if row else every):
            if bits > 3840 and bits <= order * res / 4:  # it would be segmented
                continue
            blocks = 1.4e8 / (16 * bits + order * res)
            for snr_db in snr_ladder_db(bits, order, res):
                if count(bits, order, res, snr_db, blocks) * blocks < 70:
                    break


def tails() -> None:
    for row, (bits, stride) in enumerate(TAIL_STRIDES.items()):
        for order, res in schemes(TAIL_RATES, bits)[row % stride :: stride]:
            rng, code = np.random.default_rng([bits, order, res]), Code(bits, order * res)
            first = 1 + round(math.sqrt(bits) / 10)  # where about a third of the blocks fail
            start_db, next_db = itertools.islice(snr_ladder_db(bits, order, res), first, first + 2)
            for snr_db, bler in climb(rng, code, order, np.ones(res), start_db, next_db - start_db):
                if bler < 1e-3:
                    print(bits, order, res, f"{snr_db:.2f}", f"{bler:.3g}", "", sep=",", flush=True)


def deep() -> None:
    for point in DEEP:
        count(*point)


if __name__ == "__main__":
    measure = {"grid": grid, "tails": tails, "deep": deep}.get(" ".join(sys.argv[1:]))
    if measure is None:
        sys.exit(__doc__)
    print("bits,qm,res,snr_db,bler,errors")
    measure()
