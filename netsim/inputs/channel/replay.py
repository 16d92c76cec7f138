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


class Replay(Fading):
    def __init__(self, scenario: Scenario, mean_gains: Floats) -> None:
        super().__init__(scenario, mean_gains)
        settings, cell, clock = scenario.channel, scenario.cell, scenario.cell.clock
        self._frame = clock.frame
        self._step = clock.from_ms(settings.snapshot_ms) if settings.snapshot_ms else clock.frame
        try:
            self._powers, self._pairs, per_user = read_recording(scenario)
            self._links = _links(scenario, len(self._powers), per_user)
            self._snapshots = self._powers.shape[1]
            frames = -(-self._snapshots * self._step // self._frame)
            self._refuse_running_out(scenario, frames)
        except ScenarioError as error:
            raise ScenarioError(f"channel.file {settings.file}: {error}") from error
        self._loops = settings.loop is not False
        start = settings.start or ("random" if self._loops and not per_user else "first")
        self._starts = np.zeros(len(mean_gains), np.int64)
        if start == "random":
            self._starts[:] = [int(key) % self._snapshots for key in user_keys(scenario, "replay")]

        self._scales = mean_gains
        if settings.normalise == "absolute":
            per_watt = from_db(-scenario.link.gap_db) / cell.noise_w
            self._scales = np.full(len(mean_gains), per_watt)
        self._antennas = np.array([user.antennas for user in scenario.all_users])
        if self._pairs is None:
            mean_powers = self._powers.mean(axis=(1, 2))[self._links]
        else:
            mean_powers = self._pairs.mean_powers[self._links, self._antennas - 1]
        self.mean_gains = self._scales * mean_powers
        self.is_random = self._snapshots > 1
        if self.is_random:
            self.starts_at_random = start == "random"
            self.pass_frames = frames if self._loops else frames - scenario.warmup_frames
        lag = max(_decorrelation_lag(self._powers[link]) for link in set(self._links))
        self.coherence_s = clock.seconds(lag * self._step) if lag * self._step > clock.frame else 0
        if not settings.exhaustive:
            self.recorded_fades = max(1.0, min(self._snapshots / lag, frames))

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
        snapshot = max(int(frame_index), 0) * self._frame // self._step
        if not self._loops:
            snapshot = min(snapshot, self._snapshots - 1)
        snapshots: Ints = (self._starts[user_ids] + snapshot) % self._snapshots
        return snapshots

    def _refuse_running_out(self, scenario: Scenario, frames: int) -> None:
        if scenario.channel.loop is False and scenario.end_frame > frames:
            raise ScenarioError(
                f"its {self._snapshots:,} snapshots last {frames:,} frames and the run "
                f"{scenario.end_frame:,}; lower frames, or set channel.loop = true"
            )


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


def _decorrelation_lag(powers: Floats) -> int:
    """Snapshots until the powers of a few subcarriers first correlate by less than 0.1."""
    sample = powers[:250_000, :: -(-powers.shape[1] // 8)]
    sample = sample / (sample.max() or 1)
    spectrum = np.fft.rfft(sample - sample.mean(axis=0), 2 * len(sample), axis=0)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).sum(axis=1))
    return max(1, int(np.argmax(covariance <= 0.1 * covariance[0])))
