"""What a typical loss looks like: in words, and as one stretch."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from netsim.decibels import to_db
from netsim.engine.records import (
    BLOCKED,
    DELIVERED,
    EXPIRED,
    MISREAD,
    MISSED_GRANT,
    OUTCOMES,
    OVERFLOW,
    PENDING,
    PLAIN_OUTCOMES,
    UNDECODED,
)
from netsim.inputs.arrivals import user_sources
from netsim.inputs.sources.models import mean_rate_hz
from netsim.rare.batch import Task, play, players
from netsim.rare.player import Player
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Plugin, Trace
from netsim.statistics.packets import CAUSE_NAMES, last_useful_tick
from netsim.storage.estimate import TypicalLoss
from netsim.streams import stream
from schedulers.jit import Floats, Ints, Table

_MOST_PACKETS = 200
_NOTABLE_DB = 0.3
_LEAST = 1e-30  # of a power ratio, so that a dead channel has a finite level
_NO_DOWNLINK = len(OUTCOMES)  # an expiry of its own kind
_FATES = {
    UNDECODED: "is sent and fails to decode",
    EXPIRED: "reaches its deadline before it has been sent in full",
    OVERFLOW: "finds its queue full",
    MISSED_GRANT: "is lost because its device misses the grant on the PDCCH",
    MISREAD: "fails, and is not sent again because the base station hears an ACK",
    BLOCKED: "reaches its deadline after waiting for room on the PDCCH",
    _NO_DOWNLINK: "has no downlink slot before its deadline",
}


class Example(NamedTuple):
    """A stretch that lost its tagged packet.

    Attributes:
        packets, tag: its packets, and the row of that one.
        ticks: those from when the cell was last idle, less two, until it was lost.
        gains: (2, ticks) its user's true and reported mean gain, over their long-term means.
        interference_rise: of noise and interference where it was last sent, over their mean.
    """

    weight: float
    packets: Table
    tag: int
    ticks: Ints
    gains: Floats
    interference_rise: float


def typical_loss(scenario: Scenario, task: Task, group: str) -> TypicalLoss | None:
    """From a few more stretches of the target that loses most, which is of this group."""
    ((_, player),) = players(scenario, scenario.seed, [task])
    rows = play(task, player, stream(scenario.seed, "examples"))
    examples = [_example(player, row.weight) for row in rows if row.outcome != DELIVERED]
    if not sum(example.weight for example in examples):
        return None
    found = _typical(player.inputs.scenario, examples)
    if len(scenario.users) == 1:
        return found
    return found._replace(text=f"Most of the loss is in packets of '{group}'. {found.text}")


def _example(player: Player, weight: float) -> Example:
    inputs = player.inputs
    timing = inputs.extent.timing
    packets = player.state.held_packets.copy()
    earlier = packets[: player.tag + 1]
    idle_at = earlier["arrival"][earlier["found_all"] == 0].max(initial=inputs.extent.since)
    first = max(
        timing.tick_from(idle_at + timing.base_station_delay) - 2 * timing.frame,
        inputs.extent.start,
    )
    lost_at = max(packets["closed"][player.tag], inputs.extent.first_tick + 1)
    ticks = np.arange(first, min(lost_at, inputs.end), timing.frame)
    user = np.array([inputs.traffic.user])
    channel = inputs.plain.channel
    gains = np.zeros((2, 0))
    if channel.is_random:
        both = [inputs.gains(tick // timing.frame, user) for tick in ticks.tolist()]
        usual = channel.mean_csi[user] / channel.csi.mean_margin
        gains = np.array([[true.mean(), csi.mean()] for csi, true in both]).T / usual
    return Example(weight, packets, player.tag, ticks, gains, _interference_rise(player))


def _interference_rise(player: Player) -> float:
    inputs, frame = player.inputs, player.aim.frame
    interference = inputs.plain.interference
    if not interference or frame < 0:
        return 1.0
    if inputs.plain.coupling:
        inputs.plain.listen(frame)
    user = np.array([inputs.traffic.user])
    ones = np.ones((1, inputs.plain.channel.grid.points))
    levels = 1 / interference.met(frame, user, ones, player.state.allocation)
    return float(levels.mean() / interference.mean_levels[user].mean())


def _typical(scenario: Scenario, examples: Sequence[Example]) -> TypicalLoss:
    """The weighted medians of what the losses have in common, and the loss nearest to them."""
    causes = np.array([_cause(scenario, example) for example in examples])
    weights = np.array([example.weight for example in examples])
    cause = int(np.bincount(causes, weights).argmax())
    share = weights[causes == cause].sum() / weights.sum()
    examples = [example for example, own in zip(examples, causes, strict=True) if own == cause]
    shares = weights[causes == cause] / weights[causes == cause].sum()
    facts = pd.DataFrame([_facts(scenario, example) for example in examples])
    ranks = facts.apply(lambda own: (own.to_numpy() < own.to_numpy()[:, None]) @ shares)
    ranks += facts.apply(lambda own: (own.to_numpy() == own.to_numpy()[:, None]) @ shares / 2)
    medians = {str(name): facts[name][(ranks[name] - 0.5).abs().idxmin()] for name in facts}
    example = examples[int(((ranks - 0.5) ** 2).sum(axis=1).to_numpy().argmin())]
    text = "Nearly always" if share > 0.95 else f"In {share:.0%} of losses"
    text += f" the packet {_FATES[cause]}. "
    if cause == _NO_DOWNLINK:
        text += "No scheduler can help that; change cell.tdd, the deadline or the arrivals' phase."
    elif found := "; ".join(_circumstances(scenario, medians, example, cause)):
        text += f"Typically {found}."
    else:
        text += "Neither traffic nor channel is unusual then."
    return TypicalLoss(text, _packets(scenario, example), _fades(scenario, example))


def _cause(scenario: Scenario, example: Example) -> int:
    tagged = example.packets[[example.tag]]
    cause = EXPIRED if tagged["outcome"][0] == PENDING else int(tagged["outcome"][0])
    is_too_late = np.isnan(_downlink_waits(scenario, tagged)).all()
    return _NO_DOWNLINK if cause == EXPIRED and scenario.cell.tdd and is_too_late else cause


def _downlink_waits(scenario: Scenario, packets: Table) -> Floats:
    """From each arrival to the first tick that could carry it; NaN if none is in time."""
    timing, users = scenario.timing, scenario.all_users
    ticks = timing.downlink_tick(packets["arrival"] + timing.base_station_delay)
    deadlines = np.array([timing.clock.from_ms(users[u].deadline_ms) for u in packets["user"]])
    waits = ticks - packets["arrival"]
    return np.where(waits <= last_useful_tick(timing, deadlines), waits, np.nan)


def _facts(scenario: Scenario, example: Example) -> dict[str, float]:
    timing, tagged = scenario.timing, example.packets[example.tag]
    ready = timing.tick_from(example.packets["arrival"] + timing.base_station_delay)
    idle = np.flatnonzero(example.packets["found_all"][: example.tag + 1] == 0)
    busy_from = ready[idle[-1] if len(idle) else 0]
    facts = {
        "frames": (ready[example.tag] - busy_from) // timing.frame + 1,
        "packets": np.count_nonzero((busy_from <= ready) & (ready <= ready[example.tag])),
        "bits": tagged["bits"],
        "risk": tagged["risk"],
        "fade_db": 0.0,
        "surprise_db": 0.0,
        "interference_db": to_db(np.array(example.interference_rise), _LEAST).item(),
    }
    is_usable = (example.ticks >= ready[example.tag]) & (timing.slots_at(example.ticks) > 0)
    if example.gains.size and is_usable.any():
        true, csi = example.gains[:, is_usable].mean(axis=1)
        facts |= {"fade_db": -to_db(true, _LEAST), "surprise_db": to_db(csi / true, _LEAST)}
    return facts


def _circumstances(
    scenario: Scenario, facts: dict[str, float], example: Example, cause: int
) -> Iterator[str]:
    frames, packets = int(facts["frames"]), int(facts["packets"])
    settings = [source.settings for source in user_sources(scenario)]
    models = [each for each in settings if not isinstance(each, Trace | Plugin)]
    usual = sum(map(mean_rate_hz, models)) * frames * scenario.cell.clock.frame_s
    if packets > max(1, 1.1 * usual):
        span = "one frame" if frames == 1 else f"{frames} frames"
        against = f", against {usual:.2g} on average" * (len(models) == len(settings))
        yield f"{packets} packets arrive in {span}{against}"
    user = scenario.all_users[example.packets["user"][example.tag]]
    if not isinstance(user.bits, int):
        yield f"it has {int(facts['bits']):,} bits"
    if facts["fade_db"] > _NOTABLE_DB:
        yield f"its channel is {facts['fade_db']:.1f} dB below its mean over the band"
    if facts["surprise_db"] > _NOTABLE_DB:
        yield f"the scheduler takes it to be {facts['surprise_db']:.1f} dB better than it is"
    if facts["interference_db"] > _NOTABLE_DB:
        yield f"interference is {facts['interference_db']:.1f} dB above its mean"
    if cause == UNDECODED:
        yield f"its error probability on the last try is {min(facts['risk'], 1):.1g}"


def _packets(scenario: Scenario, example: Example) -> pd.DataFrame:
    packets, tag = example.packets, example.tag
    tagged, clock, users = packets[tag], scenario.cell.clock, scenario.all_users
    is_shown = (packets["closed"] > example.ticks[0]) | (packets["outcome"] == PENDING)
    shown = np.flatnonzero(is_shown & (packets["arrival"] <= example.ticks[-1]))
    shown = np.union1d(shown[np.argsort(abs(shown - tag), kind="stable")[:_MOST_PACKETS]], tag)
    rows = packets[shown]

    def since_tag_s(times: Ints) -> Floats:
        times_s: Floats = (times - tagged["arrival"]) / clock.steps_per_s
        return times_s

    arrival_s = since_tag_s(rows["arrival"])
    closed = np.where(rows["outcome"] != PENDING, rows["closed"], example.ticks[-1] + clock.frame)
    table = pd.DataFrame(
        {
            "user": [users[user].name for user in rows["user"]],
            "arrival_s": arrival_s,
            "first_sent_s": np.where(
                rows["transmissions"], since_tag_s(rows["first_sent"]), np.nan
            ),
            "closed_s": since_tag_s(closed),
            "deadline_s": arrival_s + [users[user].deadline_ms / 1e3 for user in rows["user"]],
            "bits": rows["bits"],
            "outcome": [PLAIN_OUTCOMES[outcome] for outcome in rows["outcome"]],
            "cause": [CAUSE_NAMES[outcome] for outcome in rows["outcome"]],
            "error_probability": rows["risk"].clip(0, 1),
            "is_tagged": shown == tag,
        }
    )
    if scenario.cell.tdd:
        table["downlink_s"] = arrival_s + _downlink_waits(scenario, rows) / clock.steps_per_s
    return table


def _fades(scenario: Scenario, example: Example) -> pd.DataFrame:
    true, csi = example.gains
    since_tag = example.ticks[: len(true)] - example.packets["arrival"][example.tag]
    time_s = since_tag / scenario.cell.clock.steps_per_s
    return pd.DataFrame(
        {"time_s": time_s, "gain_db": to_db(true, _LEAST), "csi_db": to_db(csi, _LEAST)}
    )
