import copy
import math
import pickle
import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import netsim
from netsim import Frame, PluginError, get_scheduler, upper_bound
from netsim.testing.trials import try_frame
from schedulers.link.judging import carried_bits
from schedulers.phy.blocklength import block_error, block_snr

NAMES = ["sca-cvxpy", "shannon-cvxpy", "equal-power-cvxpy"]
GAINS = np.random.default_rng(0).exponential(20, (3, 12))
FRAME = Frame(GAINS, 4, 48, bits=25, deadline_slots=[2, 3, 4], error_target=1e-5, weights=1)
AWKWARD = {
    "a user without gain": replace(FRAME, gains=GAINS * [[1], [0], [1]]),
    "no gain at all": replace(FRAME, gains=0 * GAINS),
    "no power": replace(FRAME, power_w=0),
    "no weights": replace(FRAME, weights=0),
    "no bits": replace(FRAME, bits=[0, 25, 0]),
    "one slot": replace(FRAME, deadline_slots=[1, 1, 0]),
    "more users than REs": Frame(np.full((5, 2), 1e4), 1, 2, 4, 1, 1e-3, 1),
    "very high SNR": replace(FRAME, power_w=1e9),
    "slot power": replace(FRAME, slot_power_w=6),
    "bit cap": replace(FRAME, max_bits_per_re=3),
}


def checked(scheduler, frame):
    trial = try_frame(scheduler, frame)
    assert trial.stop is None
    return trial.answers[0][1]


def share_of_bound(frame, allocation):
    return carried_bits(frame, allocation) @ frame.weights / upper_bound(frame)


def fail_when(monkeypatch, condition):
    solve = cp.Problem.solve

    def unreliable(self, *args, **settings):
        if condition(settings):
            raise cp.SolverError
        return solve(self, *args, **settings)

    monkeypatch.setattr(cp.Problem, "solve", unreliable)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        replace(FRAME, weights=[3e-6, 1e-6, 2e-6]),
        replace(FRAME, gains=np.full((3, 12), 20)),
        AWKWARD["slot power"],
        replace(FRAME, max_bits_per_re=5),
    ],
)
def test_it_comes_close_to_the_proven_bound(frame):
    allocation = checked(get_scheduler("sca-cvxpy"), frame)
    assert np.all(carried_bits(frame, allocation) >= frame.bits)
    assert 0.98 < share_of_bound(frame, allocation) <= 1


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_frames_get_legal_allocations_that_keep_their_targets(name, case):
    frame = AWKWARD[case]
    allocation = checked(get_scheduler(name), frame)
    assert allocation.bits.any() == (case not in ("no gain at all", "no power"))
    for user in np.flatnonzero(allocation.bits):
        share = allocation.bits[user] / frame.bits[user]
        target = 0.5 if name == "shannon-cvxpy" else share * frame.error_target[user]
        assert block_error(block_snr(frame, allocation, user), allocation.bits[user]) <= target


def test_equal_power_is_equal():
    allocation = checked(get_scheduler("equal-power-cvxpy"), FRAME)
    assert allocation.power_w[allocation.owner >= 0] == pytest.approx(1)


def test_overload_serves_the_most_urgent_and_is_no_solver_failure():
    frame = replace(FRAME, bits=100, deadline_slots=4, packet_bits=100, packet_slots_left=[9, 4, 9])
    scheduler = get_scheduler("sca-cvxpy")
    assert upper_bound(frame) is None
    assert checked(scheduler, frame).bits[1] == 100
    assert scheduler.counters["infeasible_frames"] == 1
    assert scheduler.counters["frames_lost_to_solver"] == 0


def test_no_power_is_solved_for_demands_that_are_far_out_of_reach():
    scheduler = get_scheduler("sca-cvxpy")
    frame = Frame(GAINS[:1], 4, 48, 1000, 4, 1e-5, 1, packet_slots_left=[4])
    assert not checked(scheduler, frame).bits.any()
    assert scheduler.counters["convex_problems"] == 5


def test_a_lost_packet_is_discarded_and_its_frame_is_counted_once():
    frame = Frame(GAINS[:1], 4, 48, 2020, 4, 1e-5, 1)
    scheduler = get_scheduler("sca-cvxpy")
    queue = {"packet_user": [0] * 3, "packet_bits": [1000, 20, 1000], "packet_slots_left": 4}
    assert scheduler.schedule(replace(frame, **queue)).discard.tolist() == [1]
    rest = {"packet_user": [0] * 2, "packet_bits": [20, 1000], "packet_slots_left": 4}
    assert checked(scheduler, replace(frame, bits=1020, **rest)).bits.tolist() == [20]
    assert scheduler.counters["infeasible_frames"] == 1


def test_a_packet_too_large_for_the_frame_is_sent_in_segments():
    frame = Frame(GAINS[:1], 4, 48, 1000, 4, 1e-5, 1, packet_slots_left=[100])
    sent = checked(get_scheduler("sca-cvxpy"), frame).bits[0]
    assert 0.9 < sent / upper_bound(replace(frame, bits=0)) < 1


def test_a_retransmission_needs_only_what_the_receiver_lacks():
    frame = replace(FRAME, bits=[500, 25, 25], transmissions=[1, 0, 0], credit_bits=[480, 0, 0])
    allocation = checked(get_scheduler("sca-cvxpy"), frame)
    assert allocation.bits.tolist() == [500, 25, 25]
    assert np.all(carried_bits(frame, allocation) >= [20, 25, 25])


@pytest.mark.parametrize("formulation", ["tightened", "printed"])
def test_at_a_fixed_beta_the_objective_never_falls(formulation):
    scheduler = get_scheduler(
        "sca-cvxpy", formulation=formulation, iterations=7, beta=0.5, ramp=False
    )
    checked(scheduler, FRAME)
    objectives = [step.objective_bits for step in scheduler.history]
    assert len(objectives) == 7
    assert np.diff(objectives).min() > -1e-3
    assert objectives[-1] > objectives[0]


def test_the_printed_relaxation_overstates_but_its_allocation_is_legal():
    scheduler = get_scheduler("sca-cvxpy", formulation="printed")
    frame = replace(FRAME, gains=100 * GAINS)
    allocation = checked(scheduler, frame)
    assert scheduler.history[0].beta == pytest.approx(10 * math.log2(48 / 5.97e-17), rel=1e-4)
    assert max(step.throughput_bits for step in scheduler.history) > 1.2 * upper_bound(frame)
    assert share_of_bound(frame, allocation) <= 1


def test_a_solver_failure_is_retried_and_counted(monkeypatch):
    fail_when(monkeypatch, lambda settings: "max_step_fraction" not in settings)
    scheduler = get_scheduler("sca-cvxpy")
    assert share_of_bound(FRAME, checked(scheduler, FRAME)) > 0.98
    counters = scheduler.counters
    assert counters["solver_recoveries"] == counters["solver_failures"] >= 6
    assert counters["infeasible_frames"] == 0


def test_a_solver_that_always_fails_is_not_taken_for_an_infeasible_frame(monkeypatch):
    frame = replace(FRAME, gains=GAINS / 4, bits=0)
    best = carried_bits(frame, get_scheduler("sca-cvxpy").schedule(replace(frame, bits=1)))
    frame = replace(frame, bits=np.floor(best))  # solvable, but not at the even start
    fail_when(monkeypatch, lambda settings: True)
    scheduler = get_scheduler("sca-cvxpy")
    assert checked(scheduler, frame).bits.any()
    assert scheduler.counters["frames_lost_to_solver"] == 1
    assert scheduler.counters["infeasible_frames"] == scheduler.counters["solver_recoveries"] == 0


def test_copies_give_the_same_allocation():
    scheduler = get_scheduler("sca-cvxpy", iterations=2)
    first = scheduler.schedule(FRAME)
    for twin in (copy.deepcopy(scheduler), pickle.loads(pickle.dumps(scheduler))):
        assert twin.counters == scheduler.counters
        assert np.array_equal(twin.schedule(FRAME).power_w, first.power_w)


@pytest.mark.parametrize(
    "option",
    [
        {"formulation": "tight"},
        {"iterations": 0},
        {"iterations": 2.5},
        {"iterations": True},
        {"beta": -1},
        {"beta": "high"},
        {"beta": math.nan},
        {"ramp": "yes"},
        {"slack_penalty": 0},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(PluginError, match=f"{next(iter(option))} must be"):
        get_scheduler("sca-cvxpy", **option)


def test_cvxpy_is_not_imported_until_a_frame_is_solved():
    code = "import sys, netsim; netsim.get_scheduler('sca-cvxpy'); sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_it_runs_in_a_scenario_like_any_scheduler():
    user = {"name": "robot", "count": 2, "snr_db": 15, "bits": 30, "deadline_ms": 1}
    user |= {"error_target": 1e-6, "traffic": {"kind": "periodic", "period_ms": 0.5}}
    scenario = {"cell": {"subcarriers": 12, "slots_per_frame": 4}, "users": [user]}
    outcomes = netsim.run(scenario, scheduler="sca-cvxpy", frames=8, seed=1).packets["outcome"]
    assert (outcomes == "delivered").sum() >= 8
    assert set(outcomes) <= {"delivered", "pending"}
