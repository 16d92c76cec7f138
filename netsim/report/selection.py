"""Picking schedulers, users and groups out of a result."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import pandas as pd

from netsim.errors import ScenarioError, suggest
from netsim.report.formatting import excess, is_estimated, utilisations
from netsim.scenario.control import ControlSettings, in_force
from netsim.scenario.radio import Cell, Link
from netsim.scenario.schema import CELL_ROW
from netsim.scenario.timing import Timing
from netsim.statistics.intervals import NO_VERDICT
from netsim.storage.layout import GROUP_TABLES
from netsim.storage.run import RunData

MOST_USERS = 64  # in a table or a figure that has a place for each
FEW_USERS = 8  # in a notebook, and where each has several rows
Names = str | Sequence[str] | None  # None is all of them


class Series(NamedTuple):
    """One line or bar. A scheduler keeps its style, by `place`, when others are left out."""

    name: str
    place: int
    row: dict[Any, Any]  # of the summary

    def part_of(self, result: RunData, table: str) -> pd.DataFrame:
        of_user = lines_of(result, table, [self.row["user"]])
        return pd.DataFrame(of_user[of_user["scheduler"] == self.row["scheduler"]])


def lines_of(result: RunData, table: str, names: Sequence[str]) -> pd.DataFrame:
    """A table's lines for these users or groups, each with its name in the column `user`."""
    lines = result.tables[table]
    lines = lines[lines["user"].isin(names)]
    if groups := set(names) - set(result.summary["user"]):
        more = result.tables[GROUP_TABLES[table]].rename(columns={"group": "user"})
        lines = pd.concat([lines, more[more["user"].isin(groups)]], ignore_index=True)
    return lines


def choose(what: str, wanted: Names, known: Sequence[str]) -> list[str]:
    names = [wanted] if isinstance(wanted, str) else list(known if wanted is None else wanted)
    for name in names:
        if name not in known:
            raise ScenarioError(f"there is no {what} '{name}' to plot; {suggest(str(name), known)}")
    if not names:
        raise ScenarioError(f"give at least one {what} to plot")
    return names


def schedulers_of(result: RunData, wanted: Names) -> list[str]:
    if not isinstance(result, RunData):
        raise ScenarioError(
            f"this figure takes a Result, not a {type(result).__name__}; "
            "netsim.compare() puts several schedulers in one"
        )
    return choose("scheduler", wanted, result.schedulers)


def series(result: RunData, scheduler: Names, user: Names) -> Iterator[Series]:
    """Each pair of a scheduler and a user, named by whichever of the two varies."""
    schedulers = schedulers_of(result, scheduler)
    users = choose("user", user_names(result) if user is None else user, row_names(result))
    summary = lines_of(result, "summary", users).drop_duplicates(["scheduler", "user"])
    rows = {(row["scheduler"], row["user"]): row for row in summary.to_dict("records")}
    for first, name in enumerate(schedulers):
        for second, who in enumerate(users):
            if len(users) == 1:
                yield Series(name, result.schedulers.index(name), rows[name, who])
            else:
                both = who if len(schedulers) == 1 else f"{name}: {who}"
                yield Series(both, first * len(users) + second, rows[name, who])


def user_names(result: RunData) -> list[str]:
    """The users with packets. Broadband users have separate figures."""
    return list(urllc_rows(result)["user"].unique())


def row_names(result: RunData) -> list[str]:
    """The names that a figure takes: those of the users and groups with packets, and the cell's."""
    names = [*user_names(result), CELL_ROW]
    if "groups" in result.tables:
        groups = result.tables["groups"]
        names += list(groups["group"][groups["verdict"] != NO_VERDICT])
    return list(dict.fromkeys(names))


def urllc_rows(result: RunData) -> pd.DataFrame:
    summary = result.summary
    return summary[(summary["user"] != CELL_ROW) & (summary["verdict"] != NO_VERDICT)]


def worst_users(result: RunData, most: int) -> list[str]:
    return _worst(urllc_rows(result), most)


def _worst(rows: pd.DataFrame, most: int) -> list[str]:
    """The names that are furthest from their targets under any scheduler, in their order."""
    by_name = excess(rows).groupby(rows["user"], sort=False).max()
    worst = set(by_name.sort_values(ascending=False, kind="stable").index[:most])
    return [name for name in by_name.index if name in worst]


class Listing:
    """Who is listed on a page or a terminal. Where losses are estimated, groups come first.

    Attributes:
        groups: the rows of the entries with several users, with their names in the column `user`.
        alike: the users of each of those entries in which all have the group's figures.
        distinct: the rows of the alike groups, and of all other users with packets.
    """

    def __init__(self, result: RunData) -> None:
        users = urllc_rows(result)
        self._result = result
        self.groups = _groups_of_several(result) if is_estimated(users) else users.iloc[:0]
        self.alike = _alike(self.groups, users)
        folded = set(chain.from_iterable(self.alike.values()))
        alike_rows = self.groups[self.groups["user"].isin(list(self.alike))]
        self.distinct = pd.concat(
            [alike_rows, users[~users["user"].isin(folded)]], ignore_index=True
        )
        self.distinct_count = self.distinct["user"].nunique()

    def worst(self, most: int) -> list[str]:
        """Up to `most` groups, and as many users, by how far they are from their targets."""
        return list(dict.fromkeys(_worst(self.groups, most) + self.worst_distinct(most)))

    def worst_distinct(self, most: int) -> list[str]:
        return _worst(self.distinct, most)

    def least_available(self, most: int) -> list[str]:
        """Up to `most` groups, and as many users, of those who have an availability."""

        def least(rows: pd.DataFrame) -> list[str]:
            ranked = rows.dropna(subset="availability").sort_values("availability_low")
            chosen = rows["user"].isin(ranked["user"].unique()[:most])
            return list(rows["user"][chosen])

        return list(dict.fromkeys(least(self.groups) + least(self.distinct)))

    def rows(self, names: Sequence[str]) -> list[dict[Any, Any]]:
        """Each scheduler's row for each name, in the names' order. `label` tells what it is."""
        lines = lines_of(self._result, "summary", names).drop_duplicates(["scheduler", "user"])
        labels = {name: f"{name}, together" for name in self.groups["user"]}
        labels |= {name: f"{name}, each of {len(users):,}" for name, users in self.alike.items()}
        rows = lines.assign(label=lines["user"].replace(labels)).to_dict("records")
        return sorted(rows, key=lambda row: names.index(row["user"]))


def _groups_of_several(result: RunData) -> pd.DataFrame:
    """An entry of one user has that user's name, or numbers it as its only one."""
    users = set(result.summary["user"])
    groups = result.tables["groups"].rename(columns={"group": "user"})
    several = [
        name
        for name in groups["user"]
        if name not in users and (f"{name}-1" not in users or f"{name}-2" in users)
    ]
    return groups[groups["user"].isin(several) & (groups["verdict"] != NO_VERDICT)]


def _alike(groups: pd.DataFrame, users: pd.DataFrame) -> dict[str, list[str]]:
    """Only numbered users can be alike, as a file names only those of a hall."""
    figures = ["scheduler", "loss", "loss_low", "loss_high", "verdict"]
    entries = users["user"].str.extract(r"(?s)^(.*)-\d+$", expand=False)
    alike = {}
    for name, rows in groups.groupby("user", sort=False):
        members = users[entries == name]
        if len(members) and len(pd.concat([rows, members]).drop_duplicates(figures)) == len(rows):
            alike[str(name)] = list(members["user"].unique())
    return alike


def cell_of(result: RunData) -> Cell:
    return Cell.model_validate(result.manifest["scenario"]["cell"])


def link_of(result: RunData) -> Link:
    """Without the defaults of `Link.in_cell`: a manifest that lacks the keys had free grants."""
    return Link.model_validate(result.manifest["scenario"]["link"])


def control_of(result: RunData) -> ControlSettings | None:
    return control_in(result.manifest["scenario"])


def control_in(scenario: Mapping[str, Any]) -> ControlSettings | None:
    """None where the control channels are ideal, as in a manifest that does not name them."""
    table = scenario.get("control")
    return in_force(ControlSettings.model_validate(table)) if table else None


def shown_utilisations(result: RunData) -> list[str]:
    """None for the paper's radio, whose schedulers spread any load over the whole frame."""
    if not (control_of(result) or cell_of(result).grant_subcarriers > 1):
        return []
    cells = result.summary[result.summary["user"] == CELL_ROW].to_dict("records")
    return list(dict.fromkeys(name for cell in cells for name in utilisations(cell)))


def timing_of(result: RunData) -> Timing:
    return Timing.of(cell_of(result), link_of(result), control_of(result))
