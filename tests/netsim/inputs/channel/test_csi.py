import numpy as np
import pytest
from scipy import special, stats

INDEPENDENT = {"independent_frames": True}


@pytest.mark.parametrize(
    ("knowledge", "measured"),
    [
        ({}, [0, 1, 2, 3, 4, 5, 6, 7]),
        ({"delay_ms": 2}, [-2, -1, 0, 1, 2, 3, 4, 5]),
        ({"delay_ms": 0.1}, [-1, 0, 1, 2, 3, 4, 5, 6]),
        ({"period_ms": 3}, [0, 0, 0, 3, 3, 3, 6, 6]),
        ({"period_ms": 3, "delay_ms": 1}, [-3, 0, 0, 0, 3, 3, 3, 6]),
        ({"period_ms": 2.5, "delay_ms": 0.5}, [-3, 0, 0, 2, 2, 2, 5, 5]),
        ({"period_ms": 0.4}, [0, 0, 2, 2, 4, 4, 6, 6]),
    ],
)
def test_a_tick_knows_the_latest_report_that_has_arrived(make, sample, knowledge, measured):
    channel, perfect = make({"knowledge": knowledge} | INDEPENDENT), make({})
    known, true = sample(channel, range(8))
    assert np.array_equal(known, sample(perfect, measured)[1])
    assert np.array_equal(true, sample(perfect, range(8))[1])
    assert channel.coherence_s == pytest.approx(max(np.arange(8) - measured) * 1e-3)


def test_a_delay_of_exactly_one_nr_frame_is_one_frame(make, sample):
    cell = {"slot_us": None, "slots_per_frame": 6}
    known, true = sample(
        make({"knowledge": {"delay_ms": "6/14"}} | INDEPENDENT, cell=cell), range(10**9, 10**9 + 9)
    )
    assert np.array_equal(known[1:], true[:-1])


def test_back_off_lowers_only_what_is_known(make, sample):
    known, true = sample(make({"knowledge": {"backoff_db": 10}}), range(3))
    assert np.array_equal(true, sample(make({}), range(3))[1])
    assert known == pytest.approx(true / 10)


def test_a_report_keeps_its_noise_until_the_next(make, sample):
    settings = {"fading": "none", "knowledge": {"period_ms": 2, "estimate_snr_db": 10}}
    known, _ = sample(make(settings), range(4))
    assert np.diff(known, axis=0).any(axis=(1, 2)).tolist() == [False, True, False]


def test_the_estimate_of_a_steady_channel_is_rician(make, sample):
    channel = make({"fading": "none", "knowledge": {"estimate_snr_db": 10}}, place={"snr_db": 25})
    known, true = sample(channel, range(300))
    assert stats.kstest((known / true).ravel() * 2 * 11, stats.ncx2(2, 20).cdf).pvalue > 1e-3


def test_noise_and_age_both_weaken_the_correlation_with_the_truth(make, sample):
    settings = {"doppler_hz": 80, "knowledge": {"delay_ms": 2, "estimate_snr_db": 6}}
    known, true = sample(make(settings, subcarriers=512), range(0, 100 * 251, 251))
    expected = special.j0(2 * np.pi * 80 * 2e-3) ** 2 / (1 + 10**-0.6)
    assert np.corrcoef(known.ravel(), true.ravel())[0, 1] == pytest.approx(expected, abs=0.025)
    assert stats.kstest(known.ravel(), "expon").pvalue > 1e-3
