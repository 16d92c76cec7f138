"""Each limit of the model, from just inside and from just outside."""

import warnings

import numpy as np
import pytest

import netsim
from netsim.errors import ScenarioError
from netsim.inputs.channel import Channel
from netsim.inputs.drop import Drop
from netsim.inputs.validity import warn_outside_model
from netsim.scenario.loading import bundled, load_scenario

TDL = {"channel.fading": "tdl-c"}
FAST = {"channel.speed_kmh": 1}
RECORDING = {"channel.fading": "replay", "channel.file": "h.npy", "channel.values": "power"}
SIZES = {"users.bits": {"kind": "uniform", "min": 1, "max": 2}}


def problems(scenario):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_outside_model(scenario, Channel(scenario))
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("keys", "key", "inside", "outside", "words"),
    [
        ({}, "channel.doppler_hz", 230, 240, "cycles within a frame"),
        ({"cell.slots_per_frame": 1}, "channel.doppler_hz", 740, 760, "of the subcarrier spacing"),
        (TDL, "channel.delay_spread_ns", 300, 1200, "beyond the cyclic prefix of 4.76 us"),
        (TDL | {"channel.delay_spread_ns": 300}, "cell.spacing_khz", 30, 120, "cyclic prefix"),
        (RECORDING, "channel.snapshot_ms", "6/14", 0.1, "changes within a frame"),
        ({}, "users.bits", 100, 99, "under 100 bits"),
        ({"users.bits": 32}, "link.header_bits", 68, 0, "under 100 bits"),
        (SIZES, "users.bits.max", 300, 150, "under 100 bits"),
        ({}, "cell.subcarriers", 25, 24, "users.fastest: for blocks of under 50 REs"),
    ],
)
def test_a_limit_is_warned_of(tmp_path, monkeypatch, keys, key, inside, outside, words):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", np.random.default_rng(1).exponential(size=(100, 1)))
    default = load_scenario("default")
    assert problems(load_scenario(default, keys | {key: inside})) == []
    (problem,) = problems(load_scenario(default, keys | {key: outside}))
    assert words in problem


@pytest.mark.parametrize(
    ("keys", "key", "inside", "outside", "words"),
    [
        ({"cell.spacing_khz": 15}, "cell.slot_us", 66.66, 60, "shorter than an OFDM symbol"),
        (FAST, "channel.carrier_ghz", 3.5, 28, "paper's path loss"),
    ],
)
def test_what_would_flatter_the_cell_is_refused(keys, key, inside, outside, words):
    assert problems(load_scenario("default", keys | {key: inside})) == []
    with pytest.raises(ScenarioError, match=words):
        load_scenario("default", keys | {key: outside})


def test_an_unstated_spacing_follows_a_short_slot(one_user):
    assert load_scenario(
        one_user(), {"cell.slot_us": "1000/112"}
    ).cell.spacing_khz == pytest.approx(120)
    assert load_scenario(one_user(), {"cell.slot_us": 100}).cell.spacing_khz == 15


@pytest.mark.parametrize("name", bundled())
def test_the_bundled_scenarios_are_within_the_model(name):
    scenario = load_scenario(name)
    assert problems(Drop(scenario).cells()[0] if scenario.layout else scenario) == []


@pytest.mark.parametrize("call", ["run", "estimate_loss"])
def test_runs_and_estimates_warn(one_user, even_power, call):

    scenario = one_user(12) | {"channel": {"speed_kmh": 500, "carrier_ghz": 28}}
    with pytest.warns(UserWarning, match="12,972 Hz makes 5.6 cycles"):
        getattr(netsim, call)(scenario, even_power(), 20)
