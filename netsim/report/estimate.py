"""The page of rare-loss estimates, and the form of one in a notebook."""

from functools import partial
from pathlib import Path
from typing import Any

from netsim.report import canvas, tables
from netsim.report.estimate_sections import estimate_sections
from netsim.report.hall import pictures_of_one_drop
from netsim.report.latency import plot_latency_tail
from netsim.report.markup import Entry, Table, page_style, picture, render, write_page, write_png
from netsim.report.page import user_losses, user_tables, user_tails
from netsim.report.radio import radio_words
from netsim.report.selection import FEW_USERS, MOST_USERS, user_names
from netsim.report.with_estimates import as_result
from netsim.scenario.radio import Cell
from netsim.storage.estimate import EstimateData

_PAGE = "estimate.html"
_PNG = "estimate_tail.png"


def estimate_html(estimate: EstimateData) -> str:
    with page_style():
        return render("estimate_notebook.html", **_content([estimate], FEW_USERS))


def write_estimate_report(
    estimates: list[EstimateData], manifest: dict[str, Any], left_out: list[str], folder: Path
) -> Path:
    """One page for estimates of one scenario. It names the subfolders that are `left_out`."""
    result = as_result(estimates)
    scenario = manifest["scenario"]
    description = scenario["description"]
    note = "All users, estimated. Bands are 95% intervals, with a bound for what was never seen."
    if manifest["partial"]:
        note = f"Stopped early. {note}"
    with page_style():
        draw = partial(plot_latency_tail, result)
        write_png(draw, description or "Latency tail", note, folder / _PNG)
        pictures: dict[str, Any] = {"losses": user_losses(result), "user_tails": user_tails(result)}
        pictures["hall"] = pictures_of_one_drop(result, scenario)
        content = _content(estimates, MOST_USERS) | pictures
    return write_page(
        folder / _PAGE,
        "estimate.html",
        **content,
        description=canvas.label(description, 1000),
        cell=Cell.model_validate(scenario["cell"]),
        radio=list(radio_words(scenario)),
        seed=manifest["seed"],
        left_out=left_out,
        partial=manifest["partial"],
        pending=manifest["pending"],
        provenance=tables.provenance(manifest),
    )


def _content(estimates: list[EstimateData], most_users: int) -> dict[str, Any]:
    result = as_result(estimates)
    header = ["Scheduler", "Verdict", "Loss", "Plain run beside it"]
    return estimate_sections(estimates) | {
        "user_count": len(user_names(result)),
        "overview": Table(header, list(map(_overview, estimates)), names=2),
        **user_tables(result, most_users),
        "tail": picture(partial(plot_latency_tail, result), "Latency tail", 8, 4),
    }


def _overview(estimate: EstimateData) -> list[str | Entry]:
    *users, cell = estimate.summary.to_dict("records")
    return [
        estimate.scheduler,
        tables.joint_verdict(users, cell),
        tables.estimated_loss(cell),
        Entry(f"{cell['packets']:,} packets", f"{cell['frames']:,} frames"),
    ]
