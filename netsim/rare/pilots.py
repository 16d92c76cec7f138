"""What pilot rounds decide for a family: its history, and whether it has learnt enough."""

import numpy as np
import pandas as pd

from netsim.engine.records import DELIVERED, EXPIRED, OVERFLOW
from netsim.inputs.tilts.extent import MOST_FRAMES
from netsim.rare.intervals import DEPTH
from netsim.rare.learning import effective_samples, unknown_causes
from netsim.rare.targets import Family, Target
from schedulers.jit import Floats

_LEAST_ROUNDS, _MOST_ROUNDS = 3, 10
_ENOUGH_SAMPLES = 0.04  # effective ones, as a share of a round's stretches
_FULL_ROUND = 500  # stretches; a larger round needs no more effective ones
_IGNORED_SHARE = 0.02  # of the loss, that a shorter history may change
_NEARLY_ALL = 0.9
_SHORT_QUEUE_FRAMES = 7  # so short a history is often used up by chance
_LONGEST_STEP = 64  # frames by which a history grows, unless that is less than half of it


def replan(family: Family) -> bool:
    """Change its plan by its pilot rounds. Returns whether it needs another."""
    family.pilot_rounds += 1
    plan = family.plan
    targets = [target for target in family.targets if target.rounds]
    tables = [pd.concat(target.rounds) for target in targets]
    rows = pd.concat(tables, ignore_index=True)
    shares = np.concatenate(list(map(_shares, targets, tables)))
    needed = _needed_history(family, rows, shares)
    history = _history(family, needed)
    is_full = needed > max(_NEARLY_ALL * plan.history, _SHORT_QUEUE_FRAMES)
    family.lacks_history = is_full and history != family.life
    follows_grant = plan.follows_grant
    if family.pilot_rounds == 1:
        follows_grant = bool(rows["foresight"].sum() > 0)
    family.plan = plan._replace(history=history, follows_grant=follows_grant)
    if history > plan.history or family.pilot_rounds < _LEAST_ROUNDS:
        return True
    return family.pilot_rounds < _MOST_ROUNDS and not _is_learnt(targets)


def _is_learnt(targets: list[Target]) -> bool:
    latest = np.concatenate([_shares(target, target.rounds[-1]) for target in targets])
    is_efficient = effective_samples(latest) >= _ENOUGH_SAMPLES * min(len(latest), _FULL_ROUND)
    is_negligible = all(target.values(target.rounds[-1]).mean() < DEPTH / 10 for target in targets)
    return (is_efficient or is_negligible) and not any(map(unknown_causes, targets))


def _shares(target: Target, rows: pd.DataFrame) -> Floats:
    values = target.values(rows)
    return values / max(values.sum(), 1e-300)


def _history(family: Family, needed: int) -> int:
    """What is needed, and a margin."""
    history = family.plan.history
    wanted = needed + 1 + needed // 2
    if needed < family.life:
        wanted = min(wanted, family.life)
    elif wanted > history:  # a queue has used nearly all, and so would have used more
        wanted = needed + min(2 * needed, max(_LONGEST_STEP, needed // 2))
    if family.pilot_rounds < _LEAST_ROUNDS - 1:
        wanted = max(wanted, history)
    return min(wanted, MOST_FRAMES)


def _needed_history(family: Family, rows: pd.DataFrame, shares: Floats) -> int:
    """With which nearly all the checked stretches end as they did.

    That holds for each cause that may matter, and for the usual stretches, which lose nothing.
    """
    needed = rows["needed_history"].to_numpy()
    outcomes = rows["outcome"].to_numpy()
    weights = rows["weight"].to_numpy()
    is_queued = np.isin(outcomes, (EXPIRED, OVERFLOW))
    # Only a queue can need much. A longer past changes a block's fate by chance, and either way.
    needed = np.where(is_queued, needed, np.minimum(needed, family.life - 1))
    by_loss = np.sqrt(shares) * (is_queued | (weights > DEPTH))
    # The first losses that a long queue gives are far too rare, since their history is too short.
    by_queue = np.sqrt(shares) * is_queued * (weights > DEPTH)
    most = 0
    for importance in (by_loss, by_queue, outcomes == DELIVERED):
        if (checked := importance * (needed >= 0)).any():
            level = 1 - _IGNORED_SHARE
            most = max(
                most, int(np.quantile(needed, level, weights=checked, method="inverted_cdf"))
            )
    return most
