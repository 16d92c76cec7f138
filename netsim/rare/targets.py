"""What is estimated: the loss of each source of each kind of user, and its outages."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from netsim.engine.records import DELIVERED
from netsim.inputs.arrivals import UserSource
from netsim.inputs.sources.models import mean_rate_hz
from netsim.inputs.tilts.stretch import Plan, can_follow_outages, life_frames
from netsim.inputs.tilts.timetable import set_times
from netsim.rare.intervals import Moments
from netsim.rare.plain import PlainRun, count_is_typical
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Plugin, Trace, sources_of
from netsim.scenario.users import PLACING_KEYS, User
from schedulers.jit import Floats

_ENOUGH_STRETCHES = 100  # of a target
_ENOUGH_FOR_A_SUBJECT, _MOST_SUBJECTS = 200, 5  # in a family
_LEAST_POOR, _POOR_SAMPLES = 1000, 6  # stretches, and effective ones among them
_FIRST_HISTORY = 8  # frames, at most


@dataclass(eq=False)
class Family:
    """Targets whose users differ only in where they are. They learn from each other.

    Attributes:
        life: the frames of a stretch from its tagged packet on.
        gives_latencies: whether the common latencies must come from its stretches too.
        subjects: in words, what its laws make likelier.
        lacks_history: whether its last pilot's queues used all the history that they had.
    """

    plan: Plan
    life: int
    gives_latencies: bool
    targets: list["Target"] = field(default_factory=list)
    subjects: list[str] = field(default_factory=list)
    pilot_rounds: int = 0
    lacks_history: bool = False

    @property
    def stretches(self) -> int:
        return sum(target.stretches for target in self.targets)


@dataclass(eq=False)
class Target:
    """The packets of some sources of alike users.

    Attributes:
        numbers: those sources' places among a user's.
        rate_hz: of their packets, for one user.
        rounds: its stretches, a table of `batch.Row` with `batch` and `work` for each round.
        pilots: how many of the first rounds were only for learning.
    """

    users: tuple[int, ...]
    numbers: tuple[int, ...]
    rate_hz: float
    family: Family
    rounds: list[pd.DataFrame] = field(default_factory=list)
    pilots: int = 0
    _next_pilots: int = 0  # its figures stand until that round has ended

    def add(self, rows: pd.DataFrame, is_pilot: bool) -> None:
        self.rounds.append(rows)
        self.pilots = len(self.rounds) if is_pilot else self._next_pilots
        self._next_pilots = self.pilots
        for name in ("rows", "moments"):
            vars(self).pop(name, None)

    def start_anew_if_poor(self, next_stretches: float) -> None:
        """Make pilots of its rounds if a few stretches carry them, and the next round is larger.

        Those few showed a way to lose packets that the mixture lacked, and has now learnt.
        """
        is_replaceable = self.is_sampled and _LEAST_POOR <= len(self.rows) <= next_stretches
        if is_replaceable and self.moments.effective_samples < _POOR_SAMPLES:
            self._next_pilots = len(self.rounds)

    @property
    def stretches(self) -> int:
        return sum(map(len, self.rounds))

    @property
    def exploration(self) -> float:
        """Its stretches, over as many as it takes to have tried each kind of law."""
        family = self.family
        enough = _ENOUGH_FOR_A_SUBJECT * np.clip(len(family.subjects), 1, _MOST_SUBJECTS)
        return float(min(self.stretches / _ENOUGH_STRETCHES, family.stretches / enough))

    @property
    def is_sampled(self) -> bool:
        return len(self.rounds) > self.pilots

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The stretches that count."""
        return pd.concat(self.rounds[self.pilots :], ignore_index=True)

    def values(self, rows: pd.DataFrame) -> Floats:
        """Their mean is the share of its packets that are lost, or that end an outage."""
        is_hit = (
            rows["ends_outage"] if self.family.plan.follows_outage else rows["outcome"] != DELIVERED
        )
        return np.where(is_hit, rows["weight"], 0.0)

    @cached_property
    def moments(self) -> Moments:
        return self.moments_of(self.values(self.rows))

    def moments_of(self, values: Floats) -> Moments:
        return Moments.of(values, self.rows["batch"].to_numpy())

    @property
    def stretch_work(self) -> float:
        return float(self.rounds[-1]["work"].mean())


@dataclass(eq=False)
class Kind:
    """Users who are alike, and so share one estimate.

    Attributes:
        group: the place of their [[users]] entry.
        is_counted: whether their loss is taken from the plain run.
    """

    users: tuple[int, ...]
    group: int
    losses: list[Target] = field(default_factory=list)
    outages: list[Target] = field(default_factory=list)
    is_counted: bool = False

    @property
    def rate_hz(self) -> float:
        """Of all their packets."""
        return len(self.users) * sum(target.rate_hz for target in self.losses)


def kinds_of(plain: PlainRun, scenario: Scenario, unequal: Container[int] = ()) -> list[Kind]:
    """The users of the `unequal` groups are each a kind of their own."""
    families: dict[str, Family] = {}
    gives_latencies = not count_is_typical(scenario)
    kinds = list(_alike_users(plain, unequal))
    for kind in kinds:
        user = scenario.all_users[kind.users[0]]
        likeness = user.model_dump(exclude={"name", "count", "device", *PLACING_KEYS})
        for numbers, rate_hz in _source_rates(plain, scenario, kind.users[0]).items():
            for follows_outage in (False, True) if can_follow_outages(scenario, user) else (False,):
                life = life_frames(scenario, user, follows_outage)
                history = min(max(life - 2, 2), _FIRST_HISTORY)
                new = Family(Plan(follows_outage, history), life, gives_latencies)
                family = families.setdefault(repr((likeness, numbers, follows_outage)), new)
                family.targets.append(Target(kind.users, numbers, rate_hz, family))
                (kind.outages if follows_outage else kind.losses).append(family.targets[-1])
    return kinds


def _alike_users(plain: PlainRun, unequal: Container[int]) -> Iterator[Kind]:
    """An entry's users are alike unless a hall, shadowing, a file or a plug-in tells them apart."""
    scenario = plain.scenario
    may_be_alike = not (scenario.layout or scenario.site) and scenario.channel.is_model
    for group, (entry, users) in enumerate(zip(scenario.users, scenario.group_ids, strict=True)):
        if entry.is_broadband:
            continue
        may_share = may_be_alike and group not in unequal and not _has_file_or_plugin(entry)
        if may_share and not np.ptp(plain.channel.mean_gains[users]):
            yield Kind(tuple(users), group)
        else:
            yield from (Kind((user,), group) for user in users)


def _has_file_or_plugin(user: User) -> bool:
    return any(isinstance(source, Trace | Plugin) for source in sources_of(user.traffic))


def _source_rates(
    plain: PlainRun, scenario: Scenario, user_id: int
) -> dict[tuple[int, ...], float]:
    """A file's or a plug-in's is that of the scenario's own frames. It is left out if that is 0."""
    user = scenario.all_users[user_id]
    clock = scenario.cell.clock
    rates_hz: dict[tuple[int, ...], float] = {}
    for number, settings in enumerate(sources_of(user.traffic)):
        if not isinstance(settings, Trace | Plugin):
            rates_hz[number,] = mean_rate_hz(settings)
            continue
        source = UserSource(user_id, 0, number, settings, settings.bits or user.bits)
        shared = plain.loop.passes.sources
        times, _ = set_times(scenario, shared, source, scenario.end_frame * clock.frame)
        if packets := np.count_nonzero(times >= scenario.warmup_frames * clock.frame):
            rates_hz[number,] = packets / (scenario.frames * clock.frame_s)
    return rates_hz
