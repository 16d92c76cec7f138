"""What earlier stretches teach: the classes of a mixture.

Each class stands for one stretch that carried some of the loss, or of the latency's tail. So the
mixture has as many peaks as the losses have causes, which one fitted law would not.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from netsim.engine.records import DELIVERED
from netsim.rare.intervals import DEPTH
from netsim.rare.mixture import LESSON_LAWS, Classes
from netsim.rare.targets import Family, Target
from schedulers.jit import Floats

_CLASSES = 64  # for a target's losses
_MINOR_CLASSES = 16  # for each cause of them, for its latencies, and for its family's losses
_CAUSE_SHARE = 0.05  # this and the next four are over the share of the losses
_UNKNOWN_SHARE = 0.6
_USUAL_SHARE = 0.2
_TAIL_SHARE = 0.12
_FAMILY_SHARE = 0.15
_LEAST_WEIGHT = 0.3  # of the loss
_PILOT_WEIGHT = 1e-3  # of that; the first losses of a new cause have far too little
_KNOWN_SAMPLES = 4  # effective ones, of a cause


def classes_of(family: Family, rng: np.random.Generator) -> dict[Target, Classes | None]:
    """For each of its targets."""
    own = {target: list(_own_classes(target, rng)) for target in family.targets if target.rounds}
    losses = [parts[0] for target, parts in own.items() if _has_losses(target)]
    shared = []
    if len(family.targets) > 1 and losses:
        shares, lessons = map(np.concatenate, zip(*losses, strict=True))
        picks = rng.choice(len(shares), 2 * _MINOR_CLASSES, p=shares / shares.sum())
        shared.append(Classes(np.full(len(picks), 1 / len(picks)), lessons[picks]))
    found = {}
    for target in family.targets:
        # A target with few stretches of its own leans more on the others.
        share = _FAMILY_SHARE + 200 / (1 + target.stretches)
        parts = own.get(target, []) + [each._replace(shares=share * each.shares) for each in shared]
        found[target] = Classes(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
    return found


def least_weight(target: Target, is_pilot: bool) -> float:
    """A stretch can add no more than its weight, so those far below the loss are seldom run."""
    losses = [target.values(rows).mean() for rows in target.rounds[-3:]]
    share = _LEAST_WEIGHT * (_PILOT_WEIGHT if is_pilot else 1)
    return max(share * float(min(losses, default=0)), DEPTH / 100)


def effective_samples(values: Floats) -> float:
    return float(values.sum() ** 2 / max((values**2).sum(), 1e-300))


def unknown_causes(target: Target) -> list[int]:
    """Those of which the latest rounds have too few samples to say how common they are."""
    rows = pd.concat(target.rounds[-2:])
    values = target.values(rows)
    outcomes = rows["outcome"].to_numpy()
    least = _LEAST_WEIGHT * _PILOT_WEIGHT * values.mean()
    causes = np.unique(outcomes[values > max(least, DEPTH)]).tolist()
    return [
        cause for cause in causes if effective_samples(values[outcomes == cause]) < _KNOWN_SAMPLES
    ]


def _has_losses(target: Target) -> bool:
    return any(
        ((rows["outcome"] != DELIVERED) & (rows["weight"] > 0)).any() for rows in target.rounds
    )


def _own_classes(target: Target, rng: np.random.Generator) -> Iterator[Classes]:
    rows = pd.concat(target.rounds, ignore_index=True)
    values = target.values(rows)
    outcomes = rows["outcome"].to_numpy()
    if not values.any():  # a lost packet is a step towards an outage
        values = rows["weight"].to_numpy() * (outcomes != DELIVERED)
    yield from _picked(rows, values, _CLASSES, 1, rng)
    unknown = unknown_causes(target)
    for cause in np.unique(outcomes[values > 0]):  # one that looks minor may be poorly learnt
        share = _UNKNOWN_SHARE if cause in unknown else _CAUSE_SHARE
        yield from _picked(rows, values * (outcomes == cause), _MINOR_CLASSES, share, rng)
    if not target.family.plan.follows_outage:
        yield from _usual(rows, target)
        yield from _picked(
            rows,
            _tail_values(rows),
            2 * _MINOR_CLASSES,
            _TAIL_SHARE * (1 if target.is_sampled else 2),
            rng,
        )


def _usual(rows: pd.DataFrame, target: Target) -> Iterator[Classes]:
    """More of the true law, if no count gives the common latencies. The loss may need no more."""
    if target.family.gives_latencies and (lesson := max(rows["lesson"], key=len)):
        is_negligible = target.pilots > 2 and target.values(rows).mean() < DEPTH
        true_laws = np.zeros_like(np.frombuffer(lesson, np.int16)).reshape(1, -1, LESSON_LAWS)
        yield Classes(np.array([_USUAL_SHARE * (8 if is_negligible else 1)]), true_laws)


def _tail_values(rows: pd.DataFrame) -> Floats:
    """Each delivered packet's share of those as late or lost, so that every level counts alike."""
    is_delivered = rows["outcome"].to_numpy() == DELIVERED
    weights = rows["weight"].to_numpy()
    _, places = np.unique(np.where(is_delivered, rows["latency"], np.inf), return_inverse=True)
    tails = np.bincount(places, weights)[::-1].cumsum()[::-1][places] / len(rows)
    is_rare = (tails > DEPTH) & (tails < 0.05)
    return np.where(is_delivered & is_rare, weights / tails.clip(DEPTH), 0)


def _picked(
    rows: pd.DataFrame, values: Floats, count: int, share: float, rng: np.random.Generator
) -> Iterator[Classes]:
    """By priority sampling. The root keeps one heavy stretch from taking all."""
    priorities = values / (1 - rng.random(len(values)))
    order = np.argsort(-priorities, kind="stable")[: min(count + 1, np.count_nonzero(values))]
    if not len(order):
        return
    threshold = priorities[order[count]] if len(order) > count else 0
    picks = order[:count]
    shares = np.sqrt(np.maximum(values[picks], threshold))
    shares = shares / shares.sum() + 0.5 / len(picks)
    lessons = np.frombuffer(b"".join(rows["lesson"].to_numpy()[picks]), np.int16)
    yield Classes(share * shares / shares.sum(), lessons.reshape(len(picks), -1, LESSON_LAWS))
