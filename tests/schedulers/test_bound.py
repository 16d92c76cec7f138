import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from netsim import Allocation, Frame, upper_bound
from schedulers.bound.dual import best_response
from schedulers.link.judging import carried_bits


def flat(snr=10.0, subcarriers=16, slots=4, **changes):
    """One user whose REs all have this SNR when the budget is spread evenly."""
    fields = {"bits": 10, "deadline_slots": slots, "error_target": 1e-5, "weights": 1} | changes
    return Frame(np.full((1, subcarriers), snr), slots, subcarriers * slots, **fields)


def psi(res, snr, error=1e-5):
    nats = res * math.log1p(snr) - norm.isf(error) * math.sqrt(res * (1 - (1 + snr) ** -2))
    return nats / math.log(2)


def random_case(rng):
    """A frame of any size and SNR, and a legal allocation that only just meets its demands."""
    users, subcarriers, slots = rng.integers(1, [6, 12, 5])
    gains = 10 ** rng.uniform(-1, 5, (users, 1)) * rng.exponential(size=(users, subcarriers))
    frame = Frame(
        gains=gains * (rng.random(gains.shape) > 0.2),
        slots=slots,
        power_w=subcarriers * slots,
        bits=0,
        deadline_slots=rng.integers(0, slots + 1, users),
        error_target=10 ** rng.uniform(-9, -0.5, users),
        weights=rng.choice([0, 1e-3, 1, 50], users),
        slot_power_w=rng.choice([math.inf, subcarriers * rng.uniform(0.3, 2)]),
        max_bits_per_re=rng.choice([math.inf, 2, 6]),
    )
    allowed = np.arange(slots) < frame.deadline_slots[:, None, None]
    merit = allowed * (frame.gains * rng.exponential(size=(users, 1)))[:, :, None]
    owner = np.where(merit.max(axis=0) > 0, merit.argmax(axis=0), -1)
    power_w = np.full(owner.shape, min(1, frame.slot_power_w / subcarriers))
    bits = carried_bits(frame, Allocation(owner, power_w, frame.bits))
    return replace(frame, bits=np.floor(bits)), float(frame.weights @ bits)


def test_the_best_response_is_the_maximum_over_a_fine_grid():
    rng = np.random.default_rng(1)
    for h, c, max_y in 10 ** rng.uniform([-1, -3, 0], [2, 1.5, 2.5], (400, 3)):
        y = np.append(np.geomspace(1, max_y, 4000), best_response(h, c, max_y)[0])
        earning = np.log(y) - c * (1 - y**-2) - (y - 1) / h
        assert 1 <= y[-1] <= max_y
        assert max(0, earning[-1]) >= earning.max() - 1e-12


@pytest.mark.parametrize(
    ("frame", "optimum"),
    [
        (flat(), psi(64, 10)),
        (flat(snr=1e9), psi(64, 1e9)),
        (flat(weights=1e-4), 1e-4 * psi(64, 10)),
        (flat(deadline_slots=1), psi(16, 40)),
        (flat(slot_power_w=8), psi(64, 5)),
        (flat(slot_power_w=20, deadline_slots=2), psi(32, 12.5)),
        (flat(max_bits_per_re=2), psi(64, 3)),
        (flat(snr=1e4, subcarriers=1, slots=1, bits=1), psi(1, 1e4)),
    ],
)
def test_it_lies_just_above_a_known_optimum(frame, optimum):
    assert optimum <= upper_bound(frame) <= 1.002 * optimum


def test_one_bit_too_many_is_proved_infeasible():
    most = math.floor(psi(64, 10))
    assert upper_bound(flat(bits=most)) is not None
    assert upper_bound(flat(bits=most + 1)) is None
    assert upper_bound(flat(bits=most + 1, weights=0)) is None


@pytest.mark.parametrize("held", ["credit_bits", "accumulated_bits"])
def test_what_the_receiver_holds_lowers_the_demand(held):
    most = math.floor(psi(64, 10))
    assert upper_bound(flat(bits=most + 50, **{held: 50})) >= psi(64, 10)
    assert upper_bound(flat(bits=most + 51, **{held: 50})) is None


@pytest.mark.parametrize("frame", [flat(snr=0), flat(deadline_slots=0), replace(flat(), power_w=0)])
def test_a_frame_that_carries_nothing_is_feasible_only_without_demand(frame):
    assert upper_bound(frame) is None
    assert 0 <= upper_bound(replace(frame, bits=0)) < 0.1


def test_zero_weights_earn_nothing():
    assert upper_bound(flat(weights=0)) == 0


@pytest.mark.parametrize("max_boxes", [1, 9, 300])
def test_no_legal_allocation_exceeds_it_however_early_it_stops(max_boxes):
    rng = np.random.default_rng(2)
    for _ in range(150):
        frame, achieved = random_case(rng)
        assert achieved <= upper_bound(frame, max_boxes=max_boxes) < math.inf


def test_more_boxes_tighten_a_large_frame_and_the_answer_repeats():
    gains = np.random.default_rng(3).exponential(20, (16, 96))
    frame = Frame(gains, 7, 672, bits=100, deadline_slots=7, error_target=1e-6, weights=1)
    owner = np.repeat(gains.argmax(axis=0)[:, None], 7, axis=1)
    greedy = carried_bits(frame, Allocation(owner, np.ones(owner.shape), frame.bits))
    frame = replace(frame, bits=np.floor(greedy / 2))
    bounds = [upper_bound(frame, max_boxes=boxes) for boxes in (1, 20, 200, 200)]
    assert bounds[0] > bounds[1] > bounds[2] == bounds[3] > greedy.sum()


@pytest.mark.parametrize("option", [{"tolerance": 0}, {"tolerance": math.nan}, {"max_boxes": 0}])
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        upper_bound(flat(), **option)
