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
_USERS_IN_A_FADE = 4  # the user in the fade, and those whom it may crowd out
_UNCORRELATED = 0.1


def fade_share(scenario: Scenario, packets_by_user: Floats) -> float:
    """The share of these users' packets that one fade could take. Our models fade each alone."""
    if not scenario.channel.is_model or not packets_by_user.any():
        return 1.0
    return float(np.sort(packets_by_user)[-_USERS_IN_A_FADE:].sum() / packets_by_user.sum())


def burst_packets(users: Sequence[User]) -> float:
    """The largest burst of these users. It may be too rare for a run, so the scenario tells."""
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
    """A kind of burst. Whichever user sends it, it may crowd out everyone's packets."""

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


def unmet_burst_s(kinds: Iterable[Burst], traffic_s: Floats) -> Floats:
    """How long the cell may be crowded by a burst of a kind that has been met too seldom."""
    crowded_s = np.zeros(len(traffic_s))
    for burst in kinds:
        is_rare = burst.rate_hz * traffic_s < _ENOUGH_BURSTS
        crowded_s[is_rare] = np.maximum(crowded_s[is_rare], 2 * burst.length_s + burst.deadline_s)
    return crowded_s


def run_clump_packets(run_counts: Ints, packets: Floats) -> Floats:
    """The clump that each row's runs of losses show: the mean length of a lost packet's run."""
    lengths = np.arange(run_counts.shape[1])
    lost = run_counts @ lengths
    mean_length = run_counts @ lengths**2 / np.maximum(lost, 1)
    clump: Floats = mean_length * (1 - lost / np.maximum(packets, 1))
    return clump


def correlation_lag(series: Floats) -> int:
    """The last lag before a series first correlates with itself by less than 0.1."""
    if len(series) < 2 or series.max() - series.min() < 1e-6:
        return 0
    swings = series - series.sum() / len(series)
    threshold = _UNCORRELATED * swings.dot(swings)
    lag = 1
    while lag < len(swings) and swings[lag:].dot(swings[:-lag]) >= threshold:
        lag += 1
    return lag - 1


def wander_packets(peak_packets: Ints) -> Ints:
    """The arrivals over which each row's queue can remember its length.

    A random walk takes d^2 steps to move by d, and d is the range of the peaks that were seen.
    """
    longest = peak_packets.max(axis=1)
    shortest = np.where(peak_packets > 0, peak_packets, longest[:, None]).min(axis=1)
    arrivals: Ints = (longest - shortest) ** 2
    return arrivals
