"""`netsim capacity`."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from netsim.cli import options
from netsim.cli.sweep import exit_if_failed, resumable

if TYPE_CHECKING:
    import pandas as pd

    from netsim.campaign.scales import Scale

Limit = Annotated[float | None, typer.Option(metavar="VALUE", help="A limit of the search.")]


def capacity(
    scenario: options.ScenarioArgument = "default",
    search: Annotated[
        str,
        typer.Option(metavar="WHAT", help="users (the most), load (the highest) or power (least)."),
    ] = "users",
    group: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Scale only these [[users]]; repeatable. Default: all."),
    ] = None,
    low: Limit = None,
    high: Limit = None,
    resolution: Annotated[
        float | None,
        typer.Option(metavar="STEP", help="Default: 1 user a site, 0.02 of the load, or 0.25 dB."),
    ] = None,
    share: Annotated[
        float | None,
        typer.Option(metavar="0.95", help="Of a hall's users, who must meet their target."),
    ] = None,
    drops: Annotated[
        int | None,
        typer.Option(metavar="N", help="Of each probe with --share. Default: enough to show it."),
    ] = None,
    scheduler: options.Schedulers = None,
    settings: options.Settings = None,
    frames: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="The most frames of a probe; with --estimate, a fixed length."
        ),
    ] = None,
    seed: options.Seed = None,
    estimate: options.Estimate = False,
    out: options.Out = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
) -> None:
    """Find the most users, highest load or least power that meets every requirement."""
    from netsim.api.campaigns import capacity as find
    from netsim.campaign.scales import SCALES
    from netsim.cli.table import print_table
    from netsim.report import formatting
    from netsim.scenario.overrides import parse_settings

    with resumable(out), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "a probe failed|.*not monotonic")  # told below
        result = find(
            scenario,
            search,
            groups=group or None,
            low=low,
            high=high,
            resolution=resolution,
            share=share,
            drops=drops,
            schedulers=scheduler or None,
            frames=frames,
            seed=seed,
            overrides=parse_settings(settings or []),
            estimate=estimate,
            out=out,
            workers=workers,
            cluster=cluster,
            progress=True,
        )
    scale = SCALES[search.lower()]
    figures = (
        formatting.SHARES if share else ("Deciding user", "Loss", "Interval", "Target", "Frames")
    )
    header = ["Scheduler", scale.column, "Verdict", *figures]
    print_table(header, list(_probe_rows(result.probes, scale))[:-1])
    print()
    rows = result.summary.to_dict("records")
    edges = [formatting.capacity(row, scale.template) for row in rows]
    print_table([scale.best.capitalize(), "Met", "Undecided", "Missed"], edges)
    for row in rows:
        if row["note"]:
            print(f"{row['scheduler']}: {row['note']}.")
    is_undecided = result.summary["undecided_from"].notna().any()
    if is_undecided and (share or formatting.can_be_narrowed(result.probes)):
        remedy = (
            "give --frames, well above those shown"
            if estimate
            else "raise --frames or add --estimate"
        )
        if share:
            remedy = "raise --drops" + ("" if estimate else ", raise --frames or add --estimate")
        print(f"To narrow what is undecided, {remedy}.")
    for note in formatting.verdict_notes(result.probes):
        print(note)
    print("Values between these probes were not tried; `netsim sweep` can do that.")
    if out:
        options.print_written(out, "report.html", "capacity.csv")
    exit_if_failed(result.probes, [scale.column, "scheduler"])


def _probe_rows(probes: "pd.DataFrame", scale: "type[Scale]") -> Iterator[list[str]]:
    """Each probe, with the user who is furthest from its requirement among those that decide it."""
    from netsim.report import formatting

    for name, own in probes.groupby("scheduler", sort=False):
        ordered = own.sort_values(scale.column, ascending=scale.harder_is_higher, kind="stable")
        for value, probe in ordered.groupby(scale.column, sort=False):
            *users, cell = probe.to_dict("records")
            start = [str(name), f"{value:g}"]
            if cell["status"] != "done":
                yield [*start, cell["status"]]
                continue
            if "share" in cell:
                yield [*start, cell["verdict"], *formatting.shares(cell)]
                continue
            alike = [user for user in users if user["verdict"] == cell["verdict"]]
            user = max(alike, key=lambda user: user["loss_high"] / user["loss_target"])
            interval = f"{user['loss_low']:.1e} to {user['loss_high']:.1e}"
            if formatting.is_estimated(user):
                interval = formatting.loss_interval(user)
            figures = [formatting.loss(user), interval, f"{user['loss_target']:g}"]
            yield [*start, cell["verdict"], user["user"], *figures, f"{cell['frames']:,.0f}"]
        yield []
