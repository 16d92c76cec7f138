"""Traffic of an unknown phase to the TDD pattern, against runs at every stated offset."""

from pathlib import Path

import numpy as np
import pytest

import netsim
from netsim.inputs.phases import lost_ranges
from netsim.report import formatting
from netsim.scenario.loading import load_scenario

LUCKY = Path(__file__).parents[2] / "field/lucky-phase/case.toml"
CYCLE = {"kind": "periodic", "period_ms": 5}


def user_row(overrides, scheduler="edf", frames=2000, seed=1):
    result = netsim.run(LUCKY, scheduler, frames, seed, overrides=overrides)
    return result.summary.iloc[0]


@pytest.mark.parametrize("overrides", [{}, {"users.traffic": CYCLE, "users.bits": 256}])
def test_a_cycle_that_starts_with_the_pattern_by_luck_is_not_met(overrides):
    result = netsim.run(LUCKY, frames=5000, overrides=overrides)
    assert list(result.summary["verdict"]) == ["missed", "missed"]
    notes = " ".join(formatting.verdict_notes(result.summary))
    assert "1.5 to 1.786 ms (11.4% of all phases)" in notes
    assert "worst offset, 1.5 ms" in notes
    estimate = netsim.estimate_loss(LUCKY, "edf", 2100, overrides=overrides)
    assert estimate.summary["verdict"][0] == "missed"


def test_an_estimate_ends_though_no_packet_is_ever_offered():
    worst = CYCLE | {"offset_ms": 1.6}
    overrides = {"users.traffic": worst, "users.bits": 256, "channel.fading": "rayleigh"}
    assert netsim.estimate_loss(LUCKY, "edf", 2000, overrides=overrides).value == 1


def test_an_estimate_averages_over_an_unstated_offset_and_names_the_worst():
    overrides = {"users.traffic": CYCLE, "users.bits": 256, "channel.fading": "rayleigh"}
    summary = netsim.estimate_loss(LUCKY, "edf", 2000, overrides=overrides).summary
    row = summary.iloc[0]
    assert row["loss"] == pytest.approx(0.114, rel=0.1)  # the phases without a downlink slot
    assert row["worst_phases"].startswith("1.5 to ") and row["worst_phases_loss"] > 0.8
    assert "worst offset" not in " ".join(formatting.verdict_notes(summary))


def test_a_stated_offset_is_kept():
    result = netsim.run(LUCKY, frames=5000, overrides={"users.traffic.offset_ms": 0})
    assert result.packets["arrival_s"][0] == 0
    assert result.summary["verdict"][0] == "met"
    assert formatting.verdict_notes(result.summary) == []


def test_a_deadline_that_suits_every_phase_is_met():
    row = user_row({"users.deadline_ms": 1.1}, frames=5000)
    assert (row["verdict"], row["lost_phases"]) == ("met", "")
    assert row["latency_max_s"] > 1e-3  # it waits through the S and the U


@pytest.mark.parametrize("deadline_ms", [2.5, 5, 20])
def test_with_slots_to_spare_the_packets_wait_longest(deadline_ms):
    row = user_row({"users.deadline_ms": deadline_ms})
    assert row["tick_wait_s"] == pytest.approx(1e-3, abs=1e-6)  # from the start of the S


def test_a_lucky_random_offset_decides_nothing():
    drawn = {"users.traffic": CYCLE | {"offset_ms": "random"}, "users.bits": 256}
    rows = [user_row(drawn, frames=5000, seed=seed) for seed in range(12)]
    assert {(row["loss"], row["verdict"]) for row in rows} == {(0, "undecided"), (1, "missed")}


def test_flows_of_one_file_stay_in_step_and_none_is_met_by_luck(tmp_path):
    rows = [f"{5 * cycle + ms},32,{flow}" for cycle in range(500) for ms, flow in enumerate("ab")]
    (tmp_path / "t.csv").write_text("\n".join(["time_ms,bytes,flow", *rows]))
    user = {"snr_db": 25, "deadline_ms": 0.75, "error_target": 1e-5, "loss_target": 1e-2}
    trace = {"kind": "trace", "file": str(tmp_path / "t.csv")}
    users = [user | {"name": f, "traffic": trace | {"filter": {"flow": f}}} for f in "ab"]
    result = netsim.run(LUCKY, frames=5010, overrides={"users": users})
    first_s = result.packets.groupby("user")["arrival_s"].min()
    assert first_s["b"] - first_s["a"] == pytest.approx(1e-3)
    assert sorted(result.summary["verdict"][:2]) == ["missed", "undecided"]


def test_a_stray_first_packet_does_not_hide_a_narrow_range_of_lost_phases(tmp_path):
    times_ms = [0, *(1.025 + 5 * np.arange(200))]
    (tmp_path / "t.csv").write_text("\n".join(["time_ms", *map(str, times_ms)]))
    trace = {"kind": "trace", "file": str(tmp_path / "t.csv")}
    keys = {"users.traffic": trace, "users.bits": 256, "users.deadline_ms": 1.02}
    assert user_row(keys, frames=2020)["loss"] > 0.99


def test_jitter_over_the_whole_pattern_leaves_no_bad_offset():
    keys = {"users.traffic": CYCLE | {"jitter_ms": 2.5}, "users.bits": 256}
    row = user_row(keys | {"users.loss_target": 0.2}, frames=10_000)
    assert row["worst_phase_loss"] == pytest.approx(0.114, abs=0.015)
    assert row["verdict"] == "met"


def test_of_equal_phases_the_one_with_the_oldest_csi_is_taken():
    channel = {"doppler_hz": 100, "knowledge": {"period_ms": 5}}
    row = user_row({"channel": channel, "users.deadline_ms": 1.1}, frames=20)
    assert row["phase_s"] == pytest.approx(1.5e-3, abs=1e-6)  # sent at 2.5 ms, and not at 5
    channel["knowledge"]["delay_ms"] = 2
    row = user_row({"channel": channel, "users.deadline_ms": 1.1}, frames=20)
    assert row["phase_s"] == pytest.approx(4e-3, abs=1e-6)


class FailsFirst:
    """Sends every first transmission too weakly, and every retransmission at the even power."""

    def schedule(self, frame):
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        owner[:, : frame.deadline_slots[0]] = 0
        power_w = (owner == 0) * frame.power_w / owner.size
        return netsim.Allocation(
            owner, power_w * (1 if frame.transmissions[0] else 1e-20), frame.bits
        )


@pytest.mark.parametrize(
    ("scheduler", "keys"),
    [
        ("edf", {"users.deadline_ms": 1.1, "users.bits": 6000}),  # too few slots, but not none
        ("edf", {"users.deadline_ms": 1.7, "users.bits": 9000, "cell.tdd": "DDDSUDDSUU"}),
        ("edf", {"users.deadline_ms": 0.9, "users.traffic.period_ms": 1}),
        ("edf", {"users.deadline_ms": 0.9, "link.base_station_delay_ms": 0.2}),
        (FailsFirst, {"users.deadline_ms": 3.3, "link.max_transmissions": 2}),
    ],
)
def test_no_stated_offset_loses_more_than_the_unstated_one(scheduler, keys):
    keys = {"users.traffic": CYCLE, "users.bits": 256} | keys
    stated = [keys | {"users.traffic.offset_ms": ms} for ms in np.arange(0.05, 5, 0.25)]
    losses = [user_row(overrides, scheduler, 500)["loss"] for overrides in stated]
    assert min(losses) < max(losses) <= user_row(keys, scheduler, 500)["loss"] + 0.01


@pytest.mark.parametrize("seed", range(8))
def test_the_named_phases_are_those_at_which_the_engine_loses_a_packet(seed):
    rng = np.random.default_rng(seed)
    overrides = {
        "cell.tdd": str(rng.choice(["DDDSU", "DSUU", "UUDS", "DDSUDSUU"])),
        "cell.slots_per_frame": int(rng.choice([2, 7, 14])),
        "cell.reference_slots": int(rng.integers(2)),
        "link.base_station_delay_ms": rng.uniform(0, 0.2),
        "link.receiver_delay_ms": rng.uniform(0, 0.1),
        "users.deadline_ms": rng.uniform(0.38, 0.65),
        "users.snr_db": 60,
        "users.bits": 100,
        "users.traffic": {"kind": "poisson", "rate_hz": 2000},
    }
    scenario = load_scenario(LUCKY, overrides)
    timing, clock = scenario.timing, scenario.cell.clock
    packets = netsim.run(scenario, "edf", 3000).packets.query("outcome != 'pending'")
    arrivals = np.rint(packets["arrival_s"].to_numpy() * clock.steps_per_s)
    ranges = lost_ranges(timing, clock.from_ms(overrides["users.deadline_ms"]))
    named = np.any([(arrivals - start) % timing.period < end - start for start, end in ranges], 0)
    assert 0 < named.mean() < 1
    assert list(named) == list(packets["outcome"] != "delivered")
