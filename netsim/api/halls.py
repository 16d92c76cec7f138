"""`drop_users` and `coverage`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from netsim.api import reporting
from netsim.api.results import Coverage
from netsim.campaign.coverage import Study, prepare
from netsim.campaign.points import effort_of
from netsim.inputs.drop import Drop
from netsim.jobs.runner import Runner
from netsim.scenario.arguments import leaves_frames_open, resolve
from netsim.scenario.loading import ScenarioSource
from netsim.simulation import signals
from netsim.storage.campaign import claim
from netsim.storage.files import Folder


def drop_users(
    scenario: ScenarioSource, seed: int | None = None, *, overrides: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Draw the positions and links of a hall's users, without simulating anything.

    Args:
        scenario, seed, overrides: As for :func:`run`. The scenario must have a `[layout]`.

    Returns:
        A data frame with a row for each user.

    Columns:
        user: The user's name.
        site: The serving site, which is the strongest. Sites are counted from 1.
        x_m, y_m: The user's position in metres.
        line_of_sight: Whether it has a line of sight to that site.
        coupling_loss_db: The path loss and shadowing to that site.
        geometry_sinr_db: The SINR with every site at full power, no fast fading and no antenna
            gain.

    Example:
        >>> import netsim
        >>> users = netsim.drop_users("factory-hall", seed=1)
        >>> len(users), bool(users["x_m"].between(0, 120).all())
        (180, True)
    """
    hall = resolve(scenario, None, None, seed, overrides)
    return pd.DataFrame({"user": hall.user_names} | Drop(hall).columns())


def coverage(
    scenario: ScenarioSource,
    drops: int = 1,
    *,
    sample: int | None = None,
    schedulers: Sequence[Any] | None = None,
    frames: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    estimate: bool | None = None,
    budget_s: float | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Coverage:
    """Find the share of a hall's users who meet their loss target, over several drops.

    Args:
        scenario: As for :func:`run`. It must have a `[layout]`.
        drops: The number of independent draws of the positions, lines of sight and shadowing. The
            first is that of :func:`run` and :func:`drop_users`. More drops narrow the interval.
        sample: Judge only this many random users of each drop, though all still have their
            traffic. About one for each site, with more drops, gives an estimated share soonest.
        frames: When counting, the most frames to run, since a count stops once its verdicts are
            known. For an estimate it is a fixed length. Without it, an estimate works only on the
            verdicts that are still open.
        estimate: False counts the losses. By default they are estimated by importance sampling.
        budget_s: About the most CPU seconds for each part of a drop. A part is an independent
            cell, or up to 45 users of coupled cells. The default is as for :func:`estimate_loss`.
        out: A folder for the tables and the report. A rerun does only the parts that it lacks.
        schedulers, seed, overrides, workers, cluster, progress: As for :func:`sweep`.

    Returns:
        A :class:`Coverage`.

    Example:
        >>> import netsim
        >>> small = {"users.count": 6, "users.loss_target": 0.2, "channel.speed_kmh": 100}
        >>> found = netsim.coverage(
        ...     "factory-hall", drops=2, frames=1000, overrides=small, estimate=False, workers=1
        ... )
        >>> found.summary[["scheduler", "drops", "judged", "share_met"]]
                 scheduler  drops  judged  share_met
        0  max-reliability      2      12        1.0
    """
    effort = effort_of(
        estimate is None or estimate, leaves_frames_open(frames, overrides), budget_s
    )
    stopping = {"until_decided": effort is None}
    hall = resolve(scenario, schedulers, frames, seed, stopping | dict(overrides or {}))
    runner = Runner(workers, cluster, progress, "parts")
    study = Study(drops, effort, sample)
    finish = prepare(hall, study, runner)
    with signals.held(), claim(out, "coverage") as store:
        with runner:
            found = finish(store)
        if store:
            reporting.report_on(store.folder)
    return Coverage(**vars(found))
