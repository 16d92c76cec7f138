"""A hall's users in tables, and the share of them that meets its target over several drops."""

import math

import pandas as pd

from netsim.inputs.drop import Drop
from netsim.statistics import intervals

VERDICTS = ("met", "undecided", "missed")
LEAST_DROPS = 4  # the spread between fewer says nothing


def drop_table(drop: Drop) -> pd.DataFrame:
    """Its types allow for a row that has no place, such as the total."""
    return pd.DataFrame(drop.columns()).astype({"site": "Int64", "line_of_sight": "boolean"})


def with_drop(summary: pd.DataFrame, drop: Drop) -> pd.DataFrame:
    """A summary with a row for each user in order, and perhaps a last one for them all."""
    return summary.join(drop_table(drop))


def groups_with_drop(groups: pd.DataFrame, group_ids: list[range], drop: Drop) -> pd.DataFrame:
    """Only a group of one user has a place."""
    rows = {ids.start: row for row, ids in enumerate(group_ids) if len(ids) == 1}
    return groups.join(drop_table(drop).loc[list(rows)].rename(index=rows))


def shares(users: pd.DataFrame) -> dict[str, float]:
    """The share of all drops' users with each verdict, and limits on the share that is met.

    The lower limit takes every undecided user to miss, and the upper one to meet. Drops are the
    independent samples. As a few say little of their spread, one crowded cell is counted in.
    """
    table = pd.crosstab(users["verdict"], users["drop"]).reindex(VERDICTS, fill_value=0)
    counts = table.to_numpy(float)
    _, undecided, missed = counts
    trials = counts.sum(axis=0)
    cell_users = float(users.groupby(["drop", "site"])["verdict"].transform("size").mean())
    clump = intervals.Clump(cell_users, cell_users)
    *_, most_failing = intervals.Share.of(missed + undecided, trials).interval(clump)
    _, least_failing, _ = intervals.Share.of(missed, trials).interval(clump)
    by_verdict = dict(zip(VERDICTS, (counts.sum(axis=1) / trials.sum()).tolist(), strict=True))
    limits = {"share_low": 1 - float(most_failing), "share_high": 1 - float(least_failing)}
    sizes = {"drops": len(trials), "judged": len(users)}
    return sizes | {f"share_{word}": share for word, share in by_verdict.items()} | limits


def share_verdict(low: float, high: float, wanted: float) -> str:
    return intervals.verdict(1 - high, 1 - low, 1 - wanted)


def drops_to_show(share: float, users: int, sites: int) -> int:
    """Enough to show a share if few users fail. With none, `shares` allows for 3.7 whole cells."""
    cell_users = 1 + users / sites  # in a user's own cell, which tends to be a fuller one
    return max(LEAST_DROPS, math.ceil(5 * cell_users / (1 - share) / users - 1e-9))
