"""A cell's full-buffer users, served in every frame from what URLLC leaves."""

import numpy as np

from netsim.engine.broadband.blocks import BACKOFFS
from netsim.engine.broadband.grants import ELEMENT, LINK, TOTALS, USER, send_frame
from netsim.engine.cell import Cell
from netsim.engine.state import filled
from netsim.inputs import decoding_keys
from netsim.scenario.radio import LETTER_SLOTS
from schedulers.jit import Floats, Table


class Broadband:
    """It listens to the cell's base station, and catches up on idle frames when it is asked.

    Attributes:
        user_ids: those of the best priority, in the cell. They never leave anything to the others.
        users: their rows, with the `TOTALS` so far.
        frames: how many have been served.
    """

    def __init__(self, cell: Cell) -> None:
        scenario, self._inputs = cell.scenario, cell.inputs
        users, best = scenario.all_users, scenario.broadband_priority
        self.user_ids = np.array([k for k in scenario.broadband_ids if users[k].priority == best])
        self.users = filled(
            USER,
            len(self.user_ids),
            key=decoding_keys(scenario)[self.user_ids],
            weight=[users[k].weight for k in self.user_ids],
            error_target=[users[k].error_target for k in self.user_ids],
        )
        link, units, grid = _link(cell), scenario.cell.grant_units, cell.inputs.channel.grid
        punctures = link["punctures"][0]
        span = LETTER_SLOTS if punctures else scenario.cell.slots_per_frame
        backs_off = scenario.broadband.outer_loop and (punctures or not cell.inputs.has_exact_csi)
        goodputs = np.zeros((len(self.users), BACKOFFS if backs_off else 1))
        grant = np.zeros(units, np.int64), np.zeros((units, span), ELEMENT)
        met = np.zeros((grid.points if grid else units, span))
        self._idle_w = np.zeros((units, slots := scenario.timing.data_slots))
        is_data = scenario.timing.is_data
        self._tables = link, self.users, goodputs, *grant, met, is_data, np.zeros(slots)
        self.frames, cell.base_station.listener = 0, self._follow

    def run_until(self, frame_index: int) -> None:
        """Serve the frames before this one, in which URLLC sent nothing."""
        while self.frames < frame_index:
            self._serve(self._idle_w)

    def reset_totals(self) -> None:
        for name in TOTALS:
            self.users[name] = 0

    def _follow(self, frame_index: int, urllc_w: Floats) -> None:
        self.run_until(frame_index)
        self._serve(urllc_w)

    def _serve(self, urllc_w: Floats) -> None:
        csi, gains = self._inputs.gains(self.frames, self.user_ids)
        if interference := self._inputs.interference:
            csi = interference.known(self.user_ids, csi)
            activity = interference.spread(interference.states(self.frames))
            gains = interference.sinr(self.frames, self.user_ids, gains, activity)
        send_frame(*self._tables, csi, gains, urllc_w, self.frames)
        self.frames += 1


def _link(cell: Cell) -> Table:
    scenario, engine = cell.scenario, cell.state.cell[0]
    radio, settings, timing = scenario.cell, scenario.broadband, scenario.timing
    return filled(
        LINK,
        1,
        first_unit=scenario.urllc_units % radio.grant_units,
        element_res=radio.grant_subcarriers,
        mcs_table=settings.mcs_table or engine["mcs_table"],
        frame_slots=radio.slots_per_frame,
        reference_slots=timing.reference_slots,
        punctures=settings.sharing == "puncturing",
        has_indication=settings.preemption_indication,
        power_w=radio.data_power_w * timing.data_slots / radio.slots_per_frame,
        slot_power_w=scenario.slot_power_w,
        even_w=radio.full_re_power_w * radio.grant_subcarriers,
        max_snr=engine["max_snr"],
    )
