"""`max-reliability`: spare power and REs go to margin, and not to throughput."""

import math
from collections.abc import Callable

import numpy as np

from schedulers.contract import Allocation, Frame, RunInfo, borrows_frame
from schedulers.mac.link_adaptation import adapt
from schedulers.mac.mcs_fitting import MOVE, POOL, SAVE, SPEND, TRIM
from schedulers.mac.sizing import allocate
from schedulers.reliability.prediction import cautious_gains, is_selective, reserving_gains
from schedulers.reliability.spreading import memory_for, spread
from schedulers.solver.built_ins import MinPower

_KEPT = 0.99  # of the mean load, from one frame to the next
_BURST = 2.0  # times the mean load, above which packets may wait for a later frame


class MaxReliability:
    """Spends spare power and resource elements on the margin of whoever needs it most."""

    def __init__(self) -> None:
        self._mean_bits, self._index = 0.0, 0

    def on_start(self, run: RunInfo) -> None:
        self._mean_bits, self._index = 0.0, 0

    @borrows_frame
    def schedule(self, frame: Frame) -> Allocation:
        is_exact = frame.csi_correlation == 1
        if is_exact and is_selective(frame.gains):
            return _on_link(frame, _least_power_raised)
        # With exact CSI a later frame gains nothing, and with HARQ a second try gains more.
        may_wait = not is_exact and frame.max_transmissions == 1
        mean_bits = self._mean_bits / (1 - _KEPT ** (self._index + 1))  # it began at 0
        most_bits = _BURST * mean_bits if may_wait else math.inf
        gains = np.empty_like(frame.gains)
        cautious_gains(frame.gains, frame.mean_gains, frame.csi_correlation, gains)
        allocation = _on_link(
            frame._changed(gains=gains),
            lambda own: allocate(spread, own, most_bits, is_exact, *memory_for(own)),
        )
        if not any(allocation.bits.tolist()):
            allocation = _on_link(frame._changed(gains=reserving_gains(frame)), _least_power_raised)
        if may_wait and allocation.discard is None:
            kept_bits = self._mean_bits * _KEPT ** max(frame.index - self._index, 1)
            self._mean_bits = kept_bits + (1 - _KEPT) * sum(allocation.bits.tolist())
            self._index = frame.index
        return allocation


def _on_link(frame: Frame, design: Callable[[Frame], Allocation]) -> Allocation:
    return (
        adapt(frame, design, TRIM | MOVE | SAVE | SPEND | POOL)
        if frame.mcs_table
        else design(frame)
    )


def _least_power_raised(frame: Frame) -> Allocation:
    """The solver's least power, raised alike for all: the best margin on gains that are right."""
    allocation = MinPower().design(frame)
    slot_w = allocation.power_w.sum(axis=0)
    if allocation.bits.any() and (total_w := slot_w.sum()):
        allocation.power_w *= max(
            1, min(frame.power_w / total_w, frame.slot_power_w / slot_w.max())
        )
    return allocation
