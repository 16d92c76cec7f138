"""One estimate: count a little, learn the proposals, then sample until the answer is known."""

import math

from netsim.inputs.arrivals import user_sources
from netsim.inputs.passes import pattern_frames
from netsim.inputs.tilts.window import MOST_FRAMES
from netsim.inputs.validity import warn_outside_model
from netsim.rare import limits
from netsim.rare.findings import Findings
from netsim.rare.goals import further_needs, growth_to_count, is_counting_quicker
from netsim.rare.plain import PlainRun, Stopped
from netsim.rare.sampler import Sampler
from netsim.rare.stratum import Stratum, strata
from netsim.scenario.schema import MAX_FRAMES, Scenario
from netsim.streams import stream

# Work is in the rough seconds of `work.py`.
MOST_WORK = 44.0
_FIRST_COUNT_WORK, _QUICK_COUNT_WORK, _ROUND_WORK, _FIT_WORK = 0.4, 8.0, 0.2, 1.5
_WORK_PER_FRAME = 1e-3  # if `frames` is given
_FIT_WINDOWS, _LEAST_FITS, _MOST_FITS = 300, 5, 10
_LEARNING_SHARE = 0.6  # of all work, at most
_PLAIN_SHARE = 0.1  # of the work while sampling, unless an answer needs the count
_FIXED_ROUNDS, _LEAST_ROUNDS = 32, 8
_LONGEST_ROUND_FRAMES, _FRAMES_PER_WORK = 2**24, 2e5


class Estimator:
    """If `adaptive`, it runs as long as it needs; otherwise over the scenario's frames.

    A scenario that replays a file is always estimated over its own frames.
    """

    def __init__(self, scenario: Scenario, adaptive: bool) -> None:
        self._scenario, self._is_stationary = scenario, limits.is_stationary(scenario)
        self._is_open = adaptive and not limits.is_recorded(scenario)
        self.budget = MOST_WORK / (1 if self._is_open else 2)
        if not adaptive:
            self.budget = _WORK_PER_FRAME * scenario.frames
        self.is_partial = self._stopping = False
        self._rng = stream(scenario.seed, "windows", scenario.site_name)
        self._samplers: list[Sampler] = []
        self._strata: list[Stratum] = []
        self._pattern_frames = pattern_frames(scenario, user_sources(scenario))
        foreign_frames = 0 if self._is_stationary else scenario.frames
        self._least_frames = max(4 * self._pattern_frames, foreign_frames)

    @property
    def work(self) -> float:
        return sum(sampler.work + sampler.plain.work for sampler in self._samplers)

    def stop(self) -> None:
        """Make `run` return what it has, from a signal handler for one."""
        self._stopping = True
        for sampler in self._samplers:
            sampler.plain.loop.stop()

    def run(self) -> Findings:
        try:
            return self._run()
        except Stopped:
            self.is_partial = True
        has_windows = any(stratum.rows for stratum in self._strata)
        plains = [sampler.plain for sampler in self._samplers[-1 if has_windows else 0 :]]
        plain = max(plains, key=lambda own: own.frames)
        return self._findings(plain, plain.frames)

    def _run(self) -> Findings:
        scenario, endless = self._scenario, self._endless()
        sampler = self._start(endless if self._is_open else scenario)
        plain = sampler.plain
        warn_outside_model(scenario, plain.cell.inputs.channel)
        if not self._is_open:
            plain.loop.passes.warn_if_unfinished(scenario.frames)
        if self._count(plain):
            self._look_for_an_example(endless)
            return self._findings(plain, 0)
        self._strata = strata(plain)
        if self._is_open:
            # With several strata, further work goes to those that the answer turns on.
            self._learn(sampler, _MOST_FITS if len(self._strata) == 1 else _LEAST_FITS - 1)
            return self._sample_until_known(sampler, plain.frames)
        self._learn(self._start(self._for_learning(endless)), _MOST_FITS)
        return self._sample_all_frames(self._start(scenario))

    def _endless(self) -> Scenario:
        scenario = self._scenario
        most = min(MAX_FRAMES, scenario.cell.clock.max_frames) - scenario.warmup_frames
        return scenario.model_copy(update={"frames": most})

    def _start(self, scenario: Scenario) -> Sampler:
        longest = max((stratum.layout.history for stratum in self._strata), default=0)
        from_start = not self._is_stationary or scenario.frames < 4 * longest
        self._samplers.append(Sampler(PlainRun(scenario), self._rng, from_start))
        if self._stopping:
            self._samplers[-1].plain.loop.stop()
        return self._samplers[-1]

    def _findings(self, plain: PlainRun, sampled_frames: int) -> Findings:
        rates_hz = self._samplers[-1].rates_hz()
        return Findings(plain, rates_hz, self._strata, self.work, sampled_frames)

    def _for_learning(self, endless: Scenario) -> Scenario:
        return self._scenario if limits.is_recorded(endless) else endless

    def _count_a_little(self, plain: PlainRun) -> None:
        scenario, frames = plain.scenario, 16
        most = self._most_frames(_FIRST_COUNT_WORK)
        first = min(_FIRST_COUNT_WORK, self.budget / 16)
        while plain.work < first and plain.frames < min(scenario.frames, _LONGEST_ROUND_FRAMES):
            plain.run_to(scenario.warmup_frames + (frames := frames + min(frames, most)))

    def _count(self, plain: PlainRun) -> bool:
        """Count for as long as that promises to be the quicker way. Returns whether it was."""
        scenario = plain.scenario
        self._count_a_little(plain)
        while True:
            # Each is a factor on the run's length: needed, left of its frames, and quick to do.
            growth = growth_to_count(scenario, plain.counts())
            left = scenario.frames / max(plain.frames, 1)
            if growth <= 1 and (
                left <= 1 or (self._is_open and plain.frames >= self._least_frames)
            ):
                return True
            quick = _QUICK_COUNT_WORK * min(len(scenario.users), 2) / max(plain.work, 1e-9)
            if growth > max(1, min(quick, left) if self._is_open else left):
                return False
            if self._is_open and plain.work > self.budget and plain.frames > self._scenario.frames:
                return True
            plain.run_to(scenario.warmup_frames + math.ceil(1.5 * plain.frames))

    def _look_for_an_example(self, endless: Scenario) -> None:
        sampler = self._start(self._for_learning(endless))
        self._strata = strata(sampler.plain)
        self.budget = self.work + min(self.budget / 4, 1.0)
        sampler.plain.run_to(endless.warmup_frames + 64)
        self._learn(sampler, 2)

    def _most_frames(self, work: float) -> int:
        """A limit from the sources' rates, in case the run has only been idle so far."""
        packets = limits.packets_per_frame(self._scenario)
        return math.ceil(_FRAMES_PER_WORK * work / min(max(packets, 1e-6), 1))

    def _round_frames(self, plain: PlainRun, work: float) -> int:
        """For which the plain run does this much work, or more to get through periodic patterns."""
        known = max((own.plain for own in self._samplers), key=lambda own: own.frames)
        frames = work * max(known.frames, 1) / max(known.work, 1e-3)
        frames = max(frames, min(self._pattern_frames / 3, 8 * frames))
        frames = min(frames, self._most_frames(work))
        if limits.is_recorded(plain.scenario):
            frames = max(frames, plain.scenario.end_frame / 16)
        return math.ceil(min(frames, _LONGEST_ROUND_FRAMES))

    def _learn(self, sampler: Sampler, fits: int) -> None:
        """Fit each proposal a few times, and lengthen its history if its losses ask for that."""
        learning = self._strata
        budget = self.work + _LEARNING_SHARE * (self.budget - self.work)
        # The later windows count too, unless the estimate is of particular frames.
        counting_from = 3 if self._is_open and self._is_stationary else math.inf
        sampler.plain.run_to(sampler.plain.scenario.warmup_frames)
        for _ in range(6 * fits):
            learning = [stratum for stratum in learning if stratum.fits < fits]
            if not learning or self.work >= budget:
                return
            if sampler.plain.tick >= sampler.plain.scenario.end_frame:
                sampler = self._start(sampler.plain.scenario)
            work = (budget - self.work) / len(learning)
            windows = {}
            for stratum in learning:
                left = max(2, _LEAST_FITS - stratum.fits)
                own = min(work / left, _FIT_WORK)
                windows[stratum] = min(_FIT_WINDOWS, own / stratum.window_work)
            total = sum(count * stratum.window_work for stratum, count in windows.items())
            sampler.round(self._round_frames(sampler.plain, total / 10), windows, counting_from)
            for stratum in learning:
                stratum.learn()
                can_grow = stratum.layout.history < MOST_FRAMES and work > stratum.work
                if can_grow and stratum.needs_more_history():
                    stratum.lengthen()
            learning = [stratum for stratum in learning if not stratum.is_learnt(_LEAST_FITS)]
            if all(stratum.rows for stratum in self._strata) and is_counting_quicker(
                self._findings(sampler.plain, sampler.plain.frames), self.budget - self.work
            ):
                return

    def _sample_all_frames(self, sampler: Sampler) -> Findings:
        scenario, plain = self._scenario, sampler.plain
        earliest = scenario.warmup_frames - max((s.layout.history for s in self._strata), default=0)
        plain.run_to(earliest)
        frames = math.ceil((scenario.end_frame - plain.tick) / _FIXED_ROUNDS)
        left = max(self.budget - self.work, self.budget / 2)
        work = left / _FIXED_ROUNDS / max(len(self._strata), 1)
        windows = {stratum: work / stratum.window_work for stratum in self._strata}
        for _ in range(_FIXED_ROUNDS):
            sampler.round(frames, windows)
            self._learn_more()
        return self._findings(plain, scenario.frames)

    def _sample_until_known(self, sampler: Sampler, first_frame: int) -> Findings:
        plain, number = sampler.plain, 0
        needs, work = dict.fromkeys(self._strata, 1.0), max(_ROUND_WORK, self.work / 50)
        counting = _PLAIN_SHARE
        while True:
            for _ in range(max(2, number // 6)):
                total = sum(needs.values()) / (1 - counting) / work
                windows = {own: need / total / own.window_work for own, need in needs.items()}
                sampler.round(self._round_frames(plain, counting * work), windows)
                self._learn_more()
                number += 1
                if self.work >= self.budget:
                    break
            findings = self._findings(plain, plain.frames - first_frame)
            needs, needs_count = further_needs(findings)
            is_early = plain.frames - first_frame < self._least_frames
            counts = [row.plain for row in findings.rows]
            if not is_early and growth_to_count(plain.scenario, counts) <= 1:
                return findings
            counting = _PLAIN_SHARE
            if is_early or needs_count:
                counting = 0.5 if needs else 0.8
                needs = {stratum: needs.get(stratum, 0.1) for stratum in self._strata}
            elif not needs and number >= _LEAST_ROUNDS:
                return findings
            if is_counting_quicker(findings, self.budget - self.work):
                counting = 0.95
            needs = needs or dict.fromkeys(self._strata, 1.0)
            if plain.tick >= plain.scenario.end_frame or self.work >= self.budget:
                return findings

    def _learn_more(self) -> None:
        for stratum in self._strata:
            stratum.learn(min(max(_FIT_WINDOWS, stratum.windows / 3), 1500))
