"""The page of a run, and its short form for a notebook."""

from functools import partial
from pathlib import Path
from typing import Any

from netsim.report import canvas, formatting, grid, tables
from netsim.report.bars import plot_latency_split, plot_loss_causes
from netsim.report.broadband import broadband_table
from netsim.report.differences import METRICS, plot_differences
from netsim.report.estimate_sections import estimate_sections
from netsim.report.hall import pictures_of_one_drop
from netsim.report.latency import plot_latency_cdf, plot_latency_tail
from netsim.report.link import plot_mcs, plot_sinr_cdf
from netsim.report.losses import plot_loss_runs, plot_user_loss
from netsim.report.markup import (
    HALF_IN,
    PAGE,
    WHOLE_IN,
    Picture,
    Table,
    page_style,
    picture,
    render,
    write_page,
    write_png,
)
from netsim.report.queue import plot_queue
from netsim.report.radio import power_words, radio_words
from netsim.report.selection import (
    FEW_USERS,
    MOST_USERS,
    Listing,
    cell_of,
    control_of,
    timing_of,
    user_names,
    worst_users,
)
from netsim.report.timelines import packet_timelines
from netsim.report.with_estimates import as_result, has_service
from netsim.report.worst import plot_worst_packets
from netsim.scenario.schema import CELL_ROW
from netsim.scenario.traffic import is_full_buffer
from netsim.statistics.intervals import ALPHA
from netsim.storage.run import RunData

# These limits keep the page small and quick to write.
_FEW_SCHEDULERS = 5
_USER_TAILS = 6
_TIMELINES_OF_EACH_OUTCOME = 3
_LATENCY = {
    "latency_cdf.png": (plot_latency_cdf, "Latency CDF"),
    "latency_tail.png": (plot_latency_tail, "Latency tail"),
}
_LINK = {"sinr": (plot_sinr_cdf, "SINR CDF"), "mcs": (plot_mcs, "MCS histogram")}


def write_report(result: RunData, folder: Path) -> Path:
    """Write report.html, latency_cdf.png and latency_tail.png. No packet is read."""
    result = as_result(result)
    if not user_names(result):
        content = _heading(result) | {"provenance": tables.provenance(result.manifest)}
        return write_page(folder / PAGE, "broadband.html", **content)
    with page_style():
        _write_pngs(result, folder)
        pictures = _pictures(result)
        sections = estimate_sections(list(result.estimates.values()))
    content = _heading(result) | _tables(result) | sections
    return write_page(folder / PAGE, "run.html", **content, pictures=pictures)


def notebook_html(result: RunData) -> str:
    result = as_result(result)
    with page_style():
        latency = _latency(result)
        sections = estimate_sections(list(result.estimates.values()))
    content: dict[str, Any] = {"overview": tables.overview(result), "latency": latency}
    content |= user_tables(result, FEW_USERS)
    return render("notebook.html", **_heading(result, FEW_USERS), **content, **sections)


def _heading(result: RunData, most_users: int = MOST_USERS) -> dict[str, Any]:
    manifest = result.manifest
    cell = cell_of(result)
    runs = manifest["runs"]
    return {
        "description": canvas.label(manifest["scenario"]["description"], 1000),
        "partial": result.partial,
        "runs": runs,
        "planned_frames": manifest["scenario"]["frames"],
        "planned_schedulers": len(manifest["scenario"]["schedulers"]),
        "user_count": len(user_names(result)),
        "broadband": broadband_table(result, most_users),
        "cell": cell,
        "control": control_of(result),
        "radio": list(radio_words(manifest["scenario"])),
        "seed": manifest["seed"],
        "confidence": 1 - ALPHA if result.estimates else max(run["confidence"] for run in runs),
        "adaptive": manifest.get("adaptive", False),
        "budget_s": manifest.get("budget_s"),
        "has_objects": any(str(name).endswith(" object>") for name in _references(manifest)),
    }


def _references(manifest: dict[str, Any]) -> list[Any]:
    scenario = manifest["scenario"]
    return [*scenario["schedulers"], *(table["use"] for table in scenario["scheduler"].values())]


def user_tables(result: RunData, most_users: int) -> dict[str, Any]:
    """The verdicts, the estimated availability, and how many users those leave out."""
    listing = Listing(result)
    is_counted = not formatting.is_estimated(result.summary) or (
        result.estimates and not has_service(result.estimates.values())
    )
    return {
        "verdicts": tables.verdicts(result, listing.worst(most_users)),
        "service": Table([]) if is_counted else tables.service(result, most_users),
        "most_users": most_users,
        "distinct_count": listing.distinct_count,
    }


def _tables(result: RunData) -> dict[str, Any]:
    users = worst_users(result, MOST_USERS)
    survival_ms = _survival_ms(result)
    watched = result.summary[result.summary["user"].isin(list(survival_ms))]
    ranked = watched.sort_values("availability_low")["user"].unique()
    least_available = watched["user"][watched["user"].isin(ranked[:MOST_USERS])].unique()
    few = users if 1 < len(users) <= FEW_USERS else []
    events = {
        name: [
            [timeline.packet["user"], timeline.fate, timeline.words()]
            for timeline in packet_timelines(result, name, _TIMELINES_OF_EACH_OUTCOME)
        ]
        for name in result.schedulers
    }
    return user_tables(result, MOST_USERS) | {
        "overview": tables.overview(result),
        "details": {name: tables.details(result, name, users) for name in result.schedulers},
        "paired": tables.paired(result, [CELL_ROW]),
        "paired_users": tables.paired(result, few),
        "availability": tables.availability(result, list(least_available), survival_ms),
        "timelines": {
            name: Table(["User", "Outcome", "Timeline"], events[name], 3) for name in events
        },
        "grid_key": _grid_key(result),
        "effort": tables.effort(result),
        "audit": tables.audit(result) if "audit" in result.tables else None,
        "provenance": tables.provenance(result.manifest),
    }


def _grid_key(result: RunData) -> list[tuple[int, str]]:
    """The users' numbers, if a grid may have too many for a key of its own."""
    shown = set(result.tables["grids"]["user"])
    key = [(place, name) for place, name in enumerate(user_names(result), 1) if name in shown]
    return key[: 4 * MOST_USERS] if len(key) > grid.MOST_USERS_IN_KEY else []


def _survival_ms(result: RunData) -> dict[str, float]:
    listed = [user for user in result.manifest["scenario"]["users"] if not is_full_buffer(user)]
    each = [user["survival_ms"] for user in listed for _ in range(user["count"] or 1)]
    pairs = zip(user_names(result), each, strict=True)
    return {name: time_ms for name, time_ms in pairs if time_ms is not None}


def _write_pngs(result: RunData, folder: Path) -> None:
    heading = _heading(result)
    cell = cell_of(result)
    users = len(user_names(result))
    counts = result.summary["packets"][result.summary["user"] == CELL_ROW]
    packets = " to ".join(f"{count:,}" for count in sorted({counts.min(), counts.max()}))
    source = "estimated" if result.estimates else f"{packets} packets"
    note = (
        f"{formatting.count(users, 'user')} · "
        f"{cell.subcarriers:,} subcarriers · {power_words(cell)} · {source} · "
        f"bands are {heading['confidence'] * 100:.4g}% intervals"
    )
    if result.partial:
        note = f"Stopped early · {note}"
    for name, (plot, description) in _LATENCY.items():
        write_png(partial(plot, result), heading["description"] or description, note, folder / name)


def _pictures(result: RunData) -> dict[str, list[Picture]]:
    def draw(plot: Any, description: str, wide_in: float, high_in: float, **more: Any) -> Picture:
        return picture(partial(plot, result, **more), description, wide_in, high_in)

    schedulers = len(result.schedulers)
    line_in = _line_size_in(result)
    bars_in = (HALF_IN, canvas.rows_height_in(schedulers))
    timelines = result.tables["worst_packets"].groupby(["scheduler", "cause"]).ngroups
    worst_in = canvas.rows_height_in(timelines)
    return {
        "verdict": [user_losses(result)],
        "hall": pictures_of_one_drop(result, result.manifest["scenario"]),
        "latency": _latency(result),
        "user_tails": user_tails(result),
        "causes": [] if result.estimates else [draw(plot_loss_causes, "Losses by cause", *bars_in)],
        "split": [draw(plot_latency_split, "Mean latency by part", *bars_in)],
        "differences": [
            draw(plot_differences, f"Paired differences: {METRICS[key][0]}", *bars_in, metric=key)
            for key in tables.compared_metrics(result)
            if schedulers > 1
        ],
        "queue": [
            draw(plot_queue, f"The {statistic} queue over time", *line_in, statistic=statistic)
            for statistic in ("mean", "peak")
        ],
        "runs": [draw(plot_loss_runs, "Runs of losses", *line_in)] if _survival_ms(result) else [],
        "link": [
            draw(plot, words, *line_in)
            for name, (plot, words) in _LINK.items()
            if len(result.tables[name])
        ],
        "grids": [_grid(result, name) for name in result.schedulers],
        "worst": [draw(plot_worst_packets, "Timelines of the worst packets", WHOLE_IN, worst_in)],
    }


def _line_size_in(result: RunData) -> tuple[float, float]:
    """A long legend goes beside the axes, which needs the page's whole width."""
    return (HALF_IN, 3.5) if len(result.schedulers) <= _FEW_SCHEDULERS else (WHOLE_IN, 4.2)


def _latency(result: RunData) -> list[Picture]:
    size_in = _line_size_in(result)
    return [picture(partial(plot, result), words, *size_in) for plot, words in _LATENCY.values()]


def user_losses(result: RunData) -> Picture:
    height_in = 3 + 0.06 * min(24, max(map(len, user_names(result))))
    listing = Listing(result)
    draw = partial(
        plot_user_loss, result, user=listing.worst(MOST_USERS) if listing.alike else None
    )
    return picture(draw, "Each user's loss and its target", WHOLE_IN, height_in)


def user_tails(result: RunData) -> list[Picture]:
    def draw(user: str, ax: Any) -> None:
        canvas.title(plot_latency_tail(result, ax, user=user), user)

    listing = Listing(result)
    if listing.distinct_count == 1 or len(result.schedulers) > _FEW_SCHEDULERS:
        return []
    return [
        picture(partial(draw, user), f"Latency tail of {user}", HALF_IN, 2.9)
        for user in listing.worst_distinct(_USER_TAILS)
    ]


def _grid(result: RunData, scheduler: str) -> Picture:
    slots = cell_of(result).slots_per_frame
    frames = grid.sampled_frames(result, scheduler)
    if len(result.schedulers) > _FEW_SCHEDULERS or slots > 28:
        frames = frames[:1]
    grids = result.tables["grids"]
    users = min(grids["user"][grids["frame"].isin(frames)].nunique(), grid.MOST_USERS_IN_KEY)
    timing = timing_of(result)
    control_slots = timing.reference_slots - timing.dmrs_slots
    closed = bool(control_slots) + bool(timing.dmrs_slots) + bool(cell_of(result).tdd)
    key_in = 1 + 0.19 * (users + closed)
    height_in = max(key_in, 0.8 + grid.strip_height_in(slots) * len(frames))
    draw = partial(grid.plot_grid, result, scheduler=scheduler, frame=frames)
    return picture(draw, f"Resource grid of {scheduler}", WHOLE_IN, height_in)
