"""Rounds of sampling: the plain run goes on, and windows fork from it on the way."""

from collections.abc import Mapping

import numpy as np

from netsim.inputs.arrivals import user_sources
from netsim.inputs.sources.models import mean_rate_hz
from netsim.inputs.tilts.traffic import RANDOM_SOURCES
from netsim.inputs.tilts.window import MOST_FRAMES, life_frames
from netsim.rare.grant_prediction import prober
from netsim.rare.plain import PlainRun
from netsim.rare.stratum import Stratum
from netsim.rare.timetable import Timetable
from schedulers.jit import Floats

_OVERRUN = 4  # times a round's planned work, at which its learning stops


class Sampler:
    """One plain run and its forks.

    Attributes:
        work: of the windows so far.
    """

    def __init__(self, plain: PlainRun, rng: np.random.Generator, from_start: bool) -> None:
        """Unless `from_start`, packets are not tagged until a whole history lies behind them."""
        scenario = plain.scenario
        self.plain, self._rng, self._from_start = plain, rng, from_start
        self._sources = user_sources(scenario)
        self.timetable = Timetable(scenario, self._sources, plain.cell.inputs.sources)
        self._packets, self._frames = np.zeros(len(self._sources)), 0
        self._probe = prober(scenario, plain.cell)
        longest = max(life_frames(scenario, user) for user in scenario.users)
        self._longest_life = min(longest, MOST_FRAMES)
        self.work, self._rounds = 0.0, 0

    def rates_hz(self) -> Floats:
        """Of each source: the model's, or else as met so far."""
        rates_hz = self._packets / max(self._frames, 1) / self.plain.scenario.cell.clock.frame_s
        for place, source in enumerate(self._sources):
            if isinstance(source.settings, RANDOM_SOURCES):
                rates_hz[place] = mean_rate_hz(source.settings)
        return rates_hz

    def round(self, frames: int, windows: Mapping[Stratum, float], least_fits: float = 0) -> None:
        """Go on by so many frames, with about so many windows for each stratum.

        Those of a stratum with fewer than `least_fits` only serve learning.
        """
        plain, rng, scenario = self.plain, self._rng, self.plain.scenario
        now, frame = plain.tick, scenario.cell.clock.frame
        reach = max((own.layout.history + own.layout.life for own in windows), default=0)
        delay = scenario.cell.clock.from_ms(scenario.link.base_station_delay_ms)
        self.timetable.cover(
            (now - 1 - self._longest_life) * frame - delay, (now + frames + reach) * frame
        )
        first, last = max(now, scenario.warmup_frames), min(now + frames, scenario.end_frame)
        met = self.timetable.sources(first * frame, last * frame)
        self._packets += np.bincount(met, minlength=len(self._sources))
        self._frames += max(0, last - first)
        # Later proposals are better. Where any frames stand for all, their windows may count more.
        emphasis = {own: 1.0 if self._from_start else own.windows + 1.0 for own in windows}
        emphasis = {own: emphasis[own] * (own.fits >= least_fits) for own in windows}
        forks = []
        for stratum, wanted in windows.items():
            history = stratum.layout.history
            since = 0 if self._from_start and now == 0 else now + history
            since = max(since, scenario.warmup_frames)
            until = min(now + frames + history, scenario.end_frame)
            if since < until:
                count = int(wanted * (until - since) / frames + rng.random())
                tags = stratum.tagger.tags(self.timetable, since, until, count, rng)
                if not emphasis[stratum]:
                    stratum.tagger.forget()
                forks += [(tag.tick - history, stratum, tag) for tag in tags]
        # Before a stratum's first window, its work is only a guess.
        most = {own: own.work + _OVERRUN * n * own.window_work for own, n in windows.items()}
        for tick, stratum, tag in sorted(forks, key=lambda fork: fork[0]):
            if not emphasis[stratum] and stratum.work > most[stratum]:
                continue
            if tick > plain.tick or plain.loop.stopping:
                plain.run_to(tick)
                plain.loop.hand_on()
            self.work += stratum.sample(
                plain, self.timetable, self._probe, tag, rng, self._rounds, emphasis[stratum]
            )
        plain.run_to(now + frames)
        self._rounds += 1
