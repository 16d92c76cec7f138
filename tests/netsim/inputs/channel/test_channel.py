"""What the engine relies on, for every kind of channel."""

import json

import numpy as np
import pytest

from netsim.errors import ScenarioError
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.loading import load_scenario

MODEL = """
class Model:
    def fading(self, user, time_s, frequencies_hz, rng, user_rng):
        return user_rng.uniform(1, 2) * rng.exponential(size=len(frequencies_hz))
"""
STALE = {"period_ms": 4, "delay_ms": 2, "estimate_snr_db": 10, "backoff_db": 3}
KINDS = [
    {},
    {"fading": "none", "knowledge": STALE},
    {"coherence_subcarriers": 5, "independent_frames": True, "knowledge": STALE},
    {"doppler_hz": 300, "knowledge": STALE},
    {"fading": "rician", "k_factor_db": 6, "coherence_subcarriers": 5},
    {"fading": "tdl-a", "delay_spread_ns": 100},
    {"fading": "tdl-b", "delay_spread_ns": 30, "doppler_hz": 300, "knowledge": STALE},
    {"path_loss": "inf-dh", "carrier_ghz": 3.8, "shadowing": True, "speed_kmh": 10},
    {"fading": "replay", "file": "h.npy", "subcarrier_range": [2, 19], "knowledge": STALE},
    {"fading": "plugin", "use": "model.py:Model", "knowledge": STALE},
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    np.save("h.npy", np.random.default_rng(0).normal(size=(997, 20)) * 1j)


@pytest.mark.parametrize("settings", KINDS)
def test_gains_depend_only_on_seed_name_and_frame(make, settings):
    keys = {"subcarriers": 15, "cell": {"control_subcarriers": 2}, "place": {"distance_m": 50}}
    crowd, rng = make(settings, ["x", "y", "robot", "z"], **keys), np.random.default_rng(1)
    frames = [*range(60), *rng.integers(10**9, 10**9 + 150, 60).tolist(), 10**12]
    alone = make(settings, ["robot"], **keys)
    expected = {frame: np.array(alone.gains(frame, np.arange(1))) for frame in sorted(frames)}
    for frame in rng.choice(frames, 300).tolist():
        users = np.union1d(rng.integers(4, size=2), [2])
        known, true = crowd.gains(frame, users)
        assert np.array_equal([known[users == 2], true[users == 2]], expected[frame])
        for gains in (known, true):
            assert (gains.shape, gains.dtype) == ((len(users), 13), np.float64)
            assert gains.flags.c_contiguous and gains.flags.writeable
            assert np.all(np.isfinite(gains) & (gains >= 0))
        known[:] = true[:] = -1  # must reach no later answer
    reseeded = make(settings, ["robot"], seed=2, **keys)
    assert not np.array_equal(reseeded.gains(0, np.arange(1)), expected[0])


@pytest.mark.parametrize("settings", KINDS)
def test_the_gap_divides_every_gain(make, sample, settings):
    keys = {"subcarriers": 15, "place": {"distance_m": 50}}
    ideal, real = make(settings, **keys), make(settings, link={"gap_db": 10}, **keys)
    assert real.mean_gains == pytest.approx(ideal.mean_gains / 10)
    assert sample(real, range(9)) == pytest.approx(sample(ideal, range(9)) / 10)


@pytest.mark.parametrize("settings", KINDS)
def test_settings_survive_json(settings):
    first = ChannelSettings.model_validate(settings)
    assert (
        ChannelSettings.model_validate(json.loads(json.dumps(first.model_dump(mode="json"))))
        == first
    )


@pytest.mark.parametrize(
    ("settings", "is_random", "coherence_s"),
    [
        ({}, True, 0),
        ({"fading": "none"}, False, 0),
        ({"fading": "none", "knowledge": {"backoff_db": 2}}, False, 0),
        ({"fading": "none", "knowledge": {"estimate_snr_db": 9, "period_ms": 4}}, True, 3e-3),
        ({"knowledge": {"backoff_db": 2}}, True, 0),
        ({"knowledge": {"estimate_snr_db": 20}}, True, 0),
        ({"independent_frames": True, "knowledge": {"delay_ms": 0.2}}, True, 1e-3),
        ({"doppler_hz": 50}, True, 0.02),
        ({"doppler_hz": 50, "knowledge": {"period_ms": 5, "delay_ms": 2}}, True, 0.026),
        ({"fading": "rician", "k_factor_db": 0}, True, 0),
        ({"fading": "tdl-a", "delay_spread_ns": 30, "independent_frames": True}, True, 0),
    ],
)
def test_what_the_statistics_are_told(make, settings, is_random, coherence_s):
    channel = make(settings)
    assert channel.is_random == is_random
    assert channel.coherence_s == pytest.approx(coherence_s)


def test_words_may_be_in_any_case():
    given = {"Fading": "TDL_A", "delay_spread_ns": 30, "path_loss": "InF-DH", "carrier_GHz": 3.8}
    settings = ChannelSettings.model_validate(given)
    assert (settings.fading, settings.path_loss) == ("tdl-a", "inf-dh")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fading": "ricean"}, "did you mean 'rician'"),
        ({"path_loss": "inf-d"}, "did you mean 'inf-d"),
        ({"dopler_hz": 5}, "did you mean 'doppler_hz'"),
        ({"knowledge": {"back_off_db": 5}}, "did you mean 'backoff_db'"),
        ({"fading": "rician"}, "needs the key k_factor_db"),
        ({"fading": "tdl-b"}, "needs the key delay_spread_ns"),
        ({"fading": "replay"}, "needs the key file"),
        ({"fading": "replay", "file": "gone.npy"}, "there is no file"),
        ({"fading": "plugin"}, "needs the key use"),
        ({"k_factor_db": 0}, "k_factor_db has no meaning"),
        ({"file": "h.npy"}, "set fading to 'replay'"),
        ({"loop": False}, "loop has no meaning"),
        ({"fading": "none", "doppler_hz": 5}, "doppler_hz has no meaning"),
        ({"fading": "tdl-a", "coherence_subcarriers": 1}, "coherence_subcarriers has no meaning"),
        ({"fading": "none", "knowledge": {"delay_ms": 1}}, "cannot go stale"),
        ({"doppler_hz": -1}, "doppler_hz"),
        ({"doppler_hz": float("nan")}, "doppler_hz"),
        ({"speed_kmh": 3}, "needs the key carrier_ghz"),
        ({"speed_kmh": 3, "doppler_hz": 5, "carrier_ghz": 4}, "only one of"),
        ({"line_of_sight": True}, "line_of_sight has no meaning"),
        ({"shadowing": True}, "give shadowing_db"),
        ({"shadowing": False, "shadowing_db": 3}, "remove one"),
        ({"path_loss": "uma"}, "needs carrier_ghz"),
        ({"path_loss": "uma", "carrier_ghz": 3500}, "carrier_ghz"),
        ({"knowledge": {"backoff_db": -3}}, "backoff_db"),
        ({"knowledge": {"period_ms": 0}}, "period_ms"),
    ],
)
def test_bad_settings_name_the_key_and_the_fix(table, settings, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario(table(settings))
