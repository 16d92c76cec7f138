"""The plain run beside the sampling. It counts losses, and windows start from its states."""

import numpy as np

from netsim.engine.base_station import copied
from netsim.engine.loop import Loop
from netsim.rare.work import plain_work
from netsim.scenario.scheduler_list import scheduler_list
from netsim.scenario.schema import Scenario
from netsim.statistics.intervals import ALPHA
from netsim.statistics.summary import Count, counts
from netsim.statistics.tally import Tally
from schedulers.jit import Floats, Ints, Table

_CALM_SHARE = 0.1
_LONGEST_CALM_QUEUE = 4096


class Stopped(Exception):
    """The loop was asked to stop, and has done so between two frames or windows."""


class PlainRun:
    """An ordinary run that can be stopped at any tick, and that keeps track of its work."""

    def __init__(self, scenario: Scenario) -> None:
        entry = scheduler_list(scenario)[0]
        scheduler = copied(entry.build(), entry.name)  # an object must start each run as it is
        self.scenario, self.loop = scenario, Loop(scenario, scheduler, entry.name)
        self.cell = self.loop.cells[0]
        self.loop.sink = self._add
        self._tally = Tally(scenario, self.cell.inputs.channel.coherence_s)
        self._found = np.zeros(_LONGEST_CALM_QUEUE + 1)
        self._offers = self._rows = 0
        self._gains, self.cell.inputs.gains = self.cell.inputs.gains, self._counted_gains

    @property
    def tick(self) -> int:
        """The number of the next frame."""
        return self.loop.now // self.cell.state.clock.frame

    @property
    def frames(self) -> int:
        return max(0, self.tick - self.scenario.warmup_frames)

    @property
    def work(self) -> float:
        return plain_work(self.scenario, self.cell.inputs, self._offers, self._rows)

    @property
    def calm_packets(self) -> int:
        """A queue so short that a packet which finds no more has little to fear from the past."""
        return int(self._found.cumsum().searchsorted(_CALM_SHARE * self._found.sum()))

    def run_to(self, tick: int) -> None:
        if (tick := min(tick, self.scenario.end_frame)) > self.tick:
            self.loop.run_until(tick * self.cell.state.clock.frame)
        if self.loop.stopping:
            raise Stopped

    def counts(self) -> list[Count]:
        """The statistics so far of each user, and then of the cell."""
        tally = self._tally.if_ended(self.loop.remainder(), self.loop.now)
        counted = counts(self.scenario, tally, self.loop.passes, ALPHA)
        return [*counted.users, counted.cell]

    def _add(self, packets: Table) -> None:
        found = packets["found_all"].clip(0, _LONGEST_CALM_QUEUE)
        self._found += np.bincount(found, minlength=len(self._found))
        self._tally.add(self._tally.after_warm_up(packets))

    def _counted_gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        if frame_index >= self.scenario.warmup_frames:  # a warm-up must not use up the budget
            self._offers += 1
            self._rows += len(user_ids)
        return self._gains(frame_index, user_ids)
