"""`sweep`, `compare_sharing` and `capacity`."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from netsim.api import reporting
from netsim.api.results import Capacity
from netsim.campaign.capacity import Search
from netsim.campaign.points import effort_of
from netsim.campaign.probes import EveryUser, Probes, ShareOfUsers
from netsim.campaign.scales import SCALES
from netsim.campaign.sharing import LOADS, plan_sharing
from netsim.campaign.sweep import Plan, plan_sweep, run_sweep
from netsim.errors import ScenarioError, suggest
from netsim.jobs.runner import Runner
from netsim.scenario.arguments import Arguments, leaves_frames_open, resolve
from netsim.scenario.loading import ScenarioSource
from netsim.scenario.schema import CELL_ROW
from netsim.simulation import signals
from netsim.storage.campaign import claim
from netsim.storage.files import Folder
from netsim.storage.layout import sweep_plots
from netsim.storage.points import write_results


def sweep(
    scenario: ScenarioSource,
    grid: Mapping[str, Iterable[Any]],
    *,
    schedulers: Sequence[Any] | None = None,
    replications: int = 1,
    frames: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    estimate: bool = False,
    budget_s: float | None = None,
    metrics: Sequence[str] | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run every combination of the grid's values, the schedulers and the replications.

    Each combination is a point. A point that fails does not stop the others, but is reported in
    the table and by a RuntimeWarning.

    Args:
        scenario, frames, seed, overrides, progress: As for :func:`run`.
        grid: Dotted scenario keys and their values, such as `{"cell.power_dbm": [25, 27]}`.
        schedulers: As for :func:`compare`.
        replications: The number of seeds at each combination. All combinations use the same seeds.
        estimate: Whether to estimate the loss as :func:`estimate_loss` does, instead of counting
            it. Unless `frames` is given, overridden or swept, each point runs until it is precise.
        budget_s: About the most CPU seconds for each estimate, as for :func:`estimate_loss`.
        metrics: The columns of the table to plot in `out`.
        out: A folder for the tables, plots and report. A rerun does only the points that it lacks.
        workers: The number of local processes, by default one for each core.
        cluster: The address of a Dask scheduler, in place of `workers`.

    Returns:
        A data frame with a row for each point and user, and one for each point's cell. Its columns
        are the swept keys, `scheduler`, `replication`, `seed`, those of `Result.summary` (with
        `estimate`, of `LossEstimate.summary`), `status` and `error`.

    Example:
        >>> import netsim
        >>> grid = {"cell.power_dbm": [10, 40]}
        >>> table = netsim.sweep("default", grid, schedulers=["edf"], frames=100, workers=1)
        >>> table.query("user == 'cell'")[["cell.power_dbm", "packets", "loss"]]
           cell.power_dbm  packets  loss
        4              10      400   1.0
        9              40      400   0.0
    """
    runner = Runner(workers, cluster, progress)
    arguments = Arguments(scenario, schedulers, frames, seed, overrides)
    plan = plan_sweep(arguments, grid, replications, estimate, budget_s, metrics)
    return _execute_and_warn(plan, runner, out)


def compare_sharing(
    scenario: ScenarioSource = "shared-cell",
    loads: Iterable[float] = LOADS,
    *,
    schedulers: Sequence[Any] | None = None,
    replications: int = 1,
    frames: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    estimate: bool = True,
    budget_s: float | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Measure broadband goodput and URLLC loss for each way to share a cell, at several loads.

    The ways are dynamic sharing, a fixed slice, and puncturing with and without a pre-emption
    indication.

    Args:
        scenario: As for :func:`run`. It needs both full-buffer users and users with packets.
        loads: Factors on the URLLC packet rates.
        schedulers: The URLLC schedulers. The default is the scenario's first.
        estimate: Whether to estimate the URLLC loss by importance sampling, instead of counting it.
            Broadband goodput is always counted.
        replications, frames, seed, overrides, budget_s, out, workers, cluster, progress: As for
            :func:`sweep`.

    Returns:
        A table like that of :func:`sweep`, with the keys `sharing` and `load`. The rows of the user
        "cell" have the total goodput `broadband_bps`, in bit/s, and the URLLC `loss`.
        :func:`plot_sharing` and :func:`plot_sweep` draw it.

    Example:
        >>> import netsim
        >>> table = netsim.compare_sharing(
        ...     loads=[1], frames=20, overrides={"warmup_frames": 0}, estimate=False, workers=1
        ... )
        >>> table.query("user == 'cell'")["sharing"].tolist()
        ['dynamic', 'slice', 'puncturing', 'puncturing, no indication']
    """
    runner = Runner(workers, cluster, progress)
    arguments = Arguments(scenario, schedulers, frames, seed, overrides)
    plan = plan_sharing(arguments, loads, replications, estimate, budget_s)
    return _execute_and_warn(plan, runner, out)


def _execute_and_warn(plan: Plan, runner: Runner, out: Folder | None) -> pd.DataFrame:
    table = execute_sweep(plan, runner, out)
    if len(errors := table["error"][table["status"] == "failed"]):
        warnings.warn(
            f"{len(errors):,} of {len(plan.points):,} points failed and have no results; "
            f"see the column 'error'. The first: {errors.iloc[0]}",
            RuntimeWarning,
            stacklevel=3,
        )
    return table


def execute_sweep(plan: Plan, runner: Runner, out: Folder | None) -> pd.DataFrame:
    # Queueing may fail, so it comes before the folder is claimed.
    fingerprints = [runner.add(point.jobs) for point in plan.points]
    with signals.held(), claim(out, "sweep", sweep_plots(plan.manifest)) as store:
        with runner:
            table = run_sweep(plan, fingerprints, runner, store)
        if store:
            reporting.report_on(store.folder)
    _warn_of_doubts(table)
    return table


def capacity(
    scenario: ScenarioSource,
    search: str = "users",
    *,
    groups: Sequence[str] | None = None,
    low: float | None = None,
    high: float | None = None,
    resolution: float | None = None,
    share: float | None = None,
    drops: int | None = None,
    schedulers: Sequence[Any] | None = None,
    frames: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    estimate: bool = False,
    budget_s: float | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Capacity:
    """Find the most users, the highest load or the least power that meets the targets.

    Each scheduler has its own search, and each value that it tries is a probe. A few values easier
    than the answer are probed too, in case the loss is not monotonic.

    Args:
        search: "users" (their number), "load" (a factor on their packet rates) or "power"
            (`cell.tx_power_dbm` if the scenario states it, and otherwise `cell.power_dbm`).
        groups: The names of the `[[users]]` tables to scale, by default all that have packets. A
            search for power takes none.
        low, high: The limits of the search. By default they are from one user in each group to the
            most that a scenario may have, loads of 0.01 and 100, or the scenario's power ± 40 dB.
        resolution: The finest step. The default is one user (in a hall, one for each site), a
            share of 0.02 of the load, or 0.25 dB.
        share: In a hall, the share of users who must meet their target, such as 0.95. Each probe
            is then a :func:`coverage`. Without it every user must, in one drop.
        drops: The number of drops in each probe of a search with a `share`, by default enough to
            show that share. With `estimate` and no `frames`, each drop is judged by a sample of
            as many users as there are sites.
        frames: The most frames that one probe may run. It stops sooner once it has a verdict. With
            `estimate`, it is as for :func:`estimate_loss`.
        scenario, schedulers, seed, overrides, estimate, budget_s: As for :func:`sweep`.
        out, workers, cluster, progress: As for :func:`sweep`.

    Returns:
        A :class:`Capacity`.

    Example:
        >>> import netsim
        >>> found = netsim.capacity(
        ...     "default", "power", resolution=10, schedulers=["sca", "edf"], frames=500,
        ...     overrides={"users.loss_target": 0.05}, workers=1,
        ... )
        >>> found.summary[["scheduler", "met", "missed"]]  # in dBm
          scheduler   met  missed
        0       sca  25.5    15.5
        1       edf  35.5    25.5
    """
    if str(search).lower() not in SCALES:
        raise ScenarioError(f"cannot search for '{search}'; {suggest(str(search), SCALES)}")
    stopping = {"until_decided": not estimate}
    base = resolve(scenario, schedulers, frames, seed, stopping | dict(overrides or {}))
    effort = effort_of(estimate, leaves_frames_open(frames, overrides), budget_s)
    if share is None and drops is not None:
        raise ScenarioError("drops are for a search with a share; give one, such as 0.95")
    probes: Probes = EveryUser(effort)
    if share is not None:
        probes = ShareOfUsers(share, drops, effort)
    planned = Search(base, search.lower(), groups, low, high, resolution, probes)
    runner = Runner(workers, cluster, progress, probes.noun)
    with signals.held(), claim(out, "capacity") as store:
        try:
            with runner:
                found = planned.run(runner, store)
        except KeyboardInterrupt:
            if store:
                write_results(store, runner.outcomes)
            raise
        if store:
            reporting.report_on(store.folder)
    _warn_of_doubts(found.probes)
    if len(errors := found.probes["error"][found.probes["status"] == "failed"]):
        warnings.warn(f"a probe failed: {errors.iloc[0]}", RuntimeWarning, stacklevel=2)
    for name, note in zip(found.summary["scheduler"], found.summary["note"], strict=True):
        if "not monotonic" in note:
            warnings.warn(f"{name}: {note}", RuntimeWarning, stacklevel=2)
    return Capacity(found.summary, found.probes)


def _warn_of_doubts(table: pd.DataFrame) -> None:
    """Read the doubts from the table, which also has the points that were reused from the store."""
    if "warning" not in table:
        return
    doubts = table["warning"][(table["user"] == CELL_ROW) & (table["warning"].fillna("") != "")]
    if len(doubts):
        warnings.warn(
            f"the estimate is in doubt at {len(doubts):,} of the points; see the column "
            f"'warning'. The first: {doubts.iloc[0]}",
            RuntimeWarning,
            stacklevel=1,
        )
