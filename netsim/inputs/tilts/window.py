"""A window of inputs around a tagged packet, and what every catalogue of tilts provides."""

import math
from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from netsim.inputs import InterferenceInput, SeededInputs
from netsim.inputs.arrivals import Batch, UserSource
from netsim.scenario.schema import Scenario
from netsim.scenario.users import User
from schedulers.jit import Floats, Ints

MOST_NATS = 30  # the strongest laws aim at a probability of about exp(-30), or 1e-13
MOST_FRAMES = 1024  # of a window's history, and of its packet's life


class Tilts(Protocol):
    """The laws of one input, given the inputs that were drawn before it.

    Attributes:
        prior: how often to try each law before any is known to be good. Law 0 is the true one.
        subject: what it samples, in words for the user; empty if that is not worth telling.
    """

    prior: Floats
    subject: str

    def draw(self, window: "Window", law: int) -> None:
        """Write this input into the window."""

    def log_ratios(self, window: "Window") -> Floats:
        """After the window has run: the log-likelihood ratio of each law to the true one."""


def background_of(tilts: Tilts) -> Floats:
    """How often to draw each law while another input is explored: the true one, or as they say."""
    background: Floats = getattr(tilts, "background", np.eye(1, len(tilts.prior))[0])
    return background


def even_prior(*families: int) -> Floats:
    """The true law, then families of so many laws. It has half, and they share the rest evenly."""
    sizes = [size for size in families if size]
    return np.concatenate([[0.5], *(np.full(size, 0.5 / len(sizes) / size) for size in sizes)])


def family_of(law: int, families: Sequence[Sized]) -> tuple[int, int]:
    """The place of a tilted law's family, and the law's place in that."""
    place, law = 0, law - 1
    while law >= len(families[place]):
        place, law = place + 1, law - len(families[place])
    return place, law


def geometric(most: float, ratio: float) -> Ints:
    """Whole numbers from 1 to `most`, each about `ratio` times the one before."""
    count = math.ceil(math.log(max(most, 1)) / math.log(ratio)) + 1
    return np.unique(np.rint(np.geomspace(max(most, 1), 1, count)).astype(np.int64))


def life_frames(scenario: Scenario, user: User) -> int:
    """The most ticks at which one of the user's packets can be offered."""
    clock, timing = scenario.cell.clock, scenario.timing
    delays = timing.base_station_delay + timing.receiver_delay
    return (clock.from_ms(user.deadline_ms) - delays - clock.slot) // clock.frame + 1


@dataclass(frozen=True)
class WindowLayout:
    """What the windows of like packets share.

    A window has `history` frames, and then the `life` frames in which the tagged packet may be
    sent. Its times are clock steps from the last moment at which a packet is in time for the first
    of those, so the tagged packet arrives in (-frame, 0].

    Attributes:
        tagged: one of the sources whose packets are tagged.
        ignores_csi: whether the scheduler gives users parts of the band whatever their CSI.
        hears_feedback: whether it is told which blocks decoded.
    """

    scenario: Scenario
    sources: Sequence[UserSource]
    tagged: UserSource
    history: int
    ignores_csi: bool = False
    hears_feedback: bool = False

    @property
    def outcomes_matter(self) -> bool:
        """Whether a block that fails changes what is sent later."""
        return self.hears_feedback or self.scenario.link.max_transmissions > 1

    @cached_property
    def life(self) -> int:
        return life_frames(self.scenario, self.scenario.all_users[self.tagged.user])

    @cached_property
    def frame(self) -> int:
        return self.scenario.cell.clock.frame

    @cached_property
    def delay(self) -> int:
        return self.scenario.timing.base_station_delay

    @cached_property
    def start(self) -> int:
        """Arrivals up to this time are in the state from which the window starts."""
        return -(self.history + 1) * self.frame

    @cached_property
    def end(self) -> int:
        """Later arrivals cannot touch the tagged packet."""
        return (self.life - 1) * self.frame

    @cached_property
    def owners(self) -> Ints:
        return np.array([source.user for source in self.sources])

    @cached_property
    def devices(self) -> Ints | None:
        """(users,) the first flow of each one's device; None if no two flows share one."""
        _, firsts, devices = np.unique(self.scenario.device_names, True, True)
        return firsts[devices] if len(firsts) < len(devices) else None

    @cached_property
    def fixed_bits(self) -> Ints:
        return np.array([s.bits if isinstance(s.bits, int) else 0 for s in self.sources])

    @cached_property
    def downlink_lives(self) -> list[Ints]:
        """For each tick of the TDD pattern, the frames of a life from then that may carry data."""
        phases, life = range(len(self.scenario.timing.downlink_slots)), np.arange(self.life)
        return [np.flatnonzero(self.has_downlink(phase + life)) for phase in phases]

    def has_downlink(self, frames: Ints) -> NDArray[np.bool_]:
        slots = self.scenario.timing.downlink_slots
        has_slots: NDArray[np.bool_] = slots[frames % len(slots)] > 0
        return has_slots

    def steps(self, time_ms: float) -> float:
        return time_ms * self.scenario.cell.clock.steps_per_s / 1e3


class Packets(NamedTuple):
    """Each arrives from `earliest` on, within its source's jitter or spread. 0 bits: not drawn."""

    time: Ints
    earliest: Ints
    source: Ints
    bits: Ints


class WindowChannel(Protocol):
    """The channel that tilts have drawn for a window. `size` is the numbers that it holds."""

    size: int

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        """As in `Inputs`."""

    def known(self, frame_index: int, user_ids: Ints) -> Floats:
        """A new array of the CSI. The tagged user's row may be asked for before it is drawn."""

    def levels(self) -> Floats:
        """(2, frames) the tagged user's true and reported mean gain, over its long-term mean."""


class Grant(NamedTuple):
    """The (M, N) power for the tagged user, in a frame of its packet's life."""

    frame: int
    power_w: Floats
    bits_per_subcarrier: float = 0  # the block's bits over the subcarriers of a grant unit


# What the tagged user would get, with this CSI from a frame of its packet's life on.
Probe = Callable[["Window", int, Floats], Grant]


class Window:
    """The engine's inputs for one window. They start as the plain run's, and tilts replace them.

    Attributes:
        tick: the number of the first frame that may carry the tagged packet.
        packets, tag: the arrivals so far in no order, and the tagged one's place among them.
        waiting: the users who have something to send when the window starts.
        downlink: the frames of the tagged packet's life that may carry data, counted from `tick`.
        channel: None for that of the plain run.
        mean_reports, mean_level: each user's mean CSI without interference, and the tagged user's
            mean interference and noise over the noise.
        interference_rise: on that user's last grant, the SINR under that mean over the true one.
        uniforms, used: (frames, users) decoding draws, and whether a new block took each.
        first_used_frame: from which on `used` is wanted.
        on_periods: rows of an on-off source's place, and when it goes on and off.
        offers, rows: how often a frame was offered, and the number of users summed over those.
        probes: how often the scheduler was asked what it would do.
        parts, spans: of grants and of frames, whose fades were weighed.
        peaks: how often the fades of its interferers were drawn.
        span_size: the amplitudes that each weighing went through.
        nats: how rare a loss looks from the tagged packet's grant and report, if that is known.
    """

    def __init__(
        self,
        layout: WindowLayout,
        plain: SeededInputs,
        rng: np.random.Generator,
        probe: Probe,
        waiting: Ints,
        tick: int,
        packets: Packets,
        tag: int,
    ) -> None:
        self.layout, self.rng, self.probe, self.waiting = layout, rng, probe, waiting
        self.tick, self.packets, self.tag = tick, packets, tag
        self.source = int(packets.source[tag])
        self.user = layout.sources[self.source].user
        self.first_frame = tick - layout.history
        self.origin = tick * layout.frame - layout.delay
        self.end, self.mean_csi = (tick + layout.life) * layout.frame, plain.mean_csi
        self.mean_gains, self.mean_reports = plain.channel.mean_gains, plain.channel.mean_csi
        self.interference: InterferenceInput | None = plain.interference
        self.mean_level = float(self.mean_reports[self.user] / (self.mean_csi[self.user] or 1)) or 1
        self.interference_rise, self.peaks = 1.0, 0
        self.downlink = layout.downlink_lives[tick % len(layout.downlink_lives)]
        self.channel: WindowChannel | None = None
        self.uniforms = rng.random((layout.history + layout.life, len(plain.mean_csi)))
        self.used = np.zeros(self.uniforms.shape, bool)
        self.first_used_frame = tick + layout.life
        self.on_periods = np.zeros((0, 3))
        self.nats: float | None = None
        self.offers = self.rows = self.probes = self.parts = self.spans = self.span_size = 0
        self._plain_gains, self.csi_correlation = plain.channel.gains, plain.csi_correlation

    @property
    def tag_time(self) -> int:
        return int(self.packets.time[self.tag])

    def add(self, time: Ints, source: Ints) -> None:
        more = time, time, source, np.zeros(len(time), np.int64)
        self.packets = Packets(*map(np.concatenate, zip(self.packets, more, strict=True)))

    @cached_property
    def order(self) -> Ints:
        """The places of the packets that arrive in the window, in order, once all are drawn."""
        time, source = self.packets.time, self.packets.source
        order = np.lexsort((source, time))
        since = max(self.layout.start, -self.origin - 1)  # nothing arrives before the run begins
        first, end = time[order].searchsorted([since, self.layout.end], "right")
        return order[first:end]

    @cached_property
    def batch(self) -> Batch:
        time, _, source, bits = (column[self.order] for column in self.packets)
        bits = np.where(bits > 0, bits, self.layout.fixed_bits[source])
        return Batch(time + self.origin, self.layout.owners[source], bits, self.end + 1)

    def arrivals(self, since: int) -> Batch:
        return self.batch

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        self.offers += 1
        self.rows += len(user_ids)
        if self.channel is None:
            return self._plain_gains(frame_index, user_ids)
        return self.channel.gains(frame_index, self.links(user_ids))

    def links(self, user_ids: Ints) -> Ints:
        """Whose channel each has. One flow stands for its device: the tagged one for its own."""
        if (devices := self.layout.devices) is None:
            return user_ids
        return np.where(devices[user_ids] == devices[self.user], self.user, devices[user_ids])

    def draws(self, frame_index: int, user_ids: Ints) -> Floats:
        draws: Floats = self.uniforms[frame_index - self.first_frame].take(user_ids)
        return draws
