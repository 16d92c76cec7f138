"""The queue rules, against exhaustive search and hand-worked cases."""

import math

import numpy as np
import pytest

from netsim import Frame, size_blocks
from schedulers.mac.overload import next_request


def frame_of(sizes, slots_left, snr=15.0, **fields):
    """One user on a flat 16 x 4 grid that holds 256 Shannon bits."""
    usual = {"bits": sum(sizes), "deadline_slots": slots_left[0], "error_target": 1e-5}
    listing = {"packet_bits": sizes, "packet_slots_left": slots_left}
    listing["packet_user"] = [0] * len(sizes)
    return Frame([[snr] * 16], 4, 64, weights=1, **(usual | listing | fields))


def given(frame, res, power_w=1.0):
    """The user has the first `res` REs. At an SNR of 15, 14 carry 33 bits and 32 carry 93."""
    return size_blocks(frame, np.where(np.arange(64) < res, 0, -1).reshape(4, 16).T, power_w)


@pytest.mark.parametrize(
    ("bits", "ends"), [(60, [10, 30, 60]), (25, [10, 25]), (500, [10, 30, 60, 500]), (0, [])]
)
def test_the_waiting_bits_have_the_last_word_over_the_listing(begun, bits, ends):
    offer = begun(frame_of([10, 20, 30], [4, 8, 9], bits=bits))
    packets = offer.packets[: offer.queues["end"][0]]
    assert (packets["start"] + packets["bits"]).tolist() == ends


def test_a_retransmission_goes_whole_and_alone_with_its_credit(error):
    frame = frame_of([100, 20], [9, 9], bits=100, transmissions=1, credit_bits=70)
    assert error(15, 14, 30) < 1e-5 < error(15, 13, 30)
    assert [given(frame, res).bits[0] for res in (13, 14, 64)] == [0, 100, 100]


def test_the_payload_is_the_most_that_meets_its_share_of_the_target(error):
    rng = np.random.default_rng(0)
    for _ in range(100):
        sizes, res, snr = rng.integers(1, 120, 3), rng.integers(1, 65), rng.uniform(1, 100)
        bits = np.arange(1, sizes.sum() + 1)
        shares = np.concatenate([np.arange(1, size + 1) / size for size in sizes])
        allowed = bits[error(snr, res, bits) <= 1e-5 * shares]
        assert given(frame_of(sizes, [99] * 3, snr), res).bits[0] == allowed.max(initial=0)


def test_a_last_chance_is_not_cut(error):
    most = max(bits for bits in range(51, 100) if error(15, 32, bits) <= 1e-5 * (bits - 50) / 50)
    assert given(frame_of([50, 50], [4, 4]), 32).bits[0] == 50
    assert given(frame_of([50, 50], [4, 5]), 32).bits[0] == most


@pytest.mark.parametrize(
    ("sizes", "slots_left", "res", "lost"),
    [
        ([90, 90], [3, 9], 32, 0),  # the head is sent
        ([90], [3], 0, 0),  # it holds up nobody
        ([90, 90], [3, 9], 0, 1),
        ([90, 90, 90], [3, 3, 9], 0, 2),
        ([90, 20, 90], [3, 3, 9], 0, 1),  # the smaller one may still fit
        ([90, 90], [9, 9], 0, 0),  # it has another chance
        ([10**5, 90], [9, 9], 0, 1),
    ],
)
def test_lost_packets(sizes, slots_left, res, lost):
    discard = given(frame_of(sizes, slots_left), res).discard
    assert (0 if discard is None else discard[0]) == lost


def test_a_deep_fade_does_not_make_a_packet_hopeless():
    assert given(frame_of([2000, 90], [40, 40], snr=1e-4, mean_gains=15), 64).discard is None


@pytest.mark.parametrize(
    ("fields", "bits"),
    [
        ({}, 256),
        ({"deadline_slots": 2}, 32 * math.log2(31)),
        ({"slot_power_w": 16 / 15}, 64),
        ({"max_bits_per_re": 3}, 192),
        ({"snr": 0}, 0),
    ],
)
def test_the_solo_bits_are_the_shannon_capacity_within_the_limits(begun, fields, bits):
    frame = frame_of([50], [4], **fields)
    offer = begun(frame)
    for _ in range(2):  # the estimates are made once the first try has failed
        next_request(offer, frame.gains, False)
    assert bits <= offer.queues["solo_bits"][0] <= bits * (1 + 1e-5)


def test_res_that_carry_nothing_go_idle():
    allocation = given(frame_of([250], [4]), 64)
    assert allocation.bits.tolist() == [0]
    assert np.all(allocation.owner == -1)
    assert not allocation.power_w.any()
