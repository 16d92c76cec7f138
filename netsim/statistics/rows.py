"""The sets of users that the statistics have a row for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.scenario.schema import CELL_ROW, Scenario


class Rows:
    """A row for each user, then one for each [[users]] entry, and a last one for the cell.

    Attributes:
        members: the ids of each row's users.
        sizes: how many those are.
        users, groups: the rows of those two kinds.
        of_user: (users, 3) the rows in which a user counts: its own, its group's and the cell's.
    """

    def __init__(self, scenario: Scenario) -> None:
        ids = range(len(scenario.all_users))
        self.names = [*scenario.user_names, *(group.name for group in scenario.users), CELL_ROW]
        self.members = [*(range(user, user + 1) for user in ids), *scenario.group_ids, ids]
        self.sizes = np.array([len(members) for members in self.members])
        self.users = ids
        self.groups = range(len(ids), len(self) - 1)
        group_rows = np.repeat(self.groups, self.sizes[self.groups])
        self.of_user = np.column_stack([ids, group_rows, np.full(len(ids), len(self) - 1)])
        self._group_starts = [members.start for members in scenario.group_ids]

    def __len__(self) -> int:
        return len(self.names)

    def pooled(self, by_user: Any, combine: np.ufunc = np.add) -> NDArray[Any]:
        """A figure for each row, from one for each user along axis 0."""
        by_group = combine.reduceat(by_user, self._group_starts)
        return np.concatenate([by_user, by_group, combine.reduce(by_user, keepdims=True)])
