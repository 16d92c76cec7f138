"""What the optimised schedulers send when not everything fits."""

import itertools

import numpy as np
import pytest

import netsim
from netsim import Frame, get_scheduler
from netsim.testing.trials import try_frame
from schedulers.grants import list_grants
from schedulers.mac.overload import MOST_TRIES, conclude, next_request
from schedulers.phy.blocklength import block_snr

SAFE = ["sca", "equal-power", "min-power", "min-latency"]


def queued(packets, snr=15.0, **fields):
    """A flat 16 x 4 frame from each packet's user, bits and slots left. It has 256 Shannon bits."""
    user, bits, slots_left = np.array(packets).T
    heads = np.unique(user, return_index=True)[1]
    return Frame(
        gains=np.ones((len(heads), 16)) * np.reshape(snr, (-1, 1)),
        slots=4,
        power_w=64,
        bits=np.bincount(user, bits),
        deadline_slots=slots_left[heads],
        packet_user=user,
        packet_bits=bits,
        packet_slots_left=slots_left,
        **({"error_target": 1e-5, "weights": 1} | fields),
    )


def send(frame, name="sca"):
    allocation = get_scheduler(name).schedule(frame)
    assert allocation.discard is None
    return allocation.bits.tolist()


@pytest.mark.parametrize("name", SAFE)
@pytest.mark.parametrize("urgent", range(3))
def test_the_most_urgent_packet_goes_first_even_on_the_worst_channel(name, urgent):
    packets = [(user, 150, 4 if user == urgent else 12) for user in range(3)]
    assert send(queued(packets, np.roll([10, 30, 30], urgent)), name)[urgent] == 150


def test_of_last_chances_the_cheapest_go_first():
    assert send(queued([(0, 180, 4), (1, 70, 4), (2, 70, 4)])) == [0, 70, 70]


@pytest.mark.parametrize("heavy", [0, 1])
def test_of_equal_packets_the_heavier_users_goes_first(heavy):
    frame = queued([(0, 150, 4), (1, 150, 4)], weights=np.roll([3, 1], heavy))
    assert send(frame) == np.roll([150, 0], heavy).tolist()


@pytest.mark.parametrize("name", SAFE)
@pytest.mark.parametrize(("users", "bits"), [(2, 150), (3, 150), (3, 80), (8, 24)])
def test_equal_users_share_the_losses_whatever_the_period(name, users, bits):
    packets = [(user, bits, 4) for user in range(users)]
    sent = np.sum([send(queued(packets, index=users * n), name) for n in range(48)], axis=0)
    assert sent.max() < 48 * bits
    assert sent == pytest.approx(sent.mean(), rel=0.3)


@pytest.mark.parametrize(("name", "snr_db"), [("equal-power", 6), ("sca", 4)])
def test_as_many_packets_are_served_as_the_best_subset_holds(name, snr_db):
    def served(gains, bits):
        frame = Frame(gains, 6, 384, bits, [2, 3, 6, 6], 1e-7, 1, packet_slots_left=[2, 3, 6, 6])
        return np.array(send(frame, name))

    rng, overloaded = np.random.default_rng(1), 0
    for _ in range(25):
        gains = rng.exponential(10 ** (snr_db / 10), (4, 64))
        subsets = np.array(list(itertools.product([0, 160], repeat=4)))
        best = max(bits.sum() for bits in subsets if np.array_equal(served(gains, bits), bits))
        assert served(gains, 160).sum() == best
        overloaded += best < 640
    assert overloaded > 10


@pytest.mark.parametrize("name", SAFE)
def test_a_segment_fills_the_frame_at_its_share_of_the_error_target(name, error):
    frame = queued([(0, 2000, 100)])
    allocation = get_scheduler(name).schedule(frame)
    most = max(bits for bits in range(1, 256) if error(15, 64, bits) <= 1e-5 * bits / 2000)
    assert most - 1 <= allocation.bits[0] <= most


def test_segments_yield_to_whole_packets_that_are_more_urgent():
    frame = queued([(0, 2000, 100), (1, 60, 8)])
    allocation = get_scheduler("sca").schedule(frame)
    assert allocation.bits[0] > 60 == allocation.bits[1]
    assert netsim.block_error(block_snr(frame, allocation, 1), 60) <= 1e-5


def test_no_segment_is_sent_of_a_last_chance_or_a_retransmission():
    assert send(queued([(0, 300, 4), (1, 300, 40)], transmissions=[0, 1])) == [0, 0]


def test_a_user_without_slots_or_signal_does_not_block_the_others():
    frame = Frame([[15] * 16, [0] * 16, [15] * 16], 4, 64, 50, [0, 4, 4], 1e-5, 1)
    frame.packet_slots_left[:2] = 8
    assert try_frame(get_scheduler("sca"), frame).answers[0][1].bits.sum() == 50
    frame.mean_gains[1] = 15  # only a fade, so its packet is not given up
    assert send(frame) == [0, 0, 50]


@pytest.mark.parametrize("head", [(0, 300, 3), (0, 10**6, 40)], ids=["last chance", "hopeless"])
def test_a_lost_head_is_discarded_if_it_holds_up_another_packet(head):
    assert get_scheduler("sca").schedule(queued([head, (0, 50, 50)])).discard.tolist() == [1]


def test_a_head_that_cramps_its_block_is_given_up_only_when_packets_are_lost_anyway():
    crowded = queued([(0, 30, 1), (0, 80, 4), (0, 80, 4)])
    assert get_scheduler("sca").schedule(crowded).discard.tolist() == [1]
    assert send(queued([(0, 30, 1), (0, 80, 9), (0, 80, 9)]))[0] >= 30


@pytest.mark.parametrize("price", [0.0, 1e-9, 1e9, np.nan])
@pytest.mark.parametrize(("users", "each"), [(3, 1), (3, 9), (40, 2)])
@pytest.mark.parametrize("priorities", [1, 40])
def test_a_solver_that_always_fails_is_asked_few_times_and_nothing_is_sent(
    begun, price, users, each, priorities
):
    packets = [(user, 20, 40) for user in range(users) for _ in range(each)]
    frame = queued(packets, priority=np.arange(users) % priorities)
    offer, asked = begun(frame), 0
    queues = offer.queues
    while asked <= MOST_TRIES and next_request(offer, frame.gains, False):
        asked += 1
        queues["information_bits"], queues["dispersion"] = 200, 1
        queues["priced_load"][1] = price
    list_grants(offer.grants, users, np.zeros((16, 4), int), np.full((16, 4), 9.0))
    conclude(offer)
    assert 0 < asked <= MOST_TRIES < 30
    assert not queues["sent_bits"].any()
    assert not offer.allocation().power_w.any()


@pytest.mark.parametrize("name", SAFE)
def test_packets_of_4096_bytes_arrive_over_several_frames(name):
    result = netsim.run("large-packets", name, frames=300)
    settled = result.packets.query("outcome != 'pending'")
    assert len(settled) > 12
    assert set(settled["outcome"]) == {"delivered"}
    assert settled["latency_s"].min() > 1e-3  # two frames


def test_a_segmented_packets_loss_stays_within_its_target(one_user):
    traffic = {"kind": "periodic", "period_ms": 3}
    scenario = one_user(bits=600, deadline_ms=3, error_target=0.1, traffic=traffic)
    lost = netsim.run(scenario, "sca", frames=7 * 1200).packets["outcome"] != "delivered"
    assert 0.03 < lost.mean() < 0.1 + 4 * np.sqrt(0.1 * 0.9 / len(lost))
