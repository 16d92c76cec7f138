"""The kinds of folder, the pages and plots of each, and what a manifest without "files" implies."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netsim.storage.files import mentions
from netsim.storage.manifest import FORMAT

CAMPAIGN_FORMAT = "urllc-netsim campaign"
PAPER_FORMAT = "urllc-netsim paper"
PAPER_RECORD = "paper.json"
PAPER_TABLES = ("power", "users", "convergence")
CSV_TABLES = (
    *("summary", "groups", "cdf", "audit"),
    *("estimate_summary", "estimate_groups", "estimate_causes", "estimate_tail"),
)
# Each table of a run that has lines for users, and the one that has the same for groups.
GROUP_TABLES = {"summary": "groups"} | {
    name: f"group_{name}" for name in ("cdf", "batches", "queue", "loss_runs", "sinr", "mcs")
}
ESTIMATE_TABLES = ("summary", "causes", "tail")
ESTIMATE_GROUP_TABLES = ("groups", "group_tail")
TYPICAL_TABLES = ("typical_packets", "typical_fades")
ALL_ESTIMATE_TABLES = ESTIMATE_TABLES + ESTIMATE_GROUP_TABLES + TYPICAL_TABLES
COVERAGE_TABLES = ("summary", "users", "sites")
HALL_PLOTS = ("hall", "sinr_cdf", "loss_cdf")
SHARING = "sharing"
_DRAWINGS = {
    "run": ["report.html", "latency_cdf.png", "latency_tail.png"],
    "sweep": ["report.html"],
    "capacity": ["report.html", "plots/capacity.png"],
    "coverage": ["report.html", *(f"plots/{name}.png" for name in HALL_PLOTS)],
    "estimate": ["estimate.html", "estimate_tail.png"],
    "estimates": ["estimate.html", "estimate_tail.png"],
}


def kind_of(manifest: Mapping[str, Any]) -> str | None:
    """None if the manifest is not ours."""
    name = manifest.get("format")
    if name == CAMPAIGN_FORMAT:
        return str(manifest.get("kind", "campaign"))
    if name is None and "realisations" in manifest and "urllc-netsim" in manifest["versions"]:
        return "paper"  # as the first release wrote it
    return {FORMAT: "run", PAPER_FORMAT: "paper"}.get(str(name))


def drawings(manifest: Mapping[str, Any]) -> list[str]:
    """What `netsim report` writes."""
    plots = [f"plots/{name}.png" for name in sweep_plots(manifest)]
    if "share" in manifest:
        plots.append("plots/share.png")
    return [*_DRAWINGS.get(str(kind_of(manifest)), []), *plots]


def sweep_plots(manifest: Mapping[str, Any]) -> list[str]:
    """One for each metric. A sweep over the ways of sharing also has goodput against loss."""
    plots = list(manifest.get("metrics", []))
    return [*plots, SHARING] if SHARING in manifest.get("grid", {}) else plots


def run_files(tables: list[str], has_packets: bool) -> list[str]:
    files = [f"{name}.csv" for name in tables if name in CSV_TABLES]
    files += [f"tables/{name}.parquet" for name in tables]
    return [*files, "packets.parquet"] if has_packets else files


def table_files(*tables: str) -> list[str]:
    """A campaign stores each table as CSV and as Parquet."""
    return [f"{name}.{suffix}" for name in tables for suffix in ("csv", "parquet")]


def paper_files() -> list[str]:
    return [f"{name}.{suffix}" for name in PAPER_TABLES for suffix in ("csv", "png", "pdf")]


def implied_files(folder: Path, manifest: Mapping[str, Any]) -> list[str]:
    """The files that the first release wrote with this manifest. In doubt, their content tells."""
    names = [name for name in drawings(manifest) if name.endswith(".png")]
    names = [name for name in names if mentions(folder / name, b"Matplotlib")]
    match kind_of(manifest):
        case "run":
            names += run_files(manifest.get("tables", []), bool(manifest.get("has_packets")))
        case "paper":
            names += paper_files()
        case "sweep" | "capacity" if "scenario" in manifest:
            names += table_files("results")
            if "search" in manifest and mentions(folder / "capacity.csv", b"undecided_from"):
                names.append("capacity.csv")
        case "estimate" if "covers" in manifest:
            names += table_files(*ESTIMATE_TABLES)
            if manifest.get("typical"):
                names += table_files(*TYPICAL_TABLES)
        case "estimates":
            names += [
                name for name in table_files("summary") if mentions(folder / name, b"loss_high")
            ]
    return names
