"""Grids as rows of grants, and the link's sums over those rows."""

import numpy as np
import pytest

import netsim
from schedulers.grants import Grants, list_grants, write_grid
from schedulers.link.nr import NrLink
from schedulers.phy.blocklength import re_information
from schedulers.phy.mcs import block_bits, crc_bits, mcs_count, modulation_order


@pytest.mark.parametrize("seed", range(20))
def test_a_grid_comes_back_from_its_grants_without_its_silent_elements(seed):
    rng = np.random.default_rng(seed)
    users, units, slots = rng.integers(1, 6), rng.integers(1, 20), rng.integers(1, 15)
    owner = np.sort(rng.integers(-1, users, (units, slots)))
    power_w = rng.choice([0, 0.5, 0.5, 0.5, 2], (units, slots))
    grants = Grants(users, units, slots)
    list_grants(grants, users, owner, power_w)
    found_owner, found_w = np.empty_like(owner), np.empty_like(power_w)
    write_grid(grants, users, found_owner, found_w)
    assert found_w.tolist() == power_w.tolist()
    assert found_owner.tolist() == np.where(power_w > 0, owner, -1).tolist()


def test_the_logarithm_that_vectorises_is_as_exact_as_numpys():
    snr = np.append(0, np.geomspace(1e-15, 1e100, 20_000))
    found = [re_information(each) for each in snr]
    assert found == pytest.approx(np.log2(1 + snr), rel=2e-15, abs=0)


@pytest.mark.parametrize("table", [1, 2, 3])
def test_the_largest_block_is_that_of_the_highest_mcs_that_meets_the_target(table):
    rng, link = np.random.default_rng(table), NrLink(1, table)
    for _ in range(300):
        snr = rng.exponential(10 ** rng.uniform(-1, 3), rng.integers(1, 30)).repeat(72)
        target, expected = rng.choice([0.1, 1e-3, 1e-7]), 0
        for mcs in range(mcs_count(table)):
            bits, order = block_bits(table, mcs, len(snr)), modulation_order(table, mcs)
            if netsim.ldpc_block_error(snr, bits + crc_bits(bits), order) <= target:
                expected = bits
        assert link.carried_bits(snr, target) == expected
