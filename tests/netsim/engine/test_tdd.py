"""TDD timelines worked out by hand. Slots are 100 us, so DDDSU lasts 7,000.

0 .. 4,200 D   4,200 .. 5,200 the D of S   5,200 .. 5,600 guard   5,600 .. 7,000 U
"""

import numpy as np
import pytest

import netsim


class Spy:
    """Sends the first user's bits on all that it may use, the first `failing` times too weakly."""

    def __init__(self, failing=0):
        self.failing, self.frames, self.heard = failing, [], []

    def schedule(self, frame):
        self.frames.append(frame)
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        owner[:, : frame.deadline_slots[0]] = 0
        weakness = 1e-20 if len(self.frames) <= self.failing else 1
        power_w = (owner == 0) * (weakness * frame.power_w / owner.size)
        return netsim.Allocation(owner, power_w, frame.bits)

    def on_feedback(self, feedback):
        self.heard.append((feedback.frame_index, len(self.frames)))


@pytest.fixture
def play(one_user, tmp_path):
    def run(times_us, scheduler=None, link=None, deadline_ms=20, **cell):
        trace = tmp_path / "trace.csv"
        trace.write_text("time_us\n" + "".join(f"{time}\n" for time in times_us))
        traffic = {"kind": "trace", "file": str(trace), "offset_ms": 0}
        scenario = one_user(12, 7, link=link, snr_db=80, bits=8, traffic=traffic)
        scenario["users"][0]["deadline_ms"] = deadline_ms
        scenario["cell"] |= {"slot_us": 100, "tdd": "DDDSU"} | cell
        return netsim.run(scenario, scheduler or Spy(), 420 // scenario["cell"]["slots_per_frame"])

    return lambda *given, **keys: run(*given, **keys).packets


def in_us(column):
    return list(np.round(column.fillna(-1e-6) * 1e6, 3))


def test_a_packet_waits_for_the_next_frame_with_a_downlink_slot(play):
    packets = play([0, 4900, 11_901, 19_700, 28_000])
    assert in_us(packets["first_sent_s"]) == [0, 4900, 14_000, 21_000, 28_000]
    assert in_us(packets["latency_s"]) == [100, 100, 2199, 1400, 100]
    assert in_us(packets["tick_wait_s"]) == [0, 0, 2099, 1300, 0]
    assert in_us(packets["downlink_wait_s"]) == [0, 0, 1400, 700, 0]


@pytest.mark.parametrize(
    ("slots", "special", "arrival_us", "latency_us"),
    [(7, 10, 4900, 300), (14, 10, 4200, 1000), (2, 9, 5000, 100), (7, 7, 4900, 2800)],
)
def test_a_special_slot_sends_only_on_its_downlink_symbols(
    play, slots, special, arrival_us, latency_us
):
    link = {"decode": "end_of_block"}
    packets = play([0, arrival_us], link=link, slots_per_frame=slots, special_symbols=special)
    assert in_us(packets["latency_s"])[1] == latency_us


def test_reference_slots_come_first_in_every_frame(play):
    spy = Spy()
    packets = play([0, 4900], spy, reference_slots=2)
    assert in_us(packets["latency_s"]) == [300, 300]
    assert [(f.slots, f.deadline_slots[0]) for f in spy.frames] == [(5, 5), (5, 1)]
    assert spy.frames[0].power_w == pytest.approx(10**-0.3 * 5 / 7)


def test_a_packet_with_no_downlink_slot_before_its_deadline_expires_unoffered(play):
    spy = Spy()
    packets = play([0, 5000, 12_100], spy, deadline_ms=2)
    assert list(packets["outcome"]) == ["delivered", "expired", "delivered"]
    assert in_us(packets["latency_s"]) == [100, -1, 2000]
    assert [frame.deadline_slots[0] for frame in spy.frames] == [7, 1]


def test_a_frame_counts_only_downlink_slots_and_shows_a_last_chance(play):
    spy = Spy()
    play([0, 4200, 11_900], spy, deadline_ms=2.5)
    # 25 in a row; 7 and 3 before the guard; a short frame, counted whole, and 4 after the uplink.
    assert [frame.packet_slots_left[0] for frame in spy.frames] == [25, 10, 7 + 4]
    spy = Spy()
    play([0, 4900], spy, deadline_ms=2)
    assert spy.frames[1].packet_slots_left[0] == 3


@pytest.mark.parametrize(
    ("link", "cell", "retry_us"),
    [
        ({}, {}, 7000),  # the first uplink slot ends at 5,700
        ({"feedback_slots": 62}, {}, 7000),  # ready at 6,900, for the last uplink slot
        ({"feedback_slots": 63}, {}, 14_000),
        ({"feedback_slots": 59, "capability": 2}, {}, 7000),  # which takes 3 more at 15 kHz
        ({"feedback_slots": 59, "capability": 1}, {}, 14_000),  # and this 8
        ({}, {"tdd": "DUDDD"}, 2800),
        ({}, {"tdd": "SDDDU", "special_uplink_symbols": 2}, 1400),
        ({}, {"tdd": "SDDDU"}, 7000),
    ],
)
def test_a_retransmission_waits_for_the_uplink(play, link, cell, retry_us):
    packets = play([0, 30_000], Spy(failing=1), link | {"max_transmissions": 2}, **cell)
    processing_us = {None: 0, 1: 800, 2: 300}[link.get("capability")]
    assert packets["transmissions"][0] == 2
    assert in_us(packets["latency_s"])[0] == retry_us + 100 + processing_us
    assert in_us(packets["processing_s"])[0] == processing_us


def test_the_base_station_takes_its_time_over_feedback_too(play):
    link = {"max_transmissions": 2, "base_station_delay_ms": 1.4}
    packets = play([0, 30_000], Spy(failing=1), link)
    assert in_us(packets["latency_s"])[0] == 7800  # heard at 5,700, acted on from 7,100


def test_every_block_of_a_period_can_await_its_feedback(play):
    packets = play(range(0, 5000, 700), Spy(failing=8), {"max_transmissions": 2})
    assert in_us(packets["latency_s"]) == [7100] * 8


def test_the_hook_hears_nothing_before_the_uplink(play):
    spy = Spy()
    play([0, 700, 4900, 7000], spy)
    assert spy.heard[:3] == [(0, 3), (1, 3), (7, 3)]


def test_a_pattern_of_downlink_only_changes_nothing(one_user):
    scenario = one_user(12, 7, "rayleigh", traffic={"kind": "poisson", "rate_hz": 2000})
    scenario["cell"]["slot_power_dbm"] = 20  # whose default depends on the pattern
    plain = netsim.run(scenario, "sca", 300).packets
    downlink = {"cell.tdd": "dd", "cell.special_symbols": 6}  # as in a sweep of patterns
    assert plain.equals(netsim.run(scenario, "sca", 300, overrides=downlink).packets)


def test_capability_2_takes_four_and_a_half_symbols_at_30_khz(one_user, even_power):
    scenario = one_user(snr_db=80, link={"capability": 2})
    packets = netsim.run(scenario, even_power(), 2, overrides={"cell.spacing_khz": 30}).packets
    assert packets["latency_s"][0] == pytest.approx(5.5e-3 / 28)
