"""Each catalogue of tilts on its own: its true law is the run's, and its ratios are its laws'."""

from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from netsim.inputs import SeededInputs
from netsim.inputs.arrivals import user_sources
from netsim.inputs.tilts import catalogue
from netsim.inputs.tilts.window import Grant, Packets, Window, WindowLayout
from netsim.scenario.loading import load_scenario
from schedulers.contract import Allocation

POISSON = {"kind": "poisson", "rate_hz": 900}
ON_OFF = {"kind": "on_off", "rate_hz": 2500, "on_ms": 1, "off_ms": 2}
ALARM = {"kind": "alarm", "rate_hz": 400, "packets": 2, "spread_ms": 0.8}
TDL = {"fading": "tdl-a", "delay_spread_ns": 1000, "doppler_hz": 200}
RICIAN = {"fading": "rician", "k_factor_db": 3, "coherence_subcarriers": 5}
STALE, NOISY = {"delay_ms": 0.5, "period_ms": 1}, {"estimate_snr_db": 8}
BLURRED = STALE | NOISY | {"subband_subcarriers": 4, "backoff_db_per_ms": 2}
CORRELATED = {"tx_correlation": 0.7, "rx_correlation": 0.5}
ARRAYS = {"cell": {"antennas": 3, "grant_subcarriers": 2}, "antennas": 2}
JAMMER = {"interference": {"inr_db": 5, "load": 0.2, "subband_subcarriers": 4}}
HARQ = {"link": {"max_transmissions": 2}}
FRAME_S = 5e-4


def best_half(window, frame, csi):
    """Or the best third of a few grant units. At times the packet waits a frame."""
    waits, is_given = csi[0] > csi[-1], csi >= np.quantile(csi, 0.5 if len(csi) > 6 else 0.7)
    return Grant(max(frame, int(waits)), is_given[:, None] / window.mean_gains[0], 0.3)


class Bench:
    """Windows of three users around a packet of the first."""

    def __init__(self, history=3, ignores_csi=False, channel=None, link=None, cell=None, **user):
        defaults = {"name": "u", "count": 3, "snr_db": 10, "bits": 100, "deadline_ms": 1.5}
        scenario = {
            "cell": {"subcarriers": 12, "slots_per_frame": 7} | (cell or {}),
            "channel": channel or {"fading": "none"},
            "link": link or {},
            "users": [defaults | {"error_target": 1e-3, "traffic": POISSON} | user],
        }
        if scenario["users"][0].pop("mixed", False):
            first = scenario["users"][0] | {"count": 2}
            scenario["users"] = [first, first | {"name": "v", "count": 1, "antennas": 1}]
        if scenario["users"][0].pop("weak", False):
            first = scenario["users"][0] | {"count": 2}
            scenario["users"] = [first, first | {"name": "v", "count": 1, "snr_db": 5}]
        self.scenario = load_scenario(scenario)
        sources, self.plain = user_sources(self.scenario), SeededInputs(self.scenario)
        self.layout = WindowLayout(self.scenario, sources, sources[0], history, ignores_csi)
        self.tilts, self.rng = catalogue(self.layout, self.plain), np.random.default_rng(1)

    def window(self, tilted=None, law=0):
        packets, tick = Packets(*np.zeros((4, 1), np.int64)), int(self.rng.integers(100, 200))
        everyone = np.arange(3)
        window = Window(self.layout, self.plain, self.rng, best_half, everyone, tick, packets, 0)
        for tilts in self.tilts:
            tilts.draw(window, law if tilts is tilted else 0)
        window.used[:] = self.rng.random(window.used.shape) < 0.7
        if window.interference:  # it is drawn as the REs are given
            for frame in range(tick - 1, tick + 2):
                owner = np.where(self.rng.random((12, 7)) < 0.2, 0, -1)
                bits = np.full(3, self.rng.integers(1, 6))
                sent = partial(Allocation, owner, np.ones(owner.shape), bits)
                window.interference.met(frame, everyone, np.ones((3, 12)), sent)
        return window

    def shares(self, tilts, law, count):
        """Of each law in an even mixture with the true one, for windows drawn by `law`."""
        ratios = [tilts.log_ratios(self.window(tilts, law)) for _ in range(count)]
        return special.expit(np.array(ratios))


CASES = {
    "phase": ("Phase", {}),
    "packets": ("PacketBursts", {}),
    "backlog": ("PacketBursts", {"history": 20, "traffic": [POISSON, ON_OFF]}),
    "own switching": ("Switching", {"traffic": ON_OFF, "count": 3}),
    "other switching": ("Switching", {"traffic": [POISSON, ON_OFF]}),
    "alarms": ("AlarmBursts", {"traffic": ALARM}),
    "spread": ("Delays", {"traffic": ALARM}),
    "sizes": ("Sizes", {"bits": {"kind": "exponential", "mean": 100}}),
    "draws": ("Draws", {"link": {"max_transmissions": 2}}),
    "rayleigh": ("OwnFades", {"channel": {"coherence_subcarriers": 3}}),
    "doppler": ("OwnFades", {"channel": {"coherence_subcarriers": 3, "doppler_hz": 500}}),
    "rician": ("OwnFades", {"channel": RICIAN}),
    "rivals": ("OtherFades", {"channel": TDL}),
    "fixed slices": ("OwnFades", {"channel": TDL, "ignores_csi": True}),
    "many fades": ("OwnFades", {"channel": {"doppler_hz": 300, "knowledge": STALE}}),
    "stale": (
        "OwnFades",
        {"channel": TDL | {"knowledge": STALE}, "link": {"max_transmissions": 2}},
    ),
    "noisy": ("OwnFades", {"channel": RICIAN | {"knowledge": NOISY}}),
    "stale and noisy": ("OwnFades", {"channel": TDL | {"knowledge": STALE | NOISY}}),
    "noisy and steady": ("OwnFades", {"channel": {"fading": "none", "knowledge": NOISY}}),
    "interferers on": ("OnOff", {"channel": {"fading": "none"} | JAMMER, **HARQ}),
    "weak rivals": ("OtherFades", {"channel": TDL | JAMMER, "weak": True}),
    "interferers' peaks": ("Peaks", {"channel": TDL | JAMMER, **HARQ}),
}
RADIO_CASES = {
    "antennas": ("OwnFades", {"channel": RICIAN | CORRELATED, **ARRAYS}),
    "rivals' antennas": ("OtherFades", {"channel": TDL | CORRELATED, **ARRAYS, "mixed": True}),
    "antennas on fixed slices": ("OwnFades", {"channel": TDL, "ignores_csi": True, **ARRAYS}),
    "stale beams": ("OwnFades", {"channel": TDL | CORRELATED | {"knowledge": BLURRED}, **ARRAYS}),
    "stale Rician beams": (
        "OwnFades",
        {"channel": RICIAN | CORRELATED | {"doppler_hz": 300, "knowledge": BLURRED}, **ARRAYS},
    ),
    "stale grant units": (
        "OwnFades",
        {"channel": {"doppler_hz": 300, "knowledge": STALE}, "cell": {"grant_subcarriers": 2}},
    ),
    "tdd": ("OwnFades", {"channel": {"knowledge": NOISY}, "cell": {"tdd": "DU"}}),
}
ONE_OF_EACH_CATALOGUE = [
    *("phase", "packets", "own switching", "alarms", "spread", "sizes", "draws", "rician"),
    *("rivals", "interferers on", "interferers' peaks"),
]


@pytest.mark.parametrize("case", ONE_OF_EACH_CATALOGUE)
def test_ratios_of_a_few_laws(case):
    assert_ratios(*CASES[case], 3, 120)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_ratios_are_those_of_the_laws_that_are_drawn(case):
    assert_ratios(*CASES[case], 12, 250)


@pytest.mark.slow
@pytest.mark.parametrize("case", RADIO_CASES)
def test_ratios_with_antennas_grant_units_and_tdd(case):
    assert_ratios(*RADIO_CASES[case], 4, 70)


def assert_ratios(name, settings, laws, windows):
    """With s = q / (p + q), the mean of s under p equals that of 1 - s under q."""
    bench = Bench(**settings)
    tilts = next(tilts for tilts in bench.tilts if type(tilts).__name__ == name)
    assert tilts.prior.sum() == pytest.approx(1)
    under_true = bench.shares(tilts, 0, 2 * windows)
    overlaps = under_true.mean(axis=0)
    telling = np.flatnonzero((overlaps > 0.07) & (overlaps < 0.42))
    # Evenly by the prior, which gives each family of laws the same weight.
    edges = tilts.prior[telling].cumsum()
    scores = []
    for law in telling[edges.searchsorted((np.arange(laws) + 0.5) / laws * edges[-1])]:
        under_law = 1 - bench.shares(tilts, law, windows)[:, law]
        variance = under_true[:, law].var() / (2 * windows) + under_law.var() / windows
        scores.append((overlaps[law] - under_law.mean()) / variance**0.5)
    assert np.abs(scores).max() < 4


def counts_before_the_tag(bench, windows=2000):
    """(windows, users) the packets of each window's history, without the tagged one's frame."""
    counts = []
    for window in (bench.window() for _ in range(windows)):
        earlier = window.batch.time <= window.origin - bench.layout.frame
        counts.append(np.bincount(window.batch.user[earlier], minlength=3))
    return np.array(counts)


def assert_mean(values, truth):
    assert abs(values.mean() - truth) < 4 * stats.sem(values)


def test_poisson_packets_keep_their_rate():
    counts = counts_before_the_tag(Bench())
    assert_mean(counts.ravel(), 900 * 3 * FRAME_S)
    assert_mean((counts.ravel() - 1.35) ** 2, 1.35)


def test_the_tagged_on_off_source_is_on_and_the_others_are_in_steady_state():
    counts, switching_hz = counts_before_the_tag(Bench(traffic=ON_OFF)), 1000 + 500
    assert_mean(counts[:, 1], 2500 / 3 * 3 * FRAME_S)
    # It is on t earlier with probability 1/3 + 2/3 exp(-1500 t); the tag is anywhere in a frame.
    decay = switching_hz * FRAME_S
    memory_s = -np.expm1(-decay) / decay * -np.expm1(-3 * decay) / switching_hz
    assert_mean(counts[:, 0], 2500 * (FRAME_S + 2 / 3 * memory_s))


def test_the_tagged_alarm_reaches_every_user():
    bench = Bench(traffic=ALARM | {"rate_hz": 1e-6, "spread_ms": 0})
    window = bench.window()
    assert window.batch.user.tolist() == [0, 0, 1, 1, 2, 2]
    assert len(set(window.batch.time)) == 1
    places = [int((own.order == own.tag).argmax()) for own in (bench.window() for _ in range(400))]
    assert set(places) == {0, 1}
    assert_mean(np.array(places), 0.5)


@pytest.mark.parametrize(
    "channel, radio",
    [
        ({"coherence_subcarriers": 5}, {}),
        (RICIAN | {"doppler_hz": 300, "knowledge": NOISY | {"backoff_db": 2}}, {}),
        (TDL | {"knowledge": STALE}, {}),
        (TDL | CORRELATED | {"knowledge": BLURRED}, ARRAYS | {"mixed": True}),
        (RICIAN | CORRELATED, ARRAYS),
        ({"independent_frames": True, "knowledge": STALE}, {"cell": {"tdd": "DU"}}),
    ],
)
def test_an_untilted_channel_is_the_runs(channel, radio):
    bench, everyone = Bench(channel=channel, **radio), np.arange(3)

    def features(gains, first):
        (csi, true), (_, later) = (gains(first + lag, everyone) for lag in (0, 2))
        csi, true, later = (
            np.log(own / bench.plain.channel.mean_gains[0]) for own in (csi, true, later)
        )
        gaps = true[:, 0] - true[:, 4], true[:, 0] - true[:, -1], true[:, 0] - later[:, 0]
        return np.abs([true[:, 0], csi[:, 0], csi[:, 0] - true[:, 0], *gaps])

    own = [features(w.gains, w.tick) for w in (bench.window() for _ in range(700))]
    runs = [features(bench.plain.gains, frame) for frame in range(0, 700 * 101, 101)]
    by_user = (np.reshape(values, (700, -1)).T for values in (own, runs))
    for ours, theirs in zip(*by_user, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-4
