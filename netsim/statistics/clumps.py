"""How losses may clump, judged from the traffic, the queues and the channel."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Alarm, OnOff, sources_of
from netsim.scenario.users import User
from schedulers.jit import Floats, Ints

_ENOUGH_BURSTS = 20
_USERS_IN_A_FADE = 4  # its own, and those whom that one may crowd out


def clump_packets(users: Sequence[User], mean_found: float, packets_in_one_spell: float) -> float:
    """The packets that one event could take: those queued together or of one burst, and a spell's.

    A spell is a fade, or a time of long queues.
    If packets find `mean_found` others waiting, a packet's group has 1 + 2 * mean_found on average.
    """
    return max(1 + 2 * mean_found, _burst_packets(users)) + packets_in_one_spell


def fade_share(scenario: Scenario, packets_by_user: Floats) -> float:
    """Of some users' packets, those that one fade could take. In our models each has its own."""
    if scenario.channel.fading in ("replay", "plugin") or not packets_by_user.any():
        return 1.0
    return float(np.sort(packets_by_user)[-_USERS_IN_A_FADE:].sum() / packets_by_user.sum())


def _burst_packets(users: Sequence[User]) -> float:
    """A burst may be too rare to turn up in a run, so its size is read from the scenario."""
    alarms: Counter[str] = Counter()
    longest = 0.0
    for source in (source for user in users for source in sources_of(user.traffic)):
        if isinstance(source, Alarm):
            alarms[source.name] += source.packets
        elif isinstance(source, OnOff):
            # Lengths are exponential, so the burst that a given packet is in lasts twice the mean.
            longest = max(longest, 1 + 2 * source.rate_hz * source.on_ms / 1e3)
    return max([longest, *alarms.values()])


class Burst(NamedTuple):
    """Of any user's source, since it may crowd out everyone's packets."""

    length_s: float
    rate_hz: float
    deadline_s: float  # for so long its packets may stay


def bursts(scenario: Scenario) -> Iterator[Burst]:
    for user in scenario.users:
        for source in sources_of(user.traffic):
            if isinstance(source, OnOff):
                rate_hz = 1e3 / (source.on_ms + source.off_ms)
                yield Burst(source.on_ms / 1e3, rate_hz, user.deadline_ms / 1e3)
            elif isinstance(source, Alarm):
                yield Burst(source.spread_ms / 1e3, source.rate_hz, user.deadline_ms / 1e3)


def burst_s(kinds: Iterable[Burst]) -> float:
    """The typical time over which arrivals clump."""
    return max((burst.length_s for burst in kinds), default=0)


def unmet_burst_s(kinds: Iterable[Burst], traffic_s: float) -> float:
    """How long the cell may be crowded by a burst of a kind that has been met too seldom."""
    rare = (burst for burst in kinds if burst.rate_hz * traffic_s < _ENOUGH_BURSTS)
    return max((2 * burst.length_s + burst.deadline_s for burst in rare), default=0)


def run_clump_packets(runs: Ints, packets: float) -> float:
    """What the runs of losses, counted by length, show of a clump: a lost packet's own run."""
    lengths = np.arange(len(runs))
    lost = int(runs @ lengths)
    return float(int(runs @ lengths**2) / max(lost, 1) * (1 - lost / max(packets, 1)))


def correlation_lag(series: Floats) -> int:
    """The last lag before a series first correlates with itself by less than 0.1."""
    if len(series) < 2 or np.ptp(series) < 1e-6:
        return 0
    swings = series - series.mean()
    covariances = np.correlate(swings, swings, "full")[len(swings) - 1 :]
    return int(np.argmax(covariances < 0.1 * covariances[0])) - 1


def wander_packets(peak_packets: Ints) -> int:
    """The arrivals over which a queue can remember: a random walk takes d^2 steps to move by d."""
    found = peak_packets[peak_packets > 0]
    return int(np.ptp(found)) ** 2 if len(found) else 0
