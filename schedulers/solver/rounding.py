"""From shares of subcarriers to whole REs."""

from numpy import float32 as f32

from schedulers.jit import NONE, vectorised
from schedulers.solver.dual import assign_softly, price_tile
from schedulers.solver.element import ZERO
from schedulers.solver.records import LANES, Index, Memory, parts

_SLIGHT = 0.02  # a share too small to be given an RE


@vectorised
def round_shares(memory: Memory) -> None:
    """Give each RE to the user who is owed most, so that ties split as the shares do."""
    problem = memory.problem
    memory.owner.fill(problem.users)
    for tile in range(len(memory.lagrangians)):
        for i in range(problem.classes):
            first, end = memory.edges[i], memory.edges[i + 1]
            if problem.slot_limited:
                price_tile(memory, tile, first)
            assign_softly(memory, tile, first)
            _find_winners(memory, tile, first, end)
            for lane in range(min(LANES, problem.subcarriers - tile * LANES)):
                m = Index(tile * LANES + lane)
                winner = int(memory.assignment.winner[lane])
                if winner == NONE:
                    _deal(memory, m, first, end)
                else:
                    for n in range(first, end):
                        memory.owner[m, n] = winner


@vectorised
def _find_winners(memory: Memory, tile: int, first: int, end: int) -> None:
    """Complete each `share`, and find the subcarriers that one user has nearly all of."""
    _, users, _ = parts(memory)
    assignment = memory.assignment
    for i in range(LANES):
        assignment.winner[i] = NONE
    for k, user in enumerate(users):
        lagrangian = memory.lagrangians[tile, k]
        may_use = user.window > first
        for i in range(LANES):
            share = lagrangian.share[i] * lagrangian.on[i] * assignment.inverse[i]
            share = lagrangian.share[i] = share if may_use else ZERO
            assignment.winner[i] = f32(k) if share >= f32(1 - _SLIGHT) else assignment.winner[i]
    for k, user in enumerate(users):
        lagrangian = memory.lagrangians[tile, k]
        owed = ZERO
        for i in range(LANES):
            winner = assignment.winner[i]
            owed += lagrangian.share[i] - f32(winner == f32(k)) if winner >= ZERO else ZERO
        user.owed += owed * (end - first)


@vectorised
def _deal(memory: Memory, m: Index, first: Index, end: Index) -> None:
    """Deal slots first .. end - 1 of a subcarrier that users share."""
    users = memory.users
    lagrangians, lane = memory.lagrangians[m // LANES], m % LANES
    used = largest = 0.0
    for k in range(memory.problem.users):
        share = lagrangians[k].share[lane]
        users[k].owed += share * (end - first)
        used += share
        largest = max(largest, share)
    count = Index(0)
    for k in range(memory.problem.users):
        memory.rivals[count] = k
        count = Index(count + (lagrangians[k].share[lane] > _SLIGHT * largest))
    for n in range(first, end):
        winner = memory.problem.users
        most_owed = -1e9 if used > 1 - _SLIGHT else 0.5  # an RE that is partly off may stay idle
        for place in range(count):
            k = memory.rivals[place]
            winner = k if users[k].owed > most_owed else winner
            most_owed = max(most_owed, users[k].owed)
        memory.owner[m, n] = winner
        users[winner].owed -= 1
