"""Which packets to tag more often: those whose place in the TDD and CSI cycles loses most.

A packet that meets a short frame or an old report may lose a million times more than the others.
"""

import math
from collections import defaultdict

import numpy as np

from netsim.inputs.channel import Channel
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats, Ints

_EVEN_SHARE = 0.3  # so no tag's weight is above its inverse
_LONGEST_CYCLE_FRAMES, _KEPT_WINDOWS = 320, 15


class Phases:
    """How rare a loss looked in the windows of each source and tick of the cycle."""

    def __init__(self, scenario: Scenario, channel: Channel) -> None:
        tdd_frames = len(scenario.timing.downlink_slots)
        cycle = math.lcm(tdd_frames, channel.csi.cycle_frames)
        self._cycle = cycle if cycle <= _LONGEST_CYCLE_FRAMES else tdd_frames
        self._nats: dict[int, list[float]] = defaultdict(list)

    def __bool__(self) -> bool:
        return bool(self._nats)

    def note(self, source: int, tick: int, nats: float) -> None:
        own = self._nats[source * self._cycle + tick % self._cycle]
        own[:] = [*own[1 - _KEPT_WINDOWS :], nats]

    def choose(
        self, sources: Ints | int, ticks: Ints, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """The places of so many of these packets, and for all, their chance over an even one."""
        keys, places = np.unique(sources * self._cycle + ticks % self._cycle, return_inverse=True)
        typical = {key: float(np.median(own)) for key, own in self._nats.items()}
        least = min(typical.values())  # which the phases not met yet are taken to have
        nats = np.array([typical.get(key, least) for key in keys.tolist()])[places]
        roots = np.exp((nats.min() - nats) / 2)
        density = _EVEN_SHARE + (1 - _EVEN_SHARE) * roots / roots.mean()
        order = rng.permutation(len(density))
        edges = density[order].cumsum()
        steps = (np.arange(count) + rng.random()) * (edges[-1] / max(count, 1))
        return order.take(edges.searchsorted(steps), mode="clip"), density
