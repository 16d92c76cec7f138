"""Lowering a link's power on some grant units, summed over its antennas and some frames."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netsim.inputs.channel.modes import Amplitudes, Part
from netsim.inputs.tilts.gaussian import log_norm, mean_power, power, tilted
from netsim.inputs.tilts.laws import strengths_for
from netsim.inputs.tilts.paths import Kind, Paths, antenna_factor
from schedulers.jit import Floats, Ints

_THETAS = np.geomspace(1e-3, 1e14, 70)
_KEPT = 4096  # results of each kind
Frames = tuple[int, ...]  # counted from the first of the paths
Units = tuple[int, ...]


class Ladders(NamedTuple):
    """The laws of several spans of frames.

    Attributes:
        frames: all that are in any span.
        members: (spans, frames) 1 where a span holds a frame.
        thetas, log_norms: (spans, strengths).
    """

    frames: Ints
    members: Floats
    thetas: Floats
    log_norms: Floats

    def log_ratios(self, powers: Floats) -> Floats:
        """(spans, strengths) of a link that has these powers in `frames`."""
        ratios: Floats = -self.thetas * (self.members @ powers)[:, None] - self.log_norms
        return ratios


class Fader:
    def __init__(self, paths: Paths) -> None:
        self.paths = paths
        self.ladders = lru_cache(_KEPT)(self._ladders)
        self._ladder = lru_cache(_KEPT)(self._one_ladder)
        self._part = lru_cache(_KEPT)(self._find_part)
        self._turns = lru_cache(_KEPT)(self._find_turns)

    def fade(self, row: int, kind: Kind, span: Frames, units: Units, theta: float) -> None:
        """Turn a pinned path of the true law into one of the tilted law."""
        times, pairs, *_ = self._turns(kind, span)
        turn = self._part(kind.profile, units).turn
        scales, offsets = self._terms(kind, span, units)
        if kind.direct_cycles:
            offsets = offsets * _phases(kind, self.paths.first_frame)
        weights = self.paths.weights[row, :, : kind.rx]
        by_pair = (times @ weights.reshape(len(weights), -1)).reshape(len(times), len(pairs), -1)
        before = pairs @ by_pair if turn is None else pairs @ by_pair @ turn
        change = pairs.T @ (tilted(before, scales, offsets, theta) - before)
        if turn is not None:
            change = change @ turn.conj().T
        weights += (times.T @ change.reshape(len(times), -1)).reshape(weights.shape)

    def powers(self, profile: int, amplitudes: Amplitudes, units: Units) -> Floats:
        """On these units, of (..., rx, tx, modes) amplitudes."""
        by_pair = amplitudes.reshape(-1, amplitudes.shape[-1])
        by_mode = power(self._part(profile, units).amplitudes(by_pair))
        powers: Floats = by_mode.reshape(*amplitudes.shape[:-3], -1).sum(axis=-1)
        return powers

    def _ladders(self, kind: Kind, spans: tuple[Frames, ...], units: Units) -> Ladders:
        frames = sorted(set().union(*spans))
        members = np.array([[frame in span for frame in frames] for span in map(set, spans)], float)
        # The fading is stationary, so a span's laws do not depend on where it starts.
        shapes = [tuple(frame - span[0] for frame in span) for span in spans]
        laws = np.array([self._ladder(kind, shape, units) for shape in shapes])
        return Ladders(np.array(frames), members, laws[:, 0], laws[:, 1])

    def _one_ladder(self, kind: Kind, span: Frames, units: Units) -> Floats:
        """(2, strengths) the thetas and the log norms."""
        scales, offsets = self._terms(kind, span, units)
        _, firsts, places, counts = np.unique(scales.astype(np.float32), True, True, True)
        terms = scales.ravel()[firsts], np.bincount(places.ravel(), power(offsets).ravel())
        tried = _THETAS[:, None]
        nats = -_THETAS * mean_power(*terms, tried, counts) - log_norm(*terms, tried, counts)
        thetas = strengths_for(_THETAS, nats)
        return np.array([thetas, log_norm(*terms, thetas[:, None], counts)])

    def _find_part(self, profile: int, units: Units) -> Part:
        grid = self.paths.fading.grid
        is_inside = np.isin(np.arange(grid.points) // grid.unit_points, units)
        return self.paths.fading.padded_modes[profile].part(is_inside / is_inside.sum())

    def _find_turns(self, kind: Kind, span: Frames) -> tuple[Floats, Floats, Floats, Amplitudes]:
        """The turns in time and between antennas that give `gaussian`'s form.

        With them come the (times, pairs) factors on each mode's s and d.
        """
        fading = self.paths.fading
        by_pair = np.kron(
            antenna_factor(kind.rx, fading.rx_correlation),
            antenna_factor(fading.tx, fading.tx_correlation),
        )
        factor = self.paths.factors[kind.speed]
        frames, time_scales, times = np.linalg.svd(factor[list(span)], False)
        antennas, pair_scales, pairs = np.linalg.svd(by_pair)
        steady = np.outer(_phases(kind, np.array(span)) @ frames, antennas.sum(axis=0))
        return times, pairs, np.outer(time_scales, pair_scales), steady

    def _terms(self, kind: Kind, span: Frames, units: Units) -> tuple[Floats, Amplitudes]:
        """(times, pairs, modes) s and d, as if the paths began in frame 0."""
        *_, scales, steady = self._turns(kind, span)
        part = self._part(kind.profile, units)
        direct = part.amplitudes(self.paths.fading.padded_modes[kind.profile].direct)
        return scales[..., None] * part.scales, steady[..., None] * direct


def _phases(kind: Kind, frames: int | Ints) -> Amplitudes:
    """Of the direct path in these frames."""
    phases: Amplitudes = np.exp(2j * np.pi * (kind.direct_cycles * frames % 1))
    return phases
