"""Making the base station take the tagged packet's failed try for a success."""

import numpy as np

from netsim.engine.state import State
from netsim.inputs import draw_kinds
from netsim.inputs.tilts.laws import Tilt
from netsim.inputs.tilts.stretch import StretchInputs
from netsim.scenario.control import in_force

_SINGLED_OUT = 3  # the first blocks, which each have a law
_ANY_CHANCE = 0.4


class Misreading(Tilt):
    """A law aims at the feedback of one of the packet's first blocks, or at each by a chance.

    The draw is then uniform below the chance that a NACK is misread, or below that for silence.
    A block's last try is left alone, as its feedback changes nothing.
    """

    subject = "misread feedback"

    def __init__(self, inputs: StretchInputs) -> None:
        self._inputs = inputs
        scenario = inputs.scenario
        early_tries = (scenario.link.max_transmissions - 1) * bool(in_force(scenario.control))
        self._singled_out = min(early_tries, _SINGLED_OUT)
        weights = np.ones(self._singled_out + 1) if early_tries else None
        super().__init__(weights, true_share=0.6)

    def begin(self, rng: np.random.Generator, law: int) -> None:
        self._rng = rng
        self._law = law
        self._blocks = 0
        self.log_ratios = np.zeros(len(self.prior))

    def at_block(self, state: State, k: int) -> None:
        """Draw for grant k."""
        if not self.has_laws:
            return
        tries_left = state.rules["max_transmissions"] - state.offer.queues["transmissions"][k]
        user = state.users[state.user_ids[k]]
        limits = [user[name] for name in ("nack_to_ack", "dtx_to_ack") if user[name] > 0]
        if tries_left == 1 or not limits:
            return
        self._blocks += 1
        chances = np.append(np.arange(self._singled_out + 1) == self._blocks, _ANY_CHANCE)
        frame = state.offer.index
        kind = draw_kinds(state.offer.grants.rows["is_configured"][k])[2]
        if self._rng.random() < chances[self._law]:
            limit = limits[int(self._rng.random() * len(limits))]
            self._inputs.pin_draw(frame, kind, self._rng.random() * limit)
        draw = self._inputs.draws(frame, state.user_ids)[k, kind]
        density = sum((draw < limit) / limit for limit in limits) / len(limits)
        with np.errstate(divide="ignore"):
            self.log_ratios += np.log(1 - chances + chances * density)
