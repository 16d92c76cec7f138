"""One try, `price` and then `allocate`: the solver's steps in order."""

import math

from schedulers.grants import clear_grants
from schedulers.jit import Floats, Row, clear_row, kernel, vectorised
from schedulers.mac.offer import Offer
from schedulers.mac.overload import is_easy
from schedulers.solver import scaling
from schedulers.solver.prices import DOUBT, find_prices, guess_prices, report_prices, resume_prices
from schedulers.solver.records import HUGE, Memory
from schedulers.solver.refinement import refine
from schedulers.solver.rounding import round_shares
from schedulers.solver.scaling import EARLIEST, EQUAL_POWER, LEAST_POWER, MCS_STEPS, PROBING

_EFFORT, _LOW_EFFORT = 40, 2
_GAP, _OVERLOAD_GAP = 1e-3, 3e-2


# As functions, these would make LLVM optimise all that they call once more.
@kernel(inline="always")
def price(offer: Offer, gains: Floats, flags: int, memory: Memory) -> float:
    """Solve the dual for the request that the queues hold. Returns its share of the frame."""
    _set_up(memory.problem, offer.frame, flags)
    scaling.load_users(memory, offer, flags)
    if not scaling.load_gains(memory, gains):
        return HUGE
    scaling.find_classes(memory)
    if memory.problem.classes == 0:
        return 0.0
    guess_prices(memory)
    resume_prices(memory, offer.queues)
    return report_prices(memory, find_prices(memory), offer.queues)


@kernel(inline="always")
def allocate(offer: Offer, gains: Floats, load: float, memory: Memory) -> bool:
    """Go on from `price`, which gave this load. The grants are written only if the demands fit."""
    if not load * (1 - DOUBT) <= 1:
        return False
    if memory.problem.classes == 0:
        clear_grants(offer.grants, offer.frame.users)
        return True
    round_shares(memory)
    refine(memory)
    if memory.problem.excess > 0 or not scaling.verify(memory, offer, gains):
        return False
    scaling.write_grants(memory, offer)
    return True


@vectorised
def _set_up(problem: Row, frame: Row, flags: int) -> None:
    """Say what to solve for, and how exactly."""
    clear_row(problem, 0)
    problem.subcarriers = frame.units
    problem.slots = frame.slots
    problem.y_cap = min(frame.y_cap, HUGE)
    problem.nats_cap = math.log(problem.y_cap)
    problem.fixed_power = flags & EQUAL_POWER > 0
    problem.saving = flags & LEAST_POWER > 0 and not frame.segments  # they want all the power
    problem.probing = flags & PROBING > 0
    problem.effort = _LOW_EFFORT if is_easy(frame) else _EFFORT
    problem.gap = _OVERLOAD_GAP if frame.full or frame.segments else _GAP
    if flags & EARLIEST and not frame.segments:
        problem.gap = HUGE
    problem.last_stage = 2 if problem.gap == _GAP else 1
    if flags & MCS_STEPS:
        problem.gap = max(problem.gap, _OVERLOAD_GAP)
