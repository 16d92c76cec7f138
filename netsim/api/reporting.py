"""Writing the page of any stored result. matplotlib is slow to import, so it is imported late."""

from pathlib import Path

import pyarrow as pa
from pandas.errors import EmptyDataError, ParserError
from pydantic import ValidationError

from netsim.api.loading import load, load_campaign
from netsim.errors import StorageError
from netsim.storage.campaign import Store, holds_campaign
from netsim.storage.capacity import read_capacity
from netsim.storage.coverage import read_coverage
from netsim.storage.edits import telling_of_edits
from netsim.storage.estimate_folder import (
    ESTIMATE_KINDS,
    ESTIMATES,
    estimate_folders,
    read_estimates,
)
from netsim.storage.files import reading
from netsim.storage.manifest import MANIFEST
from netsim.storage.ownership import refuse_foreign_drawings
from netsim.storage.privacy import table_without_folders, without_folders
from netsim.storage.run import RunData

_UNREADABLE = (OSError, UnicodeError, EmptyDataError, ParserError, pa.ArrowException)


def report_on(folder: Path) -> Path:
    """Write the page of a stored run, estimate or campaign, and return its path."""
    with telling_of_edits(), reading(folder, KeyError, ValidationError, *_UNREADABLE):
        if holds_campaign(folder):
            return _report_on_campaign(folder)
        if (folder / MANIFEST).is_file():
            result = load(folder)
            refuse_foreign_drawings(folder)
            return report_on_run(result, folder)
        if estimate_folders(folder):
            refuse_foreign_drawings(folder, ESTIMATES | {"files": []})
            return _report_on_estimates(folder)
    problem = f"has no {MANIFEST}" if folder.is_dir() else "is not a folder"
    raise StorageError(
        f"{folder} {problem}; give the --out folder of netsim run, estimate, sweep, coverage or "
        "capacity"
    )


def report_on_run(result: RunData, folder: Path) -> Path:
    from netsim.report.page import write_report

    return write_report(RunData(without_folders(result.manifest), result.tables), folder)


def _report_on_estimates(folder: Path) -> Path:
    from netsim.report.estimate import write_estimate_report

    estimates, manifest, left_out = read_estimates(folder)
    return write_estimate_report(estimates, without_folders(manifest), left_out, folder)


def _report_on_campaign(folder: Path) -> Path:
    from netsim.report.campaign import write_campaign_report
    from netsim.report.capacity import write_capacity_report
    from netsim.report.coverage import write_coverage_report

    stored = Store(folder).read_manifest()
    manifest = without_folders(stored)
    kind = manifest["kind"]
    refuse_foreign_drawings(folder)
    if kind in ESTIMATE_KINDS:
        return _report_on_estimates(folder)
    if kind == "coverage":
        return write_coverage_report(read_coverage(folder), manifest, folder)
    if kind not in ("sweep", "capacity"):
        raise StorageError(f"{folder} holds a '{kind}' campaign, which has no page")
    if "scenario" not in manifest:
        raise StorageError(f"the {kind} in {folder} has no results yet; repeat its command")
    table = table_without_folders(load_campaign(folder), stored)
    if kind == "sweep":
        return write_campaign_report(table, manifest, folder)
    summary = read_capacity(folder, manifest["schedulers"])
    return write_capacity_report(summary, table, manifest, folder)
