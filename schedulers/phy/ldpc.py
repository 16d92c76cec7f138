"""The block error rate of NR LDPC codes (TS 38.212), from the information that a block gathered."""

import math

import numpy as np
from numpy.typing import ArrayLike

from schedulers.jit import Floats, entry
from schedulers.phy.bicm import MODULATION_ORDERS, bicm_information, bicm_snr
from schedulers.phy.blocklength import q_function


@entry
def ldpc_margin(
    information_bits: float, coded_bits: float, bits: float, modulation_order: int
) -> float:
    """z, with BLER = Q(z), for `bits` (CRC included) sent as `coded_bits`."""
    coded_bits = max(coded_bits, 1.0)
    rate = bits / coded_bits
    amplitude = math.sqrt(bicm_snr(2 * information_bits / coded_bits, 2))
    threshold = 1.09 * math.sqrt(bicm_snr(2 * rate, 2)) * max(1.0, rate)
    return (amplitude - threshold) * math.sqrt(coded_bits) / (1.57 + 0.29 * min(rate, 1.0) ** 2)


@entry
def _total_information(snr: Floats, modulation_order: int) -> float:
    information_bits = 0.0
    for each in snr:
        information_bits += bicm_information(each, modulation_order)
    return information_bits


def ldpc_block_error(snr: ArrayLike, bits: float, modulation_order: int) -> float:
    """The BLER of an NR transport block of `bits`, CRC included, on REs with these linear SNRs."""
    if modulation_order not in MODULATION_ORDERS:
        raise ValueError(f"modulation_order must be 2, 4, 6 or 8, not {modulation_order!r}")
    snr, order = np.array(snr, dtype=np.float64).ravel(), int(modulation_order)
    information_bits = _total_information(snr, order)
    return q_function(ldpc_margin(information_bits, float(snr.size * order), float(bits), order))
