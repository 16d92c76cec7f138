"""Moving power between the blocks of a grid, each of which keeps the shape of its own."""

import math

from schedulers.jit import NONE, Floats, Ints, Row, Table, clear, inner


@inner
def share_power(
    cell: Row, queues: Table, runs: Table, edges: Ints, slot_w: Floats, save: bool, spend: bool
) -> None:
    """Scale each grant by its queue's `power_scale`, which this sets from the `needed_scale`s.

    Short blocks get what they need if others can spare it. Then those get back what is left of
    theirs, unless `save`. With `spend`, all rise alike until a limit is reached.
    """
    used_w, more_w = slot_w[0], slot_w[1]
    clear(used_w)
    for k in range(len(queues)):
        queues[k].power_scale = min(queues[k].needed_scale, 1.0)
        _add(used_w, runs[edges[k] : edges[k + 1]], queues[k].power_scale)
    turn = _next_short(queues, (NONE, 0.0, NONE))
    while turn[2] != NONE:
        queue, grant = queues[turn[2]], runs[edges[turn[2]] : edges[turn[2] + 1]]
        clear(more_w)
        _add(more_w, grant, 1.0)
        if _room(cell, used_w, more_w) >= queue.needed_scale - 1:
            queue.power_scale = queue.needed_scale
            _add(used_w, grant, queue.needed_scale - 1)
        turn = _next_short(queues, turn)
    clear(more_w)
    for k in range(len(queues)):
        _add(more_w, runs[edges[k] : edges[k + 1]], max(1 - queues[k].power_scale, 0.0))
    returned = 0.0 if save else min(_room(cell, used_w, more_w), 1.0)
    for n in range(cell.slots):
        used_w[n] += returned * more_w[n]
    rise = 1 + _room(cell, used_w, used_w) if spend else 1.0
    for k in range(len(queues)):
        queue = queues[k]
        queue.power_scale = rise * (queue.power_scale + returned * max(1 - queue.power_scale, 0.0))
        for run in runs[edges[k] : edges[k + 1]]:
            run.power_w *= queue.power_scale


@inner
def keep_slot_limit(cell: Row, runs: Table, slot_w: Floats) -> None:
    """Lower all power alike, until no slot is over its limit."""
    clear(slot_w)
    _add(slot_w, runs, 1.0)
    most_w = cell.slot_power_w
    for n in range(cell.slots):
        most_w = max(most_w, slot_w[n])
    if most_w > cell.slot_power_w:
        for run in runs:
            run.power_w *= cell.slot_power_w / most_w


@inner
def _add(slot_w: Floats, grant: Table, scale: float) -> None:
    for run in grant:
        for n in range(run.slot, run.slot + run.length):
            slot_w[n] += scale * run.power_w


@inner
def _room(cell: Row, used_w: Floats, more_w: Floats) -> float:
    """How many times `more_w` fits on top of `used_w`, in every slot and in the frame."""
    room, total_w, total_more_w = 1e30, 0.0, 0.0
    for n in range(cell.slots):
        total_w, total_more_w = total_w + used_w[n], total_more_w + more_w[n]
        if more_w[n] > 0:
            room = min(room, (cell.slot_power_w - used_w[n]) / more_w[n])
    return max(min(room, (cell.power_w - total_w) / max(total_more_w, 1e-300)), 0.0)


@inner
def _next_short(queues: Table, last: tuple[int, float, int]) -> tuple[int, float, int]:
    """The priority, need and place of the next queue that lacks power, the lowest first."""
    best = (2**62, math.inf, NONE)
    for k in range(len(queues)):
        turn = (queues[k].priority, queues[k].needed_scale, k)
        if queues[k].needed_scale > 1 and last < turn < best:
            best = turn
    return best
