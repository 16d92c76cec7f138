"""A sweep over the ways to share a cell with broadband, and over URLLC's load."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from netsim.campaign.grid import checked_grid
from netsim.campaign.scales import LoadScale
from netsim.campaign.sweep import Plan, plan_sweep
from netsim.errors import ScenarioError
from netsim.scenario.arguments import Arguments, resolve
from netsim.scenario.loading import load_scenario
from netsim.scenario.schema import Scenario

LOADS = (0.25, 0.5, 1, 2, 3)
_WAYS: dict[str, dict[str, Any]] = {
    "dynamic": {"sharing": "dynamic"},
    "slice": {"sharing": "slice"},
    "puncturing": {"sharing": "puncturing", "preemption_indication": True},
    "puncturing, no indication": {"sharing": "puncturing", "preemption_indication": False},
}


def plan_sharing(
    arguments: Arguments,
    loads: Iterable[float],
    replications: int,
    estimate: bool,
    budget_s: float | None,
) -> Plan:
    base = resolve(*arguments)
    if not (base.broadband_ids and base.urllc_ids):
        raise ScenarioError(
            'to share a cell it needs [[users]] with traffic = { kind = "full_buffer" }, and '
            "others with packets; for an example: netsim init --from shared-cell"
        )
    given: dict[str, Iterable[Any]] = {"sharing": list(_WAYS), "load": loads}
    grid = checked_grid(given)
    for load in grid["load"]:
        if isinstance(load, bool) or not (isinstance(load, Real) and 0 < float(load) < math.inf):
            raise ScenarioError(f"load = {load!r}: give factors above 0, such as 0.5, 1, 2")
    chosen = base.schedulers if arguments.schedulers else base.schedulers[:1]
    arguments = arguments._replace(schedulers=chosen)
    metrics = ["broadband_bps", "loss"]
    return plan_sweep(arguments, grid, replications, estimate, budget_s, metrics, vary=_at)


def _at(base: Scenario, labels: Mapping[str, Any]) -> Scenario:
    keys = {f"broadband.{key}": value for key, value in _WAYS[labels["sharing"]].items()}
    return load_scenario(LoadScale(base, None).at(labels["load"]), keys)
