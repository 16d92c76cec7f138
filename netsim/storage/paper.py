"""What `netsim paper` writes: three tables, their figures and a record of how they were made."""

import json
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from netsim.errors import StorageError

FORMAT_VERSION = 1

_NAMES = ("power", "users", "convergence")
_RECORD = "paper.json"
_FILES = [_RECORD, *(f"{name}.{kind}" for name in _NAMES for kind in ("csv", "png", "pdf"))]
_PACKAGES = ("urllc-netsim", "numpy", "numba", "cvxpy", "clarabel")


class Figure(Protocol):
    def savefig(self, path: Path, /, *, dpi: float = ...) -> None: ...


def prepare(folder: Path, *, overwrite: bool) -> None:
    """Refuse a folder that cannot take the files, before any time is spent on them."""
    with _writing(folder):
        taken = [name for name in _FILES if (folder / name).exists()]
        if taken and not overwrite:
            raise StorageError(
                f"{folder / taken[0]} already exists; give another --out, or add --overwrite"
            )
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def write(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    figures: Mapping[str, Figure],
    settings: Mapping[str, Any],
) -> None:
    """Write everything aside first, so that a failure leaves earlier files as they were."""
    versions = {package: version(package) for package in _PACKAGES}
    record = {"format_version": FORMAT_VERSION, **settings, "versions": versions}
    with _writing(folder), tempfile.TemporaryDirectory(dir=folder) as aside:
        for name in _NAMES:
            tables[name].to_csv(Path(aside, f"{name}.csv"), index=False, float_format="%.6g")
            figures[name].savefig(Path(aside, f"{name}.png"), dpi=130)
            figures[name].savefig(Path(aside, f"{name}.pdf"))
        Path(aside, _RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        for name in _FILES:
            Path(aside, name).replace(folder / name)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise StorageError(f"cannot write to {folder}: {reason}; give another --out") from error
