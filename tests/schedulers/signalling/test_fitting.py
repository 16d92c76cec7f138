"""What fitting keeps of a plug-in's answer."""

import numpy as np
import pytest

import netsim
from netsim.engine.legality import take_allocation
from schedulers.mac.offer import Offer
from schedulers.signalling.fitting import fit_grants
from tests.schedulers.signalling.cells import wild_grid

PRBS, SLOTS = 24, 6


def nr_frame(snrs, **fields):
    """The even power is 1 W, and every packet has its last chance."""
    usual = {"slots": SLOTS, "power_w": PRBS * SLOTS, "slot_power_w": PRBS, "bits": 256}
    usual |= {"deadline_slots": SLOTS, "error_target": 1e-5, "weights": 1, "element_res": 12}
    usual |= {"mcs_table": 3, "grant_shapes": "nr"} | fields
    return netsim.Frame(gains=snrs, packet_slots_left=usual["deadline_slots"], **usual)


def fitted(frame, allocation):
    """Whether it was changed, and what is sent."""
    offer = Offer.of(frame)
    take_allocation(offer, allocation)
    return fit_grants(offer), offer.allocation()


def in_turn(first_slots, second_start):
    owner = np.full((PRBS, SLOTS), -1)
    owner[:, :first_slots], owner[:, second_start:] = 0, 1
    return owner


def test_grants_in_turn_with_their_dmrs_are_sent_as_they_are():
    frame, owner = nr_frame(np.full((2, PRBS), 10.0)), in_turn(2, 3)
    is_changed, sent = fitted(frame, netsim.size_blocks(frame, owner, 1.0))
    assert not is_changed and np.array_equal(sent.owner, owner)


@pytest.mark.parametrize(("first_slots", "second_start"), [(0, 1), (2, 3)])
def test_a_late_grant_without_room_for_two_dmrs_slots_is_moved(first_slots, second_start):
    frame = nr_frame(np.full((2, PRBS), 10.0), dmrs_slots=2)
    asked = netsim.size_blocks(frame, in_turn(first_slots, second_start), 1.0)
    is_changed, sent = fitted(frame, asked)
    assert is_changed and 1 in sent.owner[:, 0] and np.array_equal(sent.bits, asked.bits)


def test_an_urgent_block_takes_what_another_can_spare():
    frame = nr_frame(np.full((2, PRBS), 10.0), bits=[400, 100], deadline_slots=[1, SLOTS])
    asked = netsim.size_blocks(frame, in_turn(1, 1), 1.0)
    assert asked.bits.tolist() == fitted(frame, asked)[1].bits.tolist() == [400, 100]


def test_bits_without_elements_are_no_grant():
    frame, owner = nr_frame(np.full((2, PRBS), 10.0)), in_turn(2, SLOTS)
    asked = netsim.Allocation(owner, 1.0 * (owner == 0), frame.bits)
    assert fitted(frame, asked)[1].bits.tolist() == [256, 0]


@pytest.mark.parametrize(("bits", "least_share"), [(64, 1), (256, 0.98), (700, 0.9)])
def test_wild_grids_keep_their_blocks_unless_the_band_is_full(bits, least_share):
    rng = np.random.default_rng(bits)
    asked_bits = sent_bits = 0
    for _ in range(200):
        snrs = 30 * rng.exponential(size=(4, PRBS))
        frame = nr_frame(snrs, bits=bits, deadline_slots=rng.integers(2, SLOTS + 1, 4))
        asked = netsim.size_blocks(frame, *wild_grid(frame, rng))
        asked_bits += asked.bits.sum()
        sent_bits += fitted(frame, asked)[1].bits.sum()
    assert sent_bits >= least_share * asked_bits > 0
