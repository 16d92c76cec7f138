"""The engine gives the PDCCH's model its bundles in order of frequency, and its symbols."""

import numpy as np
import pytest
from scipy.stats import norm

from netsim.engine.pdcch import list_bundles
from netsim.engine.start import empty_state
from netsim.inputs import SeededInputs
from netsim.scenario.loading import load_scenario
from schedulers.jit import filled
from schedulers.link.sinr import SINR
from schedulers.phy.polar import LEVELS, pdcch_margin

UNITS = 96


def state_with(symbols):
    user = {"name": "u", "snr_db": 10, "bits": 256, "deadline_ms": 2, "error_target": 1e-5}
    user["traffic"] = {"kind": "periodic", "period_ms": 2}
    tables = {"cell": {"subcarriers": 12 * UNITS}, "control": {"symbols": symbols}}
    scenario = load_scenario(tables | {"link": {"code": "nr"}, "users": [user]})
    return empty_state(scenario, SeededInputs(scenario))


@pytest.mark.parametrize("symbols", [1, 2, 3])
def test_bundles_are_in_the_order_of_their_places(symbols):
    state = state_with(symbols)
    for user_id in range(20):
        lower = set()
        for level in LEVELS:
            units = state.pdcch_runs["unit"][: list_bundles(state, user_id, level, UNITS)]
            assert len(set(units)) == min(level * (2 if symbols == 3 else 3), 24)
            assert np.all(np.diff(units // (UNITS // 6)) >= 0)
            assert lower < set(units) or len(lower) == 24
            lower = set(units)


@pytest.mark.parametrize(("symbols", "spread_over"), [(0, 1), (1, 1), (2, 2), (3, 3)])
def test_the_model_is_that_of_the_control_regions_length(symbols, spread_over):
    rows = filled(SINR, 6, sinr=[9, 9, 0.01, 0.01, 9, 9])
    assert state_with(symbols).control["symbols"] == spread_over
    is_fatal = norm.sf(pdcch_margin(rows, 2, spread_over)) > 0.1
    assert is_fatal == (symbols == 2)
