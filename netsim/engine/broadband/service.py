"""A cell's full-buffer users, served in every frame from what URLLC leaves."""

import numpy as np

from netsim.engine.broadband.grants import send_frame
from netsim.engine.broadband.tables import SHARING, TOTALS, USER, BroadbandTables
from netsim.inputs import SeededInputs, decoding_keys
from netsim.scenario.radio import LETTER_SLOTS
from netsim.scenario.schema import Scenario
from schedulers.grants import Grants
from schedulers.jit import Row, filled
from schedulers.link.model import BACKOFF_STEPS
from schedulers.link.sinr import SINR
from schedulers.mac.offer import Offer


class Broadband(BroadbandTables):
    """`user_ids` are the full-buffer users of the best priority, who leave others nothing."""

    def __init__(self, scenario: Scenario, inputs: SeededInputs) -> None:
        settings, users = scenario.broadband, scenario.all_users
        best_priority = scenario.broadband_priority
        served = [k for k in scenario.broadband_ids if users[k].priority == best_priority]
        self.user_ids, self._inputs = np.array(served), inputs
        punctures = settings.sharing == "puncturing"
        backs_off = settings.outer_loop and (punctures or not inputs.has_exact_csi)
        units, slots = scenario.cell.grant_units, scenario.timing.data_slots
        span = LETTER_SLOTS if punctures else scenario.cell.slots_per_frame
        points = inputs.channel.grid.points
        super().__init__(
            timing=scenario.timing,
            link=scenario.link.new_model(span, settings.mcs_table),
            sharing=_sharing(scenario),
            users=filled(
                USER,
                len(served),
                key=decoding_keys(scenario)[served],
                weight=[users[k].weight for k in served],
                error_target=[users[k].error_target for k in served],
            ),
            grants=Grants(len(served), units, span),
            goodputs=np.zeros((len(served), BACKOFF_STEPS if backs_off else 1)),
            owner=np.zeros((units, span), np.int64),
            planned_w=np.zeros((units, span)),
            sent_w=np.zeros((units, span)),
            urllc_w=np.zeros((units, span)),
            gains=np.zeros((span, points)),
            frame_owner=np.zeros((units, slots), np.int64),
            frame_w=np.zeros((units, slots)),
            left_w=np.zeros(slots),
            sinrs=np.empty(span * points, SINR),
        )

    def serve(self, offer: Offer) -> None:
        """Send the frame of this offer, beside the grants that answered it."""
        csi, gains = self._inputs.gains(offer.index, self.user_ids)
        if interference := self._inputs.interference:
            csi = interference.known(self.user_ids, csi)
            activity = interference.spread(interference.states(offer.index))
            gains = interference.sinr(offer.index, self.user_ids, gains, activity)
        send_frame(self, offer, csi, gains)

    def reset_totals(self) -> None:
        for name in TOTALS:
            self.users[name] = 0


def _sharing(scenario: Scenario) -> Row:
    cell, settings = scenario.cell, scenario.broadband
    return filled(
        SHARING,
        (),
        first_unit=scenario.urllc_units % cell.grant_units,
        element_res=cell.grant_subcarriers,
        punctures=settings.sharing == "puncturing",
        has_indication=settings.preemption_indication,
        power_w=cell.data_power_w * scenario.timing.data_slots / cell.slots_per_frame,
        slot_power_w=scenario.slot_power_w,
        even_w=cell.full_re_power_w * cell.grant_subcarriers,
    )
