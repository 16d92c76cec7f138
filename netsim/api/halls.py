"""`drop_users` and `coverage`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from netsim.api import reporting
from netsim.api.results import Coverage
from netsim.campaign.coverage import Study, layout_of, prepare
from netsim.inputs.drop import Drop
from netsim.jobs.runner import Runner
from netsim.scenario.arguments import leaves_frames_open, resolve
from netsim.scenario.loading import Source
from netsim.simulation import signals
from netsim.storage.campaign import claim
from netsim.storage.files import Folder


def drop_users(
    scenario: Source, seed: int | None = None, *, overrides: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Where a hall's users stand with this seed, and their links. Nothing is simulated.

    Args:
        scenario, seed, overrides: as for `run`. The scenario must have a [layout].

    Returns:
        A row for each user, with the columns
        user, x_m, y_m: its name and position.
        site: the strongest, counted from 1.
        line_of_sight, coupling_loss_db: to that site. The loss is path loss and shadowing.
        geometry_sinr_db: with every site at full power, no fast fading and no antenna gain.
    """
    hall = resolve(scenario, None, None, seed, overrides)
    layout_of(hall)
    return pd.DataFrame({"user": hall.user_names} | Drop(hall).columns())


def coverage(
    scenario: Source,
    drops: int = 1,
    *,
    sample: int | None = None,
    schedulers: Sequence[Any] | None = None,
    frames: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    estimate: bool | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Coverage:
    """The share of a hall's users who meet their loss target, over several drops.

    Args:
        drops: each has its own positions, line of sight and shadowing. The first is that of
            `run` and `drop_users`. More of them narrow the interval.
        sample: judge only so many random users of each drop. All still have their traffic. About
            one for each site, with more drops, gives an estimated share soonest.
        estimate: False counts losses. By default they are estimated, unless the cells are coupled.
        frames: the most that a count runs; it stops once its verdicts are known. For an estimate
            they are a fixed length, and without them work goes only to verdicts that are open.
        out: a folder for the tables and the page. A rerun does only the cells that it lacks.

    The other arguments are those of `sweep`.
    """
    if estimate is None:
        estimate = not layout_of(resolve(scenario, None, None, seed, overrides)).is_coupled
    stopping = {"until_decided": not estimate}
    hall = resolve(scenario, schedulers, frames, seed, stopping | dict(overrides or {}))
    runner = Runner(workers, cluster, progress, "cells")
    study = Study(drops, estimate, leaves_frames_open(frames, overrides), sample)
    finish = prepare(hall, study, runner)
    with signals.held(), claim(out, "coverage") as store:
        with runner:
            found = finish(store)
        if store:
            reporting.report_on(store.folder)
    return Coverage(**vars(found))
