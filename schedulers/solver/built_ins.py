"""The schedulers that run on the compiled frame solver. None keeps any state."""

from typing import Any

from schedulers.contract import Allocation, Frame, borrows_frame
from schedulers.jit import Floats, Ints, entry
from schedulers.mac.link_adaptation import adapt
from schedulers.mac.mcs_fitting import MOVE, NO_MARGIN, POOL, SAVE, SPEND, TRIM
from schedulers.mac.overload import conclude, next_request
from schedulers.mac.queues import Tables, read_queues
from schedulers.mac.sizing import allocate, write_outcome
from schedulers.solver.frame import solve
from schedulers.solver.latency import shorten_windows
from schedulers.solver.records import Memory, memory_for
from schedulers.solver.units import EARLIEST, EQUAL_POWER, LEAST_POWER, MCS_STEPS, SHANNON


@entry
def _schedule(
    tables: Tables,
    fields: Any,
    owner: Ints,
    power_w: Floats,
    bits: Ints,
    discard: Ints,
    memory: Memory,
    flags: int,
) -> bool:
    cells, queues, packets = tables
    read_queues(cells, queues, packets, *fields)
    gains, fits = fields[0], cells[0].fitted  # False; a literal would compile the rules twice
    while next_request(cells, queues, packets, gains, fits):
        fits = solve(cells[0], queues, gains, flags, owner, power_w, memory)
    dropping = conclude(cells, queues, packets, owner, power_w)
    write_outcome(queues, bits, discard)
    return dropping


class _Optimised:
    """Sends all the waiting bits if they fit, and otherwise what the queue rules choose."""

    _flags, _freedom = 0, TRIM | MOVE | SPEND | POOL

    @borrows_frame
    def schedule(self, frame: Frame) -> Allocation:
        return adapt(frame, self.design, self._freedom) if frame.mcs_table else self.design(frame)

    def design(self, frame: Frame) -> Allocation:
        """The answer for the ideal code."""
        flags = self._flags | MCS_STEPS if frame.mcs_table else self._flags
        return allocate(_schedule, frame, memory_for(frame), flags)


class Sca(_Optimised):
    """The most weighted throughput that meets every demand at its error target and deadline."""


class Shannon(_Optimised):
    """As sca, but designed on Shannon capacity, so it may miss error targets."""

    _flags, _freedom = SHANNON, TRIM | MOVE | SPEND | POOL | NO_MARGIN


class EqualPower(_Optimised):
    """As sca, but with the same power, P / MN, on every resource element it uses."""

    _flags, _freedom = EQUAL_POWER, TRIM


class MinPower(_Optimised):
    """The least energy that meets every demand at its error target and deadline."""

    _flags, _freedom = LEAST_POWER, TRIM | MOVE | SAVE | POOL


class MinLatency(_Optimised):
    """Finishes packets as early in the frame as their error targets allow."""

    _flags, _freedom = EARLIEST, TRIM | MOVE | SPEND

    def design(self, frame: Frame) -> Allocation:
        allocation = super().design(frame)
        if allocation.discard is None:
            shorten_windows(frame, allocation)
        return allocation
