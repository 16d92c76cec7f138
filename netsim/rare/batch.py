"""A batch of stretches: the job that one core does at a time."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from netsim.engine.records import DELIVERED
from netsim.inputs.tilts.stretch import Plan, life_frames
from netsim.rare.mixture import Classes, Mixture
from netsim.rare.plain import Stopped
from netsim.rare.player import Outcome, Player
from netsim.rare.scene import Stage, stages
from netsim.scenario.schema import Scenario
from netsim.simulation import signals
from netsim.streams import stream
from schedulers.jit import NONE, compiling

_CHECKED_SHARES = 0.03, 0.1  # of a pilot's stretches: the usual, and the lost, that are run again
_USUAL_WEIGHT = 0.1
_MINOR_LOSS = 0.01  # of the heaviest so far
_WIDE_GRANT = 0.7  # of the band


class Task(NamedTuple):
    """So many stretches, whose tagged packet is of these users' sources with these numbers.

    Attributes:
        least_weight: a stretch with less is run only by a chance, and then gets that weight.
        is_pilot: whether it also notes the history that each needs.
    """

    users: tuple[int, ...]
    numbers: tuple[int, ...]
    plan: Plan
    classes: Classes | None
    least_weight: float
    is_pilot: bool
    stretches: int


class Row(NamedTuple):
    """One stretch. Its `weight` is 0 if it was not run. The last three count its work."""

    weight: float = 0.0
    outcome: int = DELIVERED
    latency: int = 0
    downtime: int = 0
    ends_outage: bool = False
    user: int = NONE  # the tagged one
    phase: int = 0  # of the tagged packet's arrival, within the TDD pattern or the frame
    needed_history: int = NONE
    foresight: int = 0
    lesson: bytes = b""
    frames: int = 0
    users: int = 0
    blocks: int = 0


def run_batch(scenario: Scenario, seed: int, tasks: Sequence[Task]) -> pd.DataFrame:
    """A row for each stretch of each task in turn. `attrs` has the time and what was tilted."""
    began_s = _cpu_s()
    rng = stream(seed, "stretches")
    rows: list[Row] = []
    subjects = []
    for task, player in players(scenario, seed, tasks):
        rows += play(task, player, rng)
        subjects.append([tilt.subject for tilt in player.tilts if tilt.has_laws])
    table = pd.DataFrame(rows)
    table.attrs = {"cpu_s": _cpu_s() - began_s, "subjects": subjects}
    return table


def _cpu_s() -> float:
    return time.process_time() - compiling.spent_s


def players(scenario: Scenario, seed: int, tasks: Sequence[Task]) -> Iterator[tuple[Task, Player]]:
    """Each is ready until the next is asked for."""
    users = scenario.all_users
    longest = max(
        task.plan.history + life_frames(scenario, users[task.users[0]], task.plan.follows_outage)
        for task in tasks
    )
    stage_of: dict[int, Stage] = {}
    for stage in stages(scenario, seed, longest + len(scenario.timing.downlink_slots)):
        stage_of |= dict.fromkeys(stage.cell.user_ids.tolist(), stage)
    for task in tasks:
        yield task, _player(stage_of[task.users[0]], task)


def _player(stage: Stage, task: Task) -> Player:
    user_ids = stage.cell.user_ids
    is_tagged = [
        user_ids[source.user] in task.users and source.number in task.numbers
        for source in stage.sources.all
    ]
    return Player(stage, np.flatnonzero(is_tagged), task.plan)


def play(task: Task, player: Player, rng: np.random.Generator) -> Iterator[Row]:
    mixture = Mixture(player.tilts, task.classes)
    checks_left = np.multiply(_CHECKED_SHARES, task.stretches * task.is_pilot)
    heaviest = 0.0
    for _ in range(task.stretches):
        if signals.received():
            raise Stopped
        player.draw(rng, mixture.choose(rng))
        chance = min(1, mixture.weight() / task.least_weight)
        if rng.random() >= chance:  # it could add little even if its packet were lost
            yield Row(frames=player.frames, users=player.rows)
            continue
        outcome = player.play()
        weight = mixture.weight() / chance
        extent = player.inputs.extent
        row = Row(
            weight,
            *outcome,
            user=player.inputs.traffic.user,
            phase=extent.arrival % extent.timing.period,
            foresight=_foresight(player),
            lesson=mixture.lesson(rng).tobytes(),
        )
        is_lost = int(outcome.outcome != DELIVERED)
        matters = weight > (_MINOR_LOSS * heaviest if is_lost else _USUAL_WEIGHT)
        is_record = is_lost and weight > heaviest and task.is_pilot
        heaviest = max(heaviest, weight * is_lost)
        if is_record or (matters and checks_left[is_lost] > 0):
            checks_left[is_lost] -= 1
            row = row._replace(needed_history=_needed_history(player, outcome))
        yield row._replace(frames=player.frames, users=player.rows, blocks=player.aim.work)


def _foresight(player: Player) -> int:
    """1 if the tagged user got the units that were expected, -1 if not, and 0 if it is all one."""
    expected = set(player.expected_grant)
    got = set(player.first_grant)
    if not 0 < len(expected) < _WIDE_GRANT * player.inputs.scenario.urllc_units or not got:
        return 0
    return 1 if len(got & expected) > _WIDE_GRANT * len(got | expected) else -1


def _needed_history(player: Player, outcome: Outcome) -> int:
    """Its busy history, halved for as long as the stretch then ends as it did."""
    frame = player.inputs.extent.timing.frame
    history = player.busy_history()
    while history:
        shorter = player.replay(history // 2)
        if (shorter.outcome == DELIVERED) != (outcome.outcome == DELIVERED):
            break
        if abs(shorter.latency - outcome.latency) > frame / 2:
            break
        history //= 2
    return history
