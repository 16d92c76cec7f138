"""Scheduling on the NR code: design on a formula that stands in for it, then fit to the real one.

The built-ins design with Psi = F - Q^-1 sqrt(V), which is smooth. NR's blocks come in steps, on one
modulation each. So a design is made for a frame in which Psi comes close to them, and `mcs_fitting`
holds each block against the LDPC model. A user who still falls short asks for more in another try.
"""

import math
from collections.abc import Callable

import numpy as np

from schedulers.contract import Allocation, Frame
from schedulers.jit import Floats, Ints, entry, inner
from schedulers.mac.mcs_fitting import POOL, fit_blocks, memory_for
from schedulers.mac.queues import frame_fields, tables_for
from schedulers.phy.blocklength import LOG2_E, q_inverse
from schedulers.phy.mcs import block_bits, code_rate, mcs_count, modulation_order

# Psi for NR, fitted to the LDPC model by benchmarks/stand_in.py: the share of the REs that counts,
# a factor on the SNR, a power of the error target, and the bits that each block loses.
RES_SHARE, SNR_FACTOR, ERROR_POWER, LOST_BITS = 0.891, 0.866, 1.778, 16.0
_TRIES = 3
_CROWDED = 0.4  # of the bits that the narrowest window holds at the highest MCS
_HOPE = 1.4  # Psi may be this much too cautious in SNR, so a frame is not left unused on its word


def adapt(frame: Frame, design: Callable[[Frame], Allocation], freedom: int) -> Allocation:
    """`design`'s answer, with every block within its error target on the frame's NR table.

    Args:
        frame: the problem.
        design: a scheduler for the ideal code.
        freedom: the flags of `mcs_fitting`, for what may be changed to make blocks fit.
    """
    stand_in, usual_cap = _stand_in(frame, freedom & POOL > 0)
    for tries in range(_TRIES):
        allocation = design(stand_in)
        if allocation.discard is not None and frame._is_lent:
            allocation.power_w.fill(0)  # it is not sent, but must be legal
            break
        if freedom and not tries and not any(allocation.bits.tolist()):
            allocation = design(stand_in._changed(gains=stand_in.gains * _HOPE))
        grid = allocation.owner, allocation.power_w, allocation.bits
        link = frame.mcs_table, freedom, stand_in.credit_bits
        if fit_blocks(tables_for(frame), frame_fields(frame), *grid, *link, *memory_for(frame)):
            break
        vars(stand_in).update(power_w=frame.power_w, slot_power_w=frame.slot_power_w)
        if tries == _TRIES - 2:
            vars(stand_in).update(max_bits_per_re=usual_cap)
    return allocation


def _stand_in(frame: Frame, may_pool: bool) -> tuple[Frame, float]:
    """Also returns the usual cap on bits, which is the safer one."""
    gains, by_user = np.empty(frame.gains.shape), np.empty((3, len(frame.bits)))
    given = frame.gains, frame.mean_gains, frame.error_target, frame.credit_bits
    link = frame.bits, frame.deadline_slots, frame.mcs_table, frame.element_res
    cap, usual_cap, slots = _convert(*given, *link, gains, by_user)
    stand_in = frame._changed(
        gains=gains,
        mean_gains=by_user[0],
        error_target=by_user[1],
        credit_bits=by_user[2],
        element_res=frame.element_res * RES_SHARE,
        max_bits_per_re=cap,
    )
    if may_pool and slots:  # slots that all may use come out nearly alike, and solve far quicker
        power_w = min(frame.power_w, slots * frame.slot_power_w)
        vars(stand_in).update(power_w=power_w, slot_power_w=math.inf)
    return stand_in, usual_cap


@entry
def _convert(
    gains: Floats,
    mean_gains: Floats,
    error_target: Floats,
    credit_bits: Floats,
    waiting_bits: Ints,
    windows: Ints,
    table: int,
    element_res: float,
    new_gains: Floats,
    by_user: Floats,
) -> tuple[float, float, int]:
    """Fill in the stand-in's arrays. Returns two caps, and the users' common window or 0.

    The second is that of the widest grant, under which a short block stays some steps below the
    highest MCS. In a crowded frame the first is higher, so that the longest block can reach it.
    """
    widest, narrowest, loosest, most_bits, total_bits = 1, windows[0], 0.0, 1, 0
    for k in range(len(gains)):
        for m in range(gains.shape[1]):
            new_gains[k, m] = SNR_FACTOR * gains[k, m]
        error = max(error_target[k] ** ERROR_POWER, 1e-300)
        by_user[0, k], by_user[1, k] = SNR_FACTOR * mean_gains[k], error
        by_user[2, k] = credit_bits[k] - LOST_BITS
        widest, narrowest = max(widest, windows[k]), min(narrowest, windows[k])
        loosest = max(loosest, error)
        most_bits, total_bits = max(most_bits, waiting_bits[k]), total_bits + waiting_bits[k]
    highest = mcs_count(table) - 1
    element_bits = code_rate(table, highest) * modulation_order(table, highest) * element_res
    elements = gains.shape[1] * widest
    usual_cap = cap = _cap(table, int(element_res) * elements, loosest)
    if total_bits > _CROWDED * element_bits * gains.shape[1] * narrowest:
        elements = min(math.ceil(most_bits / element_bits), elements)
        cap = _cap(table, int(element_res) * elements, loosest)
    return cap, usual_cap, widest * (narrowest == widest)


@inner
def _cap(table: int, res: int, error: float) -> float:
    """The bits for each RE at which Psi of this grant is the block of the highest MCS."""
    bits = block_bits(table, mcs_count(table) - 1, res) + 1 + LOST_BITS
    return (bits + q_inverse(error) * LOG2_E * math.sqrt(RES_SHARE * res)) / (RES_SHARE * res)
