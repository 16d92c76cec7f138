"""What every kind of fading provides, and the built-in models: none, Rayleigh, Rician and TDL."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.decibels import from_db
from netsim.inputs.channel import lanes
from netsim.inputs.channel.band import Band, PickedBand, band_of
from netsim.inputs.channel.doppler import NEVER, Clarke, check_doppler, clarke_coherence_s
from netsim.inputs.channel.draws import draw_normals
from netsim.inputs.channel.grid import Grid
from netsim.inputs.channel.lanes import shaped
from netsim.inputs.channel.modes import Amplitudes, GroupModes, Modes, TapModes
from netsim.inputs.channel.tdl import tap_response
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.schema import Scenario
from netsim.streams import Keys
from schedulers.bundle import Bundle
from schedulers.jit import NONE, Floats, Ints, Table, clear, inner

_DECORRELATED = 1.85  # where J0 squared is 0.1
_FIRST_ZERO = 2.4048  # of J0
_MOST_RADIANS = 0.25  # by which a path at the delay spread turns across one point


class Fading(Bundle):
    """The true channel, as amplitudes of mean power 1 that `band` turns into matrices.

    Attributes:
        modes: the eigenmodes in frequency of one antenna pair, if the fading is Gaussian.
        needs_fetching: whether Python must `fetch` a frame before a kernel can `draw` it.

    The others mean what they do in `Channel`.
    """

    band: Band
    antennas: Ints
    tx: int
    modes: Modes | None = None
    needs_fetching = False
    is_random = True
    coherence_s = 0.0
    pass_frames = 0
    starts_at_random = False
    recorded_fades = math.inf

    def __init__(self, grid: Grid, mean_gains: Floats, band: Band, **fields: Any) -> None:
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


class Steady(Fading):
    """All ones: a path at broadside to both arrays."""

    is_random = False

    def __init__(self, scenario: Scenario, mean_gains: Floats) -> None:
        grid = Grid.of(scenario, scenario.cell.grant_subcarriers)
        super().__init__(grid, mean_gains, PickedBand(grid, np.zeros(grid.points, np.int64)))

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
        factor: (frames from `first_frame`, directions) what each direction adds to each frame.
        weights: (rows, directions, amplitudes).
    """

    rows: Ints
    first_frame: Ints
    factor: Floats
    weights: Amplitudes

    def __init__(self, users: int) -> None:
        super().__init__(
            rows=np.full(users, NONE),
            first_frame=np.zeros(1, np.int64),
            factor=np.zeros((0, 0)),
            weights=np.zeros((0, 0, 0), np.complex128),
        )

    def holds(self, frame_index: int, user: int) -> bool:
        place = frame_index - self.first_frame[0]
        return bool(self.rows[user] != NONE and 0 <= place < len(self.factor))

    def draw(self, frame_index: int, user: int, out: Table) -> None:
        amplitudes = out.view(np.complex64)
        weights = self.weights[self.rows[user]]
        clear(amplitudes)
        for direction, share in enumerate(self.factor[frame_index - self.first_frame[0]]):
            if share:
                for i in range(min(len(amplitudes), weights.shape[1])):
                    amplitudes[i] += share * weights[direction, i]


class Gaussian(Fading):
    """Each antenna pair has its own amplitude for each mode in frequency."""

    modes: Modes
    keys: Keys
    scattering: Independent | Clarke
    pinned: Pinned
    direct: float
    rx_correlation: float
    tx_correlation: float

    def __init__(
        self,
        scenario: Scenario,
        grid: Grid,
        mean_gains: Floats,
        keys: Keys,
        frozen_modes: Modes | None = None,
    ) -> None:
        """With `frozen_modes` it takes those, and does not move."""
        settings = scenario.channel
        self.modes = frozen_modes or _frequency_modes(scenario, grid)
        scattering: Independent | Clarke = Independent()
        if frozen_modes is None and (doppler_hz := settings.max_doppler_hz) is not None:
            fades = grid.rx * grid.tx * len(self.modes.norms)
            check_doppler(settings, grid.users * fades)
            cycles_per_frame = doppler_hz * scenario.cell.clock.frame_s
            scattering = Clarke(grid.users, lanes.blocks_for(fades), cycles_per_frame)
            self.coherence_s = clarke_coherence_s(doppler_hz)
        super().__init__(
            grid,
            mean_gains,
            band_of(grid, self.modes),
            keys=keys,
            scattering=scattering,
            pinned=Pinned(grid.users),
            direct=float(self.modes.direct),
            rx_correlation=float(settings.rx_correlation or 0),
            tx_correlation=float(settings.tx_correlation or 0),
        )

    def draw(self, frame_index: int, user: int, out: Table) -> None:
        if self.pinned.holds(frame_index, user):
            self.pinned.draw(frame_index, user, out)
        else:
            self.scattering.draw(self.keys[user], frame_index, user, out)
        rx = self.antennas[user]
        parts = shaped(out.view(np.float32), (rx, self.tx, 2 * self.band.modes))
        if self.tx_correlation:
            for r in range(rx):
                _correlate(parts[r], self.tx_correlation)
        if self.rx_correlation:
            _correlate(shaped(parts, (rx, parts[0].size)), self.rx_correlation)
        if self.direct:
            amplitudes = out.view(np.complex64)
            for i in range(len(amplitudes)):
                amplitudes[i] += np.float32(self.direct)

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


def gaussian_step(scenario: Scenario) -> int:
    """The most subcarriers of a grant unit over which the fading is flat, or nearly so."""
    unit = scenario.cell.grant_subcarriers
    delay_spread_ns = scenario.channel.delay_spread_ns
    if delay_spread_ns is None:
        return math.gcd(unit, _coherence_subcarriers(scenario))
    radians = 2 * math.pi * delay_spread_ns * 1e-9 * scenario.cell.spacing_khz * 1e3
    divisors = (step for step in range(1, unit + 1) if unit % step == 0)
    return max((step for step in divisors if step * radians <= _MOST_RADIANS), default=1)


def _frequency_modes(scenario: Scenario, grid: Grid) -> Modes:
    settings = scenario.channel
    if settings.delay_spread_ns is None:
        width = _coherence_subcarriers(scenario) // grid.step
        return GroupModes(width, grid.points, _k_factor(settings))
    centres = np.arange(grid.points) * grid.step + (grid.step - 1) / 2
    return TapModes(tap_response(settings, centres * scenario.cell.spacing_khz * 1e3))


def _coherence_subcarriers(scenario: Scenario) -> int:
    return min(scenario.channel.coherence_subcarriers or 1, scenario.cell.data_subcarriers)


def _k_factor(settings: ChannelSettings) -> float:
    return 0.0 if settings.k_factor_db is None else from_db(settings.k_factor_db)


def time_correlation(settings: ChannelSettings, fading: Fading, lag_s: float) -> float:
    """Of the amplitudes of two frames. A recording or a plug-in is taken to have Clarke's shape."""
    if not fading.is_random:
        return 1.0
    if fading.modes is None:
        angle = _DECORRELATED * lag_s / fading.coherence_s if fading.coherence_s else math.inf
    else:
        doppler_hz = settings.max_doppler_hz
        angle = math.inf if doppler_hz is None else 2 * math.pi * doppler_hz * lag_s
    scattered = _bessel_j0(angle) if angle < _FIRST_ZERO else 0.0
    return (_k_factor(settings) + scattered) / (_k_factor(settings) + 1)


def _bessel_j0(angle: float) -> float:
    """By its series, which spares a plain run the import of scipy."""
    return sum((-angle * angle / 4) ** n / math.factorial(n) ** 2 for n in range(12))
