"""The page of rare-loss estimates, and the form of one in a notebook."""

from functools import partial
from pathlib import Path
from typing import Any

from netsim.report import canvas, formatting, tables
from netsim.report.formatting import CAUSES, Row
from netsim.report.latency import plot_latency_tail
from netsim.report.markup import Entry, Table, page_style, picture, render, write_page, write_png
from netsim.report.page import user_losses, user_tails
from netsim.report.selection import FEW_USERS, MOST_USERS, as_result, user_names, worst_users
from netsim.scenario.schema import CELL_ROW, Cell
from netsim.storage.estimate import EstimateData

# Not a run's names, so that both can share a folder.
_PAGE, _PNG = "estimate.html", "estimate_tail.png"


def estimate_html(estimate: EstimateData) -> str:
    with page_style():
        return render("estimate_notebook.html", **_content([estimate], FEW_USERS))


def write_estimate_report(
    estimates: list[EstimateData], manifest: dict[str, Any], left_out: list[str], folder: Path
) -> Path:
    """One page for estimates of one scenario. It names the subfolders that are `left_out`."""
    result, scenario = as_result(estimates), manifest["scenario"]
    description = scenario["description"]
    note = "All users, estimated. Bands are 95% intervals, with a bound for what was never seen."
    with page_style():
        draw = partial(plot_latency_tail, result)
        write_png(draw, description or "Latency tail", note, folder / _PNG)
        pictures = {"losses": user_losses(result), "user_tails": user_tails(result)}
        content = _content(estimates, MOST_USERS) | pictures
    return write_page(
        folder / _PAGE,
        "estimate.html",
        **content,
        description=canvas.label(description, 1000),
        cell=Cell.model_validate(scenario["cell"]),
        seed=manifest["seed"],
        left_out=left_out,
        provenance=tables.provenance(manifest),
    )


def _content(estimates: list[EstimateData], most_users: int) -> dict[str, Any]:
    result = as_result(estimates)
    users = worst_users(result, most_users)
    header = ["Scheduler", "Verdict", "Packets", "Loss", *map(str.title, CAUSES), "Never seen"]
    return {
        "estimates": estimates,
        "user_count": len(user_names(result)),
        "overview": Table(header, list(map(_overview, estimates)), names=2),
        "verdicts": tables.against_targets(result, users, lambda row: _loss(row, row["verdict"])),
        "tail": picture(partial(plot_latency_tail, result), "Latency tail", 8, 4),
    }


def _overview(estimate: EstimateData) -> list[str | Entry]:
    *users, cell = as_result(estimate).summary.to_dict("records")
    causes = estimate.causes[estimate.causes["user"] == CELL_ROW].set_index("cause")["loss"]
    return [
        estimate.scheduler,
        tables.joint_verdict(users, cell),
        Entry(f"{cell['packets']:,}", f"{cell['frames']:,} frames"),
        _loss(cell),
        *(f"{causes[cause]:.2e}" if causes[cause] > 0 else "none seen" for cause in CAUSES),
        f"< {estimate.unseen:.2e}",
    ]


def _loss(row: Row, badge: str = "") -> Entry:
    interval = f"{row['loss_low']:.2e} to {row['loss_high']:.2e}" if row["loss"] > 0 else ""
    return Entry(formatting.loss(row), interval, badge)
