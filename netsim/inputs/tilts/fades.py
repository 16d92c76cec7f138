"""Fades that the scheduler sees in its reports: the tagged user's, and those of the others."""

from functools import lru_cache

import numpy as np

from netsim.inputs.channel.csi import CsiReports
from netsim.inputs.tilts.extent import Extent
from netsim.inputs.tilts.fader import Fader, Frames, Ladders, Units
from netsim.inputs.tilts.laws import NATS, Tilt, ladder
from schedulers.jit import Floats, Ints

MOST_OTHERS = 8  # the users nearest in time to the tagged packet
_MOST_TICKS = 64  # of one packet, in a fade
_FRAME_CHANCE = 0.8
_BAND, _PATCHY, _GRANT = range(3)


class Spans:
    """The frames in which the reports are measured that matter to some packets.

    A direct path that turns may lead from a fair report into a fade. With `looks_ahead`, one span
    therefore has the packets' own first frames.
    """

    def __init__(
        self, extent: Extent, csi: CsiReports, deadline: int, tries: int, looks_ahead: bool
    ) -> None:
        self._looks_ahead = looks_ahead
        self._extent = extent
        self._csi = csi
        self._deadline = deadline
        self._tries = tries
        self._counts = ladder(min(deadline // extent.timing.frame, _MOST_TICKS))
        self.count = len(self._counts) + looks_ahead + 4
        self._find = lru_cache(maxsize=4096)(self._find_spans)
        self._cycle = int(np.lcm(csi.cycle_frames, len(extent.timing.downlink_slots)))

    def of(self, arrivals: Ints, first_frame: int) -> tuple[Frames, ...]:
        """Each packet's first few frames, its HARQ tries, its whole life, and that with a past."""
        timing = self._extent.timing
        firsts = -(-(arrivals + timing.base_station_delay) // timing.frame)
        ends = (arrivals + self._deadline - timing.receiver_delay - timing.slot) // timing.frame + 1
        base = first_frame - first_frame % self._cycle
        lives = zip((firsts - base).tolist(), (ends - base).tolist(), strict=True)
        last = self._extent.end // timing.frame - 1
        return self._find(tuple(lives), first_frame - base, last - base)

    def _find_spans(
        self, lives: tuple[tuple[int, int], ...], first_frame: int, last_frame: int
    ) -> tuple[Frames, ...]:
        timing = self._extent.timing
        each = []
        for first, end in lives:
            first = int(timing.downlink_tick(first * timing.frame)) // timing.frame
            frames = np.arange(first, max(min(end, first + _MOST_TICKS), first + 1))
            life = frames[timing.slots_at(frames * timing.frame) > 0]
            pasts = [np.arange(first - back, life[-1] + 1) for back in (1, len(frames))]
            each.append([*(life[:n] for n in self._counts), life, self._tried(life), *pasts])
        scheduled = list(map(np.concatenate, zip(*each, strict=True)))
        spans = [self._csi.measured(frames) for frames in scheduled]
        if self._looks_ahead:
            spans.insert(1, scheduled[0])
        places = (frames.clip(first_frame, last_frame) - first_frame for frames in spans)
        return tuple(tuple(np.unique(span).tolist()) for span in places)

    def _tried(self, life: Ints) -> Ints:
        timing = self._extent.timing
        ticks = [int(life[0]) * timing.frame]
        for _ in range(self._tries - 1):
            ticks.append(timing.retry_tick(timing.slot_end(ticks[-1], timing.slots_at(ticks[-1]))))
        return np.intersect1d(np.array(ticks) // timing.frame, life)


class OwnFade(Tilt):
    """A law has a kind, a span and a strength.

    The first kind fades the whole band. Where frames are independent, a packet may be lost although
    one of them is as good as ever, so the second fades each frame only by a chance. The third fades
    only the grant that the user is expected to get.
    """

    subject = "deep fades"

    def __init__(
        self, fader: Fader, band: Units, spans: int, is_patchy: bool, follows_grant: bool
    ) -> None:
        self._fader = fader
        self._band = band
        self._is_patchy = is_patchy
        kinds = np.array([1.0, is_patchy, follows_grant][: 2 + follows_grant])
        weights = np.ones((len(kinds), spans, len(NATS))) * kinds[:, None, None]
        self._shape = weights.shape
        super().__init__(weights, true_share=0.4)

    def draw(
        self, rng: np.random.Generator, law: int, user: int, spans: tuple[Frames, ...], grant: Units
    ) -> None:
        """The user's path is pinned in row 0, and `grant` does not depend on it."""
        fader = self._fader
        paths = fader.paths
        link = paths.kinds[user]
        grant = grant or self._band
        if law:
            kind, span, strength = map(int, np.unravel_index(law - 1, self._shape))
            units = grant if kind == _GRANT else self._band
            frames = spans[span]
            if kind == _PATCHY:
                frames = tuple(frame for frame in frames if rng.random() < _FRAME_CHANCE)
            if frames:
                theta = fader.ladders(link, spans, units).thetas[span, strength]
                fader.fade(0, link, frames, units, theta)
        ladders = fader.ladders(link, spans, self._band)
        amplitudes = paths.amplitudes(ladders.frames + paths.first_frame, np.array([user]))[:, 0]
        powers = fader.powers(link.profile, amplitudes, self._band)
        ratios = self.log_ratios[1:].reshape(self._shape)
        ratios[_BAND] = ladders.log_ratios(powers)
        if self._is_patchy:
            ratios[_PATCHY] = _patchy_log_ratios(ladders, powers)
        if len(ratios) > _GRANT:
            ladders = fader.ladders(link, spans, grant)
            ratios[_GRANT] = ladders.log_ratios(fader.powers(link.profile, amplitudes, grant))


def _patchy_log_ratios(ladders: Ladders, powers: Floats) -> Floats:
    frame_norms = ladders.log_norms / ladders.members.sum(axis=1, keepdims=True)
    if_faded = np.exp(-ladders.thetas[..., None] * powers - frame_norms[..., None])
    by_frame = np.log(1 - _FRAME_CHANCE + _FRAME_CHANCE * if_faded)
    ratios: Floats = (by_frame * ladders.members[:, None]).sum(axis=2)
    return ratios


class OthersFade(Tilt):
    """A user in a fade takes resources from the rest. A law fades any one other user, or all."""

    subject = "other users' fades"

    def __init__(self, fader: Fader, band: Units, flows: list[Ints]) -> None:
        """`flows` lists, for each user, all the users on its device."""
        self._fader = fader
        self._band = band
        self._flows = flows
        weights = np.ones((2, 2, len(NATS)))  # one or all, the span, the strength
        weights[1] = NATS < 4
        self._shape = weights.shape
        super().__init__(weights if len(flows) > 1 else None, true_share=0.7)

    def draw(
        self, rng: np.random.Generator, law: int, users: Ints, spans: tuple[Frames, Frames]
    ) -> None:
        """`users` are on different devices."""
        if not len(users):
            self.log_ratios.fill(0)
            return
        fader = self._fader
        paths = fader.paths
        links = [paths.kinds[user] for user in users.tolist()]
        ladders = [fader.ladders(link, spans, self._band) for link in links]
        if law:
            is_for_all, span, strength = np.unravel_index(law - 1, self._shape)
            for k in range(len(users)) if is_for_all else [int(rng.integers(len(users)))]:
                paths.pin(rng, k + 1, self._flows[users[k]])
                theta = ladders[k].thetas[span, strength]
                fader.fade(k + 1, links[k], spans[span], self._band, theta)
        amplitudes = paths.amplitudes(ladders[0].frames + paths.first_frame, users)
        profiles = {link.profile for link in links}
        by_profile = {each: fader.powers(each, amplitudes, self._band) for each in profiles}
        powers = [by_profile[link.profile][:, k] for k, link in enumerate(links)]
        each = np.array(list(map(Ladders.log_ratios, ladders, powers)))
        of_any = np.logaddexp.reduce(each, axis=0) - np.log(len(users))
        self.log_ratios[1:] = np.ravel([of_any, each.sum(axis=0)])
