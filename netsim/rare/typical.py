"""What a typical loss looks like: in words, and as one window."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from netsim.decibels import to_db
from netsim.engine.records import DELIVERED, EXPIRED, OUTCOMES, OVERFLOW, PENDING, UNDECODED
from netsim.inputs.tilts.window import Window, WindowLayout
from netsim.rare.trial import Trial
from netsim.scenario.schema import Scenario
from netsim.statistics.packets import last_useful_tick
from netsim.storage.estimate import TypicalLoss
from schedulers.jit import Floats, Table

_MOST_PACKETS = 200
_NOTABLE_DB = 0.3
_LEAST = 1e-30  # of a power ratio, so that a dead channel has a finite level
_NO_DOWNLINK = len(OUTCOMES)  # an expiry of its own kind
_FATES = {
    UNDECODED: "is sent and fails to decode",
    EXPIRED: "reaches its deadline before it has been sent in full",
    OVERFLOW: "finds its queue full",
    _NO_DOWNLINK: "has no downlink slot before its deadline",
}


class Example(NamedTuple):
    """A window that may lose a packet.

    Attributes:
        tick: the number of that packet's first frame.
        busy_frames: before that packet's first, since one last found the queues short.
        gains: (2, frames) the tagged user's true and reported mean gain, over its long-term mean.
        interference_rise: as in `Window`.
    """

    trial: Trial
    tick: int
    busy_frames: int
    gains: Floats | None
    interference_rise: float


def example_of(window: Window, trial: Trial, calm_packets: int) -> Example:
    earlier, layout = trial.packets[: trial.worst + 1], window.layout
    calm = np.flatnonzero(earlier["found_all"] <= calm_packets)
    busy_frames = layout.history + 1
    if len(calm):
        busy_frames = int(window.origin - earlier["arrival"][calm[-1]]) // layout.frame
    gains = None if window.channel is None else window.channel.levels()
    return Example(trial, window.tick, busy_frames, gains, window.interference_rise)


def typical_loss(
    layout: WindowLayout, examples: Sequence[Example], weights: Floats, rate_hz: float
) -> TypicalLoss:
    """The weighted medians of what the losses have in common, and the loss nearest to them."""
    causes = np.array([_cause(layout.scenario, example.trial) for example in examples])
    cause = int(np.bincount(causes, weights).argmax())
    share, weights = weights[causes == cause].sum() / weights.sum(), weights[causes == cause]
    examples = [example for example, own in zip(examples, causes, strict=True) if own == cause]
    facts = pd.DataFrame([_facts(layout, example) for example in examples])
    shares = weights / weights.sum()
    ranks = facts.apply(lambda own: (own.to_numpy() < own.to_numpy()[:, None]) @ shares)
    ranks += facts.apply(lambda own: (own.to_numpy() == own.to_numpy()[:, None]) @ shares / 2)
    medians = {str(name): facts[name][(ranks[name] - 0.5).abs().idxmin()] for name in facts}
    example = examples[int(((ranks - 0.5) ** 2).sum(axis=1).to_numpy().argmin())]
    owner = layout.owners.searchsorted(example.trial.packets["user"][example.trial.worst])
    group = layout.scenario.users[layout.sources[owner].group].name
    text = f"Most of the loss is in packets of '{group}'. " * (len(layout.scenario.users) > 1)
    text += f"{'Nearly always' if share > 0.95 else f'In {share:.0%} of losses'} "
    text += f"the packet {_FATES[cause]}. " + _circumstances(layout, medians, cause, rate_hz)
    return TypicalLoss(text, _packets(layout, example), _fades(layout, example))


def _cause(scenario: Scenario, trial: Trial) -> int:
    cause = int(trial.losses.argmax()) + UNDECODED
    is_too_late = np.isnan(_downlink_waits(scenario, trial.packets[[trial.worst]])).all()
    return _NO_DOWNLINK if cause == EXPIRED and scenario.cell.tdd and is_too_late else cause


def _downlink_waits(scenario: Scenario, packets: Table) -> Floats:
    """From each arrival to the first tick that could carry it; NaN if none is in time."""
    timing, users = scenario.timing, scenario.all_users
    ticks = timing.downlink_tick(packets["arrival"] + timing.base_station_delay)
    deadlines = np.array([timing.clock.from_ms(users[u].deadline_ms) for u in packets["user"]])
    waits = ticks - packets["arrival"]
    return np.where(waits <= last_useful_tick(timing, deadlines), waits, np.nan)


def _facts(layout: WindowLayout, example: Example) -> dict[str, float]:
    trial, tagged = example.trial, example.trial.packets[example.trial.worst]
    origin = example.tick * layout.frame - layout.delay
    frames = min(example.busy_frames, layout.history) + 1
    arrivals = trial.packets["arrival"]
    facts = {
        "frames": frames,
        "packets": np.count_nonzero(
            (arrivals > origin - frames * layout.frame) & (arrivals <= origin)
        ),
        "bits": tagged["bits"],
        "risk": tagged["risk"],
        "transmissions": tagged["transmissions"],
        "fade_db": 0.0,
        "surprise_db": 0.0,
        "interference_db": to_db(np.array(example.interference_rise), _LEAST).item(),
    }
    if example.gains is not None:
        lived = max(1, -((example.tick * layout.frame - tagged["closed"]) // layout.frame))
        gains = example.gains[:, layout.history :][:, :lived]
        ticks = (example.tick + np.arange(gains.shape[1])) * layout.frame
        if (usable := layout.scenario.timing.downlink_tick(ticks) == ticks).any():
            true, csi = gains[:, usable].mean(axis=1)
            facts |= {"fade_db": -to_db(true, _LEAST), "surprise_db": to_db(csi / true, _LEAST)}
    return facts


def _circumstances(
    layout: WindowLayout, facts: dict[str, float], cause: int, rate_hz: float
) -> str:
    def parts() -> Iterator[str]:
        frames, packets = int(facts["frames"]), int(facts["packets"])
        usual = rate_hz * frames * layout.scenario.cell.clock.frame_s
        if packets > max(1, 1.1 * usual):
            span = "one frame" if frames == 1 else f"{frames} frames"
            yield f"{packets} packets arrive in {span}, against {usual:.2g} on average"
        if not isinstance(layout.tagged.bits, int):
            yield f"it has {int(facts['bits']):,} bits"
        if facts["fade_db"] > _NOTABLE_DB:
            yield f"its channel is {facts['fade_db']:.1f} dB below its mean over the band"
        if facts["surprise_db"] > _NOTABLE_DB:
            yield f"the scheduler takes it to be {facts['surprise_db']:.1f} dB better than it is"
        if facts["interference_db"] > _NOTABLE_DB:
            yield f"interference is {facts['interference_db']:.1f} dB above its mean on its REs"
        if cause == UNDECODED:
            yield f"its error probability on the last try is {min(facts['risk'], 1):.1g}"

    if cause == _NO_DOWNLINK:
        return "No scheduler can help that; change cell.tdd, the deadline or the arrivals' phase."
    found = "; ".join(parts())
    return f"Typically {found}." if found else "Neither traffic nor channel is unusual then."


def _packets(layout: WindowLayout, example: Example) -> pd.DataFrame:
    packets, tag = example.trial.packets, example.trial.worst
    tagged, steps_per_s = packets[tag], layout.scenario.cell.clock.steps_per_s
    since = _shown_from(layout, example) * layout.frame
    shown = np.flatnonzero((packets["closed"] > since) | (packets["outcome"] == PENDING))
    shown = np.sort(shown[np.argsort(abs(shown - tag), kind="stable")[:_MOST_PACKETS]])
    rows, users = packets[np.union1d(shown, tag)], layout.scenario.all_users
    is_tagged = np.union1d(shown, tag) == tag
    # A block's failure is averaged and not drawn, so the window may have delivered the packet.
    outcomes = np.where(is_tagged & (rows["outcome"] == DELIVERED), UNDECODED, rows["outcome"])

    stop_s = (-(-tagged["closed"] // layout.frame) * layout.frame - tagged["arrival"]) / steps_per_s

    def time_s(name: str) -> Floats:
        times: Floats = (rows[name] - tagged["arrival"]) / steps_per_s
        return times

    table = pd.DataFrame(
        {
            "user": [users[user].name for user in rows["user"]],
            "arrival_s": time_s("arrival"),
            "first_sent_s": np.where(rows["transmissions"] > 0, time_s("first_sent"), np.nan),
            "closed_s": np.where(rows["outcome"] != PENDING, time_s("closed"), stop_s),
            "deadline_s": time_s("arrival") + [users[u].deadline_ms / 1e3 for u in rows["user"]],
            "bits": rows["bits"],
            "outcome": [OUTCOMES[outcome] for outcome in outcomes],
            "error_probability": rows["risk"].clip(0, 1),
            "is_tagged": is_tagged,
        }
    )
    if layout.scenario.cell.tdd:
        waits_s = _downlink_waits(layout.scenario, rows) / steps_per_s
        table["downlink_s"] = table["arrival_s"] + waits_s
    return table


def _fades(layout: WindowLayout, example: Example) -> pd.DataFrame:
    true, csi = np.zeros((2, 0)) if example.gains is None else example.gains
    ticks = example.tick - layout.history + np.arange(len(true))
    arrival = example.trial.packets["arrival"][example.trial.worst]
    time_s = (ticks * layout.frame - arrival) / layout.scenario.cell.clock.steps_per_s
    gain_db, csi_db = to_db(true, _LEAST), to_db(csi, _LEAST)
    fades = pd.DataFrame({"time_s": time_s, "gain_db": gain_db, "csi_db": csi_db})
    return fades[ticks >= _shown_from(layout, example)].reset_index(drop=True)


def _shown_from(layout: WindowLayout, example: Example) -> int:
    return example.tick - min(example.busy_frames + 2, layout.history)
