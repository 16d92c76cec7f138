"""What broadband keeps from slot to slot."""

import numpy as np

from netsim.scenario.timing import Timing
from schedulers.bundle import Bundle
from schedulers.grants import Grants
from schedulers.jit import Floats, Ints, Row, Table, record
from schedulers.link import LinkModel

SHARING = record(
    first_unit=int,  # those below it are URLLC's slice
    element_res=float,
    punctures=bool,  # whether URLLC may overwrite elements of a grant
    has_indication=bool,  # whether the receiver is then told which
    power_w=float,  # the limit of a whole frame
    slot_power_w=float,
    even_w=float,  # on an element
)
TOTALS = ("decoded_bits", "blocks", "bler", "elements", "punctured", "power_w")  # over its blocks
USER = record(
    key=np.uint64,  # of its decoding draws
    weight=float,
    error_target=float,
    mean_rate=float,
    backoff_steps=int,
    **dict.fromkeys(TOTALS, float),
)


class BroadbandTables(Bundle):
    """A grant lasts a span of slots: a frame, or an NR slot if URLLC may puncture it.

    Attributes:
        users, grants: a row for each of the users who are served.
        goodputs: (users, back-offs) the outer loop's running means of a block's decoded bits.
        owner, planned_w: (units, span) the grid on which the present grants were sized.
        sent_w, urllc_w: (units, span) what broadband really sent there, and what URLLC did.
        gains: (span, points) the true channel of each point's owner.
        frame_owner, frame_w: (units, data slots) URLLC's grid in the present frame.
        left_w: for each data slot of that frame, the power that is left for a free element.
        sinrs: room for those of one grant.
    """

    timing: Timing
    link: LinkModel
    sharing: Row
    users: Table
    grants: Grants
    goodputs: Floats
    owner: Ints
    planned_w: Floats
    sent_w: Floats
    urllc_w: Floats
    gains: Floats
    frame_owner: Ints
    frame_w: Floats
    left_w: Floats
    sinrs: Table
