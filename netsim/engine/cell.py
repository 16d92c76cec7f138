"""One cell of a run: its inputs, its state and its base station."""

import numpy as np

from netsim.engine.base_station import BaseStation
from netsim.engine.broadband.sharing import sharing_of
from netsim.engine.state import State
from netsim.inputs import SeededInputs
from netsim.inputs.arrivals import TrafficSources
from netsim.inputs.coupling import Air
from netsim.scenario.schema import Scenario
from schedulers.contract import Scheduler


class Cell:
    """`user_ids` are its users' places in the whole run's scenario."""

    def __init__(
        self,
        scenario: Scenario,
        scheduler: Scheduler,
        name: str,
        sources: TrafficSources | None = None,
        air: Air | None = None,
    ) -> None:
        self.scenario = scenario
        self.inputs, self.state = SeededInputs(scenario, sources, air), State.start(scenario)
        self.base_station = BaseStation(scenario, self.state, scheduler, name)
        self.base_station.sharing = sharing_of(scenario, self.inputs)
        self.user_ids = np.arange(len(scenario.all_users))
