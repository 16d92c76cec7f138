"""Finding what fits a frame, in a bounded number of tries of a frame solver.

    begin(offer)
    fits = False
    while next_request(offer, gains, fits):
        fits = solve(...)  # for each queue's demand and spare weight; it grants only if that fits
    conclude(offer)

Each try that fails leaves its prices behind, and a lower limit on the next one's load.
"""

from schedulers.grants import clear_grants
from schedulers.jit import NONE, Floats, Row, Table, inner, kernel
from schedulers.mac.admission import admit, block_load, request
from schedulers.mac.dropping import AFTER, BEFORE, drop
from schedulers.mac.offer import Offer, tables
from schedulers.mac.queues import NEVER, bits_ahead, first_unsent, room_bits
from schedulers.mac.rough_rates import assess, may_cut, rough_load
from schedulers.mac.sizing import idle_unused, sendable_bits, write_outcome

MOST_TRIES = 12
_LONE_TRIES = 3  # of those tries are kept for single packets
FEW_PACKETS = 6  # so many are simply tried; with more, a solver is shown only what might fit
_WIDE_ROOM = 1.3  # the load that a first try may have, which allows for the error of rough loads
_FIRST_MARGIN, _MARGIN_GROWTH = 2e-3, 3.0  # a failed load is cut by this share, more at each try
_EASY_MARGIN, _MOST_MARGIN = 0.03, 0.5
_NEARLY_FULL = 0.9
_SURPLUS_LOAD = 0.05  # so much unused room is worth another try

# What the last request held.
_NEW = 0  # there was none
_EVERYTHING = 1
_ESTIMATED = 2  # the packets that fit by their rough loads
_PRICED = 3  # fewer, by the prices of a failed try
_SURPLUS = 4  # all that a try carried, with what it left offered to others
_ALONE = 5  # a single packet


@kernel(inline="always")
def next_request(offer: Offer, gains: Floats, fits: bool) -> bool:
    """Take in the answer to the last request. Set the next, and return whether there is one."""
    frame, queues, packets = tables(offer)
    frame.tries += 1
    frame.fitted |= fits
    if frame.stage == _NEW and fits:
        frame.stage = _EVERYTHING
    elif frame.stage == _NEW and frame.packets <= FEW_PACKETS:
        frame.stage = _EVERYTHING
        ask_everything(offer)
        return True
    if frame.stage <= _EVERYTHING and not fits:
        assess(frame, queues, gains)
        frame.dropping = drop(frame, queues, packets, BEFORE)
        if frame.dropping and frame.is_direct:
            return False
        frame.scale = 1.0
        frame.failed_priority = NEVER
        frame.room = frame.wide_room = _WIDE_ROOM
    if fits:
        _size_blocks(frame, queues, packets)
    if frame.stage == _NEW or (fits and _widen_room(frame, queues)):
        frame.stage = _ESTIMATED
    elif not fits and frame.stage <= _PRICED and frame.tries < MOST_TRIES - _LONE_TRIES:
        _tighten(frame, queues, packets)
        frame.stage = _PRICED
    elif fits and _return_surplus(frame, queues, packets):
        return True
    else:
        return _ask_alone(frame, queues, packets)
    return admit(frame, queues, packets) or _ask_alone(frame, queues, packets)


@kernel(inline="always")
def conclude(offer: Offer) -> None:
    """Answer with the grants of the last try that fitted, and with the packets to give up."""
    frame, queues, packets = tables(offer)
    if frame.assessed:  # otherwise everything fitted at once
        if not frame.fitted:
            clear_grants(offer.grants, frame.users)
        idle_unused(offer)
        frame.dropping = frame.dropping or drop(frame, queues, packets, AFTER)
    write_outcome(offer, frame.dropping)


@inner
def is_easy(frame: Row) -> bool:
    """Whether a smaller request would cost little: some of it could wait, or some must be lost."""
    return bool(frame.full and (frame.optional or frame.lossy) and not frame.thorough)


@inner
def ask_everything(offer: Offer) -> None:
    """A solver may try this request by itself, and tell the first `next_request` if it fits."""
    for queue in tables(offer)[1]:
        queue.admitted = queue.end - queue.first
        queue.demand_bits = queue.bits
        queue.spare_weight = queue.weight if queue.bits else 0.0


@inner
def _size_blocks(frame: Row, queues: Table, packets: Table) -> None:
    for queue in queues:
        queue.sent_bits = queue.demand_bits
        if queue.demand_bits < queue.bits:
            queue.sent_bits = max(queue.demand_bits, sendable_bits(frame, queue, packets))


@inner
def _widen_room(frame: Row, queues: Table) -> bool:
    """Whether an estimate kept packets out, and the frame has now proved to hold more."""
    if frame.stage != _ESTIMATED or not frame.full or frame.tries > MOST_TRIES // 3:
        return False
    carried = 0.0
    for queue in queues:
        if room_bits(queue) > 0:
            carried += rough_load(frame, queue, room_bits(queue), queue.window)
    if carried < _NEARLY_FULL * frame.wide_room:
        return False
    frame.scale = max(carried, frame.wide_room)
    frame.room = frame.wide_room = _WIDE_ROOM * frame.scale
    return True


@inner
def _tighten(frame: Row, queues: Table, packets: Table) -> None:
    """Rule out the failed request, by a margin that grows with each failure."""
    worst_priority = 0
    for queue in queues:
        if queue.demand_bits > 0 or queue.spare_weight > 0:
            worst_priority = max(worst_priority, queue.priority)
    frame.failures = 0 if worst_priority < frame.failed_priority else frame.failures + 1
    frame.failed_priority = min(frame.failed_priority, worst_priority)
    first_margin = _EASY_MARGIN if is_easy(frame) else _FIRST_MARGIN
    margin = min(first_margin * _MARGIN_GROWTH**frame.failures, _MOST_MARGIN)
    load = _correct_loads(frame, queues, packets)
    frame.room = min((1 - margin) * load, frame.scale)
    if is_easy(frame) and load < _NEARLY_FULL:  # there was room, so the solver must try harder
        frame.room = frame.scale
        frame.thorough = True


@inner
def _correct_loads(frame: Row, queues: Table, packets: Table) -> float:
    """Correct the rough loads by a failed try's prices. Returns the try's load."""
    load = priced_load = 0.0
    for queue in queues:
        if queue.admitted:
            queue.load = min(block_load(frame, queue, packets, queue.first + queue.admitted), 1e3)
            load += queue.load_factor * queue.load
            priced_load += queue.priced_load
    if not priced_load > 0:
        return load
    for queue in queues:
        if queue.admitted:
            queue.load_factor = max(queue.priced_load / queue.load, 1e-3)
        else:
            queue.load_factor *= max(priced_load / load, 1.0)
    frame.scale = 1.0
    return priced_load


@inner
def _return_surplus(frame: Row, queues: Table, packets: Table) -> bool:
    """If what was spare has emptied a queue, make that a demand and offer the rest to others.

    This may happen more than once, because those who get the surplus may run out of bits too.
    """
    again = frame.stage == _SURPLUS and frame.tries < MOST_TRIES // 2
    if not (again or frame.stage in (_ESTIMATED, _PRICED)):
        return False
    surplus = 0.0
    waiting = False
    for queue in queues:
        row = first_unsent(queue, packets, float(queue.sent_bits))
        if may_cut(frame, queue, packets, row):
            waiting = True
        elif queue.spare_weight > 0 and queue.sent_bits > 0:
            surplus += (room_bits(queue) - queue.sent_bits) * queue.frames_per_bit
        waiting |= row < queue.end and not queue.sent_bits and not queue.spare_weight
        queue.admitted = row - queue.first
    if not (frame.segments and waiting and surplus > _SURPLUS_LOAD):
        return False
    frame.stage = _SURPLUS
    request(frame, queues, packets, NEVER)
    return True


@inner
def _ask_alone(frame: Row, queues: Table, packets: Table) -> bool:
    """Limits are estimates, so before a frame goes unused, the likeliest heads are tried alone."""
    for queue in queues:
        if queue.sent_bits > 0:
            return False
    best, best_key = NONE, (NEVER, 0.0)
    for k, queue in enumerate(queues):
        queue.demand_bits = 0
        queue.spare_weight = 0.0
        if queue.solo_bits > 0 and queue.bits > 0 and not queue.tried_alone:
            share = max(packets[queue.first].bits - queue.credit_bits, 1e-3) / queue.solo_bits
            if share <= 1 and (queue.priority, share) < best_key:
                best, best_key = k, (queue.priority, share)
    frame.lone_tries += 1
    if best == NONE or frame.lone_tries > _LONE_TRIES:
        return False
    frame.stage = _ALONE
    frame.segments = False
    queue = queues[best]
    queue.demand_bits = bits_ahead(queue, packets, queue.first + 1)
    queue.spare_weight = 1.0
    queue.tried_alone = True
    return True
