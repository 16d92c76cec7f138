"""Fits the formula on which the built-ins design for the NR code, and says how close it comes.

The truth is the least SNR at which an MCS's block meets an error target on a flat channel.
"""

import itertools
import math

import numpy as np
from scipy import optimize

import netsim
from schedulers.link.nr import NrLink
from schedulers.phy.blocklength import LOG2_E, q_inverse
from schedulers.phy.mcs import block_bits, crc_bits, mcs_count, modulation_order

SAFETY_DB = 0.15  # a design that falls short costs another try


def least_snr_db(table: int, mcs: int, res: int, error: float) -> float:
    bits, order = block_bits(table, mcs, res), modulation_order(table, mcs)

    def excess(snr_db: float) -> float:
        snr = np.full(res, 10 ** (snr_db / 10))
        return netsim.ldpc_block_error(snr, bits + crc_bits(bits), order) - error

    return optimize.brentq(excess, -30, 50) if excess(50) < 0 else math.nan


def formula_snr_db(constants: list[float], bits: int, res: int, error: float) -> float:
    share, factor, power, lost_bits = constants
    q, snr = q_inverse(error**power), 1.0
    for _ in range(30):
        penalty = q * LOG2_E * math.sqrt(share * res * (1 - (1 + snr) ** -2))
        snr = 2 ** ((bits + lost_bits + penalty) / (share * res)) - 1
    return 10 * math.log10(snr / factor)


def main() -> None:
    blocks = []
    for table, res, error in itertools.product((2, 3), 72 * 2 ** np.arange(7), (1e-2, 1e-5, 1e-7)):
        for mcs in range(0, mcs_count(table), 2):
            bits, snr_db = block_bits(table, mcs, res), least_snr_db(table, mcs, int(res), error)
            if 80 <= bits <= 8000 and math.isfinite(snr_db):
                blocks.append((snr_db, bits, res, error))

    def errors_db(constants: list[float]) -> np.ndarray:
        return np.array([formula_snr_db(constants, *rest) - snr_db for snr_db, *rest in blocks])

    names = ("res_share", "snr_factor", "error_power", "lost_bits")
    in_use = [getattr(NrLink, name) for name in names]
    bounds = [0.5, 0.5, 1, 16], [1, 1, 2, 100]  # at least the CRC, and a margin near the usual
    fitted = optimize.least_squares(lambda x: errors_db(x) - SAFETY_DB, in_use, bounds=bounds).x
    for label, constants in (("In use", in_use), ("Fitted", fitted)):
        errors = errors_db(constants)
        spread = f"{errors.mean():+.2f} +- {errors.std():.2f} dB"
        print(
            label, np.round(constants, 3), spread, f"from {errors.min():.2f} to {errors.max():.2f}"
        )


if __name__ == "__main__":
    main()
