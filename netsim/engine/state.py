"""All that changes in a run of one cell."""

import copy
from collections import deque
from typing import TYPE_CHECKING, Self

import numpy as np

from netsim.engine.records import BACKLOG, BLOCK, PACKET, TOTALS
from netsim.inputs.configured import OCCASION
from netsim.scenario.radio import RESOURCE_BLOCK
from netsim.scenario.timing import Timing
from schedulers.bundle import Bundle
from schedulers.contract import Allocation, Feedback
from schedulers.grants import RUN
from schedulers.jit import NONE, Floats, Ints, Row, Table, copy_of, filled
from schedulers.link import LinkModel
from schedulers.link.sinr import SINR
from schedulers.mac.offer import Offer
from schedulers.phy.allocation import interleaved

if TYPE_CHECKING:
    from netsim.engine.broadband.service import Broadband
    from netsim.inputs.arrivals import Batch

_SPARE_PACKETS = 256  # so that a short run from a copy needs no larger table
_MOST_PDCCH_BUNDLES = 24  # the further ones of a wider PDCCH would add no diversity


class State(Bundle):
    """The time, the queues, the HARQ processes and the feedback on its way.

    To go back to a moment, keep a `copy()` of it, and copy that as often as needed.

    Attributes:
        rules, control, totals, users, backlogs: the rows that `records` describes.
        packets: those that have arrived and have not been released, in order of arrival.
        blocks: (users, processes) the HARQ processes.
        held_snr: (users, processes, symbols) what Chase combining has added up.
        offer, offered_ids: the frame at `now`, and its K users in the first places. Those with a
            configured grant come last, and join the offer only once it has been answered.
        occasions, configured_units: the timetable of those grants, and the grant units in the
            order in which they take them.
        pdcch_runs: room for those of one PDCCH.
        sinrs: room for the true SINRs of one grant, and for those that its CSI predicts.
        arrival_times, arrival_users, arrival_bits, batch_end: the batch that is being taken in.

    Only Python sees the rest:
        now: the next tick to be handled.
        arrived_until: every packet that arrives before this time has been taken in.
        rows: K.
        is_signalled: whether the offer's answer has been through the control stage.
        user_ids, csi, gains: the offer's users, and their channels as reported and as they are.
        has_slice: whether the offer has only URLLC's slice of the band.
        feedback: each report and the time at which it is due; None if nobody listens.
        broadband: the full-buffer users, if they are being served. Copies do not serve them.
    """

    timing: Timing
    link: LinkModel
    rules: Row
    control: Row
    totals: Row
    users: Table
    backlogs: Table
    packets: Table
    blocks: Table
    held_snr: Floats
    offer: Offer
    offered_ids: Ints
    occasions: Table
    configured_units: Ints
    pdcch_runs: Table
    sinrs: Table
    arrival_times: Ints
    arrival_users: Ints
    arrival_bits: Ints
    batch_end: int

    user_ids: Ints
    csi: Floats
    gains: Floats

    def __init__(
        self, timing: Timing, rules: Row, control: Row, users: Table, offer: Offer, processes: int
    ) -> None:
        most_res = int(rules["subcarriers"]) * timing.data_slots
        keeps_symbols = offer.link.combining == "chase"
        nothing = np.zeros(0, np.int64)
        element_res = int(offer.frame["element_res"])
        pdcch_units = _MOST_PDCCH_BUNDLES * int(control["bundle_units"])
        super().__init__(
            timing=timing,
            link=offer.link,
            rules=rules,
            control=control,
            totals=filled(TOTALS, (), discarded_frame=NONE),
            users=users,
            backlogs=np.zeros(users["priority_rank"].max() + 1, BACKLOG),
            packets=np.empty(0, PACKET),
            blocks=filled(BLOCK, (len(users), processes), ready=np.iinfo(np.int64).min),
            held_snr=np.zeros((len(users), processes, most_res if keeps_symbols else 0)),
            offer=offer,
            offered_ids=np.arange(len(offer.queues)),
            occasions=np.zeros((0, 0), OCCASION),
            configured_units=interleaved(offer.shape[0], max(2 * RESOURCE_BLOCK // element_res, 1)),
            pdcch_runs=filled(RUN, pdcch_units, length=1, power_w=rules["even_w"]),
            sinrs=np.empty((2, max(most_res, pdcch_units * element_res)), SINR),
            arrival_times=nothing,
            arrival_users=nothing,
            arrival_bits=nothing,
            batch_end=0,
        )
        self.clock = timing.clock
        self.now = self.arrived_until = self.rows = 0
        self.has_control = bool(control["is_in_force"])
        self.limits_pdcch = self.has_control and bool(offer.frame["cces"] < np.inf)
        self.has_configured = bool(users["cycle_frames"].any())
        self.is_signalled = True
        self.has_slice = offer.shape[0] * element_res < rules["subcarriers"]
        self.feedback: deque[tuple[int, Feedback]] | None = None
        self.broadband: Broadband | None = None

    def copy(self) -> Self:
        """An independent state. It costs as much as there are packets not yet released."""
        room = len(self.held_packets) + _SPARE_PACKETS
        other = self.replaced(
            totals=copy_of(self.totals),
            users=copy_of(self.users),
            backlogs=copy_of(self.backlogs),
            packets=copy_of(self.held_packets, room),
            blocks=copy_of(self.blocks),
            held_snr=np.empty_like(self.held_snr),
            offer=self.offer.copy(room + len(self.users)),
            offered_ids=self.offered_ids.copy(),
            batch_end=0,  # it may go on with other inputs
        )
        if self.held_snr.size:  # it is large, and few processes are in use
            in_use = self.blocks["packets"] > 0
            other.held_snr[in_use] = self.held_snr[in_use]
        other.user_ids = other.offered_ids[: self.rows]
        other.feedback = copy.copy(self.feedback)
        other.broadband = None
        return other

    @property
    def held_packets(self) -> Table:
        """A view of the packets that have arrived and have not been released."""
        return self.packets[: self.totals["packets"]]

    def expect(self, batch: "Batch") -> None:
        """Take the coming arrivals from this batch, and make room for them."""
        self.share(
            arrival_times=batch.time,
            arrival_users=batch.user,
            arrival_bits=batch.bits,
            batch_end=batch.until,
        )
        first = self.totals["next_arrival"] = int(batch.time.searchsorted(self.arrived_until))
        needed = len(self.held_packets) + len(batch.time) - first
        if needed > len(self.packets):
            self.share(packets=copy_of(self.held_packets, 2 * needed))
            self.offer.make_room(2 * needed + len(self.users))  # a failed block is listed too

    def allocation(self) -> Allocation:
        """The answer to the offer, as a grid of the whole band."""
        return self.offer.allocation(self.csi.shape[1])

    def reset_totals(self) -> None:
        for name in ("throughput_bits", "power_w", "elements", "cces"):
            self.users[name] = 0
        self.totals["busy_frames"] = self.totals["spent_w"] = 0
