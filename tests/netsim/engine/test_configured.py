"""Semi-persistent scheduling: grants that recur, and need no PDCCH."""

import numpy as np
import pytest

import netsim

FRAME_S = 0.5e-3


def drives(count=1, control=None, link=None, **keys):
    """On 24 resource blocks, whose PDCCH has four CCEs."""
    user = {"name": "drive", "count": count, "bytes": 8, "deadline_ms": 2, "error_target": 1e-5}
    user |= {"snr_db": 20, "grant": "configured", "traffic": {"kind": "periodic", "period_ms": 2}}
    return {
        "link": {"code": "nr"} | (link or {}),
        "control": control or {},
        "channel": {"fading": "none"},
        "users": [user | keys],
    }


class Refusing:
    def schedule(self, frame):
        raise AssertionError("no configured packet is a scheduler's to serve")


def test_it_serves_more_devices_than_the_pdcch_could_and_none_misses_a_grant():
    scenario = drives(20, {"pdcch_error": 1}, deadline_ms=0.5)
    row = netsim.run(scenario, Refusing, 400).summary.iloc[-1]
    assert (row["delivered"], row["loss"], row["control_utilisation"]) == (2000, 0, 0)


def test_grants_that_do_not_fit_one_frame_take_the_next():
    packets = netsim.run(drives(7, grant_prbs=10), Refusing, 4).packets
    assert sorted(packets["first_sent_s"] / FRAME_S) == pytest.approx([0, 0, 1, 1, 2, 2, 3])
    with pytest.raises(netsim.ScenarioError, match=r"do not fit.*lower grant_prbs or count"):
        netsim.run(drives(9, grant_prbs=10), Refusing, 4)


def test_its_block_fails_as_the_ldpc_model_says():
    result = netsim.run(drives(grant_prbs=4, snr_db=-3, bytes=12), Refusing, 8)
    packet = result.packets.iloc[0]
    bits = netsim.transport_block_bits(int(packet["mcs"]), 4, 6)
    assert netsim.transport_block_bits(int(packet["mcs"]) - 1, 4, 6) < 96 <= bits
    bler = netsim.ldpc_block_error(np.full(240, 10**-0.3), bits + 16, 2)
    assert packet["block_error"] == pytest.approx(bler)
    assert result.summary["utilisation"][0] == pytest.approx(4 / 24 / 4)


def test_poisson_packets_wait_for_the_next_occasion(assert_share):
    traffic = {"kind": "poisson", "rate_hz": 5}
    scenario = drives(traffic=traffic, grant_period_ms=2, deadline_ms=1.5, bytes=4)
    packets = netsim.run(scenario, Refusing, 1_000_000).packets
    assert np.allclose(np.rint(packets["first_sent_s"].dropna() / FRAME_S) % 4, 0)
    assert_share(packets["outcome"] == "expired", 0.5 + 0.01 * 0.25 / 2)  # or it came second


@pytest.mark.parametrize("offset_ms", [0, 0.3, 1.4, "random"])
def test_an_occasion_follows_its_packet_as_soon_as_the_pattern_allows(offset_ms):
    traffic = {"kind": "periodic", "period_ms": 2, "offset_ms": offset_ms}
    scenario = drives(traffic=traffic, deadline_ms=3) | {
        "cell": {"tdd": "DDDSU", "spacing_khz": 30}
    }
    packets = netsim.run(scenario, Refusing, 400).packets.query("outcome != 'pending'")
    assert (packets["outcome"] == "delivered").all()
    frames = np.ceil(packets["arrival_s"] / 0.25e-3 - 1e-6)
    frames = np.where(frames % 10 < 7, frames, frames // 10 * 10 + 10)  # of whole downlink frames
    assert packets["first_sent_s"].tolist() == pytest.approx((frames * 0.25e-3).tolist())


def test_its_retransmissions_need_the_pdcch(assert_share):
    control = {"pdcch_error": 0.3, "nack_to_ack": 0.1}
    scenario = drives(1, control, {"max_transmissions": 2}, grant_prbs=1, snr_db=-2)
    packets = netsim.run(scenario, "max-reliability", 12_000).packets
    assert (packets["transmissions"][packets["outcome"] == "delivered"] == 2).all()
    assert_share(packets["cause"] == "misread_feedback", 0.1)
    assert_share(packets["cause"] == "missed_grant", 0.9 * 0.3)


def test_default_grants_leave_room_and_time_for_retransmissions():
    def packets(tries):
        scenario = drives(4, {"pdcch_error": 0}, {"max_transmissions": tries}, deadline_ms=4)
        scenario["users"][0]["snr_db"] = 0
        return netsim.run(
            scenario | {"channel": {"fading": "rayleigh", "coherence_subcarriers": 288}},
            "max-reliability",
            4000,
        ).packets

    once, twice = ((packets(tries)["outcome"] == "undecoded").sum() for tries in (1, 3))
    assert once > 20 and twice < once / 3


def test_one_device_too_many_is_the_only_one_that_is_late():
    scenario = drives(25, deadline_ms=0.5) | {"channel": {"fading": "rayleigh"}}
    scenario["users"][0]["snr_db"] = 30
    assert (netsim.run(scenario, Refusing, 40).summary["loss"][:-1] > 0.5).sum() == 1


@pytest.mark.parametrize(("offset_ms", "symbols"), [(0, 7), (0.1, 5), (0.3, 7)])
def test_an_occasion_is_as_long_as_its_deadline_allows(offset_ms, symbols):
    traffic = {"kind": "periodic", "period_ms": 2, "offset_ms": offset_ms}
    packets = netsim.run(drives(traffic=traffic, deadline_ms=0.8), Refusing, 8).packets
    assert packets["air_s"].tolist() == pytest.approx([symbols / 14e3] * 2)


@pytest.mark.parametrize("seed", range(1, 7))
def test_no_offsets_leave_a_device_without_occasions(seed):
    def group(name, prbs, period_ms):
        traffic = {"kind": "periodic", "period_ms": period_ms, "offset_ms": "random"}
        return drives(2, name=name, grant_prbs=prbs, traffic=traffic, deadline_ms=3)["users"]

    scenario = drives() | {"users": group("quick", 12, 1) + group("slow", 16, 2)}
    assert netsim.run(scenario, Refusing, 40, seed=seed).summary["loss"].iloc[-1] == 0


def test_segments_and_retransmissions_in_one_frame_count_once_in_the_latency():
    keys = {"bytes": 100, "grant_prbs": 1, "grant_period_ms": 0.5, "deadline_ms": 8, "snr_db": 14}
    scenario = drives(1, {"pdcch_error": 0}, {"max_transmissions": 3}, **keys)
    packets = netsim.run(scenario, "edf", 400).packets.dropna(subset="latency_s")
    assert (packets["retransmission_s"] > 0).any()
    assert (packets[["queueing_s", "blocked_s"]] >= 0).all(axis=None)


def test_an_occasion_does_not_send_what_a_retransmission_beside_it_has_just_lost():
    traffic = {"kind": "periodic", "period_ms": 20}
    control = {"pdcch_error": 1, "nack_to_ack": 0}
    keys = {"bytes": 400, "grant_prbs": 1, "grant_period_ms": 0.5, "deadline_ms": 15, "snr_db": 10}
    scenario = drives(1, control, {"max_transmissions": 2}, traffic=traffic, **keys)
    packets = netsim.run(scenario, "edf", 400).packets
    assert packets["cause"].tolist() == ["missed_grant"] * 10
    assert packets["transmissions"].tolist() == [3] * 10  # two segments, and one of them again


def test_a_scheduler_gets_the_rest_of_the_band():
    class Spy:
        def schedule(self, frame):
            seen[frame.index] = frame.reserved_units, np.count_nonzero(frame.gains[0])
            return netsim.get_scheduler("edf").schedule(frame)

    seen = {}
    scenario = drives(2, grant_prbs=5)
    every_frame = {"kind": "periodic", "period_ms": 0.5}
    scenario["users"].append(scenario["users"][0] | {"name": "other", "count": 1})
    scenario["users"][1] |= {"grant": "dynamic", "grant_prbs": None, "traffic": every_frame}
    assert netsim.run(scenario, Spy, 5).summary["loss"].iloc[-1] == 0
    assert seen == {0: (10, 14), 1: (0, 24), 2: (0, 24), 3: (0, 24), 4: (10, 14)}


@pytest.mark.parametrize(
    "traffic",
    [
        {"kind": "periodic", "period_ms": 2, "offset_ms": "random", "jitter_ms": 0.1},
        {"kind": "periodic", "period_ms": 2},
    ],
)
def test_an_estimate_places_the_occasions_for_each_offset(traffic):
    """Every packet meets its occasion, so the loss is the block's."""
    scenario = drives(3, grant_prbs=4, snr_db=1, bytes=12, traffic=traffic, deadline_ms=1.5)
    scenario["cell"] = {"tdd": "DDDSU", "spacing_khz": 30}
    bler = netsim.run(scenario, "edf", 40).packets["block_error"][0]
    assert 1e-9 < bler < 1e-5
    scenario["users"][0]["loss_target"] = bler
    row = netsim.estimate_loss(scenario, "edf", budget_s=5, workers=1).summary.iloc[0]
    assert row["loss_high"] < 1.6 * row["loss_low"]
    assert row["loss"] == pytest.approx(bler, abs=row["loss_high"] - row["loss_low"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"traffic": {"kind": "poisson", "rate_hz": 5}}, "needs grant_period_ms"),
        ({"grant_period_ms": 0.1}, "cannot recur every 0.1 ms; set grant_period_ms"),
        ({"grant_prbs": 25}, "do not fit"),
        ({"grant_prbs": 10**30}, "grant_prbs"),
    ],
)
def test_bad_grants_name_their_key(keys, words):
    with pytest.raises(netsim.ScenarioError, match=words):
        netsim.run(drives(**keys), "edf", 4)
