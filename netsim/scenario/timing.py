"""When a cell may send data and hear feedback, and how long each end takes to process."""

from typing import Any, Self, TypeVar

import numpy as np

from netsim.clock import Clock
from netsim.scenario.control import ControlSettings, in_force
from netsim.scenario.radio import Cell, Link
from schedulers.bundle import Bundle
from schedulers.jit import Bools, Ints

Time = TypeVar("Time", int, Ints)

# N1 in symbols, by capability and subcarrier spacing in kHz: 3GPP TS 38.214, Tables 5.3-1 and
# 5.3-2, with front-loaded DMRS only.
PROCESSING_SYMBOLS: dict[int, dict[float, float]] = {
    1: {15: 8, 30: 10, 60: 17, 120: 20},
    2: {15: 3, 30: 4.5, 60: 9},
}
# At capability 1, a grant of under 7 symbols adds what it lacks to N1, and 3 at most (clause 5.3).
_LONG_GRANT_SLOTS = 7
_MOST_ADDED_SLOTS = 3


class Timing(Bundle):
    """Times are in clock steps. Kernels call the methods with one time, and numpy with many.

    Attributes:
        slot, frame, period: the lengths of a slot, a frame and the TDD pattern.
        reference_slots, data_slots: at the start of each frame, and the rest.
        dmrs_slots: the last of those reference slots. The others are the PDCCH's.
        short_grant_slots: the most that a short grant adds to the receiver's processing.
        downlink_slots: for each frame of the pattern, the data slots that it may use.
        is_data, is_uplink: for each slot of the pattern.
        base_station_delay, receiver_delay: before the queue, and from decoding to delivery.
        feedback_delay: from a block's end until its feedback is ready for the uplink.
        sends_feedback: whether that then takes an uplink slot and the base station's delay.
    """

    slot: int
    frame: int
    period: int
    reference_slots: int
    data_slots: int
    dmrs_slots: int
    short_grant_slots: int
    downlink_slots: Ints
    is_data: Bools
    is_uplink: Bools
    is_all_data: bool
    sends_feedback: bool
    base_station_delay: int
    receiver_delay: int
    feedback_delay: int
    _data_before: Ints
    _frames_to_downlink: Ints
    _frames_since_downlink: Ints
    _slots_since_data: Ints
    _slots_to_uplink: Ints

    def __init__(
        self,
        clock: Clock,
        directions: str,
        control_slots: int = 0,
        dmrs_slots: int = 0,
        base_station_delay: int = 0,
        receiver_delay: int = 0,
        feedback_delay: int = 0,
        short_grant_slots: int = 0,
        sends_feedback: bool = False,
    ) -> None:
        """`directions` has a letter for each slot of the pattern: D, U, or any other for none."""
        self.clock = clock
        frame_slots = clock.frame // clock.slot
        reference_slots = control_slots + dmrs_slots
        letters = np.array(list(directions))
        is_reference = np.arange(len(letters)) % frame_slots < reference_slots
        is_data = (letters == "D") & ~is_reference
        is_uplink = letters == "U"
        downlink_slots = is_data.reshape(-1, frame_slots).sum(axis=1)
        super().__init__(
            slot=clock.slot,
            frame=clock.frame,
            period=len(letters) * clock.slot,
            reference_slots=reference_slots,
            data_slots=frame_slots - reference_slots,
            dmrs_slots=dmrs_slots,
            short_grant_slots=short_grant_slots,
            downlink_slots=downlink_slots,
            is_data=is_data,
            is_uplink=is_uplink,
            is_all_data=bool(is_data.all()),
            sends_feedback=sends_feedback or bool(is_uplink.any()),
            base_station_delay=base_station_delay,
            receiver_delay=receiver_delay,
            feedback_delay=feedback_delay,
            _data_before=np.append(0, is_data.cumsum()),
            _frames_to_downlink=_steps_to_next(downlink_slots > 0),
            _frames_since_downlink=_steps_since_last(downlink_slots > 0),
            _slots_since_data=_steps_since_last(is_data),
            _slots_to_uplink=_steps_to_next(is_uplink) * is_uplink.any(),
        )

    @classmethod
    def of(cls, cell: Cell, link: Link, control: ControlSettings | None) -> Self:
        clock = cell.clock
        control = in_force(control)
        has_nr_grants = link.grant_shapes == "nr"
        dmrs_slots = cell.reference_slots
        if dmrs_slots is None:
            dmrs_slots = int((link.model.is_nr or has_nr_grants) and cell.slots_per_frame > 1)
        processing = _processing(cell, link.capability)
        feedback_processing = processing
        if control and link.model.is_nr and not link.capability:  # none is quicker than the best
            feedback_processing = _processing(cell, 2) or _processing(cell, 1)
        return cls(
            clock,
            cell.directions,
            control_slots=control.symbols if control else 0,
            dmrs_slots=dmrs_slots,
            base_station_delay=clock.from_ms(link.base_station_delay_ms),
            receiver_delay=clock.from_ms(link.receiver_delay_ms) + processing,
            feedback_delay=link.feedback_slots * clock.slot + feedback_processing,
            short_grant_slots=_MOST_ADDED_SLOTS if has_nr_grants and link.capability == 1 else 0,
            sends_feedback=control is not None,
        )

    def tick_from(self, time: Time) -> Time:
        """The first tick at or after `time`."""
        return -(-time // self.frame) * self.frame

    def slots_at(self, tick: Time) -> Time:
        """The data slots that this tick's frame may use."""
        return self._at(self.downlink_slots, tick // self.frame)

    def carries_data(self, slot: int) -> bool:
        """Whether the slot with this number, counted from time 0, may carry data."""
        return bool(self._at(self.is_data, slot))

    def slot_end(self, tick: Time, slots: Time) -> Time:
        """When so many of the data slots of this tick's frame are over."""
        return tick + (self.reference_slots + slots) * self.slot

    def added_processing(self, slots: Time) -> Time:
        """The time that a grant of so many data slots adds to the receiver's processing."""
        lacking: Any = _LONG_GRANT_SLOTS - self.dmrs_slots - slots
        added: Time = np.minimum(np.maximum(lacking, 0), self.short_grant_slots) * self.slot
        return added

    @property
    def shortest_grant(self) -> int:
        """From a tick until the receiver begins its usual processing of the shortest grant."""
        return int(self.slot_end(0, 1) + self.added_processing(1))

    def downlink_tick(self, time: Time) -> Time:
        """The first tick from `time` on whose frame may carry data."""
        index = -(-time // self.frame)
        return (index + self._at(self._frames_to_downlink, index)) * self.frame

    def downlink_tick_before(self, tick: Time) -> Time:
        index = tick // self.frame - 1
        return (index - self._at(self._frames_since_downlink, index)) * self.frame

    def data_slots_before(self, time: Time) -> Time:
        """How many are over by `time`, counted from time 0."""
        slots = time // self.slot
        periods = slots // len(self.is_data)
        before: Any = self._data_before
        count: Time = periods * before[-1] + before[slots - periods * len(self.is_data)]
        return count

    def last_data_end(self, time: Time) -> Time:
        """The end of the last data slot that is over by `time`; `time` itself if all carry data."""
        if self.is_all_data:
            return time
        slots = time // self.slot
        return (slots - self._at(self._slots_since_data, slots - 1)) * self.slot

    def last_usable_end(self, due: Time) -> Time:
        """The same for a grant from its frame's start, which must leave time for what it adds."""
        end = self.last_data_end(due)
        for _ in range(self.short_grant_slots):
            slots = (end - 1) % self.frame // self.slot + 1 - self.reference_slots
            is_late: Any = end + self.added_processing(slots) > due
            end = self.last_data_end(end - is_late * self.slot)
        return end

    def feedback_time(self, end: Time) -> Time:
        """When the base station can act on the outcome of a block that ended at `end`."""
        time = end + self.feedback_delay
        if not self.sends_feedback:
            return time
        slot = -(-time // self.slot)
        uplink_end = (slot + self._at(self._slots_to_uplink, slot) + 1) * self.slot
        heard: Time = uplink_end + self.base_station_delay
        return heard

    def retry_tick(self, end: Time) -> Time:
        """The first tick at which a block that failed at `end` may be sent again."""
        return self.downlink_tick(self.feedback_time(end))

    def _at(self, pattern: Any, place: Time) -> Time:
        """An entry of a pattern that repeats."""
        entry: Time = pattern[place % len(pattern)]
        return entry


def _processing(cell: Cell, capability: int | None) -> int:
    """N1 in clock steps, or 0 where it is not defined."""
    symbols = PROCESSING_SYMBOLS.get(capability or 0, {}).get(cell.spacing_khz, 0)
    return int(2 * symbols) * cell.clock.slot // 2


def _steps_to_next(is_set: Bools) -> Ints:
    """From each place of a pattern that repeats to the first, from there on, that is set."""
    places = np.arange(len(is_set))
    targets = np.flatnonzero(np.concatenate([is_set, is_set, [True]]))
    return targets[targets.searchsorted(places)] - places


def _steps_since_last(is_set: Bools) -> Ints:
    return _steps_to_next(is_set[::-1])[::-1].copy()
