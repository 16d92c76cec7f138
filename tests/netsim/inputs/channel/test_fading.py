"""Distributions and correlations against theory. Statistical limits are about 4.5 sigma."""

import numpy as np
import pytest
from scipy import special, stats

from netsim.errors import ScenarioError
from netsim.inputs.channel import lanes
from netsim.inputs.channel.doppler import Clarke
from netsim.inputs.channel.draws import normals
from netsim.inputs.channel.tdl import PROFILES
from schedulers.jit import entry

TDL = {"fading": "tdl-c", "delay_spread_ns": 300}
MANY = [f"user-{number}" for number in range(50)]


def assert_poisson(count, expected):
    assert stats.poisson.ppf(1e-5, expected) <= count <= stats.poisson.isf(1e-5, expected)


def test_no_fading_gives_the_mean(make, sample):
    channel = make({"fading": "none"}, place={"distance_m": 80})
    assert np.all(sample(channel, [0, 10**10]) == channel.mean_gains[0])


@pytest.mark.parametrize("settings", [{}, {"doppler_hz": 37}, TDL, TDL | {"doppler_hz": 37}])
def test_powers_are_exponential(make, sample, settings):
    frames = range(10**9, 10**9 + 200 * 601, 601)  # further apart than any correlation
    _, true = sample(make(settings, MANY, subcarriers=2), frames)
    assert stats.kstest(true[..., 1].ravel(), "expon").pvalue > 1e-3


@pytest.mark.parametrize("doppler", [{}, {"doppler_hz": 37}])
@pytest.mark.parametrize("k_factor_db", [-3, 7, 15])
def test_rician_powers_are_noncentral_chi_squared(make, sample, k_factor_db, doppler):
    channel = make({"fading": "rician", "k_factor_db": k_factor_db} | doppler, subcarriers=256)
    _, true = sample(channel, range(0, 100 * 601, 601))
    k = 10 ** (k_factor_db / 10)
    assert stats.kstest(true.ravel() * 2 * (k + 1), stats.ncx2(2, 2 * k).cdf).pvalue > 1e-3


def test_rayleigh_tails_are_exact(make):
    channel, frames, subcarriers = make({}, subcarriers=16_384), 3_000, 16_384
    rows = (channel.gains(frame, np.arange(1))[1] for frame in range(frames))
    extremes = np.concatenate([row[(row < 1e-4) | (row > 10)] for row in rows])
    for depth in (1e-4, 1e-5, 1e-6):
        assert_poisson((extremes < depth).sum(), frames * subcarriers * depth)
    assert_poisson((extremes > 13).sum(), frames * subcarriers * np.exp(-13))


def test_tails_stay_exact_with_doppler(make, sample):
    # At the first zero of J0, neighbouring frames are uncorrelated and the counts near Poisson.
    _, true = sample(make({"doppler_hz": 382.7}, subcarriers=2_048), range(2_000))
    for depth in (1e-3, 1e-4, 1e-5):
        assert_poisson((true < depth).sum(), true.size * -np.expm1(-depth))
    assert_poisson((true > 10).sum(), true.size * np.exp(-10))


def test_rayleigh_fades_are_independent_and_their_mean_is_gamma(make, sample):
    channel = make({"coherence_subcarriers": 4}, ["a", "b"], subcarriers=12)
    _, true = sample(channel, range(20_000))
    neighbours = [true[1:, 0, 0], true[:-1, 0, 0], true[1:, 1, 0], true[1:, 0, 4], true[:-1, 0, 8]]
    assert np.abs(np.corrcoef(neighbours) - np.eye(5)).max() < 4.5 / np.sqrt(20_000)
    assert stats.kstest(true[:, 0].mean(axis=1), stats.gamma(3, scale=1 / 3).cdf).pvalue > 1e-3


@pytest.mark.parametrize("settings", [{}, {"fading": "rician", "k_factor_db": 3, "doppler_hz": 5}])
@pytest.mark.parametrize(("width", "groups"), [(4, [4, 4, 2]), (10, [10]), (10**30, [10])])
def test_adjacent_subcarriers_share_a_fade(make, settings, width, groups):
    channel = make(settings | {"coherence_subcarriers": width}, subcarriers=10)
    row = channel.gains(3, np.arange(1))[1][0]
    assert np.diff([0, *np.flatnonzero(np.diff(row)) + 1, 10]).tolist() == groups


@pytest.mark.parametrize("profile", PROFILES)
def test_profiles_have_unit_delay_spread(profile):
    # The standard normalises them so, which exposes a mistyped tap.
    delays, powers_db = np.transpose(PROFILES[profile])
    variance = np.cov(delays, aweights=10 ** (powers_db / 10), ddof=0)
    expected = {"tdl-d": 0.9937, "tdl-e": 1.0002}.get(profile, 1)  # its own tables miss a little
    assert np.sqrt(variance) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("doppler", [{"independent_frames": True}, {"doppler_hz": 382.7}])
@pytest.mark.parametrize("profile", ["tdl-a", "tdl-b", "tdl-c"])
def test_correlation_in_frequency_is_the_transform_of_the_profile(make, sample, profile, doppler):
    settings = {"fading": profile, "delay_spread_ns": 300} | doppler
    _, true = sample(make(settings, MANY, cell={"spacing_khz": 60}), range(0, 3_000, 3))
    delays, powers_db = np.transpose(PROFILES[profile])
    phases = np.exp(-2j * np.pi * np.outer(np.arange(64) * 60e3, delays * 300e-9))
    expected = np.abs(np.average(phases, axis=1, weights=10 ** (powers_db / 10))) ** 2
    assert expected.min() < 0.5
    assert np.corrcoef(true.reshape(-1, 64).T)[0] == pytest.approx(expected, abs=0.03)


def clarke_amplitudes(cycles_per_frame, frames, blocks=1):
    """(frames, 16 x blocks)."""
    process, out = Clarke(1, blocks, cycles_per_frame), lanes.zeros(len(frames), blocks)
    draw_frames(process, np.array(frames), out)
    return out.view(np.complex64).astype(complex)


@entry
def draw_frames(process, frames, out):
    for row, frame in enumerate(frames):
        process.draw(np.uint64(7), frame, 0, out[row])


def test_one_fade_follows_clarke_within_one_run():
    h = clarke_amplitudes(0.1, range(200_000))[:, 0]
    lags = np.arange(21)
    measured = [np.vdot(h[:-20], h[lag : len(h) - 20 + lag]) / (len(h) - 20) for lag in lags]
    # 20,000 Doppler cycles give a standard error of 0.006; the window adds up to 0.01.
    assert measured == pytest.approx(special.j0(2 * np.pi * 0.1 * lags), abs=0.035)


@pytest.mark.parametrize("settings", [{}, TDL])
def test_powers_correlate_in_time_as_j0_squared(make, sample, settings):
    moving = settings | {"speed_kmh": 30, "carrier_ghz": 3.6}  # 100.07 Hz
    _, true = sample(make(moving, MANY, subcarriers=1), range(10_000))
    for lag in (1, 2, 4, 6, 11, 300):
        measured = np.corrcoef(true[:-lag].ravel(), true[lag:].ravel())[0, 1]
        assert measured == pytest.approx(special.j0(2 * np.pi * 0.10007 * lag) ** 2, abs=0.02)


def test_fades_come_as_often_as_rice_says(make, sample):
    _, true = sample(make({"doppler_hz": 10}, subcarriers=256), range(20_000))
    for level in (0.1, 1.0):
        crossings = ((true[:-1] >= level) & (true[1:] < level)).sum()
        expected = np.sqrt(2 * np.pi * level) * 10 * np.exp(-level) * 20 * 256
        assert crossings == pytest.approx(expected, rel=4.5 / np.sqrt(expected))


def test_between_knots_the_power_stays_and_changes_as_fast_as_j0_says():
    h = clarke_amplitudes(0.004, range(-5_000, 5_000), blocks=32)  # 40 cycles of 512 fades
    assert np.mean(abs(h) ** 2) == pytest.approx(1, abs=0.02)
    changes = np.mean(abs(np.diff(h, axis=0)) ** 2, axis=1) / (2 - 2 * special.j0(0.008 * np.pi))
    assert changes.mean() == pytest.approx(1, abs=0.03)
    assert changes.min() > 0.75 and changes.max() < 1.25  # no jump at a knot or between hops


def test_the_parts_of_an_amplitude_are_finely_spaced_near_zero():
    # A fade of 1e-9 has parts of 3e-5, and one of 1e-11 of 3e-6.
    rng = np.random.default_rng(1)
    batches = (normals(rng, 500_000).view(np.float32) for _ in range(100))
    small = np.concatenate([parts[abs(parts) < 3e-5] for parts in batches])
    for most in (3e-5, 3e-6, 3e-7):
        assert_poisson((abs(small) < most).sum(), 1e8 * special.erf(most))
    assert stats.kstest(small, stats.uniform(-3e-5, 6e-5).cdf).pvalue > 1e-3


def test_too_many_fades_with_doppler_are_refused(make):
    with pytest.raises(ScenarioError, match="raise coherence_subcarriers"):
        make({"doppler_hz": 10}, MANY, subcarriers=16_000)
