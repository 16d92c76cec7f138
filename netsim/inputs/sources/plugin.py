"""Sources that users write themselves, and the checks on what they give."""

import copy
from collections.abc import Iterator
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from netsim import plugins
from netsim.clock import Clock
from netsim.errors import PluginError
from netsim.inputs.sources.base import MAX_PACKETS_PER_FRAME, Chunks
from netsim.scenario.traffic import Plugin
from traffic.processes import CHUNK, Floats, to_steps
from traffic.sizes import MAX_BITS


def plugin_chunks(source: Plugin, user_name: str, clock: Clock, rng: np.random.Generator) -> Chunks:
    place = f"users.{user_name}.traffic"
    who = f"{place}: traffic source '{plugins.label(source.use)}'"
    try:
        # State kept in an object or its options must not pass to the next user or run.
        use, options = copy.deepcopy((source.use, source.options))
    except Exception as error:
        problem = plugins.describe(error)
        raise PluginError(
            f"{who} cannot be copied for each user ({problem}); give its class"
        ) from error
    try:
        plugin = plugins.build("traffic source", use, options)
    except PluginError as error:
        raise PluginError(f"{place}: {error}") from error
    return _checked(_groups(plugin, rng, who), clock, who)


def _groups(plugin: Any, rng: np.random.Generator, who: str) -> Iterator[list[Any]]:
    try:
        arrivals = iter(plugin.arrivals(rng))
        while group := list(islice(arrivals, CHUNK)):
            yield group
    except (Exception, SystemExit) as error:
        raise PluginError(f"{who} failed in arrivals(): {plugins.describe(error)}") from error


def _checked(groups: Iterator[list[Any]], clock: Clock, who: str) -> Chunks:
    given = 0
    last_s = 0.0
    paired = None  # whether it yields (time_s, bits), as its first arrival shows
    crowd_start = crowd = 0  # `crowd` packets have come within a frame of `crowd_start`
    for group in groups:
        if paired is None:
            paired = not isinstance(group[0], Real)
        values = _as_numbers(group, (2,) if paired else ())
        time_s, bits = values.T if paired else (values, np.ones(len(group)))
        is_size = bits == bits.round().clip(1, MAX_BITS)
        rules = {
            "yield only finite times in seconds, or only (time_s, bits) pairs": np.isfinite(time_s),
            "times start at 0 or later and never decrease": time_s >= np.r_[last_s, time_s[:-1]],
            f"bits is a whole number from 1 to {MAX_BITS:,}": is_size,
        }
        for rule, kept in rules.items():
            if not kept.all():
                wrong = int(kept.argmin())
                raise PluginError(
                    f"{who} gave {group[wrong]!r:.80} as arrival {given + wrong + 1}; {rule}"
                )
        time = to_steps(time_s, clock.steps_per_s)
        crowd += len(time)
        if time[-1] - crowd_start >= clock.frame:
            crowd_start = time[-1]
            crowd = 0
        elif crowd > MAX_PACKETS_PER_FRAME:
            raise PluginError(
                f"{who} gave over {MAX_PACKETS_PER_FRAME:,} packets within a frame, which is the "
                f"limit, at {time_s[-1]:g} s; yield times that grow, not the gaps between them"
            )
        yield time, bits.astype(np.int64) if paired else None
        given += len(group)
        last_s = time_s[-1]


def _as_numbers(group: list[Any], shape: tuple[int, ...]) -> Floats:
    """One row of this shape for each item, with NaN for an item that has another form."""
    try:
        values = np.array(group)
        if values.shape[1:] == shape and values.dtype.kind != "U":
            return values.astype(float, casting="same_kind" if values.dtype != object else "unsafe")
    except (TypeError, ValueError, OverflowError):
        pass
    if len(group) == 1:
        return np.full((1, *shape), np.nan)
    return np.concatenate([_as_numbers([item], shape) for item in group])
