"""On/off interference in one cell, counted against closed forms."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import netsim
from netsim.scenario.loading import load_scenario


@pytest.fixture
def jammed(one_user):
    """48 REs at 10 dB."""

    def build(interference, channel=None, **user):
        scenario = one_user(link={"decode": "end_of_block"}, **user)
        scenario["channel"] |= {"interference": interference} | (channel or {})
        return scenario

    return build


def sinrs(scenario, scheduler, frames):
    return 10 ** (netsim.run(scenario, scheduler, frames).packets["sinr_db"].to_numpy() / 10)


def test_a_steady_interferer_loses_its_closed_form(jammed, even_power, error, assert_share):
    inr, bits = 10**0.5, 85
    packets = netsim.run(jammed({"inr_db": 5, "load": 0.3}, bits=bits), even_power(), 8000).packets
    on, off = error(10 / (1 + inr), 48, bits), error(10, 48, bits)
    assert 0.2 < on < 0.8
    assert_share(packets["outcome"] == "undecoded", 0.3 * on + 0.7 * off)
    is_on = np.isclose(packets["block_error"], on)
    assert np.allclose(packets["block_error"][~is_on], off, atol=0)
    assert_share(is_on, 0.3)
    assert_share(is_on[1:][is_on[:-1]], 0.3)  # no memory


def test_it_fades_as_the_channel_does(jammed, even_power):
    flat = {"fading": "rayleigh", "coherence_subcarriers": 8}
    found = sinrs(jammed({"inr_db": 10, "load": 0.4}, flat), even_power(), 4000)

    def cdf(sinr):
        return 1 - np.exp(-sinr / 10) * (0.6 + 0.4 / (1 + sinr))

    assert stats.kstest(found, cdf).pvalue > 1e-3


class Steady:
    def fading(self, user, time_s, frequencies_hz, rng, user_rng):
        return 1.0


@pytest.mark.parametrize("cell", [{}, {"cell.grant_subcarriers": 4}])
def test_beside_a_plug_in_or_a_recording_it_has_flat_rayleigh_fading(jammed, even_power, cell):
    scenario = load_scenario(jammed({"inr_db": 10}, {"fading": "plugin", "use": Steady}), cell)
    fades = (10 / sinrs(scenario, even_power(), 2000) - 1) / 10
    assert stats.kstest(fades, "expon").pvalue > 1e-3


def test_and_an_estimate_finds_its_peaks(jammed, even_power, error):
    scenario = jammed({"inr_db": -3}, {"fading": "plugin", "use": Steady}, bits=60)
    truth = integrate.quad(lambda x: error(10 / (1 + 0.5012 * x), 48, 60) * np.exp(-x), 0, 60)[0]
    found = netsim.estimate_loss(scenario, even_power(), 2000)
    standard_error = (found.value - found.low) / 2  # beside a plug-in, `high` is only a bound
    assert standard_error < 0.03 * truth
    assert found.value == pytest.approx(truth, abs=4 * standard_error)
    assert truth < found.high


def test_it_keeps_the_channels_doppler(jammed, even_power):
    def memory(channel):
        flat = {"fading": "rayleigh", "coherence_subcarriers": 8} | channel
        clean, hit = (
            sinrs(jammed({"inr_db": 10, "load": load}, flat), even_power(), 3000) for load in (0, 1)
        )
        fades = clean / hit - 1
        return np.corrcoef(fades[1:], fades[:-1])[0, 1]

    tolerance = 4 * np.sqrt(3 / 3000)  # the squares are correlated over about three frames
    assert memory({}) == pytest.approx(0, abs=tolerance)
    assert memory({"doppler_hz": 400}) == pytest.approx(
        special.j0(2 * np.pi * 400 * 6 / 14e3) ** 2, abs=tolerance
    )


def test_parts_of_the_band_go_on_and_off_apart(jammed, even_power, assert_share):
    keys = {"inr_db": 10, "load": 0.25, "subcarrier_range": [2, 7], "subband_subcarriers": 2}
    found = np.log1p(sinrs(jammed(keys), even_power(), 3000))
    for hit in range(4):
        level = (2 * hit * np.log1p(10 / 11) + (8 - 2 * hit) * np.log1p(10)) / 8
        assert_share(np.isclose(found, level), stats.binom.pmf(hit, 3, 0.25))


def test_the_scheduler_knows_only_the_mean(jammed, even_power):
    seen = []

    class Watching(even_power):
        def schedule(self, frame):
            seen.append(frame.gains[0] * frame.power_w / 48)
            return super().schedule(frame)

    netsim.run(jammed({"inr_db": 10, "load": 0.3, "subcarrier_range": [0, 3]}), Watching(), 40)
    assert np.allclose(seen, [10 / 4] * 4 + [10] * 4)


def test_it_changes_no_other_draw(jammed, even_power):
    traffic = {"kind": "poisson", "rate_hz": 900}
    clean, hit = (
        netsim.run(jammed(keys, {"fading": "rayleigh"}, traffic=traffic), even_power(), 600).packets
        for keys in (None, {"inr_db": -200, "load": 0.5})
    )
    assert clean["outcome"].nunique() > 1
    for name in ("arrival_s", "outcome", "sinr_db"):
        assert list(hit[name].fillna(0)) == pytest.approx(list(clean[name].fillna(0)))


def test_the_csi_correlation_is_that_of_the_sinrs_roots(jammed, even_power):
    seen = []

    class Watching(even_power):
        def schedule(self, frame):
            seen.append(frame.csi_correlation)
            return super().schedule(frame)

    netsim.run(jammed({"inr_db": 10, "load": 0.3, "subband_subcarriers": 8}), Watching(), 2)
    cases = [(0.7, 1), (0.3, 11)]
    roots, squares = (sum(p * level**-n for p, level in cases) for n in (0.5, 1))
    assert seen[0] == pytest.approx(wideband := roots / squares**0.5, abs=1e-3)
    netsim.run(jammed({"inr_db": 10, "load": 0.3, "subcarrier_range": [0, 1]}), Watching(), 2)
    assert seen[-1] == pytest.approx((2 / 4 * wideband + 6) / (2 / 4 + 6), abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"load": 0.5}, "channel.interference.inr_db"),
        ({"inr_db": 5, "load": 30}, "channel.interference.load"),
        ({"inr_db": 5, "subcarrier_range": [4, 8]}, "from 0 to 7"),
        ({"inr_db": 5, "subcarrier_range": [1, 4]}, r"set it to \[0, 5\]"),
        ({"inr_db": 5, "subband_subcarriers": 3}, "multiple of cell.grant_subcarriers"),
    ],
)
def test_bad_keys_are_named(jammed, keys, words):
    with pytest.raises(netsim.ScenarioError, match=words):
        netsim.run(jammed(keys), overrides={"cell.grant_subcarriers": 2})
