"""What stretches take from a plain run: schedulers that have settled, and a hall's neighbours."""

import copy
from collections import deque
from functools import cached_property
from typing import NamedTuple

from netsim.engine.base_station import BaseStation
from netsim.engine.cell import Cell
from netsim.engine.start import empty_state
from netsim.engine.state import State
from netsim.inputs.coupling import Air
from netsim.inputs.tilts.sources import Sources, cycle_frames, has_unknown_phase
from netsim.rare.plain import endless, new_loop
from netsim.scenario.schema import Scenario
from netsim.streams import stream
from schedulers.contract import Feedback
from schedulers.jit import Floats

_LEAST_WARMUP_FRAMES = 128
_MEMORIES = 64  # of each scheduler; and the least number of frames in which stretches start


class _Memory(NamedTuple):
    base_station: BaseStation
    feedback: deque[tuple[int, Feedback]] | None


class _Playback(Air):
    """The air of a plain run, frame by frame. What a stretch's own cell sends changes nothing."""

    def __init__(self) -> None:
        self.frames: dict[int, tuple[Floats, Floats]] = {}

    def begin(self, frame_index: int) -> None:
        self.activity, self.loads = self.frames[frame_index]


class Stage:
    """One cell of a scene. Stretches start within its `cycles` of TDD, CSI and periodic traffic."""

    def __init__(self, cell: Cell, cycles: range) -> None:
        self.cell = cell
        self.cycles = cycles
        self._memories: list[_Memory] = []

    @cached_property
    def sources(self) -> Sources:
        return Sources(self.cell.scenario, self.cell.inputs.sources)

    @cached_property
    def _empty(self) -> State:
        return empty_state(self.cell.scenario, self.cell.inputs)

    def remember(self) -> None:
        cell = self.cell
        self._memories.append(_Memory(cell.base_station.copy(), copy.copy(cell.state.feedback)))

    def idle_at(self, tick: int, starting_at: int) -> tuple[State, BaseStation]:
        """Empty queues at `tick`, and the scheduler as it was at `starting_at`, or just before."""
        first, end = self.cycles.start, self.cycles.stop
        memory = self._memories[(starting_at - first) * _MEMORIES // (end - first)]
        state = self._empty.copy()
        state.now = tick
        state.arrived_until = tick - state.timing.frame - state.timing.base_station_delay + 1
        state.feedback = copy.copy(memory.feedback)
        return state, memory.base_station.copy()


def scene_frames(scenario: Scenario) -> tuple[int, int]:
    """The frames of its warm-up, and those in which stretches start."""
    cycle = cycle_frames(scenario)
    return max(scenario.warmup_frames, _LEAST_WARMUP_FRAMES), -(-_MEMORIES // cycle) * cycle


def stages(scenario: Scenario, seed: int, stretch_frames: int) -> list[Stage]:
    """Run every cell for a while, with this seed's traffic and fades."""
    warmup_frames, span_frames = scene_frames(scenario)
    frame = scenario.cell.clock.frame
    loop = new_loop(endless(scenario) if scenario.is_stationary else scenario)
    inputs = loop.cells[0].inputs
    if has_unknown_phase(scenario):
        phase_s = stream(seed, "phase").random() * span_frames * scenario.cell.clock.frame_s
        inputs.sources.phases.offset_ms = 1e3 * phase_s
    for cell in loop.cells:
        cell.inputs.reseed(seed)
    end_frame = warmup_frames + span_frames
    cycles = range(warmup_frames * frame, end_frame * frame, cycle_frames(scenario) * frame)
    found = [Stage(cell, cycles) for cell in loop.cells]
    playback = _Playback()
    remembered = 0
    for offset in range(span_frames + stretch_frames * bool(inputs.coupling)):
        frame_index = warmup_frames + offset
        while remembered < _MEMORIES and remembered * span_frames // _MEMORIES <= offset:
            remembered += 1
            loop.run_until(min(frame_index * frame, inputs.end))
            for stage in found:
                stage.remember()
        if inputs.coupling:
            air = inputs.coupling.air
            loop.run_until((frame_index + 1) * frame)
            air.begin(frame_index)
            playback.frames[frame_index] = air.activity.copy(), air.loads
    for cell in loop.cells:
        if cell.inputs.coupling:
            cell.inputs.coupling.air = playback
    return found
