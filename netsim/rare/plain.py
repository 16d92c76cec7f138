"""The plain run beside the stretches, which counts what is common enough to count."""

import numpy as np

from netsim.engine.base_station import copied
from netsim.engine.loop import Loop
from netsim.inputs.arrivals import user_sources
from netsim.inputs.drawn_once import is_frozen
from netsim.inputs.passes import beat_frames
from netsim.inputs.tilts.sources import has_drawn_phase, timetable_frames
from netsim.scenario.scheduler_list import scheduler_list
from netsim.scenario.schema import MAX_FRAMES, Scenario
from netsim.statistics.summary import Counts, counts
from netsim.statistics.tally import Tally
from netsim.streams import stream
from schedulers.jit import Table


class Stopped(Exception):
    """A signal has asked the work to stop, and it has done so between two frames or stretches."""


def new_loop(scenario: Scenario) -> Loop:
    entry = scheduler_list(scenario)[0]
    scheduler = copied(entry.build(), entry.name)  # an object must start each run as it is
    return Loop(scenario, scheduler, entry.name)


def endless(scenario: Scenario) -> Scenario:
    """The scenario with as many frames as a run may have, unless it replays a file."""
    if scenario.is_recorded:
        return scenario
    most = min(MAX_FRAMES, scenario.cell.clock.max_frames) - scenario.warmup_frames
    return scenario.model_copy(update={"frames": most})


def count_is_typical(scenario: Scenario) -> bool:
    """Whether a plain run has the loss that is estimated, and not that of one draw of something."""
    sources = user_sources(scenario)
    return not (
        is_frozen(scenario) or any(has_drawn_phase(scenario, each.settings) for each in sources)
    )


class PlainRun:
    """An ordinary run that can be stopped at any tick."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.loop = new_loop(scenario)
        self.loop.sink = self._add
        self.channel = self.loop.cells[0].inputs.channel
        self.has_feedback = self.loop.cells[0].has_feedback
        self._tally = Tally(scenario, self.channel.coherence_s)

    @property
    def tick(self) -> int:
        """The number of the next frame."""
        return self.loop.now // self.scenario.cell.clock.frame

    @property
    def frames(self) -> int:
        return max(0, self.tick - self.scenario.warmup_frames)

    @property
    def busy_frames(self) -> int:
        """Summed over the cells."""
        return sum(cell.base_station.frames_sent for cell in self.loop.cells)

    @property
    def packets(self) -> int:
        return int(np.sum([cell.state.users["arrived_packets"].sum() for cell in self.loop.cells]))

    def run_to(self, frames: int) -> None:
        """Until so many frames after the warm-up, or its end."""
        tick = min(self.scenario.warmup_frames + frames, self.scenario.end_frame)
        if tick > self.tick:
            self.loop.run_until(tick * self.scenario.cell.clock.frame)
        if self.loop.stopping:
            raise Stopped

    def counts(self, alpha: float) -> Counts:
        tally = self._tally.if_ended(self.loop.remainder(), self.loop.now)
        return counts(self.scenario, tally, self.loop.passes, alpha)

    def _add(self, packets: Table) -> None:
        self._tally.add(self._tally.after_warm_up(packets))


def left_to_counting(plain: PlainRun) -> list[str]:
    """In words, the randomness that no law makes likelier."""
    scenario = plain.scenario
    cell = plain.loop.cells[0]
    unused_rng = stream(scenario.seed, "scheduler", cell.scenario.site_name)
    sources = user_sources(scenario)
    kinds = {source.settings.kind for source in sources}
    fixed = [source for source in sources if getattr(source.settings, "offset_ms", 0) != "random"]
    drawn_frames = timetable_frames(scenario, fixed) + 1
    subjects = {
        "the bursts of a trace": "trace" in kinds,
        "the bursts of a plug-in's traffic": "plugin" in kinds,
        "the fades of this channel": not scenario.channel.is_model,
        "the scheduler's own random choices": (
            cell.base_station.rng.bit_generator.state != unused_rng.bit_generator.state
        ),
        "phases of the periodic traffic that take too long to reach": (
            beat_frames(scenario, fixed) > drawn_frames
        ),
    }
    return [subject for subject, applies in subjects.items() if applies]
