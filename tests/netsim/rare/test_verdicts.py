"""Intervals hold the truth, and verdicts are seldom false, although an estimate stops on them."""

import numpy as np
import pytest
from scipy import stats

import netsim
from netsim.rare.intervals import DEPTH, EARLY_ALPHA, EARLY_LOOKS, LAST_ALPHA, Moments

FALSE_SHARE = 0.025  # of each kind, at most


def test_equal_weights_give_about_the_limits_of_a_count():
    values = np.append(np.full(7, 1e-3), np.zeros(999_993))
    figure = Moments.of(values, np.zeros(len(values), int)).figure(0.05)
    low, high = 1e-9 * stats.gamma.ppf([0.025, 0.975], [7, 8])
    assert figure.low == pytest.approx(low, rel=1e-4) and high < figure.high - DEPTH < 1.2 * high


def test_batches_that_differ_widen_the_interval():
    rng = np.random.default_rng(1)
    batches = np.arange(20).repeat(500)
    levels = rng.uniform(0.5, 1.5, 20)
    moments = Moments.of(levels[batches] + rng.normal(0, 0.01, len(batches)), batches)
    assert moments.variance == pytest.approx(levels.var(ddof=1) / 20, rel=0.01)


def false_verdicts(alphas, trials=1500):
    """The shares that end above and below a true mean of 1, for skewed weights in rounds."""
    rng, ends = np.random.default_rng(2), []
    for _ in range(trials):
        values = (rng.random(9600) < 0.1) * rng.lognormal(-0.72, 1.2, 9600) * 10
        for look, alpha in enumerate(alphas):
            seen = values[: 300 * 2**look]
            figure = Moments(seen.mean(), seen.var() / len(seen), seen.max() / len(seen)).figure(
                alpha
            )
            if not figure.low <= 1 <= figure.high:
                break
        ends.append([figure.low > 1, figure.high < 1])
    return np.mean(ends, axis=0)


def test_looking_again_and_again_keeps_verdicts_right():
    most = stats.binom.ppf(0.999, 1500, FALSE_SHARE) / 1500
    assert false_verdicts([EARLY_ALPHA] * EARLY_LOOKS + [LAST_ALPHA]).max() <= most
    assert false_verdicts([0.05] * (EARLY_LOOKS + 1)).max() > most


@pytest.mark.slow
def test_verdicts_with_the_truth_at_the_target(one_user, even_power):
    """Intervals that held the truth 70% of the time would pass one time in 250."""

    class Cautious(even_power):
        def schedule(self, frame):
            allocation = super().schedule(frame)
            allocation.bits[0] *= frame.gains.sum() > 2e-4 * frame.mean_gains[0]
            return allocation

    truth, seeds = stats.gamma.cdf(2e-4, 2), 48
    scenario = one_user(2, fading="rayleigh", snr_db=140, bits=8, loss_target=truth)
    found = [
        netsim.estimate_loss(scenario, Cautious(), seed=seed, budget_s=1.2, workers=1)
        for seed in range(seeds)
    ]
    most = stats.binom.ppf(0.98, seeds, 2 * FALSE_SHARE)
    assert stats.binom.cdf(most, seeds, 0.3) < 5e-3
    assert sum(each.summary["verdict"].iloc[-1] != "undecided" for each in found) <= most
    assert np.median([each.high / each.low for each in found]) < 2
    values = np.array([each.value for each in found]) / truth
    assert abs(values.mean() - 1) < 4 * stats.sem(values)


def test_an_undecided_verdict_says_how_much_more_would_decide_it(one_user, even_power, error):
    truth = error(10, 48, 114)
    scenario = one_user(bits=114, loss_target=1.025 * truth)
    first = netsim.estimate_loss(scenario, even_power(), budget_s=1.5, workers=1).summary.iloc[0]
    assert first["verdict"] == "undecided" and 0 < first["more_s"] < np.inf
    scenario["users"][0]["loss_target"] = 2 * truth
    second = netsim.estimate_loss(scenario, even_power(), budget_s=1.5, workers=1).summary.iloc[0]
    assert (second["verdict"], second["more_s"]) == ("met", 0)
