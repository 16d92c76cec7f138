"""Which slots may carry data, and when feedback gets back. See `scenario.timing`.

A cell without `pattern_slots` has neither TDD nor reference slots, and may use every slot.
"""

from schedulers.jit import Row, Table, entry, inner, kernel


@kernel(inline="always")
def tick_from(cell: Row, time: int) -> int:
    """The first tick at or after `time`."""
    tick: int = (time + cell.frame - 1) // cell.frame * cell.frame
    return tick


@inner
def _data_slots_before(cell: Row, time: int) -> int:
    periods, place = divmod(time // cell.slot, cell.pattern_slots)
    slots: int = periods * cell.data_before[cell.pattern_slots] + cell.data_before[place]
    return slots


@inner
def downlink_slots(cell: Row, tick: int) -> int:
    """The data slots that this tick's frame may use."""
    if not cell.pattern_slots:
        return int(cell.slots)
    return _data_slots_before(cell, tick + cell.frame) - _data_slots_before(cell, tick)


@inner
def downlink_tick(cell: Row, tick: int, step: int) -> int:
    """From `tick` on, or back if `step` is negative, the first whose frame may carry data."""
    while not downlink_slots(cell, tick):
        tick += step
    return tick


@inner
def slots_left(cell: Row, now: int, expiry: int) -> int:
    """The data slots until `expiry`. If some are in later frames, this one counts as whole."""
    if not cell.pattern_slots:
        return int((expiry - now) // cell.slot)
    left = _data_slots_before(cell, expiry) - _data_slots_before(cell, now)
    here = downlink_slots(cell, now)
    return left if left <= here else left - here + cell.slots


@inner
def last_data_end(cell: Row, time: int) -> int:
    """The end of the last data slot that is over by `time`."""
    if not cell.pattern_slots:
        return time
    slots = _data_slots_before(cell, time)
    end: int = time // cell.slot * cell.slot
    while _data_slots_before(cell, end - cell.slot) == slots:
        end -= cell.slot
    return end


@inner
def feedback_time(cell: Row, end: int) -> int:
    """When the base station can act on the outcome of a block that ended at `end`."""
    time: int = end + cell.feedback_delay
    if not cell.has_uplink:
        return time
    slot = (time + cell.slot - 1) // cell.slot
    while not cell.is_uplink[slot % cell.pattern_slots]:
        slot += 1
    return int((slot + 1) * cell.slot + cell.base_station_delay)


@inner
def retry_tick(cell: Row, end: int) -> int:
    """The first at which a block that failed at `end` may be sent again."""
    return downlink_tick(cell, tick_from(cell, feedback_time(cell, end)), cell.frame)


@entry
def frame_feedback_time(cells: Table, frame_end: int) -> int:
    """When the outcome of all of a frame's blocks is known."""
    return feedback_time(cells[0], last_data_end(cells[0], frame_end))
