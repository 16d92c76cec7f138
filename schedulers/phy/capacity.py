"""What an allocation carries on its frame's link, for those who judge a scheduler."""

import numpy as np

from schedulers.contract import Allocation, Frame
from schedulers.jit import Floats
from schedulers.phy.blocklength import block_snr, capacity_bits
from schedulers.phy.grants import choose_mcs
from schedulers.phy.ldpc import ldpc_block_error
from schedulers.phy.mcs import block_bits, crc_bits, mcs_count, modulation_order


def nr_block_error(table: int, snr: Floats, bits: float) -> float:
    """The BLER of the lowest MCS that holds `bits` on the REs with any SNR; 1 if none does."""
    snr = snr[snr > 0]
    mcs = choose_mcs(table, len(snr), float(bits))
    tbs = block_bits(table, mcs, len(snr))
    if tbs < max(bits, 1):
        return 1.0
    return ldpc_block_error(snr, tbs + crc_bits(tbs), modulation_order(table, mcs))


def carried_bits(frame: Frame, allocation: Allocation) -> Floats:
    """(K,) the most that each user could receive at its error target."""
    if not (table := frame.mcs_table):
        return capacity_bits(frame, allocation)
    carried = np.zeros(len(frame.bits))
    for k, target in enumerate(frame.error_target):
        snr = block_snr(frame, allocation, k)
        res = int(np.count_nonzero(snr))
        sizes = (block_bits(table, mcs, res) for mcs in range(mcs_count(table)))
        carried[k] = max((b for b in sizes if nr_block_error(table, snr, b) <= target), default=0)
    return carried
