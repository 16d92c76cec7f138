"""The driver of every ordinary run: one SimPy process brings arrivals, another the frame ticks."""

from collections.abc import Callable, Generator

import simpy

from netsim.engine.cell import Cell
from netsim.engine.core import observe, remainder
from netsim.scenario.schema import Scenario
from schedulers.contract import Scheduler
from schedulers.jit import Table

Process = Generator[simpy.Event, None, None]
Sink = Callable[[Table], None]


class Loop(Cell):
    """Runs a scheduler on a scenario's own inputs, and hands settled packets to `sink`.

    Attributes:
        stopping: set it, from a signal handler for one, to stop before the next tick.
    """

    def __init__(self, scenario: Scenario, scheduler: Scheduler, name: str) -> None:
        super().__init__(scenario, scheduler, name)
        self.passes = self.inputs.passes
        self.sink: Sink = lambda packets: None
        self.stopping = False
        self._brought = 0  # the arrivals of every frame before this tick have been drawn
        self._env = simpy.Environment()
        self._env.process(self._arrivals())

    @property
    def cells(self) -> list[Cell]:
        return [self]

    @property
    def now(self) -> int:
        return self.state.now

    def run_until(self, tick: int) -> None:
        """Handle all ticks before `tick`, unless stopped."""
        run_process(self._env, self._ticks(tick))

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


def run_process(env: simpy.Environment, process: Process) -> None:
    try:
        env.run(env.process(process))
    except BaseException as error:
        copied = type(error.__cause__) is type(error)  # SimPy raises a copy of a process's
        failure = error.__cause__ if copied and error.__cause__ else error
    else:
        return
    raise failure
