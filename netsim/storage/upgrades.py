"""Gives the tables of earlier releases today's shape, so that only the loaders know of them.

What a release did not record is NaN or empty, and what could not happen in it is 0.
"""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from netsim.engine.records import CONTROL_CAUSES
from netsim.storage.layout import GROUP_TABLES

_SCOPE = {
    "pass_share": math.nan,
    "recorded_fades": math.nan,
    "phase_s": math.nan,
    "lost_phases": "",
    "worst_phase_loss": math.nan,
    "worst_phase_downtime": math.nan,
}
_TARGETS = {"judged_by": "", "availability_target": math.nan, "availability_verdict": ""}
_CONTROL_PARTS = ("blocked_s", "missed_grant_s", "reordering_s")
_MTBF = ("mtbf_s", "mtbf_low_s", "mtbf_high_s")
_UTILISATIONS = ("utilisation", "control_utilisation")
_RUN_FIGURES = dict.fromkeys(("downlink_wait_s", *_MTBF, *_UTILISATIONS), math.nan)
_PACKET = dict.fromkeys(("downlink_wait_s", "sinr_db", "block_error", "mcs"), math.nan)
_ESTIMATE = dict.fromkeys(("drawn_once", "method", "worst_phases"), "") | dict.fromkeys(
    (
        *("windows", "more_s", "worst_phases_loss", *_MTBF),
        *("availability", "availability_low", "availability_high"),
    ),
    math.nan,
)
_LINK_BINS = {"sinr": "sinr_db", "mcs": "mcs"}


def upgraded_run(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    upgraded = dict(tables)
    upgraded["summary"] = upgraded_summary(_with_columns(tables["summary"], {"drawn_once": ""}))
    upgraded["worst_packets"] = upgraded_packets(tables["worst_packets"])
    for name, bins in _LINK_BINS.items():
        if name not in tables:
            upgraded[name] = pd.DataFrame(columns=["scheduler", "user", bins, "packets"])
    for name, of_groups in GROUP_TABLES.items():
        if of_groups not in tables:
            upgraded[of_groups] = upgraded[name].iloc[:0].rename(columns={"user": "group"})
    upgraded["groups"] = upgraded_summary(upgraded["groups"])
    return upgraded


def upgraded_summary(table: pd.DataFrame) -> pd.DataFrame:
    """A run's or a campaign's. That of a campaign of estimates has no counts."""
    if "delivered" in table:
        counts = dict.fromkeys(CONTROL_CAUSES, 0 * table["delivered"])  # NaN at a failed point
        parts = dict.fromkeys(_CONTROL_PARTS, 0 * table["latency_mean_s"])
        table = _with_columns(table, _RUN_FIGURES | counts | parts)
    return upgraded_verdicts(table)


def upgraded_packets(table: pd.DataFrame) -> pd.DataFrame:
    if "cause" in table:
        return table
    parts = dict.fromkeys(_CONTROL_PARTS, 0 * table["latency_s"])  # NaN unless it was delivered
    return with_causes(_with_columns(table, _PACKET | parts))


def with_causes(packets: pd.DataFrame) -> pd.DataFrame:
    """Without control channels, a loss has no other cause than its outcome."""
    causes = packets["outcome"].replace(["delivered", "pending"], "")
    return _with_columns(packets, {"cause": causes})


def upgraded_verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """Any table with verdicts. A campaign's has none until a point has finished."""
    return _with_columns(table, _SCOPE | _TARGETS) if "verdict" in table else table


def upgraded_estimate(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    summary = upgraded_verdicts(_with_columns(tables["summary"], _ESTIMATE))
    no_groups = {"groups": summary, "group_tail": tables["tail"]}
    for name, table in no_groups.items():
        no_groups[name] = table.iloc[:0].rename(columns={"user": "group"})
    upgraded = no_groups | dict(tables)
    return upgraded | {"summary": summary, "groups": upgraded_verdicts(upgraded["groups"])}


def _with_columns(table: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    return table.assign(**{name: value for name, value in columns.items() if name not in table})
