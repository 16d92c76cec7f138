"""Each user's part of a grid, and what one NR transport block can do on it.

A `cell` is any record with the grid's grant `units`, their `element_res` and the `mcs_table`.
"""

import math
from functools import lru_cache

import numpy as np

from schedulers.jit import NONE, Floats, Ints, Row, Table, clear, entry, inner, record
from schedulers.phy.bicm import bicm_information
from schedulers.phy.ldpc import ldpc_margin
from schedulers.phy.mcs import block_bits, crc_bits, lowest_mcs, mcs_count, modulation_order

_MOST_RATE = 0.95  # TS 38.214 clause 5.1.3
_USUAL_GAP = 3.0  # in SNR, from where the search for the highest MCS starts

# Adjacent slots that one user has on one grant unit, at one power. A grant is a table of them.
RUN = record(unit=int, slot=int, length=int, power_w=float)


@lru_cache(maxsize=16)
def memory_for(users: int, units: int, slots: int) -> tuple[Table, Ints]:
    """Room for `list_grants`. All callers share it, so it serves for one compiled call."""
    return np.empty(units * slots, RUN), np.empty(users + 2, np.int64)


@entry
def list_grants(owner: Ints, power_w: Floats, runs: Table, edges: Ints) -> None:
    """User k's grant is then runs[edges[k] : edges[k + 1]]. REs without power are no part of it."""
    clear(edges)
    for is_counting in (True, False):
        for m in range(len(owner)):
            n = 0
            while n < owner.shape[1]:
                k, watts, first, n = owner[m, n], power_w[m, n], n, n + 1
                while n < owner.shape[1] and owner[m, n] == k and power_w[m, n] == watts:
                    n += 1
                if k != NONE and watts > 0:
                    if not is_counting:
                        run = runs[edges[k + 1]]
                        run.unit, run.slot, run.length, run.power_w = m, first, n - first, watts
                    edges[k + 1 + is_counting] += 1
        for k in range(1, len(edges) * is_counting):
            edges[k] += edges[k - 1]


@inner
def write_grant(grant: Table, user: int, owner: Ints, power_w: Floats) -> None:
    for run in grant:
        for n in range(run.slot, run.slot + run.length):
            owner[run.unit, n], power_w[run.unit, n] = user, run.power_w


@inner
def grant_res(cell: Row, grant: Table) -> int:
    elements = 0
    for run in grant:
        elements += run.length
    return elements * int(cell.element_res)


@inner
def gain_at(gains: Floats, slot: int, point: int) -> float:
    """One user's gains are (points,), or (slots, points) where interference varies in a frame."""
    gain: float = gains[point] if gains.ndim == 1 else gains[slot, point]
    return gain


@inner
def grant_information(cell: Row, grant: Table, gains: Floats, scale: float, order: int) -> float:
    """The BICM information on a grant, at `scale` times its power.

    `gains` may have several values for each grant unit.
    """
    points, total = gains.shape[-1] // cell.units, 0.0
    for run in grant:
        apart, alike = (1, run.length) if gains.ndim == 1 else (run.length, 1)
        for point in range(run.unit * points, (run.unit + 1) * points):
            for slot in range(run.slot, run.slot + apart):
                snr = gain_at(gains, slot, point) * run.power_w * scale
                total += alike * bicm_information(snr, order)
    information_bits: float = total * cell.element_res / points
    return information_bits


@entry
def choose_mcs(table: int, res: int, bits: float) -> int:
    """The lowest that holds `bits`, and whose rate with the CRC a receiver must try to decode."""
    mcs = lowest_mcs(table, res, bits)
    while mcs < mcs_count(table) - 1:
        tbs = block_bits(table, mcs, res)
        if bits <= tbs <= _MOST_RATE * res * modulation_order(table, mcs) - crc_bits(tbs):
            break
        mcs += 1
    return mcs


@inner
def block_margin(table: int, mcs: int, res: int, information_bits: float) -> float:
    """Q^-1 of the BLER of a first transmission."""
    order, tbs = modulation_order(table, mcs), block_bits(table, mcs, res)
    return ldpc_margin(information_bits, float(res * order), float(tbs + crc_bits(tbs)), order)


@inner
def _likely_bits(cell: Row, grant: Table, gains: Floats) -> float:
    """Shannon's capacity at the mean SNR, less a real code's usual gap."""
    points, total_snr, elements = gains.shape[-1] // cell.units, 0.0, 0
    for run in grant:
        total_snr += run.length * gain_at(gains, run.slot, run.unit * points) * run.power_w
        elements += run.length
    return grant_res(cell, grant) * math.log2(1 + total_snr / max(elements, 1) / _USUAL_GAP)


@inner
def highest_mcs(cell: Row, grant: Table, gains: Floats, margin: float) -> int:
    """The highest whose BLER is at most Q(margin), or NONE."""
    table, res = cell.mcs_table, grant_res(cell, grant)
    low, high, order, information_bits = NONE, mcs_count(table) * (res > 0), 0, 0.0
    mcs = lowest_mcs(table, res, _likely_bits(cell, grant, gains))
    while high - low > 1:
        if modulation_order(table, mcs) != order:
            order = modulation_order(table, mcs)
            information_bits = grant_information(cell, grant, gains, 1.0, order)
        meets = block_margin(table, mcs, res, information_bits) >= margin
        low, high, mcs = (mcs, high, mcs + 1) if meets else (low, mcs, mcs - 1)
    return low


@inner
def largest_block_bits(cell: Row, grant: Table, gains: Floats, margin: float) -> int:
    mcs = highest_mcs(cell, grant, gains, margin)
    return 0 if mcs == NONE else block_bits(cell.mcs_table, mcs, grant_res(cell, grant))
