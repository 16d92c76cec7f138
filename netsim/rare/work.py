"""Work, in rough seconds of one core. It is counted and not timed, so that a seed repeats.

The prices were fitted to the cells of benchmarks/ordinary_cells.py.
"""

import math
import sys
from typing import Any

import pandas as pd

from netsim.plugins import label
from netsim.rare.plain import PlainRun
from netsim.rare.scene import scene_frames
from netsim.rare.targets import Family
from schedulers import BUILT_INS
from schedulers.jit import Floats
from schedulers.mac.offer import table_scheduler

TASK_WORK = 0.004  # for setting up one target in a batch
_PROFILED_FRAMES = 8
_USUAL_EVENTS = 256  # calls and returns of a plug-in's frame


class Prices:
    """What each step costs in one scenario."""

    def __init__(self, plain: PlainRun) -> None:
        self._plain = plain
        scenario = plain.scenario
        inputs = plain.loop.cells[0].inputs
        grid = inputs.channel.grid
        modes = len(inputs.channel.modes.norms) if inputs.channel.modes else 0
        self._amplitudes = grid.rx * grid.tx * modes
        built_in = BUILT_INS.get(label(scenario.schedulers[0]), "")
        solves = ".solver." in built_in or ("reliability" in built_in and inputs.has_exact_csi)
        solves &= scenario.link.grant_shapes != "nr"
        self._frame_us = 10.0
        self._user_us = 3 + 0.003 * grid.rx * grid.tx * grid.points
        self._user_us += solves * (4 + 0.15 * scenario.cell.grant_units)
        self._links_us = 0.0  # of one user's interferers
        self._block_us = 600 + 0.08 * min(grid.tx * modes, 100) ** 2 + grid.points
        if interference := inputs.interference:
            links = interference.faded.shape[1]
            self._frame_us += 15 + 30 * bool(inputs.coupling)
            self._links_us = links * (0.5 + 0.01 * grid.points + 0.1 * modes)
            self._block_us += 300 + 150 * min(links, 3)

    def profile(self) -> None:
        """Price a plug-in by the calls that it makes, in the next few frames of the plain run."""
        plain = self._plain
        if table_scheduler(plain.loop.cells[0].base_station.scheduler):
            return
        # The user's own profiler could not be restored.
        events = _USUAL_EVENTS if sys.getprofile() else self._events_per_frame()
        self._frame_us += 0.17 * events

    def _events_per_frame(self) -> float:
        """In powers of 2, so that a cache or an import does not change it."""
        plain = self._plain
        events = 0

        def count(*_: Any) -> None:
            nonlocal events
            events += 1

        before = plain.busy_frames
        frames = plain.frames + _PROFILED_FRAMES * (
            1 + plain.tick // max(before or plain.packets, 1)
        )
        sys.setprofile(count)
        try:
            plain.run_to(frames)
        finally:
            sys.setprofile(None)
        return 2.0 ** round(math.log2(1 + events / max(plain.busy_frames - before, 1)))

    @property
    def plain(self) -> float:
        """Of the plain run so far."""
        plain = self._plain
        return 1e-6 * (
            plain.busy_frames * self._frame_us
            + plain.packets * (self._user_us + self._links_us / 2)
        )

    @property
    def scene(self) -> float:
        plain = self._plain
        set_up = 0.012 * len(plain.loop.cells) + 5e-4 * len(plain.scenario.all_users)
        return set_up + 1.2 * sum(scene_frames(plain.scenario)) * self.plain / max(plain.tick, 1)

    def stretches(self, rows: pd.DataFrame, family: Family) -> Floats:
        """Of each of these."""
        frames_us = rows["frames"] * (5 + 20 * bool(self._amplitudes) + self._frame_us)
        users_us = rows["users"] * (self._user_us + 0.08 * self._amplitudes)
        users_us += self._links_us * rows["users" if self._plain.has_feedback else "frames"]
        engine_us = 200 * (rows["frames"] > 0) + frames_us + users_us
        frames = family.plan.history + family.life
        drawing_us = 150 + 170 * bool(self._amplitudes) + frames * (2 + 0.03 * self._amplitudes)
        work: Floats = 1e-6 * (drawing_us + engine_us + rows["blocks"] * self._block_us).to_numpy()
        return work

    def first_guess(self, family: Family) -> float:
        """Of one stretch."""
        plain = self._plain
        frame_work = self.plain / max(plain.tick, 1) / len(plain.loop.cells)
        return 8e-4 + 2 * frame_work * (family.plan.history + 2)
