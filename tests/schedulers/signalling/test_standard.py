"""The checker itself: it passes good grants, and names each kind of bad one."""

import dataclasses

import numpy as np
import pytest

from schedulers.contract import Allocation, Frame
from tests.schedulers.signalling.standard import Air, faults, group_size, interleaved

PRBS, SLOTS = 51, 6


def check(*grants, frame=None, bits=(100, 100), **air):
    """A grant is a user, resource blocks, slots and a power, where the even share is 1 W."""
    owner, power_w = np.full((PRBS, SLOTS), -1), np.zeros((PRBS, SLOTS))
    for user, prbs, slots, watts in grants:
        owner[np.ix_(prbs, slots)], power_w[np.ix_(prbs, slots)] = user, watts
    usual = Frame(np.ones((2, PRBS)), SLOTS, PRBS * SLOTS, 100, SLOTS, 1e-5, 1)
    usual = dataclasses.replace(usual, **{"slot_power_w": PRBS, "cces": 8} | (frame or {}))
    air = Air(**{"even_w": 1, "first_symbol": 1, "directions": "D", "orders": {0: 2, 1: 2}} | air)
    bits = np.array(bits) * np.isin([0, 1], owner)
    return faults(usual, Allocation(owner, power_w, bits), air)


GOOD = (0, range(3, 9), range(2), 1)


@pytest.mark.parametrize(
    "grants",
    [
        [GOOD],
        [(0, [0, 1, 2, 3, 20, 21, 22, 23, 48, 49, 50], [0], 2)],  # type 0, with the short group
        [(0, [1, 2, 3, 26, 27, 28], range(6), 0.25)],  # virtual blocks 1 to 6, in bundles of 2
        [(0, [2, 3, 4, 24, 25, 26, 27], range(6), 1)],  # 2 to 8, in bundles of 4
        [GOOD, (1, range(PRBS), range(3, 6), 1)],
    ],
)
def test_good_grants_pass(grants):
    assert check(*grants, levels={0: 4, 1: 4}) == []


@pytest.mark.parametrize(
    ("grants", "changes", "fault"),
    [
        ([GOOD, (0, [9], [0], 1)], {}, "not one start and one length"),
        ([(0, [3], [0, 2], 1)], {}, "not one start and one length"),
        ([(0, [3], [0], 1)], {"frame": {"dmrs_slots": 0}}, "under two symbols"),
        ([GOOD], {"first_symbol": 13}, "across two NR slots"),
        ([GOOD], {"directions": "DDGU"}, "outside the downlink"),
        ([(0, [3], [1], 1)], {"frame": {"dmrs_slots": 2}, "first_symbol": 2}, "no room"),
        ([GOOD, (1, [8, 9], [2], 1)], {}, "DMRS shares"),
        ([(0, [0, 1, 4, 5], [0], 1)], {}, "neither type"),
        ([(0, [0, 1, 2, 3, 8], [0], 1)], {}, "neither type"),
        ([GOOD, (0, [3], [0], 1.1)], {}, "more than one power"),
        ([(0, [3], [0], 2.1)], {}, "dynamic range"),
        ([(0, [3], [0], 0.24)], {}, "dynamic range"),
        ([(0, [3], [0], 0.45)], {"orders": {0: 4}}, "dynamic range"),
        ([(0, [3], [0], 1.05)], {"orders": {0: 6}}, "dynamic range"),
        ([(0, [3], [0], 0.95)], {"orders": {0: 8}}, "dynamic range"),
        ([(0, range(20), [0], 2), (1, range(20, 40), [1], 1)], {}, "slot 0 is over"),
        ([GOOD], {"frame": {"power_w": 11}}, "over its power budget"),
        ([GOOD], {"bits": (0, 0)}, "power without a block"),
        ([(-1, [3], [0], 1)], {}, "power without a block"),
        ([(0, [3], [0], 0)], {}, "a block without elements"),
        ([GOOD], {"levels": {0: 3}}, "no aggregation level"),
        ([GOOD], {"levels": {0: 8, 1: 1}}, "more CCEs"),
    ],
)
def test_each_kind_of_bad_grant_is_named(grants, changes, fault):
    (found,) = check(*grants, **changes)
    assert fault in found


def test_groups_grow_with_the_band():
    assert [group_size(prbs) for prbs in (36, 37, 72, 73, 144, 145)] == [2, 4, 4, 8, 8, 16]


def test_the_interleaver_alternates_between_the_halves_and_keeps_the_last_bundle():
    assert interleaved(11, 2) == [0, 1, 6, 7, 2, 3, 8, 9, 4, 5, 10]
    assert interleaved(10, 2) == [0, 1, 4, 5, 2, 3, 6, 7, 8, 9]
    for prbs in range(1, 276):
        assert sorted(interleaved(prbs, 2)) == sorted(interleaved(prbs, 4)) == [*range(prbs)]
