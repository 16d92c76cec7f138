"""`size_blocks`: the queue rules on a grid that a plug-in has filled."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from schedulers.contract import Allocation, Frame
from schedulers.grants import add_up, list_grants
from schedulers.jit import Floats, Ints, entry
from schedulers.mac.dropping import AFTER, BEFORE, drop
from schedulers.mac.link_adaptation import FIXED, adapt
from schedulers.mac.offer import Offer, begin, tables
from schedulers.mac.rough_rates import assess
from schedulers.mac.sizing import idle_unused, sendable_bits, sum_grants, write_outcome


def size_blocks(frame: Frame, owner: ArrayLike, power_w: ArrayLike) -> Allocation:
    """Turn a grid of owners and powers into an allocation that keeps to the BLER targets.

    Each user sends as many whole packets as its resource elements (REs) carry with the frame's
    code, and then a segment if that packet has time left. A retransmission goes whole or not at
    all. The power limits and `deadline_slots` are not checked here, but by the simulator.

    Args:
        frame: The :class:`Frame` to schedule, with M subcarriers and N slots.
        owner: (M, N) user of each RE, as an index into the frame's users, or -1 for idle.
        power_w: (M, N) power of each RE in watts, or one number for every RE in use.

    Returns:
        An :class:`Allocation` in which REs that carry nothing are idle. Its `discard` has the
        packets that the built-in schedulers would give up.

    Example:
        >>> import netsim
        >>> import numpy as np
        >>> frame = netsim.Frame(np.full((1, 10), 100.0), 5, 5.0, 1000, 5, 1e-3, 1)
        >>> allocation = netsim.size_blocks(frame, owner=np.zeros((10, 5), int), power_w=0.1)
        >>> allocation.bits.tolist()  # a segment of the 1,000 bits that wait
        [135]
    """
    users, shape = len(frame.bits), (frame.gains.shape[1], frame.slots)
    owners, powers = np.asarray(owner), np.asarray(power_w, dtype=np.float64)
    for name, array in (("owner", owners), ("power_w", powers if powers.ndim else owners)):
        if array.shape != shape:
            raise ValueError(
                f"{name} has the shape {array.shape}; it must be (subcarriers, slots) = {shape}"
            )
    whole = owners.dtype.kind in "iu" or (owners.dtype.kind == "f" and not (owners % 1).any())
    if not whole or owners.min() < -1 or owners.max() >= users:
        raise ValueError(f"owner must hold whole numbers from 0 to {users - 1}, or -1 for idle")
    powers = np.ascontiguousarray(np.where(owners >= 0, powers, 0.0))
    if not 0 <= powers.min() <= powers.max() < np.inf:
        raise ValueError("power_w must be finite and not negative")
    offer = Offer.of(frame)
    size_grid(offer, np.array(owners, np.int64, order="C"), powers)
    return offer.allocation()


def size_grid(offer: Offer, owner: Ints, power_w: Floats) -> None:
    """Answer the offer with this grid, as `size_blocks` does."""
    adapt(offer, offer.gains, partial(_size, owner, power_w), FIXED)
    if offer.link.needs_fitting and offer.gives_up:
        _keep_sent_heads(offer)


@entry
def _size(owner: Ints, power_w: Floats, offer: Offer, gains: Floats) -> None:
    begin(offer)
    frame, queues, packets = tables(offer)
    list_grants(offer.grants, frame.users, owner, power_w)
    assess(frame, queues, gains)
    dropping = drop(frame, queues, packets, BEFORE)
    sum_grants(offer, gains)
    for queue in queues:
        queue.sent_bits = sendable_bits(frame, queue, packets)
    idle_unused(offer)
    dropping = dropping or drop(frame, queues, packets, AFTER)
    if frame.is_stand_in:  # it only says which packets to give up, and the link sizes the blocks
        list_grants(offer.grants, frame.users, owner, power_w)
        for queue in queues:
            queue.sent_bits = 0
    write_outcome(offer, dropping)


@entry
def _keep_sent_heads(offer: Offer) -> None:
    """A head that the stand-in gave up may fit on the real link."""
    frame, queues, packets = tables(offer)
    for k, queue in enumerate(queues):
        grant = offer.grants.rows[k]
        if grant.bits >= packets[queue.first].bits:
            grant.discards = 0
    add_up(offer.grants, frame.users)
