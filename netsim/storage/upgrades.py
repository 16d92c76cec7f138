"""Gives the tables of earlier releases today's shape, so that only the loaders know of them.

What a release did not record is NaN or empty.
"""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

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
_RUN_FIGURES = dict.fromkeys(("downlink_wait_s", "mtbf_s", "mtbf_low_s", "mtbf_high_s"), math.nan)
_PACKET = dict.fromkeys(("downlink_wait_s", "sinr_db", "block_error", "mcs"), math.nan)
_ESTIMATE = dict.fromkeys(("drawn_once", "method", "worst_phases"), "") | dict.fromkeys(
    (
        *("windows", "more_s", "worst_phases_loss", "mtbf_s", "mtbf_low_s", "mtbf_high_s"),
        *("availability", "availability_low", "availability_high"),
    ),
    math.nan,
)
_LINK_BINS = {"sinr": "sinr_db", "mcs": "mcs"}


def upgraded_run(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    upgraded = dict(tables)
    summary = _with_columns(tables["summary"], {"drawn_once": ""} | _RUN_FIGURES)
    upgraded["summary"] = upgraded_verdicts(summary)
    upgraded["worst_packets"] = _with_columns(tables["worst_packets"], _PACKET)
    for name, bins in _LINK_BINS.items():
        if name not in tables:
            upgraded[name] = pd.DataFrame(columns=["scheduler", "user", bins, "packets"])
    for name, of_groups in GROUP_TABLES.items():
        if of_groups not in tables:
            upgraded[of_groups] = upgraded[name].iloc[:0].rename(columns={"user": "group"})
    upgraded["groups"] = upgraded_verdicts(upgraded["groups"])
    return upgraded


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
