"""Every built-in sizes its blocks by the link in use. The judge is the public error functions."""

import dataclasses

import numpy as np
import pytest

import netsim
from schedulers import BUILT_INS
from schedulers.phy.mcs import block_bits, mcs_count, modulation_order

QUICK = [name for name in BUILT_INS if "cvxpy" not in name and name != "shannon"]


def random_frame(rng, table):
    users, units, slots = rng.integers(1, 7), rng.integers(1, 25), rng.integers(1, 14)
    snr = (
        10 ** rng.uniform(-1, 3, (users, 1)) * rng.exponential(size=(users, units)) ** rng.random()
    )
    user = np.sort(np.r_[np.arange(users), rng.integers(0, users, rng.integers(0, 5))])
    bits = rng.integers(8, max(9, 24 * units * slots // users), len(user))
    left = np.where(rng.random(users) < 0.3, rng.integers(1, slots + 1, users), slots * 3)
    left = left if rng.random() < 0.5 else left.clip(max=slots)
    return netsim.Frame(
        gains=snr * units * slots,
        slots=slots,
        power_w=1,
        bits=np.bincount(user, bits),
        deadline_slots=left,
        error_target=10.0 ** -rng.integers(2, 8, users),
        weights=1,
        slot_power_w=rng.choice([np.inf, 1 / slots]),
        packet_user=user,
        packet_bits=bits,
        packet_slots_left=left[user],
        priority=rng.integers(1, 3, users),
        element_res=12,
        mcs_table=table,
    )


def error_of(frame, allocation, k):
    own = (allocation.owner == k) & (allocation.power_w > 0)
    snr = (frame.gains[k][:, None] * allocation.power_w)[own].repeat(12)
    if not (table := frame.mcs_table):
        return netsim.block_error(snr, allocation.bits[k])
    for mcs in range(mcs_count(table)):
        size, order = block_bits(table, mcs, len(snr)), modulation_order(table, mcs)
        with_crc = size + (24 if size > 3824 else 16)
        is_decodable = with_crc <= 0.95 * order * len(snr) or mcs == mcs_count(table) - 1
        if size >= allocation.bits[k] and is_decodable:
            return netsim.ldpc_block_error(snr, with_crc, order)
    return 1.0


def share_of_last_packet(frame, k, bits):
    sizes = frame.packet_bits[frame.packet_user == k]
    last = sizes.cumsum().searchsorted(bits)
    return (bits - sizes[:last].sum()) / sizes[last]


def assert_legal_and_within_targets(frame, allocation):
    assert allocation.power_w.sum() <= frame.power_w * (1 + 1e-6)
    assert allocation.power_w.sum(axis=0).max() <= frame.slot_power_w * (1 + 1e-6)
    late = np.arange(frame.slots) >= frame.deadline_slots[allocation.owner]
    assert not (late & (allocation.owner >= 0)).any()
    assert (allocation.bits <= frame.bits).all()
    for k in np.flatnonzero(allocation.bits):
        allowed = frame.error_target[k] * share_of_last_packet(frame, k, allocation.bits[k])
        assert error_of(frame, allocation, k) <= allowed * 1.001


@pytest.mark.parametrize("name", QUICK)
def test_no_block_is_sent_above_its_target(name):
    rng, sent, waiting = np.random.default_rng(5), 0, 0
    for number in range(120):
        frame = random_frame(rng, table=number % 4)
        allocation = netsim.get_scheduler(name).schedule(frame)
        assert_legal_and_within_targets(frame, allocation)
        sent, waiting = sent + allocation.bits.sum(), waiting + frame.bits.sum()
    assert sent > 0.25 * waiting


def test_size_blocks_sends_the_largest_block_that_meets_the_target():
    for snr_db in (-9, 0, 8, 14, 30):
        frame = flat_frame(snr_db, bits=10_000, packet_slots_left=10_000)
        owner = np.zeros((8, 6), int)
        allocation = netsim.size_blocks(frame, owner, 1 / 48)
        assert np.array_equal(allocation.owner, owner) or not allocation.bits[0]
        sizes = [netsim.transport_block_bits(mcs, 8, 7) for mcs in range(29)]
        tries = (netsim.Allocation(owner, np.full((8, 6), 1 / 48), [size]) for size in sizes)
        meeting = [own.bits[0] for own in tries if error_of(frame, own, 0) <= own.bits[0] * 1e-9]
        assert allocation.bits[0] == max(meeting, default=0)


def flat_frame(snr_db, **fields):
    usual = {"bits": 256, "packet_slots_left": 6, "element_res": 12, "mcs_table": 3}
    gains = np.full((1, 8), 48 * 10 ** (snr_db / 10))
    return netsim.Frame(
        gains, 6, 1, **usual | fields, deadline_slots=6, error_target=1e-5, weights=1
    )


def least_snr_db(frame):
    """By brute force over the number of elements, which share the whole power."""
    for snr_db in np.arange(-20, 30, 0.1):
        own = dataclasses.replace(frame, gains=np.full((1, 8), 48 * 10 ** (snr_db / 10)))
        for elements in range(48, 24, -1):
            owner = np.where(np.arange(48) < elements, 0, -1).reshape(8, 6)
            if error_of(own, netsim.Allocation(owner, (owner + 1) / elements, own.bits), 0) <= 1e-5:
                return snr_db
    raise AssertionError


@pytest.mark.parametrize(("table", "bits"), [(3, 100), (1, 100), (3, 500), (2, 2000)])
def test_little_coverage_is_lost_to_the_stand_in_formula(table, bits):
    least_db = least_snr_db(flat_frame(0, bits=bits, mcs_table=table))
    for name in ("sca", "edf", "max-reliability"):
        frame = flat_frame(least_db + 1, bits=bits, mcs_table=table)
        assert netsim.get_scheduler(name).schedule(frame).bits[0] == bits
    frame = flat_frame(least_db + 6, bits=bits, mcs_table=table)
    spent_db = 10 * np.log10(netsim.get_scheduler("min-power").schedule(frame).power_w.sum())
    assert spent_db == pytest.approx(-6, abs=0.7)


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize(("table", "bits"), [(3, 256), (1, 256), (2, 256), (3, 1000)])
def test_a_crowded_frame_of_strong_users_holds_what_the_highest_mcs_does(name, table, bits):
    highest = mcs_count(table) - 1
    elements = next(n for n in range(1, 99) if block_bits(table, highest, 12 * n) >= bits)
    users = 144 // elements
    link = {"element_res": 12, "mcs_table": table, "packet_slots_left": 60}
    frame = netsim.Frame(np.full((users + 2, 24), 144e5), 6, 1, bits, 6, 1e-6, 1, **link)
    allocation = netsim.get_scheduler(name).schedule(frame)
    assert_legal_and_within_targets(frame, allocation)
    assert np.sum(allocation.bits == bits) >= 0.95 * users


def test_equal_power_stays_equal_and_shannon_aims_at_one_half():
    frame = flat_frame(10, bits=10_000, packet_slots_left=10_000)
    power_w = netsim.get_scheduler("equal-power").schedule(frame).power_w
    assert np.allclose(power_w[power_w > 0], 1 / 48)
    shannon, sca = (netsim.get_scheduler(name).schedule(frame) for name in ("shannon", "sca"))
    assert shannon.bits[0] > sca.bits[0]
    assert error_of(frame, shannon, 0) <= 0.5


@pytest.mark.parametrize(("weights", "leader"), [(1, 0), ([1, 1, 2, 1], 2)])
def test_of_users_at_the_highest_mcs_one_takes_all_that_is_spare(weights, leader):
    """That is the paper's optimum, as each block pays a penalty that is concave in its length."""
    gains = np.outer([1e4, 3e3, 1e3, 500], np.linspace(300, 600, 50))
    frame = netsim.Frame(gains, 6, 1, 256, [6, 2, 6, 6], 1e-5, weights, element_res=12, mcs_table=3)
    allocation = netsim.get_scheduler("sca").schedule(frame)
    assert_legal_and_within_targets(frame, allocation)
    assert (allocation.bits == 256).all() and (allocation.owner >= 0).all()
    assert np.delete(np.bincount(allocation.owner.ravel()), leader).max() <= 7  # 5 at the least


@pytest.mark.slow
@pytest.mark.parametrize("table", [0, 3])
def test_the_papers_algorithm_and_the_bound_know_grants(table):
    gains = np.random.default_rng(1).exponential(200, (2, 4))
    frame = netsim.Frame(gains, 3, 1, 100, 3, 1e-5, 1, element_res=12, mcs_table=table)
    allocation = netsim.get_scheduler("sca-cvxpy").schedule(frame)
    assert list(allocation.bits) == [100, 100]
    assert_legal_and_within_targets(frame, allocation)
    snr = [(gains[k][:, None] * allocation.power_w)[allocation.owner == k] for k in range(2)]
    carried = sum(netsim.bits_at_error(own.repeat(12), 1e-5) for own in snr)
    assert (0.8 if table else 0.95) < carried / netsim.upper_bound(frame) <= 1


@pytest.mark.parametrize("combining", ["incremental", "chase"])
@pytest.mark.parametrize("name", ["sca", "min-power", "edf"])
def test_a_retransmission_reaches_the_final_target(name, combining):
    link = {"code": "nr", "max_transmissions": 2, "combining": combining, "first_error_target": 0.3}
    user = {"name": "u", "count": 3, "snr_db": 4, "bits": 256, "deadline_ms": 3}
    user |= {"error_target": 1e-5, "traffic": {"kind": "poisson", "rate_hz": 600}}
    scenario = {
        "cell": {"subcarriers": 96, "grant_subcarriers": 12, "slots_per_frame": 7},
        "channel": {"coherence_subcarriers": 12},
        "link": link | {"grant_shapes": "free"},
        "control": {"model": "ideal"},
        "users": [user],
    }
    packets = netsim.run(scenario, name, 800).packets.query("outcome != 'pending'")
    assert (packets["outcome"] == "delivered").mean() > 0.99
    again = packets.query("retransmission_s > 0 and outcome == 'delivered' and transmissions == 2")
    assert len(again) > 20 or name != "min-power"
    assert (again["block_error"] <= 1e-5).all()
