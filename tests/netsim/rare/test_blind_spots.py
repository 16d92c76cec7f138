"""What a short stretch around one packet could get wrong, against closed forms."""

import math

import numpy as np
import pytest

import netsim
from netsim.inputs.tilts.stretch import Plan
from netsim.rare.batch import Task, players
from netsim.scenario.arguments import resolve_one
from tests.netsim.rare.test_averages import FRAME_MS, estimate
from tests.netsim.rare.test_known import Server, one_chance

pytestmark = pytest.mark.filterwarnings("ignore:a few samples")


def periodic(frames, **keys):
    return {"kind": "periodic", "period_ms": frames * FRAME_MS} | keys


def with_drawn_offset(scenario):
    """A rare packet at a random offset, so that the count cannot stand in for the stretches."""
    rare = {"name": "rare", "count": 1, "traffic": periodic(10_000, offset_ms="random")}
    return scenario | {"users": [*scenario["users"], scenario["users"][0] | rare]}


def test_an_overloaded_cell_is_not_met_although_its_stretches_start_empty(one_user):
    """It is offered ten packets for every nine that it serves."""
    scenario = one_chance(one_user, count=2, traffic=periodic(1.8, offset_ms="random"))
    scenario["users"][0]["deadline_ms"] = 100 * FRAME_MS
    with pytest.warns(RuntimeWarning, match="queues outlast"):
        found = estimate(scenario, Server(1), 2)
    assert found.low < 0.1 < found.high


def test_a_packet_waits_behind_the_others_of_its_own_alarm(one_user):
    traffic = {"kind": "alarm", "rate_hz": 0.1, "packets": 8}
    found = estimate(with_drawn_offset(one_chance(one_user, traffic=traffic)), Server(5), 2)
    assert found.summary["method"][0] == "sampled"
    assert found.summary["loss"][0] == pytest.approx(3 / 8, rel=0.2)


@pytest.mark.parametrize("is_countable", [True, False])
def test_users_whom_the_scheduler_tells_apart_get_their_own_figures(one_user, is_countable):
    scenario = one_chance(one_user, count=3, traffic=periodic(4))
    found = estimate(scenario if is_countable else with_drawn_offset(scenario), Server(2), 3)
    assert found.summary["loss"][:3].tolist() == pytest.approx([0, 0, 1], abs=0.2)


def test_an_outage_that_outlasts_a_stretch_is_only_counted(one_user, even_power, error):
    scenario = one_user(bits=130, traffic=periodic(2000), link={"decode": "end_of_block"})
    scenario["users"][0]["survival_ms"] = 2000 * FRAME_MS
    row = estimate(scenario, even_power(), 2).summary.iloc[0]
    mtbf_s = 2 * FRAME_MS / error(10, 48, 130) ** 2
    assert 0 < row["mtbf_low_s"] < mtbf_s < row["mtbf_high_s"] == math.inf


def test_a_report_period_that_outlasts_a_stretch_is_only_counted(one_user, even_power):
    scenario = one_user(fading="rayleigh", snr_db=40)
    scenario["channel"] |= {"doppler_hz": 1, "knowledge": {"period_ms": 1100 * FRAME_MS}}
    assert set(estimate(scenario, even_power(), 0.5).summary["method"]) == {"counted"}


def test_stretches_start_all_over_their_scene(one_user):
    scenario = one_user(traffic={"kind": "poisson", "rate_hz": 100})
    scenario = resolve_one(scenario, "edf", None, None, None)
    task = Task((0,), (0,), Plan(False, 2), None, 1e-14, False, 1)
    _, player = next(players(scenario, 1, [task]))
    rng, starts = np.random.default_rng(1), set()
    for _ in range(1000):
        player.draw(rng, dict.fromkeys(player.tilts, 0))
        starts.add(player.inputs.extent.start)
    assert len(starts) == 64


def test_a_count_is_given_where_it_is_narrower_than_the_stretches(one_user, even_power):
    """No law favours one packet size, so most stretches are wasted on this fault."""

    class Faulty(even_power):
        def schedule(self, frame):
            allocation = super().schedule(frame)
            allocation.bits[0] *= frame.bits[0] != 300
            return allocation

    scenario = one_user(snr_db=60, bits={"kind": "uniform", "min": 1, "max": 600})
    found = netsim.estimate_loss(scenario, Faulty(), 20_000, budget_s=1, workers=1)
    assert found.summary["method"][0] == "counted"
    assert found.low < 1 / 600 < found.high
