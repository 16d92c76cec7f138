"""The base station (gNB): calls a scheduler and its hooks, times it, and names its faults."""

import copy
from collections import deque
from collections.abc import Callable
from time import perf_counter
from typing import Any, Self

from netsim.engine.broadband.trimming import Trimming
from netsim.engine.core import signal, step
from netsim.engine.legality import IllegalAllocation, take_allocation
from netsim.engine.presumption import presume_held
from netsim.engine.state import State
from netsim.errors import PluginError
from netsim.inputs import Inputs
from netsim.plugins import describe
from netsim.scenario.schema import Scenario
from netsim.streams import stream
from schedulers.contract import Allocation, Feedback, Frame, RunInfo, Scheduler
from schedulers.jit import compiling
from schedulers.mac.offer import Offer, table_scheduler
from schedulers.outer_loop import OuterLoop
from schedulers.signalling.fitting import fit_grants


class SchedulerFailure(PluginError):
    """Holds the offending frame, as it was offered, so that it can be saved."""

    frame: Frame | None = None


class BaseStation:
    """One scheduler at work on one run.

    Attributes:
        watcher: is shown the frame that is sent when `frames_sent` equals `watch_at`.
        frames_turned_down: the answers that gave a slot more than its even share of the power.
        frames_fitted: those that had to be fitted to grants that NR can signal.
        trimming: cuts down the answers, in a cell whose whole band is shared with broadband.
    """

    def __init__(self, scenario: Scenario, state: State, scheduler: Scheduler, name: str) -> None:
        self.scheduler, self.name = scheduler, name
        self.rng = stream(scenario.seed, "scheduler", scenario.site_name)
        self.watcher: Callable[[Frame, Allocation], None] = lambda frame, allocation: None
        self.watch_at = -1
        self.frames_sent = self.frames_turned_down = self.frames_fitted = 0
        self.trimming: Trimming | None = None
        self._where = f" at {scenario.site_name}" if scenario.site else ""
        self._turns_down = scenario.shares_power_evenly
        self._fills_blocks = scenario.link.surplus == "best_effort"
        self._presumes = state.has_control and scenario.link.max_transmissions > 1
        self._scheduler_s = self._slowest_call_s = 0.0
        if hasattr(scheduler, "on_feedback"):
            state.feedback = deque()
        if hasattr(scheduler, "on_start"):
            names = tuple(scenario.user_names)
            full_buffers = tuple(names[user] for user in scenario.broadband_ids)
            self._call("on_start", RunInfo(self.rng, names, state.clock.slot_s, full_buffers))

    def serve(self, state: State, inputs: Inputs) -> bool:
        """Answer the observed offer, and step the state. Returns whether the frame was sent."""
        self.decide(state)
        return self.send(state, inputs)

    def decide(self, state: State) -> None:
        """Give the scheduler the feedback that is due, and have it answer the offer."""
        if state.offer.users:
            self._schedule(state)
        if not state.is_signalled:
            signal(state)

    def _schedule(self, state: State) -> None:
        if state.feedback:
            self.give_feedback(state)
        gains = state.offer.gains
        needs_backoff = self._fills_blocks or self._presumes  # both go by what the CSI allows
        if needs_backoff and isinstance(self.scheduler, OuterLoop):
            factors = self.scheduler.gain_factors(state.user_ids)[:, None]
            gains = gains * factors[: len(gains)]
            if self._fills_blocks:
                state.csi = state.csi * factors
        if self._presumes:
            presume_held(state, gains)
        began_s = perf_counter() - compiling.spent_s
        self.ask(state)
        spent_s = perf_counter() - compiling.spent_s - began_s
        self._scheduler_s += spent_s
        if spent_s > self._slowest_call_s:
            self._slowest_call_s = spent_s

    def ask(self, state: State) -> None:
        """Have the scheduler answer the offer. A plug-in gets a Frame of its own."""
        offer = state.offer
        try:
            if built_in := table_scheduler(self.scheduler):
                built_in.fill_grants(offer)
            else:
                allocation = self.scheduler.schedule(offer.as_frame())
                self.frames_turned_down += take_allocation(offer, allocation, self._turns_down)
                if offer.grant_shapes == "nr" and not offer.gives_up:
                    self.frames_fitted += fit_grants(offer)
        except IllegalAllocation as rule:
            raise self._illegal(offer, rule) from None
        except (Exception, SystemExit) as error:
            raise self._failure(offer, f"raised {describe(error)}") from error
        if self.trimming and not offer.gives_up:
            self.trimming.trim(state)

    def send(self, state: State, inputs: Inputs) -> bool:
        offer = state.offer
        try:
            is_sent = step(state, inputs)
        except IllegalAllocation as rule:
            raise self._illegal(offer, rule) from None
        if is_sent and offer.users:
            self.frames_sent += 1
            if self.frames_sent - 1 == self.watch_at:
                self.watcher(offer.as_frame(), offer.allocation())
        return is_sent

    def give_feedback(self, state: State) -> None:
        """Hand over what is due. Copies of a state share their reports, so each is copied."""
        while state.feedback and state.feedback[0][0] <= state.now:
            sent = state.feedback.popleft()[1]
            arrays = sent.user_ids.copy(), sent.bits.copy(), sent.decoded.copy()
            self._call("on_feedback", Feedback(sent.frame_index, *arrays))

    def copy(self) -> Self:
        """One with its own copy of the scheduler, but the same `rng`."""
        other = copy.copy(self)
        other.scheduler = copied(self.scheduler, self.name, self.rng)
        return other

    @property
    def scheduler_s_per_frame(self) -> float:
        """The mean without compiling, and without the slowest call, which may import code."""
        if self.frames_sent < 2:
            return self._scheduler_s
        return (self._scheduler_s - self._slowest_call_s) / (self.frames_sent - 1)

    def _call(self, hook: str, argument: Any) -> None:
        try:
            getattr(self.scheduler, hook)(argument)
        except (Exception, SystemExit) as error:
            problem = f"scheduler '{self.name}' raised {describe(error)} in {hook}()"
            raise SchedulerFailure(problem) from error

    def _illegal(self, offer: Offer, rule: IllegalAllocation) -> SchedulerFailure:
        return self._failure(offer, f"returned an illegal allocation: {rule}")

    def _failure(self, offer: Offer, problem: str) -> SchedulerFailure:
        where = f"scheduler '{self.name}'{self._where}, in frame {offer.index},"
        failure = SchedulerFailure(f"{where} {problem}")
        failure.frame = offer.as_frame()
        return failure


def copied(scheduler: Scheduler, name: str, shared: object = None) -> Scheduler:
    try:
        return copy.deepcopy(scheduler, {id(shared): shared})
    except Exception as error:
        raise PluginError(
            f"scheduler '{name}' cannot be copied ({describe(error)}); keep open files and the "
            "like out of it, or give it a __deepcopy__ method"
        ) from error
