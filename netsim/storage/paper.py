"""What `netsim paper` writes: three tables, their figures and a record of how they were made."""

import tempfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from netsim.errors import StorageError
from netsim.storage.edits import telling_of_edits
from netsim.storage.files import scratch, writing_to
from netsim.storage.layout import PAPER_FORMAT, PAPER_RECORD, paper_files
from netsim.storage.ownership import own_manifest, refuse_foreign, replace_contents

FORMAT_VERSION = 1
_PACKAGES = ("urllc-netsim", "numpy", "numba", "cvxpy", "clarabel")


class Figure(Protocol):
    def savefig(self, path: Path, /, *, dpi: float = ...) -> None: ...


def prepare(folder: Path, *, overwrite: bool) -> None:
    """Refuse a folder that cannot take the files, before any time is spent on them."""
    record = own_manifest(folder, "paper", FORMAT_VERSION)
    refuse_foreign(folder, record, paper_files())
    if record and not (overwrite or record.get("unfinished")):
        raise StorageError(
            f"{folder / PAPER_RECORD} already exists; give another --out, or add --overwrite"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise StorageError(f"cannot write to {folder}: {reason}; give another --out") from error


def write(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    figures: Mapping[str, Figure],
    settings: Mapping[str, Any],
) -> None:
    """Write everything aside first, so that a failure leaves earlier files as they were."""
    versions = {package: version(package) for package in _PACKAGES}
    heading = {"format": PAPER_FORMAT, "format_version": FORMAT_VERSION}
    with telling_of_edits(), writing_to(folder), scratch(folder) as aside:
        for name, table in tables.items():
            table.to_csv(aside / f"{name}.csv", index=False, float_format="%.6g")
            figures[name].savefig(aside / f"{name}.png", dpi=130)
            figures[name].savefig(aside / f"{name}.pdf")
        record = {**heading, **settings, "versions": versions}
        replace_contents(folder, aside, record, FORMAT_VERSION)
