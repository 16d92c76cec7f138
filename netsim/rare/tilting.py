"""Drawing deep fades and unlucky decodings on purpose, and the likelihood ratios that undo it.

Each cycle is drawn twice: once by its true law p, and once by a proposal q. Either way a path has
the weight p / (p + q), Veach's balance heuristic. That is at most 1, so however badly q suits a
scenario, the estimate sees all that counting would.

q is a mixture of two proposals. The *per-frame* one puts fades and decoding draws of any depth in
single frames. The *per-cycle* one scales the fades down alike in all frames, which is how a packet
that spans many frames is lost.
"""

import math

import numpy as np
from scipy import special

from netsim.inputs import SeededInputs
from schedulers.jit import NONE, Floats, Ints, Table, kernel

DECADES = 12  # the per-frame proposal reaches down to a probability of 10 ** -DECADES
_NATS = DECADES * math.log(10)
_UNLEARNT_SHARE = 0.25
_PER_CYCLE_SHARE = 1 / 3
_PER_CYCLE_SCALES = np.exp(-0.01 * 1.6 ** np.arange(14))  # from 0.99 to 0.01


class Tilt:
    """Inputs with tilted fades and decoding draws, which keep the weight of the path.

    A component of the per-frame proposal scales down the fades of one user, or of all users of
    the frame together, to the level that they fall below with probability 0.1, 0.01, and so on.
    """

    def __init__(self, inputs: SeededInputs, users: int, rng: np.random.Generator) -> None:
        self.end, self.arrivals, self.mean_csi = inputs.end, inputs.arrivals, inputs.mean_csi
        channel = inputs.channel
        self._channel, self._rng, self._fades = channel, rng, channel.independent_fades
        shape = max(1, self._fades) * np.arange(1, users + 1)[:, None]
        self._depths = special.gammaincinv(shape, 0.1 ** np.arange(1, DECADES + 1)) / shape
        self._component_shares = np.full(2 * DECADES, 0.5 / DECADES)  # one user, then all together
        self._component_losses = np.zeros(2 * DECADES)
        self._per_cycle_share = _PER_CYCLE_SHARE if self._fades else 0.0
        self._scales = np.ones(users)
        self._seen = np.zeros((2, users))  # the number and the sum of each user's fades so far
        self._draws, self._draw_ratios = np.empty(users), np.empty(users)
        self.start(tilted=False)

    @property
    def weight(self) -> float:
        share = self._per_cycle_share
        return 1 / (1 + (1 - share) * self._per_frame_ratio + share * self._per_cycle_ratio)

    def start(self, tilted: bool) -> None:
        """Begin a path."""
        self._per_frame_ratio = self._per_cycle_ratio = 1.0  # the likelihood ratios
        self._frame_index, self._drawn = NONE, 0
        self._components_drawn: list[int] = []
        self._seen[:], self._scales[:] = 0, 1
        self._is_per_frame = tilted and self._rng.random() >= self._per_cycle_share
        if tilted and not self._is_per_frame:
            who, depth = self._rng.random(2)
            user = int(2 * who * len(self._scales))
            chosen = user if user < len(self._scales) else slice(None)
            self._scales[chosen] = _PER_CYCLE_SCALES[int(depth * len(_PER_CYCLE_SCALES))]

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        known, true = self._channel.gains(frame_index, user_ids)
        if not self._fades:
            return known, true
        if frame_index != self._frame_index:  # a frame that is offered again keeps its fades
            self._frame_index = frame_index
            self._tilt_fades(true, user_ids)
        scales = self._scales[user_ids][:, None]
        return known * scales, true * scales

    def _tilt_fades(self, gains: Floats, user_ids: Ints) -> None:
        """Choose this frame's scales, and take the scaled fades into both ratios."""
        fades, depths, shares = self._fades, self._depths, self._component_shares
        chance = self._chance(1)
        if self._is_per_frame:
            component, self._scales[user_ids] = _draw_component(
                len(user_ids), depths, shares, chance, self._rng.random(3)
            )
            if component != NONE:
                self._components_drawn.append(component)
        levels = _levels(gains, user_ids, fades, self._channel.mean_gains, self._scales, self._seen)
        self._per_frame_ratio *= 1 - chance + chance * _mixture_ratio(levels, fades, depths, shares)
        self._per_cycle_ratio = _per_cycle_ratio(self._seen, _PER_CYCLE_SCALES)

    def _chance(self, draws: int) -> float:
        """That a per-frame path tilts each of so many draws. It falls if none has been for long."""
        return 1 / (1 + draws / min(max(self._per_frame_ratio, 1e-300), 1.0))

    def draws(self, frame_index: int, user_ids: Ints) -> Floats:
        self._drawn = count = len(user_ids)
        uniforms, chance = self._rng.random((2, count)), self._chance(count)
        _lower(uniforms, chance, self._is_per_frame, self._draws, self._draw_ratios)
        return self._draws[:count]

    def weigh_draws(self, offers: Table) -> None:
        """After a frame: take in the ratios of those draws that a new block used."""
        self._per_frame_ratio *= _used_ratio(offers, self._draw_ratios, self._drawn)
        self._drawn = 0

    def credit(self, weighted_loss: float) -> None:
        for component in self._components_drawn:
            self._component_losses[component] += weighted_loss

    def learn(self) -> None:
        """Favour the components that led to losses. It uses only the past, so it adds no bias."""
        if self._component_losses.any():
            learnt = self._component_losses / self._component_losses.sum()
            self._component_shares = _UNLEARNT_SHARE / len(learnt) + (1 - _UNLEARNT_SHARE) * learnt


@kernel()
def _levels(
    gains: Floats, user_ids: Ints, fades: int, mean_gains: Floats, scales: Floats, seen: Floats
) -> Floats:
    """The sum of each user's scaled fades, which is also added to `seen`."""
    levels = np.empty(len(user_ids))
    for k, user in enumerate(user_ids):
        levels[k] = fades * scales[user] * gains[k].mean() / mean_gains[user]
        seen[0, user] += fades
        seen[1, user] += levels[k]
    return levels


@kernel()
def _scaled_gamma_ratio(level: float, fades: float, scale: float) -> float:
    """The density of `fades` exponentials with mean `scale` over that with mean 1, by their sum."""
    return math.exp(min(600.0, -fades * math.log(scale) - level * (1 / scale - 1)))


@kernel()
def _draw_component(
    users: int, depths: Floats, shares: Floats, chance: float, uniforms: Floats
) -> tuple[int, Floats]:
    """The component or NONE, and each user's scale."""
    component, scales = NONE, np.ones(users)
    if uniforms[0] < chance:
        component, below = 0, shares[0]
        while below < uniforms[1] and component < len(shares) - 1:
            component += 1
            below += shares[component]
        chosen = int(uniforms[2] * users)
        for k in range(users):
            if component >= DECADES:
                scales[k] = depths[users - 1, component - DECADES]
            elif k == chosen:
                scales[k] = depths[0, component]
    return component, scales


@kernel()
def _mixture_ratio(levels: Floats, fades: int, depths: Floats, shares: Floats) -> float:
    """The density of one frame's fades, if some component is drawn, over their true density."""
    users, ratio = len(levels), 0.0
    for step in range(DECADES):
        for level in levels:
            ratio += shares[step] / users * _scaled_gamma_ratio(level, fades, depths[0, step])
        scale = depths[users - 1, step]
        ratio += shares[DECADES + step] * _scaled_gamma_ratio(levels.sum(), fades * users, scale)
    return ratio


@kernel()
def _per_cycle_ratio(seen: Floats, scales: Floats) -> float:
    """The same for all fades so far, under one scale for one user or, as often, for all."""
    users, ratio = seen.shape[1], 0.0
    for scale in scales:
        ratio += _scaled_gamma_ratio(seen[1].sum(), seen[0].sum(), scale)
        for user in range(users):
            ratio += _scaled_gamma_ratio(seen[1, user], seen[0, user], scale) / users
    return ratio / (2 * len(scales))


@kernel()
def _lower(
    uniforms: Floats, chance: float, is_per_frame: bool, draws: Floats, ratios: Floats
) -> None:
    """Each block's draw: uniform or, by chance on a per-frame path, uniform in its logarithm."""
    for k in range(uniforms.shape[1]):
        lowered = is_per_frame and uniforms[0, k] < chance
        draws[k] = math.exp(-_NATS * uniforms[1, k]) if lowered else uniforms[1, k]
        density = 1 / (_NATS * draws[k]) if draws[k] > math.exp(-_NATS) else 0.0
        ratios[k] = 1 - chance + chance * density


@kernel()
def _used_ratio(offers: Table, ratios: Floats, count: int) -> float:
    ratio = 1.0
    for k in range(count):
        if offers[k].sent_bits and offers[k].process == NONE:
            ratio *= ratios[k]
    return ratio
