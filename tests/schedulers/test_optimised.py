"""The five schedulers on the solver, against closed forms and optimality conditions."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from netsim import Frame, get_scheduler
from schedulers.mac.offer import Offer

Q = norm.isf(1e-5)


def make_frame(snr, slots=4, **fields):
    """The budget is 1 W for each RE, so gains are SNRs at even power."""
    usual = {"bits": 64, "deadline_slots": slots, "error_target": 1e-5, "weights": 1}
    return Frame(gains=snr, slots=slots, **({"power_w": len(snr[0]) * slots} | usual | fields))


def fading(users, seed=0):
    return np.random.default_rng(seed).exponential(size=(users, 32))


def psi(snr):
    return (np.log1p(snr).sum() - Q * np.sqrt((1 - (1 + snr) ** -2.0).sum())) / math.log(2)


def granted(frame, allocation, user):
    """The gains and the powers of a user's REs."""
    subcarriers, slots = np.nonzero(allocation.owner == user)
    return frame.gains[user, subcarriers], allocation.power_w[subcarriers, slots]


def last_slots(allocation):
    users = range(len(allocation.bits))
    return [np.nonzero(allocation.owner == k)[1].max(initial=-1) + 1 for k in users]


def test_shannon_alone_is_water_filling():
    frame = make_frame(3 * fading(1))
    depths = 1 / frame.gains[0]
    level = brentq(lambda level: np.maximum(level - depths, 0).mean() - 1, 0, 100)
    expected = np.maximum(level - depths, 0)[:, None].repeat(4, axis=1)
    assert get_scheduler("shannon").schedule(frame).power_w == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_scas_powers_meet_the_kkt_conditions(seed):
    """A watt earns a user the same on all its REs; less than others only if its demand binds."""
    frame = make_frame([[100], [30], [8]] * fading(3, seed), weights=[1, 1.2, 0.5])
    allocation = get_scheduler("sca").schedule(frame)
    worth, surplus = [], []
    for user in range(3):
        gains, power_w = granted(frame, allocation, user)
        y = 1 + gains * power_w
        slopes = gains * (1 / y - Q / y**3 / np.sqrt((1 - y**-2).sum()))
        assert slopes == pytest.approx(slopes.mean(), rel=0.01)
        worth.append(frame.weights[user] * slopes.mean())
        surplus.append(psi(y - 1) - 64)
    assert allocation.power_w.sum() == pytest.approx(frame.power_w, rel=1e-3)
    assert min(surplus) == pytest.approx(0, abs=0.1)
    for user in range(3):
        assert surplus[user] < 0.1 or worth[user] == pytest.approx(max(worth), rel=0.01)


@pytest.mark.parametrize("heavy", [0, 1])
def test_the_surplus_goes_to_the_heavier_of_equal_users(heavy):
    frame = make_frame(np.full((2, 32), 100.0), weights=np.roll([2, 1], heavy))
    allocation = get_scheduler("sca").schedule(frame)
    assert psi(np.prod(granted(frame, allocation, 1 - heavy), axis=0)) == pytest.approx(64, abs=0.1)


def test_equal_power_gives_each_re_to_the_strongest_user_when_no_demand_binds():
    frame = make_frame(1000 * fading(2))
    allocation = get_scheduler("equal-power").schedule(frame)
    assert allocation.power_w == pytest.approx(1)
    assert np.mean(allocation.owner == frame.gains.argmax(axis=0)[:, None]) > 0.95


@pytest.mark.parametrize("bits", [16, 64, 600])
def test_min_power_on_a_flat_channel_finds_the_cheapest_block_length(bits):
    def energy(res):
        return res * brentq(lambda snr: psi(np.full(res, snr)) - bits, 1e-3, 1e40) / 100

    allocation = get_scheduler("min-power").schedule(make_frame([[100.0] * 32], bits=bits))
    assert allocation.power_w.sum() == pytest.approx(min(map(energy, range(8, 129))), rel=0.005)


@pytest.mark.parametrize("bits", [100, 250, 400, 500, 650])
def test_min_latency_alone_takes_the_fewest_slots_that_carry_the_packet(bits):
    fewest = next(n for n in range(1, 7) if psi(np.full(32 * n, 20 * 6 / n)) >= bits)
    frame = make_frame([[20.0] * 32], slots=6, bits=bits)
    assert last_slots(get_scheduler("min-latency").schedule(frame)) == [fewest]


@pytest.mark.parametrize(("deadlines", "expected"), [([6, 6], [4, 1]), ([3, 6], [3, 4])])
def test_min_latency_sends_the_short_packet_first_unless_the_long_one_is_due(deadlines, expected):
    # A slot carries 32 x 4 bits, less the toll for a short block: 320 bits take all of three.
    fields = {"bits": [320, 90], "deadline_slots": deadlines, "max_bits_per_re": 4}
    frame = make_frame(np.full((2, 32), 1e3), slots=6, **fields)
    assert last_slots(get_scheduler("min-latency").schedule(frame)) == expected


def test_min_latency_on_one_subcarrier_counts_whole_res():
    """By shares of REs both users would be done in three slots, but each needs two whole ones."""
    fields = {"bits": 10, "max_bits_per_re": 8, "error_target": 0.4}
    frame = make_frame(np.full((2, 1), 1e4), slots=8, **fields)
    assert sorted(last_slots(get_scheduler("min-latency").schedule(frame))) == [2, 4]


@pytest.mark.parametrize("packets", [1, 5])
def test_with_ample_power_on_nr_the_heaviest_user_takes_what_the_others_leave(packets):
    listed = {"packet_user": np.repeat(range(3), packets), "packet_bits": 200 // packets}
    fields = {"bits": 200, "weights": [1, 2, 1], "deadline_slots": [2, 4, 4], "element_res": 12}
    frame = make_frame(1e6 * (1 + fading(3)), mcs_table=1, packet_slots_left=99, **listed, **fields)
    allocation = get_scheduler("sca").schedule(frame)
    assert allocation.bits.tolist() == [200] * 3
    assert last_slots(allocation)[0] <= 2
    assert np.mean(allocation.owner == 1) > 0.85  # 200 bits take only a few of the 128 elements
    assert allocation.owner[frame.gains[0].argmax(), 0] == 0


def test_the_grants_say_where_their_runs_end():
    """Trimming for broadband reads that from the row after the users'."""
    offer = Offer.of(make_frame(100 * fading(3), bits=[64, 64, 0]))
    get_scheduler("sca").fill_grants(offer)
    runs = offer.grants.runs[: offer.grants.rows["first_run"][3]]
    assert runs["length"].sum() == np.count_nonzero(offer.allocation().power_w) > 0


def test_min_latency_hurries_the_others_when_one_user_is_out_of_reach():
    frame = make_frame([[100], [0]] * fading(2), packet_slots_left=4)
    assert last_slots(get_scheduler("min-latency").schedule(frame)) == [1, 0]


def test_a_retransmission_needs_only_what_the_receiver_lacks():
    frame = make_frame([[10.0] * 32], bits=500, transmissions=1, credit_bits=420)
    allocation = get_scheduler("min-power").schedule(frame)
    assert allocation.bits.tolist() == [500]
    assert psi(np.prod(granted(frame, allocation, 0), axis=0)) == pytest.approx(80, abs=0.1)
