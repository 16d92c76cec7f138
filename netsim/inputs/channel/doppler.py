"""Clarke's process: Gaussian amplitudes whose correlation over a lag t is J0(2 pi f t).

Time, in cycles of the Doppler shift f, is covered by half-overlapping segments. Each is a sum of
tones, at Chebyshev nodes of the Doppler spectrum, with its own Gaussian weights, under a sine
window. The squares of two windows add to 1, so every amplitude is CN(0, 1). Since the weights keep
changing, one run's time averages reach the ensemble's, which a fixed sum of sinusoids never does.

The tones are summed only at a few knots in each cycle, a hop at a time. Frames interpolate those.
"""

import math
import warnings
from functools import cache

import numpy as np
from numpy.typing import NDArray

from netsim.errors import ScenarioError
from netsim.inputs.channel import lanes
from netsim.inputs.channel.draws import draw_normals
from netsim.inputs.channel.lanes import add_product, every, load, store
from netsim.scenario.channel import ChannelSettings
from schedulers.bundle import Bundle
from schedulers.jit import Floats, Table, inner

MAX_DOPPLER_FADES = 250_000  # users x fades; each keeps 768 bytes of knots
STATIC_HZ = 1e-9  # no run lasts a cycle of this
NEVER = np.iinfo(np.int64).min  # a frame or a hop that no run reaches

_HOP_CYCLES = 10  # from one segment to the next; a segment lasts two hops
_TONES = 24  # their mean cosine equals J0 for 14 cycles, after which the window leaves little
_WEIGHTS = 2 * _TONES  # of a segment: for the cosine and the sine of each tone
_KNOTS = 48  # of a hop, with a few beyond each end; a multiple of 4
_NEAR_KNOTS = 10  # that a frame is interpolated from, to about 1e-4 of the amplitude
_INTERVALS = _KNOTS - _NEAR_KNOTS + 1  # between knots, in a hop
_PHASES = 256  # in an interval, at which the interpolation weights are tabulated
_KEPT_HOPS = 2  # the one in use, and the one before for stale CSI


def clarke_coherence_s(doppler_hz: float) -> float:
    """Beyond it, powers correlate by less than 0.1."""
    return 1 / max(doppler_hz, STATIC_HZ)


def check_doppler(settings: ChannelSettings, dopplers_hz: Floats, fades: int) -> None:
    """`fades` are those of all users."""
    if fades > MAX_DOPPLER_FADES:
        other_ways = "raise coherence_subcarriers, choose a TDL fading"
        if settings.delay_spread_ns is not None:
            other_ways = "set independent_frames = true in place of movement"
        raise ScenarioError(
            f"channel: {fades:,} independent fades with Doppler are above the limit of "
            f"{MAX_DOPPLER_FADES:,}; {other_ways}, or lower the users' count, users.antennas or "
            "cell.antennas"
        )
    if dopplers_hz.min() < STATIC_HZ:
        warnings.warn(
            "without movement a user keeps one random fade, so the run is a single draw of the "
            "channel however long it is; repeat it with many seeds",
            stacklevel=1,
        )


class Clarke(Bundle):
    """Up to `blocks` LANES of independent processes for each user.

    Attributes:
        knots: LANES (users, kept hops, knots, blocks).
        hops: (users, kept hops) which hops those are.
        hops_per_frame: (users,) how fast each one's processes run.
        weights, shares: room for two segments' weights, and for each near knot's share in a frame.
    """

    knots: Table
    hops: NDArray[np.int64]
    hops_per_frame: Floats
    tones: NDArray[np.float32]
    interpolation: NDArray[np.float32]
    weights: Table
    shares: NDArray[np.float32]

    def __init__(self, users: int, blocks: int, cycles_per_frame: float | Floats) -> None:
        tones, interpolation = _tables()
        super().__init__(
            knots=lanes.zeros(users, _KEPT_HOPS, _KNOTS, blocks),
            hops=np.full((users, _KEPT_HOPS), NEVER),
            hops_per_frame=np.full(users, cycles_per_frame / _HOP_CYCLES),
            tones=tones,
            interpolation=interpolation,
            weights=lanes.zeros(2, _WEIGHTS),
            shares=np.empty(_NEAR_KNOTS, np.float32),
        )

    def draw(self, key: np.uint64, frame_index: int, user: int, out: Table) -> None:
        time = frame_index * self.hops_per_frame[user]
        hop = math.floor(time)
        knots = self.knots[user, hop % _KEPT_HOPS]
        if self.hops[user, hop % _KEPT_HOPS] != hop:
            self.hops[user, hop % _KEPT_HOPS] = hop
            for block in range(len(out)):
                draw_normals(key, hop * len(out) + block, self.weights[0])
                draw_normals(key, (hop + 1) * len(out) + block, self.weights[1])
                _sum_tones(self.tones, self.weights, block, knots)

        position = (time - hop) * (_INTERVALS * _PHASES)
        step = min(int(position), _INTERVALS * _PHASES - 1)
        beyond = np.float32(position - step)
        before = self.interpolation[step % _PHASES]
        after = self.interpolation[step % _PHASES + 1]
        for knot in range(_NEAR_KNOTS):
            self.shares[knot] = before[knot] + beyond * (after[knot] - before[knot])
        near = knots[step // _PHASES :]
        for block in range(len(out)):
            total = every(0)
            for knot in range(_NEAR_KNOTS):
                total = add_product(total, load(near[knot, block]), every(self.shares[knot]))
            store(out[block], total)


@inner
def _sum_tones(tones: NDArray[np.float32], weights: Table, block: int, knots: Table) -> None:
    """The falling and the rising segment mirror each other about the middle of the hop.

    So their sum and their difference give a knot and its mirror image, for the work of one.
    """
    for n in range(_WEIGHTS):
        falling = load(weights[0, n])
        rising = load(weights[1, n]) * every(1 if n < _TONES else -1)  # sines are odd
        store(weights[0, n], falling + rising)
        store(weights[1, n], falling - rising)
    for knot in range(0, _KNOTS // 2, 2):  # two at a time keep the processor busy
        even = odd = next_even = next_odd = every(0)
        for n in range(_WEIGHTS):
            even = add_product(even, load(weights[0, n]), every(tones[0, knot, n]))
            odd = add_product(odd, load(weights[1, n]), every(tones[1, knot, n]))
            next_even = add_product(next_even, load(weights[0, n]), every(tones[0, knot + 1, n]))
            next_odd = add_product(next_odd, load(weights[1, n]), every(tones[1, knot + 1, n]))
        store(knots[knot, block], even + odd)
        store(knots[knot + 1, block], next_even + next_odd)
        store(knots[_KNOTS - 1 - knot, block], even - odd)
        store(knots[_KNOTS - 2 - knot, block], next_even - next_odd)


@cache
def _tables() -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The even and odd parts of the tones at each knot, and the interpolation at each phase."""
    tones = _windowed_tones((np.arange(_KNOTS) - _NEAR_KNOTS // 2 + 1) / _INTERVALS)
    # The interpolation is the least-squares fit over both segments' tones.
    near = (np.arange(_NEAR_KNOTS) - _NEAR_KNOTS // 2 + 1) / _INTERVALS
    between = np.linspace(0, 1 / _INTERVALS, _PHASES + 1)
    given, wanted = (
        np.hstack([_windowed_tones(hops), _windowed_tones(hops - 1)]) for hops in (near, between)
    )
    parts = np.array([tones + tones[::-1], tones - tones[::-1]]) / 2
    return parts.astype(np.float32), (wanted @ np.linalg.pinv(given)).astype(np.float32)


def _windowed_tones(hops: Floats) -> Floats:
    """(times, weights) of a segment, so many hops after its peak."""
    # The window widens the spectrum. Tones so much slower give J0's curvature at short lags back.
    slower = math.sqrt(1 - 1 / (8 * _HOP_CYCLES**2))
    shifts = slower * np.cos((np.arange(_TONES) + 0.5) * np.pi / (2 * _TONES))
    angles = 2 * np.pi * _HOP_CYCLES * np.outer(hops, shifts)
    window = np.cos(np.pi / 2 * hops[:, None]) / math.sqrt(_TONES)
    tones: Floats = window * np.hstack([np.cos(angles), np.sin(angles)])
    return tones
