"""Learned schedulers: a Gymnasium environment on the engine, and a policy as a scheduler.

Both go through `Learned`, so a policy gives the same packets in either. Only `environment` needs
Gymnasium.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from netsim.errors import ScenarioError
from netsim.gym.scheduler import Learned, Policy
from netsim.scenario.arguments import resolve
from netsim.scenario.loading import ScenarioSource

if TYPE_CHECKING:
    from netsim.gym.environment import UrllcEnv
    from netsim.gym.outcome import StepOutcome
    from schedulers.contract import Scheduler


class MissingDependencyError(ScenarioError, ImportError):
    """An optional package is not installed."""


def make_env(
    scenario: ScenarioSource = "default",
    *,
    action: str = "scores",
    scheduler: str = "sca",
    reward: "Callable[[StepOutcome], float] | None" = None,
    frames: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    keep_packets: bool = True,
) -> "UrllcEnv":
    """Make a Gymnasium environment with a step for each frame in which URLLC has data to send.

    An episode is one run of the scenario, and ends by truncation. Observations and actions are
    flat float32 vectors with values from -1 to 1.

    Args:
        scenario, overrides: As for :func:`run`. The scenario must be a single cell.
        action: "scores" takes one number for each user, whose weight is multiplied by 100 ** score.
            "allocation" takes one for each user, grant unit and slot. Each element of the grid
            then goes to the user with the highest positive number whose deadline allows it.
        scheduler: The built-in scheduler that turns scores into an allocation. With scores of 0 it
            behaves as it does on its own. It cannot be "edf", "round-robin" or a cvxpy reference.
        reward: A function from a step's :class:`StepOutcome` to a number. The default is
            `-sum(expected_losses / loss_target)`.
        frames: The length of an episode in frames, busy or idle, after any warm-up. The default is
            the scenario's.
        keep_packets: Whether to keep the episode's packets for `env.packets`.

    Returns:
        A `gymnasium.Env`. An observation holds the `env.features` of each of `env.users` in turn,
        and `env.packets` is the episode's table so far, like :attr:`Result.packets`.

    Raises:
        ImportError: Gymnasium is not installed. The extra `urllc-netsim[gym]` has it.

    Example:
        >>> import netsim
        >>> env = netsim.make_env("default", frames=100)
        >>> observation, info = env.reset(seed=1)
        >>> len(env.users), len(env.features), observation.shape, env.action_space.shape
        (4, 14, (56,), (4,))
        >>> observation, reward, terminated, truncated, info = env.step([0, 0, 0, 0])
    """
    try:
        import gymnasium  # noqa: F401
    except ImportError:
        raise MissingDependencyError(
            "make_env needs Gymnasium; install it with: pip install 'urllc-netsim[gym]', "
            "or pip install gymnasium"
        ) from None
    from netsim.gym.environment import UrllcEnv

    resolved = resolve(scenario, None, frames, None, overrides)
    return UrllcEnv(resolved, action, scheduler, reward, keep_packets)


def as_scheduler(policy: Any, env: Any) -> "Scheduler":
    """Turn a trained policy into a scheduler.

    Args:
        policy: A function from an observation to an action, or a model with Stable-Baselines3's
            `predict`. It must keep no state, since all copies of the scheduler share it.
        env: The environment from :func:`make_env` on which it was trained. Wrappers that change
            observations or actions are refused.

    Returns:
        A :class:`Scheduler` for :func:`run`, :func:`compare`, :func:`check_scheduler`,
        :func:`estimate_loss` or a campaign.

    Example:
        >>> import netsim
        >>> env = netsim.make_env("default")
        >>> neutral = netsim.as_scheduler(lambda observation: [0, 0, 0, 0], env)
        >>> packets = netsim.run("default", neutral, frames=100).packets
        >>> packets.equals(netsim.run("default", "sca", frames=100).packets)
        True
    """
    interface = getattr(getattr(env, "unwrapped", None), "interface", None)
    if interface is None:
        raise ScenarioError(
            f"as_scheduler takes the environment that make_env gave, not a {type(env).__name__}"
        )
    _refuse_transforms(env)
    return Learned(interface, Policy(policy))


def _refuse_transforms(env: Any) -> None:
    from gymnasium import ActionWrapper, ObservationWrapper

    while env is not env.unwrapped:
        same_spaces = env.observation_space == env.env.observation_space
        if isinstance(env, ActionWrapper | ObservationWrapper) or not same_spaces:
            raise ScenarioError(
                f"the wrapper {type(env).__name__} changes observations or actions, which the "
                "scheduler would not do; make it a part of the policy, and give env.unwrapped"
            )
        env = env.env
