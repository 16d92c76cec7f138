"""Making the tagged packet's blocks fail, by what the scheduler could not see.

When a block has been granted, its unseen channel and its decoding draw are still free. A law draws
M candidates for the channel from a mixture, over which the true law has the weights w. It picks
candidate m with a chance P_m, and then a draw with the density f. Its ratio is M P_m f / w_m.

To fail a block, P goes as w h, where h is the chance of failing, and the draw is uniform below h.
The weight is then the mean of w h: the block's risk, integrated without the engine. Under the true
law the channel stays as it is, and stands as the first of the candidates when ratios are needed.

A grant's PDCCH is made to fail in the same way, with candidates and a draw of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.engine.state import State
from netsim.engine.trial import Trial
from netsim.inputs import draw_kinds
from netsim.inputs.tilts.candidates import Candidates, Grant
from netsim.inputs.tilts.laws import Tilt
from netsim.inputs.tilts.stretch import StretchInputs
from netsim.scenario.control import in_force
from schedulers.jit import Bools, Floats

FAIL, SPARE, DELAY = range(3)
_LEAST_HAZARD = 1e-30
_DRAW_NATS = 28.0  # a delayed block's draw is uniform in its log, over so many
_MOST_NATS = 100.0
_MOST_BLOCKS = 24  # of one stretch


class _Law(NamedTuple):
    """It aims at the first block by one chance, and at each later one by another.

    Attributes:
        aim: FAIL; SPARE, which fails only a packet's last segment; or DELAY, which fails none.
        depth: P keeps to candidates whose SINR is below this share of that at which half fail.
            HARQ's later tries fail only in a deep fade, and blocks are slow in a shallow one.
        pdcch_chance: that it aims at the grant's PDCCH, in place of the block.
    """

    aim: int
    depth: float
    first_chance: float
    later_chance: float
    pdcch_chance: float = 0.0


_ANY = 1e9
_LAWS = [
    _Law(FAIL, _ANY, 0, 0),
    *(_Law(FAIL, _ANY, *chances) for chances in ((1, 1), (1, 0.5), (1, 0), (0.3, 0.5), (0, 1))),
    *(_Law(FAIL, depth, 1, 1) for depth in np.geomspace(0.8, 0.05, 10)),
    *(_Law(FAIL, depth, 1, 0.4) for depth in (0.7, 0.5, 0.3)),
    *(_Law(SPARE, depth, 1, 1) for depth in (3, 1.6)),
    *(_Law(DELAY, depth, 1, 1) for depth in (_ANY, 6, 3, 1.6)),
]
_PDCCH_LAWS = [
    *(_Law(FAIL, _ANY, 1, later_chance, 1) for later_chance in (1, 0.5, 0)),
    *(_Law(FAIL, _ANY, 1, later_chance, 0.5) for later_chance in (1, 0.5)),
    *(_Law(FAIL, depth, 1, 1, chance) for depth in (0.6, 0.35, 0.2, 0.1) for chance in (1, 0.5)),
]
_AIMS, _DEPTHS, _FIRST_CHANCES, _LATER_CHANCES, _PDCCH_CHANCES = np.array(_LAWS + _PDCCH_LAWS).T
_ALWAYS = np.ones(len(_AIMS), bool)
_STEEPNESS = 30  # the power of the SINR by which P falls beyond the depth


class Aim(Tilt):
    """It is drawn while the engine runs, one block at a time.

    Attributes:
        frame: of the latest block.
        work: the sets of candidates that have been drawn. One with laws for parts counts twice.
    """

    subject = "failures to decode"

    def __init__(self, inputs: StretchInputs) -> None:
        self._inputs = inputs
        weights = np.ones(len(_AIMS))
        weights[_DEPTHS < 1] = inputs.scenario.link.max_transmissions > 1
        weights[1] = 8
        weights[len(_LAWS)] = 4
        weights[len(_LAWS) :] *= in_force(inputs.scenario.control) is not None
        super().__init__(weights[1:], true_share=0.25)

    def begin(self, rng: np.random.Generator, law: int) -> None:
        self._rng = rng
        self._law = law
        self._blocks = self.work = 0
        self.frame = -1
        self.log_ratios = np.zeros(len(_AIMS))

    def is_due(self, frame: int) -> bool:
        """A stretch that is run again keeps what it has drawn."""
        return frame > self.frame and self._blocks < _MOST_BLOCKS

    def at_block(self, state: State, k: int, is_last_segment: bool) -> bool:
        """Draw for grant k. Returns whether that has changed the channel or the interference."""
        self.frame = state.offer.index
        for paths in filter(None, self._inputs.paths):
            paths.reveal(self.frame)
        chances = _LATER_CHANCES if self._blocks else _FIRST_CHANCES
        self._blocks += 1
        is_aimed = self._rng.random() < chances[self._law]
        fails = (_AIMS == FAIL) | ((_AIMS == SPARE) & is_last_segment)
        if not state.link.per_slot:  # a block that decodes is then as late as any other
            fails |= (_AIMS == DELAY) & is_last_segment
        pdcch_chances = _PDCCH_CHANCES * bool(state.offer.grants.rows["level"][k])
        parts = [(False, 1 - pdcch_chances, fails), (True, pdcch_chances, _ALWAYS)]
        if pdcch_chances[self._law] and self._rng.random() < pdcch_chances[self._law]:
            parts.reverse()  # the other part's ratios are for the channel that this one leaves
        self._has_moved = False
        ratios = np.zeros(len(_AIMS))
        for is_pdcch, part_chances, part_fails in parts:
            if part_chances.any():
                ratios += part_chances * self._try(state, k, is_pdcch, part_fails, is_aimed)
                is_aimed = False
        with np.errstate(divide="ignore"):
            self.log_ratios += np.log(1 - chances + chances * ratios)
        return self._has_moved

    def _try(self, state: State, k: int, is_pdcch: bool, fails: Bools, is_aimed: bool) -> Floats:
        """Each law's ratio if it aims at this part of the grant."""
        trial = Trial(state, k, is_pdcch)
        kind = draw_kinds(state.offer.grants.rows["is_configured"][k])[is_pdcch]
        draw = float(self._inputs.draws(self.frame, state.user_ids)[k, kind])
        if not is_aimed and fails.all() and draw >= trial.hazard(self._sinr_gains(state, k)):
            return np.zeros(len(_AIMS))
        rng, law = self._rng, self._law
        tries_left = state.rules["max_transmissions"] - state.offer.queues["transmissions"][k]
        candidates = self._candidates(state, k, trial, may_retry=tries_left > 1)
        if candidates:
            candidates.draw(rng, keeps_first=not is_aimed)
            log_weights, hazards = candidates.log_weights, trial.hazards(candidates.gains)
            levels = candidates.levels()
        else:
            log_weights, hazards = np.zeros(1), np.array([trial.hazard(state.gains[k])])
            levels = np.ones(1)
        hazards = hazards.clip(_LEAST_HAZARD, 1)
        is_last_try = tries_left == 1
        depths = np.where(fails & (is_last_try | (_DEPTHS > 1)), _ANY, _DEPTHS)
        excess = np.log(levels / depths[:, None]).clip(0)
        log_picks = log_weights + np.outer(fails, np.log(hazards)) - _STEEPNESS * excess
        log_picks -= np.logaddexp.reduce(log_picks, axis=1, keepdims=True)
        delays = (_AIMS == DELAY) & ~fails
        chosen = 0
        if is_aimed:
            chosen = int((log_picks[law] + rng.gumbel(size=len(hazards))).argmax())
            draw = (1 - rng.random()) * (hazards[chosen] if fails[law] else 1)
            if delays[law] and rng.random() < 0.5:
                draw = math.exp(-_DRAW_NATS * rng.random())
            self._inputs.pin_draw(self.frame, kind, draw)
            if candidates:
                candidates.move_to(chosen)
                state.gains = self._inputs.gains(self.frame, state.user_ids)[1]
                self._has_moved = True
        if_delayed = 0.5 + 0.5 * (math.log(draw) > -_DRAW_NATS) / _DRAW_NATS / draw
        if_failed = (draw <= hazards[chosen]) / hazards[chosen]
        densities = np.where(fails, if_failed, np.where(delays, if_delayed, 1))
        gains = np.exp((log_picks[:, chosen] - log_weights[chosen]).clip(max=_MOST_NATS))
        ratios: Floats = len(hazards) * gains * densities
        return ratios

    def _sinr_gains(self, state: State, k: int) -> Floats:
        gains = state.gains[k : k + 1]
        if interference := self._inputs.interference:
            gains = interference.met(self.frame, state.user_ids[k : k + 1], gains, state.allocation)
        own: Floats = gains[0]
        return own

    def _candidates(self, state: State, k: int, trial: Trial, may_retry: bool) -> Candidates | None:
        """None if the scheduler has seen all."""
        inputs = self._inputs
        own = inputs.paths[0]
        is_all_seen = not inputs.interference and (own is None or own.new is None)
        if is_all_seen or not trial.meets_channel:
            return None
        trial.list_units()
        runs = trial.runs
        slots = np.arange(state.timing.data_slots)[:, None]
        covers = (runs["slot"] <= slots) & (slots < runs["slot"] + runs["length"])
        slot, run = covers.nonzero()
        if not len(run):
            return None
        shares, watts = np.zeros((2, len(slots), len(trial.units)))
        np.add.at(shares, (slot, runs["unit"][run]), 1 / len(run))
        watts[slot, runs["unit"][run]] = runs["power_w"][run]
        user = inputs.traffic.user
        grant = Grant(user, self.frame, trial.units, shares, watts, trial.failing_sinr, may_retry)
        candidates = Candidates(inputs.plain, inputs.paths, grant, state.gains[k])
        self.work += 1 + candidates.has_parts
        return candidates
