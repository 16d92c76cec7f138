"""When a cell may send data and hear feedback, and how long each end takes to process."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from netsim.scenario.radio import Cell, Link

Times = NDArray[np.int64]
Time = TypeVar("Time", int, Times)

# N1 in symbols, by capability and subcarrier spacing in kHz: 3GPP TS 38.214, Tables 5.3-1 and
# 5.3-2, with front-loaded DMRS only.
PROCESSING_SYMBOLS: dict[int, dict[float, float]] = {
    1: {15: 8, 30: 10, 60: 17, 120: 20},
    2: {15: 3, 30: 4.5, 60: 9},
}


class Timing:
    """Times are in clock steps.

    Attributes:
        reference_slots, data_slots: at the start of each frame, and the rest.
        downlink_slots: for each frame of the TDD pattern, the data slots that it may use.
        is_data, is_uplink: for each slot of the pattern.
        base_station_delay, receiver_delay: before the queue, and from decoding to delivery.
        feedback_delay: from a block's end until its feedback is ready for the uplink.
    """

    def __init__(self, cell: Cell, link: Link) -> None:
        clock = self.clock = cell.clock
        usual = int(link.code == "nr" and cell.slots_per_frame > 1)
        self.reference_slots = usual if cell.reference_slots is None else cell.reference_slots
        self.data_slots = cell.slots_per_frame - self.reference_slots
        directions = np.array(list(cell.directions))
        is_reference = np.arange(len(directions)) % cell.slots_per_frame < self.reference_slots
        self.is_data, self.is_uplink = (directions == "D") & ~is_reference, directions == "U"
        self.downlink_slots = self.is_data.reshape(-1, cell.slots_per_frame).sum(axis=1)
        symbols = PROCESSING_SYMBOLS[link.capability][cell.spacing_khz] if link.capability else 0
        processing = int(2 * symbols) * clock.slot // 2
        self.base_station_delay = clock.from_ms(link.base_station_delay_ms)
        self.receiver_delay = clock.from_ms(link.receiver_delay_ms) + processing
        self.feedback_delay = link.feedback_slots * clock.slot + processing

    @property
    def period(self) -> int:
        return len(self.downlink_slots) * self.clock.frame

    def downlink_tick(self, time: Time) -> Time:
        """The first tick from `time` on whose frame may carry data."""
        usable = np.flatnonzero(np.tile(self.downlink_slots, 2))
        periods, place = divmod(-(-time // self.clock.frame), len(self.downlink_slots))
        tick: Time = periods * self.period + usable[usable.searchsorted(place)] * self.clock.frame
        return tick

    def data_slots_between(self, ticks: Times, ends: Times) -> Times:
        """The data slots from each tick on that are over by its end."""
        slots: Times = (self._data_slots_before(ends) - self._data_slots_before(ticks)).clip(0)
        return slots

    def retry_tick(self, ticks: Times) -> Times:
        """With TDD, the first at which a block that filled the frame of `ticks` may be resent."""
        slot = self.clock.slot
        used_slots = self.downlink_slots[ticks % self.period // self.clock.frame]
        ready = ticks + (self.reference_slots + used_slots) * slot + self.feedback_delay
        periods, place = divmod(-(-ready // slot), len(self.is_uplink))
        uplink = np.flatnonzero(np.tile(self.is_uplink, 2))
        heard: Times = periods * self.period + (uplink[uplink.searchsorted(place)] + 1) * slot
        return self.downlink_tick(heard + self.base_station_delay)

    def _data_slots_before(self, times: Times) -> Times:
        periods, place = divmod(times // self.clock.slot, len(self.is_data))
        before = np.append(0, self.is_data.cumsum())
        slots: Times = periods * before[-1] + before[place]
        return slots
