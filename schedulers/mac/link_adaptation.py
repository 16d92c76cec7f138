"""Scheduling on the NR code: design on a formula that stands in for it, then fit to the real one.

The built-ins design with Psi = F - Q^-1 sqrt(V), which is smooth. NR's blocks come in steps, on one
modulation each. So a design is made for a frame in which Psi comes close to them, and `mcs_fitting`
holds each block against the LDPC model. A user who still falls short asks for more in another try.
"""

import math
from collections.abc import Callable

import numpy as np

from schedulers.contract import Allocation, Frame
from schedulers.jit import Floats, Ints, entry
from schedulers.mac.mcs_fitting import fit_blocks, memory_for
from schedulers.mac.queues import frame_fields, tables_for
from schedulers.phy.blocklength import LOG2_E, q_inverse
from schedulers.phy.mcs import block_bits, mcs_count

# Psi for NR, fitted to the LDPC model by benchmarks/stand_in.py: the share of the REs that counts,
# a factor on the SNR, a power of the error target, and the bits that each block loses.
RES_SHARE, SNR_FACTOR, ERROR_POWER, LOST_BITS = 0.891, 0.866, 1.778, 16.0
_TRIES = 3
_HOPE = 1.4  # Psi may be this much too cautious in SNR, so a frame is not left unused on its word


def adapt(frame: Frame, design: Callable[[Frame], Allocation], freedom: int) -> Allocation:
    """`design`'s answer, with every block within its error target on the frame's NR table.

    Args:
        frame: the problem.
        design: a scheduler for the ideal code.
        freedom: the flags of `mcs_fitting`, for what may be changed to make blocks fit.
    """
    stand_in, lost_bits = _stand_in(frame), np.full(len(frame.bits), LOST_BITS)
    for tries in range(_TRIES):
        vars(stand_in)["credit_bits"] = frame.credit_bits - lost_bits
        allocation = design(stand_in)
        if allocation.discard is not None and frame._is_lent:
            break
        if freedom and not tries and not any(allocation.bits.tolist()):
            allocation = design(stand_in._changed(gains=stand_in.gains * _HOPE))
        grid = allocation.owner, allocation.power_w, allocation.bits
        link = frame.mcs_table, freedom, lost_bits
        if fit_blocks(tables_for(frame), frame_fields(frame), *grid, *link, *memory_for(frame)):
            break
    return allocation


def _stand_in(frame: Frame) -> Frame:
    error_target = np.maximum(frame.error_target**ERROR_POWER, 1e-300)
    slot_res = int(frame.element_res) * frame.gains.shape[1]
    return frame._changed(
        gains=frame.gains * SNR_FACTOR,
        mean_gains=frame.mean_gains * SNR_FACTOR,
        element_res=frame.element_res * RES_SHARE,
        error_target=error_target,
        max_bits_per_re=_cap(frame.mcs_table, slot_res, frame.deadline_slots, error_target),
    )


@entry
def _cap(table: int, slot_res: int, windows: Ints, error_target: Floats) -> float:
    """The bits on an RE at which Psi of the widest grant is the block of the highest MCS."""
    slots, error = 1, 0.0
    for k in range(len(windows)):
        slots, error = max(slots, windows[k]), max(error, error_target[k])
    res = RES_SHARE * slot_res * slots
    bits = block_bits(table, mcs_count(table) - 1, slot_res * slots) + 1 + LOST_BITS
    return (bits + q_inverse(error) * LOG2_E * math.sqrt(res)) / res
