"""The flows of one device have one channel, and queues of their own."""

import numpy as np
import pytest
from scipy import integrate

import netsim
from netsim.campaign.scales import UsersScale
from netsim.scenario.loading import load_scenario

EVERY_TICK = {"kind": "periodic", "period_ms": "6/14"}


def flow(name, **keys):
    user = {"name": name, "bits": 40, "deadline_ms": "6/14", "error_target": 1e-3}
    return user | {"traffic": EVERY_TICK} | keys


class Watcher:
    def __init__(self):
        self.gains = []

    def __deepcopy__(self, memo):
        return self

    def schedule(self, frame):
        self.gains.append(frame.gains)
        return netsim.get_scheduler("edf").schedule(frame)


class Model:
    def fading(self, user, time_s, frequencies_hz, rng, user_rng):
        return rng.exponential() * user_rng.random() * len(user)


def seen(users, **tables):
    netsim.run({"cell": {"subcarriers": 24}, "users": users} | tables, watcher := Watcher(), 6)
    return np.array([gains for gains in watcher.gains if len(gains) == len(watcher.gains[0])])


@pytest.mark.parametrize(
    "tables",
    [
        {"channel": {"shadowing_db": 6}},
        {"channel": {"doppler_hz": 90, "knowledge": {"delay_ms": 1, "estimate_snr_db": 10}}},
        {"cell": {"antennas": 2}, "channel": {"fading": "tdl-a", "delay_spread_ns": 100}},
        {"channel": {"fading": "plugin", "use": Model}},
        {"layout": {"sites": [1, 1]}},
    ],
)
def test_flows_of_a_device_have_the_channel_of_a_user_of_its_name(tables):
    place = {"distance_m": 30, "antennas": 2 if "cell" in tables else 1}
    users = [flow("a", device="robot"), flow("b", device="robot", **place), flow("c", **place)]
    gains = seen(users, **tables)
    assert np.array_equal(gains[:, 0], gains[:, 1])
    assert np.array_equal(gains[:, 0], seen([flow("robot", **place)], **tables)[:, 0])
    assert not np.allclose(gains[:, 0], gains[:, 2], rtol=1e-3, atol=0)


def test_a_manifest_still_gives_a_flow_its_devices_antennas(tmp_path):
    users = [flow("a", device="robot", snr_db=10, antennas=2), flow("b", device="robot")]
    first = netsim.run({"users": users}, "sca", 5, out=tmp_path)
    assert netsim.run(tmp_path / "manifest.json").packets.equals(first.packets)


def test_a_search_for_users_takes_a_devices_flows_along():
    search = UsersScale(load_scenario("shared-cell"), None)
    assert [[user.count for user in search.at(n).users] for n in (1, 9)] == [[1, 1, 2], [9, 9, 2]]
    assert len(search.at(search.limits[1]).all_users) == 1000


def test_counts_make_as_many_devices():
    users = [flow("a", device="robot", count=2, snr_db=20), flow("b", device="robot", count=2)]
    a1, a2, b1, b2 = seen(users).swapaxes(0, 1)
    assert np.array_equal(a1, b1) and np.array_equal(a2, b2) and not np.array_equal(a1, a2)


def test_a_recording_has_a_link_for_each_device(tmp_path):
    np.save(file := tmp_path / "h.npy", np.random.default_rng(0).exponential(size=(2, 6, 24)))
    users = [flow("a", snr_db=20), flow("b", snr_db=20), flow("c", device="a")]
    gains = seen(users, channel={"fading": "replay", "file": str(file), "values": "power"})
    assert np.array_equal(gains[:, 0], gains[:, 2]) and not np.allclose(gains[:, 0], gains[:, 1])


class Halves:
    def schedule(self, frame):
        owner = np.arange(8)[:, None].repeat(6, axis=1) // 4
        return netsim.Allocation(owner, np.full((8, 6), frame.power_w / 48), frame.bits)


def test_flows_meet_the_same_interference_but_decode_apart(assert_share):
    channel = {"coherence_subcarriers": 8, "interference": {"inr_db": 3, "load": 0.5}}
    users = [flow("a", device="robot", snr_db=8), flow("b", device="robot")]
    scenario = {"cell": {"subcarriers": 8}, "channel": channel, "users": users}
    packets = netsim.run(scenario, Halves(), 2000).packets
    a, b = (packets[packets["user"] == name].reset_index() for name in "ab")
    assert a["block_error"].tolist() == pytest.approx(b["block_error"].tolist())
    apart = 2 * a["block_error"] * (1 - a["block_error"])
    assert_share(a["outcome"] != b["outcome"], apart.mean())


def test_each_flow_keeps_its_deadline_and_priority():
    users = [
        flow("alarm", device="robot", snr_db=0, bits=80, priority=0),
        flow("log", device="robot", bits=80, deadline_ms=2),
    ]
    scenario = {"cell": {"subcarriers": 24}, "channel": {"fading": "none"}, "users": users}
    summary = netsim.run(scenario, "sca", 100).summary
    assert summary["deadline_s"].tolist()[:2] == pytest.approx([6 / 14e3, 2e-3])
    assert summary["expired"][0] == 0 < summary["expired"][1]


class BothOrNone:
    """Sends at a fixed rate, but spoils every block unless the two flows' gains are the same."""

    def schedule(self, frame):
        allocation = Halves().schedule(frame)
        allocation.power_w *= np.allclose(frame.gains[0], frame.gains[1], rtol=1e-5, atol=0)
        return allocation


@pytest.mark.slow
@pytest.mark.parametrize("antennas", [1, 2])
def test_an_estimate_fades_the_flows_together(error, antennas):
    snr_db = 60 / antennas
    users = [flow("a", device="robot", snr_db=snr_db, antennas=antennas), flow("b", device="robot")]
    scenario = {"cell": {"subcarriers": 8}, "channel": {"coherence_subcarriers": 8}, "users": users}
    estimate, mean = (
        netsim.estimate_loss(scenario, BothOrNone(), frames=3000 * antennas**2),
        10 ** (snr_db / 10),
    )

    def lost(snr):
        return error(snr, 24, 40) * (snr / mean) ** (antennas - 1) * np.exp(-snr / mean) / mean

    truth = integrate.quad(lost, 1e-9, 60)[0]
    assert estimate.value == pytest.approx(truth, abs=estimate.high - estimate.low)
    assert estimate.high < 2 * truth


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"snr_db": 11}, "users.a has snr_db = 10.0 and users.b has snr_db = 11.0"),
        ({"distance_m": 50}, "give that for one of them only"),
        ({"antennas": 4}, "users.b has antennas = 4"),
        ({"antennas": 1}, "users.b has antennas = 1"),
        ({"count": 2}, "give both a count"),
        ({"device": "other"}, r"users\[1\]: give exactly one of distance_m .* its device 'other'"),
    ],
)
def test_flows_must_agree_on_their_device(second, words):
    users = [flow("a", device="robot", snr_db=10, antennas=2), flow("b", device="robot") | second]
    with pytest.raises(netsim.ScenarioError, match=words):
        netsim.run({"users": users}, "sca", 1)
