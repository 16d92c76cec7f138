"""Groups, offsets, outages and coupled cells, against closed forms and counts."""

import math

import numpy as np
import pytest
from scipy import stats

import netsim
from tests.netsim.rare.test_known import SLOT_MS, Server, assert_near, excess, one_chance

FRAME_MS = 6 * SLOT_MS


def estimate(scenario, scheduler, budget_s=8):
    return netsim.estimate_loss(scenario, scheduler, budget_s=budget_s, workers=1)


def assert_holds(row, truth, low, value, high, span=2):
    """Within the interval's whole width."""
    assert abs(row[value] - truth) <= row[high] - row[low]
    assert row[high] < span * row[low]


def test_random_offsets_are_averaged_over_and_alike_users_share_the_figure(one_user):
    """Twelve users each fall in one of 40 frames, and a frame serves five."""
    traffic = {"kind": "periodic", "period_ms": 40 * FRAME_MS, "offset_ms": "random"}
    found = estimate(one_chance(one_user, count=12, traffic=traffic), Server(5))
    truth = excess(stats.binom(12, 1 / 40), 5) / (12 / 40)
    assert truth < 1e-6
    assert_near(found, truth)
    assert set(found.summary["loss"]) == {found.value} == set(found.groups["loss"])
    assert found.groups["group"].tolist() == ["u"] and not found.summary["drawn_once"].any()


def test_an_unstated_phase_is_averaged_over_and_the_worst_is_named(one_user):
    """In DU, what arrives after the last downlink tick waits up to 0.75 ms, and needs a slot."""
    traffic = {"kind": "periodic", "period_ms": 2}
    scenario = one_user(24, 7, snr_db=60, bits=8, deadline_ms=0.75, traffic=traffic)
    scenario["cell"] |= {"tdd": "DSUU", "spacing_khz": 60, "special_symbols": 7}
    found = estimate(scenario, Server(5), 4)
    # Ticks come every 0.125 ms, and the last of three with a downlink is at 0.25 ms of each 1 ms.
    truth = 0.25 / 14
    assert_near(found, truth)
    row = found.summary.iloc[0]
    assert row["worst_phases"] == "0.25 to 0.3125 ms"
    assert row["worst_phases_loss"] == pytest.approx(truth * 16, rel=0.3)


@pytest.mark.parametrize("survived", [0, 1])
def test_outages_of_independent_losses(one_user, even_power, error, survived):
    """An outage needs one more loss in a row than the survival time covers."""
    traffic = {"kind": "periodic", "period_ms": 2 * FRAME_MS}
    scenario = one_user(bits=130, traffic=traffic, link={"decode": "end_of_block"})
    scenario["users"][0]["survival_ms"] = survived * 2 * FRAME_MS
    loss, period_s = error(10, 48, 130), 2 * FRAME_MS / 1e3
    assert 1e-5 < loss < 1e-3
    row = estimate(scenario, even_power(), 4).summary.iloc[0]
    down = loss ** (survived + 1)
    mtbf_s = period_s * (1 - down) / (down * (1 - loss))
    assert_holds(row, mtbf_s, "mtbf_low_s", "mtbf_s", "mtbf_high_s")
    unavailable = 1 - row[["availability_high", "availability", "availability_low"]]
    assert_holds(unavailable, down, *unavailable.index)


@pytest.mark.slow
def test_outages_in_slow_fades_are_far_more_common_than_the_square_of_the_loss(
    one_user, even_power
):
    traffic = {"kind": "periodic", "period_ms": 2 * FRAME_MS, "offset_ms": "random"}
    scenario = one_user(snr_db=30, deadline_ms=2 * FRAME_MS, survival_ms=2 * FRAME_MS)
    scenario["users"][0]["traffic"] = traffic
    scenario["channel"] = {"fading": "rayleigh", "coherence_subcarriers": 8, "doppler_hz": 20}
    scenario["link"] = {"decode": "end_of_block", "max_transmissions": 2}
    found = estimate(scenario, even_power(), 16).summary.iloc[0]
    assert found["method"] == "sampled" and 1 - found["availability"] > 30 * found["loss"] ** 2
    # A packet meets its fades alike at any offset, but is lost more often if it has fewer slots.
    runs = []
    for seed, share in enumerate((np.arange(12) + 0.5) / 12):
        traffic["offset_ms"] = share * FRAME_MS
        runs.append(
            netsim.run(scenario, even_power(), 50_000, seed, keep_packets=False).summary.iloc[0]
        )
    outages = sum(run["outages"] for run in runs)
    counted_s = 12 * 50_000 * FRAME_MS / 1e3 / outages
    margin_s = math.hypot(found["mtbf_high_s"] - found["mtbf_low_s"], 4 * counted_s / outages**0.5)
    assert abs(found["mtbf_s"] - counted_s) < 0.75 * margin_s < 0.5 * counted_s
    down = 1 - np.mean([run["availability"] for run in runs])
    assert 1 - found["availability"] == pytest.approx(down, rel=0.35)


@pytest.mark.slow
def test_coupled_cells_collide_whenever_their_packets_do(one_user, even_power, error):
    """Both sites send in the same one frame of four, so a load of 1/4 would be far off."""
    traffic = {"kind": "periodic", "period_ms": 4 * FRAME_MS}
    scenario = one_user(link={"decode": "end_of_block"}, snr_db=None, bits=111, traffic=traffic)
    sites_m = [[0, 0], [18, 0]]
    scenario["layout"] = {"site_positions_m": sites_m}
    scenario["channel"] |= {"shadowing": False, "line_of_sight": True}
    user = scenario["users"][0]
    scenario["users"] = [user | {"name": str(n), "position_m": at} for n, at in enumerate(sites_m)]
    truth = error((math.hypot(18, 6.5) / 6.5) ** 2.15, 48, 111)
    assert 1e-9 < truth < 1e-6
    assert_near(estimate(scenario, even_power()), truth, span=1.3)


@pytest.mark.slow
def test_the_tail_is_right_at_every_level(one_user):
    """One packet is served in a frame, so a packet waits for those ahead of it in a D/M queue."""
    traffic = {"kind": "poisson", "rate_hz": 0.2 / FRAME_MS * 1e3}
    scenario = one_user(24, snr_db=60, bits=8, deadline_ms=8 * FRAME_MS, traffic=traffic)
    tail = estimate(scenario | {"seed": 2}, Server(1), 20).tail.query("user == 'cell'")
    arrivals = stats.poisson(0.2).pmf(np.arange(40))
    left = np.eye(40)[0]
    for _ in range(500):  # what a tick leaves waiting
        waiting = np.convolve(left, arrivals)
        left = np.append(waiting[0] + waiting[1], waiting[2:41])
    ahead = np.convolve(left, stats.poisson(0.2).sf(np.arange(40)) / 0.2)
    for frames in range(1, 7):
        # So many ahead take it beyond so many frames and a slot, and one fewer never do.
        limit_ms = frames * FRAME_MS + SLOT_MS
        row = tail[tail["latency_s"] <= limit_ms / 1e3].iloc[-1]
        # Between the row and that limit are packets that came just after a tick.
        between = left[frames - 1] * (limit_ms - row["latency_s"] * 1e3) / FRAME_MS
        assert_holds(row, ahead[frames:].sum() + between, "tail_low", "tail", "tail_high", span=3)
    assert ahead[6:].sum() < 1e-6
