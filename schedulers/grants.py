"""The table of grants: who sends how many bits, on which resources and at what power.

A scheduler answers with a grid of owners and powers, which is turned into these rows once. All
that comes after it works on the rows: fitting to the link, checking, decoding and feedback.
"""

import numpy as np

from schedulers.bundle import Bundle
from schedulers.jit import NONE, Floats, Ints, Table, clear, entry, inner, kernel, record

GRANT = record(
    first_run=int,  # its resources are runs[first_run:end_run]
    end_run=int,
    bits=int,
    discards=int,  # packets to give up at the head of the queue, in place of sending anything
    # What the engine makes of it.
    is_configured=bool,  # whether it recurs, and so needs no PDCCH
    level=int,  # the CCEs of its PDCCH, or 0 if it has none
    is_blocked=bool,  # whether the PDCCH had no room left for its user
    user_id=int,
    process=int,  # the HARQ process of its block
    is_new=bool,  # whether that block was sent for the first time
    sent_bits=int,  # fewer than `bits` if no transport block holds those
    power_w=float,  # summed over its elements
    capacity_bits=float,  # the most that it could have carried on the true channel
    mcs=int,  # NONE on a link that has no table
    bits_per_re=float,  # the mean of log2(1 + SINR)
    bler=float,
    miss_chance=float,  # that its device fails to decode its PDCCH
    is_missed=bool,
    fail_chance=float,  # that this try does not decode; 0 if it is not received
    decoded=bool,
    is_acknowledged=bool,  # whether the base station hears an ACK
    end=int,  # the time from which the receiver's usual processing runs
)
# Adjacent slots of one grant unit, at one power.
RUN = record(grant=int, unit=int, slot=int, length=int, power_w=float)


class Grants(Bundle):
    """The grants of one frame.

    Attributes:
        rows: a GRANT for each of the frame's K users. Row K has any power on idle elements.
        runs: those of each grant in turn. No two overlap, and none is without power.
        totals: the sums of the users' `bits` and `discards`.
    """

    rows: Table
    runs: Table
    totals: Ints
    _noted_runs: Table

    def __init__(self, users: int, units: int, slots: int) -> None:
        super().__init__(
            rows=np.zeros(users + 1, GRANT),
            runs=np.empty(units * slots, RUN),
            totals=np.zeros(2, np.int64),
            _noted_runs=np.empty(units * slots, RUN),
        )


@kernel(inline="always")
def runs_of(grants: Grants, k: int) -> Table:
    return grants.runs[grants.rows[k].first_run : grants.rows[k].end_run]


@inner
def clear_grants(grants: Grants, users: int) -> None:
    clear(grants.rows[: users + 1])
    clear(grants.totals)


@inner
def add_up(grants: Grants, users: int) -> None:
    """Bring `totals` up to date."""
    clear(grants.totals)
    for grant in grants.rows[:users]:
        grants.totals[0] += grant.bits
        grants.totals[1] += grant.discards


@kernel(inline="always")
def note_run(grants: Grants, place: int, k: int, run: tuple[int, int, int, float]) -> None:
    """Note a unit, a first slot, a length and a power for grant k, as run number `place`.

    Runs may be noted in any order of grants, between `clear_grants` and `sort_runs`.
    """
    noted = grants._noted_runs[place]
    noted.grant = k
    noted.unit, noted.slot, noted.length, noted.power_w = run


@inner
def sort_runs(grants: Grants, users: int, count: int) -> None:
    """Give each grant its part of the `count` runs that have been noted."""
    noted, rows = grants._noted_runs[:count], grants.rows
    for run in noted:
        rows[run.grant].end_run += 1
    first = 0
    for grant in rows[: users + 1]:
        length = grant.end_run
        grant.first_run = grant.end_run = first
        first += length
    for run in noted:
        grant = rows[run.grant]
        grants.runs[grant.end_run] = run
        grant.end_run += 1


@entry
def list_grants(grants: Grants, users: int, owner: Ints, power_w: Floats) -> None:
    """Turn a (units, slots) grid into grants with no bits yet. Those leave out silent elements."""
    clear_grants(grants, users)
    count = 0
    for m in range(len(owner)):
        n = 0
        while n < owner.shape[1]:
            k, watts, first = owner[m, n], power_w[m, n], n
            n += 1
            while n < owner.shape[1] and owner[m, n] == k and power_w[m, n] == watts:
                n += 1
            if watts != 0:
                note_run(grants, count, users if k == NONE else k, (m, first, n - first, watts))
                count += 1
    sort_runs(grants, users, count)


@entry
def write_grid(grants: Grants, users: int, owner: Ints, power_w: Floats) -> None:
    """The inverse of `list_grants`."""
    owner[:] = NONE
    clear(power_w)
    for k in range(users + 1):
        for run in runs_of(grants, k):
            for n in range(run.slot, run.slot + run.length):
                owner[run.unit, n] = k if k < users else NONE
                power_w[run.unit, n] = run.power_w


@inner
def elements_in(runs: Table) -> int:
    elements = 0
    for run in runs:
        elements += run.length
    return elements


@inner
def power_in(runs: Table) -> float:
    power_w = 0.0
    for run in runs:
        power_w += run.length * run.power_w
    return power_w


@inner
def sum_slot_powers(grants: Grants, users: int, slot_w: Floats) -> None:
    clear(slot_w)
    for k in range(users + 1):
        add_slot_powers(slot_w, runs_of(grants, k), 1.0)


@inner
def add_slot_powers(slot_w: Floats, runs: Table, scale: float) -> None:
    """Add to each slot `scale` times the power that these runs put on it."""
    slot = length = 0
    watts = 0.0  # of the latest runs with those slots; neighbours mostly share theirs
    for run in runs:
        if (run.slot != slot) | (run.length != length):
            _add_to_slots(slot_w, slot, length, scale * watts)
            slot, length, watts = run.slot, run.length, 0.0
        watts += run.power_w
    _add_to_slots(slot_w, slot, length, scale * watts)


@kernel(inline="always")
def _add_to_slots(slot_w: Floats, slot: int, length: int, watts: float) -> None:
    for n in range(slot, slot + length):
        slot_w[n] += watts
