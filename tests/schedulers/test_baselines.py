import copy
import dataclasses
import math

import numpy as np
import pytest

import netsim
from netsim.testing.diagnostics import diagnose
from netsim.testing.trials import try_frame

BASELINES = ["round-robin", "proportional-fair", "max-rate", "edf"]
BACKLOG = 10**6


def frame_of(snr, slots=2, **fields):
    """`snr` is at even power, which is one watt for each RE."""
    snr = np.array(snr, dtype=float)
    usual = {"bits": 20, "deadline_slots": slots, "error_target": 1e-5, "weights": 1}
    return netsim.Frame(gains=snr, slots=slots, power_w=snr.shape[1] * slots, **(usual | fields))


def backlogged(snr, **fields):
    return frame_of(snr, bits=BACKLOG, **fields)


def schedule(name, frame):
    return netsim.get_scheduler(name).schedule(frame)


def random_frame(seed):
    rng = np.random.default_rng(seed)
    users, subcarriers, slots = rng.integers(1, 9), rng.integers(1, 24), rng.integers(1, 7)
    snr = rng.exponential(size=(users, subcarriers)) * 10 ** rng.uniform(-1, 4, (users, 1))
    owner = np.repeat(np.arange(users), rng.integers(1, 5, users))
    sizes = (10 ** rng.uniform(0, 2.7, len(owner))).astype(int)
    left = np.sort(rng.integers(1, 4 * slots, len(owner)) + 100 * owner) - 100 * owner
    heads, again = owner.searchsorted(np.arange(users)), rng.random(users) < 0.2
    return frame_of(
        snr * (rng.random(snr.shape) > 0.1),
        slots,
        bits=np.where(again, sizes[heads], np.bincount(owner, sizes)),
        deadline_slots=np.minimum(left[heads], rng.integers(1, 2 * slots + 1, users)),
        error_target=10 ** rng.uniform(-9, -1, users),
        weights=rng.uniform(0.2, 5, users),
        slot_power_w=rng.choice([math.inf, subcarriers * rng.uniform(0.3, 2)]),
        max_bits_per_re=rng.choice([math.inf, rng.uniform(1, 8)]),
        packet_user=owner,
        packet_bits=sizes,
        packet_slots_left=left,
        transmissions=again,
        credit_bits=again * sizes[heads] * rng.uniform(0, 1.2, users),
        index=seed,
    )


@pytest.mark.parametrize("name", BASELINES)
def test_random_frames_are_legal_and_meet_every_target(name):
    scheduler, served = netsim.get_scheduler(name), 0
    for seed in range(300):
        trial = try_frame(scheduler, random_frame(seed))
        assert list(diagnose(trial, "")) == [], seed
        for frame, allocation in trial.answers:
            served += allocation.bits.any()
            assert set(allocation.owner[allocation.owner >= 0]) == set(allocation.bits.nonzero()[0])
            assert not allocation.power_w[allocation.owner < 0].any()
            for k, bits in enumerate(allocation.bits):
                ends = frame.packet_bits[frame.packet_user == k].cumsum()
                if bits and bits not in ends:  # a segment: new data with another chance to come
                    left = frame.packet_slots_left[frame.packet_user == k]
                    assert left[ends.searchsorted(bits)] > frame.slots
                    assert not frame.transmissions[k]
    assert served > 200


@pytest.mark.parametrize("name", BASELINES)
def test_takes_the_fewest_elements_earliest_and_spends_the_budget(name):
    needed = next(n for n in range(1, 33) if netsim.bits_at_error([15] * n, 1e-5) >= 30)
    allocation = schedule(name, frame_of(np.full((1, 8), 15), slots=4, bits=30))
    assert (allocation.owner == 0).sum(axis=0).tolist() == [8, needed - 8, 0, 0]
    assert allocation.power_w[allocation.owner == 0] == pytest.approx(32 / needed)


@pytest.mark.parametrize("name", BASELINES)
def test_a_packet_that_cannot_fit_leaves_its_elements_to_one_that_can(name):
    # Water-filling could carry the first packet, so only trying shows that even power cannot.
    snr = [[1000] * 4 + [1e-3] * 12, [30] * 16]
    allocation = schedule(name, frame_of(snr, bits=[78, 115], packet_slots_left=2))
    assert allocation.bits.tolist() == [0, 115]


@pytest.mark.parametrize("name", BASELINES)
def test_a_lost_head_is_discarded_and_leaves_no_trace_in_the_state(name):
    packets = {"packet_user": [0, 0, 1], "packet_bits": [900, 20, 20], "packet_slots_left": 2}
    scheduler = netsim.get_scheduler(name)
    equals = [backlogged(np.full((2, 8), 99), index=index) for index in range(4)]
    scheduler.schedule(equals.pop(0))
    twin = copy.deepcopy(scheduler)
    allocation = scheduler.schedule(frame_of(np.full((2, 8), 99), bits=[920, 20], **packets))
    assert allocation.discard.tolist() == [1, 0]
    for frame in equals:
        assert (scheduler.schedule(frame).bits == twin.schedule(frame).bits).all()


@pytest.mark.parametrize("name", BASELINES)
def test_credit_shortens_a_retransmission(name):
    frame = frame_of(np.full((1, 8), 15), bits=80, transmissions=1)
    assert schedule(name, frame).bits.tolist() == [0]
    assert schedule(name, dataclasses.replace(frame, credit_bits=50)).bits.tolist() == [80]


def test_max_rate_gives_each_element_to_the_highest_weighted_rate():
    snr = np.random.default_rng(1).exponential(300, (3, 64))
    weights = np.array([1, 1.1, 0.9])
    allocation = schedule("max-rate", backlogged(snr, weights=weights))
    assert ((weights[:, None] * np.log(1 + snr)).argmax(axis=0) == allocation.owner.T).all()


@pytest.mark.parametrize("name", BASELINES)
def test_equal_users_share_equally(name):
    scheduler, snr = netsim.get_scheduler(name), np.full((3, 16), 100)
    sent = sum(scheduler.schedule(backlogged(snr, index=i)).bits for i in range(30))
    assert sent.min() == sent.max() > 0


def test_proportional_fair_equalises_time_and_gains_from_diversity():
    # At a low SNR rates are linear in the gain, and each of K Rayleigh users wins 1/K of the time.
    rng, scheduler = np.random.default_rng(2), netsim.get_scheduler("proportional-fair")
    means, won, relative = np.array([[0.05], [0.1], [0.2]]), np.zeros(3), []
    # Small packets at a loose target, so that the bits sent are the capacity.
    queues = {"packet_user": np.repeat(range(3), 500), "packet_bits": 2, "packet_slots_left": 8}
    for index in range(200):
        fading = rng.exponential(size=(3, 512))
        frame = frame_of(means * fading, 8, bits=1000, index=index, error_target=0.49, **queues)
        owner = scheduler.schedule(frame).owner[:, 0]
        if index >= 100:
            won += np.bincount(owner[owner >= 0], minlength=3)
            relative.append(fading[owner, np.arange(512)].mean())
    assert won / won.sum() == pytest.approx(1 / 3, abs=0.03)
    assert np.mean(relative) == pytest.approx(1 + 1 / 2 + 1 / 3, rel=0.02)  # the best of three


def test_proportional_fair_forgets_while_a_user_is_idle():
    scheduler = netsim.get_scheduler("proportional-fair", window_frames=10)
    scheduler.schedule(backlogged(np.full((1, 16), 1e4), user_ids=[7], index=0))
    scheduler.schedule(backlogged(np.full((1, 16), 10), user_ids=[2], index=99))
    both = backlogged(np.full((2, 16), 100), user_ids=[2, 7], index=100)
    assert scheduler.schedule(both).bits.nonzero()[0].tolist() == [1]


@pytest.mark.parametrize("window", [0, math.nan, "long"])
def test_proportional_fair_refuses_a_bad_window(window):
    with pytest.raises(netsim.PluginError, match="window_frames must be a number from 1"):
        netsim.get_scheduler("proportional-fair", window_frames=window)


def test_round_robin_follows_ids_and_starts_afresh():
    scheduler = netsim.get_scheduler("round-robin")

    def winner(*user_ids):
        snr = np.outer(np.array(user_ids) * 50, np.ones(16))
        return user_ids[scheduler.schedule(backlogged(snr, user_ids=user_ids)).bits.argmax()]

    turns = [winner(1, 4, 9), winner(1, 9), winner(1, 4, 9), winner(1, 4, 9), winner(1, 4, 9)]
    assert turns == [1, 9, 4, 1, 9]
    scheduler.on_start(netsim.RunInfo(np.random.default_rng(0), (), 1e-4))
    assert winner(1, 4, 9) == 1


@pytest.mark.parametrize("name", ["round-robin", "proportional-fair"])
def test_any_ids_are_remembered_in_whatever_order_they_first_appear(name):
    rng = np.random.default_rng(4)
    ids = rng.integers(0, 2**50, 40)
    plain, scattered = netsim.get_scheduler(name), netsim.get_scheduler(name)
    for index in range(100):
        users = rng.choice(40, rng.integers(1, 6), replace=False)
        frame = backlogged(rng.exponential(100, (len(users), 8)), user_ids=users, index=index)
        renamed = dataclasses.replace(frame, user_ids=ids[users])
        assert (plain.schedule(frame).owner == scattered.schedule(renamed).owner).all()


def test_round_robin_does_not_count_scraps_as_a_turn():
    scheduler, frame = netsim.get_scheduler("round-robin"), frame_of([[255] * 16] * 3, bits=150)
    assert [scheduler.schedule(frame).bits.argmax() for _ in range(6)] == [0, 1, 2] * 2


@pytest.mark.parametrize("subcarriers", [5, 64, 107])
def test_a_small_packet_takes_its_best_subcarriers_and_no_more(subcarriers):
    snr = np.random.default_rng(subcarriers).exponential(1e4, subcarriers)
    best, bits = np.argsort(-snr), 3 * subcarriers
    needed = next(n for n in range(1, 99) if netsim.bits_at_error(snr[best[:n]], 1e-5) >= bits)
    owner = schedule("edf", frame_of([snr], bits=bits)).owner
    assert np.argwhere(owner == 0).tolist() == [[m, 0] for m in sorted(best[:needed])]


@pytest.mark.parametrize("cap", [math.inf, 3.3])
@pytest.mark.parametrize("snr", [0.02, 0.7, 41.0, 1e9])
def test_a_full_grid_carries_nearly_all_that_it_can_and_never_more(snr, cap):
    """The grid is filled by rates in float32, and with no power to spare they are not redone."""
    gains = snr * np.random.default_rng(5).uniform(0.01, 2, 4096)
    frame = frame_of([gains], 14, bits=10**7, max_bits_per_re=cap, error_target=0.1)
    sent = schedule("max-rate", frame).bits[0]
    snrs = np.minimum(gains, 2**cap - 1).repeat(14)
    most = netsim.bits_at_error(snrs, 0.1 * sent / 10**7)
    assert most * (1 - 1e-5) - 3 <= sent <= most


def test_edf_orders_packets_not_users():
    # There is room for two packets. The stronger user has the most and the least urgent.
    packets = {"packet_user": [0, 0, 1], "packet_bits": 90, "packet_slots_left": [3, 9, 5]}
    bits = schedule("edf", frame_of([[300] * 16, [255] * 16], bits=[180, 90], **packets)).bits
    assert 90 <= bits[0] < 180
    assert bits[1] == 90


def test_edf_waits_for_good_subcarriers_when_the_quickest_layout_fails():
    snr = [[255] * 4 + [0.5] * 4, [0.5] * 4 + [255] * 4]
    frame = frame_of(snr, slots=4, bits=[60, 100], deadline_slots=[3, 4], packet_slots_left=4)
    allocation = schedule("edf", frame)
    assert allocation.bits.tolist() == [60, 100]
    assert not (allocation.owner[4:] == 0).any()


@pytest.mark.parametrize("name", BASELINES)
def test_a_full_band(name):
    snr = np.random.default_rng(3).exponential(30, (32, 3276))
    assert (schedule(name, frame_of(snr, slots=14, bits=2000)).bits == 2000).all()
