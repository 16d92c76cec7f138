"""What every kind of fading provides, and the built-in models: none, Rayleigh, Rician and TDL."""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.inputs.channel import lanes
from netsim.inputs.channel.band import Band, PickedBand, band_of
from netsim.inputs.channel.doppler import NEVER, Clarke, check_doppler, clarke_coherence_s
from netsim.inputs.channel.draws import Singles, draw_normals
from netsim.inputs.channel.grid import Grid
from netsim.inputs.channel.lanes import shaped
from netsim.inputs.channel.laws import LinkLaws
from netsim.inputs.channel.modes import Amplitudes, Modes
from netsim.inputs.channel.movement import least_doppler_hz
from netsim.scenario.schema import Scenario
from netsim.streams import Keys
from schedulers.bundle import Bundle
from schedulers.jit import NONE, Floats, Ints, Table, clear, inner

_DECORRELATED = 1.85  # where J0 squared is 0.1
_FIRST_ZERO = 2.4048  # of J0


class Fading(Bundle):
    """The true channel, as amplitudes of mean power 1 that `band` turns into matrices.

    Attributes:
        needs_fetching: whether Python must `fetch` a frame before a kernel can `draw` it.

    The others mean what they do in `Channel`.
    """

    band: Band
    antennas: Ints
    tx: int
    k_factors: Floats
    modes: Modes | None = None
    needs_fetching = False
    is_random = True
    coherence_s = 0.0
    pass_frames = 0
    starts_at_random = False
    recorded_fades = math.inf

    def __init__(self, grid: Grid, mean_gains: Floats, band: Band, **fields: Any) -> None:
        self.k_factors = np.zeros(grid.users)
        super().__init__(band=band, antennas=grid.antennas, tx=grid.tx, **fields)
        self.grid = grid
        self.mean_gains = mean_gains

    def draw(self, frame_index: int, user: int, out: Table) -> None:
        """In a kernel, write the user's complex64 (rx, tx, modes) over the LANES that hold so many.

        Stale CSI also asks for frames before 0.
        """
        raise NotImplementedError

    def fetch(self, frame_index: int, user_ids: Ints) -> None:
        """The last two frames that were fetched can be drawn."""

    def redraw(self, salt: np.uint64) -> None:
        """Change to other fades of the same law, if there is a law."""

    def correlation(self, user_ids: list[int], lag_s: float) -> float:
        """Of the amplitudes of two frames: the least of these users'.

        A recording or a plug-in is taken to have Clarke's shape.
        """
        if not self.is_random:
            return 1.0
        return _clarke(_DECORRELATED * lag_s / self.coherence_s) if self.coherence_s else 0.0


class Steady(Fading):
    """All ones: a path at broadside to both arrays."""

    is_random = False

    def __init__(self, scenario: Scenario, mean_gains: Floats) -> None:
        grid = Grid.of(scenario, scenario.cell.grant_subcarriers)
        super().__init__(grid, mean_gains, PickedBand(grid, np.zeros(grid.points, np.int64)))
        self.k_factors = np.full(grid.users, math.inf)

    def draw(self, frame_index: int, user: int, out: Table) -> None:
        out.view(np.complex64)[:] = 1


class Independent(Bundle):
    """Amplitudes that are new in every frame."""

    def draw(self, key: np.uint64, frame_index: int, user: int, out: Table) -> None:
        draw_normals(key, frame_index, out)


class Pinned(Bundle):
    """Paths that an estimate puts in place of some users' scattering, for some frames.

    Attributes:
        rows: (users,) each one's row of `weights`, or NONE.
        factors: (speeds, frames from `first_frame`, directions) what each adds to each frame.
        speeds: (users,) each one's place in `factors`.
        weights: (rows, directions, amplitudes).
    """

    rows: Ints
    first_frame: Ints
    factors: Floats
    speeds: Ints
    weights: Amplitudes

    def __init__(self, users: int) -> None:
        super().__init__(
            rows=np.full(users, NONE),
            first_frame=np.zeros(1, np.int64),
            factors=np.zeros((0, 0, 0)),
            speeds=np.zeros(users, np.int64),
            weights=np.zeros((0, 0, 0), np.complex128),
        )

    def holds(self, frame_index: int, user: int) -> bool:
        place = frame_index - self.first_frame[0]
        return bool(self.rows[user] != NONE and 0 <= place < self.factors.shape[1])

    def draw(self, frame_index: int, user: int, out: Table) -> None:
        amplitudes = out.view(np.complex64)
        weights = self.weights[self.rows[user]]
        factor = self.factors[self.speeds[user]]
        clear(amplitudes)
        for direction, share in enumerate(factor[frame_index - self.first_frame[0]]):
            if share:
                for i in range(min(len(amplitudes), weights.shape[1])):
                    amplitudes[i] += share * weights[direction, i]


class Gaussian(Fading):
    """Each antenna pair has its own amplitude for each mode in frequency.

    The direct path is the same on all pairs, and only the scattering is correlated.

    Attributes:
        padded_modes: those of `laws`, all with as many modes as the one that has the most.
        profiles, mode_counts: (users,) each one's place among them, and the modes that it uses.
        directs: (profiles, modes) their direct paths in frame 0.
        direct_cycles: (users,) by how much each one's direct path turns in a frame.
    """

    modes: Modes
    keys: Keys
    scattering: Independent | Clarke
    pinned: Pinned
    profiles: Ints
    mode_counts: Ints
    directs: Singles
    direct_cycles: Floats
    rx_correlation: float
    tx_correlation: float

    def __init__(
        self, scenario: Scenario, grid: Grid, mean_gains: Floats, keys: Keys, laws: LinkLaws
    ) -> None:
        settings = scenario.channel
        self.laws = laws
        counts = np.array([len(modes.norms) for modes in laws.modes])
        self.padded_modes = [modes.padded(int(counts.max())) for modes in laws.modes]
        self.modes = laws.modes[counts.argmax()]
        scattering: Independent | Clarke = Independent()
        cycles_per_frame = np.zeros(grid.users)
        if laws.dopplers_hz is not None:
            fades = grid.rx * grid.tx * len(self.modes.norms)
            check_doppler(settings, laws.dopplers_hz, grid.users * fades)
            cycles_per_frame = laws.dopplers_hz * scenario.cell.clock.frame_s
            scattering = Clarke(grid.users, lanes.blocks_for(fades), cycles_per_frame)
            self.coherence_s = clarke_coherence_s(least_doppler_hz(scenario) or 0)
        direct_shifts = np.array([modes.direct_shift for modes in laws.modes])
        super().__init__(
            grid,
            mean_gains,
            band_of(grid, self.padded_modes, laws.profiles),
            keys=keys,
            scattering=scattering,
            pinned=Pinned(grid.users),
            profiles=laws.profiles,
            mode_counts=counts[laws.profiles],
            k_factors=np.array([modes.k_factor for modes in laws.modes], float)[laws.profiles],
            directs=np.array([modes.direct for modes in self.padded_modes], np.complex64),
            direct_cycles=direct_shifts[laws.profiles] * cycles_per_frame,
            rx_correlation=float(settings.rx_correlation or 0),
            tx_correlation=float(settings.tx_correlation or 0),
        )

    def draw(self, frame_index: int, user: int, out: Table) -> None:
        rx = self.antennas[user]
        by_pair = shaped(out.view(np.complex64), (rx * self.tx, self.band.modes))
        if self.pinned.holds(frame_index, user):
            self.pinned.draw(frame_index, user, out)
        else:
            # A link draws only its own modes, so that the others' profiles do not change it.
            modes = self.mode_counts[user]
            blocks = (len(by_pair) * modes - 1) // lanes.WIDTH + 1
            self.scattering.draw(self.keys[user], frame_index, user, out[:blocks])
            if modes < self.band.modes:
                _pad(by_pair, modes)
        parts = shaped(out.view(np.float32), (rx, self.tx, 2 * self.band.modes))
        if self.tx_correlation:
            for r in range(rx):
                _correlate(parts[r], self.tx_correlation)
        if self.rx_correlation:
            _correlate(shaped(parts, (rx, parts[0].size)), self.rx_correlation)
        if self.k_factors[user]:
            cycles = self.direct_cycles[user] * frame_index
            _add_direct(by_pair, self.directs[self.profiles[user]], cycles)

    def correlation(self, user_ids: list[int], lag_s: float) -> float:
        laws = self.laws
        dopplers_hz = laws.dopplers_hz
        angles = [math.inf] * len(user_ids)
        if dopplers_hz is not None:
            angles = (2 * math.pi * dopplers_hz[user_ids] * lag_s).tolist()
        distinct = set(zip(laws.profiles[user_ids].tolist(), angles, strict=True))
        return min(_rice(laws.modes[profile], angle) for profile, angle in distinct)

    def redraw(self, salt: np.uint64) -> None:
        self.keys += salt
        if isinstance(self.scattering, Clarke):
            self.scattering.hops.fill(NEVER)


@inner
def _correlate(antennas: NDArray[np.float32], correlation: float) -> None:
    """x[i] = r x[i - 1] + sqrt(1 - r^2) z[i] along an array gives the correlation r^|i - j|."""
    old = np.float32(correlation)
    new = np.float32(math.sqrt(1 - correlation**2))
    for antenna in range(1, len(antennas)):
        for i in range(antennas.shape[1]):
            antennas[antenna, i] = old * antennas[antenna - 1, i] + new * antennas[antenna, i]


@inner
def _pad(by_pair: Singles, modes: int) -> None:
    """In place, from rows of so many modes to the full rows of `by_pair`."""
    packed = shaped(by_pair, (len(by_pair), modes))
    for pair in range(len(by_pair) - 1, -1, -1):
        for mode in range(modes, by_pair.shape[1]):
            by_pair[pair, mode] = 0
        for mode in range(modes - 1, -1, -1):
            by_pair[pair, mode] = packed[pair, mode]


@inner
def _add_direct(by_pair: Singles, direct: Singles, cycles: float) -> None:
    if not cycles:
        for pair in range(len(by_pair)):
            for mode in range(len(direct)):
                by_pair[pair, mode] += direct[mode]
        return
    angle = 2 * math.pi * (cycles - math.floor(cycles))
    turn = np.complex64(complex(math.cos(angle), math.sin(angle)))
    for mode in range(len(direct)):
        turned = turn * direct[mode]
        for pair in range(len(by_pair)):
            by_pair[pair, mode] += turned


def _rice(modes: Modes, angle: float) -> float:
    """The correlation with a direct path. A phase that is common to all paths changes no gain."""
    scattered = _clarke(angle)
    turn = cmath.exp(1j * modes.direct_shift * angle) if scattered else 1
    return min(abs(modes.k_factor * turn + scattered) / (modes.k_factor + 1), 1.0)


def _clarke(angle: float) -> float:
    """The correlation of the scattering, at 2 pi x the Doppler shift x the lag."""
    return _bessel_j0(angle) if angle < _FIRST_ZERO else 0.0


def _bessel_j0(angle: float) -> float:
    """By its series, which spares a plain run the import of scipy."""
    return sum((-angle * angle / 4) ** n / math.factorial(n) ** 2 for n in range(12))
