"""The records that the kernels share. Rates are in nats, and the power budget is M x N."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from schedulers.bundle import Bundle
from schedulers.jit import Floats, Ints, Table, record
from schedulers.mac.offer import Offer

Singles = NDArray[np.float32]

LANES = 64  # subcarriers in a tile; a constant lets the compiler vectorise whole loops
HUGE = 1e15  # stands for "no limit", as fast maths knows no infinity

CELL = record(
    subcarriers=int,
    slots=int,
    element_res=float,  # the solver takes an element for one RE, with that share of each need
    unit_w=float,  # the watts in a power of 1
    budget=float,
    slot_budget=float,
    slot_limited=bool,
    fixed_power=bool,  # every RE in use has a power of 1
    saving=bool,  # least power, not most throughput
    y_cap=float,  # the highest 1 + snr that counts
    last_stage=int,
    stage=int,  # how sharp the soft assignment is
    bound=float,  # the dual value: no allocation scores more
    level=float,  # the water level of a user of weight 1 whose demand does not bind
    excess=float,  # by what share the powers last solved miss demands and budgets; 0 if by none
    gap=float,  # the search stops this close to the dual value
    effort=int,  # the most repairs, and half the most moves
    score=float,  # their weighted nats or, when saving, minus their sum
)

USER = record(
    queue=int,  # its row in the frame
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
    start=int,  # they are the runs start .. stop - 1 of the packed list
    stop=int,
    carry=float,  # REs that rounding still owes it
    markup=float,  # how far repair has raised its price
    search_price=float,  # the price of its nats in the search
    re_value=float,  # and its value for an RE of the subcarrier in hand
)

# The prices are one for each user, one for the power and, under a slot limit, one for each slot.
PRICE = record(
    value=float,
    low=float,
    amount=float,  # the demand or the budget that it prices
    scale=float,  # steps and the Hessian are in units of this
    gradient=float,
    radius=float,
    step=float,
    row_sum=float,  # of its row of the Hessian, in the class of slots in hand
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
)

# The soft assignment of each subcarrier of a tile: the highest Lagrangian, and their p-norm.
ASSIGNMENT = record(top=_LANE, inverse=_LANE, total=_LANE, norm=_LANE, winner=_LANE)

# The best RE to pass from one user to another, and roughly what that gains.
MOVE = record(subcarrier=int, slot=int, gain=float, tried=bool)

SLOT = record(
    throttle=float,  # multiplies every level in the slot
    power=float,
    slope=float,  # d power / d ln throttle
    boost=float,  # lengthens steps that keep their direction
    last_step=float,
)

# Rows of the packed list, and of its places in the grid. An entry is a run of LENGTH slots that one
# user has on one subcarrier. They are alike, except under a slot limit, where every run is one RE.
GAIN, THROTTLE, POWER, LENGTH = range(4)
SUBCARRIER, SLOT_INDEX = range(2)


class Memory(Bundle):
    """Room for a try. All schedulers share it, so it serves for one compiled call."""

    cells: Table
    users: Table
    lagrangians: Table
    assignments: Table
    prices: Table
    hessian: Floats
    edges: Ints  # of the classes of slots
    grid: Ints  # the owners
    packed: Singles
    places: Ints
    slots: Table
    moves: Table
    saved: Table  # the users, as they were before a move


def memory_for(offer: Offer) -> Memory:
    return _memory((offer.users - 1).bit_length(), offer.shape)


@lru_cache(maxsize=16)
def _memory(log2_users: int, shape: tuple[int, int]) -> Memory:
    users = 1 << log2_users
    subcarriers, slots = shape
    prices, tiles, res = users + 1 + slots, -(-subcarriers // LANES), subcarriers * slots
    return Memory(
        cells=np.empty(1, CELL),
        users=np.empty(users, USER),
        lagrangians=np.empty((tiles, users), LAGRANGIAN),
        assignments=np.empty(1, ASSIGNMENT),
        prices=np.empty(prices, PRICE),
        hessian=np.empty((prices, prices)),
        edges=np.empty(slots + 1, np.int64),
        grid=np.empty(shape, np.int64),
        packed=np.empty((4, res), np.float32),
        places=np.empty((2, res), np.int64),
        slots=np.empty(slots, SLOT),
        moves=np.empty((users + 1, users + 1), MOVE),
        saved=np.empty(users, USER),
    )
