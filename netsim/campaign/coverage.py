"""Coverage: each user's verdict in several drops of a hall, with a job for each part of a drop."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netsim.campaign.grid import MAX_POINTS
from netsim.campaign.points import check_measurable, check_runnable, count_summary
from netsim.errors import NetsimError, ScenarioError
from netsim.inputs.drop import COLUMNS, Drop, layout_of
from netsim.jobs.job import Failure, Job, Outcome, replication_seed
from netsim.jobs.runner import Runner
from netsim.rare.counting import can_be_sampled
from netsim.rare.estimator import Effort
from netsim.rare.replications import estimate_summary
from netsim.scenario.scheduler_list import by_scheduler
from netsim.scenario.schema import Scenario
from netsim.statistics.drops import drop_table
from netsim.statistics.summary import AVAILABILITY
from netsim.storage.campaign import Store
from netsim.storage.coverage import CoverageData, begin_coverage, coverage_of, write_coverage
from netsim.storage.manifest import new_manifest, plain
from netsim.streams import stream

MAX_DROPS = 1_000
_PART_USERS = 45  # whom one estimate of a coupled hall judges, at most
_KEPT = [
    *("user", "verdict", "loss", "loss_low", "loss_high", "unseen", "loss_target", "method"),
    *("packets", "windows", "pass_share", "warning"),
    *("recorded_fades", "phase_s", "lost_phases", "worst_phase_loss", "worst_phase_downtime"),
    *("judged_by", *AVAILABILITY, "availability_target", "availability_verdict"),
]


@dataclasses.dataclass(frozen=True)
class Study:
    """How a hall's users get their verdicts. Without an `effort` their losses are counted.

    With a `sample`, only so many users of each drop get one, though all have their traffic.
    """

    drops: int
    effort: Effort | None
    sample: int | None

    def __post_init__(self) -> None:
        if not (isinstance(self.drops, Integral) and 1 <= self.drops <= MAX_DROPS):
            raise ScenarioError(f"drops = {self.drops!r}: give a number from 1 to {MAX_DROPS:,}")
        if self.sample is not None and not (isinstance(self.sample, Integral) and self.sample > 0):
            raise ScenarioError(f"sample = {self.sample!r}: give a number of users, 1 or more")


class Dropped(NamedTuple):
    """One drop under one scheduler."""

    labels: dict[str, Any]
    places: pd.DataFrame  # the position and serving site of each user who is judged
    jobs: list[Job]


def check_study(hall: Scenario, study: Study) -> None:
    layout = layout_of(hall)
    if not hall.urllc_ids:
        raise ScenarioError("every user has a full buffer, and so no loss target; use netsim run")
    if layout.is_coupled:
        check_measurable(hall, study.effort is not None)
    if (size := study.drops * len(hall.schedulers) * layout.site_count) > MAX_POINTS:
        raise ScenarioError(f"{size:,} cells are above the limit of {MAX_POINTS:,}; lower drops")
    check_runnable(hall)


def plan_drops(hall: Scenario, study: Study) -> list[Dropped]:
    """All schedulers meet the same drops, and the first drop is that of a plain run."""
    check_study(hall, study)
    return [dropped for number in range(study.drops) for dropped in _plan_drop(hall, number, study)]


def _plan_drop(hall: Scenario, number: int, study: Study) -> Iterator[Dropped]:
    hall = hall.model_copy(update={"seed": replication_seed(hall.seed, number)})
    drop = Drop(hall)
    drop.check()
    chosen = np.sort(stream(hall.seed, "sample").permutation(hall.urllc_ids)[: study.sample])
    places = drop_table(drop).set_axis(hall.user_names).iloc[chosen]
    if layout_of(hall).is_coupled:
        parts = _coupled_parts(hall, places, study.effort)
    else:
        parts = [(site, list(places.index[drop.serving[chosen] == site])) for site in drop.sites]
    measures = [
        partial(_verdicts, site=site, names=names, effort=study.effort)
        for site, names in parts
        if names
    ]
    for scheduler, alone in by_scheduler(hall):
        labels = {"scheduler": scheduler, "drop": number, "seed": hall.seed}
        yield Dropped(labels, places, [Job(measure, alone) for measure in measures])


def _coupled_parts(
    hall: Scenario, places: pd.DataFrame, effort: Effort | None
) -> list[tuple[int | None, list[str]]]:
    """The users of neighbouring sites, in parts that do not depend on the number of workers.

    Each part has its own plain run of the whole hall. Where that is most of the work, there is one.
    """
    names = places.sort_values("site", kind="stable").index.to_numpy()
    is_sampled = effort and effort.adaptive and can_be_sampled(hall)
    count = math.ceil(len(names) / _PART_USERS) if is_sampled else 1
    return [(None, part.tolist()) for part in np.array_split(names, count)]


def _verdicts(
    hall: Scenario, site: int | None, names: list[str], effort: Effort | None
) -> pd.DataFrame:
    """The verdicts of the named users, from a run of one site's cell, or of the whole hall."""
    scenario = hall if site is None else Drop(hall).cell(site)
    if effort:
        summary = estimate_summary(scenario, dataclasses.replace(effort, verdicts_of=names))
    else:
        summary = count_summary(scenario)
        summary = summary.assign(unseen=0.0, method="counted", windows=0, warning="")
    return summary.loc[summary["user"].isin(names), _KEPT]


def users_table(
    plan: list[Dropped], fingerprints: Sequence[Sequence[str]], outcomes: Mapping[str, Outcome]
) -> pd.DataFrame | Failure:
    """Each user's verdict. If any part failed this fails, since a share of the rest misleads."""
    tables = []
    for (labels, places, _), its_jobs in zip(plan, fingerprints, strict=True):
        parts = [outcomes[fingerprint] for fingerprint in its_jobs]
        for failure in (part for part in parts if isinstance(part, Failure)):
            seed = labels["seed"]
            return Failure(f"a part of the drop with seed {seed} failed: {failure.message}")
        found = pd.concat(part for part in parts if isinstance(part, pd.DataFrame))
        table = places.join(found.set_index("user")).rename_axis("user").reset_index()
        tables.append(table.assign(**labels)[[*labels, "user", *COLUMNS, *_KEPT[1:]]])
    return pd.concat(tables, ignore_index=True)


def prepare(hall: Scenario, study: Study, runner: Runner) -> Callable[[Store | None], CoverageData]:
    """Check and queue every job, without touching a folder. The function returned runs them."""
    plan = plan_drops(hall, study)
    fingerprints = [runner.add(dropped.jobs) for dropped in plan]
    run = new_manifest(hall)
    settings = {"drops": study.drops, "estimate": study.effort is not None, "sample": study.sample}
    manifest = {"kind": "coverage"} | plain(settings)
    manifest |= {key: run[key] for key in ("seed", "scenario")}
    manifest["jobs"] = [fingerprint for its_jobs in fingerprints for fingerprint in its_jobs]

    def finish(store: Store | None) -> CoverageData:
        if store:
            begin_coverage(manifest | runner.ledger.provenance(), store, runner.reuse(store))
        runner.run(store)
        if isinstance(users := users_table(plan, fingerprints, runner.outcomes), Failure):
            raise NetsimError(users.message)
        found = coverage_of(users, layout_of(hall))
        if store:
            write_coverage(found, manifest | runner.ledger.provenance(), store)
        return found

    return finish
