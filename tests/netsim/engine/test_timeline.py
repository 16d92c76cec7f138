"""Timelines worked out by hand. Slots are 100 us, and a frame has four."""

import numpy as np
import pytest

import netsim


@pytest.fixture
def play(one_user, even_power, tmp_path):
    def run(rows, scheduler=None, frames=10, overrides=None, **user):
        trace = tmp_path / "trace.csv"
        trace.write_text("time_us,bits\n" + "".join(f"{time},{bits}\n" for time, bits in rows))
        user = {"snr_db": 80, "deadline_ms": 2} | user
        scenario = one_user(slots=4, traffic={"kind": "trace", "file": str(trace)}, **user)
        scenario["cell"]["slot_us"] = 100
        del scenario["users"][0]["bits"]
        return netsim.run(scenario, scheduler or even_power(), frames, overrides=overrides).packets

    return run


def in_us(column):
    return list(np.round(column.fillna(-1e-6) * 1e6, 3))


def test_arrivals_on_just_before_and_just_after_a_tick(play):
    packets = play([(0, 8), (799.999, 8), (1200, 8), (2000.001, 8), (3999, 8)])
    assert in_us(packets["latency_s"]) == [100, 100.001, 100, 499.999, -1]
    assert list(packets["outcome"]) == ["delivered"] * 4 + ["pending"]


def test_arrivals_meant_for_a_tick_never_slip_past_it(one_user, even_power):
    packets = netsim.run(one_user(snr_db=80), even_power(), 10_000).packets
    assert len(packets) == 10_000
    assert set(packets["tick_wait_s"]) == {0}


def test_a_latency_equal_to_the_deadline_is_on_time(play):
    packets = play([(300, 8), (1099.999, 8)], deadline_ms=0.2)
    assert list(packets["outcome"]) == ["delivered", "expired"]
    assert in_us(packets["latency_s"]) == [200, -1]


def test_processing_delays_count_against_the_deadline(play):
    link = {"base_station_delay_ms": 0.05, "receiver_delay_ms": 0.03}
    packets = play([(350, 8), (1130, 8), (1929, 8), (2751, 8)], link=link, deadline_ms=0.2)
    assert in_us(packets["latency_s"]) == [180, 200, -1, -1]
    assert in_us(packets["processing_s"])[:2] == [80, 80]
    assert in_us(packets["tick_wait_s"])[:2] == [0, 20]


def test_segments_and_queueing(play, even_power):
    packets = play([(100, 250), (150, 40), (160, 100)], even_power(most_bits=100))
    assert in_us(packets["latency_s"]) == [1200, 1150, 1540]
    assert list(packets["transmissions"]) == [3, 1, 2]
    assert in_us(packets["queueing_s"]) == [0, 800, 800]
    assert in_us(packets["air_s"]) == [900, 100, 500]


def test_a_full_queue_drops_the_newcomer_but_not_for_the_sake_of_dead_packets(play):
    rows = [(10, 8), (250, 8), (260, 8), (270, 8)]
    packets = play(rows, queue_packets=2, deadline_ms=0.3)
    assert list(packets["outcome"]) == ["expired", "delivered", "delivered", "overflow"]


def test_only_packets_past_their_deadline_expire_at_the_end(play, even_power):
    packets = play([(0, 8), (2000, 8), (2000.001, 8)], even_power(most_bits=0))
    assert list(packets["outcome"]) == ["expired", "expired", "pending"]


def test_warm_up_packets_are_left_out_but_still_queue(play, even_power):
    rows = [(0, 300), (400, 100)]
    packets = play(rows, even_power(most_bits=100), overrides={"warmup_frames": 1})
    assert in_us(packets["arrival_s"]) == [400]
    assert in_us(packets["latency_s"]) == [900]


@pytest.mark.parametrize("scheduler", ["sca", "equal-power", "min-latency", "min-power", "edf"])
def test_a_lost_packet_holds_up_nobody(play, scheduler):
    # The first has one slot left at the tick, too few; the second needs three of its four.
    narrow = play(
        [(100, 60), (400, 60)], scheduler, snr_db=13, deadline_ms=0.4, link={"max_bits_per_re": 4}
    )
    assert list(narrow["outcome"]) == ["expired", "delivered"]
    huge = play([(0, 100_000), (1, 60), (2, 60)], scheduler, snr_db=20)
    assert list(huge["outcome"]) == ["expired", "delivered", "delivered"]


def test_new_data_flows_while_a_failed_block_awaits_feedback(play, even_power):
    seen = []

    class Faint(even_power):
        def schedule(self, frame):
            seen.append((frame.index, frame.bits[0], frame.transmissions[0]))
            allocation = super().schedule(frame)
            allocation.power_w *= 1 if frame.index else 1e-9
            return allocation

    link = {"max_transmissions": 2, "feedback_slots": 3}
    packets = play([(0, 8), (400, 9), (800, 10)], Faint(), link=link)
    assert seen == [(0, 8, 0), (1, 9, 0), (2, 8, 1), (3, 10, 0)]
    assert in_us(packets["latency_s"]) == [900, 100, 500]
    assert in_us(packets["retransmission_s"]) == [500, 0, 0]
