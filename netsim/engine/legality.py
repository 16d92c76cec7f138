"""The rules that every answer must keep, and what to say when one is broken."""

import math
from typing import Any

import numpy as np

from schedulers.contract import Allocation
from schedulers.grants import runs_of, sum_slot_powers
from schedulers.jit import NONE, Floats, Ints, entry
from schedulers.mac.offer import Offer, take_grid

LEGAL, _OWNER, _POWER, _BUDGET, _SLOT_POWER, _DEADLINE, _BITS = range(7)
_TOLERANCE = 1 + 1e-6
_ROUND_OFF_BITS = 1e-6  # 159.9999999 bits mean 160
_INT, _FLOAT = np.dtype(np.int64), np.dtype(np.float64)
_NO_DISCARDS = np.zeros(0, np.int64)
Fault = tuple[int, int, int, int]  # a rule, and the user, the unit and the slot that break it


class IllegalAllocation(Exception):
    """The message names the broken rule and its fix."""


def take_allocation(offer: Offer, allocation: Any, turns_down: bool = False) -> bool:
    """Make a plug-in's allocation the offer's answer, or raise IllegalAllocation.

    With `turns_down`, slots that are above their limit are brought down to it, if the frame keeps
    its budget. Returns whether any was.
    """
    owner, power_w, bits, discard = _as_arrays(allocation, offer)
    fault = _take_and_check(offer, owner, power_w, bits, discard)
    rule, k, m, n = fault
    if rule == LEGAL:
        return False
    if rule == _OWNER:
        raise IllegalAllocation(
            f"owner[{m}, {n}] = {k} is not a user of this frame; "
            f"use 0 to {offer.users - 1}, or -1 for idle"
        )
    if turns_down and rule == _SLOT_POWER and power_w.sum() <= offer.frame["power_w"] * _TOLERANCE:
        lowered_w = power_w / np.maximum(power_w.sum(axis=0) / offer.frame["slot_limit_w"], 1)
        fault = _take_and_check(offer, owner, lowered_w, bits, discard)
        if fault[0] == LEGAL:
            return True
    raise IllegalAllocation(explain(offer, fault))


def _as_arrays(allocation: Any, offer: Offer) -> tuple[Ints, Floats, Ints, Ints]:
    """Its four fields in the form that kernels take."""
    if not isinstance(allocation, Allocation):
        raise IllegalAllocation(
            f"schedule() returned {type(allocation).__name__}; "
            "return netsim.Allocation(owner=, power_w=, bits=)"
        )
    owner = _array(allocation.owner, "owner", _INT, offer.shape)
    power_w = _array(allocation.power_w, "power_w", _FLOAT, offer.shape)
    bits = _array(allocation.bits, "bits", _INT, (offer.users,))
    if allocation.discard is None:
        return owner, power_w, bits, _NO_DISCARDS
    discard = _array(allocation.discard, "discard", _INT, (offer.users,))
    if min(discard.tolist()) < 0:  # for a few users, far quicker than numpy's minimum
        raise IllegalAllocation("discard has a negative entry; use 0 to keep a user's packets")
    return owner, power_w, bits, discard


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
def _take_and_check(offer: Offer, owner: Ints, power_w: Floats, bits: Ints, discard: Ints) -> Fault:
    """Owners are checked on the grid, since grants leave out the elements that have no power."""
    for m in range(owner.shape[0]):
        for n in range(owner.shape[1]):
            k = owner[m, n]
            if not NONE <= k < len(bits):
                return _OWNER, k, m, n
            if k != NONE and n >= offer.queues[k].window:
                return _DEADLINE, k, m, n
    take_grid(offer, owner, power_w, bits, discard)
    return broken_rule(offer)


@entry
def broken_rule(offer: Offer) -> Fault:
    """The first that the grants break. It also sets each grant's `power_w`."""
    frame, grants = offer.frame, offer.grants
    total_w = 0.0
    for k in range(frame.users + 1):
        window = offer.queues[k].window if k < frame.users else frame.slots
        grant_w = 0.0
        for run in runs_of(grants, k):
            if run.slot + run.length > window and run.length:
                return _DEADLINE, k, run.unit, max(run.slot, window)
            if not 0 <= run.power_w < math.inf:
                return _POWER, k, run.unit, run.slot
            grant_w += run.length * run.power_w
        grants.rows[k].power_w = grant_w
        total_w += grant_w
    if total_w > frame.slot_limit_w:
        sum_slot_powers(grants, frame.users, offer.slot_w[0])
        for n, slot_w in enumerate(offer.slot_w[0]):
            if slot_w > frame.slot_limit_w * _TOLERANCE:
                return _SLOT_POWER, 0, 0, n
    if total_w > frame.power_w * _TOLERANCE:
        return _BUDGET, 0, 0, 0
    for k in range(frame.users):
        if not 0 <= grants.rows[k].bits <= offer.queues[k].bits:
            return _BITS, k, 0, 0
    return LEGAL, 0, 0, 0


def explain(offer: Offer, fault: Fault) -> str:
    """The rule that the offer's answer breaks, and its fix."""
    rule, k, m, n = fault
    frame, allocation = offer.as_frame(), offer.allocation()
    power_w = allocation.power_w
    if rule == _DEADLINE:
        return (
            f"owner[{m}, {n}] gives user {k} a slot after its deadline; "
            f"it may use only the first deadline_slots[{k}] = {frame.deadline_slots[k]} slots"
        )
    if rule == _POWER:
        return f"power_w[{m}, {n}] = {power_w[m, n]:g}; powers must be finite and not negative"
    if rule == _SLOT_POWER:
        return (
            f"slot {n} uses {power_w[:, n].sum():.7g} W, over the power limit for one slot; "
            f"keep each slot's sum within frame.slot_power_w = {frame.slot_power_w:.7g} W"
        )
    if rule == _BUDGET:
        return (
            f"power_w sums to {power_w.sum():.7g} W, over the power budget; keep the sum over "
            f"all subcarriers and slots within frame.power_w = {frame.power_w:.7g} W"
        )
    return (
        f"bits[{k}] = {allocation.bits[k]}; "
        f"send from 0 to the frame.bits[{k}] = {frame.bits[k]} waiting"
    )
