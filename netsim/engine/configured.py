"""Configured grants in a frame: rows that recur, and that no scheduler sees.

They take the lowest virtual resource blocks. The scheduler is offered the rest of the band and of
the power, and their rows join its answer afterwards.
"""

from netsim.engine.state import State
from schedulers.grants import add_up
from schedulers.jit import NONE, Row, clear, entry, inner


@inner
def occasion_at(state: State, user_id: int, now: int) -> int:
    """The place of this tick among the user's occasions, or NONE."""
    frame = now // state.timing.frame % state.users[user_id].cycle_frames
    for place, occasion in enumerate(state.occasions[user_id]):
        if occasion.units and occasion.frame == frame:
            return place
    return NONE


@inner
def reserve(state: State, units: int) -> None:
    """Take so many units, and their share of the power, out of the offer."""
    frame = state.offer.frame
    frame.reserved_units = units
    frame.power_w = state.rules.power_w * (1 - units / frame.units)
    frame.slot_limit_w = state.rules.slot_limit_w * (1 - units / frame.units)


@entry
def add_configured(state: State, rows: int, now: int) -> None:
    """Widen the offer and its answer to all their `rows`."""
    offer = state.offer
    grants, scheduled = offer.grants, offer.frame.users
    count = _leave_reserved_units(state)
    clear(grants.rows[scheduled : rows + 1])
    for k in range(scheduled, rows):
        count = _add_grant(state, k, offer.queues[k], count, now)
    grants.rows[rows].first_run = grants.rows[rows].end_run = count
    offer.frame.users = rows
    reserve(state, 0)
    add_up(grants, rows)


@inner
def _leave_reserved_units(state: State) -> int:
    """A grant of a free shape may have strayed onto them. Returns the runs that are left."""
    frame, grants = state.offer.frame, state.offer.grants
    is_reserved = state.offer.by_unit[0]
    clear(is_reserved)
    for unit in state.configured_units[: frame.reserved_units]:
        is_reserved[unit] = True
    count = 0
    for grant in grants.rows[: frame.users]:
        first = count
        for place in range(grant.first_run, grant.end_run):
            if not is_reserved[grants.runs[place].unit]:
                grants.runs[count] = grants.runs[place]
                count += 1
        grant.first_run, grant.end_run = first, count
    return count


@inner
def _add_grant(state: State, k: int, queue: Row, count: int, now: int) -> int:
    """Its runs follow the first `count`. Returns how many there are then."""
    grant, user = state.offer.grants.rows[k], state.users[queue.user_id]
    occasion = state.occasions[queue.user_id, occasion_at(state, queue.user_id, now)]
    res = occasion.units * occasion.slots * state.offer.frame.element_res
    block_bits = state.link.format_for(res, float(user.configured_bits)).bits
    grant.bits = min(queue.bits, int(block_bits))
    grant.is_configured = True
    grant.first_run = count
    for unit in state.configured_units[occasion.first_unit : occasion.first_unit + occasion.units]:
        run = state.offer.grants.runs[count]
        run.grant, run.unit, run.power_w = k, unit, state.rules.even_w
        run.slot, run.length = 0, occasion.slots
        count += 1
    grant.end_run = count
    return count
