"""How far a scheduler's allocations are from optimal, judged by the proven bound."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from netsim.plugins import get_scheduler
from schedulers.bound import upper_bound
from schedulers.contract import Allocation, Frame
from schedulers.link.judging import carried_bits, predicted_error

SERVED = "served"
SOLVABLE = "failed but solvable"
INFEASIBLE = "proved infeasible"
UNDECIDED = "undecided"

_COLUMNS = {
    "frame": "int64",
    "users": "int64",
    "achieved_bits": "float64",
    "bound_bits": "float64",
    "gap": "float64",
    "status": "str",
}


def audit_frames(samples: Sequence[tuple[Frame, Allocation]]) -> pd.DataFrame:
    """One row for each frame and the legal allocation that a scheduler gave it.

    Columns:
        frame, users: the frame's index in the run, and how many users it held.
        achieved_bits: sum w_k Psi_k over the users who were sent something.
        bound_bits: the proven upper bound on it, for the ideal code; NaN for an infeasible frame.
        gap: 1 - achieved_bits / bound_bits. NaN unless served, because the bound speaks only of
            allocations that meet every demand.
        status: `served` if every waiting bit was sent within its error target. Otherwise
            `failed but solvable` if `sca` serves the frame, `proved infeasible` if nothing can,
            or `undecided`.
    """
    rows = [_audit(frame, allocation) for frame, allocation in samples]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def describe_audit(table: pd.DataFrame) -> str:
    """The table of `audit_frames` in two or three sentences."""
    if table.empty:
        return "No frame was audited, because none had anything to send."
    counts = Counter(table["status"])
    served = counts[SERVED]
    failed = len(table) - served
    frames = "frame" if len(table) == 1 else "frames"
    sentences = [
        f"In {served:,} of {len(table):,} audited {frames}, "
        "every waiting bit was sent within its error target."
    ]
    if served:
        gaps = table["gap"].dropna()
        sentences.append(
            f"There the weighted throughput was within {_percent(gaps.mean())} of the optimum "
            f"on average, and within {_percent(gaps.max())} at worst."
        )
    if failed:
        sentences.append(
            f"Of the {failed:,} not served in full: {counts[SOLVABLE]:,} solvable, "
            f"{counts[INFEASIBLE]:,} proved infeasible, {counts[UNDECIDED]:,} undecided."
        )
    return " ".join(sentences)


def serves(frame: Frame, allocation: Allocation) -> bool:
    """Whether the allocation sends every waiting bit within its error target."""
    if np.any(np.asarray(allocation.bits) < frame.bits) or np.any(allocation.discard):
        return False
    short = carried_bits(frame, allocation) < frame.bits - frame.credit_bits - 1e-6
    return all(_completes_block(frame, allocation, int(user)) for user in np.flatnonzero(short))


def _completes_block(frame: Frame, allocation: Allocation, user: int) -> bool:
    """A retransmission's credit is a cautious estimate, so the link is asked for its error."""
    has_credit = frame.credit_bits[user] > 0
    return bool(has_credit and predicted_error(frame, allocation, user) <= frame.error_target[user])


def _audit(frame: Frame, allocation: Allocation) -> tuple[int, int, float, float, float, str]:
    sent = np.asarray(allocation.bits) > 0
    achieved = float(frame.weights @ (carried_bits(frame, allocation) * sent))
    bound, gap = upper_bound(frame), math.nan
    if bound is None:
        bound, status = math.nan, INFEASIBLE
    elif serves(frame, allocation):
        gap, status = 1 - achieved / bound if bound else 0.0, SERVED
    else:
        status = SOLVABLE if serves(frame, get_scheduler("sca").schedule(frame)) else UNDECIDED
    return frame.index, len(frame.bits), achieved, bound, gap, status


def _percent(share: float) -> str:
    """Rounded up, so that "within" stays true."""
    return f"{math.ceil(share * 10_000) / 100:.2f}%"
