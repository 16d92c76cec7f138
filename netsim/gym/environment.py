"""The Gymnasium environment: a driver of the engine that stops at each busy frame."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
import pandas as pd
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import EzPickle

from netsim.engine.cell import Cell
from netsim.engine.core import observe, remainder, step
from netsim.engine.release import release
from netsim.engine.state import State
from netsim.errors import PluginError, ScenarioError
from netsim.gym.outcome import StepOutcome, collect_losses
from netsim.gym.scheduler import Interface, Learned, Observation
from netsim.inputs import Inputs
from netsim.inputs.arrivals import TrafficSources
from netsim.inputs.backlog import check_backlog
from netsim.inputs.validity import warn_outside_model
from netsim.scenario.schema import Scenario
from netsim.statistics.packets import packet_rows
from schedulers.jit import Floats
from schedulers.mac.offer import Offer

_RELEASED_EVERY = 512  # steps
_SEEDS = 2**48
_MOST_IDLE_FRAMES = 100_000  # after an episode, in which its last observation is looked for


class UrllcEnv(gymnasium.Env[Observation, Observation], EzPickle):
    """An episode is one run of the scenario, and is truncated at its end.

    Attributes:
        users: the names of those with packets, in the order of observations and actions.
        features: the names of each one's part of an observation.
    """

    _offer: Offer | None  # the next one to be answered
    _steps: int

    def __init__(
        self,
        scenario: Scenario,
        action: str,
        scheduler: str,
        reward: Callable[[StepOutcome], float] | None,
        keep_packets: bool,
    ) -> None:
        _check(scenario, reward)
        given = {"scenario": scenario, "action": action, "scheduler": scheduler}
        given |= {"reward": reward, "keep_packets": keep_packets}
        EzPickle.__init__(self, **given)
        self.spec = EnvSpec("netsim/Urllc-v0", f"{__name__}:UrllcEnv", kwargs=given)
        self.interface = Interface.of(scenario, action, scheduler)
        self.users, self.features = self.interface.users, self.interface.features
        self._size = len(self.users) * len(self.features)
        self.observation_space = gymnasium.spaces.Box(-1, 1, (self._size,), np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (self.interface.action_size,), np.float32)
        self._scenario, self._reward, self._keeps_packets = scenario, reward, keep_packets
        self._user_ids = np.array(scenario.urllc_ids)
        self._targets = np.array([scenario.all_users[k].allowed_loss for k in self._user_ids])
        self._learned = Learned(self.interface, _never_asked)
        self._sources = TrafficSources(scenario)
        self._begin(scenario)  # so that a bad file is reported now
        warn_outside_model(scenario, self._cell.inputs.channel)
        self._is_running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """The episode has the arrivals and channels of netsim.run(seed=info["seed"])."""
        super().reset(seed=seed)
        seed = int(self.np_random.integers(_SEEDS)) if seed is None else seed
        self._begin(self._scenario.model_copy(update={"seed": seed}))
        self._is_running = True
        return self._observation(), {"seed": seed}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._is_running:
            raise gymnasium.error.ResetNeeded("there is no episode to step; call reset() first")
        cell, now = self._cell, self._cell.state.now
        if self._offer is not None:
            self._learned.take(self._offer.index, action)
        sent = None
        while self._offer is not None and cell.state.now == now:  # again, if it gave up packets
            if cell.base_station.serve(cell.state, cell.inputs) and self._reward:
                sent = self._blocks()
            self._offer = _next_busy_offer(cell.state, cell.inputs)
        self._steps += 1
        if self._steps % _RELEASED_EVERY == 0:
            self._free_memory()
        self._is_running = self._offer is not None
        reward = self._reward_since(now, sent)
        return self._observation(), reward, False, not self._is_running, {}

    @property
    def packets(self) -> pd.DataFrame:
        """The episode's so far, as in `Result.packets`."""
        if not self._keeps_packets:
            raise ScenarioError("this environment keeps no packets; drop keep_packets=False")
        scenario, state = self._cell.scenario, self._cell.state
        packets = remainder(state, self._cell.inputs, state.now)
        counted = packets[packets["arrival"] >= scenario.warmup_frames * state.clock.frame]
        table: pd.DataFrame = packet_rows(scenario, counted).to_pandas()
        return table

    def _begin(self, scenario: Scenario) -> None:
        cell = self._cell = Cell(scenario, self._learned, "the policy", self._sources)
        if scenario.broadband_ids and self._reward:
            cell.serve_broadband()
        self._offer = _next_busy_offer(cell.state, cell.inputs)
        self._steps = 0

    def _observation(self) -> Observation:
        """After the last step it is of the frame that would come next, for a critic to value."""
        offer, cell = self._offer, self._cell
        if offer is None:
            offer = _next_busy_offer(cell.state.copy(), cell.inputs.extended(_MOST_IDLE_FRAMES))
        if offer is None:  # the traffic has ended, so every user is idle
            return np.zeros(self._size, np.float32)
        return self._learned.observation(offer)

    def _blocks(self) -> Floats:
        """(3, users) the bits, error probability and power of the blocks just sent."""
        state = self._cell.state
        grants = state.offer.grants.rows[: state.offer.users]
        blocks = np.zeros((3, len(state.users)))
        sent = grants[grants["sent_bits"] > 0]  # a configured grant may be beside a retransmission
        np.add.at(blocks[0], sent["user_id"], sent["sent_bits"])
        np.maximum.at(blocks[1], sent["user_id"], sent["bler"])
        np.add.at(blocks[2], grants["user_id"], grants["power_w"])
        return blocks[:, self._user_ids]

    def _reward_since(self, tick: int, sent: Floats | None) -> float:
        state, losses = self._cell.state, np.empty(len(self._user_ids))
        reward = collect_losses(state.users, self._user_ids, self._targets, losses)
        if not self._reward:
            return reward
        broadband_bits, frame = 0.0, state.clock.frame
        if state.broadband:
            broadband_bits = float(state.broadband.users["decoded_bits"].sum())
            state.broadband.reset_totals()
        bits, errors, power_w = np.zeros((3, len(losses))) if sent is None else sent
        rest = bits, errors, power_w, broadband_bits, (state.now - tick) // frame
        given = self._reward(StepOutcome(losses, self._targets.copy(), *rest))
        try:
            return float(given)
        except (TypeError, ValueError):
            raise PluginError(f"the reward gave {given!r:.80}; return one number") from None

    def _free_memory(self) -> None:
        state = self._cell.state
        check_backlog(int(state.totals["queued_packets"]), state.now // state.clock.frame)
        self._cell.inputs.forget_before(state.arrived_until)
        if not self._keeps_packets:
            release(state, state.now)


def _next_busy_offer(state: State, inputs: Inputs) -> Offer | None:
    """Frames that only broadband and configured grants use need no action."""
    while (offer := observe(state, inputs)) is not None and not offer.users:
        step(state, inputs)
    return offer


def _check(scenario: Scenario, reward: Any) -> None:
    if scenario.layout:
        raise ScenarioError(
            "an environment is one cell; replace [layout] by [channel.interference] to train, and "
            "then run the policy in the hall with as_scheduler"
        )
    if not scenario.urllc_ids:
        raise ScenarioError("every user has a full buffer; add one with packets to schedule")
    if len(scenario.configured_ids) == len(scenario.urllc_ids):
        raise ScenarioError(
            'every user has a configured grant; give one grant = "dynamic", for the policy to serve'
        )
    if not (reward is None or callable(reward)):
        raise ScenarioError(f"reward = {reward!r:.80}: give a function of a netsim.StepOutcome")


def _never_asked(observation: Observation) -> None:
    raise AssertionError("the environment gives each action itself")
