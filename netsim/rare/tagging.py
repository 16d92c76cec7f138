"""Which of a stratum's packets get a window."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from netsim.inputs.tilts.traffic import RANDOM_SOURCES
from netsim.inputs.tilts.window import MOST_FRAMES, Window, WindowLayout, life_frames
from netsim.rare.phases import Phases
from netsim.rare.timetable import Timetable
from netsim.scenario.traffic import Periodic
from schedulers.jit import Floats, Ints

_FORKS = 5  # windows from one state of the plain run, which is slow to stop
_SPARSE_SHARE = 0.25
_ENOUGH_COLLISIONS = 200
_MOST_WEIGHED_FRAMES = 1_000_000


class Tag(NamedTuple):
    """A packet to follow: one of the timetable's, at `place`, or else a new one of `source`.

    Attributes:
        weight: its chance among all packets, over the chance with which it was chosen.
        packets: for each frame of its round, up to a factor.
    """

    tick: int
    weight: float
    packets: float
    place: int = -1
    source: int = -1


class _Sparse(NamedTuple):
    """Periodic sources whose packets few windows would meet by chance."""

    places: Ints
    period_frames: float
    life: int


class Tagger:
    def __init__(self, layout: WindowLayout, places: Ints, phases: Phases) -> None:
        self._layout, self._places, self._turn, self._phases = layout, places, 0, phases
        self._sparse, self._collisions = _sparse_sources(layout), Counter[int]()
        is_alike = not any(isinstance(source.settings, Periodic) for source in layout.sources)
        self._forks = _FORKS if is_alike else 1

    @property
    def lacks_collisions(self) -> bool:
        """Whether some sparse source's packets do meet these, but did so in few windows."""
        return any(count < _ENOUGH_COLLISIONS for count in self._collisions.values())

    def note(self, window: Window) -> None:
        """A random source's packets differ only by their tick."""
        if window.nats is not None:
            is_random = isinstance(self._layout.tagged.settings, RANDOM_SOURCES)
            self._phases.note(0 if is_random else window.source, window.tick, window.nats)

    def forget(self) -> None:
        self._collisions.clear()

    def tags(
        self, timetable: Timetable, since: int, until: int, count: int, rng: np.random.Generator
    ) -> list[Tag]:
        """About so many of the packets first offered from frame `since` and before `until`."""
        if isinstance(self._layout.tagged.settings, RANDOM_SOURCES):
            since = max(since, int(self._tick(0)) + 1)  # earlier ones would arrive before the run
            return self._new(timetable, since, until, count, rng) if since < until else []
        span = ((tick - 1) * self._layout.frame - self._layout.delay + 1 for tick in (since, until))
        places, times = timetable.arrivals(self._places, *span)
        ticks = np.asarray(self._tick(times))
        chosen = np.resize(rng.permutation(len(places)), count if len(places) else 0)
        density = None
        if self._phases and len(places):
            chosen, density = self._phases.choose(timetable.sources_at(places), ticks, count, rng)
        meeting = [np.isin(ticks, own).nonzero()[0] for own in self._met(timetable, since, until)]
        chosen, weights = self._with_collisions(
            chosen, density, meeting, len(places), until - since, rng
        )
        rows = zip(ticks[chosen].tolist(), weights.tolist(), places[chosen].tolist(), strict=True)
        return [Tag(tick, weight, len(places) / (until - since), at) for tick, weight, at in rows]

    def _new(
        self, timetable: Timetable, since: int, until: int, count: int, rng: np.random.Generator
    ) -> list[Tag]:
        frames = until - since
        chosen = rng.integers(since, until, 1 + count // self._forks).repeat(self._forks)[:count]
        chosen, density = chosen - since, None
        if self._phases and frames <= _MOST_WEIGHED_FRAMES:
            chosen, density = self._phases.choose(0, np.arange(since, until), count, rng)
        meeting = [own - since for own in self._met(timetable, since, until)]
        chosen, weights = self._with_collisions(chosen, density, meeting, frames, frames, rng)
        sources = self._places[(self._turn + np.arange(len(chosen))) % len(self._places)]
        self._turn += len(chosen)
        rows = zip((since + chosen).tolist(), weights.tolist(), sources.tolist(), strict=True)
        return [Tag(tick, weight, 1, source=source) for tick, weight, source in rows]

    def _tick(self, time: Ints | int) -> Ints | int:
        return -(-(time + self._layout.delay) // self._layout.frame)

    def _met(self, timetable: Timetable, since: int, until: int) -> list[Ints]:
        """For each sparse source, the ticks at which a packet's life would overlap one of its."""
        found, layout = [], self._layout
        for sparse in self._sparse:
            span = (since - sparse.life) * layout.frame, (until + layout.life) * layout.frame
            times = timetable.arrivals(sparse.places, span[0] - layout.delay, span[1])[1]
            ticks = np.unique(np.add.outer(self._tick(times), range(1 - layout.life, sparse.life)))
            found.append(ticks[(since <= ticks) & (ticks < until)])
        return found

    def _with_collisions(
        self,
        chosen: Ints,
        uneven: Floats | None,
        meeting: list[Ints],
        total: int,
        frames: int,
        rng: np.random.Generator,
    ) -> tuple[Ints, Floats]:
        """Add more of the `total` candidates, from those that meet each sparse source.

        `uneven` is each candidate's chance of being among those chosen so far, over an even one.
        """
        count, added = len(chosen), []
        for place, (sparse, own) in enumerate(zip(self._sparse, meeting, strict=True)):
            if count and len(own):
                more = int(count * np.clip(sparse.period_frames / frames, 1, 16) / 2 / len(meeting))
                chosen = np.append(chosen, rng.choice(own, more))
                added.append((own, more * total / len(own)))
                self._collisions[place] += more
        density: Floats = count * (np.ones(len(chosen)) if uneven is None else uneven[chosen])
        density += sum((np.isin(chosen, own) * more for own, more in added), 0 * chosen)
        return chosen, count / density


def _sparse_sources(layout: WindowLayout) -> list[_Sparse]:
    places: dict[tuple[int, int], list[int]] = {}
    for place, source in enumerate(layout.sources):
        places.setdefault((source.group, source.number), []).append(place)
    found = []
    for (group, number), own in places.items():
        settings = layout.sources[own[0]].settings
        if isinstance(settings, Periodic) and (group, number) != layout.tagged[1:3]:
            life = life_frames(layout.scenario, layout.scenario.users[group])
            period_frames = layout.steps(settings.period_ms) / layout.frame
            if layout.life + life < _SPARSE_SHARE * period_frames:
                found.append(_Sparse(np.array(own), period_frames, min(life, MOST_FRAMES)))
    return found
