"""A policy as a scheduler, and the shapes of what it sees and answers."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from netsim.errors import PluginError, ScenarioError, suggest
from netsim.gym.actions import by_elements, by_scores
from netsim.gym.observation import FEATURES, describe_users
from netsim.scenario.scheduler_list import SchedulerEntry, refuse_stray_tables
from netsim.scenario.schema import Scenario, SchedulerSettings
from schedulers import BUILT_INS
from schedulers.contract import RunInfo
from schedulers.jit import Floats, Ints
from schedulers.mac.offer import Offer, TableScheduler

Observation = NDArray[np.float32]
MAX_ACTION_SIZE = 1_000_000
_ACTIONS = ("scores", "allocation")
_IGNORE_WEIGHTS = ("edf", "round-robin")
_WEIGHTED = [name for name in BUILT_INS if name not in _IGNORE_WEIGHTS and "cvxpy" not in name]


@dataclass(frozen=True)
class Interface:
    """Observations and actions are flat, with an equal part for each of `users` in turn.

    Attributes:
        grid: the grant units and slots of a user's action; empty if that is one score.
    """

    users: tuple[str, ...]
    grid: tuple[int, ...]
    scheduler: SchedulerEntry

    @classmethod
    def of(cls, scenario: Scenario, action: str, scheduler: str) -> Self:
        if action not in _ACTIONS:
            raise ScenarioError(f"action = {action!r}: {suggest(str(action), _ACTIONS)}")
        if scheduler not in _WEIGHTED:
            raise ScenarioError(
                f"scheduler = {scheduler!r}: scores need a built-in that heeds weights; "
                f"choose from {', '.join(_WEIGHTED)}"
            )
        grid = (scenario.urllc_units, scenario.timing.data_slots) if action == "allocation" else ()
        users = tuple(scenario.all_users[user].name for user in scenario.urllc_ids)
        if (size := len(users) * math.prod(grid)) > MAX_ACTION_SIZE:
            raise ScenarioError(
                f"an allocation here has {size:,} numbers, above the limit of {MAX_ACTION_SIZE:,}; "
                "use action='scores', or raise cell.grant_subcarriers"
            )
        settings = SchedulerSettings() if grid else _settings_of(scenario, scheduler)
        entry = SchedulerEntry(scheduler, scheduler, settings.options, settings.outer_loop)
        return cls(users, grid, entry)

    @property
    def features(self) -> tuple[str, ...]:
        return (*FEATURES, *(f"snr_{unit}" for unit in range(sum(self.grid[:1]))))

    @property
    def action_size(self) -> int:
        return len(self.users) * math.prod(self.grid)


def _settings_of(scenario: Scenario, built_in: str) -> SchedulerSettings:
    refuse_stray_tables(scenario)
    settings = scenario.scheduler.get(built_in, SchedulerSettings())
    if settings.use not in (None, built_in):
        raise ScenarioError(
            f"[scheduler.{built_in}] has a `use` key that names another scheduler, but scores go "
            f"to the built-in '{built_in}' itself; remove that key, rename the table, or choose "
            "another built-in with scheduler="
        )
    return settings


class Learned(TableScheduler):
    """Asks its policy once in each frame, and keeps that action if packets are given up.

    In a cell with other users than it knows, they take its rows in order. If they are more, the
    policy is asked about as many at a time as it has rows.
    """

    def __init__(self, interface: Interface, policy: Callable[[Observation], Any]) -> None:
        self.interface, self.policy = interface, policy
        self._scheduler = interface.scheduler.build()
        self._users, self._columns = len(interface.users), len(interface.features)
        self._size = interface.action_size
        self._rows: Ints | None = None  # of the run's users; without a run, their ids
        self._asked_again: tuple[int, Floats] | None = None

    def on_start(self, run: RunInfo) -> None:
        names = tuple(name for name in run.user_names if name not in run.full_buffer_names)
        known = self.interface.users if set(self.interface.users) <= set(names) else ()
        in_order = dict.fromkeys(known + names + run.user_names)
        places = {name: row for row, name in enumerate(in_order)}
        self._rows, self._asked_again = np.array([places[name] for name in run.user_names]), None
        if hasattr(self._scheduler, "on_start"):
            self._scheduler.on_start(run)

    @property
    def on_feedback(self) -> Any:
        """The hook exists only if the scheduler has it, since feedback slows a run."""
        return self._scheduler.on_feedback  # type: ignore[attr-defined]

    def observation(self, offer: Offer) -> Observation:
        """Flat. It is several observations in a row if the offer's users need them."""
        rows = self._rows_of(offer)
        parts = 1 + max(rows.tolist()) // self._users
        out = np.zeros((parts * self._users, self._columns), np.float32)
        describe_users(offer, offer.gains, rows, out)
        return out.ravel()

    def fill_grants(self, offer: Offer) -> None:
        if self._asked_again and self._asked_again[0] == offer.index:
            action = self._asked_again[1]
        else:
            action = self._ask(offer)
        rows = self._rows_of(offer)
        if grid := self.interface.grid:
            by_elements(offer, action.reshape(-1, *grid)[rows])
        else:
            by_scores(offer, action, rows, self._scheduler)
        self._asked_again = (offer.index, action) if offer.gives_up else None

    def take(self, frame_index: int, action: Any) -> None:
        """The action for this frame, from a caller that has asked the policy itself."""
        self._asked_again = frame_index, self._checked(action)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """An estimate makes thousands of copies, so they share the policy."""
        other = copy.copy(self)
        other._scheduler = copy.deepcopy(self._scheduler, memo)
        return other

    def _rows_of(self, offer: Offer) -> Ints:
        user_ids = offer.column("user_id")
        return user_ids.copy() if self._rows is None else self._rows.take(user_ids)

    def _ask(self, offer: Offer) -> Floats:
        parts = self.observation(offer).reshape(-1, self._users * self._columns)
        if len(parts) == 1:
            return self._checked(self.policy(parts[0]))
        actions = np.zeros((len(parts), self._size))
        for place in np.unique(self._rows_of(offer) // self._users):
            actions[place] = self._checked(self.policy(parts[place]))
        return actions.ravel()

    def _checked(self, action: Any) -> Floats:
        try:
            numbers = np.array(action, np.float64).ravel()
        except (TypeError, ValueError):
            numbers = np.zeros(0)
        if len(numbers) != self._size or math.isnan(numbers @ numbers):
            shown = " ".join(repr(action).split())
            raise PluginError(
                f"the action {shown:.80} cannot be used; give {self._size:,} numbers from -1 to 1, "
                "none of them NaN"
            )
        return numbers


class Policy:
    """A function, or a model's deterministic prediction without what it was trained with."""

    def __init__(self, policy: Any) -> None:
        network = getattr(policy, "policy", None)
        self._policy: Any = network if hasattr(network, "predict") else policy
        if not (hasattr(self._policy, "predict") or callable(self._policy)):
            raise PluginError(
                f"a {type(policy).__name__} is no policy; give a function from an observation to "
                "an action, or a model with a method predict(observation, deterministic=True)"
            )

    def __call__(self, observation: Observation) -> Any:
        if hasattr(self._policy, "predict"):
            return self._policy.predict(observation, deterministic=True)[0]
        return self._policy(observation)
