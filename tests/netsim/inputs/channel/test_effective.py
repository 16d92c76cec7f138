"""Where the rate has a ceiling, a fresh report promises no more than the channel carries."""

import numpy as np
import pytest
from scipy import optimize, stats

import netsim
from netsim.inputs.channel import Channel
from netsim.scenario.loading import load_scenario

TARGET = 1e-5
RAYLEIGH = {"fading": "rayleigh"}
LONG_TDL = {"fading": "tdl-c", "delay_spread_ns": 700, "independent_frames": True}
NR = {"code": "nr"}
CAPPED = {"max_bits_per_re": 4}


def cell(link, channel, snr_db):
    """A packet needs two frames or more, so its first block is as full as the report allows."""
    user = {"name": "u", "snr_db": snr_db, "bits": 6000, "deadline_ms": 3, "error_target": TARGET}
    user["traffic"] = {"kind": "periodic", "period_ms": 3}
    radio = {"subcarriers": 144, "grant_subcarriers": 12, "slots_per_frame": 7}
    return {"cell": radio, "link": link, "channel": channel, "users": [user]}


def snrs(scenario, frames=40):
    """At the even power: those of the reports (n,), and of their units' points (n, points)."""
    scenario = load_scenario(scenario)
    channel = Channel(scenario)
    known, true = zip(*(channel.gains(frame, np.arange(1)) for frame in range(frames)), strict=True)
    even_w = scenario.cell.power_w / (12 * 7)
    return even_w * np.ravel(known), even_w * np.reshape(true, (frames * 12, -1))


@pytest.mark.parametrize("scheduler", ["sca", "edf", "min-power"])
@pytest.mark.parametrize("channel", [RAYLEIGH, LONG_TDL], ids=["rayleigh", "tdl"])
@pytest.mark.parametrize(
    "link",
    [NR, NR | {"mcs_table": 1}, NR | {"mcs_table": 2}, CAPPED],
    ids=["table 3", "table 1", "table 2", "capped"],
)
def test_blocks_meet_their_target_at_any_snr(link, channel, scheduler):
    for snr_db in 15, 20, 30:
        packets = netsim.run(cell(link, channel, snr_db), scheduler, frames=180).packets
        assert (packets["outcome"] == "delivered").all()
        assert packets["block_error"].mean() < 2 * TARGET


def test_so_do_blocks_that_fill_whole_subbands():
    channel = {"coherence_subcarriers": 12, "knowledge": {"subband_subcarriers": 48}}
    packets = netsim.run(cell(NR, RAYLEIGH | channel, 20), "sca", frames=1200).packets
    assert packets["block_error"].mean() < 2 * TARGET


def qam_bits(snrs, order):
    """What Gray-mapped QAM carries when its bits are decoded apart, by Gauss and Hermite."""
    index = np.arange(2 ** (order // 2))
    noise, weights = np.polynomial.hermite_e.hermegauss(24)
    points = np.sqrt(3 * np.asarray(snrs)[..., None] / (2**order - 1)) * (2 * index - index[-1])
    distances = (points[..., None] - points[..., None, :])[..., None] + noise
    densities = np.exp(-0.5 * distances**2)  # (..., sent, tried, noise)
    lost = 0
    for bit in (index ^ index >> 1) >> np.arange(order // 2)[:, None] & 1:
        alike = (densities * (bit[:, None] == bit)[..., None]).sum(axis=-2)
        lost += (np.log2(densities.sum(axis=-2) / alike) @ weights).mean(axis=-1) / weights.sum()
    return order - 2 * lost


@pytest.mark.parametrize(("snr_db", "order"), [(3, 2), (10, 4), (18, 6)])
def test_the_report_is_a_little_below_the_effective_snr_of_its_modulation(snr_db, order):
    known, true = snrs(cell(NR, RAYLEIGH, snr_db), frames=4)
    effective = [
        optimize.brentq(lambda snr, bits: qam_bits(snr, order) - bits, 1e-3, 1e4, (bits,))
        for bits in qam_bits(true, order).mean(axis=1)
    ]
    spare_db = 10 * np.log10(effective / known)
    assert spare_db.min() > -0.2  # a unit may be stronger than the highest MCS needs
    assert spare_db.mean() < 2


@pytest.mark.parametrize("snr_db", [5, 15, 25])
def test_a_capped_report_holds_up_to_four_times_the_even_power(snr_db):
    known, true = snrs(cell(CAPPED, RAYLEIGH, snr_db))
    for boost in 0.01, 1, 3.98:
        carried = np.log2(1 + np.minimum(boost * true, 15)).mean(axis=1)
        assert (np.log2(1 + np.minimum(boost * known, 15)) < carried + 1e-3).all()
    assert (known >= true.min(axis=1) * (1 - 1e-9)).all()


@pytest.mark.parametrize(
    ("link", "channel", "snr_db"),
    [
        ({}, RAYLEIGH, 30),
        (NR, RAYLEIGH, -15),
        (CAPPED, RAYLEIGH | {"interference": {"inr_db": 40}}, 30),
    ],
)
def test_far_from_any_ceiling_it_is_the_geometric_mean(link, channel, snr_db):
    known, true = snrs(cell(link, channel, snr_db))
    assert known == pytest.approx(stats.gmean(true, axis=1))


def test_so_is_an_old_report_of_flat_grant_units():
    channel = RAYLEIGH | {"coherence_subcarriers": 12, "doppler_hz": 10}
    channel["knowledge"] = {"delay_ms": 0.5, "subband_subcarriers": 48}
    known, true = snrs(cell(NR, channel, 30))
    assert known[12::4] == pytest.approx(stats.gmean(true[:-12].reshape(-1, 4), axis=1))


@pytest.mark.parametrize("link", [NR, CAPPED])
@pytest.mark.parametrize("snr_db", [4, 14, 30])
def test_the_mean_report_follows(link, snr_db):
    scenario = load_scenario(cell(link, RAYLEIGH, snr_db))
    channel = Channel(scenario)
    known = [channel.gains(frame, np.arange(1))[0] for frame in range(700)]
    # Both are means of about 8,000 reports, whose deviation is at most their mean.
    assert channel.mean_csi[0] == pytest.approx(np.mean(known), rel=4 * np.sqrt(2 / 8000))
