"""Other SINRs that a block might have met, given all that its scheduler knew."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from netsim.inputs import SeededInputs
from netsim.inputs.tilts.parts import PartLaws, fragile_parts
from netsim.inputs.tilts.paths import Paths
from netsim.inputs.tilts.unseen import NewFading, Powers, find_thetas
from schedulers.jit import Floats, Ints

_COUNT = 80
_MORE_PER_PART_LAW = 4
_MOST_INTERFERERS = 3  # the others stay as they are
# Each tau over the flat SINR at which half of the blocks fail. The lowest are for HARQ, whose later
# tries fail only in a deeper fade.
_TAUS = np.array([0.5, 0.8, 1.15, 1.6, 2.4, 4, 8])
_HARQ_TAUS = np.array([0.07, 0.13, 0.22, 0.34, *_TAUS])


class Grant(NamedTuple):
    """A block's resources.

    Attributes:
        units: the grant units that it uses.
        shares, watts: (slots, units) each element's share of its REs, and its power.
        failing_sinr: the SINR on a share of its REs at which it fails half of the time, or 0.
        may_retry: whether HARQ could send it again.
    """

    user: int
    frame: int
    units: Ints
    shares: Floats
    watts: Floats
    failing_sinr: Callable[[float], float]
    may_retry: bool


class Candidates:
    """Independent draws from a mixture of the true law and the laws of `unseen`.

    With `keeps_first`, the first candidate is what the block meets now.

    Attributes:
        gains: (candidates, slots or 1, granted points) SINRs per watt.
        log_weights: (candidates,) the true density over the mixture's.
    """

    def __init__(
        self,
        inputs: SeededInputs,
        paths: tuple[Paths | None, Paths | None],
        grant: Grant,
        true_gains: Floats,
    ) -> None:
        """`paths` are the users' and the interferers', which have just revealed the frame."""
        self._inputs = inputs
        self._grant = grant
        self._unit_points = unit_points = inputs.channel.grid.unit_points
        self._points = (grant.units[:, None] * unit_points + np.arange(unit_points)).ravel()
        self._gains = true_gains[self._points]
        self._failing_sinr = grant.failing_sinr(1.0) or 1.0
        self._find_interferers(paths[1])
        self._find_own(paths[0])

    @property
    def has_parts(self) -> bool:
        return self._parts is not None

    def draw(self, rng: np.random.Generator, keeps_first: bool) -> None:
        taus = self._failing_sinr * (_HARQ_TAUS if self._grant.may_retry else _TAUS)
        thetas = np.zeros(len(taus) + 1)  # the last law is the true one
        log_odds = np.zeros((len(thetas), len(self._loads)))
        own, others = self._own_powers.terms(), self._other_powers.terms()
        find_thetas(own, others, self._loads, self._mean_level, taus, thetas, log_odds)
        count = len(thetas) + (self._parts.count if self._parts else 0)
        laws = rng.integers(count, size=_COUNT + _MORE_PER_PART_LAW * (count - len(thetas)))
        whole_laws = np.minimum(laws, len(taus))

        self.gains: Floats = np.broadcast_to(self._gains, (len(laws), 1, len(self._gains)))
        log_ratios = np.zeros((len(laws), count))
        if self._own:
            log_ratios = self._draw_own(rng, thetas, laws, keeps_first)
        levels = self._levels
        if len(self._loads):
            peaks = -thetas * np.append(taus, 0)
            self._other_draws = self._other_powers.draw(rng, peaks[whole_laws])
            if keeps_first:
                self._other_draws[0] = self._other_powers.draws
            log_ratios[:, : len(thetas)] += self._other_powers.log_ratios(self._other_draws, peaks)
            log_ratios[:, : len(thetas)] += self._draw_switches(
                rng, log_odds, whole_laws, keeps_first
            )
            levels = levels + self._interference()
        self.gains = self.gains / levels
        self.log_weights: Floats = np.log(count) - np.logaddexp.reduce(log_ratios, axis=1)

    def _draw_own(
        self, rng: np.random.Generator, thetas: Floats, laws: Ints, keeps_first: bool
    ) -> Floats:
        """Set the user's gains, and return their log ratios. The parts' laws come last."""
        assert self._own
        draws = self._own_powers.draw(rng, thetas.take(laws, mode="clip"))
        if self._parts and (is_part := laws >= len(thetas)).any():
            draws[is_part, 0] = self._parts.draw(rng, laws[is_part] - len(thetas))
        if keeps_first:
            draws[0] = self._own_powers.draws
        self._own_draws = draws
        powers = self._own.powers(draws)
        self.gains = self._scale * powers
        log_ratios = self._own_powers.log_ratios(draws, thetas)
        if not self._parts:
            return log_ratios
        return np.hstack([log_ratios, self._parts.log_ratios(powers[:, 0])])

    def levels(self) -> Floats:
        """(candidates,) the flat SINR with each one's capacity, over that at which half fail."""
        grant = self._grant
        shares, watts = grant.shares, grant.watts
        if self.gains.shape[1] == 1:
            watts = (shares * watts).sum(axis=0) / shares.sum(axis=0)
            shares = shares.sum(axis=0)
        nats = np.log1p(self.gains * self._by_point(watts)).reshape(len(self.gains), -1)
        sinrs = np.expm1(nats @ self._by_point(shares).ravel() / self._unit_points)
        levels: Floats = sinrs.clip(1e-30) / self._failing_sinr
        return levels

    def move_to(self, candidate: int) -> None:
        """Make this one the truth."""
        if self._own:
            self._own.move_to(self._own_draws[candidate])
        if self._others:
            self._others.move_to(self._other_draws[candidate])
        if len(self._loads) and len(self._switches):
            assert self._inputs.interference
            states = self._inputs.interference.states(self._grant.frame).copy()
            states[self._switches] = self._states[candidate]
            self._inputs.interference.pinned_states[self._grant.frame] = states

    def _by_point(self, by_unit: Floats) -> Floats:
        return by_unit.repeat(self._unit_points, axis=-1)

    def _find_own(self, paths: Paths | None) -> None:
        grant = self._grant
        weights = self._by_point((grant.shares * grant.watts).sum(axis=0)) / self._unit_points
        self._own = self._parts = None
        self._own_powers = Powers.steady(np.array([weights @ self._gains]))
        if paths and paths.new is not None:
            links = self._inputs.channel.links
            self._scale = links.scales[grant.user]
            beams = links.beams.at_points(grant.user, links.grid)
            users, weights = np.array([grant.user]), self._scale * weights[None]
            self._own = NewFading(paths, grant.frame, users, self._points, weights, beams)
            self._own_powers = self._own.whole
            if parts := fragile_parts(len(self._points), grant.failing_sinr):
                level = self._mean_level + self._loads @ self._other_powers.means()
                self._parts = PartLaws(self._own, parts, weights[0], float(level))

    def _find_interferers(self, paths: Paths | None) -> None:
        """Take out those that could do the most harm, and add up the noise and all the others."""
        grant = self._grant
        interference = self._inputs.interference
        self._others = None
        self._other_powers = Powers.steady(np.zeros(0))
        self._loads = np.zeros(0)
        self._levels = np.ones((1, 1))
        self._mean_level = 1.0
        if not interference:
            return
        inr = interference.inr[grant.user]
        if_on = interference.activity(grant.frame, np.ones(len(interference.loads), bool))
        if_on = if_on[..., grant.units] * inr[:, None, None]
        weights = (if_on * grant.shares).sum(axis=1)
        ranked = interference.faded[grant.user] if paths else np.arange(len(inr))
        harm = weights[ranked].sum(axis=1)
        ranks = np.argsort(-harm, kind="stable")[: min(_MOST_INTERFERERS, np.count_nonzero(harm))]
        chosen = ranked[ranks]

        activity = interference.activity(grant.frame, interference.states(grant.frame))
        activity[chosen] = 0
        ones = np.ones((1, self._inputs.channel.grid.points))
        kept = interference.sinr(grant.frame, np.array([grant.user]), ones, activity)
        self._levels = 1 / kept.reshape(-1, ones.size)[:, self._points]
        shares = self._by_point(grant.shares) / self._unit_points
        self._mean_level = float((self._levels * shares).sum())
        if not len(chosen):
            return

        self._if_on = self._by_point(if_on[chosen])
        self._switch_of = interference.switches[chosen][:, grant.units]
        met = np.unique(self._switch_of[self._switch_of >= 0])
        self._switches = met[interference.loads[met] < 1]
        self._owners = (interference.owners[self._switches, None] == chosen).argmax(axis=1)
        self._loads = np.ones(len(chosen))
        self._loads[self._owners] = interference.loads[self._switches]
        self._other_powers = Powers.steady(harm[ranks])
        if paths:
            links = grant.user * len(ranked) + ranks
            weights = self._by_point(weights[chosen]) / self._unit_points
            beams = ones.astype(complex)
            self._others = NewFading(paths, grant.frame, links, self._points, weights, beams)
            self._other_powers = self._others.whole

    def _draw_switches(
        self, rng: np.random.Generator, log_odds: Floats, laws: Ints, keeps_first: bool
    ) -> Floats | float:
        """Returns their log ratios. The switches of one interferer share the rise in its odds."""
        if not len(self._switches):
            return 0.0
        assert self._inputs.interference
        loads = self._loads[self._owners]
        rises = (log_odds / np.bincount(self._owners, minlength=len(self._loads)).clip(1))[
            :, self._owners
        ]
        chances = special.expit(special.logit(loads) + rises).clip(max=1 - (1 - loads) / 20)
        chances[-2] = np.maximum(chances[-2], 0.5)  # for an interferer that is seldom on
        self._states = rng.random((len(laws), len(loads))) < chances[laws]
        if keeps_first:
            self._states[0] = self._inputs.interference.states(self._grant.frame)[self._switches]
        if_on, if_off = np.log(chances / loads), np.log((1 - chances) / (1 - loads))
        log_ratios: Floats = self._states @ if_on.T + ~self._states @ if_off.T
        return log_ratios

    def _interference(self) -> Floats:
        """(candidates, slots or 1, granted points) the INR of those that were taken out."""
        fades = np.ones((len(self.gains), *self._if_on.shape[::2]))
        if self._others:
            fades = self._others.powers(self._other_draws)
        if len(self._switches):
            assert self._inputs.interference
            is_on = np.ones((len(fades), len(self._inputs.interference.loads)))
            is_on[:, self._switches] = self._states
            fades *= self._by_point(is_on[:, self._switch_of])
        by_point = fades.transpose(2, 0, 1) @ self._if_on.transpose(2, 0, 1)
        return by_point.transpose(1, 2, 0)
