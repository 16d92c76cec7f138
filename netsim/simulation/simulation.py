"""One scheduler on one scenario, from the first tick to the tables."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from netsim.engine.cell import Cell
from netsim.engine.frame_sample import FrameSample
from netsim.engine.loop import Loop
from netsim.inputs.validity import warn_outside_model
from netsim.scenario.schema import CELL_ROW, Scenario
from netsim.simulation import signals
from netsim.statistics.audit import audit_frames
from netsim.statistics.broadband import Goodput
from netsim.statistics.drops import groups_with_drop, with_drop
from netsim.statistics.intervals import ALPHA
from netsim.statistics.recorder import PacketSink, Recorder
from netsim.storage.manifest import plain
from schedulers.contract import Allocation, Frame, Scheduler

_GRIDS = 3
_FIRST_LOOK_FRAMES = 1024
_STRIDES, _LONGEST_STRIDE_FRAMES = 64, 512


class Simulation:
    def __init__(
        self,
        scenario: Scenario,
        name: str,
        scheduler: Scheduler,
        audit: int,
        sink: PacketSink | None,
    ) -> None:
        self.scenario, self.name, self._audit = scenario, name, audit
        self._frame = scenario.cell.clock.frame
        self._end = scenario.end_frame * self._frame
        self.loop = Loop(scenario, scheduler, name)
        self._shown = self.loop.cells[0]  # the fullest, in grids and audits
        passes = self.loop.passes
        warn_outside_model(scenario, passes.channel)
        passes.warn_if_unfinished(scenario.frames)
        self._looks = _looks(scenario, passes.beat_frames)
        self._alpha = ALPHA / len(self._looks)  # Bonferroni: all looks together err 5% at most
        self._recorder = Recorder(scenario, passes, self._alpha, sink)
        self.loop.sink = self._recorder.add
        self._sample: FrameSample | None = None
        self._goodput = Goodput(scenario, self.loop.cells) if scenario.broadband_ids else None

    @property
    def frames_done(self) -> int:
        """Warm-up included."""
        return self.loop.now // self._frame

    @property
    def complete(self) -> bool:
        return self.loop.now >= self._end

    def run(self, stop_at_first_miss: bool = False) -> None:
        scenario, loop = self.scenario, self.loop
        self._run_until(scenario.warmup_frames * self._frame)
        for cell in loop.cells:
            cell.state.reset_totals()
            cell.base_station.frames_fitted = 0  # it is held against the busy frames
        if self._goodput:
            self._goodput.restart()
        size = max(_GRIDS, self._audit)
        self._sample = FrameSample(self._shown.base_station, size, scenario.seed)
        for look in self._looks:
            end = (scenario.warmup_frames + look) * self._frame
            self._run_until(end)
            if loop.now < end:
                return
            if end < self._end:
                verdicts = self._recorder.verdicts(loop.remainder(), end)
                if "undecided" not in verdicts or (stop_at_first_miss and "missed" in verdicts):
                    self._end = end
                    break
        for cell in loop.cells:
            cell.base_station.give_feedback(cell.state)

    def _run_until(self, tick: int) -> None:
        """With broadband it goes in strides, which are the batches of its goodput."""
        if not self._goodput:
            self.loop.run_until(tick)
            return
        stride = min(-(-self._looks[0] // _STRIDES), _LONGEST_STRIDE_FRAMES) * self._frame
        while self.loop.now < tick and not self.loop.stopping:
            self.loop.run_until(min(self.loop.now + stride, tick))
            self._goodput.mark(self.frames_done)

    def finish(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """The run's entry in the manifest, and its tables."""
        cells = self.loop.cells
        self._recorder.add(self.loop.remainder())
        tables = self._recorder.finish(cells, self.loop.now)
        if self._goodput:
            memory_s = tables["batches"].query(f"user == '{CELL_ROW}'")["memory_s"].iloc[0]
            ids = range(len(self.scenario.all_users))
            members = [*(range(user, user + 1) for user in ids), ids]
            tables["summary"] = self._goodput.added_to(tables["summary"], members, memory_s)
            members = self.scenario.group_ids
            tables["groups"] = self._goodput.added_to(tables["groups"], members, memory_s)
        if self.loop.drop:
            tables["summary"] = with_drop(tables["summary"], self.loop.drop)
            tables["groups"] = groups_with_drop(
                tables["groups"], self.scenario.group_ids, self.loop.drop
            )
        sample = self._sample.frames if self._sample else []
        tables["grids"] = _grids(self._shown.scenario, _spread(sample, _GRIDS))
        if self._audit and self.complete:
            with suppress(KeyboardInterrupt), signals.patient():  # the run matters more
                tables["audit"] = audit_frames(_spread(sample, self._audit))
        for table in tables.values():
            table.insert(0, "scheduler", pd.Series(self.name, index=table.index, dtype="str"))
        times_s = [cell.base_station.scheduler_s_per_frame for cell in cells]
        entry = {
            "scheduler": self.name,
            "frames": max(0, self.frames_done - self.scenario.warmup_frames),
            "busy_frames": sum(int(cell.state.totals["busy_frames"]) for cell in cells),
            "confidence": 1 - self._alpha,
            "scheduler_s_per_frame": sum(times_s) / len(times_s),
            "counters": _counters(cells),
        }
        return entry, tables


def _counters(cells: list[Cell]) -> dict[str, Any]:
    """The schedulers' own, and how often their power was turned down or their grid fitted."""
    by_cell: dict[str, list[Any]] = {}
    for cell in cells:
        counters = getattr(cell.base_station.scheduler, "counters", None)
        for key, value in plain(counters).items() if isinstance(counters, dict) else ():
            by_cell.setdefault(key, []).append(value)
    totals = {key: _over_cells(values) for key, values in by_cell.items()}
    if frames := sum(cell.base_station.frames_turned_down for cell in cells):
        totals["frames_turned_down_to_slot_power"] = frames
    if frames := sum(cell.base_station.frames_fitted for cell in cells):
        totals["frames_fitted_to_nr_grants"] = frames
    return totals


def _over_cells(values: list[Any]) -> Any:
    """Counts add up, and other numbers are averaged. Anything else is the fullest cell's."""
    if len(values) == 1 or not all(type(value) in (int, float) for value in values):
        return values[0]
    is_count = all(isinstance(value, int) for value in values)
    return sum(values) if is_count else float(f"{sum(values) / len(values):.6g}")


def _looks(scenario: Scenario, pass_frames: int) -> list[int]:
    """The frame counts at which verdicts are looked at. Halving keeps batches whole.

    None comes before one pass of the inputs. A plug-in model's may take any time.
    """
    looks, first = [scenario.frames], max(_FIRST_LOOK_FRAMES, pass_frames)
    may_stop = scenario.until_decided and not scenario.has_plugin_input
    while may_stop and looks[0] >= 2 * first:
        looks.insert(0, looks[0] // 2)
    return looks


def _spread(sample: list[tuple[Frame, Allocation]], size: int) -> list[tuple[Frame, Allocation]]:
    size = min(size, len(sample))
    return [sample[place * len(sample) // size] for place in range(size)]


def _grids(scenario: Scenario, sample: list[tuple[Frame, Allocation]]) -> pd.DataFrame:
    """One row for each slot of a grant unit that has an owner, under its first subcarrier."""
    names, none = np.array(scenario.user_names), np.zeros(0, np.int64)
    parts = [(none, none, none, none, np.zeros(0))]
    for frame, allocation in sample:
        used = allocation.owner >= 0
        user_ids = frame.user_ids[allocation.owner[used]]
        unit, slot = np.nonzero(used)
        subcarrier = unit * scenario.cell.grant_subcarriers
        slot = slot + scenario.timing.reference_slots
        index = np.full(len(slot), frame.index)
        parts.append((index, subcarrier, slot, user_ids, allocation.power_w[used]))
    index, subcarrier, slot, user_ids, power_w = map(np.concatenate, zip(*parts, strict=True))
    users = pd.Series(names[user_ids], dtype="str")
    return pd.DataFrame(
        {"frame": index, "subcarrier": subcarrier, "slot": slot, "user": users, "power_w": power_w}
    )
