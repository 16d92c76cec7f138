"""One cell of a run: its inputs, its state and its base station."""

import numpy as np

from netsim.engine.base_station import BaseStation
from netsim.engine.broadband.service import Broadband
from netsim.engine.broadband.trimming import Trimming
from netsim.engine.start import empty_state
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
        self.inputs = SeededInputs(scenario, sources, air)
        self.state = empty_state(scenario, self.inputs)
        self.base_station = BaseStation(scenario, self.state, scheduler, name)
        if scenario.broadband_ids and not self.state.has_slice:
            self.base_station.trimming = Trimming(scenario, self.inputs.has_exact_csi)
        self.user_ids = np.arange(len(scenario.all_users))

    @property
    def has_feedback(self) -> bool:
        """Whether one block's fate can change what is sent later."""
        return self.scenario.link.max_transmissions > 1 or self.state.feedback is not None

    def serve_broadband(self) -> Broadband:
        """From now on, every `step` also serves the full-buffer users. No packet depends on it."""
        self.state.broadband = Broadband(self.scenario, self.inputs)
        return self.state.broadband
