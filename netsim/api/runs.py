"""`run` and `compare`."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from netsim.api import reporting
from netsim.api.failures import with_saved_frame, with_saved_run
from netsim.api.loading import load
from netsim.api.plugin_inputs import PluginInputs
from netsim.api.results import Result, interrupted
from netsim.campaign.points import effort_of
from netsim.errors import NetsimError, PluginError, ScenarioError
from netsim.rare.estimator import Effort
from netsim.rare.replications import check_estimable, estimate_here
from netsim.scenario.arguments import leaves_frames_open, resolve, resolve_one
from netsim.scenario.loading import ScenarioSource
from netsim.scenario.scheduler_list import by_scheduler, scheduler_list
from netsim.scenario.schema import Scenario
from netsim.simulation import signals
from netsim.simulation.progress import watched_bar
from netsim.simulation.simulation import Simulation
from netsim.storage.files import Folder
from netsim.storage.manifest import new_manifest, plain
from netsim.storage.packets import PacketsInMemory, PacketStore
from netsim.storage.run import add_estimates
from netsim.storage.staging import Staging, staging
from schedulers.contract import Scheduler

Stop = PluginError | KeyboardInterrupt | None
MAX_AUDIT_FRAMES = 10_000


def run(
    scenario: ScenarioSource = "default",
    scheduler: Any = None,
    frames: int | None = None,
    seed: int | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    keep_packets: bool = True,
    audit: int = 0,
    estimate: bool = False,
    budget_s: float | None = None,
    progress: bool = False,
) -> Result:
    """Simulate a scenario under one scheduler.

    Args:
        scenario: The path of a TOML file or of a run's manifest, the name of a bundled scenario, or
            a dict shaped like the TOML.
        scheduler: A name such as "sca", "file.py:Class", "module:Class", a class or an object. The
            default is the scenario's first.
        frames: The number of frames (scheduling intervals) to measure, after any warm-up. The
            default is the scenario's.
        seed: The seed of all random draws. The default is the scenario's.
        overrides: Other scenario keys to change, such as `{"cell.power_dbm": 30}`.
        out: A folder for the tables and the HTML report. Packets then go to disk, so memory does
            not grow with the run.
        overwrite: Whether to replace a result that is already in `out`.
        keep_packets: False keeps only the statistics, so memory does not grow with the run.
        audit: The number of random frames, up to 10,000, to compare with :func:`upper_bound`. The
            outcome is in `Result.tables["audit"]`.
        estimate: Whether to also run :func:`estimate_loss`, into :attr:`Result.estimates`. The
            report, :func:`plot_latency_cdf`, :func:`plot_latency_tail`, :func:`plot_user_loss` and
            the plots of a hall then show the estimated losses.
        budget_s: About the most CPU seconds for each estimate, as for :func:`estimate_loss`.
        progress: Whether to show a progress bar on a terminal.

    Returns:
        A :class:`Result`.

    Raises:
        ScenarioError: The scenario or an argument cannot be used.
        PluginError: A plug-in did not load, raised an exception or broke a rule.
        StorageError: `out` cannot be written, or holds a result and `overwrite` is False.
        Interrupted: A signal stopped the run. The exception holds what was simulated.

    Example:
        >>> import netsim
        >>> loose = {"users.loss_target": 0.1}
        >>> result = netsim.run("default", "sca", frames=500, overrides=loose)
        >>> result.summary[["user", "packets", "verdict"]]
                user  packets verdict
        0    fastest      500     met
        1       fast      500     met
        2  regular-1      500     met
        3  regular-2      500     met
        4       cell     2000     met
    """
    resolved = resolve_one(scenario, scheduler, frames, seed, overrides)
    effort = effort_of(estimate, leaves_frames_open(frames, overrides), budget_s)
    return _execute(resolved, out, overwrite, keep_packets, audit, effort, progress)


def compare(
    scenario: ScenarioSource = "default",
    schedulers: Sequence[Any] | None = None,
    frames: int | None = None,
    seed: int | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    keep_packets: bool = True,
    audit: int = 0,
    estimate: bool = False,
    budget_s: float | None = None,
    progress: bool = False,
) -> Result:
    """Simulate a scenario under several schedulers, with the same arrivals and channels.

    Args:
        schedulers: A list of schedulers, each in a form that :func:`run` takes. The default is all
            that the scenario lists.
        scenario, frames, seed, overrides: As for :func:`run`.
        out, overwrite, keep_packets, audit, estimate, budget_s, progress: As for :func:`run`.

    Returns:
        One :class:`Result` for them all. :meth:`Result.differences` compares them in pairs.

    Example:
        >>> import netsim
        >>> netsim.compare("default", ["sca", "edf"], frames=100)
        <Result of sca, edf: 800 packets>
    """
    resolved = resolve(scenario, schedulers, frames, seed, overrides)
    effort = effort_of(estimate, leaves_frames_open(frames, overrides), budget_s)
    return _execute(resolved, out, overwrite, keep_packets, audit, effort, progress)


def _execute(
    scenario: Scenario,
    out: Folder | None,
    overwrite: bool,
    keep_packets: bool,
    audit: int,
    effort: Effort | None,
    progress: bool,
) -> Result:
    if not 0 <= audit <= MAX_AUDIT_FRAMES:
        raise ScenarioError(f"audit = {audit}: give from 0 to {MAX_AUDIT_FRAMES:,} frames")
    if audit and (scenario.broadband_ids or scenario.broadband.sharing == "slice"):
        raise ScenarioError(
            "an audit holds a scheduler against the bound for a whole frame, which it does not "
            "have beside broadband; audit the scenario without its full buffers and slice"
        )
    if effort:
        check_estimable(scenario)
    manifest = new_manifest(scenario)
    in_memory = PacketsInMemory()
    plugin_inputs = PluginInputs({} if out is None else manifest["inputs"])
    # All are built first, so that a bad one fails before any runs.
    schedulers = plugin_inputs.call(
        lambda: {entry.name: entry.build() for entry in scheduler_list(scenario)}
    )
    claim: AbstractContextManager[Staging | None] = nullcontext()
    if out is not None:
        written = {"packets": bool(keep_packets), "audit": bool(audit), "estimate": bool(effort)}
        claim = staging(Path(out).expanduser(), overwrite, **written)
    with signals.held(), claim as stage:
        store: PacketStore | None = None
        if keep_packets:
            store = stage.packets if stage else in_memory
        tables, stop = plugin_inputs.call(
            lambda: _simulate(scenario, schedulers, int(audit), store, progress, manifest)
        )
        if effort and not stop:
            stop = _estimate(scenario, effort, progress, manifest, tables)
        if isinstance(stop, PluginError):
            if stage:
                raise with_saved_run(stop, stage, manifest, tables) from stop.__cause__
            raise with_saved_frame(stop) from stop.__cause__
        is_empty = not any(run["frames"] for run in manifest["runs"])
        if stop and (not tables or (is_empty and stage and stage.replaces)):
            raise stop
        if stage:
            stage.publish(manifest, tables)
            result = load(stage.folder)
            reporting.report_on_run(result, stage.folder)
        else:
            result = Result(manifest, tables, in_memory if keep_packets else None)
        if stop or signals.received():
            raise interrupted(result)
    for name, found in result.estimates.items():
        for doubt in found.warnings:
            warnings.warn(f"{name}: {doubt}", RuntimeWarning, stacklevel=3)
    return result


def _simulate(
    scenario: Scenario,
    schedulers: Mapping[str, Scheduler],
    audit: int,
    store: PacketStore | None,
    progress: bool,
    manifest: dict[str, Any],
) -> tuple[dict[str, pd.DataFrame], Stop]:
    """Enter each scheduler's run in the manifest. Returns the tables, and what stopped them."""
    parts: dict[str, list[pd.DataFrame]] = {}
    stop: Stop = None
    for name, scheduler in schedulers.items():
        simulation = None
        if store:
            store.begin_run(name, scenario.user_names)
        try:
            with signals.patient():
                simulation = Simulation(
                    scenario, name, scheduler, audit, store.add if store else None
                )
            _run(simulation, progress)
        except (PluginError, KeyboardInterrupt) as error:
            stop = error
            manifest["partial"] = True
        needs_a_result = not parts and not isinstance(stop, PluginError)
        if simulation and (simulation.frames_done or needs_a_result):
            entry, tables = simulation.finish()
            manifest["runs"].append(entry)
            for kind, table in tables.items():
                parts.setdefault(kind, []).append(table)
        if not stop and signals.received():
            stop = KeyboardInterrupt()
            manifest["partial"] = len(manifest["runs"]) < len(schedulers)
        if stop:
            break
    return {kind: pd.concat(part, ignore_index=True) for kind, part in parts.items()}, stop


def _run(simulation: Simulation, progress: bool) -> None:
    """A signal lets the frame finish."""
    loop = simulation.loop
    frames = simulation.scenario.end_frame
    label = "{task.completed:,} of {task.total:,} frames"
    with (
        watched_bar(simulation.name, lambda: simulation.frames_done, frames, label, progress),
        signals.patient(loop.stop),
    ):
        simulation.run()
    if not simulation.complete:
        raise KeyboardInterrupt


def _estimate(
    scenario: Scenario,
    effort: Effort,
    progress: bool,
    manifest: dict[str, Any],
    tables: dict[str, pd.DataFrame],
) -> Stop:
    """Add every scheduler's estimate to the run, or else none, and return what stopped them."""
    scenarios = [alone for _, alone in by_scheduler(scenario)]
    try:
        with signals.interruptible():
            found = [estimate_here(alone, effort, progress) for alone in scenarios]
    except (PluginError, KeyboardInterrupt) as stop:
        return stop
    except NetsimError as failure:  # in a worker; the run is worth keeping all the same
        return PluginError(str(failure))
    add_estimates(found, manifest, tables)
    manifest |= plain({"adaptive": effort.adaptive, "budget_s": effort.budget_s})
    return None
