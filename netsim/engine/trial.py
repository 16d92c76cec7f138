"""What would become of a grant's block at other SINRs. Nothing is sent."""

import math

import numpy as np

from netsim.engine.records import BLOCK
from netsim.engine.state import State
from netsim.engine.transmission import filled_format
from schedulers.grants import runs_of
from schedulers.jit import NONE, Floats, Table, clear_row, entry, inner
from schedulers.link.sinr import res_in, sinrs_on

_BISECTIONS = 9
_LEAST_SINR, _MOST_SINR = 1e-6, 1e6
_ELSEWHERE = 0.6  # of the predicted SINR


class Trial:
    """Of grant k of an offer that has been answered.

    Attributes:
        units: the grant units that it uses.
        runs: its runs, whose `unit` indexes those.
    """

    def __init__(self, state: State, k: int) -> None:
        self._state = state
        self._k = k
        grant = state.offer.grants.rows[k]
        self._whole_band = state.offer.grants.runs[grant["first_run"] : grant["end_run"]]
        self._room = np.zeros(1, BLOCK), np.empty(state.held_snr.shape[2])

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
        state, k = self._state, self._k
        return _failing_sinr(state, k, state.csi[k], state.gains[k], share, *self._room)

    def _hazards(self, runs: Table, gains: Floats, points: int) -> Floats:
        hazards = np.empty(len(gains))
        csi = self._state.csi[self._k]
        gains = np.ascontiguousarray(gains)
        _hazards(self._state, self._k, csi, runs, gains, points, *self._room, hazards)
        return hazards


@entry
def _hazards(
    state: State,
    k: int,
    csi: Floats,
    runs: Table,
    gains: Floats,
    points: int,
    block: Table,
    held_snr: Floats,
    hazards: Floats,
) -> None:
    element_res = state.offer.frame.element_res
    predicted = sinrs_on(runs_of(state.offer.grants, k), csi, 1, element_res, state.sinrs[1])
    for candidate in range(len(gains)):
        sinrs = sinrs_on(runs, gains[candidate], points, element_res, state.sinrs[0])
        hazards[candidate] = _hazard(state, k, sinrs, predicted, block, held_snr)


@entry
def _failing_sinr(
    state: State, k: int, csi: Floats, gains: Floats, share: float, block: Table, held_snr: Floats
) -> float:
    runs, element_res = runs_of(state.offer.grants, k), state.offer.frame.element_res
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
        if _hazard(state, k, sinrs, predicted, block, held_snr) > 0.5:
            low = sinr
        elif sinr == _LEAST_SINR:
            return 0.0
        else:
            high = sinr
        sinr = math.sqrt(low * high)
    return high


@inner
def _hazard(
    state: State, k: int, sinrs: Table, predicted: Table, room: Table, held_snr: Floats
) -> float:
    """Decodes a copy of the block, in `room`. A grant that can hold no block cannot fail."""
    queue, bits = state.offer.queues[k], state.offer.grants.rows[k].bits
    block_format = state.link.format_for(res_in(sinrs), float(bits))
    if block_format.bits == 0:
        return 0.0
    block = room[0]
    if queue.process == NONE:
        if state.rules.fills_blocks:
            bits = min(bits, int(block_format.bits))
            block_format = filled_format(state, queue, bits, block_format, predicted)
        clear_row(block, 0)
        block.bits, block.mcs, block.modulation_order = block_format
        block.bler = 1.0
    else:
        room[0] = state.blocks[queue.user_id, queue.process]
        for place, snr in enumerate(state.held_snr[queue.user_id, queue.process]):
            held_snr[place] = snr
    bler_before = block.bler
    state.link.decode(block, sinrs, predicted, held_snr)
    return float(block.bler / bler_before)
