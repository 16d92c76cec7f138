"""The engine: two functions, which every driver calls in turn.

    while (offer := observe(state, inputs)) is not None:
        scheduler.fill_grants(offer)
        step(state, inputs)

`observe` lets packets expire and arrive (one that arrives on a tick is in time), and fills the
offer with the queues and the CSI. Ticks with nothing to send, or no downlink slot, are skipped.
The answer is the offer's table of grants. `step` puts those on the PDCCH, adds the configured ones,
checks them, sends them over the true channel, and settles the packets by what decodes and is heard.
"""

from netsim.engine import queues
from netsim.engine.configured import add_configured
from netsim.engine.legality import IllegalAllocation, broken_rule, explain
from netsim.engine.offer import next_offer
from netsim.engine.pdcch import choose_levels, fill_pdcch
from netsim.engine.state import State
from netsim.engine.transmission import feedback_due, transmit
from netsim.inputs import Inputs
from schedulers.contract import Feedback
from schedulers.jit import Table
from schedulers.mac.offer import Offer


def observe(state: State, inputs: Inputs, until: int | None = None) -> Offer | None:
    """Go on to the next tick with something to send, and return its offer.

    None if there is none before the tick `until`, by default the end of the inputs. Without a
    `step` in between, a second call gives the same offer again. An offer has no users if its frame
    carries only broadband or configured grants.
    """
    if not advance(state, inputs, inputs.end if until is None else min(until, inputs.end)):
        return None
    return measure(state, inputs)


def advance(state: State, inputs: Inputs, until: int) -> bool:
    """The first half of `observe`, which looks only at the queues. Returns whether it stopped."""
    every_tick = state.broadband is not None
    while state.now < until:
        if state.arrived_until >= state.batch_end:
            state.expect(inputs.arrivals(state.arrived_until))
            if state.has_configured:
                state.share(occasions=inputs.occasions)
        state.now, state.arrived_until, users, state.rows = next_offer(
            state, inputs.mean_csi, state.now, state.arrived_until, until, every_tick
        )
        if users >= 0:
            state.offer.users = users
            return True
    return False


def measure(state: State, inputs: Inputs) -> Offer:
    """The second half, which adds the channel. Coupled cells wait until the tick to call it."""
    offer = state.offer
    index = offer.index = state.now // state.clock.frame
    offer.time_s = state.now / state.clock.steps_per_s
    if not state.rows:
        return offer
    user_ids = state.user_ids = state.offered_ids[: state.rows]
    csi, state.gains = inputs.gains(index, user_ids)
    offer.csi_correlation = inputs.csi_correlation(index)
    if interference := inputs.interference:
        csi = interference.known(user_ids, csi)
        offer.csi_correlation *= interference.correlation
        # The neighbours' loads change it.
        offer.queues["mean_gain"][: state.rows] = inputs.mean_csi[user_ids]
    state.csi = csi
    offer.gains = csi[:, : offer.shape[0]].copy() if state.has_slice else csi
    if state.limits_pdcch:
        choose_levels(state, csi, offer.csi_correlation)
    if state.rows > offer.users:
        offer.gains = offer.gains[: offer.users].copy()
        offer.gains[:, state.configured_units[: offer.frame["reserved_units"]]] = 0
    state.is_signalled = not (state.has_control or state.has_configured)
    return offer


def signal(state: State) -> None:
    """The first stage of `step`, for those who must see all grants before they are sent."""
    offer = state.offer
    if state.is_signalled or offer.gives_up:
        return
    state.is_signalled = True
    if state.has_control:
        fill_pdcch(state)
    if state.rows > offer.users:
        add_configured(state, state.rows, state.now)
        offer.users = state.rows
        offer.gains = state.csi[:, : offer.shape[0]]


def step(state: State, inputs: Inputs) -> bool:
    """Check the grants that answer the offer, decode their blocks, and settle their packets.

    Returns False if the answer gave up packets instead, so that the tick is to be offered again.
    Raises IllegalAllocation, and then leaves the state as it was.
    """
    offer = state.offer
    if offer.gives_up:
        queues.discard(state, state.now)
        return False
    if not state.is_signalled:
        signal(state)
    if offer.users:
        gains, draws = state.gains, inputs.draws(offer.index, state.user_ids)
        if interference := inputs.interference:
            gains = interference.met(offer.index, state.user_ids, gains, state.allocation)
        if not transmit(state, state.csi, gains, draws, state.now):
            raise IllegalAllocation(explain(offer, broken_rule(offer)))
        if state.feedback is not None:
            _send_feedback(state)
    if state.broadband:
        state.broadband.serve(offer)
    state.now += state.clock.frame
    return True


def _send_feedback(state: State) -> None:
    assert state.feedback is not None
    grants = state.offer.grants.rows[: state.offer.users]
    sent = (grants["sent_bits"] > 0) & ~grants["is_configured"]  # those are not the scheduler's
    if sent.any():
        columns = (grants[name][sent] for name in ("user_id", "sent_bits", "is_acknowledged"))
        feedback = Feedback(state.offer.index, *columns)
        state.feedback.append((feedback_due(state, state.now), feedback))


def remainder(state: State, inputs: Inputs, end: int) -> Table:
    """The packets not yet released, as they stand if the run ends at the tick `end`."""
    state = state.copy()
    # One slot earlier, only those whose deadline has really passed have no slot left.
    time = end - state.clock.slot + 1
    while state.arrived_until < end:
        state.expect(batch := inputs.arrivals(state.arrived_until))
        queues.admit(state, end, time)
        state.arrived_until = batch.until
    queues.expire(state, time)
    packets = state.held_packets
    return packets[: packets["arrival"].searchsorted(end)]  # a tick may have been observed in vain
