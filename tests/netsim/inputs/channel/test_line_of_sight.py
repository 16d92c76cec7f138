"""TDL-D and TDL-E, and the links that take TDL-D because they are in line of sight."""

import numpy as np
import pytest
from scipy import special, stats

from netsim.errors import ScenarioError
from netsim.inputs import SeededInputs
from netsim.inputs.channel import Channel
from netsim.inputs.channel.tdl import PROFILES
from netsim.inputs.drop import Drop
from netsim.scenario.loading import load_scenario

MANY = [f"u{number}" for number in range(100)]
# The direct path over all the other taps, added up from TR 38.901.
K_FACTORS = {"tdl-d": 10**0.8985, "tdl-e": 10**0.9271}
K_FACTOR = K_FACTORS["tdl-d"]
TDL = {"fading": "tdl-c", "delay_spread_ns": 100, "independent_frames": True}
IN_SIGHT = TDL | {"path_loss": "inf-dh", "carrier_ghz": 3.5, "line_of_sight": True}
NR_CELL = {"grant_subcarriers": 12, "slots_per_frame": 7, "slot_us": None}


def rice(k_factor, pairs=1):
    return stats.ncx2(2 * pairs, 2 * pairs * k_factor, scale=0.5 / (1 + k_factor))


def fades(channel, frames):
    """(frames, users, points) over the mean between two antennas."""
    users = np.arange(channel.grid.users)
    true = np.array([channel.gains(frame, users)[1] for frame in frames])
    return true / channel.links.scales[:, None]


@pytest.fixture
def mixed(table):
    """The path loss has the first user in line of sight. The second has no path loss."""

    def build(channel, code="nr", cell=None, antennas=1):
        cell = NR_CELL | (cell or {})
        scenario = table(channel, "ab", 72, {"antennas": antennas}, cell, link={"code": code})
        scenario["users"][0]["distance_m"] = 20
        scenario["users"][1]["snr_db"] = 10
        return Channel(load_scenario(scenario))

    return build


@pytest.mark.parametrize("delay_spread_ns", [0, 30, 1000])
@pytest.mark.parametrize("profile", K_FACTORS)
def test_powers_are_rician_across_the_band(make, profile, delay_spread_ns):
    channel = make(TDL | {"fading": profile, "delay_spread_ns": delay_spread_ns}, MANY)
    assert channel.k_factors == pytest.approx(K_FACTORS[profile], rel=1e-3)
    found = fades(channel, range(100))
    for point in 0, 31, 63:
        assert stats.kstest(found[..., point].ravel(), rice(K_FACTORS[profile]).cdf).pvalue > 1e-3


@pytest.mark.parametrize("profile", K_FACTORS)
def test_correlation_in_frequency_is_that_of_the_taps(make, profile):
    channel = make(
        TDL | {"fading": profile, "delay_spread_ns": 300}, MANY, cell={"spacing_khz": 60}
    )
    delays, powers_db = np.transpose(PROFILES[profile][1:])
    phases = np.exp(-2j * np.pi * np.outer(np.arange(64) * 60e3, delays * 300e-9))
    scattered = np.average(phases, axis=1, weights=10 ** (powers_db / 10))
    k_factor = K_FACTORS[profile]
    expected = (abs(scattered) ** 2 + 2 * k_factor * scattered.real) / (1 + 2 * k_factor)
    found = np.corrcoef(fades(channel, range(300)).reshape(-1, 64).T)[0]
    assert found == pytest.approx(expected, abs=4.5 / np.sqrt(30_000))


def test_the_direct_path_has_0_7_of_the_doppler_shift(make):
    channel = make({"fading": "tdl-d", "delay_spread_ns": 0, "doppler_hz": 100}, MANY, 1)
    firsts = range(0, 20_000, 200)  # far enough apart to be independent
    for lag in 1, 2, 3, 5:
        angle = 2 * np.pi * 100 * lag * 1e-3
        j0 = special.j0(angle)
        expected = (j0**2 + 2 * K_FACTOR * j0 * np.cos(0.7 * angle)) / (1 + 2 * K_FACTOR)
        pairs = fades(channel, [first + each for first in firsts for each in (0, lag)])
        found = np.corrcoef(pairs[::2].ravel(), pairs[1::2].ravel())[0, 1]
        assert found == pytest.approx(expected, abs=4 / np.sqrt(10_000))


@pytest.mark.parametrize(
    ("code", "keys", "is_rician"),
    [
        ("nr", {}, True),
        ("nr", {"line_of_sight_fading": False}, False),
        ("nr", {"line_of_sight": False}, False),
        ("ideal", {}, False),
        ("ideal", {"line_of_sight_fading": True}, True),
    ],
)
def test_who_fades_as_tdl_d(mixed, code, keys, is_rician):
    k_factors = mixed(IN_SIGHT | keys, code).k_factors
    assert k_factors == pytest.approx([K_FACTOR * is_rician, 0], rel=1e-3)


@pytest.mark.parametrize("profile", ["tdl-a", "tdl-b", "tdl-c"])
@pytest.mark.parametrize("delay_spread_ns", [100, 3000])  # either profile may have more modes
@pytest.mark.parametrize("tx", [1, 4])
def test_each_link_is_as_in_a_cell_of_its_own_profile(mixed, profile, delay_spread_ns, tx):
    keys = IN_SIGHT | {"fading": profile, "delay_spread_ns": delay_spread_ns, "speed_kmh": 30}
    keys |= {"independent_frames": None, "tx_correlation": 0.3, "rx_correlation": 0.5}
    keys |= {"knowledge": {"delay_ms": 1, "subband_subcarriers": 36}}
    both, all_los, all_nlos = (
        mixed(keys | changes, cell={"antennas": tx}, antennas=2)
        for changes in ({}, {"fading": "tdl-d"}, {"line_of_sight_fading": False})
    )
    found = fades(both, range(5))
    for user, alone in enumerate([all_los, all_nlos]):
        assert found[:, user] == pytest.approx(fades(alone, range(5))[:, user], rel=1e-4)
        assert both.mean_csi[user] == alone.mean_csi[user]


def test_the_direct_path_gives_the_whole_array_gain(make):
    settings = TDL | {"fading": "tdl-d"}
    channel = make(settings, MANY, 8, cell={"antennas": 4})
    found = fades(channel, range(50))[..., 0].ravel()
    assert stats.kstest(found, rice(K_FACTOR, pairs=4).cdf).pvalue > 1e-3
    # With 2 x 4, the direct path alone gives 8 K / (K + 1), and Rayleigh fading only 6.2.
    channel = make(settings, MANY, 8, {"snr_db": 0, "antennas": 2}, {"antennas": 4})
    gain = channel.mean_csi[0] / channel.mean_gains[0]
    assert 8 * K_FACTOR / (K_FACTOR + 1) < gain < 8
    assert gain == pytest.approx(fades(channel, range(50)).mean(), rel=0.02)


def test_the_csi_correlation_is_that_of_the_worst_link(mixed):
    keys = IN_SIGHT | {"independent_frames": None, "doppler_hz": 200, "knowledge": {"delay_ms": 1}}
    angle = 2 * np.pi * 200e-3
    direct = K_FACTOR * np.exp(0.7j * angle)
    expected = abs(direct + special.j0(angle)) / (K_FACTOR + 1)
    assert mixed(keys | {"fading": "tdl-d"}).csi.correlation(9) == pytest.approx(expected, rel=1e-4)
    assert mixed(keys).csi.correlation(9) == pytest.approx(special.j0(angle))


@pytest.mark.parametrize("antennas", [1, 2])
def test_in_a_hall_each_link_follows_its_own_state(table, antennas):
    """Through arrays, an interferer's direct path arrives with any strength."""
    layout = {"sites": [3, 1], "clutter_density": 0.2, "clutter_size_m": 10, "clutter_height_m": 9}
    place = {"count": 60, "antennas": antennas}
    scenario = table(TDL, "u", 72, place, NR_CELL, link={"code": "nr"}, layout=layout)
    scenario["layout"]["neighbour_load"] = 1
    drop = Drop(load_scenario(scenario))
    inputs = SeededInputs(drop.cell(1))
    is_los = drop.is_los[drop.serving == 1]
    assert 0 < is_los[:, 1].mean() < 1
    own = fades(inputs.channel, range(300))[..., 0]
    assert stats.kstest(own[:, is_los[:, 1]].ravel(), rice(K_FACTOR, antennas).cdf).pvalue > 1e-3
    assert stats.kstest(own[:, ~is_los[:, 1]].ravel(), stats.gamma(antennas).cdf).pvalue > 1e-3

    users = np.arange(len(is_los))
    ones = np.ones((len(users), 6))
    only_site_3 = np.zeros((2, 1, 6))
    only_site_3[1] = 1
    sinrs = [inputs.interference.sinr(frame, users, ones, only_site_3) for frame in range(300)]
    others = (1 / np.array(sinrs)[..., 0] - 1) / inputs.interference.inr[:, 1]
    assert 0 < is_los[:, 2].mean() < 1
    law = rice(K_FACTOR) if antennas == 1 else stats.expon
    assert stats.kstest(others[:, is_los[:, 2]].ravel(), law.cdf).pvalue > 1e-3
    assert stats.kstest(others[:, ~is_los[:, 2]].ravel(), "expon").pvalue > 1e-3


class Flat:
    coherence_s = 0

    def fading(self, user, time_s, frequencies_hz, rng, user_rng):
        return 1.0


@pytest.mark.parametrize(
    ("settings", "k_factor"),
    [
        ({}, 0),
        (TDL, 0),
        ({"fading": "rician", "k_factor_db": 10}, 10),
        ({"fading": "none"}, np.inf),
        ({"fading": "plugin", "use": Flat}, 0),
    ],
)
def test_k_factors(make, settings, k_factor):
    k_factors = make(settings, "ab").k_factors
    assert k_factors.dtype == float
    assert k_factors.tolist() == [k_factor] * 2


@pytest.mark.parametrize(
    "settings", [TDL, IN_SIGHT | {"fading": "tdl-d"}, {"path_loss": "uma", "carrier_ghz": 2}]
)
def test_the_key_is_refused_where_it_has_no_meaning(make, settings):
    with pytest.raises(ScenarioError, match="line_of_sight_fading"):
        make(settings | {"line_of_sight_fading": True})
