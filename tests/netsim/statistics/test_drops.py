import numpy as np
import pandas as pd
import pytest
from scipy import stats

from netsim.statistics.drops import drops_to_show, shares


def users(rng, drops, misses, count=90, sites=9):
    """`misses(sizes)` is each user's chance of missing, from the size of its cell."""
    table = pd.DataFrame({"drop": np.arange(drops).repeat(count)})
    table["site"] = rng.integers(sites, size=len(table))
    sizes = table.groupby(["drop", "site"])["site"].transform("size")
    return table.assign(verdict=np.where(rng.random(len(table)) < misses(sizes), "missed", "met"))


@pytest.mark.parametrize("drops", [1, 4, 12])
@pytest.mark.parametrize("most", [12, 16, None], ids=["full cells", "rare full cells", "scattered"])
def test_the_interval_holds_the_true_share(drops, most):
    rng, trials = np.random.default_rng(drops), 40
    truth = stats.binom.cdf(most - 1, 89, 1 / 9) if most else 0.9
    found = [
        shares(users(rng, drops, lambda sizes: sizes > most if most else 0.1))
        for _ in range(trials)
    ]
    held = sum(own["share_low"] <= truth <= own["share_high"] for own in found)
    assert held >= stats.binom.ppf(1e-3, trials, 0.95)


def test_the_undecided_widen_both_ends_and_are_shown_apart():
    table = users(np.random.default_rng(1), 8, lambda sizes: 0.1)
    is_open = np.arange(len(table)) % 5 == 0
    found, worst, best = (
        shares(table.assign(verdict=table["verdict"].mask(is_open, word)))
        for word in ("undecided", "missed", "met")
    )
    assert found["share_undecided"] == pytest.approx(0.2)
    assert (found["share_met"], found["share_low"]) == (worst["share_met"], worst["share_low"])
    assert found["share_high"] == best["share_high"]


@pytest.mark.parametrize(("share", "count"), [(0.95, 90), (0.95, 5), (0.99, 300), (0.5, 90)])
def test_the_default_drops_can_show_their_share(share, count):
    table = users(np.random.default_rng(1), drops_to_show(share, count, 9), lambda sizes: 0, count)
    assert shares(table)["share_low"] >= share
