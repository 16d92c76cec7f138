"""Coupled cells: each RE meets the power that the other sites put on it in the same slot."""

import numpy as np

from netsim.inputs.channel import Channel
from netsim.inputs.interference import Interference, interferers
from netsim.scenario.schema import Scenario
from schedulers.jit import Bools, Floats

_MEMORY_FRAMES = 256
_KEPT = 1 - 1 / _MEMORY_FRAMES  # of the mean activity, from one frame to the next


class Air:
    """What the sites of a hall send.

    Attributes:
        activity: (sites, slots, units) their power in the present frame, over the full power.
        loads: (sites,) its mean over the downlink of recent frames. It starts at 1.
    """

    def __init__(self, hall: Scenario) -> None:
        assert hall.layout
        cell, timing = hall.cell, hall.timing
        self.activity = np.zeros((hall.layout.site_count, timing.data_slots, cell.grant_units))
        self._full_w = cell.full_re_power_w * cell.grant_subcarriers
        self._downlink_share = timing.downlink_slots.mean() / timing.data_slots
        self._recent, self._frame_index = np.zeros(len(self.activity)), 0
        self.loads = np.ones(len(self.activity))

    def begin(self, frame_index: int) -> None:
        """Silence, after the frames before have gone into `loads`."""
        if frame_index == self._frame_index:  # another cell has begun it
            return
        self._recent += self.activity.mean(axis=(1, 2)) / _KEPT
        self._recent *= _KEPT ** (frame_index - self._frame_index)
        self._frame_index, first = frame_index, _KEPT**frame_index
        frames = self._downlink_share * (1 - first) / (1 - _KEPT)
        self.loads = (self._recent + first) / (frames + first)
        self.activity.fill(0)

    def put(self, site: int, power_w: Floats) -> None:
        self.activity[site] = power_w.T / self._full_w


class Coupling(Interference):
    """A cell's interference, with what is in the air in place of the other sites' switches."""

    def __init__(self, scenario: Scenario, channel: Channel, air: Air) -> None:
        assert scenario.site
        super().__init__(scenario, channel, list(interferers(scenario)))
        self.air = air
        self._site, self._neighbours = scenario.site.number, scenario.site.neighbours
        self._mean_activity = self.spread(self.loads)[:, 0]
        self._correlated_until = 0

    def listen(self, frame_index: int) -> None:
        """Take the neighbours' recent mean as what the scheduler knows."""
        self.air.begin(frame_index)
        self._mean_activity[: len(self._neighbours)] = self.air.loads[self._neighbours, None]
        self.expect(self._mean_activity)
        if frame_index >= self._correlated_until:  # it costs several frames
            self.correlate(self._mean_activity)
            self._correlated_until = frame_index + min(frame_index, _MEMORY_FRAMES)

    def announce(self, power_w: Floats) -> None:
        """Put this cell's (units, slots) powers on the air, for the present frame."""
        self.air.put(self._site, power_w)

    def activity(self, frame_index: int, states: Bools) -> Floats:
        activity: Floats = self.air.activity[self._neighbours]
        if len(activity) < len(self.switches):
            others = self.spread(states)[len(activity) :]
            activity = np.concatenate([activity, others.repeat(activity.shape[1], axis=1)])
        return activity
