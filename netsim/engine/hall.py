"""The cells of a hall, and the limits on how many can be run together."""

from netsim.engine.base_station import copied
from netsim.engine.cell import Cell
from netsim.errors import ScenarioError
from netsim.inputs.arrivals import TrafficSources
from netsim.inputs.channel.movement import dopplers_hz
from netsim.inputs.coupling import Air
from netsim.inputs.drop import Drop
from netsim.scenario.schema import Scenario
from schedulers.contract import Scheduler

# All cells are in memory at once.
MAX_RUN_USERS = 2_000
MAX_RUN_FADES = 1_000_000  # of the links to other sites, with Doppler; each keeps 768 bytes


def hall_cells(hall: Scenario, drop: Drop, scheduler: Scheduler, name: str) -> list[Cell]:
    """Each site that has users, the fullest first, with its own copy of the scheduler."""
    assert hall.layout
    sources = TrafficSources(hall)
    air = Air(hall) if hall.layout.is_coupled and hall.layout.site_count > 1 else None
    cells = []
    for scenario in drop.cells():
        assert scenario.site
        cell = Cell(scenario, copied(scheduler, name), name, sources, air)
        cell.user_ids = scenario.site.user_ids
        _check_fades(hall, cell)
        cells.append(cell)
    return cells


def check_run_size(hall: Scenario) -> None:
    if len(hall.all_users) > MAX_RUN_USERS:
        raise ScenarioError(
            f"users: {len(hall.all_users):,} is above the limit of {MAX_RUN_USERS:,} for a run of "
            "all cells together; lower count, or use netsim coverage with a number for "
            "layout.neighbour_load, which takes one cell at a time"
        )


def _check_fades(hall: Scenario, cell: Cell) -> None:
    interference = cell.inputs.interference
    if interference and interference.fading and dopplers_hz(hall) is not None:
        links = len(hall.all_users) * interference.faded.shape[1]
        if (fades := links * len(interference.fading.modes.norms)) > MAX_RUN_FADES:
            raise ScenarioError(
                f"channel: the links to other sites have {fades:,} fades with Doppler, above the "
                f"limit of {MAX_RUN_FADES:,}; raise coherence_subcarriers, choose a TDL fading, or "
                "lower the users' count"
            )
