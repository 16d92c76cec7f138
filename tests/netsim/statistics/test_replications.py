import math

import numpy as np
import pytest

from netsim.statistics.replications import Likeness, pool_estimates


def pooled(*replications):
    alike = Likeness(draws_once=False, may_differ=False)
    return pool_estimates(np.array(replications)[..., None], alike, depth=1e-12).ravel()


def test_pooling_leaves_out_replications_without_packets_and_keeps_a_shared_doubt():
    known, empty = [0.5, 0.4, 0.7, 0.1], [math.nan, 0, 1, 1]
    assert pooled(*[known] * 4, *[empty] * 3) == pytest.approx((0.5, 0.45, 0.65, 0.1))


def test_a_bound_falls_with_the_replications():
    _, _, high, _ = pooled(*[[0, 0, 0.1, 0.1]] * 4)
    assert high == pytest.approx(1 - 0.9**0.25)
