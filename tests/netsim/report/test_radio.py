"""Reports on TDD and grants, worked by hand.

A slot is 0.1 ms and a frame 0.7 ms, the first slot of which is for reference signals. The pattern
lasts 4.2 ms: the frames at 0, 0.7 and 1.4 ms are downlink, the one at 2.1 ms has two downlink slots
for data, and those at 2.8 and 3.5 ms have none.
"""

import numpy as np
import pytest

import netsim
from netsim.report.grid_numbers import number_users
from netsim.report.radio import radio_words
from netsim.report.timelines import packet_timelines
from netsim.report.typical_loss import caption, plot_example

pytestmark = pytest.mark.filterwarnings("ignore:the run goes through only")

PARTS = ["tick_wait_s", "queueing_s", "air_s", "retransmission_s", "processing_s"]
CELL = {"subcarriers": 48, "grant_subcarriers": 12, "slots_per_frame": 7, "slot_us": 100}
CELL |= {"tdd": "DSU", "special_symbols": 10, "reference_slots": 1}


class Late:
    """From the frame `start` on, it uses the last two grant units or gives the packet up."""

    def __init__(self, start=0, gives_up=False):
        self.start, self.gives_up = start, gives_up

    def schedule(self, frame):
        owner, acts = np.full((4, frame.slots), -1), frame.index >= self.start
        if acts and self.gives_up:
            return netsim.Allocation(owner, np.zeros(owner.shape), [0], discard=[1])
        owner[2:, : frame.deadline_slots[0] * acts] = 0
        return netsim.Allocation(owner, (owner == 0) * 0.012, frame.bits * acts)


def scenario(arrival_ms, deadline_ms=5, **link):
    traffic = {"kind": "periodic", "period_ms": 8.4, "offset_ms": arrival_ms}
    user = {"name": "u", "snr_db": 40, "bits": 32, "error_target": 1e-3, "traffic": traffic}
    users = [user | {"deadline_ms": deadline_ms}]
    return {"cell": CELL, "channel": {"fading": "none"}, "link": link, "users": users}


def one_packet(arrival_ms, deadline_ms=5, start=0, gives_up=False, **link):
    return netsim.run(scenario(arrival_ms, deadline_ms, **link), Late(start, gives_up), frames=12)


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_split_has_the_wait_for_the_downlink(ax):
    result = one_packet(2.0, start=7, base_station_delay_ms=0.3, receiver_delay_ms=0.05)
    for table in (result.packets, result.summary):
        parts_ms = table[[*PARTS, "downlink_wait_s"]].iloc[0] * 1e3
        assert list(parts_ms) == pytest.approx([1.9, 0.7, 0.2, 0, 0.35, 1.4])
    netsim.plot_latency_split(result, ax)
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.5, 1.4, 0.7, 0.2, 0.35])
    assert key(ax)[:2] == ["wait for a frame", "wait for the downlink"]


def test_processing_has_the_time_of_the_capability(one_user, even_power, ax):
    cell = one_user(deadline_ms=2, link={"capability": 1})
    result = netsim.run(cell, even_power(), frames=3)
    assert list(result.packets["processing_s"]) == pytest.approx([8 / 14e3] * 3)
    assert not result.packets[["queueing_s", "downlink_wait_s"]].to_numpy().any()
    assert key(netsim.plot_latency_split(result, ax)) == ["on the air", "processing"]


@pytest.mark.parametrize(
    ("packet", "words"),
    [
        ((2.3,), "waited 1.400 ms for the downlink; sent after 1.900 ms; delivered after 2.100 ms"),
        ((1.2, 5, 7), "passed over in 3 frames; sent after 3.700 ms; delivered after 3.900 ms"),
        ((2.2, 1.5), "expired, because no downlink slot could carry it before its deadline"),
        ((2.3, 2.05), "expired, because no downlink slot could carry it before its deadline"),
        (
            (1.2, 2.5, 99),
            "passed over in 2 frames; expired after 1.200 ms, when no downlink slot was left, "
            "never sent",
        ),
        (
            (1.2, 2.5, 3, True),
            "passed over in 1 frame; given up by the scheduler after 0.900 ms, never sent",
        ),
        ((0.1, 0.75), "expired after 0.600 ms, because no frame began early enough to carry it"),
    ],
)
def test_timelines_in_words(packet, words):
    (timeline,) = packet_timelines(one_packet(*packet), "Late", 3)
    assert timeline.words() == f"Arrived at {packet[0]:.3f} ms; {words}."


def test_frames_without_a_downlink_are_not_drawn_as_passed_over(ax):
    netsim.plot_worst_packets(one_packet(1.2, start=7), ax)
    spans_ms = [[(b.get_x(), b.get_x() + b.get_width()) for b in bars] for bars in ax.containers]
    assert dict(zip(key(ax), (np.round(own, 9).tolist() for own in spans_ms), strict=False)) == {
        "waiting for a frame": [[0, 0.2]],
        "waiting for the downlink": [[1.6, 3]],
        "passed over": [[0.2, 1.6], [3, 3.7]],
        "from first sending": [[3.7, 3.9]],
    }


def test_the_grid_has_true_subcarriers_and_slots(ax):
    result = one_packet(2.0)
    rows = result.tables["grids"][["frame", "subcarrier", "slot", "power_w"]].to_numpy().tolist()
    assert rows == [[3, subcarrier, slot, 0.012] for subcarrier in (24, 36) for slot in (1, 2)]
    (image,) = netsim.plot_grid(result, ax).images
    assert list(image.get_extent()) == [-0.5, 47.5, 6.5, -0.5]
    inked = np.argwhere((image.get_array() < 1).any(axis=2))
    assert inked.tolist() == [[1, 2], [1, 3], [2, 2], [2, 3]]
    assert list(ax.lines[0].get_xdata()) == [29.5]
    closed = [(bar.get_y() + 0.5, bar.get_height()) for bar in ax.patches if bar.get_hatch()]
    assert closed == [(0, 1), (3, 4)]
    assert key(ax)[1] == "0 dBm" and key(ax)[-2:] == ["reference signals", "guard or uplink"]


@pytest.mark.parametrize(("units", "side_by_side"), [(106, 1), (273, 3), (273, 4)])
def test_numbers_on_a_wide_grid_lie_on_their_users_and_apart(ax, units, side_by_side):
    owner = np.tile(np.arange(units) // side_by_side % 40, (13, 1))
    number_users(ax, owner, 12, 0.1)
    assert len(ax.lines) == 40
    for user, line in enumerate(ax.lines):
        assert (owner[0, line.get_xdata().astype(int) // 12] == user).all()
    x, y = np.concatenate([line.get_xydata() for line in ax.lines]).T
    assert len(x) == units // side_by_side
    assert all((np.diff(np.sort(x[y == row])) >= 12 * units / 70).all() for row in y)


@pytest.mark.slow
def test_the_typical_loss_blames_the_pattern(ax):
    rare = scenario(0, deadline_ms=2.2)  # the longest wait and two slots are 2.3 ms
    rare["users"][0]["traffic"] = {"kind": "poisson", "rate_hz": 100}
    typical = netsim.estimate_loss(rare, Late(), frames=3000).typical
    assert "has no downlink slot before its deadline" in typical.text
    assert "had no downlink slot" in caption(typical)
    plot_example(typical, ax)


def test_the_radio_in_words():
    users = [{"name": "a", "antennas": 2}, {"name": "b"}]
    cell, link = CELL | {"antennas": 4, "special_uplink_symbols": 2}, {"code": "nr"}
    assert list(radio_words({"cell": cell, "link": link, "users": users})) == [
        "4 transmit and 1 to 2 receive antennas",
        "grants of 12 subcarriers",
        "TDD DSU (10:2:2)",
        "NR LDPC code with MCS table 3",
        "grants of any shape",
        "ideal control channels",
    ]
    assert not list(radio_words({"cell": {}, "link": {}, "users": [{"name": "a"}]}))


@pytest.mark.parametrize(
    ("keys", "is_said"),
    [({"line_of_sight_fading": None}, True), ({"line_of_sight_fading": False}, False), ({}, False)],
)
def test_line_of_sight_fading_is_named_if_the_run_had_it(keys, is_said):
    channel = {"fading": "tdl-c", "delay_spread_ns": 55, "line_of_sight": True} | keys
    scenario = {"cell": {}, "link": {"code": "nr"}, "channel": channel, "users": [{"name": "a"}]}
    assert ("TDL-D fading in line of sight" in radio_words(scenario)) == is_said
