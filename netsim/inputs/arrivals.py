"""The packets of all users, in batches, in order of arrival."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netsim.errors import ScenarioError
from netsim.inputs.sources.base import MAX_PACKETS_PER_FRAME, Flow
from netsim.inputs.sources.models import draw_sizes, model_flow
from netsim.inputs.sources.plugin import plugin_flow
from netsim.inputs.sources.replay import Replays
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Alarm, PacketBits, Plugin, Source, Trace, sources_of
from netsim.scenario.users import User
from netsim.streams import stream
from traffic.merging import Merged, Packets, merge
from traffic.processes import Integers

BATCH_PACKETS = 4096


class Batch(NamedTuple):
    """Packets in order of time, then of user, then of the user's sources."""

    time: Integers  # clock steps
    user: Integers  # index into scenario.all_users
    bits: Integers
    until: int  # every arrival before this time has now been given, and none at or after it


class UserSource(NamedTuple):
    """One table of one user's `traffic` key."""

    user: int  # index into scenario.all_users
    group: int  # index into scenario.users
    number: int  # its place among the user's sources
    settings: Source
    bits: PacketBits | None  # of packets that bring no size of their own


def user_sources(scenario: Scenario) -> list[UserSource]:
    groups = [group for group, user in enumerate(scenario.users) for _ in range(user.count or 1)]
    return [
        UserSource(owner, groups[owner], number, source, source.bits or user.bits)
        for owner, user in enumerate(scenario.all_users)
        for number, source in enumerate(sources_of(user.traffic))
    ]


def source_flow(scenario: Scenario, source: UserSource, replays: Replays) -> Flow:
    name, clock = scenario.all_users[source.user].name, scenario.cell.clock
    rng = stream(scenario.seed, f"arrival times {source.number}", name)
    if isinstance(source.settings, Trace):
        return replays.flow(source.settings, name)
    if isinstance(source.settings, Plugin):
        return plugin_flow(source.settings, name, clock, rng)
    return model_flow(source.settings, clock, scenario.seed, rng)


def arrival_batches(scenario: Scenario, replays: Replays | None = None) -> Iterator[Batch]:
    """Every arrival of the run. The last batch's `until` is the run's end.

    Bad settings and files are reported by this call or by the first batch.
    """
    _refuse_unlike_alarms(scenario)
    clock, replays = scenario.cell.clock, replays or Replays(scenario)
    sources, owners, rate_hz = [], [], 0.0
    for source in user_sources(scenario):
        flow, user = source_flow(scenario, source, replays), scenario.all_users[source.user]
        size_rng = stream(scenario.seed, f"packet sizes {source.number}", user.name)
        sources.append(_sized(flow, source.settings.bits, user, size_rng))
        owners.append(source.user)
        rate_hz += flow.rate_hz
    if rate_hz * clock.frame_s > MAX_PACKETS_PER_FRAME:
        raise ScenarioError(
            f"users: their traffic averages {rate_hz * clock.frame_s:,.0f} packets a frame, above "
            f"the limit of {MAX_PACKETS_PER_FRAME:,}; lower the rates or the count"
        )
    return _batches(merge(sources, scenario.end_frame * clock.frame), np.array(owners, np.int64))


def _refuse_unlike_alarms(scenario: Scenario) -> None:
    rates_hz: dict[str, float] = {}
    for user in scenario.users:
        for alarm in sources_of(user.traffic):
            if not isinstance(alarm, Alarm):
                continue
            if rates_hz.setdefault(alarm.name, alarm.rate_hz) != alarm.rate_hz:
                raise ScenarioError(
                    f"users.{user.name}.traffic: the alarm '{alarm.name}' already has rate_hz = "
                    f"{rates_hz[alarm.name]:g}; use that rate, or give this alarm another name"
                )


def _sized(
    flow: Flow, source_bits: PacketBits | None, user: User, rng: np.random.Generator
) -> Iterator[Packets]:
    """Sizes come from the source's `bits`, else from its file or plug-in, else from the user's."""
    setting = source_bits or user.bits
    for time, own_bits in flow.chunks:
        if own_bits is not None and source_bits is None:
            yield Packets(time, own_bits)
        elif setting is not None:
            yield Packets(time, draw_sizes(setting, len(time), rng))
        else:
            raise ScenarioError(
                f"users.{user.name}.bits is missing, and its traffic gives no packet sizes; "
                "add a size such as bits = 160"
            )


def _batches(merged: Iterator[Merged], owners: Integers) -> Iterator[Batch]:
    for time, source, bits, until in merged:
        user, start = owners[source], 0
        for cut in np.unique(time[BATCH_PACKETS::BATCH_PACKETS]):
            stop = int(time.searchsorted(cut))
            yield Batch(time[start:stop], user[start:stop], bits[start:stop], int(cut))
            start = stop
        yield Batch(time[start:], user[start:], bits[start:], until)
