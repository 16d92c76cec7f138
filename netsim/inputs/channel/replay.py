"""Replay of a recorded channel: which snapshot each user meets in each frame."""

import numpy as np
from numpy.typing import NDArray

from netsim.decibels import from_db
from netsim.errors import ScenarioError, suggest
from netsim.inputs.channel.fading import Fading
from netsim.inputs.channel.files.recording import read_recording
from netsim.inputs.channel.scattering import user_keys
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats, Ints
from traffic.processes import to_steps


class Replay(Fading):
    def __init__(self, scenario: Scenario, mean_gains: Floats) -> None:
        super().__init__(scenario, mean_gains)
        settings, cell, clock = scenario.channel, scenario.cell, scenario.cell.clock
        self._frame = clock.frame
        try:
            self._powers, self._pairs, per_user, normalise, edges_s = read_recording(scenario)
            self._links = _links(scenario, len(self._powers), per_user)
            self._snapshots = self._powers.shape[1]
            self._edges = _edges(scenario, self._snapshots, edges_s)
            frames = -(-int(self._edges[-1]) // self._frame)
            self._refuse_running_out(scenario, frames)
        except ScenarioError as error:
            raise ScenarioError(f"channel.file {settings.file}: {error}") from error
        self._loops = settings.loop is not False
        is_one_log = edges_s is not None and len(scenario.devices) == 1
        is_shared = self._loops and not per_user and not is_one_log
        start = settings.start or ("random" if is_shared else "first")
        self._starts = np.zeros(len(mean_gains), np.int64)
        if start == "random":
            firsts = [int(key) % self._snapshots for key in user_keys(scenario, "replay")]
            self._starts = self._edges[firsts]

        self._scales = mean_gains
        if normalise in ("absolute", "snr"):
            elements = cell.subcarriers * cell.slots_per_frame
            per_watt = elements / cell.power_w if normalise == "snr" else 1 / cell.noise_w
            self._scales = np.full(len(mean_gains), per_watt * from_db(-scenario.link.gap_db))
        self._antennas = np.array([user.antennas for user in scenario.all_users])
        shares = np.diff(self._edges) / self._edges[-1]
        if self._pairs is None:
            mean_powers = (self._powers.mean(axis=2) @ shares)[self._links]
        else:
            mean_powers = self._pairs.mean_powers[self._links, self._antennas - 1]
        self.mean_gains = self._scales * mean_powers
        self.is_random = self._snapshots > 1
        if self.is_random:
            self.starts_at_random = start == "random"
            self.pass_frames = frames if self._loops else frames - scenario.warmup_frames
        lag = max(_decorrelation_lag(self._powers[link]) for link in set(self._links))
        # Snapshots that last long fill more of a run, so uneven ones count as fewer.
        snapshots = self._snapshots if edges_s is None else round(1 / (shares @ shares), 6)
        coherence = round(lag * int(self._edges[-1]) / snapshots)
        self.coherence_s = clock.seconds(coherence) if coherence > clock.frame else 0
        if not settings.exhaustive:
            self.recorded_fades = max(1.0, min(snapshots / lag / _repeats(self._powers), frames))

    def gains(self, frame_index: int, user_ids: Ints) -> Floats:
        out = np.empty((len(user_ids), self.subcarriers))
        powers = self._powers[self._links[user_ids], self._in_force(frame_index, user_ids)]
        np.multiply(powers, self._scales[user_ids, None], out=out)  # one column is a flat channel
        return out

    def matrices(self, frame_index: int, user_ids: Ints) -> NDArray[np.complex64]:
        """A new (K, rx, tx, M) array whose squared magnitudes are each pair's SNR per watt.

        The rows beyond a user's own antennas are 0.
        """
        if self._pairs is None:
            return np.sqrt(self.gains(frame_index, user_ids)).astype(np.complex64)[:, None, None]
        links, snapshots = self._links[user_ids], self._in_force(frame_index, user_ids)
        antennas, scales = self._antennas[user_ids], self._scales[user_ids]
        return self._pairs.matrices(links, snapshots, antennas, scales)

    def _in_force(self, frame_index: int, user_ids: Ints) -> Ints:
        """Each user's snapshot."""
        time, end = max(int(frame_index), 0) * self._frame, int(self._edges[-1])
        time = time % end if self._loops else min(time, end - 1)
        return self._edges.searchsorted((self._starts[user_ids] + time) % end, "right") - 1

    def _refuse_running_out(self, scenario: Scenario, frames: int) -> None:
        if scenario.channel.loop is False and scenario.end_frame > frames:
            raise ScenarioError(
                f"its {self._snapshots:,} snapshots last {frames:,} frames and the run "
                f"{scenario.end_frame:,}; lower frames, or set channel.loop = true"
            )


def _edges(scenario: Scenario, snapshots: int, edges_s: Floats | None) -> Ints:
    """When each snapshot begins, and when the last one ends, in steps of the clock."""
    clock, snapshot_ms = scenario.cell.clock, scenario.channel.snapshot_ms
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
    names, given = scenario.devices, scenario.channel.user_index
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
