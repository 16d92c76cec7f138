"""Gains through antennas, grant units and subbands, against closed forms and numpy."""

import numpy as np
import pytest
from scipy import special, stats

import netsim
from netsim.errors import PluginError, ScenarioError
from netsim.inputs.channel import Channel
from netsim.inputs.channel.draws import normals
from netsim.inputs.channel.tdl import PROFILES
from netsim.scenario.loading import load_scenario

ONE = np.arange(1)
TDL = {"fading": "tdl-c", "delay_spread_ns": 300}
NEW_EACH_FRAME = {"independent_frames": True}


@pytest.fixture
def radio(table):
    """A channel whose mean gain is 1 for each antenna pair and subcarrier."""

    def build(channel, tx=1, rx=1, grant=1, subcarriers=48):
        antennas = rx if isinstance(rx, dict) else {"a": rx}
        cell = {"antennas": tx, "grant_subcarriers": grant}
        scenario = table(channel, list(antennas), subcarriers, cell=cell)
        for user in scenario["users"]:
            user["antennas"] = antennas[user["name"]]
        return Channel(load_scenario(scenario))

    return build


def over(channel, frames):
    """The first user's CSI and true gains, with a row for each frame."""
    return map(np.concatenate, zip(*(channel.gains(frame, ONE) for frame in frames), strict=True))


class Fixed:
    def __init__(self, fades):
        self.fades = fades

    def fading(self, user, time_s, frequencies_hz, rng, user_rng):
        return self.fades


def plugged(model, **knowledge):
    return {"fading": "plugin", "use": model, "knowledge": knowledge}


def test_the_generator_is_normal():
    z = normals(np.random.default_rng(1), 400_000).astype(complex)
    assert stats.kstest(z.real * 2**0.5, "norm").pvalue > 1e-3
    assert stats.kstest(abs(z) ** 2, "expon").pvalue > 1e-3
    first, second = abs(z.reshape(2, -1)) ** 2  # they share Box and Muller's radii
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / len(first) ** 0.5


@pytest.mark.parametrize("tx, rx", [(1, 3), (8, 1)])
def test_one_array_gives_a_gamma_gain(radio, tx, rx):
    known, true = over(radio({}, tx, rx), range(300))
    assert np.array_equal(known, true)
    assert stats.kstest(true.ravel(), stats.gamma(tx * rx).cdf).pvalue > 1e-3


def test_two_by_two_gives_the_largest_wishart_eigenvalue(radio):
    _, true = over(radio({}, 2, 2), range(300))
    assert (
        stats.kstest(true.ravel(), lambda x: 1 - np.exp(-x) * (x**2 + 2) + np.exp(-2 * x))[1] > 1e-3
    )


@pytest.mark.parametrize("tx, rx, key", [(2, 1, "tx_correlation"), (1, 2, "rx_correlation")])
def test_correlated_antennas_give_a_hypoexponential_gain(radio, tx, rx, key):
    _, true = over(radio({key: 0.8}, tx, rx), range(300))
    assert (
        stats.kstest(
            true.ravel(), lambda x: 1 - (1.8 * np.exp(-x / 1.8) - 0.2 * np.exp(-x / 0.2)) / 1.6
        )[1]
        > 1e-3
    )


def test_a_rician_path_reaches_every_antenna(radio):
    _, true = over(radio({"fading": "rician", "k_factor_db": 3}, 4), range(300))
    k_factor = 10**0.3
    law = stats.ncx2(8, 8 * k_factor, scale=0.5 / (1 + k_factor))
    assert stats.kstest(true.ravel(), law.cdf).pvalue > 1e-3


def test_a_steady_channel_has_the_whole_array_gain(radio):
    channel = radio({"fading": "none", "knowledge": {"backoff_db": 10}}, 4, 2, grant=12)
    known, true = channel.gains(5, ONE)
    assert true == pytest.approx(np.full((1, 4), 8 / 12))
    assert known == pytest.approx(true / 10)
    assert channel.mean_csi == pytest.approx(known[0, 0])


@pytest.mark.parametrize(
    "tx, rx, subband",
    [(4, 2, 1), (2, 4, 1), (8, 3, 1), (4, 2, 2), (16, 2, 3), (5, 1, 7), (3, 2, 99)],
)
def test_beams_are_numpys_eigenvectors(radio, tx, rx, subband):
    h = np.random.default_rng(tx).standard_normal((rx, tx, 60, 2)) @ [1, 1j]
    channel = radio(plugged(Fixed(h), subband_subcarriers=subband), tx, rx, subcarriers=60)
    known, true = channel.gains(0, ONE)
    for first in range(0, 60, subband):
        own = np.moveaxis(h[..., first : first + subband], 2, 0)
        beam = np.linalg.eigh((own.conj().swapaxes(1, 2) @ own).sum(axis=0))[1][:, -1]
        gains = (abs(own @ beam) ** 2).sum(axis=1)
        assert true[0, first : first + subband] == pytest.approx(gains, rel=1e-4)
        assert known[0, first : first + subband] == pytest.approx(stats.gmean(gains), rel=1e-4)


@pytest.mark.parametrize("scale", [0, 1e-6, 1, 1e6])
@pytest.mark.parametrize("matrix", [np.eye(2), np.eye(3), np.eye(3)[1:], np.eye(4)[3:]])
def test_equal_eigenvalues_and_extreme_gains(radio, matrix, scale):
    h = scale * matrix[..., None] * np.ones(48, complex)
    known, true = radio(plugged(Fixed(h)), *matrix.shape[::-1]).gains(0, ONE)
    assert known == pytest.approx(np.full((1, 48), scale**2), rel=1e-4, abs=0)
    assert np.array_equal(known, true)


@pytest.mark.parametrize(
    "channel, step",
    [
        ({}, 1),
        ({"coherence_subcarriers": 8}, 4),
        ({"coherence_subcarriers": 50}, 12),
        (TDL, 6),  # 0.25 radians are 8.8 subcarriers
        (TDL | {"delay_spread_ns": 0}, 12),
        (TDL | {"delay_spread_ns": 3000}, 1),
    ],
)
def test_a_point_is_as_wide_as_the_channel_is_flat(radio, channel, step):
    known, true = radio(channel, grant=12).gains(0, ONE)
    assert true.shape == (1, 48 // step)
    assert known == pytest.approx(stats.gmean(true.reshape(1, 4, -1), axis=2))


@pytest.mark.parametrize("channel", [TDL | NEW_EACH_FRAME, {"coherence_subcarriers": 9}])
@pytest.mark.parametrize("subband", [6, 18, 42, 150, 900])
def test_a_kept_beam_gives_the_gains_of_a_new_one(radio, channel, subband):
    def gains(**knowledge):
        knowledge["subband_subcarriers"] = subband
        settings = channel | NEW_EACH_FRAME | {"knowledge": knowledge}
        return radio(settings, 4, 3, grant=6, subcarriers=840).gains(4, ONE)

    for kept, new in zip(gains(period_ms=2), gains(), strict=True):
        assert kept == pytest.approx(new, rel=1e-4)


@pytest.mark.parametrize("subband", [3, 10, 16])
def test_a_short_last_subband_has_only_its_own_noise(radio, subband):
    """A subband of one point promises |H + E|^2, which is Gamma(4) again."""
    knowledge = {"subband_subcarriers": subband, "estimate_snr_db": 0}
    known, _ = over(radio({"knowledge": knowledge}, 4, subcarriers=2 * subband + 1), range(2000))
    assert stats.kstest(known[:, -1], stats.gamma(4).cdf).pvalue > 1e-3


def test_a_delay_line_keeps_its_correlation_across_the_band(radio):
    _, true = over(radio(TDL | NEW_EACH_FRAME, rx=2, grant=6, subcarriers=240), range(3000))
    delays, powers_db = np.transpose(PROFILES["tdl-c"])
    turns = np.outer(np.arange(40) * 6 * 15e3, delays * 300e-9)
    expected = abs(np.average(np.exp(2j * np.pi * turns), 1, 10 ** (powers_db / 10))) ** 2
    assert np.corrcoef(true.T)[0] == pytest.approx(expected, abs=4 / 3000**0.5)
    assert stats.kstest(true[:, 7] * 6, stats.gamma(2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("delay_ms, estimate_snr_db", [(1, None), (4, None), (2, 6), (0, 3)])
def test_a_stale_or_noisy_beam_keeps_the_correlated_part(radio, delay_ms, estimate_snr_db):
    """The true gain of 4 x 1 has the mean 4 r^2 + 1 - r^2."""
    knowledge = {"delay_ms": delay_ms, "estimate_snr_db": estimate_snr_db}
    channel = radio({"doppler_hz": 60, "knowledge": knowledge}, 4, subcarriers=128)
    known, true = over(channel, range(0, 200 * 171, 171))
    noise = 0 if estimate_snr_db is None else 10 ** (-estimate_snr_db / 10)
    correlation = special.j0(2 * np.pi * 60e-3 * delay_ms) / (1 + noise) ** 0.5
    assert channel.csi.correlation(9) == pytest.approx(correlation)
    assert abs(true.mean() - 1 - 3 * correlation**2) < 4 * stats.sem(true, axis=None)
    assert stats.kstest(known.ravel(), stats.gamma(4).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "channel, correlation",
    [
        (NEW_EACH_FRAME, 0),
        ({"doppler_hz": 700}, 0),
        (
            {"fading": "rician", "k_factor_db": 0, "doppler_hz": 100},
            (1 + special.j0(0.2 * np.pi)) / 2,
        ),
    ],
)
def test_the_correlation_of_a_report(radio, channel, correlation):
    csi = radio(channel | {"knowledge": {"period_ms": 2}}).csi
    assert [csi.correlation(4), csi.correlation(5)] == pytest.approx([1, correlation])


@pytest.mark.parametrize("tx", [1, 2])
def test_the_back_off_grows_with_a_reports_age(radio, tx):
    knowledge = {"period_ms": 3, "delay_ms": 1}
    plain = radio({"doppler_hz": 9, "knowledge": knowledge}, tx)
    ageing = radio({"doppler_hz": 9, "knowledge": knowledge | {"backoff_db_per_ms": 2}}, tx)
    (known, true), (lowered, same) = over(plain, range(1, 7)), over(ageing, range(1, 7))
    factors = 10 ** (-0.2 * np.array([1, 2, 3, 1, 2, 3]))
    assert lowered == pytest.approx(known * factors[:, None])
    assert np.array_equal(true, same)
    assert ageing.mean_csi == pytest.approx(plain.mean_csi * factors.mean())


def test_the_mean_csi_is_that_of_the_reports(radio):
    knowledge = {"subband_subcarriers": 24, "estimate_snr_db": 5}
    channel = radio(TDL | {"tx_correlation": 0.5, "knowledge": knowledge}, 4, 2, grant=12)
    known, _ = over(channel, range(2000))
    assert abs(known.mean() - channel.mean_csi[0]) < 4 * stats.sem(known.mean(axis=1))


@pytest.mark.parametrize("tx, rx", [(4, 2), (4, 1), (1, 1)])
def test_a_channel_is_the_same_in_any_order_and_company(radio, tx, rx):
    knowledge = {"period_ms": 3, "delay_ms": 1, "estimate_snr_db": 10}
    settings = TDL | {"doppler_hz": 100, "knowledge": knowledge}
    alone, crowd = radio(settings, tx, rx), radio(settings, tx, {"b": 8, "a": rx, "c": 1})
    frames = [0, 1, 2, 3, 700, 10**9, 49, 50]
    expected = {frame: alone.gains(frame, ONE) for frame in frames}
    for frame in frames[::-1] + frames:
        known, true = crowd.gains(frame, np.arange(frame % 2, 3))
        assert np.array_equal([known[-2:-1], true[-2:-1]], expected[frame])
    assert crowd.mean_csi[1] == alone.mean_csi[0]


class Powers:
    def fading(self, user, time_s, frequencies_hz, rng, user_rng):
        return rng.exponential(size=len(frequencies_hz))


def test_a_plugin_is_asked_about_each_antenna_pair(radio):
    _, true = over(radio(plugged(Powers()), 3), range(100))
    assert stats.kstest(true.ravel(), stats.gamma(3).cdf).pvalue > 1e-3


def test_a_plugins_powers_get_phases_that_stay(radio):
    _, true = over(radio(plugged(Fixed(1)), 4, 4), range(3))
    assert 4 < true[0, 0] < 15
    assert np.ptp(true) == 0


def test_a_plugins_matrix_must_fit_the_antennas(radio):
    with pytest.raises(PluginError, match=r"cell.antennas, frequencies\) = \(2, 4, 48\)"):
        radio(plugged(Fixed(np.ones((4, 2, 48)))), 4, 2)


@pytest.mark.parametrize(
    "channel, sizes, message",
    [
        ({"fading": "none", "tx_correlation": 0.5}, (2, 1), "tx_correlation has no meaning"),
        ({"tx_correlation": 1}, (2, 1), "tx_correlation"),
        ({"knowledge": {"backoff_db_per_ms": 1}}, (1, 1), "backoff_db_per_ms.*delay_ms"),
        ({}, (64, {"a": 8, "b": 8}, 1, 16_384), "users.antennas = 8 x cell.antennas = 64"),
        ({"doppler_hz": 5}, (64, 8, 1, 1000), "Doppler.*cell.antennas"),
    ],
)
def test_errors_name_the_keys(radio, channel, sizes, message):
    with pytest.raises(ScenarioError, match=message):
        radio(channel, *sizes)


@pytest.mark.parametrize(("key", "table"), [("tx", "cell"), ("rx", "users")])
def test_the_correlation_of_one_antenna_changes_nothing(one_user, even_power, key, table):
    scenario, arrays = one_user(fading="rayleigh"), {"cell.antennas": 2, "users.antennas": 2}
    arrays[f"{table}.antennas"] = 1
    plain = netsim.run(scenario, even_power(), 20, overrides=arrays).packets
    with pytest.warns(UserWarning, match=f"{key}_correlation.*{table}.antennas"):
        correlated = arrays | {f"channel.{key}_correlation": 0.5}
        assert netsim.run(scenario, even_power(), 20, overrides=correlated).packets.equals(plain)
