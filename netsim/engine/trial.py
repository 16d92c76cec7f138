"""What would become of a grant's block, or of its PDCCH, at other SINRs. Nothing is sent."""

import math

import numpy as np

from netsim.engine.pdcch import list_bundles, miss_chance
from netsim.engine.records import BLOCK
from netsim.engine.state import State
from netsim.engine.transmission import first_format, needs_prediction
from schedulers.grants import runs_of
from schedulers.jit import NONE, Floats, Table, clear_row, entry, inner
from schedulers.link.sinr import res_in, sinrs_on

Subject = tuple[int, bool]  # a grant, and whether it is its PDCCH that is tried
Room = tuple[Table, Floats]  # for a block, and for the SNRs that it holds
_BISECTIONS = 9
_LEAST_SINR, _MOST_SINR = 1e-6, 1e6
_ELSEWHERE = 0.6  # of the predicted SINR


class Trial:
    """Of the block of grant k, in an offer that has been answered; or of that grant's PDCCH.

    Attributes:
        units: the grant units that it uses.
        runs: its runs, whose `unit` indexes those.
        meets_channel: False for a PDCCH that is missed by a fixed chance.
    """

    def __init__(self, state: State, k: int, is_pdcch: bool = False) -> None:
        self._state = state
        self._subject = k, is_pdcch
        self._whole_band = _runs(state, k, is_pdcch, state.csi.shape[1]).copy()
        self._room = np.zeros(1, BLOCK), np.empty(state.held_snr.shape[2])
        self.meets_channel = not is_pdcch or state.control["pdcch_error"] < 0

    def hazard(self, gains: Floats) -> float:
        """The chance that it fails on the user's (points,) or (slots, points) gains."""
        points = gains.shape[-1] // self._state.csi.shape[1]
        return float(self._hazards(self._whole_band, gains[None], points)[0])

    def list_units(self) -> None:
        self.runs = self._whole_band[self._whole_band["length"] > 0]
        self.units, self.runs["unit"] = np.unique(self.runs["unit"], return_inverse=True)

    def hazards(self, gains: Floats) -> Floats:
        """The same for (candidates, slots or 1, points) gains, on its own units alone."""
        points = gains.shape[-1] // len(self.units)
        return self._hazards(self.runs, gains[:, 0] if gains.shape[1] == 1 else gains, points)

    def failing_sinr(self, share: float) -> float:
        """The SINR on this share of its REs at which it fails half of the time; 0 if there is none.

        The others are somewhat below what the CSI predicts.
        """
        state, (k, _) = self._state, self._subject
        channel = state.csi[k], state.gains[k]
        return _failing_sinr(state, self._subject, self._whole_band, channel, share, self._room)

    def _hazards(self, runs: Table, gains: Floats, points: int) -> Floats:
        hazards = np.empty(len(gains))
        csi = self._state.csi[self._subject[0]]
        gains = np.ascontiguousarray(gains)
        _hazards(self._state, self._subject, csi, runs, gains, points, self._room, hazards)
        return hazards


def _runs(state: State, k: int, is_pdcch: bool, units: int) -> Table:
    grant = state.offer.grants.rows[k]
    if is_pdcch:
        count = list_bundles(state, state.user_ids[k], grant["level"], units)
        return state.pdcch_runs[:count]
    return state.offer.grants.runs[grant["first_run"] : grant["end_run"]]


@entry
def _hazards(
    state: State,
    subject: Subject,
    csi: Floats,
    runs: Table,
    gains: Floats,
    points: int,
    room: Room,
    hazards: Floats,
) -> None:
    element_res = state.offer.frame.element_res
    own_runs = runs_of(state.offer.grants, subject[0])
    predicted = sinrs_on(own_runs, csi, 1, element_res, state.sinrs[1])
    for candidate in range(len(gains)):
        sinrs = sinrs_on(runs, gains[candidate], points, element_res, state.sinrs[0])
        hazards[candidate] = _hazard(state, subject, sinrs, predicted, room)


@entry
def _failing_sinr(
    state: State,
    subject: Subject,
    runs: Table,
    channel: tuple[Floats, Floats],
    share: float,
    room: Room,
) -> float:
    csi, gains = channel
    element_res = state.offer.frame.element_res
    predicted = sinrs_on(runs, csi, 1, element_res, state.sinrs[1])
    sinrs = sinrs_on(runs, gains, len(gains) // len(csi), element_res, state.sinrs[0])
    elsewhere = 0.0
    for row in predicted:
        elsewhere += _ELSEWHERE * row.sinr / len(predicted)
    low, high = _LEAST_SINR, _MOST_SINR
    sinr = low
    for _ in range(_BISECTIONS + 1):
        for place, row in enumerate(sinrs):
            row.sinr = sinr if place < share * len(sinrs) else elsewhere
        if _hazard(state, subject, sinrs, predicted, room) > 0.5:
            low = sinr
        elif sinr == _LEAST_SINR:
            return 0.0
        else:
            high = sinr
        sinr = math.sqrt(low * high)
    return high


@inner
def _hazard(state: State, subject: Subject, sinrs: Table, predicted: Table, room: Room) -> float:
    """Decodes a copy of the block, in `room`. A grant that can hold no block cannot fail."""
    k, is_pdcch = subject
    if is_pdcch:
        return miss_chance(state, state.offer.grants.rows[k].level, sinrs)
    queue = state.offer.queues[k]
    predicted = predicted[: len(predicted) * needs_prediction(state, queue)]
    block_format = first_format(state, k, res_in(sinrs), predicted)
    if block_format.bits == 0:
        return 0.0
    blocks, held_snr = room
    block = blocks[0]
    if queue.process == NONE:
        clear_row(block, 0)
        block.bits, block.mcs, block.modulation_order = block_format
        block.bler = 1.0
    else:
        blocks[0] = state.blocks[queue.user_id, queue.process]
        for place, snr in enumerate(state.held_snr[queue.user_id, queue.process]):
            held_snr[place] = snr
    bler_before = block.bler
    state.link.decode(block, sinrs, predicted, held_snr)
    return float(block.bler / bler_before)
