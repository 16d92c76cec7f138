"""The float32 approximations for one RE, against numpy in float64."""

import numba
import numpy as np
import pytest

from schedulers.phy.rates import log
from schedulers.solver.element import best_y, from_key, sort_key


@numba.njit
def call_log(y):
    return log(np.float32(y))


@numba.njit
def call_best_y(h, c):
    return best_y(np.float32(h), np.float32(c), np.float32(1), np.float32(1e15))[0]


@numba.njit
def call_highest(values):
    return from_key(max([sort_key(value, place) for place, value in enumerate(values)]))


@pytest.mark.parametrize("scale", [0, 1e-30, 1, 1e30])
def test_the_highest_sort_key_is_that_of_the_first_maximum(scale):
    values = (scale * np.random.default_rng(0).integers(0, 9, 200)).astype(np.float32)
    assert call_highest(values) == (values.max(), values.argmax())


def test_the_logarithm_has_float32_precision():
    ys = np.concatenate([1 + np.geomspace(1e-6, 1, 200), np.geomspace(2, 1e15, 500)])
    ys = ys.astype(np.float32).astype(np.float64)
    assert [call_log(y) for y in ys] == pytest.approx(np.log(ys), rel=5e-7)


@pytest.mark.parametrize("c", [0.0, 0.05, 0.3, 2.0])
def test_the_best_y_is_the_largest_root_of_the_cubic(c):
    for h in np.geomspace(max(1.5, np.sqrt(13.6 * c)), 1e6, 60):
        root = np.roots([1, -h, 0, 2 * c * h]).real.max()
        assert call_best_y(h, c) == pytest.approx(root, rel=3e-4)
