"""The page of a hall's coverage, and its form in a notebook."""

from pathlib import Path
from typing import Any

from netsim.report import canvas, formatting, tables
from netsim.report.campaign import plots_in
from netsim.report.hall import hall_pictures
from netsim.report.markup import PAGE, Entry, Table, page_style, render, write_page
from netsim.report.radio import radio_words
from netsim.report.selection import MOST_USERS
from netsim.scenario.radio import Cell
from netsim.scenario.traffic import is_full_buffer
from netsim.storage.coverage import CoverageData


def coverage_html(found: CoverageData) -> str:
    with page_style():
        return render("coverage_notebook.html", shares=_shares(found), hall=hall_pictures(found))


def write_coverage_report(found: CoverageData, manifest: dict[str, Any], folder: Path) -> Path:
    """Write report.html, and its pictures in plots/."""
    scenario = manifest["scenario"]
    with page_style():
        pictures = hall_pictures(found, plots_in(folder))
    return write_page(
        folder / PAGE,
        "coverage.html",
        manifest=manifest,
        description=canvas.label(scenario["description"], 1000),
        user_count=sum(
            user["count"] or 1 for user in scenario["users"] if not is_full_buffer(user)
        ),
        cell=Cell.model_validate(scenario["cell"]),
        radio=list(radio_words(scenario)),
        shares=_shares(found),
        hall=pictures,
        unmet=_unmet(found),
        unmet_count=int((found.users["verdict"] != "met").sum()),
        provenance=tables.provenance(manifest),
    )


def _shares(found: CoverageData) -> Table:
    rows = [[row["scheduler"], *formatting.shares(row)] for row in found.summary.to_dict("records")]
    notes = formatting.coverage_notes(found.users)
    return Table(["Scheduler", *formatting.SHARES], rows, notes=notes)


def _unmet(found: CoverageData) -> Table:
    """The worst of the users who were not shown to meet their target."""
    users = found.users[found.users["verdict"] != "met"]
    users = users.assign(excess=formatting.excess(users, "low"))
    worst = users.sort_values(["excess", "loss_high"], ascending=False).head(MOST_USERS)
    rows: list[list[str | Entry]] = [
        [
            *(row["user"], row["scheduler"], str(row["drop"]), str(row["site"])),
            f"{row['x_m']:.1f}, {row['y_m']:.1f}",
            f"{row['coupling_loss_db']:.1f} dB",
            f"{row['geometry_sinr_db']:.1f} dB",
            formatting.targets(row),
            tables.estimated_verdict(row),
        ]
        for row in worst.to_dict("records")
    ]
    header = ["User", "Scheduler", "Drop", "Site", "x, y (m)", "Coupling loss", "Geometry SINR"]
    figure = "Result" if formatting.is_judged_by_availability(users).any() else "Loss"
    return Table([*header, "Target", figure], rows, names=2)
