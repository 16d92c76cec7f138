"""The engine: two functions, which every driver calls in turn.

    while (frame := observe(state, inputs)) is not None:
        step(state, inputs, scheduler.schedule(frame))

At a tick, in this order: packets with no slot left expire, those that have arrived join their
queues (a packet that arrives on the tick is in time), the scheduler is asked, and the whole frame
is decoded. Ticks with nothing to send, or with no downlink slot, are skipped.
"""

from typing import Any

from netsim.engine import queues
from netsim.engine.decoding import transmit
from netsim.engine.legality import IllegalAllocation, as_arrays, discards, explain
from netsim.engine.nr_decoding import transmit_nr
from netsim.engine.offer import MORE_ROOM, advance
from netsim.engine.state import State
from netsim.engine.tdd import frame_feedback_time
from netsim.inputs import Inputs
from schedulers.contract import Feedback, Frame
from schedulers.jit import Table
from schedulers.phy import grants


def observe(
    state: State, inputs: Inputs, until: int | None = None, borrow: bool = False
) -> Frame | None:
    """Go on to the next tick with something to send, and return its frame.

    None if there is none before the tick `until`, by default the end of the inputs. Without a
    `step` in between, a second call gives the same frame again. A caller that will neither change
    the frame nor keep it past the next call may `borrow` it, which spares the copying.
    """
    until = inputs.end if until is None or until > inputs.end else until
    users = packets = 0
    while users <= 0:
        if users == MORE_ROOM:
            state.reserve(packets)
        if state.now >= until:
            return None
        state.now, state.arrived_until, users, packets = advance(
            state.cell,
            state.users,
            state.blocks,
            state.packets,
            state.offer,
            state.frames.columns,
            inputs.mean_csi,
            *inputs.arrivals(state.arrived_until),
            state.arrived_until,
            state.now,
            until,
        )
    frame = state.frames.lend(users, packets) if borrow else state.frames.new(users, packets)
    fields, clock = frame.__dict__, state.clock
    index = fields["index"] = state.now // clock.frame
    state.user_ids = frame.user_ids.copy()
    state.csi, state.gains = inputs.gains(index, state.user_ids)
    fields["csi_correlation"] = inputs.csi_correlation(index)
    if interference := inputs.interference:
        state.csi = interference.known(state.user_ids, state.csi)
        fields["csi_correlation"] *= interference.correlation
    fields["gains"] = state.csi if borrow else state.csi.copy()
    fields["time_s"] = state.now / clock.steps_per_s
    return frame


def step(state: State, inputs: Inputs, allocation: Any) -> bool:
    """Check the answer to the observed frame, decode it, and settle its packets.

    Returns False if it gave up packets instead, so that the same tick is to be offered again.
    Raises IllegalAllocation, and then leaves the state as it was.
    """
    users, subcarriers = state.csi.shape
    grid = as_arrays(allocation, users, subcarriers, state.frames.constants["slots"])
    tables = state.cell, state.users, state.blocks, state.packets, state.offer
    if allocation.discard is not None and (counts := discards(allocation, users)) is not None:
        if not queues.discard(*tables, *grid, counts, state.now):
            raise IllegalAllocation(explain(state.cell, state.offer, *grid))
        return False
    index = state.now // state.clock.frame
    draws, gains = inputs.draws(index, state.user_ids), state.gains
    if interference := inputs.interference:
        gains = interference.met(index, state.user_ids, gains, grid)
    link = state.held_snr, state.reception, state.csi, gains
    if state.frames.constants["mcs_table"]:
        room = grants.memory_for(users, *grid[0].shape)
        is_legal = transmit_nr(*tables, *link, draws, *grid, state.now, *room)
    else:
        is_legal = transmit(*tables, *link, draws, *grid, state.now)
    if not is_legal:
        raise IllegalAllocation(explain(state.cell, state.offer, *grid))
    state.now += state.clock.frame
    if state.feedback is not None and len(places := state.offer["sent_bits"][:users].nonzero()[0]):
        sent = state.offer[places]
        feedback = Feedback(index, sent["user_ids"], sent["sent_bits"], sent["decoded"] > 0)
        state.feedback.append((frame_feedback_time(state.cell, state.now), feedback))
    return True


def next_busy_tick(state: State, inputs: Inputs) -> int:
    """The first tick from `state.now` on at which a packet may join or wait."""
    since = state.arrived_until
    while True:
        arrivals = inputs.arrivals(since)
        tick = queues.next_busy_tick(state.cell, state.users, arrivals.time, since, state.now)
        if tick >= 0 or arrivals.until >= inputs.end:
            return tick if tick >= 0 else inputs.end
        since = arrivals.until


def remainder(state: State, inputs: Inputs, end: int) -> Table:
    """The packets not yet released, as they stand if the run ends at the tick `end`."""
    state = state.copy()
    # One slot earlier, only those whose deadline has really passed have no slot left.
    time = end - state.clock.slot + 1
    while state.arrived_until < end:
        times, user_ids, bits, until = inputs.arrivals(state.arrived_until)
        state.reserve(len(times))
        span = state.arrived_until, min(until, end)
        queues.admit(state.cell, state.users, state.packets, times, user_ids, bits, *span, time)
        state.arrived_until = until
    queues.expire(state.cell, state.users, state.blocks, state.packets, time)
    packets = state.release(pending=True)
    return packets[: packets["arrival"].searchsorted(end)]  # a tick may have been observed in vain
