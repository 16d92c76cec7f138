"""The rules that every allocation must keep, and what to say when one is broken."""

import copy
from typing import Any

import numpy as np

from schedulers.contract import Allocation, Frame
from schedulers.jit import Floats, Ints, Table, entry

LEGAL, _OWNER, _POWER, _BUDGET, _SLOT_POWER, _DEADLINE, _BITS = range(7)
_TOLERANCE = 1 + 1e-6
_ROUND_OFF_BITS = 1e-6  # 159.9999999 bits mean 160
_INT, _FLOAT = np.dtype(np.int64), np.dtype(np.float64)


class IllegalAllocation(Exception):
    """The message names the broken rule and its fix."""


def as_arrays(
    allocation: Any, users: int, subcarriers: int, slots: int
) -> tuple[Ints, Floats, Ints]:
    """`owner`, `power_w` and `bits` in the form that kernels take."""
    if not isinstance(allocation, Allocation):
        raise IllegalAllocation(
            f"schedule() returned {type(allocation).__name__}; "
            "return netsim.Allocation(owner=, power_w=, bits=)"
        )
    return (
        _array(allocation.owner, "owner", _INT, (subcarriers, slots)),
        _array(allocation.power_w, "power_w", _FLOAT, (subcarriers, slots)),
        _array(allocation.bits, "bits", _INT, (users,)),
    )


def checked_copy(frame: Frame, allocation: Allocation) -> Allocation:
    """An allocation that was sent, as clean arrays of its own: a scheduler may use its again."""
    arrays = as_arrays(allocation, len(frame.gains), frame.gains.shape[1], frame.slots)
    return Allocation(*copy.deepcopy(arrays))


def within_slot_power(
    allocation: Any, shape: tuple[int, ...], budget_w: float, slot_power_w: float
) -> Allocation | None:
    """The allocation with its slots turned down to the limit; None if none is above it.

    One that is above the frame's budget too is left for the engine to refuse.
    """
    owner, power_w, bits = as_arrays(allocation, *shape)
    slots_w = power_w.sum(axis=0)
    if not (slots_w.max() > slot_power_w * _TOLERANCE and slots_w.sum() <= budget_w * _TOLERANCE):
        return None
    power_w = power_w / np.maximum(slots_w / slot_power_w, 1)
    return Allocation(owner, power_w, bits, allocation.discard)


def discards(allocation: Allocation, users: int) -> Ints | None:
    """`discard`, if it asks for anything."""
    counts: Ints = _array(allocation.discard, "discard", _INT, (users,))
    listed = counts.tolist()  # for a few users, far quicker than numpy's reductions
    if min(listed) < 0:
        raise IllegalAllocation("discard has a negative entry; use 0 to keep a user's packets")
    return counts if any(listed) else None


def _array(values: Any, name: str, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Any:
    ready = type(values) is np.ndarray and values.dtype == dtype and values.flags.carray
    if ready and values.shape == shape:
        return values
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise IllegalAllocation(f"{name} is not an array of real numbers; give the shape {shape}")
    if array.shape != shape:
        axes = "(subcarriers, slots)" if len(shape) == 2 else "(users in this frame,)"
        raise IllegalAllocation(f"{name} has the shape {array.shape}; it must be {axes} = {shape}")
    if dtype is _INT and array.dtype.kind != "i":
        if not (np.abs(array) < 2**62).all():
            raise IllegalAllocation(f"{name} holds NaN or infinity; give finite whole numbers")
        if name != "bits" and (array % 1).any():
            raise IllegalAllocation(f"{name} holds fractions; give whole numbers")
        array = np.floor(array + _ROUND_OFF_BITS)
    return np.array(array, dtype, order="C")


@entry
def broken_rule(
    cells: Table, offers: Table, owner: Ints, power_w: Floats, bits: Ints
) -> tuple[int, int, int]:
    """The first broken rule, with the subcarrier and slot or the user that shows it.

    It goes by the engine's own record of the offer, which no scheduler can alter.
    """
    subcarriers, slots = owner.shape
    total_w = 0.0
    for n in range(slots):
        slot_w = 0.0
        for m in range(subcarriers):
            k = owner[m, n]
            if k < -1 or k >= len(bits):
                return _OWNER, m, n
            if k >= 0 and n >= offers[k].deadline_slots:
                return _DEADLINE, m, n
            if not 0 <= power_w[m, n] < np.inf:
                return _POWER, m, n
            slot_w += power_w[m, n]
        if slot_w > cells[0].slot_power_w * _TOLERANCE:
            return _SLOT_POWER, 0, n
        total_w += slot_w
    if total_w > cells[0].power_w * _TOLERANCE:
        return _BUDGET, 0, 0
    for k in range(len(bits)):
        if not 0 <= bits[k] <= offers[k].bits:
            return _BITS, k, 0
    return LEGAL, 0, 0


def explain(cell: Table, offers: Table, owner: Ints, power_w: Floats, bits: Ints) -> str:
    """The rule that an allocation breaks, and its fix."""
    rule, i, j = broken_rule(cell, offers, owner, power_w, bits)
    if rule == _OWNER:
        return (
            f"owner[{i}, {j}] = {owner[i, j]} is not a user of this frame; "
            f"use 0 to {len(bits) - 1}, or -1 for idle"
        )
    if rule == _DEADLINE:
        k = owner[i, j]
        return (
            f"owner[{i}, {j}] gives user {k} a slot after its deadline; "
            f"it may use only the first deadline_slots[{k}] = {offers['deadline_slots'][k]} slots"
        )
    if rule == _POWER:
        return f"power_w[{i}, {j}] = {power_w[i, j]:g}; powers must be finite and not negative"
    if rule == _SLOT_POWER:
        return (
            f"slot {j} uses {power_w[:, j].sum():.7g} W, over the power limit for one slot; "
            f"keep each slot's sum within frame.slot_power_w = {cell['slot_power_w'][0]:.7g} W"
        )
    if rule == _BUDGET:
        return (
            f"power_w sums to {power_w.sum():.7g} W, over the power budget; keep the sum over "
            f"all subcarriers and slots within frame.power_w = {cell['power_w'][0]:.7g} W"
        )
    waiting = offers["bits"][i]
    return f"bits[{i}] = {bits[i]}; send from 0 to the frame.bits[{i}] = {waiting} waiting"
