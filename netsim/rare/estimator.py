"""One estimate: count a little, learn the proposals, then sample until the answer is known."""

import math
from collections import Counter
from collections.abc import Iterator

from netsim.inputs.arrivals import user_sources
from netsim.rare import limits
from netsim.rare.evidence import PRECISION, Evidence, Figure, counted
from netsim.rare.findings import Findings
from netsim.rare.plain import PlainRun
from netsim.rare.sampler import Sampler
from netsim.rare.stratum import MOST_FRAMES, Stratum, strata
from netsim.rare.timetable import pattern_frames
from netsim.rare.trial import ignores_csi
from netsim.scenario.schema import MAX_FRAMES, Scenario
from netsim.statistics.intervals import verdict
from netsim.streams import stream

MOST_WORK = 44.0  # in the rough seconds of `work.py`, as are the next three
_FIRST_COUNT, _QUICK_COUNT, _ROUND = 0.4, 8.0, 0.2
_WORK_PER_FRAME = 1e-3  # if `frames` is given
_LESSON_WINDOWS, _LEAST_LESSONS, _MOST_LESSONS = 300, 5, 10
_LESSON_WORK = 1.5
_LEARNING_SHARE = 0.6  # of all work, at most
_FIXED_ROUNDS, _LEAST_ROUNDS, _LEAST_WINDOWS = 32, 8, 2000
_LONGEST_ROUND_FRAMES = 2**24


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
        self._rng = stream(scenario.seed, "windows")
        self._samplers: list[Sampler] = []
        self._strata: list[Stratum] = []
        self._pattern_frames = pattern_frames(scenario, user_sources(scenario))

    @property
    def work(self) -> float:
        return sum(sampler.work + sampler.plain.work for sampler in self._samplers)

    def run(self) -> Findings:
        scenario = self._scenario
        most = min(MAX_FRAMES, scenario.cell.clock.max_frames) - scenario.warmup_frames
        endless = scenario.model_copy(update={"frames": most})
        sampler = self._start(endless if self._is_open else scenario)
        plain = sampler.plain
        if self._count(plain):
            self._look_for_an_example(endless)
            return Findings(sampler, self._strata, self.work, 0)
        self._stratify(plain)
        if self._is_open:
            self._learn(sampler, self._strata, _MOST_LESSONS)
            return self._sample_until_known(sampler)
        self._learn(self._start(self._for_learning(endless)), self._strata, _MOST_LESSONS)
        return self._sample_all_frames(self._start(scenario))

    def _start(self, scenario: Scenario) -> Sampler:
        longest = max((stratum.layout.history for stratum in self._strata), default=0)
        from_start = not self._is_stationary or scenario.frames < 4 * longest
        self._samplers.append(Sampler(PlainRun(scenario), self._rng, from_start))
        return self._samplers[-1]

    def _for_learning(self, endless: Scenario) -> Scenario:
        return self._scenario if limits.is_recorded(endless) else endless

    def _stratify(self, plain: PlainRun) -> None:
        scenario, loop = plain.scenario, plain.loop
        is_blind = loop.inputs.channel.modes is not None and ignores_csi(loop)
        self._strata = strata(scenario, user_sources(scenario), loop.inputs.channel, is_blind)

    def _count(self, plain: PlainRun) -> bool:
        """Count for as long as that promises to be the quicker way. Returns whether it was."""
        scenario, frames = plain.scenario, 16
        first = min(_FIRST_COUNT, self.budget / 16)
        while plain.work < first and plain.frames < min(scenario.frames, _LONGEST_ROUND_FRAMES):
            plain.run_to(scenario.warmup_frames + (frames := 2 * frames))
        least = max(4 * self._pattern_frames, 0 if self._is_stationary else self._scenario.frames)
        while True:
            growth, left = self._growth_to_count(plain), scenario.frames / max(plain.frames, 1)
            if growth <= 1 and (left <= 1 or (self._is_open and plain.frames >= least)):
                return True
            quick = _QUICK_COUNT * min(len(scenario.users), 2) / max(plain.work, 1e-9)
            if growth > max(1, min(quick, left) if self._is_open else left):
                return False
            if self._is_open and plain.work > self.budget and plain.frames > self._scenario.frames:
                return True
            plain.run_to(scenario.warmup_frames + math.ceil(1.5 * plain.frames))

    def _growth_to_count(self, plain: PlainRun) -> float:
        """How many times longer the run must be for counting to answer every question."""
        *users, cell = map(counted, plain.counts())
        counts = [group.count or 1 for group in plain.scenario.users]
        goals = [PRECISION * count**0.5 for count in counts for _ in range(count)]
        spreads = [cell.spread / PRECISION]
        for user, figure, goal in zip(plain.scenario.all_users, users, goals, strict=True):
            is_decided = verdict(figure.low, figure.high, user.allowed_loss) != "undecided"
            spreads.append(figure.spread / (goal if is_decided else PRECISION))
        return max(spreads) ** 2

    def _look_for_an_example(self, endless: Scenario) -> None:
        sampler = self._start(self._for_learning(endless))
        self._stratify(sampler.plain)
        self.budget = self.work + min(self.budget / 4, 1.0)
        sampler.plain.run_to(endless.warmup_frames + 64)
        self._learn(sampler, self._strata, 2)

    def _round_frames(self, plain: PlainRun, work: float) -> int:
        """For which the plain run does this much work, or more to get through periodic patterns."""
        known = max((own.plain for own in self._samplers), key=lambda own: own.tick)
        frames = work * max(known.tick, 1) / max(known.work, 1e-3)
        frames = max(frames, min(self._pattern_frames / 3, 8 * frames))
        if limits.is_recorded(plain.scenario):
            frames = max(frames, plain.scenario.end_frame / 16)
        return math.ceil(min(frames, _LONGEST_ROUND_FRAMES))

    def _learn(self, sampler: Sampler, learning: list[Stratum], lessons: int) -> None:
        budget = self.work + _LEARNING_SHARE * (self.budget - self.work)
        counting_from = 3 if self._is_open and self._is_stationary else math.inf
        sampler.plain.run_to(sampler.plain.scenario.warmup_frames)
        for _ in range(6 * lessons):
            learning = [stratum for stratum in learning if stratum.lessons < lessons]
            if not learning or self.work >= budget:
                return
            if sampler.plain.tick >= sampler.plain.scenario.end_frame:
                sampler = self._start(sampler.plain.scenario)
            work = (budget - self.work) / len(learning)
            windows = {}
            for stratum in learning:
                left = max(2, _LEAST_LESSONS - stratum.lessons)
                lesson = min(work / left, _LESSON_WORK)
                windows[stratum] = min(_LESSON_WINDOWS, lesson / stratum.window_work)
            total = sum(count * stratum.window_work for stratum, count in windows.items())
            sampler.round(self._round_frames(sampler.plain, total / 10), windows, counting_from)
            for stratum in learning:
                stratum.learn()
                can_grow = stratum.layout.history < MOST_FRAMES and work > stratum.work
                if can_grow and stratum.needs_more_history():
                    stratum.lengthen()
            learning = [stratum for stratum in learning if not stratum.is_learnt(_LEAST_LESSONS)]

    def _sample_all_frames(self, sampler: Sampler) -> Findings:
        scenario, plain = self._scenario, sampler.plain
        earliest = scenario.warmup_frames - max((s.layout.history for s in self._strata), default=0)
        plain.run_to(earliest)
        frames = math.ceil((scenario.end_frame - plain.tick) / _FIXED_ROUNDS)
        work = (
            max(self.budget - self.work, self.budget / 2)
            / _FIXED_ROUNDS
            / max(len(self._strata), 1)
        )
        windows = {stratum: work / stratum.window_work for stratum in self._strata}
        for _ in range(_FIXED_ROUNDS):
            sampler.round(frames, windows)
            self._learn_more()
        return Findings(sampler, self._strata, self.work, scenario.frames)

    def _sample_until_known(self, sampler: Sampler) -> Findings:
        plain, first_frame, number = sampler.plain, sampler.plain.frames, 0
        needs, work = dict.fromkeys(self._strata, 1.0), max(_ROUND, self.work / 50)
        least = max(4 * self._pattern_frames, 0 if self._is_stationary else self._scenario.frames)
        counting = 0.1
        while True:
            for _ in range(max(2, number // 6)):
                total = sum(needs.values()) / (1 - counting) / work
                windows = {own: need / total / own.window_work for own, need in needs.items()}
                sampler.round(self._round_frames(plain, counting * work), windows)
                self._learn_more()
                number += 1
                if self.work >= self.budget:
                    break
            findings = Findings(sampler, self._strata, self.work, plain.frames - first_frame)
            needs, is_bounded = self._needs(findings)
            is_early = plain.frames - first_frame < least
            if is_early or is_bounded:
                counting = 0.5 if needs else 0.8
                needs = {stratum: needs.get(stratum, 0.1) for stratum in self._strata}
            elif not needs and number >= _LEAST_ROUNDS:
                return findings
            needs = needs or dict.fromkeys(self._strata, 1.0)
            if plain.tick >= plain.scenario.end_frame or self.work >= self.budget:
                return findings

    def _needs(self, findings: Findings) -> tuple[dict[Stratum, float], bool]:
        """Each stratum's share of further windows, and whether only counting can help an answer."""
        needs: Counter[Stratum] = Counter()
        is_bounded = False
        for evidence, urgency, figure in self._open_questions(findings):
            sampled = evidence.figures()[0]
            if evidence.is_settled and sampled.is_answer() and figure.unseen > sampled.unseen:
                is_bounded = True
                continue
            is_bounded |= not evidence.is_whole
            needs.update({own: urgency * need for own, need in evidence.needs().items()})
        for stratum in self._strata:
            if len(stratum.rows) < _LEAST_WINDOWS and (stratum.rows or not is_bounded):
                needs.update({stratum: 0.2})
        return dict(needs), is_bounded

    def _open_questions(self, findings: Findings) -> Iterator[tuple[Evidence, float, Figure]]:
        """The cell's loss, each group's, and each verdict that more precision might decide."""
        scenario, first = self._scenario, 0
        *users, cell = findings.rows
        if not cell.figure.is_answer():
            yield (
                cell.evidence,
                (10 if cell.figure.spread > 1.2 * PRECISION else 2) * len(scenario.users),
                cell.figure,
            )
        for group in scenario.users:
            own = range(first, first := first + (group.count or 1))
            evidence = findings.evidence(own)
            is_known = evidence.is_settled and evidence.figures()[0].is_answer()
            if not is_known and not users[own[0]].figure.is_answer():
                yield evidence, 1, evidence.figures()[0]
            for row in users[own.start : own.stop]:
                is_open = (
                    verdict(row.figure.low, row.figure.high, group.allowed_loss) == "undecided"
                )
                if is_open and row.figure.spread > PRECISION / 2:
                    yield row.evidence, 1 / len(own), row.figure

    def _learn_more(self) -> None:
        for stratum in self._strata:
            stratum.learn(min(max(_LESSON_WINDOWS, stratum.windows / 3), 1500))
