"""All that is random in a run: arrivals, channels and their CSI, interference, decoding draws."""

import copy
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from netsim.inputs.arrivals import Batch, TrafficSources, arrival_batches, periodic_phases
from netsim.inputs.channel import Channel
from netsim.inputs.configured import ConfiguredGrants
from netsim.inputs.coupling import Air, Coupling
from netsim.inputs.interference import Sent, interference_of
from netsim.scenario.schema import Scenario
from netsim.streams import Keys, stream_key, uniform
from schedulers.jit import Floats, Ints, Table, entry

DRAW_KINDS = 5


@entry
def draw_kinds(is_configured: bool) -> tuple[int, int, int]:
    """The columns of `Inputs.draws` that decide a grant's decoding, its PDCCH and its feedback."""
    return (3, 1, 4) if is_configured else (0, 1, 2)


class InterferenceInput(Protocol):
    """Interference, as the engine meets it. `correlation` scales that of the CSI."""

    correlation: float

    def known(self, user_ids: Ints, csi: Floats) -> Floats:
        """The CSI as an SINR, under the mean interference."""

    def met(self, frame_index: int, user_ids: Ints, gains: Floats, sent: Sent) -> Floats:
        """The true channel as an SINR, once REs are given: (K, points) or (K, slots, points)."""


class Inputs(Protocol):
    """What the engine draws on. The same question must always get the same answer.

    Attributes:
        end: the first tick that is not simulated.
        mean_csi: (users,) the long-term mean of each user's reported gains.
    """

    end: int
    mean_csi: Floats

    @property
    def interference(self) -> InterferenceInput | None: ...

    @property
    def occasions(self) -> Table:
        """The timetable of the configured grants, for a cell that has any."""

    def arrivals(self, since: int) -> Batch:
        """A batch that ends after `since`, and holds every arrival from then to its end."""

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        """The CSI (K, grant units) and the true channel (K, points), which the engine only reads.

        Each grant unit has as many points. Both are an RE's SNR per watt of its grant element.
        """

    def csi_correlation(self, frame_index: int) -> float:
        """From 0 to 1: between the amplitudes of the frame's report and of its true channel."""

    def draws(self, frame_index: int, user_ids: Ints) -> Floats:
        """K or more rows of `DRAW_KINDS` uniform numbers, which last until the next call.

        A block fails, a grant is missed or an ACK is made up if its draw is below the chance.
        """


class SeededInputs:
    """The inputs of a plain run, which follow from the seed and, in a coupled hall, the `air`."""

    def __init__(
        self, scenario: Scenario, sources: TrafficSources | None = None, air: Air | None = None
    ) -> None:
        self.end = scenario.end_frame * scenario.cell.clock.frame
        self.channel = Channel(scenario)
        self.gains = self.channel.gains
        self.mean_csi, self.csi_correlation = self.channel.mean_csi, self.channel.csi.correlation
        self.coupling = Coupling(scenario, self.channel, air) if air else None
        self.interference = self.coupling or interference_of(scenario, self.channel)
        if self.interference:
            self.mean_csi = self.interference.mean_known(self.mean_csi)
        self.has_exact_csi = self.channel.is_known and not self.interference
        self._scenario, self._keys = scenario, decoding_keys(scenario)
        self._draws = np.empty((2 * len(self._keys), DRAW_KINDS))
        self.configured: ConfiguredGrants | None = None
        if scenario.configured_ids:
            is_steady = not (self.channel.is_random or self.interference)
            self.configured = ConfiguredGrants(scenario, self.mean_csi, is_steady)
        self.sources = sources or TrafficSources(scenario)
        self._restart()

    @cached_property
    def occasions(self) -> Table:
        assert self.configured
        return self.configured.occasions(periodic_phases(self._scenario, self.sources))

    def arrivals(self, since: int) -> Batch:
        if since < self._kept_from:
            self._restart()
        for batch in self._kept:
            if since < batch.until:
                return batch
        for batch in self._batches:
            self._kept.append(batch)
            if since < batch.until:
                return batch
        raise IndexError(f"the arrivals end before {since}")

    def listen(self, frame_index: int) -> None:
        """Bring the CSI up to date with what coupled neighbours have sent before this frame."""
        assert self.coupling
        self.coupling.listen(frame_index)
        self.mean_csi = self.coupling.mean_known(self.channel.mean_csi)

    def extended(self, frames: int) -> Self:
        """The same inputs, going on for so many more frames."""
        other, last = copy.copy(self), self._scenario.end_frame - 1
        other.end += frames * self._scenario.cell.clock.frame
        other._restart()
        if self._scenario.channel.fading == "plugin":  # it need not know any later frame
            other.gains = lambda frame_index, user_ids: self.gains(min(frame_index, last), user_ids)
        return other

    def reseed(self, seed: int) -> None:
        """Change to another seed's draws, but keep the users' places and shadowing."""
        self._scenario = self._scenario.model_copy(update={"seed": seed})
        self._restart()
        self.redraw(stream_key(seed, "salt"))

    def redraw(self, salt: np.uint64) -> None:
        """Change to other fades, interference and decoding draws."""
        self._keys += salt
        self.channel.redraw(salt)
        if self.interference:
            self.interference.redraw(salt)

    def forget_before(self, time: int) -> None:
        """Free the memory of earlier arrivals. They are drawn again if they are asked for."""
        while self._kept and self._kept[0].until <= time:
            self._kept_from = self._kept.pop(0).until

    def draws(self, frame_index: int, user_ids: Ints) -> Floats:
        _draw(self._keys, frame_index, user_ids, self._draws)
        return self._draws

    def _restart(self) -> None:
        self._batches = arrival_batches(self._scenario, self.sources, self.end)
        vars(self).pop("occasions", None)
        self._kept_from = 0
        self._kept: list[Batch] = []


def decoding_keys(scenario: Scenario) -> Keys:
    return np.array([stream_key(scenario.seed, "decoding", name) for name in scenario.user_names])


@entry
def _draw(keys: Keys, frame_index: int, user_ids: Ints, draws: Floats) -> None:
    for k in range(len(user_ids)):
        for kind in range(DRAW_KINDS):
            draws[k, kind] = uniform(keys[user_ids[k]], frame_index + (kind << 56))
