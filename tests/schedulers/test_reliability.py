"""`max-reliability`, and the outer loop around any scheduler."""

import dataclasses

import numpy as np
import pytest

import netsim

STALE = {
    "cell": {"subcarriers": 64, "spacing_khz": 30},
    "channel": {
        "fading": "tdl-c",
        "delay_spread_ns": 100,
        "carrier_ghz": 3.8,
        "speed_kmh": 15,
        "knowledge": {"period_ms": 4, "delay_ms": 1},
    },
    "users": [
        {
            "name": "robot",
            "count": 4,
            "snr_db": 18,
            "bits": 256,
            "deadline_ms": 1,
            "error_target": 1e-5,
            "traffic": {"kind": "poisson", "rate_hz": 1000},
        }
    ],
}


def frame_of(snr, **fields):
    usual = {"bits": 100, "deadline_slots": 6, "error_target": 1e-5, "weights": 1}
    return netsim.Frame(np.asarray(snr) * 6 * np.shape(snr)[1], 6, 1, **usual | fields)


def margins_db(frame, allocation):
    """By how much each user's gains may fall, to 0.05 dB."""
    falls = np.arange(0, 60, 0.05)
    for k in range(len(frame.bits)):
        snr = (frame.gains[k][:, None] * allocation.power_w)[allocation.owner == k]
        errors = np.array([netsim.block_error(snr / 10 ** (x / 10), frame.bits[k]) for x in falls])
        yield falls[np.argmax(errors > frame.error_target[k])]


def schedule(frame):
    return netsim.get_scheduler("max-reliability").schedule(frame)


def test_it_loses_five_times_fewer_packets_than_edf_and_sca_on_stale_csi():
    summary = netsim.compare(STALE, ["max-reliability", "edf", "sca"], frames=4000).summary
    best, *others = summary.query("user == 'cell'")["loss"]
    assert 5 * best < min(others)


def test_like_users_share_all_power_and_res_for_the_margin_that_a_flat_channel_allows():
    frame = frame_of(np.full((4, 32), 100.0))
    allocation = schedule(frame)
    assert allocation.power_w.sum() == pytest.approx(1)
    assert list(np.bincount(allocation.owner.ravel())) == [48] * 4
    best_db = -10 * np.log10(netsim.power_needed(frame.gains[0, :8].repeat(6), 100, 1e-5) * 4)
    assert list(margins_db(frame, allocation)) == pytest.approx([best_db] * 4, abs=0.1)


def test_the_weak_user_gets_most_and_the_best_margin_there_is():
    rng = np.random.default_rng(2)
    frame = frame_of(
        [[1000], [300], [20]] * rng.exponential(size=(3, 32)), deadline_slots=[2, 6, 6]
    )
    allocation = schedule(frame)
    assert allocation.power_w[allocation.owner == 2].sum() > 0.5
    best_db = -10 * np.log10(netsim.get_scheduler("min-power").schedule(frame).power_w.sum())
    assert best_db - 0.1 < min(margins_db(frame, allocation)) < best_db + 0.1


@pytest.mark.parametrize("link", [{}, {"code": "nr"}])
@pytest.mark.parametrize("weak_db", [-5, -10])
def test_a_weak_user_leaves_the_others_their_margin(link, weak_db):
    """With equal margins, the strong users would lose some 1e-4 of their packets."""
    traffic = {"kind": "periodic", "period_ms": 0.25}
    user = {"bytes": 32, "antennas": 2, "deadline_ms": 0.25, "error_target": 1e-6}
    users = [{"name": "strong", "count": 4, "snr_db": 18}, {"name": "weak", "snr_db": weak_db}]
    scenario = {
        "cell": {"bandwidth_mhz": 20, "spacing_khz": 30, "slots_per_frame": 7},
        "link": link,
        "control": {"model": "ideal"},
        "channel": STALE["channel"] | {"delay_spread_ns": 30},
        "users": [user | own | {"traffic": traffic} for own in users],
    }
    packets = netsim.run(scenario, "max-reliability", 6000).packets
    is_weak = packets["user"] == "weak"
    assert packets["block_error"][~is_weak].mean() < 1e-5
    assert (packets["outcome"][~is_weak] == "delivered").all()
    assert (packets["outcome"][is_weak] == "delivered").mean() > 0.5


def test_each_grant_is_spread_over_the_band():
    slope = np.geomspace(300, 30, 64)
    owner = schedule(
        frame_of([slope, slope[::-1], slope, slope], csi_correlation=0.9, packet_slots_left=6)
    ).owner
    for k in range(4):
        assert len(set(np.flatnonzero((owner == k).any(axis=1)) // 16)) >= 3


def test_a_frame_with_little_to_spare_is_served_as_min_power_would():
    frame = frame_of(np.random.default_rng(3).exponential(size=(3, 32)))
    least_w = (
        netsim.get_scheduler("min-power")
        .schedule(dataclasses.replace(frame, power_w=100))
        .power_w.sum()
    )
    allocation = schedule(dataclasses.replace(frame, power_w=1.1 * least_w))
    assert list(allocation.bits) == [100] * 3
    assert allocation.power_w.sum() == pytest.approx(1.1 * least_w)


@pytest.mark.parametrize(
    ("fields", "sent"),
    [
        ({}, 4),
        ({"csi_correlation": 0.9}, 1),
        ({"csi_correlation": 0.9, "max_transmissions": 2}, 4),
        ({"csi_correlation": 0.9, "packet_slots_left": [6, 11, 24, 24]}, 2),
    ],
)
def test_a_burst_is_paced_only_on_uncertain_csi_and_without_harq(fields, sent):
    frame = frame_of(np.full((4, 32), 100.0), **{"packet_slots_left": 24} | fields)
    bits = schedule(frame).bits
    assert np.count_nonzero(bits) == sent
    assert (bits[frame.packet_slots_left < 12] == 100).all()


@pytest.mark.parametrize("table", [0, 3])
def test_packets_that_wait_do_not_ride_on_the_margin_of_the_first(table):
    packets = {"packet_user": [0] * 4, "packet_bits": 100, "packet_slots_left": 24, "bits": 400}
    link = {"element_res": 12, "mcs_table": table, "csi_correlation": 0.9}
    assert schedule(frame_of(np.full((1, 8), 100.0), **packets, **link)).bits[0] == 100


def test_a_frame_that_is_cut_short_takes_its_share_of_the_pace():
    frame = frame_of(np.full((8, 32), 100.0), packet_slots_left=12, csi_correlation=0.9)
    assert np.count_nonzero(schedule(frame).bits) == 4
    assert np.count_nonzero(schedule(dataclasses.replace(frame, deadline_slots=2)).bits) == 2


@pytest.mark.parametrize(("block_error", "link"), [(0.1, {}), (0.02, {"max_transmissions": 2})])
def test_the_outer_loop_holds_first_transmissions_at_its_target(block_error, link):
    """Each failure is paid back by the blocks that decode, so the count is right to a few steps."""
    settings = {"use": "min-power", "outer_loop": {"block_error": block_error, "step_db": 1}}
    scenario = STALE | {"link": link, "scheduler": {"looped": settings}}
    overrides = {"users.snr_db": 45, "users.traffic": {"kind": "periodic", "period_ms": 1}}
    result = netsim.run(scenario, "looped", 3000, overrides=overrides)
    packets = result.packets.query("outcome != 'pending'")
    failed = ((packets["outcome"] != "delivered") | (packets["transmissions"] > 1)).sum()
    backoff_db = result.manifest["runs"][0]["counters"]["mean_backoff_db"]
    assert 0 < backoff_db < 30
    expected = block_error * len(packets) + 4 * backoff_db * (1 - block_error)
    assert failed == pytest.approx(expected, abs=4)


def test_the_outer_loop_does_not_lock_out_a_user_whom_it_hides(one_user):
    scenario = one_user(snr_db=12) | {"scheduler": {"edf": {"outer_loop": {"start_db": 10}}}}
    outcomes = netsim.run(scenario, "edf", 100).packets["outcome"]
    assert outcomes[0] == "expired"
    assert (outcomes[10:] == "delivered").all()


def test_a_backlog_of_a_worse_priority_leaves_the_best_a_margin():
    snr, queues = np.full((3, 32), 100.0), {"bits": [100, 100, 50_000], "priority": [1, 1, 2]}
    queues["max_transmissions"] = 2  # or else the backlog would simply wait
    frame = frame_of(snr, packet_slots_left=[6, 6, 10_000], csi_correlation=0.99, **queues)
    allocation = schedule(frame)
    assert allocation.bits[2] > 100
    frame = dataclasses.replace(frame, bits=allocation.bits)
    assert min(list(margins_db(frame, allocation))[:2]) > 10


def test_the_outer_loop_passes_a_plug_ins_hooks_on():
    class Mine:
        def on_start(self, run):
            self.counters = {"heard": 0}

        def schedule(self, frame):
            assert dataclasses.replace(frame, power_w=1).mean_gains[0] == frame.mean_gains[0]
            return netsim.get_scheduler("edf").schedule(frame)

        def on_feedback(self, feedback):
            self.counters["heard"] += len(feedback.bits)

    scenario = STALE | {"scheduler": {"mine": {"use": Mine, "outer_loop": {}}}}
    result = netsim.run(scenario, "mine", 100)
    assert result.manifest["runs"][0]["counters"]["heard"] > 50
