import numpy as np
import pytest
from scipy import stats

from netsim.errors import PluginError


class Calls:
    def __init__(self, function, coherence_s=0):
        self.fading, self.coherence_s = function, coherence_s


def plugin(function, **options):
    return {"fading": "plugin", "use": Calls, "options": {"function": function, **options}}


def test_a_model_is_told_who_when_and_where(make):
    def fading(user, time_s, frequencies_hz, rng, user_rng):
        return len(user) + time_s + frequencies_hz

    channel = make(plugin(fading, coherence_s=0.5), ["a", "bcd"], subcarriers=2)
    _, true = channel.gains(250, np.array([1]))
    assert true[0] == pytest.approx([3.25, 15_003.25])
    assert channel.coherence_s == 0.5


def blocks_of(block_s):
    def fading(user, time_s, frequencies_hz, rng, user_rng):
        return np.random.default_rng(int(time_s / block_s + 1e-6)).exponential(size=8)

    return fading


def blockage(user, time_s, frequencies_hz, rng, user_rng):
    return rng.exponential(size=8) * (0.03 if time_s % 0.997 < 0.2 else 1)


@pytest.mark.parametrize(
    ("fading", "least_s", "most_s"),
    [
        (lambda *_: 0.7, 0, 0),
        (blocks_of(0.001), 0, 0),
        (blocks_of(0.05), 0.05, 0.2),
        (blocks_of(2), 2, 9),
        (blockage, 0.2, 0.8),
    ],
)
def test_an_unstated_coherence_time_is_measured(make, fading, least_s, most_s):
    channel = make(plugin(fading, coherence_s=None), subcarriers=8, frames=40_000)
    assert least_s <= channel.coherence_s <= most_s


def test_a_model_need_not_answer_for_times_that_the_run_never_reaches(make):
    table = np.random.default_rng(1).exponential(size=100)
    lookup = plugin(lambda user, time_s, *_: table[int(time_s / 0.02)], coherence_s=None)
    assert 0.02 <= make(lookup, frames=10**9).coherence_s <= 0.08


@pytest.mark.parametrize(("answer", "power"), [(3 + 4j, 25), (2, 2), ([0.0, 3.0], [0, 3])])
def test_complex_is_amplitude_and_real_is_power(make, answer, power):
    channel = make(plugin(lambda *_: answer), subcarriers=2, place={"distance_m": 30})
    assert channel.gains(0, np.arange(1))[1][0] / channel.mean_gains == pytest.approx(power)


def test_rng_is_new_in_every_frame_and_user_rng_is_not(make, sample):
    settings = plugin(lambda user, time_s, hz, rng, user_rng: [rng.random(), user_rng.random()])
    _, true = sample(make(settings, ["a", "b"], subcarriers=2), range(1000))
    assert stats.kstest(true[..., 0].ravel(), "uniform").pvalue > 1e-3
    assert len(np.unique(true[..., 0])) == 2000
    assert len(np.unique(true[..., 1])) == 2


def test_a_model_is_never_asked_about_the_time_before_the_run(make, sample):
    settings = plugin(lambda user, time_s, *_: 1 + time_s) | {"knowledge": {"delay_ms": 2}}
    known, _ = sample(make(settings, subcarriers=1), range(4))
    assert known.ravel() == pytest.approx([1, 1, 1, 1.001])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: None, "NoneType"),
        (lambda: np.ones(3), r"shape \(3,\).* 64 frequencies"),
        (lambda: "1", "str"),
        (lambda: -3.0, "power of -3.*not dB"),
        (lambda: np.full(64, np.nan), "power of nan"),
        (lambda: np.inf, "power of inf"),
        (lambda: 1 / 0, "ZeroDivisionError.*test_plugin.py"),
    ],
)
def test_a_bad_answer_names_the_model_user_and_frame(make, answer, message):
    channel = make(plugin(lambda user, time_s, *_: answer() if time_s > 0.005 else 1))
    with pytest.raises(PluginError, match=f"'Calls', for user 'a' in frame 7.*{message}"):
        channel.gains(7, np.arange(1))


def test_a_model_with_its_own_randomness_is_refused(make):
    own = np.random.default_rng(1)
    with pytest.raises(PluginError, match="two different answers"):
        make(plugin(lambda *_: own.exponential()))


@pytest.mark.parametrize("coherence_s", [-1, np.inf, "long"])
def test_coherence_is_checked(make, coherence_s):
    with pytest.raises(PluginError, match="coherence_s"):
        make(plugin(lambda *_: 1, coherence_s=coherence_s))
