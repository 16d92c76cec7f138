"""The base station (gNB): calls a scheduler and its hooks, times it, and names its faults."""

import copy
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from time import perf_counter
from typing import Any, Self

import numpy as np

from netsim.engine.broadband.sharing import Sharing
from netsim.engine.core import observe, step
from netsim.engine.legality import (
    LEGAL,
    IllegalAllocation,
    as_arrays,
    broken_rule,
    checked_copy,
    discards,
    within_slot_power,
)
from netsim.engine.state import State
from netsim.errors import PluginError
from netsim.inputs import Inputs
from netsim.plugins import describe
from netsim.scenario.schema import Scenario
from netsim.streams import stream
from schedulers.contract import FRAME_BORROWERS, Allocation, Feedback, Frame, RunInfo, Scheduler
from schedulers.jit import NONE, Floats, Ints, compiling
from schedulers.outer_loop import OuterLoop


class SchedulerFailure(PluginError):
    """Holds the offending frame, as it was offered, so that it can be saved."""

    frame: Frame | None = None


class BaseStation:
    """One scheduler at work on one run.

    Attributes:
        borrows: whether the scheduler is one of ours, which may borrow frames from `observe`.
        watcher: is shown the frame that is sent when `frames_sent` equals `watch_at`.
        frames_turned_down: the answers that gave a slot more than its even share of the power.
        sharing: what stands between the scheduler and a cell that it shares with broadband.
        listener: is told the number of each frame that is sent, and its powers.
    """

    def __init__(self, scenario: Scenario, state: State, scheduler: Scheduler, name: str) -> None:
        self.scheduler, self.name = scheduler, name
        self._where = f" at {scenario.site_name}" if scenario.site else ""
        self.borrows = getattr(scheduler.schedule, "__func__", None) in FRAME_BORROWERS
        self.watcher: Callable[[Frame, Allocation], None] = lambda frame, allocation: None
        self.watch_at, self.frames_sent = -1, 0
        self._limits_power = scenario.shares_power_evenly and not self.borrows
        self._fills_blocks = scenario.link.surplus == "best_effort"
        self.frames_turned_down = 0
        self.sharing: Sharing | None = None
        self.listener: Callable[[int, Floats], None] | None = None
        self._watched: Frame | None = None
        self._scheduler_s = self._slowest_call_s = 0.0
        self.rng = stream(scenario.seed, "scheduler", scenario.site_name)
        if hasattr(scheduler, "on_feedback"):
            state.feedback = deque()
        if hasattr(scheduler, "on_start"):
            names = tuple(scenario.user_names)
            full_buffers = tuple(names[user] for user in scenario.broadband_ids)
            self._call("on_start", RunInfo(self.rng, names, state.clock.slot_s, full_buffers))

    def serve(self, state: State, inputs: Inputs, frame: Frame) -> Allocation | None:
        """Step the state with the scheduler's answer to the observed frame. Returns it if sent."""
        return self.send(state, inputs, self.decide(state, inputs, frame))

    def decide(self, state: State, inputs: Inputs, frame: Frame) -> Allocation:
        """The scheduler's answer, not yet checked."""
        if state.feedback:
            self.give_feedback(state)
        self._watched = copy.deepcopy(frame) if self.frames_sent == self.watch_at else None
        if self._fills_blocks and isinstance(self.scheduler, OuterLoop):
            # The engine fills each block up to what the CSI allows, so it needs the back-off too.
            state.csi = state.csi * self.scheduler.gain_factors(state.user_ids)[:, None]
        began_s = perf_counter() - compiling.spent_s
        allocation = self._answer(state, inputs, frame)
        spent_s = perf_counter() - compiling.spent_s - began_s
        self._scheduler_s += spent_s
        if spent_s > self._slowest_call_s:
            self._slowest_call_s = spent_s
        return allocation

    def commit(self, state: State, inputs: Inputs, frame: Frame) -> Allocation | None:
        """A legal answer in arrays of its own, to be sent later; None if it gave up packets."""
        shape = *frame.gains.shape, frame.slots
        allocation = self.decide(state, inputs, frame)
        with suppress(IllegalAllocation):
            grid = as_arrays(allocation, *shape)
            gives_up = allocation.discard is not None and discards(allocation, shape[0]) is not None
            if not gives_up and broken_rule(state.cell, state.offer, *grid)[0] == LEGAL:
                return Allocation(grid[0].copy(), grid[1].copy(), grid[2].copy())
        return self.send(state, inputs, allocation)  # which names a fault

    def send(self, state: State, inputs: Inputs, allocation: Allocation) -> Allocation | None:
        try:
            sent = step(state, inputs, allocation)
        except IllegalAllocation as rule:
            raise self._illegal(state, inputs, rule) from None
        self.frames_sent += sent
        if self.listener and sent:
            self.listener(state.now // state.clock.frame - 1, allocation.power_w)
        if self._watched and sent:
            self.watcher(self._watched, checked_copy(self._watched, allocation))
        return allocation if sent else None

    def ask(self, state: State, inputs: Inputs, frame: Frame) -> tuple[Ints, Floats]:
        """The owner and power of each RE in the scheduler's answer, which is not sent."""
        shape = *frame.gains.shape, frame.slots
        allocation = self._answer(state, inputs, frame)
        try:
            owner, power_w, _ = as_arrays(allocation, *shape)
            if allocation.discard is not None and discards(allocation, shape[0]) is not None:
                return np.full(shape[1:], NONE), np.zeros(shape[1:])
        except IllegalAllocation as rule:
            raise self._illegal(state, inputs, rule) from None
        return owner.copy(), power_w.copy()

    def offered(self, frame: Frame) -> Frame:
        """What the scheduler sees of a frame."""
        return self.sharing.offered(frame) if self.sharing else frame

    def give_feedback(self, state: State) -> None:
        """Hand over what is due. Copies of a state share their reports, so each is copied."""
        while state.feedback and state.feedback[0][0] <= state.now:
            sent = state.feedback.popleft()[1]
            arrays = sent.user_ids.copy(), sent.bits.copy(), sent.decoded.copy()
            self._call("on_feedback", Feedback(sent.frame_index, *arrays))

    def copy(self) -> Self:
        """A base station with its own copy of the scheduler, to go with a copy of the state."""
        other = copy.copy(self)
        other.scheduler = copied(self.scheduler, self.name)
        return other

    @property
    def scheduler_s_per_frame(self) -> float:
        """The mean without compiling, and without the slowest call, which may import code."""
        if self.frames_sent < 2:
            return self._scheduler_s
        return (self._scheduler_s - self._slowest_call_s) / (self.frames_sent - 1)

    def _answer(self, state: State, inputs: Inputs, frame: Frame) -> Allocation:
        try:
            schedule = self._limited_schedule if self._limits_power else self.scheduler.schedule
            if not self.sharing:
                return schedule(frame)
            return self.sharing.granted(state, schedule(self.offered(frame)))
        except IllegalAllocation as rule:
            raise self._illegal(state, inputs, rule) from None
        except (Exception, SystemExit) as error:
            raise self._failure(state, inputs, f"raised {describe(error)}") from error

    def _limited_schedule(self, frame: Frame) -> Allocation:
        """The amplifier turns down a slot that is given more than its even share of the power."""
        shape = *frame.gains.shape, frame.slots
        budget_w, slot_power_w = frame.power_w, frame.slot_power_w
        allocation = self.scheduler.schedule(frame)
        lowered = within_slot_power(allocation, shape, budget_w, slot_power_w)
        self.frames_turned_down += lowered is not None
        return lowered or allocation

    def _call(self, hook: str, argument: Any) -> None:
        try:
            getattr(self.scheduler, hook)(argument)
        except (Exception, SystemExit) as error:
            problem = f"scheduler '{self.name}' raised {describe(error)} in {hook}()"
            raise SchedulerFailure(problem) from error

    def _illegal(self, state: State, inputs: Inputs, rule: IllegalAllocation) -> SchedulerFailure:
        return self._failure(state, inputs, f"returned an illegal allocation: {rule}")

    def _failure(self, state: State, inputs: Inputs, problem: str) -> SchedulerFailure:
        where = f"scheduler '{self.name}'{self._where}, in frame {state.now // state.clock.frame},"
        failure = SchedulerFailure(f"{where} {problem}")
        frame = observe(state, inputs)  # the scheduler may have changed its copy
        failure.frame = frame and self.offered(frame)
        return failure


def copied(scheduler: Scheduler, name: str) -> Scheduler:
    try:
        return copy.deepcopy(scheduler)
    except Exception as error:
        raise PluginError(
            f"scheduler '{name}' cannot be copied ({describe(error)}); keep open files and the "
            "like out of it, or give it a __deepcopy__ method"
        ) from error
