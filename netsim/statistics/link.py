"""How many of each user's packets were last sent at each SINR and with each MCS."""

import numpy as np
import pandas as pd

from netsim.scenario.schema import Scenario
from netsim.statistics.packets import effective_sinr_db
from schedulers.jit import Table

_BINS_PER_DB = 10
_LOWEST, _HIGHEST = -50 * _BINS_PER_DB, 100 * _BINS_PER_DB  # these bins take all beyond them
_ROUNDING = 1e-6  # so that a steady 10 dB is not counted as above 10 dB
_MCS_INDICES = 32


class LinkCounts:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, users = scenario, len(scenario.all_users)
        self._sinr = np.zeros((users, _HIGHEST - _LOWEST + 1), np.int64)
        self._mcs = np.zeros((users, _MCS_INDICES), np.int64)

    def add(self, packets: Table) -> None:
        users, sent = packets["user"], np.minimum(packets["transmissions"], 1)
        bins = np.ceil(effective_sinr_db(self._scenario, packets) * _BINS_PER_DB - _ROUNDING)
        places = bins.clip(_LOWEST, _HIGHEST).astype(np.int64) - _LOWEST
        np.add.at(self._sinr.ravel(), users * self._sinr.shape[1] + places, sent)
        if self._scenario.link.code == "nr":
            np.add.at(self._mcs.ravel(), users * _MCS_INDICES + packets["mcs"], sent)

    def tables(self, users: slice) -> dict[str, pd.DataFrame]:
        """Of these users together. `sinr_db` is a bin's upper edge, where the CDF is exact."""
        by_sinr, by_mcs = self._sinr[users].sum(axis=0), self._mcs[users].sum(axis=0)
        bins, indices = np.flatnonzero(by_sinr), np.flatnonzero(by_mcs)
        sinr_db = (bins + _LOWEST) / _BINS_PER_DB
        return {
            "sinr": pd.DataFrame({"sinr_db": sinr_db, "packets": by_sinr[bins]}),
            "mcs": pd.DataFrame({"mcs": indices, "packets": by_mcs[indices]}),
        }
