"""A stratum: the packets of one source of like users, with their own proposal and windows."""

import dataclasses
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from netsim.inputs import SeededInputs
from netsim.inputs.arrivals import UserSource, user_sources
from netsim.inputs.channel import Channel
from netsim.inputs.tilts import catalogue
from netsim.inputs.tilts.traffic import RANDOM_SOURCES
from netsim.inputs.tilts.window import (
    MOST_FRAMES,
    Packets,
    Window,
    WindowLayout,
    background_of,
    life_frames,
)
from netsim.rare.grant_prediction import Prober
from netsim.rare.mixture import Catalogue, effective_samples
from netsim.rare.phases import Phases
from netsim.rare.plain import PlainRun
from netsim.rare.proposal_learning import OUTRIGHT_LOSS, Routes, Sample
from netsim.rare.tagging import Tag, Tagger
from netsim.rare.timetable import Timetable
from netsim.rare.trial import ignores_csi, packet_losses, run_window
from netsim.rare.typical import example_of
from netsim.rare.work import window_work
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import OnOff, Periodic
from schedulers.jit import Floats

_MOST_STRATA = 12  # up to which users that differ only in their shadowing are kept apart
_EXPLORING_WINDOWS = 230  # for each input, up to three
ENOUGH_WINDOWS = 2000

# What the estimate keeps of each window. `share` is the packets that it stands for, up to a factor.
WINDOW = np.dtype(
    [
        *(("user", int), ("round", int), ("share", float)),
        *(("weight", float), ("losses", float, 3), ("is_outright", bool), ("latency", int)),
    ]
)


class Stratum:
    """Draws its windows, and learns from them.

    Attributes:
        places: of its sources, among the scenario's.
        rows: a WINDOW for each that counts towards the estimate.
        work, windows, fits: so far with the present history, learning included.
    """

    def __init__(self, layout: WindowLayout, places: list[int], inputs: SeededInputs) -> None:
        self.places, self._inputs = np.array(places), inputs
        self.tagger = Tagger(layout, self.places, Phases(layout.scenario, inputs.channel))
        self._lay_out(layout)

    def _lay_out(self, layout: WindowLayout) -> None:
        self.layout, self.tilts = layout, catalogue(layout, self._inputs)
        priors = [tilts.prior for tilts in self.tilts]
        self.routes = Routes(Catalogue(priors, list(map(background_of, self.tilts))))
        self.rows: list[tuple[int, int, float, float, Floats, bool, int]] = []
        self.work, self.fits, self.learnt_at = 0.0, 0, 0

    @property
    def windows(self) -> int:
        return len(self.routes)

    @property
    def window_work(self) -> float:
        frames = self.layout.history + self.layout.life
        return self.work / self.windows if self.windows else 1e-4 * (3 + frames)

    def sample(
        self,
        plain: PlainRun,
        timetable: Timetable,
        probe: Prober,
        tag: Tag,
        rng: np.random.Generator,
        round_number: int,
        emphasis: float,
    ) -> float:
        """Run one window, and return its work. With no `emphasis` it only serves learning."""
        window = self._window(plain, timetable, probe, tag, rng)
        for tilts, law in zip(self.tilts, self.routes.mixture.draw(rng), strict=False):
            tilts.draw(window, law)
        trial = run_window(plain.cell, window)
        log_ratios = [own.log_ratios(window) for own in self.tilts] or [np.zeros(1)]
        self.tagger.note(window)
        weight, ratios = self.routes.weigh(np.concatenate(log_ratios))
        loss = float(trial.losses.sum())
        example = example_of(window, trial, plain.calm_packets) if loss else None
        is_outright = sum(packet_losses(trial.packets[trial.worst])) >= OUTRIGHT_LOSS
        uniform = 1 - rng.random()
        self.routes.add(
            Sample(weight * tag.weight, loss, trial.latency, uniform, ratios, is_outright, example)
        )
        if emphasis:
            row = (
                window.user,
                round_number,
                tag.packets * tag.weight * emphasis,
                weight,
                trial.losses,
                is_outright,
            )
            self.rows.append((*row, trial.latency))
        work = window_work(window, self._inputs, len(self.tilts), len(ratios))
        self.work += work
        return work

    def _window(
        self,
        plain: PlainRun,
        timetable: Timetable,
        probe: Prober,
        tag: Tag,
        rng: np.random.Generator,
    ) -> Window:
        layout, users = self.layout, plain.cell.state.users
        origin = tag.tick * layout.frame - layout.delay
        columns, first = timetable.around(origin, layout.start, layout.end)
        place = tag.place - first
        if tag.place < 0:
            columns, place = np.hstack([[[0], [0], [tag.source], [0]], columns]), 0
        waiting = (users["queued_packets"] + users["open_blocks"]).nonzero()[0]
        inputs = plain.cell.inputs
        return Window(layout, inputs, rng, probe, waiting, tag.tick, Packets(*columns), place)

    def learn(self, least_windows: float = 1, target: float = 0) -> None:
        """Fit the proposal again, if so many windows have come since the last time."""
        if self.windows - self.learnt_at >= least_windows:
            self.routes.learn(target)
            self.fits, self.learnt_at = self.fits + 1, self.windows

    def is_learnt(self, least_fits: int) -> bool:
        """Whether many windows share in the outright losses, or those are negligible."""
        outright, every = self.routes.losses(outright_only=True)[1], self.routes.losses()[1]
        is_slight = outright.sum() < 1e-4 * every.sum() or every.sum() < 1e-15 * self.windows
        return self.fits >= least_fits and (is_slight or effective_samples(outright) > 10)

    def share_reaching(self, part: float) -> float:
        """The share of the loss whose queues began to grow before this part of the history."""
        samples, weights = self.routes.losses(outright_only=True)
        if not samples:
            return 0.0
        busy = np.array([sample.example.busy_frames for sample in samples if sample.example])
        share = weights.sum() / self.routes.losses()[1].sum()
        weights = np.minimum(weights, np.sort(weights)[-min(10, len(weights))])
        return float(share * (weights @ (busy > part * self.layout.history)) / weights.sum())

    @property
    def is_explored(self) -> bool:
        """Whether so many windows have looked for routes that one which was not found is absent."""
        return self.windows >= min(3, len(self.tilts)) * _EXPLORING_WINDOWS and self.fits >= 4

    @property
    def enough_windows(self) -> int:
        """For lesser routes to turn up too. Bursts have one of each length, and take longer."""
        return ENOUGH_WINDOWS * (1 + isinstance(self.layout.tagged.settings, RANDOM_SOURCES))

    def needs_more_history(self) -> bool:
        """Whether losses follow long spells of queues more often than packets do in any case."""
        samples, weights = self.routes.losses()
        is_long = [
            own.example.busy_frames > 0.75 * self.layout.history for own in samples if own.example
        ]
        weights = weights * [not own.is_outright for own in samples]
        usual = weights @ is_long / weights.sum() if weights.any() else 0
        excess = 0.25 if self.fits > 2 else 0.5  # the first fits find losses only crudely
        return self.fits >= 2 and self.share_reaching(0.75) > usual + excess

    def lengthen(self) -> None:
        """Begin again with over twice the history."""
        history = min(round(2.2 * self.layout.history), MOST_FRAMES)
        self._lay_out(dataclasses.replace(self.layout, history=history))


def strata(plain: PlainRun, users: Collection[int] | None = None) -> list[Stratum]:
    """Those of these users, or of all, but for any whose packets live too long for a window."""
    scenario, inputs = plain.scenario, plain.cell.inputs
    sources, channel = user_sources(scenario), inputs.channel
    is_blind = channel.modes is not None and ignores_csi(plain)
    hears_feedback = plain.cell.state.feedback is not None
    lives = [life_frames(scenario, user) for user in scenario.users]
    found, is_short = [], _past_matters_little(scenario, sources, channel)
    for places in _like_sources(scenario, sources, channel):
        tagged = sources[places[0]]
        is_wanted = users is None or any(sources[place].user in users for place in places)
        if is_wanted and (life := lives[tagged.group]) <= MOST_FRAMES:
            usual = _first_history(scenario, tagged, life, max(lives))
            # A hall's cells are seldom idle, so a shorter history would not reach a calm moment.
            short = life + 1 if scenario.site else life // 2 + 1
            history = short if is_short else usual
            layout = WindowLayout(scenario, sources, tagged, history, is_blind, hears_feedback)
            found.append(Stratum(layout, places, inputs))
    return found


def _has_dear_windows(channel: Channel) -> bool:
    """With matrices and imperfect CSI, each takes dry runs and the weighing of its grant."""
    return not channel.grid.is_scalar and not channel.csi.is_exact


def _like_sources(
    scenario: Scenario, sources: Sequence[UserSource], channel: Channel
) -> list[list[int]]:
    """A stratum's proposal takes many windows to learn, so users may have to share one."""
    groups = list(range(len(scenario.users)))
    is_crowd = _has_dear_windows(channel) and len(scenario.urllc_ids) > _MOST_STRATA
    if is_crowd := is_crowd and not scenario.site:  # in a hall each has its own interferers
        nowhere = dict.fromkeys(("name", "count", "device", "distance_m", "snr_db"))
        kinds = [dict(user) | nowhere for user in scenario.users]
        groups = list(map(kinds.index, kinds))
    by_gain, by_group = defaultdict(list), defaultdict(list)
    for place, source in enumerate(sources):
        by_gain[source.group, source.number, channel.mean_gains[source.user]].append(place)
        by_group[groups[source.group], source.number].append(place)
    return list((by_group if is_crowd or len(by_gain) > _MOST_STRATA else by_gain).values())


def _past_matters_little(
    scenario: Scenario, sources: Sequence[UserSource], channel: Channel
) -> bool:
    """Whether windows are dear, and no burst or retransmission is there to be tilted in them."""
    is_regular = all(isinstance(source.settings, Periodic) for source in sources)
    are_dear = _has_dear_windows(channel) or bool(scenario.site)  # a hall takes very many
    return is_regular and are_dear and scenario.link.max_transmissions == 1


def _first_history(scenario: Scenario, tagged: UserSource, life: int, longest_life: int) -> int:
    """Room for the packets ahead of the tagged one, for part of longer ones, and for its burst."""
    frames = life + max(min(life, 8), min(longest_life // 3, 16))
    if isinstance(tagged.settings, OnOff):
        on_frames = tagged.settings.on_ms / 1e3 / scenario.cell.clock.frame_s
        frames = max(frames, min(round(1.5 * on_frames), 32))
    return min(frames, MOST_FRAMES)
