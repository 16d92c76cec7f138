"""The scenario that a call's arguments describe."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from netsim import plugins
from netsim.errors import ScenarioError
from netsim.scenario.loading import ScenarioSource, load_scenario
from netsim.scenario.paths import located
from netsim.scenario.schema import Scenario


class Arguments(NamedTuple):
    """The arguments of `resolve`, for a sweep, which resolves them again at each point."""

    scenario: ScenarioSource
    schedulers: Sequence[Any] | None
    frames: int | None
    seed: int | None
    overrides: Mapping[str, Any] | None


def resolve(
    scenario: ScenarioSource,
    schedulers: Sequence[Any] | None,
    frames: int | None,
    seed: int | None,
    overrides: Mapping[str, Any] | None,
) -> Scenario:
    """The scenario with a call's arguments written into it."""
    if schedulers is not None:
        listed = schedulers if isinstance(schedulers, list | tuple) else [schedulers]
        schedulers = list(map(_anchored, listed))
    arguments = {"schedulers": schedulers, "frames": frames, "seed": seed}
    given = {key: value for key, value in arguments.items() if value is not None}
    return load_scenario(scenario, {**(overrides or {}), **given})


def resolve_one(
    scenario: ScenarioSource,
    scheduler: Any,
    frames: int | None,
    seed: int | None,
    overrides: Mapping[str, Any] | None,
) -> Scenario:
    """As `resolve`, with one scheduler."""
    if isinstance(scheduler, list | tuple):
        raise ScenarioError("give one scheduler here; netsim.compare() takes a list of them")
    schedulers = None if scheduler is None else [scheduler]
    resolved = resolve(scenario, schedulers, frames, seed, overrides)
    return resolved.model_copy(update={"schedulers": resolved.schedulers[:1]})


def leaves_frames_open(frames: int | None, *changes: Mapping[str, Any] | None) -> bool:
    """Whether a call gave no `frames`, so that an estimate chooses its own length.

    `changes` are its overrides and swept keys. A scenario's own `frames` are meant for counting.
    """
    changed = [key.lower() for keys in changes for key in keys or ()]
    return frames is None and "frames" not in changed


def _anchored(reference: Any) -> Any:
    """A scheduler that was given as an argument, with its file found from the working folder."""
    if isinstance(reference, os.PathLike):
        reference = os.fspath(reference)
    file = plugins.plugin_file(reference)
    return f"{located(file, Path.cwd())}:{plugins.label(reference)}" if file else reference
