"""From shares of subcarriers to whole REs."""

from numpy import float32 as f32

from schedulers.jit import NONE, Ints, Row, Table, vectorised
from schedulers.solver.dual import assign_softly, maximise_lagrangian, power_price
from schedulers.solver.element import ZERO
from schedulers.solver.records import LANES

_SLIGHT = 0.02  # a share too small to be given an RE


@vectorised
def round_shares(
    cell: Row,
    users: Table,
    lagrangians: Table,
    assignments: Table,
    prices: Table,
    edges: Ints,
    owner: Ints,
) -> None:
    """Give each RE to the user who is owed most, so that ties split as the shares do."""
    count, assignment = len(users), assignments[0]
    for m in range(cell.subcarriers):
        for slot in range(edges[-1], cell.slots):
            owner[m, slot] = NONE
    for tile in range(len(lagrangians)):
        row = lagrangians[tile]
        for j in range(len(edges) - 1):
            slot, end = edges[j], edges[j + 1]
            for k in range(count):
                if cell.slot_limited and users[k].window > slot:
                    users[k].level = prices[k].value / power_price(cell, prices, count, slot)
                    maximise_lagrangian(cell, users[k], row[k], prices[k].value)
            assign_softly(cell, users, row, assignment, slot)
            _find_winners(users, row, assignment, slot, end - slot)
            for m in range(tile * LANES, min((tile + 1) * LANES, cell.subcarriers)):
                winner = int(assignment.winner[m % LANES])
                if winner == NONE:
                    _deal(users, row, m, owner, slot, end)
                for n in range(slot, end if winner != NONE else 0):
                    owner[m, n] = winner


@vectorised
def _find_winners(
    users: Table, lagrangians: Table, assignment: Row, first: int, slots: int
) -> None:
    """Complete each `share`, and find the subcarriers that one user has nearly all of."""
    for i in range(LANES):
        assignment.winner[i] = NONE
    for k in range(len(users)):
        lagrangian, open_to = lagrangians[k], users[k].window > first
        for i in range(LANES):
            share = lagrangian.share[i] * lagrangian.on[i] * assignment.inverse[i]
            lagrangian.share[i] = share if open_to else ZERO
            assignment.winner[i] = (
                f32(k) if lagrangian.share[i] >= f32(1 - _SLIGHT) else assignment.winner[i]
            )
    for k in range(len(users)):
        owed = ZERO
        for i in range(LANES):
            winner = assignment.winner[i]
            owed += lagrangians[k].share[i] - f32(winner == f32(k)) if winner >= ZERO else ZERO
        users[k].carry += owed * slots


@vectorised
def _deal(
    users: Table, lagrangians: Table, subcarrier: int, owner: Ints, first: int, end: int
) -> None:
    """Deal slots first .. end - 1 of a subcarrier that users share."""
    lane, used, largest = subcarrier % LANES, 0.0, 0.0
    for k in range(len(users)):
        share = lagrangians[k].share[lane]
        users[k].carry += share * (end - first)
        used, largest = used + share, max(largest, share)
    for slot in range(first, end):
        winner, owed = NONE, -1e9 if used > 1 - _SLIGHT else 0.5
        for k in range(len(users)):
            if lagrangians[k].share[lane] > _SLIGHT * largest and users[k].carry > owed:
                winner, owed = k, users[k].carry
        owner[subcarrier, slot] = winner
        if winner != NONE:
            users[winner].carry -= 1
