"""The tables that the solver works in. Rates are in nats, and the power budget is M x N."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike, NDArray

from schedulers.bundle import Bundle
from schedulers.jit import Floats, Ints, Row, Table, kernel, record
from schedulers.mac.offer import Offer

Singles = NDArray[np.float32]
Index = np.uint32  # unsigned, which spares numba's test for a negative index
Indices = NDArray[Index]

LANES = 64  # subcarriers in a tile; a constant lets the compiler vectorise whole loops
PADDING = 16  # a user's runs are padded to a multiple of this, for the same reason
HUGE = 1e15  # stands for "no limit", as fast-math kernels know no infinity
MOST_FAILURES = 16  # of tries in `latency`, which never has so many
_CACHE_LINE = 64

PROBLEM = record(
    users=Index,  # K, who are asked for in this try
    prices=Index,
    classes=int,  # of slots; those of one class are open to the same users, and so are alike
    subcarriers=int,  # M
    slots=int,  # N
    unit_w=float,  # the watts in a power of 1
    budget=float,
    slot_budget=float,
    slot_limited=bool,
    fixed_power=bool,  # every RE in use has a power of 1
    saving=bool,  # the aim is the least power, not the most throughput
    y_cap=float,  # the highest 1 + snr that counts
    nats_cap=float,  # its logarithm
    # How hard to try.
    last_stage=int,
    probing=bool,  # whether the prices of a try that fails are of no interest
    gap=float,  # the search stops within this share of the dual value
    effort=int,  # the most repairs, and half the most moves
    # How far the solver has come.
    stage=int,  # how sharp the soft assignment is
    bound=float,  # the dual value: no allocation scores more
    level=float,  # the water level of a user of weight 1 whose demand does not bind
    score=float,  # the weighted nats or, when saving, minus the power
    excess=float,  # by what share the powers miss the demands and budgets; 0 if they meet them
)

USER = record(
    queue=Index,  # its row in the offer
    need=float,  # 0 for a user who only takes what is spare
    q=float,
    weight=float,
    window=int,  # 0 for a user who takes no part
    mean_gain=float,
    best_gain=float,
    t=float,  # sqrt(sum v) where the dispersion is linearised
    level=float,  # the water level: the price of a nat over the price of power
    floor=float,  # the level that just meets the need; 0 until it is known to matter
    nats=float,  # sum ln y
    dispersion=float,  # sum v
    power=float,
    slope=float,  # d nats / d ln level
    res=int,
    first_run=Index,  # its REs are the runs first_run .. end_run - 1
    end_run=Index,
    owed=float,  # the REs that rounding still owes it
    markup=float,  # the share by which repair has raised its price
)

# There is a price for each user, then one for power and, under a slot limit, one for each slot.
PRICE = record(
    value=float,
    low=float,
    amount=float,  # the demand or the budget that it prices
    scale=float,  # steps and the Hessian are in units of this
    gradient=float,
    radius=float,
    step=float,
    row_sum=float,  # of its row of the Hessian, over one class of slots
    last_value=float,
    last_gradient=float,
)

_LANE = (np.float32, LANES)

# One user's per-RE Lagrangian on each subcarrier of a tile, at its level.
LAGRANGIAN = record(
    gain=_LANE,
    inverse_gain=_LANE,
    nats=_LANE,
    dispersion=_LANE,
    power=_LANE,
    on=_LANE,  # 1 where using the RE pays, 0 where not, smoothly
    value=_LANE,
    elasticity=_LANE,  # d ln value / d ln price
    curvature=_LANE,  # price^2 (d^2 value / d price^2) / value
    share=_LANE,
    pull=_LANE,  # share x elasticity
    first_slot=_LANE,  # that the user owns, or N
)

# The soft assignment of each subcarrier of a tile: the highest Lagrangian, and their p-norm.
ASSIGNMENT = record(top=_LANE, inverse=_LANE, total=_LANE, norm=_LANE, winner=_LANE)

# The best RE to pass from one user to another.
MOVE = record(subcarrier=int, slot=int, tried=bool)

SLOT = record(
    throttle=float,  # multiplies every level in the slot
    power=float,
    slope=float,  # d power / d ln throttle
    boost=float,  # lengthens steps that keep their direction
    last_step=float,
)

RUN_START = record(subcarrier=Index, slot=Index, user=Index)

# A queue as `latency` sees it.
JOB = record(
    air_time=float,  # its share of the time that all the demands take
    packets=int,
    best_slots=int,  # its window in the best try that fitted
    failed_slots=(int, MOST_FAILURES),  # and in each one that did not
    may_shorten=bool,
    placed=bool,
)


class Runs(Bundle):
    """The assignment, user by user. A run is adjacent slots of one subcarrier, at one power."""

    subcarrier: Indices
    slot: Indices
    length: Singles
    gain: Singles
    throttle: Singles
    power: Singles


class Memory(Bundle):
    """Room for a try. All schedulers share it, so it holds nothing between two compiled calls.

    After the K users comes one more, who owns the idle REs and has no value for them.
    """

    problem: Row
    users: Table
    saved_users: Table  # as they were before a move
    lagrangians: Table  # (tiles, users)
    assignment: Row
    prices: Table
    hessian: Floats
    edges: Indices  # class i is the slots edges[i] .. edges[i + 1] - 1
    slots: Table
    owner: Indices  # (M, N)
    rivals: Indices  # the users who share a subcarrier
    run_starts: Table
    runs: Runs
    moves: Table  # (sellers, buyers)
    free_slot: Ints  # the first of each subcarrier, in `saturated`
    jobs: Table


@kernel(inline="always")
def parts(memory: Memory) -> tuple[Row, Table, Table]:
    """The problem, its users and its prices."""
    problem = memory.problem
    return problem, memory.users[: problem.users], memory.prices[: problem.prices]


def memory_for(offer: Offer) -> Memory:
    return _memory(offer.users.bit_length(), offer.shape)


@lru_cache(maxsize=16)
def _memory(log2_users: int, shape: tuple[int, int]) -> Memory:
    users = 1 << log2_users
    subcarriers, slots = shape
    prices = users + slots
    runs = subcarriers * slots + PADDING * (users + 1)
    return Memory(
        problem=np.empty((), PROBLEM),
        users=np.empty(users, USER),
        saved_users=np.empty(users, USER),
        lagrangians=_aligned((-(-subcarriers // LANES), users), LAGRANGIAN),
        assignment=_aligned((), ASSIGNMENT),
        prices=np.empty(prices, PRICE),
        hessian=np.empty((prices, prices)),
        edges=np.empty(slots + 1, Index),
        slots=np.empty(slots + 1, SLOT),
        owner=np.empty(shape, Index),
        rivals=np.empty(users, Index),
        run_starts=np.empty(runs, RUN_START),
        runs=Runs(
            subcarrier=np.empty(runs, Index),
            slot=np.empty(runs, Index),
            **{
                name: _aligned((runs,), np.float32)
                for name in ("length", "gain", "throttle", "power")
            },
        ),
        moves=np.empty((users, users), MOVE),
        free_slot=np.empty(subcarriers, np.int64),
        jobs=np.empty(users, JOB),
    )


def _aligned(shape: tuple[int, ...], row_type: DTypeLike) -> Table:
    """An empty table that starts on a cache line, so that no vector lies across two."""
    room = np.empty(math.prod(shape) * np.dtype(row_type).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, row_type, room, offset=-room.ctypes.data % _CACHE_LINE)
