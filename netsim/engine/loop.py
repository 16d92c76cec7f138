"""The driver of every ordinary run. In SimPy, each cell has its arrivals and its frame ticks."""

from collections.abc import Callable, Generator

import numpy as np
import simpy

from netsim.engine.cell import Cell
from netsim.engine.core import advance, measure, remainder
from netsim.engine.hall import check_run_size, hall_cells
from netsim.engine.release import release, release_time
from netsim.inputs.backlog import check_backlog
from netsim.inputs.drop import Drop
from netsim.inputs.passes import Passes
from netsim.scenario.schema import Scenario
from schedulers.contract import Scheduler
from schedulers.jit import Table

Process = Generator[simpy.Event, None, None]
_LEAST_NEW_PACKETS = 8192  # that are worth handing on


class Loop:
    """Runs a scheduler in each cell of a scenario, and hands the settled packets to `sink`.

    Attributes:
        cells: one, or those of a hall with the fullest first.
        drop: where a hall's users are; None without a layout.
        stopping: whether `stop` has been called.
    """

    def __init__(self, scenario: Scenario, scheduler: Scheduler, name: str) -> None:
        self.drop: Drop | None = None
        if scenario.layout:
            check_run_size(scenario)
            self.drop = Drop(scenario)
            self.cells = hall_cells(scenario, self.drop, scheduler, name)
        else:
            self.cells = [Cell(scenario, scheduler, name)]
        inputs = self.cells[0].inputs
        self.passes = Passes(scenario, inputs.channel, inputs.sources)
        self.sink: Callable[[Table], None] = lambda packets: None
        self.stopping = False
        self._frame = scenario.cell.clock.frame
        self._env = simpy.Environment()
        self._done = self._end = 0  # the ticks at which the last `run_until` ended, and this will
        self._kept_packets = 0  # at the last hand-over
        self._drawn_until = dict.fromkeys(self.cells, 0)  # the tick, for each cell's arrivals
        for cell in self.cells:
            self._env.process(self._arrivals(cell))

    @property
    def now(self) -> int:
        """All ticks before this one have been handled."""
        tick = int(self._env.now) // self._frame * self._frame
        return max(self._done, min(tick, self._end))  # an idle cell may sleep past a stop

    def run_until(self, tick: int) -> None:
        """Handle all ticks before `tick`, unless stopped."""
        self._end = tick
        if self.stopping:
            self._end = self._done
            return
        for process in [self._env.process(self._ticks(cell)) for cell in self.cells]:
            _run(self._env, process)
        self._done = max(self._done, self._end)

    def stop(self) -> None:
        """End the run after the present tick. A signal handler may call it."""
        self.stopping = True
        self._end = min(self._end, (int(self._env.now) // self._frame + 1) * self._frame)

    def hand_on(self) -> None:
        """Give `sink` the packets that have settled."""
        states = [cell.state for cell in self.cells]
        time = release_time(states, self.now)
        self.sink(self._merged([release(state, time) for state in states]))
        self._kept_packets = sum(len(state.held_packets) for state in states)

    def remainder(self) -> Table:
        """The packets that `sink` has not had, as they stand if the run ends now."""
        return self._merged([remainder(cell.state, cell.inputs, self.now) for cell in self.cells])

    def _arrivals(self, cell: Cell) -> Process:
        """Draws a batch at a time, before the first frame that needs it."""
        drawn_until = 0
        while drawn_until < cell.inputs.end:
            self._free_memory(cell)
            drawn_until = cell.inputs.arrivals(drawn_until).until
            self._drawn_until[cell] = drawn_until // self._frame * self._frame
            yield self._env.timeout(self._drawn_until[cell] - self._env.now)

    def _ticks(self, cell: Cell) -> Process:
        state, inputs, base_station = cell.state, cell.inputs, cell.base_station
        timeout, drawn_until, coupling = self._env.timeout, self._drawn_until, inputs.coupling
        time = self._env.now
        while state.now < self._end:
            is_busy = advance(state, inputs, min(self._end, drawn_until[cell]))
            yield timeout(state.now - time)
            time = state.now
            if not is_busy or time >= self._end:
                continue
            if coupling:
                inputs.listen(time // self._frame)
            offer = measure(state, inputs)
            base_station.decide(state)
            if coupling and not offer.gives_up:
                coupling.announce(state.allocation().power_w)
                yield timeout(1)  # so that all cells have decided before any sends
                time += 1
            base_station.send(state, inputs)

    def _free_memory(self, cell: Cell) -> None:
        """A hand-over goes through all packets that are held, so it waits until they double."""
        cell.inputs.forget_before(cell.state.arrived_until)
        totals = [each.state.totals for each in self.cells]
        check_backlog(sum(row["queued_packets"] for row in totals), self.now // self._frame)
        if sum(row["packets"] for row in totals) >= 2 * self._kept_packets + _LEAST_NEW_PACKETS:
            self.hand_on()

    def _merged(self, parts: list[Table]) -> Table:
        """The packets of all cells in order of arrival, with the whole run's user ids."""
        if len(parts) == 1:
            return parts[0]
        for cell, packets in zip(self.cells, parts, strict=True):
            packets["user"] = cell.user_ids[packets["user"]]
        packets = np.concatenate(parts)
        return packets.take(np.lexsort((packets["user"], packets["arrival"])))


def _run(env: simpy.Environment, process: simpy.Process) -> None:
    """SimPy raises a copy of a process's exception, and this raises the original."""
    try:
        env.run(process)
    except BaseException as error:
        is_copy = type(error.__cause__) is type(error)
        failure = error.__cause__ if is_copy and error.__cause__ else error
    else:
        return
    raise failure
