"""Under NR's shapes, the built-ins still do what their names say."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import netsim
from schedulers import BUILT_INS
from schedulers.link.judging import predicted_error
from tests.schedulers.signalling.test_fitting import PRBS, SLOTS, nr_frame

FAST = [name for name in BUILT_INS if "cvxpy" not in name]
MORE_SNR = Path(__file__).parents[2] / "field" / "more-snr-more-loss" / "case.toml"
LIGHT = nr_frame(10 * np.random.default_rng(1).exponential(size=(3, PRBS)), bits=128)


def answer(name, frame):
    return netsim.get_scheduler(name).schedule(frame)


def room_for_one(snrs, **fields):
    return nr_frame(np.outer(snrs, np.ones(PRBS)), cces=1, grant_cces=1, **fields)


def test_sca_spends_the_whole_band_and_equal_power_only_the_even_share():
    assert (answer("sca", LIGHT).owner >= 0).all()
    assert set(answer("equal-power", LIGHT).power_w.ravel()) == {1.0}


@pytest.mark.parametrize("name", ["min-latency", "edf", "round-robin", "max-rate"])
def test_a_light_frame_is_over_in_its_first_slots(name):
    allocation = answer(name, LIGHT)
    assert allocation.bits.tolist() == [128] * 3 and (allocation.owner[:, 2:] < 0).all()


def test_min_power_spends_the_least():
    spent_w = {name: answer(name, LIGHT).power_w.sum() for name in FAST}
    assert min(spent_w, key=spent_w.get) == "min-power"


def test_min_power_takes_no_whole_group_for_a_small_block():
    frame = nr_frame(np.full((1, 106), 1e3), bits=32, power_w=106 * SLOTS, slot_power_w=106)
    assert answer("min-power", frame).power_w.sum() == pytest.approx(SLOTS / 4)


def test_only_shannon_sends_a_block_above_its_target():
    frame = nr_frame(np.full((1, PRBS), 0.5), bits=640)
    assert not answer("sca", frame).bits.any()
    assert 1e-5 < predicted_error(frame, answer("shannon", frame), 0) <= 0.5


def test_edf_serves_the_earlier_deadline_and_max_rate_the_better_channel():
    frame = dataclasses.replace(room_for_one([100, 10]), packet_slots_left=[20, 19])
    assert answer("edf", frame).bits.tolist() == [0, 256]
    assert answer("max-rate", frame).bits.tolist() == [256, 0]


def test_edf_loses_one_narrow_packet_rather_than_three_others_that_are_due():
    frame = nr_frame(np.full((4, PRBS), 10.0), bits=500, deadline_slots=[1, 6, 6, 6])
    assert answer("edf", frame).bits.tolist() == [0, 500, 500, 500]


@pytest.mark.parametrize("name", ["round-robin", "proportional-fair"])
def test_the_fair_ones_take_turns(name):
    scheduler, frame = netsim.get_scheduler(name), room_for_one([100, 30, 10])
    frames = [dataclasses.replace(frame, index=index) for index in range(3)]
    assert sum(scheduler.schedule(each).bits for each in frames).tolist() == [256] * 3


@pytest.mark.parametrize("name", FAST)
def test_the_better_priority_gets_the_only_grant(name):
    assert answer(name, room_for_one([100, 10], priority=[1, 0])).bits.tolist() == [0, 256]


def test_an_outer_loop_ignores_the_blocks_of_configured_grants():
    user = {"snr_db": 30, "bits": 256, "deadline_ms": 2, "error_target": 1e-5}
    user["traffic"] = {"kind": "periodic", "period_ms": 1}
    scenario = {
        "link": {"code": "nr"},
        "scheduler": {"edf": {"outer_loop": {"block_error": 0.1, "start_db": 3}}},
        "users": [user | {"name": "cyclic", "grant": "configured"}],
    }
    counters = netsim.run(scenario, "edf", frames=200).manifest["runs"][0]["counters"]
    assert counters["mean_backoff_db"] == 3


@pytest.mark.usefixtures("only_packets")
@pytest.mark.parametrize("shapes", ["nr", "free"])
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name != "sca")) for name in FAST],
)
def test_loss_does_not_rise_with_the_snr(name, shapes):
    keys = {"link.grant_shapes": shapes, "channel.fading": "rayleigh", "control.model": "ideal"}
    losses = []
    for snr_db in range(5, 36, 5):
        packets = netsim.run(
            MORE_SNR, name, 2400, overrides=keys | {"users.u.snr_db": snr_db}
        ).packets
        losses.append(packets["outcome"].isin(["expired", "undecoded"]).sum())
    assert losses == sorted(losses, reverse=True) and losses[2] == 0
