"""Replay of a recorded channel: which snapshot each user meets in each frame."""

import numpy as np
from numpy.typing import NDArray

from netsim.decibels import from_db
from netsim.errors import ScenarioError, suggest
from netsim.inputs.channel.band import PickedBand
from netsim.inputs.channel.draws import Singles, user_keys
from netsim.inputs.channel.fading import Fading
from netsim.inputs.channel.files.recording import Recording, read_recording
from netsim.inputs.channel.grid import Grid
from netsim.inputs.channel.lanes import shaped
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats, Ints, Table
from traffic.processes import to_steps


class Replay(Fading):
    """Times are in steps of the clock.

    Attributes:
        recorded, factors: the amplitudes and factors of `Pairs`.
        links, starts: (users,) each one's link in the file, and its time there at frame 0.
        edges: when each snapshot begins, and when the last one ends.
    """

    recorded: Singles
    factors: NDArray[np.float32]
    links: Ints
    starts: Ints
    edges: Ints
    frame: int
    loops: bool

    def __init__(self, scenario: Scenario, mean_gains: Floats) -> None:
        settings = scenario.channel
        frame = scenario.cell.clock.frame
        try:
            recording = read_recording(scenario)
            link_count, snapshots, _ = recording.powers.shape
            links = _links(scenario, link_count, recording.per_user)
            edges = _edges(scenario, snapshots, recording.edges_s)
            frames = -(-int(edges[-1]) // frame)
            _refuse_running_out(scenario, snapshots, frames)
        except ScenarioError as error:
            raise ScenarioError(f"channel.file {settings.file}: {error}") from error
        is_random_start = _starts_at_random(scenario, recording)
        firsts = [0] * len(links)
        if is_random_start:
            firsts = [int(key) % snapshots for key in user_keys(scenario, "replay")]

        grid = Grid.of(scenario, step=1)
        pairs = recording.pairs
        scales = _scales(scenario, recording.normalise, mean_gains)
        super().__init__(
            grid,
            scales * pairs.mean_powers[links, grid.antennas - 1],
            PickedBand(grid, pairs.columns),
            recorded=pairs.amplitudes,
            factors=pairs.factors,
            links=links,
            starts=edges[firsts],
            edges=edges,
            frame=frame,
            loops=settings.loop is not False,
        )
        self.is_random = snapshots > 1
        if self.is_random:
            self.starts_at_random = is_random_start
            self.pass_frames = frames if self.loops else frames - scenario.warmup_frames
        self._measure_coherence(scenario, recording, frames)

    def draw(self, frame_index: int, user: int, out: Table) -> None:
        end = self.edges[-1]
        time = max(frame_index, 0) * self.frame
        time = time % end if self.loops else min(time, end - 1)
        snapshot = np.searchsorted(self.edges, (self.starts[user] + time) % end, "right") - 1
        rx = self.antennas[user]
        factor = self.factors[self.links[user], snapshot, rx - 1]
        recorded = self.recorded[self.links[user], snapshot, :rx]
        parts = shaped(recorded, (recorded.size,)).view(np.float32)
        scaled = out.view(np.float32)
        for i in range(len(parts)):
            scaled[i] = factor * parts[i]

    def _measure_coherence(self, scenario: Scenario, recording: Recording, frames: int) -> None:
        powers = recording.powers
        lag = max(_decorrelation_lag(powers[link]) for link in set(self.links))
        snapshots: float = powers.shape[1]
        if recording.edges_s is not None:  # long snapshots fill more of a run, so count as fewer
            shares = np.diff(self.edges) / self.edges[-1]
            snapshots = round(1 / (shares @ shares), 6)
        coherence = round(lag * int(self.edges[-1]) / snapshots)
        self.coherence_s = scenario.cell.clock.seconds(coherence) if coherence > self.frame else 0
        if not scenario.channel.exhaustive:
            self.recorded_fades = max(1.0, min(snapshots / lag / _repeats(powers), frames))


def _starts_at_random(scenario: Scenario, recording: Recording) -> bool:
    """By default users who share a looped recording do, so that they do not fade together."""
    settings = scenario.channel
    if settings.start:
        return settings.start == "random"
    is_one_log = recording.edges_s is not None and len(scenario.devices) == 1
    return settings.loop is not False and not recording.per_user and not is_one_log


def _scales(scenario: Scenario, normalise: str, mean_gains: Floats) -> Floats | float:
    """The SNR per watt that a recorded power of 1 stands for."""
    if normalise not in ("absolute", "snr"):
        return mean_gains
    cell = scenario.cell
    elements = cell.subcarriers * cell.slots_per_frame
    per_watt = elements / cell.power_w if normalise == "snr" else 1 / cell.noise_w
    return per_watt * from_db(-scenario.link.gap_db)


def _refuse_running_out(scenario: Scenario, snapshots: int, frames: int) -> None:
    if scenario.channel.loop is False and scenario.end_frame > frames:
        raise ScenarioError(
            f"its {snapshots:,} snapshots last {frames:,} frames and the run "
            f"{scenario.end_frame:,}; lower frames, or set channel.loop = true"
        )


def _edges(scenario: Scenario, snapshots: int, edges_s: Floats | None) -> Ints:
    """When each snapshot begins, and when the last one ends, in steps of the clock."""
    clock = scenario.cell.clock
    snapshot_ms = scenario.channel.snapshot_ms
    step = clock.from_ms(snapshot_ms) if snapshot_ms else clock.frame
    if (snapshots * step if edges_s is None else edges_s[-1] * clock.steps_per_s) >= 2**62:
        raise ScenarioError("it would last for years; check its times, or channel.snapshot_ms")
    if edges_s is None:
        return np.arange(snapshots + 1) * step
    edges = to_steps(edges_s, clock.steps_per_s)
    if not edges[-1]:
        raise ScenarioError("it lasts less than a nanosecond; check the unit of its times")
    return edges


def _links(scenario: Scenario, links: int, per_user: bool) -> Ints:
    """(users,) the place of each one's device along the file's axis of users."""
    names = scenario.devices
    given = scenario.channel.user_index
    if not per_user:
        if given is not None:
            raise ScenarioError("it has no axis for users; remove channel.user_index")
        return np.zeros(len(scenario.all_users), np.int64)
    if given is None:
        if links != len(names):
            raise ScenarioError(
                f"it has {links:,} users and the scenario {len(names):,}; say who is who with "
                f'channel.user_index = {{ "{names[0]}" = 0, ... }}, or set channel.axes if users '
                "are not the first axis"
            )
        given = {name: place for place, name in enumerate(names)}
    for name in given:
        if name not in names:
            raise ScenarioError(
                f"channel.user_index names no user '{name}'; {suggest(name, names)}"
            )
    for name in names:
        if given.get(name, links) >= links:
            raise ScenarioError(
                f"give '{name}' a number from 0 to {links - 1} in channel.user_index"
            )
    return np.array([given[name] for name in scenario.device_names])


def _repeats(powers: Floats) -> int:
    """How often the file holds one stretch of snapshots, if it was looped before it was saved."""
    levels = powers.sum(axis=(0, 2))
    starts = np.flatnonzero((levels == levels[0]) & (levels != np.roll(levels, 1)))
    for length in starts[(starts > 0) & (2 * starts <= len(levels))][:100].tolist():
        if np.array_equal(levels[length:], levels[:-length]):
            return int(len(levels) // length)
    return 1


def _decorrelation_lag(powers: Floats) -> int:
    """Snapshots until the powers of a few subcarriers first correlate by less than 0.1."""
    sample = powers[:250_000, :: -(-powers.shape[1] // 8)]
    sample = sample / (sample.max() or 1)
    spectrum = np.fft.rfft(sample - sample.mean(axis=0), 2 * len(sample), axis=0)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).sum(axis=1))
    return max(1, int(np.argmax(covariance <= 0.1 * covariance[0])))
