"""The transmitters that may interfere with a cell."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netsim.decibels import from_db
from netsim.scenario.layout import COUPLED
from netsim.scenario.schema import Scenario
from schedulers.jit import NONE, Bools, Floats, Ints


class Interferer(NamedTuple):
    """`inr` and `is_los` are at each user. `subbands` has the subband of each grant unit, or -1."""

    name: str
    inr: Floats
    is_los: Bools
    load: float
    subbands: Ints


def interferers(scenario: Scenario) -> Iterator[Interferer]:
    """The other sites, and then that of [channel.interference]."""
    cell = scenario.cell
    site = scenario.site
    settings = scenario.channel.interference
    if site and site.load:
        load = 1.0 if site.load == COUPLED else float(site.load)  # until they have been heard
        whole_band = np.zeros(cell.grant_units, np.int64)
        links = zip(site.neighbours.tolist(), site.inr.T, site.neighbour_is_los.T, strict=True)
        for number, inr, is_los in links:
            yield Interferer(f"site {number + 1}", inr, is_los, load, whole_band)
    if settings and settings.load:
        first, last = settings.subcarrier_range or (0, cell.data_subcarriers - 1)
        starts = np.arange(cell.grant_units) * cell.grant_subcarriers
        subbands = (starts - first) // (settings.subband_subcarriers or cell.data_subcarriers)
        subbands[(starts < first) | (starts > last)] = NONE
        inr = np.full(len(scenario.all_users), from_db(settings.inr_db))
        yield Interferer("interference", inr, np.zeros(len(inr), bool), settings.load, subbands)


def least_levels(scenario: Scenario) -> Floats:
    """(users,) the mean interference and noise over the noise, on the quietest grant unit."""
    levels = np.ones(len(scenario.all_users))
    for source in interferers(scenario):
        if (source.subbands != NONE).all():
            levels += source.load * source.inr
    return levels
