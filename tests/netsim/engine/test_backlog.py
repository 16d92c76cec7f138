"""`Frame.backlog_frames`, against what the packet table says afterwards."""

import pytest

import netsim

FRAME_S = 6 / 14e3


@pytest.mark.parametrize("seed", range(4))
def test_it_counts_the_ticks_in_a_row_at_which_a_priority_had_packets_left_over(seed):
    seen = {}

    class Watching:
        def schedule(self, frame):
            for priority, frames in zip(frame.priority, frame.backlog_frames, strict=True):
                assert seen.setdefault((priority, frame.index), frames) == frames
            return netsim.get_scheduler("edf").schedule(frame)

    user = {"count": 2, "snr_db": 10, "bits": 500, "deadline_ms": 500, "error_target": 1e-9}
    user["traffic"] = {"kind": "poisson", "rate_hz": 1000}
    users = [user | {"name": name, "priority": priority} for name, priority in (("a", 5), ("b", 2))]
    packets = netsim.run({"users": users, "seed": seed}, Watching(), 400).packets
    ended_s = (packets["arrival_s"] + packets["latency_s"]).fillna(1e9)
    for name, priority in (("a", 5), ("b", 2)):
        own, frames = packets["user"].str.startswith(name), 0
        for index in range(400):
            came = packets["arrival_s"] <= (index - 1 + 1e-9) * FRAME_S
            frames = (frames + 1) * (own & came & (ended_s > (index + 1e-9) * FRAME_S)).any()
            assert seen.get((priority, index), 0) == frames
    assert max(seen.values()) > 5
