"""Several cells in one run, independent or coupled."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy.stats import norm

import netsim
from netsim.engine.loop import Loop
from netsim.engine.records import EXPIRED
from netsim.scenario.loading import load_scenario

FRAME_MS = 6 / 14
ONE_POWER = {"search": "power", "low": -45, "high": -45, "estimate": True}


def snr(distance_m):
    """Of an RE at even power, from a site at the users' height with line of sight."""
    loss_db = 31.84 + 21.5 * np.log10(distance_m) + 19 * np.log10(3.5)
    return 10 ** ((-45 - loss_db + 174) / 10) / 15e3 / 48


def two_cells(load, apart_m=40, **user):
    """The sites are at the ends of a line. User a is 10 m from one, and b 15 m from the other."""
    periodic = {"kind": "periodic", "period_ms": FRAME_MS}
    user = {"bits": 60, "deadline_ms": FRAME_MS, "error_target": 1e-3, "traffic": periodic} | user
    return {
        "cell": {"subcarriers": 8, "slots_per_frame": 6, "power_dbm": -45},
        "channel": {"fading": "none", "shadowing": False, "line_of_sight": True},
        "link": {"decode": "end_of_block"},
        "layout": {"hall_m": [apart_m, 1], "site_positions_m": [[0, 0], [apart_m, 0]]}
        | {"site_height_m": 1.5, "neighbour_load": load},
        "users": [
            user | {"name": "a", "position_m": [10, 0]},
            user | {"name": "b", "position_m": [apart_m - 15, 0]},
        ],
    }


class Corner:
    """User a gets every RE. User b gets two subcarriers in three slots, at four times the power."""

    def on_start(self, run):
        self.is_a = list(run.user_names) == ["a"]

    def schedule(self, frame):
        owner = np.full((8, 6), 0 if self.is_a else -1)
        owner[:2, :3] = 0
        power_w = (owner == 0) * frame.power_w / 48 * (1 if self.is_a else 4)
        return netsim.Allocation(owner, power_w, frame.bits)


def normal_error(sinrs, bits):
    spread = np.sqrt((1 - (1 + sinrs) ** -2.0).sum()) * np.log2(np.e)
    return norm.sf((np.log2(1 + sinrs).sum() - bits) / spread)


def test_two_coupled_cells_by_hand():
    scenario = two_cells("coupled")
    scenario["users"][1] |= {"bits": 12, "traffic": {"kind": "periodic", "period_ms": 2 * FRAME_MS}}
    errors = netsim.run(scenario, Corner(), 6).packets.groupby("user")["block_error"].agg(list)
    clear, hit = snr(10), snr(10) / (1 + 4 * snr(30))
    with_b, alone = (normal_error(np.array([own] * 6 + [clear] * 42), 60) for own in (hit, clear))
    assert with_b > 10 * alone > 0
    assert errors["a"] == pytest.approx([with_b, alone] * 3, rel=1e-6, abs=0)
    under_a = normal_error(np.full(6, 4 * snr(15) / (1 + snr(25))), 12)
    assert errors["b"] == pytest.approx([under_a] * 3, rel=1e-6, abs=0)


@pytest.mark.slow
def test_two_coupled_nr_cells_by_hand():
    class Half:
        """User b leaves the second half of the data slots empty."""

        def on_start(self, run):
            self.slots = 6 if list(run.user_names) == ["a"] else 3

        def schedule(self, frame):
            owner = np.where(np.arange(6) < self.slots, 0, -1) * np.ones((4, 1), int)
            return netsim.Allocation(owner, (owner == 0) * frame.power_w / 24, frame.bits)

    bits = netsim.transport_block_bits(14, 4, 7)
    scenario = two_cells("coupled", bits=bits, deadline_ms=0.5)
    scenario["cell"] |= {"subcarriers": 48, "slots_per_frame": 7, "grant_subcarriers": 12}
    scenario["cell"]["power_dbm"] += 10 * np.log10(7)
    scenario |= {"link": {"code": "nr"}, "control": {"model": "ideal"}}
    packet = netsim.run(scenario, Half(), 1).packets.iloc[0]
    sinrs = np.repeat([snr(10) / (1 + snr(30)), snr(10)], 144)
    assert packet["mcs"] == 14
    assert packet["block_error"] == pytest.approx(
        netsim.ldpc_block_error(sinrs, bits + 16, 2), rel=1e-6, abs=0
    )


def test_a_numeric_load_switches_each_neighbour_on_its_own(even_power, assert_share):
    scenario = two_cells(0.3)
    scenario["layout"] |= {"hall_m": [40, 20], "site_positions_m": [[0, 0], [40, 0], [10, 20]]}
    sinrs_db = netsim.run(scenario, even_power(), 2000).packets.query("user == 'a'")["sinr_db"]
    far, near = snr(30), snr(20)
    for level, chance in ((0, 0.49), (far, 0.21), (near, 0.21), (far + near, 0.09)):
        assert_share(np.isclose(sinrs_db, 10 * np.log10(snr(10) / (1 + level))), chance)


def test_always_busy_cells_are_the_same_coupled_or_at_full_load(even_power):
    fading = {"channel.fading": "rayleigh"}
    full, coupled = (
        netsim.run(two_cells(load), even_power(), 300, overrides=fading).packets
        for load in (1, "coupled")
    )
    assert full["outcome"].nunique() > 1
    assert_frame_equal(full, coupled)


def test_a_silent_neighbour_leaves_the_csi_exact(even_power):
    seen = []

    class Watching(even_power):
        def schedule(self, frame):
            seen.append(frame.csi_correlation)
            return super().schedule(frame)

    scenario = two_cells("coupled")
    del scenario["users"][1]
    netsim.run(scenario, Watching(), 1500, overrides={"channel.fading": "rayleigh"})
    assert seen[0] < 0.999 and seen[-1] == 1


def test_counts_add_over_cells_and_other_counters_are_averaged():
    class Counting(Corner):
        @property
        def counters(self):
            return {"calls": 3, "backoff_db": 1.0 + self.is_a, "mode": "x"}

    run = netsim.run(two_cells(1), Counting(), 3).manifest["runs"][0]
    assert run["counters"] == {"calls": 6, "backoff_db": 1.5, "mode": "x"}


def test_a_coupled_scheduler_learns_its_neighbours_mean_power():
    known = []

    class Watching(Corner):
        def schedule(self, frame):
            known.extend([frame.gains[0, 0] * frame.power_w / 48] * self.is_a)
            return super().schedule(frame)

    netsim.run(two_cells("coupled"), Watching(), 600)
    assert known[0] == pytest.approx(snr(10) / (1 + snr(30)))
    assert known[-1] == pytest.approx(snr(10) / (1 + 4 * 6 / 48 * snr(30)), rel=1e-3)


@pytest.mark.parametrize("load", [1, "coupled"])
def test_cells_that_are_far_apart_give_the_one_cell_result(load):
    scenario = two_cells(load, 100_000, traffic={"kind": "poisson", "rate_hz": 4000}, bits=40)
    scenario["channel"]["fading"] = "rayleigh"
    together = netsim.run(scenario, "edf", 500).packets
    for user, distance_m in zip(scenario["users"], (10, 15), strict=True):
        placed = user | {"position_m": None, "snr_db": 10 * np.log10(snr(distance_m))}
        one_cell = scenario | {"layout": None, "channel": {}, "users": [placed]}
        alone = netsim.run(one_cell, "edf", 500).packets
        own = together[together["user"] == user["name"]]
        assert list(own["outcome"]) == list(alone["outcome"]) and own["outcome"].nunique() > 1
        for name in ("latency_s", "sinr_db"):
            assert list(own[name]) == pytest.approx(list(alone[name]), abs=1e-4, nan_ok=True)


@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from([0.5, "coupled"]), st.sampled_from([20, 3000]))
def test_every_packet_is_listed_once_and_in_order(seed, load, rate_hz):
    user = {"name": "u", "count": 7, "bits": 60, "deadline_ms": 3, "error_target": 1e-2}
    scenario = two_cells(load) | {"users": [user | {"traffic": {"kind": "poisson", "rate_hz": 1}}]}
    changes = {"users.traffic.rate_hz": rate_hz, "link.base_station_delay_ms": 0.2}
    packets = netsim.run(scenario, "edf", 700, seed, overrides=changes).packets
    one_cell = scenario | {"layout": None, "channel": {}}
    changes["users.snr_db"] = 10
    arrivals = netsim.run(one_cell, "edf", 700, seed, overrides=changes).packets
    assert_frame_equal(packets[["user", "arrival_s"]], arrivals[["user", "arrival_s"]])


def test_a_fault_names_its_site():
    class Faulty(Corner):
        def schedule(self, frame):
            return super().schedule(frame) if self.is_a else None

    with pytest.raises(netsim.PluginError, match="at site 2, in frame 0"):
        netsim.run(two_cells("coupled"), Faulty(), 3)


@pytest.mark.parametrize(
    "users_of",
    [
        lambda hall, **more: netsim.estimate_loss(hall, **more).summary,
        lambda hall, **more: netsim.run(hall, estimate=True, **more).estimates["edf"].summary,
        lambda hall, **more: netsim.sweep(hall, {}, estimate=True, **more),
        lambda hall, **more: netsim.coverage(hall, **more).users,
        lambda hall, **more: netsim.capacity(hall, **ONE_POWER, **more).probes,
        lambda hall, **more: netsim.capacity(hall, **ONE_POWER, share=0.5, drops=1, **more).probes,
    ],
)
@pytest.mark.usefixtures("in_process")
def test_coupled_cells_are_estimated_by_every_call(users_of):
    hall = two_cells("coupled", bits=20, error_target=1e-6) | {"schedulers": ["edf"], "frames": 50}
    users = users_of(hall, budget_s=1).query("user != 'cell'")
    assert list(users["user"]) == ["a", "b"] and "sampled" in set(users["method"])


@pytest.mark.parametrize("warmup_frames", [0, 300])
def test_a_stop_loses_no_packet_though_another_cell_sleeps_past_it(warmup_frames):
    class Interrupting:
        def schedule(self, frame):
            if frame.index >= 100 and not stops:
                stops.append(frame.index)
                loop.stop()
            return netsim.get_scheduler("edf").schedule(frame)

    user = {"bits": 100, "deadline_ms": 1, "error_target": 1e-9}
    users = [
        user | {"name": "busy", "traffic": {"kind": "periodic", "period_ms": 1}},
        user | {"name": "idle", "count": 5, "traffic": {"kind": "periodic", "period_ms": 500}},
    ]
    scenario, stops = load_scenario({"layout": {"sites": [2, 1]}, "users": users}), []
    loop, frame = Loop(scenario, Interrupting(), "edf"), scenario.cell.clock.frame
    loop.run_until(warmup_frames * frame)
    loop.run_until(5000 * frame)
    assert (len(loop.cells), loop.now) == (2, (stops[0] + 1) * frame)
    assert EXPIRED not in loop.remainder()["outcome"]
