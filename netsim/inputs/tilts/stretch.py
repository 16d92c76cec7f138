"""All the inputs of a stretch, as the engine reads them."""

from typing import NamedTuple

import numpy as np

from netsim.inputs import InterferenceInput, SeededInputs
from netsim.inputs.arrivals import Batch
from netsim.inputs.channel.fading import Gaussian
from netsim.inputs.interference import Interference, Sent
from netsim.inputs.tilts.extent import MOST_FRAMES, Extent
from netsim.inputs.tilts.fader import Fader, Units
from netsim.inputs.tilts.fades import MOST_OTHERS, OthersFade, OwnFade, Spans
from netsim.inputs.tilts.laws import Tilt
from netsim.inputs.tilts.noise import ReportNoise
from netsim.inputs.tilts.paths import Paths
from netsim.inputs.tilts.sources import Sources
from netsim.inputs.tilts.traffic import Laws, Traffic
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Periodic, Poisson, sources_of
from netsim.scenario.users import User
from schedulers.jit import Floats, Ints, Table


class Plan(NamedTuple):
    """What stretches are drawn for.

    Attributes:
        follows_outage: whether they go on until the user's next delivery after a loss.
        history: their frames before the tagged packet.
        follows_grant: whether the user's grant is foreseen, so that it alone can be faded.
    """

    follows_outage: bool
    history: int
    follows_grant: bool = True


def life_frames(scenario: Scenario, user: User, follows_outage: bool) -> int:
    """From a packet's first frame until it is settled, or until the next one after an outage is."""
    life_ms = user.deadline_ms
    if follows_outage:
        life_ms += (user.survival_ms or 0) + min(_periods_ms(user), default=0) + user.deadline_ms
    return min(scenario.cell.clock.from_ms(life_ms) // scenario.cell.clock.frame + 2, MOST_FRAMES)


def can_follow_outages(scenario: Scenario, user: User) -> bool:
    """The next packet must be within the stretch, or its wait must have no memory."""
    is_poisson = all(isinstance(each, Poisson) for each in sources_of(user.traffic))
    fits = life_frames(scenario, user, follows_outage=True) < MOST_FRAMES
    return user.survival_ms is not None and fits and (is_poisson or bool(_periods_ms(user)))


def _periods_ms(user: User) -> list[float]:
    return [each.period_ms for each in sources_of(user.traffic) if isinstance(each, Periodic)]


class _TaggedInterference:
    def __init__(self, interference: Interference, traffic: Traffic) -> None:
        self._interference = interference
        self._traffic = traffic
        self.correlation = interference.correlation

    def known(self, user_ids: Ints, csi: Floats) -> Floats:
        self.correlation = self._interference.correlation
        return self._interference.known(user_ids, csi)

    def met(self, frame_index: int, user_ids: Ints, gains: Floats, sent: Sent) -> Floats:
        rows = np.flatnonzero(user_ids == self._traffic.user)
        if not len(rows):
            return gains
        own = self._interference.met(frame_index, user_ids[rows], gains[rows], sent)
        sinrs = gains.copy() if own.ndim == 2 else gains[:, None].repeat(own.shape[1], axis=1)
        sinrs[rows] = own
        return sinrs


class StretchInputs:
    """The `Inputs` of one stretch at a time. They take over a plain run's channel.

    Attributes:
        tilts: every kind of randomness that is drawn before the engine runs.
        outage_after: how long after a lost packet's arrival the service is down.
        paths: the pinned fading of the users and of the interferers, where that is Gaussian.
        devices: (users,) a number for each one's device.
        pinned_draws: by frame and kind, the tagged user's draws that have been chosen.
    """

    occasions: Table

    def __init__(
        self, scenario: Scenario, plain: SeededInputs, sources: Sources, tagged: Ints, plan: Plan
    ) -> None:
        """The tagged packet is of one of the `tagged` sources."""
        self.plain = plain
        self.interference: InterferenceInput | None = plain.interference
        self.csi_correlation = plain.csi_correlation
        self.scenario = scenario
        self._follows_outage = plan.follows_outage
        clock = scenario.cell.clock
        user = self._user = scenario.all_users[sources.users[tagged[0]]]
        deadline = clock.from_ms(user.deadline_ms)
        self.outage_after = deadline + clock.from_ms(user.survival_ms or 0)
        life = life_frames(scenario, user, plan.follows_outage)
        self.extent = Extent(scenario, plan.history, life)
        self.traffic = Traffic(scenario, sources, self.extent, tagged)
        self._noise = ReportNoise(plain.channel.links)
        self.tilts: list[Tilt] = [*self.traffic.tilts, self._noise]
        self.devices: Ints = np.unique(scenario.device_names, return_inverse=True)[1]
        self._flows = [np.flatnonzero(self.devices == device) for device in self.devices]
        self.pinned_draws: dict[int, dict[int, float]] = {}

        self._age = round(plain.channel.csi.max_age_s / clock.frame_s)
        frames = self._age + self.extent.most_frames
        fading = plain.channel.links.fading
        own = others = None
        if isinstance(fading, Gaussian):
            own = Paths(scenario, fading, frames, 1 + MOST_OTHERS)
            self._list_fades(own, deadline, plan)
        if plain.interference and plain.interference.fading:
            links = plain.interference.faded.shape[1]
            others = Paths(scenario, plain.interference.fading, frames, links)
        self.paths = own, others
        for paths in filter(None, self.paths):
            paths.attach()

    def _list_fades(self, paths: Paths, deadline: int, plan: Plan) -> None:
        scenario = self.scenario
        fader = Fader(paths)
        band = tuple(range(scenario.urllc_units))
        tries = scenario.link.max_transmissions
        looks_ahead = bool(self._age and paths.fading.direct_cycles.any())
        self._spans = Spans(self.extent, self.plain.channel.csi, deadline, tries, looks_ahead)
        is_patchy = paths.is_independent
        self._own_fade = OwnFade(fader, band, self._spans.count, is_patchy, plan.follows_grant)
        self._others_fade = OthersFade(fader, band, self._flows)
        self.tilts += [self._own_fade, self._others_fade]

    def spare_the_others(self) -> None:
        """Work out the interference only for the tagged user, as no other block's fate matters."""
        if self.plain.interference:
            self.interference = _TaggedInterference(self.plain.interference, self.traffic)

    def draw(self, rng: np.random.Generator, laws: Laws, cycles: range) -> None:
        """Draw the next stretch, which starts within one of these cycles.

        The tagged user's channel is any of the true law, until `draw_own_fade`.
        """
        self.traffic.draw(rng, laws, cycles)
        self.end = self.extent.end
        if self.plain.configured:
            self.occasions = self.plain.configured.occasions(self.traffic.phases())
        self.pinned_draws.clear()
        self.plain.redraw(rng.integers(2**64, dtype=np.uint64))
        first_frame = self.extent.start // self.extent.timing.frame - self._age
        own, others = self.paths
        if own:
            own.begin(first_frame, self.traffic.user)
            self._frames = self._spans.of(self._followed_arrivals(), first_frame)
            first_and_life = self._frames[0], self._frames[-4]
            self._others_fade.draw(rng, laws[self._others_fade], self._rivals(), first_and_life)
        if others:
            ranks = np.arange(len(others.weights))
            others.begin(first_frame, self.traffic.user * len(ranks))
            others.pin(rng, ranks, self.traffic.user * len(ranks) + ranks)

    def draw_own_fade(self, rng: np.random.Generator, laws: Laws, grant: Units) -> None:
        """Give the tagged user a new channel and report. `grant` is what it may expect."""
        user = self.traffic.user
        if own := self.paths[0]:
            own.pin(rng, 0, self._flows[user])
            self._own_fade.draw(rng, laws[self._own_fade], user, self._frames, grant)
        if self._noise.has_laws:
            first = self._channel_frame(self.extent.first_tick // self.extent.timing.frame)
            measured = self.plain.channel.csi.measured(first)
            self._noise.draw(laws[self._noise], measured, self._flows[user])

    def gap_to_next(self) -> int:
        """From the tagged packet to its user's next. Beyond the stretch, that is its mean."""
        later = self._own_arrivals()
        if len(later) > 1:
            return int(later[1] - later[0])
        sources = sources_of(self._user.traffic)
        rate_hz = sum(each.rate_hz for each in sources if isinstance(each, Poisson))
        wait = 0 if _periods_ms(self._user) else self.scenario.cell.clock.steps_per_s / rate_hz
        return self.end - int(later[0]) + round(wait)

    def _own_arrivals(self) -> Ints:
        batch, tag = self.traffic.batch, self.traffic.tag
        return batch.time[tag:].compress(batch.user[tag:] == self.traffic.user)

    def _followed_arrivals(self) -> Ints:
        """Of the tagged packet, and of those that must be lost with it for an outage."""
        if not self._follows_outage:
            return np.array([self.extent.arrival])
        later = self._own_arrivals()
        in_time = later + self.extent.timing.slot < later[0] + self.outage_after
        return later[: max(1, np.count_nonzero(in_time))]

    def _rivals(self) -> Ints:
        """A user of each other device with a packet by the tag's first frame, the latest first."""
        batch = self.traffic.batch
        users = batch.user[: batch.time.searchsorted(self.extent.rights[0], "right")][::-1]
        by_device = dict(zip(self.devices[users].tolist(), users.tolist(), strict=True))
        by_device.pop(self.devices[self.traffic.user])
        return np.array(list(by_device.values())[:MOST_OTHERS], np.int64)

    @property
    def mean_csi(self) -> Floats:
        return self.plain.mean_csi

    @mean_csi.setter
    def mean_csi(self, means: Floats) -> None:
        self.plain.mean_csi = means

    def arrivals(self, since: int) -> Batch:
        return self.traffic.batch

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        return self.plain.gains(self._channel_frame(frame_index), user_ids)

    def _channel_frame(self, frame_index: int) -> int:
        """A recording or a plug-in keeps the scenario's own time."""
        if self.scenario.channel.is_model:
            return frame_index
        frame_index -= self.traffic.shift // self.extent.timing.frame
        return min(max(frame_index, 0), self.scenario.end_frame - 1)

    def draws(self, frame_index: int, user_ids: Ints) -> Floats:
        draws = self.plain.draws(frame_index, user_ids)
        for kind, draw in self.pinned_draws.get(frame_index, {}).items():
            draws[: len(user_ids), kind][user_ids == self.traffic.user] = draw
        return draws

    def pin_draw(self, frame_index: int, kind: int, draw: float) -> None:
        self.pinned_draws.setdefault(frame_index, {})[kind] = draw
