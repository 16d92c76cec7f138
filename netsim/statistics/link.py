"""How many of each user's packets were last sent at each SINR and with each MCS."""

import numpy as np

from netsim.scenario.schema import Scenario
from netsim.statistics.rows import Rows
from netsim.statistics.tables import Columns, occupied
from schedulers.jit import Floats, Table

_BINS_PER_DB = 10
_LOWEST = -50 * _BINS_PER_DB  # this bin and the highest also take all beyond them
_HIGHEST = 100 * _BINS_PER_DB
_ROUNDING = 1e-6  # so that a steady 10 dB is not counted as above 10 dB
_MCS_INDICES = 32


class LinkCounts:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        users = len(scenario.all_users)
        self._sinr = np.zeros((users, _HIGHEST - _LOWEST + 1), np.int64)
        self._mcs = np.zeros((users, _MCS_INDICES), np.int64)

    def add(self, packets: Table, sinr_db: Floats) -> None:
        users = packets["user"]
        sent = np.minimum(packets["transmissions"], 1)
        bins = np.ceil(sinr_db * _BINS_PER_DB - _ROUNDING)
        places = bins.clip(_LOWEST, _HIGHEST).astype(np.int64) - _LOWEST
        np.add.at(self._sinr.ravel(), users * self._sinr.shape[1] + places, sent)
        has_mcs = sent * (packets["mcs"] >= 0)
        np.add.at(self._mcs.ravel(), users * _MCS_INDICES + packets["mcs"], has_mcs)

    def tables(self, rows: Rows) -> dict[str, Columns]:
        """`sinr_db` is a bin's upper edge, where the CDF is exact."""
        sinr = occupied(rows.pooled(self._sinr), "sinr_db", "packets")
        sinr["sinr_db"] = (sinr["sinr_db"] + _LOWEST) / _BINS_PER_DB
        return {"sinr": sinr, "mcs": occupied(rows.pooled(self._mcs), "mcs", "packets")}
