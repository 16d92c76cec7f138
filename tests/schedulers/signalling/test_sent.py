"""Every grant that the engine sends passes the independent checker."""

from collections import Counter

import pytest

import netsim
from netsim.engine.cell import Cell
from netsim.testing.diagnostics import error_ratio
from schedulers import BUILT_INS
from tests.schedulers.signalling.cells import Wild, play, random_cell, with_outer_loop
from tests.schedulers.signalling.standard import faults

FAST = [name for name in BUILT_INS if "cvxpy" not in name]
SEEDS = [range(24), pytest.param(range(24, 110), marks=pytest.mark.slow)]
FRAMES = 15


def check_cell(scenario, scheduler, frames=FRAMES, meets_targets=False):
    """Returns counts of what was sent."""
    cell, counts = Cell(scenario, scheduler, "tested"), Counter()
    for frame, allocation, air, grants in play(cell, frames):
        where = f"seed {scenario.seed}, frame {frame.index}"
        assert faults(frame, allocation, air) == [], where
        for k in air.orders:
            counts["grants"] += 1
            counts["configured"] += grants["is_configured"][k]
            counts["retransmitted"] += frame.transmissions[k] > 0
            if meets_targets and not grants["is_configured"][k]:
                assert error_ratio(frame, allocation, k) < 1.02, where
    return counts + Counter(fitted=cell.base_station.frames_fitted)


def check_cells(seeds, build, meets_targets):
    counts = Counter()
    for seed in seeds:
        is_exact = seed % 3 == 0
        scheduler = with_outer_loop(build()) if seed % 4 == 1 and not is_exact else build()
        scenario = random_cell(seed, is_exact)
        counts += check_cell(scenario, scheduler, meets_targets=meets_targets and is_exact)
    assert counts["grants"] > 10 * len(seeds) and counts["configured"]
    return counts


@pytest.mark.parametrize("seeds", SEEDS, ids=["few", "many"])
@pytest.mark.parametrize("name", FAST)
def test_built_ins_keep_the_rules_and_meet_their_targets_on_exact_csi(name, seeds):
    counts = check_cells(seeds, lambda: netsim.get_scheduler(name), name != "shannon")
    assert counts["retransmitted"]


@pytest.mark.parametrize("seeds", SEEDS, ids=["few", "many"])
@pytest.mark.parametrize("sizes_blocks", [True, False])
def test_wild_grids_are_fitted_and_sized_blocks_keep_their_targets(sizes_blocks, seeds):
    counts = check_cells(seeds, lambda: Wild(sizes_blocks), sizes_blocks)
    assert counts["fitted"] > 5 * len(seeds)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in BUILT_INS if "cvxpy" in name])
def test_the_cvxpy_built_ins_on_a_few_frames(name):
    counts = Counter()
    for seed in range(4):
        scenario = random_cell(seed, exact=True, most_prbs=11)
        counts += check_cell(scenario, netsim.get_scheduler(name), 2, "shannon" not in name)
    assert counts["grants"] and counts["fitted"] == 0
