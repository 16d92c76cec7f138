"""The block error rate of the PDCCH's polar code (TS 38.212), from the SINRs of its REs."""

import math

import numpy as np

from schedulers.jit import Table, entry
from schedulers.phy.bicm import bicm_information, binary_snr

DCI_BITS = 40
LEVELS = (1, 2, 4, 8, 16)

_SNRS = 10 ** (np.array([3.85, -0.12, -3.49, -6.54, -9.62]) / 10)  # for a BLER of 1e-3


@entry
def pdcch_margin(sinrs: Table, level: int) -> float:
    """z, with BLER = Q(z), of a DCI on `level` CCEs. Each row is an equal share of its REs."""
    information = 0.0
    for row in sinrs:
        information += bicm_information(row.sinr, 2)
    snr = binary_snr(information / (2 * len(sinrs)))
    index = (level > 1) + (level > 2) + (level > 4) + (level > 8)
    return 3.09 + 8.0 * (math.sqrt(snr / _SNRS[index]) - 1)
