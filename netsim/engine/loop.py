"""The driver of every ordinary run: one SimPy process brings arrivals, another the frame ticks."""

from collections.abc import Callable, Generator

import simpy

from netsim.engine.base_station import BaseStation
from netsim.engine.core import observe, remainder
from netsim.engine.state import State
from netsim.inputs import SeededInputs
from netsim.scenario.schema import Scenario
from schedulers.contract import Scheduler
from schedulers.jit import Table

Process = Generator[simpy.Event, None, None]


class Loop:
    """Runs a scheduler on a scenario's own inputs, and hands settled packets to `sink`.

    Attributes:
        stopping: set it, from a signal handler for one, to stop before the next tick.
    """

    def __init__(self, scenario: Scenario, scheduler: Scheduler, name: str) -> None:
        self.inputs, self.state = SeededInputs(scenario), State.start(scenario)
        self.base_station = BaseStation(scenario, self.state, scheduler, name)
        self.sink: Callable[[Table], None] = lambda packets: None
        self.stopping = False
        self._brought = 0  # the arrivals of every frame before this tick have been drawn
        self._env = simpy.Environment()
        self._env.process(self._arrivals())

    def run_until(self, tick: int) -> None:
        """Handle all ticks before `tick`, unless stopped."""
        try:
            self._env.run(self._env.process(self._ticks(tick)))
        except BaseException as error:
            copied = type(error.__cause__) is type(error)  # SimPy raises a copy of a process's
            failure = error.__cause__ if copied and error.__cause__ else error
        else:
            return
        raise failure

    def remainder(self) -> Table:
        """The packets that `sink` has not had, as they stand if the run ends now."""
        return remainder(self.state, self.inputs, self.state.now)

    def _arrivals(self) -> Process:
        """Draws a batch at a time, before the first frame that needs it."""
        drawn, frame = 0, self.state.clock.frame
        while drawn < self.inputs.end:
            self.sink(self.state.release())
            self.inputs.forget_before(self.state.arrived_until)
            drawn = self.inputs.arrivals(drawn).until
            self._brought = drawn // frame * frame
            yield self._env.timeout(self._brought - self._env.now)

    def _ticks(self, end: int) -> Process:
        state, inputs, serve = self.state, self.inputs, self.base_station.serve
        timeout, now, borrow = self._env.timeout, self._env.now, self.base_station.borrows
        while state.now < end and not self.stopping:
            frame = observe(state, inputs, end if end < self._brought else self._brought, borrow)
            yield timeout(state.now - now)
            now = state.now
            if frame is not None:
                serve(state, inputs, frame)
