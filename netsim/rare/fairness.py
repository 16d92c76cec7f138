"""Whether a scheduler tells alike users apart, as one does that breaks ties by their order."""

import pandas as pd
from scipy import special

from netsim.engine.records import DELIVERED
from netsim.rare.findings import Findings, counted
from netsim.rare.targets import Kind, Target

_FALSE_ALARMS = 1e-4


def unequal_groups(findings: Findings) -> set[int]:
    """Those whose users share a figure, although they lose more and less."""
    return {
        kind.group
        for kind in findings.kinds
        if any(map(has_unequal_stretches, kind.losses + kind.outages))
        or _has_unequal_counts(findings, kind)
    }


def has_unequal_stretches(target: Target) -> bool:
    """By Pearson's test. No law favours a user, so alike ones lose as many of their stretches."""
    if len(target.users) == 1 or not target.rounds:
        return False
    rows = pd.concat(target.rounds).query("weight > 0")
    is_lost = rows["outcome"] != DELIVERED
    if is_lost.nunique() < 2:
        return False
    by_user = is_lost.groupby(rows["user"]).agg(["mean", "size"])
    squares = (by_user["size"] * (by_user["mean"] - is_lost.mean()) ** 2).sum()
    return bool(special.chdtrc(len(by_user) - 1, squares / is_lost.var()) < _FALSE_ALARMS)


def _has_unequal_counts(findings: Findings, kind: Kind) -> bool:
    """Whether the user who lost most has surely lost more than the one who lost least."""
    if len(kind.users) == 1 or not findings.trusts_count:
        return False
    counts = sorted(
        (findings.user_counts[user] for user in kind.users), key=lambda count: count.lost.sum()
    )
    least, most = (counted(counts[end], _FALSE_ALARMS / len(counts)) for end in (0, -1))
    return bool(most.low > least.high)
