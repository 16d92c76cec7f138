"""Settled packets leave the engine, whatever waits before them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim.engine import loop, release
from netsim.scenario.loading import load_scenario

STUCK = Path(__file__).parents[2] / "field" / "one-stuck-packet" / "case.toml"
# The stuck user's own later packets overflow behind it.
OVERFLOWING = {"users.stuck.queue_packets": 1, "users.stuck.traffic.period_ms": 0.05}


@pytest.mark.parametrize("overrides", [{}, OVERFLOWING])
def test_one_waiting_packet_does_not_make_the_state_grow(overrides):
    scenario = load_scenario(STUCK, overrides=overrides)
    run, counts = loop.Loop(scenario, netsim.get_scheduler("edf"), "edf"), []
    run.sink = lambda packets: counts.append(len(packets))
    run.run_until(12_000 * scenario.cell.clock.frame)
    assert sum(counts) > 400_000
    assert len(run.cells[0].state.packets) < 3 * release.MOST_HELD_PACKETS
    assert run.remainder()[["user", "arrival"]][0].item() == (0, 0)


@pytest.mark.parametrize("layout", [None, {"sites": [2, 1], "neighbour_load": "coupled"}])
@pytest.mark.parametrize("seed", range(2))
def test_the_tables_do_not_depend_on_when_packets_are_released(monkeypatch, seed, layout):
    user = {"count": 3, "bits": 300, "error_target": 0.2, "survival_ms": 1}
    user |= {"traffic": {"kind": "poisson", "rate_hz": 4000}} | ({} if layout else {"snr_db": 9})
    users = [
        user | {"name": "patient", "deadline_ms": 400, "queue_packets": 50, "priority": 2},
        user | {"name": "urgent", "deadline_ms": 2},
    ]
    link = {"max_transmissions": 3, "feedback_slots": 9}
    scenario = {"seed": seed, "cell": {"subcarriers": 24}, "link": link, "users": users}
    scenario |= {"layout": layout} if layout else {}
    in_order = netsim.run(scenario, "edf", 1500)

    late, hand_on = [], loop.Loop.hand_on

    def noting_late_ones(self):
        hand_on(self)
        oldest = min(cell.state.held_packets["arrival"].min(initial=2**62) for cell in self.cells)
        late.append(oldest < release.release_time([cell.state for cell in self.cells], self.now))

    monkeypatch.setattr(release, "MOST_HELD_PACKETS", 16)
    monkeypatch.setattr(loop, "_LEAST_NEW_PACKETS", 0)
    monkeypatch.setattr("netsim.inputs.arrivals.BATCH_PACKETS", 200)
    monkeypatch.setattr(loop.Loop, "hand_on", noting_late_ones)
    hurried = netsim.run(scenario, "edf", 1500)
    assert np.sum(late) > 3
    pd.testing.assert_frame_equal(hurried.packets, in_order.packets)
    pd.testing.assert_frame_equal(hurried.summary, in_order.summary)
