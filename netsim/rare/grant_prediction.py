"""What the scheduler would give the tagged user on the strength of one report.

An answer never turns on that user's true channel, which is drawn afterwards.
"""

import numpy as np

from netsim.engine.base_station import BaseStation
from netsim.engine.cell import Cell
from netsim.engine.core import observe
from netsim.engine.start import empty_state
from netsim.engine.state import State
from netsim.inputs import InterferenceInput
from netsim.inputs.arrivals import Batch
from netsim.inputs.interference import Sent
from netsim.inputs.tilts.window import Grant, Window
from netsim.scenario.schema import Scenario
from schedulers.contract import Allocation
from schedulers.jit import NONE, Floats, Ints


def asked_grid(base_station: BaseStation, state: State) -> Allocation:
    """The scheduler's answer, which is not sent. It is idle if the answer gives up packets."""
    base_station.ask(state)
    grid = state.allocation()
    if state.offer.gives_up:
        grid.owner[:], grid.power_w[:] = NONE, 0
    return grid


class Prober:
    """Asks a copy of the scheduler about a frame that holds only the tagged packet's arrivals."""

    def __init__(self, scenario: Scenario, plain: Cell) -> None:
        self._empty, self._plain = empty_state(scenario), plain
        self._window: Window | None = None
        self._answers: dict[tuple[int, bytes], Grant] = {}

    def __call__(self, window: Window, frame: int, csi: Floats) -> Grant:
        if not len(window.downlink):
            return Grant(frame, np.zeros((len(csi), 1)))
        if window is not self._window:
            self._window, self._answers = window, {}
            self._state, self._base_station = self._at_tick(window, len(csi))
        key = frame, csi.tobytes()
        if key not in self._answers:
            window.probes += 1
            self._answers[key] = self._ask(window, frame, csi)
        return self._answers[key]

    def _at_tick(self, window: Window, units: int) -> tuple[State, BaseStation]:
        state = self._empty.copy()
        state.now = window.tick * window.layout.frame
        state.arrived_until = window.origin - window.layout.frame + 1
        return state, self._plain.base_station

    def _ask(self, window: Window, frame: int, csi: Floats) -> Grant:
        base_station, inputs = self._base_station.copy(), _ProbeInputs(window, csi, frame)
        offered = observe(self._state, inputs, self._state.now + 1)
        if offered is None or window.user not in (user_ids := self._state.user_ids.tolist()):
            return Grant(frame, np.zeros((len(csi), 1)))
        grid = asked_grid(base_station, self._state)
        return Grant(frame, np.where(grid.owner == user_ids.index(window.user), grid.power_w, 0))


class DryRun(Prober):
    """Plays the window with every report true, until the tagged user is served.

    It costs the window's frames again. But where packets bunch after an uplink, or take many
    small grant units, one frame with empty queues says little of when and where one is sent.
    """

    def _at_tick(self, window: Window, units: int) -> tuple[State, BaseStation]:
        state, base_station = self._plain.state.copy(), self._plain.base_station.copy()
        state.arrived_until = window.origin + window.layout.start + 1
        inputs = _ProbeInputs(window, np.full(units, window.mean_reports[window.user]))
        tick = window.tick * window.layout.frame
        while observe(state, inputs, tick) is not None:
            base_station.serve(state, inputs)
        return state, base_station

    def _ask(self, window: Window, frame: int, csi: Floats) -> Grant:
        state, base_station = self._state.copy(), self._base_station.copy()
        inputs, element_res = _ProbeInputs(window, csi), float(state.offer.frame["element_res"])
        while (offer := observe(state, inputs)) is not None:
            is_sent = base_station.serve(state, inputs)
            if is_sent and window.user in (user_ids := state.user_ids.tolist()):
                grid, k = state.allocation(), user_ids.index(window.user)
                if (granted_w := np.where(grid.owner == k, grid.power_w, 0)).any():
                    return Grant(offer.index - window.tick, granted_w, grid.bits[k] / element_res)
        return Grant(frame, np.zeros((len(csi), 1)))


def prober(scenario: Scenario, plain: Cell) -> Prober:
    is_plain = plain.inputs.channel.grid.is_scalar and scenario.cell.tdd is None
    return (Prober if is_plain else DryRun)(scenario, plain)


class _MeanInterference:
    def __init__(self, interference: InterferenceInput) -> None:
        self.known, self.correlation = interference.known, interference.correlation

    def met(self, frame_index: int, user_ids: Ints, gains: Floats, sent: Sent) -> Floats:
        return self.known(user_ids, gains)


class _ProbeInputs:
    """A window with the tagged user's CSI as given, and with the others' of `frame`, if any."""

    def __init__(self, window: Window, csi: Floats, frame: int | None = None) -> None:
        self.end, self.mean_csi = window.end, window.mean_csi
        self._window, self._csi, self._frame = window, csi, frame
        self.interference = window.interference and _MeanInterference(window.interference)

    def arrivals(self, since: int) -> Batch:
        return self._window.batch

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        window = self._window
        assert window.channel is not None
        if self._frame is None:
            window.offers, window.rows = window.offers + 1, window.rows + len(user_ids)
        csi = window.channel.known(self._shown(frame_index), links := window.links(user_ids))
        csi[links == window.user] = self._csi
        return csi, csi

    def csi_correlation(self, frame_index: int) -> float:
        return self._window.csi_correlation(self._shown(frame_index))

    def draws(self, frame_index: int, user_ids: Ints) -> Floats:
        return np.full(len(user_ids), 0.5)

    def _shown(self, frame_index: int) -> int:
        return frame_index if self._frame is None else self._window.tick + self._frame
