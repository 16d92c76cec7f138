"""The driver of a hall: all its cells in one SimPy environment, tick by tick."""

import numpy as np
import simpy

from netsim.engine.base_station import copied
from netsim.engine.cell import Cell
from netsim.engine.core import next_busy_tick, observe, remainder
from netsim.engine.loop import Process, Sink, run_process
from netsim.engine.records import PACKET
from netsim.errors import ScenarioError
from netsim.inputs.arrivals import TrafficSources
from netsim.inputs.backlog import MAX_BACKLOG_PACKETS, backlog_too_long
from netsim.inputs.coupling import Air
from netsim.inputs.drop import Drop
from netsim.inputs.passes import Passes
from netsim.scenario.schema import Scenario
from schedulers.contract import Allocation, Scheduler
from schedulers.jit import Table

# All cells are in memory at once.
MAX_RUN_USERS = 2_000
MAX_RUN_FADES = 1_000_000  # of the links to other sites, with Doppler; each keeps 768 bytes
_HANDED_ON_EVERY = 512  # ticks


class HallLoop:
    """As `Loop`. Each site has its own copy of the scheduler, and packets have the hall's ids."""

    def __init__(self, hall: Scenario, scheduler: Scheduler, name: str) -> None:
        assert hall.layout
        check_run_size(hall)
        self.drop, sources = Drop(hall), TrafficSources(hall)
        self._air = Air(hall) if hall.layout.is_coupled and hall.layout.site_count > 1 else None
        self.cells: list[Cell] = []
        for scenario in self.drop.cells():
            assert scenario.site
            cell = Cell(scenario, copied(scheduler, name), name, sources, self._air)
            self.cells.append(cell)
            cell.user_ids = scenario.site.user_ids
            _check_fades(hall, cell)
        self.passes = Passes(hall, self.cells[0].inputs.channel, sources)
        self.sink: Sink = lambda packets: None
        self.stopping, self.now = False, 0
        self._frame, self._env = hall.cell.clock.frame, simpy.Environment()
        self._settled = np.zeros(0, PACKET)  # that wait for earlier packets of other cells

    def run_until(self, tick: int) -> None:
        run_process(self._env, self._ticks(tick))

    def remainder(self) -> Table:
        rests = [remainder(cell.state, cell.inputs, self.now) for cell in self.cells]
        return self._merged(rests)

    def _ticks(self, end: int) -> Process:
        wakes, count = [next_busy_tick(cell.state, cell.inputs) for cell in self.cells], 0
        while not self.stopping and (tick := min(wakes)) < end:
            yield self._env.timeout(tick - self._env.now)
            due = [place for place, wake in enumerate(wakes) if wake == tick]
            self._serve([self.cells[place] for place in due], tick)
            for place in due:
                wakes[place] = next_busy_tick(self.cells[place].state, self.cells[place].inputs)
            self.now, count = tick + self._frame, count + 1
            if count % _HANDED_ON_EVERY == 0:
                self._hand_on()
        self.now = self.now if self.stopping else max(end, self.now)
        self._hand_on()

    def _serve(self, cells: list[Cell], tick: int) -> None:
        """All decide before any sends, so that none knows what the others will do."""
        if self._air:
            self._air.begin(tick // self._frame)
        answers = [(cell, answer) for cell in cells if (answer := self._answer(cell, tick))]
        for cell, allocation in answers:
            cell.base_station.send(cell.state, cell.inputs, allocation)

    def _answer(self, cell: Cell, tick: int) -> Allocation | None:
        state, inputs, base_station = cell.state, cell.inputs, cell.base_station
        inputs.listen(tick // self._frame)
        while frame := observe(state, inputs, tick + self._frame, base_station.borrows):
            if allocation := base_station.commit(state, inputs, frame):
                if self._air and cell.scenario.site:
                    self._air.put(cell.scenario.site.number, allocation.power_w)
                return allocation
        return None

    def _hand_on(self) -> None:
        """Give `sink` the packets before which no cell has another to come."""
        for cell in self.cells:
            observe(cell.state, cell.inputs, self.now)  # an idle cell catches up
            cell.inputs.forget_before(cell.state.arrived_until)
        packets = self._merged([cell.state.release() for cell in self.cells])
        until = min(_next_arrival(cell, self.now) for cell in self.cells)
        count = packets["arrival"].searchsorted(until)
        self._settled = packets[count:]
        held = (cell.state.admitted - cell.state.cell["released"][0] for cell in self.cells)
        if sum(held) + len(self._settled) > MAX_BACKLOG_PACKETS:
            raise backlog_too_long(f"by frame {self.now // self._frame:,}")
        self.sink(packets[:count])

    def _merged(self, parts: list[Table]) -> Table:
        for cell, packets in zip(self.cells, parts, strict=True):
            packets["user"] = cell.user_ids[packets["user"]]
        packets = np.concatenate([self._settled, *parts])
        return packets[np.lexsort((packets["user"], packets["arrival"]))]


def _next_arrival(cell: Cell, now: int) -> int:
    """A time before which the cell has released every packet."""
    state, first = cell.state, int(cell.state.cell["released"][0])
    if first < state.admitted:
        return int(state.packets["arrival"][first % len(state.packets)])
    # Whatever it has not taken in was too late for the last tick.
    return now - state.clock.frame - cell.scenario.timing.base_station_delay


def check_run_size(hall: Scenario) -> None:
    if len(hall.all_users) > MAX_RUN_USERS:
        raise ScenarioError(
            f"users: {len(hall.all_users):,} is above the limit of {MAX_RUN_USERS:,} for a run of "
            "all cells together; lower count, or use netsim coverage with a number for "
            "layout.neighbour_load, which takes one cell at a time"
        )


def _check_fades(hall: Scenario, cell: Cell) -> None:
    interference = cell.inputs.interference
    if interference and interference.fading and hall.channel.max_doppler_hz is not None:
        links = len(hall.all_users) * interference.faded.shape[1]
        if (fades := links * len(interference.fading.modes.norms)) > MAX_RUN_FADES:
            raise ScenarioError(
                f"channel: the links to other sites have {fades:,} fades with Doppler, above the "
                f"limit of {MAX_RUN_FADES:,}; raise coherence_subcarriers, choose a TDL fading, or "
                "lower the users' count"
            )
