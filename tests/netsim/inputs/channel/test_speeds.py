"""A speed for each user."""

import numpy as np
import pytest
from scipy import special

from netsim.errors import ScenarioError
from netsim.inputs import SeededInputs
from netsim.inputs.channel import Channel
from netsim.inputs.drawn_once import drawn_once
from netsim.inputs.drop import Drop
from netsim.inputs.validity import warn_outside_model
from netsim.scenario.loading import load_scenario


def doppler_hz(speed_kmh, carrier_ghz=3.5):
    return speed_kmh / 3.6 / (0.299792458 / carrier_ghz)


@pytest.fixture
def moving(table):
    """The users a, b, c ... have these speeds."""

    def build(channel, speeds_kmh, **keys):
        scenario = table(channel, "abcdef"[: len(speeds_kmh)], **keys)
        for user, speed_kmh in zip(scenario["users"], speeds_kmh, strict=True):
            user["speed_kmh"] = speed_kmh
        return scenario

    return build


def assert_clarke(before, after, shift_hz, lag_s):
    """The arrays hold independent pairs of powers."""
    expected = special.j0(2 * np.pi * shift_hz * lag_s) ** 2
    found = np.corrcoef(before.ravel(), after.ravel())[0, 1]
    assert found == pytest.approx(expected, abs=5 / np.sqrt(before.size))


@pytest.mark.parametrize(
    ("channel", "expected_hz"),
    [
        ({}, [doppler_hz(9), doppler_hz(3)]),
        ({"carrier_ghz": 5}, [doppler_hz(9, 5), doppler_hz(3, 5)]),
        ({"doppler_hz": 20}, [doppler_hz(9), 20]),
        ({"speed_kmh": 15, "carrier_ghz": 2}, [doppler_hz(9, 2), doppler_hz(15, 2)]),
    ],
)
def test_each_user_has_its_own_correlation(moving, sample, channel, expected_hz):
    channel = Channel(load_scenario(moving(channel, [9, None], subcarriers=10_000)))
    _, true = sample(channel, [0, 8])
    for user, shift_hz in enumerate(expected_hz):
        assert_clarke(true[0, user], true[1, user], shift_hz, 8e-3)
    assert channel.coherence_s == pytest.approx(1 / min(expected_hz))


@pytest.mark.parametrize("fading", [{}, {"fading": "tdl-d", "delay_spread_ns": 300}])
def test_a_user_draws_as_if_all_had_its_speed(moving, sample, fading):
    def gains(channel, speeds_kmh):
        scenario = moving(fading | {"carrier_ghz": 4} | channel, speeds_kmh)
        return sample(Channel(load_scenario(scenario)), range(0, 300, 7))[1]

    mixed = gains({}, [5, 50])
    for user, speed_kmh in enumerate([5, 50]):
        assert (mixed[:, user] == gains({"speed_kmh": speed_kmh}, [None, None])[:, user]).all()


def test_the_flows_of_a_device_share_it(moving, sample):
    scenario = moving({}, [None, 40])
    scenario["users"][0]["device"] = "b"
    _, true = sample(Channel(load_scenario(scenario)), range(9))
    assert (true[:, 0] == true[:, 1]).all()
    scenario["users"][0]["speed_kmh"] = 4
    with pytest.raises(ScenarioError, match=r"speed_kmh = 4.*speed_kmh = 40.*device 'b'"):
        load_scenario(scenario)


def test_the_csi_correlation_is_the_fastest_scheduled_users(moving):
    scenario = moving({"knowledge": {"delay_ms": 2}}, [None, 30, 10, 50])
    scenario["users"][3]["traffic"] = {"kind": "full_buffer"}
    found = Channel(load_scenario(scenario)).csi.correlation(7)
    assert found == pytest.approx(special.j0(2 * np.pi * doppler_hz(30) * 2e-3))


def test_in_a_hall_the_links_of_other_sites_move_with_the_user(moving):
    """The second cell has no user with a speed, and its user still walks."""
    layout = {"sites": [2, 1], "neighbour_load": 1}
    scenario = moving({"shadowing": False}, [9, 1, None], subcarriers=10_000, layout=layout)
    for user, x_m in zip(scenario["users"], [25, 35, 90], strict=True):
        user |= {"snr_db": None, "position_m": [x_m, 30]}
    drop = Drop(load_scenario(scenario))
    for site, speeds_kmh in enumerate([[9, 1], [3]]):
        inputs = SeededInputs(drop.cell(site))
        users = np.arange(len(speeds_kmh))
        own = [inputs.gains(frame, users)[1] for frame in (0, 8)]
        ones = np.ones_like(own[0])
        other = [1 / inputs.interference.met(frame, users, ones, None) for frame in (0, 8)]
        for user, speed_kmh in enumerate(speeds_kmh):
            for before, after in own, other:
                assert_clarke(before[user], after[user], doppler_hz(speed_kmh), 8e-3)
        assert inputs.channel.coherence_s == pytest.approx(1 / doppler_hz(1))


def test_one_user_at_rest_makes_the_run_a_single_draw(moving):
    scenario = load_scenario(moving({}, [30, 0]))
    assert drawn_once(scenario) == "fades"
    assert not drawn_once(load_scenario(moving({}, [30, None])))
    with pytest.warns(UserWarning, match="single draw"):
        Channel(scenario)


def test_a_warning_names_the_fastest_user(moving):
    scenario = load_scenario(moving({}, [5, 100, None]))
    with pytest.warns(UserWarning, match=r"users.b.speed_kmh: a Doppler shift of 324 Hz"):
        warn_outside_model(scenario, Channel(scenario))


@pytest.mark.parametrize(
    "channel",
    [
        {"fading": "none"},
        {"fading": "replay", "file": __file__},
        {"fading": "plugin", "use": object},
        {"independent_frames": True},
    ],
)
def test_it_is_refused_where_it_has_no_meaning(moving, channel):
    with pytest.raises(ScenarioError, match=r"users.b.speed_kmh has no meaning with channel\."):
        Channel(load_scenario(moving(channel, [None, 0])))


def test_a_carrier_needs_something_to_change(make):
    with pytest.raises(ScenarioError, match="carrier_ghz changes nothing"):
        make({"carrier_ghz": 4})
