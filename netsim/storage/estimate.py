"""A rare-loss estimate's data, and how it is split into words and tables."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from netsim.storage.layout import ESTIMATE_GROUP_TABLES, ESTIMATE_TABLES, TYPICAL_TABLES
from netsim.storage.upgrades import upgraded_estimate, with_causes


class TypicalLoss(NamedTuple):
    """What a loss mostly looks like. Times are from the arrival of the example's lost packet.

    Attributes:
        text: in words, over all the losses that were sampled.
        packets: one example, with a row for each packet around the lost one: user, arrival_s,
            first_sent_s, closed_s, deadline_s, bits, outcome, cause, error_probability, is_tagged.
            With TDD also downlink_s, the first tick that could carry it; NaN if none was in time.
        fades: the channel of the lost packet's user in each frame of the example: time_s, and
            gain_db and csi_db, the true and the reported mean over the band relative to the
            long-term mean. It has no rows if the channel is steady.
    """

    text: str
    packets: pd.DataFrame
    fades: pd.DataFrame


@dataclass(frozen=True, eq=False)
class EstimateData:
    """The fields of `netsim.LossEstimate`."""

    scheduler: str
    value: float
    low: float
    high: float
    unseen: float
    gain: float
    covers: str = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    summary: pd.DataFrame = field(repr=False)
    causes: pd.DataFrame = field(repr=False)
    tail: pd.DataFrame = field(repr=False)
    groups: pd.DataFrame = field(repr=False)
    group_tail: pd.DataFrame = field(repr=False)
    typical: TypicalLoss | None = field(default=None, repr=False)


def estimate_from(
    tables: Mapping[str, pd.DataFrame],
    gain: float,
    covers: str,
    warnings: tuple[str, ...],
    typical: TypicalLoss | None = None,
) -> EstimateData:
    """The headline figures are those of the summary's last row, the cell's."""
    cell = tables["summary"].iloc[-1]
    value, low, high, unseen = map(float, cell[["loss", "loss_low", "loss_high", "unseen"]])
    scheduler = cell["scheduler"]
    return EstimateData(
        scheduler, value, low, high, unseen, gain, covers, warnings, **tables, typical=typical
    )


def take_apart(estimate: EstimateData) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """What goes in a manifest, and the tables."""
    tables = {name: getattr(estimate, name) for name in ESTIMATE_TABLES + ESTIMATE_GROUP_TABLES}
    if typical := estimate.typical:
        tables |= zip(TYPICAL_TABLES, (typical.packets, typical.fades), strict=True)
    words = {
        "gain": estimate.gain if math.isfinite(estimate.gain) else None,  # JSON has no NaN
        "covers": estimate.covers,
        "warnings": list(estimate.warnings),
        "typical": typical.text if typical else None,
        "has_groups": True,
    }
    return words, tables


def put_together(words: Mapping[str, Any], table: Callable[[str], pd.DataFrame]) -> EstimateData:
    """The reverse of `take_apart`. Earlier releases stored no groups, gain or typical loss."""
    names = ESTIMATE_TABLES + ESTIMATE_GROUP_TABLES * words.get("has_groups", False)
    tables = upgraded_estimate({name: table(name) for name in names})
    typical = None
    if words.get("typical") is not None:
        packets, fades = map(table, TYPICAL_TABLES)
        typical = TypicalLoss(words["typical"], with_causes(packets), fades)
    gain = math.nan if words.get("gain") is None else words["gain"]
    warnings = tuple(words["warnings"])
    return estimate_from(tables, gain, words["covers"], warnings, typical)
