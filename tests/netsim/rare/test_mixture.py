"""The proposal's search for routes that no window has shown yet."""

import numpy as np
import pytest

from netsim.rare.mixture import Catalogue


def measured(cells, laws):
    """One input that is uniform over 4 cells. Each law is uniform over some of them."""
    catalogue = Catalogue([np.full(len(laws), 1 / len(laws))])
    ratios = np.array([[4 / len(law) * (cell in law) + 1e-30 for law in laws] for cell in cells])
    for own in ratios:
        catalogue.measure(own, np.log(own))
    return catalogue


def test_exploring_favours_the_laws_that_no_window_has_covered():
    laws = [{0, 1, 2, 3}, {0}, {1}, {2}, {3}]
    *covered, missed = measured([0, 1, 2] * 50, laws).explorers()[0, 1:]
    assert missed > 0.9 and covered == pytest.approx([covered[0]] * 3)
    assert measured([0, 1, 2, 3] * 50, laws).explorers()[0, 1:] == pytest.approx([0.25] * 4)
