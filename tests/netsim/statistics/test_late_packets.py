"""Packets that reach the statistics late must give what arrival order gives."""

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import netsim
from netsim.engine.records import DELIVERED, EXPIRED, PACKET
from netsim.scenario.loading import load_scenario
from netsim.statistics.recorder import Recorder
from netsim.statistics.stretches import Stretches
from netsim.statistics.tally import Tally

SCHEDULERS = ["edf", "round-robin"]


@pytest.fixture(scope="module")
def scenario(one_user):
    """It has every outcome, outages, overtaking, and packets that arrive together."""
    table = one_user(fading="rayleigh", link={"max_transmissions": 2}, bits=30, survival_ms=0.2)
    user = table["users"][0] | {"deadline_ms": 2, "error_target": 0.2}
    alarm = {"kind": "alarm", "rate_hz": 50, "packets": 12}
    users = [
        user | {"name": "steady", "count": 2},
        user | {"name": "random", "traffic": {"kind": "poisson", "rate_hz": 3000}},
        user | {"name": "bursty", "count": 2, "traffic": alarm, "queue_packets": 8},
        user | {"name": "stuck", "snr_db": -60, "deadline_ms": 1e4, "queue_packets": 3},
    ]
    return table | {"users": users, "frames": 1024, "warmup_frames": 50}


@pytest.fixture(scope="module")
def in_order(scenario):
    return netsim.compare(scenario, SCHEDULERS)


def with_delays(packets, late_share, rng):
    """The packets in many calls. A late one comes in any later call, at its front."""
    calls = np.sort(rng.integers(40, size=len(packets)))
    is_late = rng.random(len(packets)) < late_share
    calls[is_late] += rng.geometric(rng.choice([0.5, 0.05], is_late.sum()))
    return [packets[calls == call] for call in np.unique(calls)]


def delay_packets(monkeypatch, late_share):
    add, finish = Recorder.add, Recorder.finish
    held, rng = [], np.random.default_rng(1)

    def add_all_and_finish(recorder, *arguments):
        for packets in with_delays(np.concatenate(held), late_share, rng):
            add(recorder, packets)
        held.clear()
        return finish(recorder, *arguments)

    monkeypatch.setattr(Recorder, "add", lambda _, packets: held.append(packets.copy()))
    monkeypatch.setattr(Recorder, "finish", add_all_and_finish)


@pytest.mark.parametrize("late_share", [0.002, 0.3, 0.95])
def test_tables_and_packets_are_those_of_arrival_order(scenario, in_order, late_share, monkeypatch):
    cells = in_order.summary.query("user == 'cell'")
    assert cells[["undecoded", "expired", "overflow", "pending"]].all(axis=None)
    assert in_order.summary["outages"].max() > 10
    delay_packets(monkeypatch, late_share)
    late = netsim.compare(scenario, SCHEDULERS)
    for name, table in in_order.tables.items():
        pd.testing.assert_frame_equal(late.tables[name], table, check_exact=True, obj=name)
    pd.testing.assert_frame_equal(late.packets, in_order.packets, check_exact=True)


@pytest.mark.parametrize("late_share", [0.002, 0.6])
def test_the_stored_file_is_in_arrival_order(scenario, in_order, late_share, monkeypatch, tmp_path):
    delay_packets(monkeypatch, late_share)
    monkeypatch.setattr("netsim.storage.packets._ROW_GROUP", 500)
    monkeypatch.setattr("netsim.api.reporting.report_on_run", lambda *_: None)
    netsim.compare(scenario, SCHEDULERS, out=tmp_path)
    stored = pq.read_table(tmp_path / "packets.parquet").to_pandas()
    pd.testing.assert_frame_equal(stored, in_order.packets, check_exact=True)
    assert [path.name for path in tmp_path.glob("*.parquet")] == ["packets.parquet"]


def delivered_packets(arrivals, users):
    packets = np.zeros(len(arrivals), PACKET)
    packets["arrival"] = arrivals
    packets["closed"] = arrivals + 10**6
    packets["user"] = users
    packets["number"] = pd.Series(users).groupby(users).cumcount()
    return packets


@pytest.mark.parametrize("late_share", [0, 0.1, 0.5])
def test_packets_in_one_fade(one_user, late_share):
    scenario = load_scenario(one_user(count=3) | {"frames": 1000})
    clock, rng = scenario.cell.clock, np.random.default_rng(2)
    end = 1000 * clock.frame
    packets = delivered_packets(np.sort(rng.integers(end, size=900)), rng.integers(3, size=900))
    tally = Tally(scenario, coherence_s=0.01)
    for part in with_delays(packets, late_share, rng):
        tally.add(part)
    tally.close(end)

    def truth(arrivals):
        gaps_s = abs(arrivals[:, None] - arrivals) / clock.steps_per_s
        return np.exp(-2 * gaps_s / 0.01).sum(axis=1).mean() - 1

    *by_user, group, cell = tally.packets_in_one_fade
    assert group == cell
    assert by_user == pytest.approx(
        [truth(packets["arrival"][packets["user"] == k]) for k in range(3)]
    )
    assert 1 - 1.2 * late_share - 1e-9 < cell / truth(packets["arrival"]) < 1 + 1e-9


def test_only_waiting_packets_take_memory():
    rng = np.random.default_rng(3)
    packets = delivered_packets(np.arange(10_000), np.zeros(10_000, int))
    packets["outcome"] = rng.choice([DELIVERED, EXPIRED], len(packets))
    waiting = [5, 600]
    stretches = Stretches(users=1, coherence=0.0)
    for part in np.array_split(np.delete(packets, waiting), 10):
        stretches.add(part)
        assert len(stretches.table) == 1 + len(waiting)
    stretches.add(packets[waiting])
    assert len(stretches.table) == 1
