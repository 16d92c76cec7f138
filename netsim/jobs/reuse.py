"""A stored result with its plug-ins' reads, which say whether it still holds.

The reads are metadata of its file. Each name in their paths is stored as a hash, and is found
again among the names in its folder.
"""

import json
import os
from contextlib import suppress
from pathlib import Path, PurePath

import pandas as pd

from netsim.jobs.fingerprint import Needs
from netsim.jobs.ledger import InputLedger
from netsim.jobs.reads import PATH_KINDS, Reads
from netsim.storage.manifest import READ_ERRORS
from netsim.storage.names import short_hash


def with_reads(
    table: pd.DataFrame, reads: Reads, needs: Needs, ledger: InputLedger
) -> pd.DataFrame:
    rows = [
        (kind, _hashed(name) if kind in PATH_KINDS else name, state)
        for (kind, name), state in sorted(reads.items())
    ]
    marked = table.copy(deep=False)
    marked.attrs["reads"] = json.dumps([rows, _place(reads, needs, ledger)])
    return marked


def still_holds(table: pd.DataFrame, needs: Needs, ledger: InputLedger) -> bool:
    """Take the reads out of the table and check them. If they hold, their files are inputs."""
    base = needs.plugins.base
    with suppress(*READ_ERRORS):
        rows, place = json.loads(table.attrs.pop("reads"))
        reads = {
            (kind, _found(name, base, ledger) if kind in PATH_KINDS else name): state
            for kind, name, state in rows
        }
        if place == _place(reads, needs, ledger) and not ledger.differences(needs.plugins, reads):
            ledger.accept(needs.plugins, reads)
            return True
    return False


def _place(reads: Reads, needs: Needs, ledger: InputLedger) -> str:
    """A hash of the folders of the user's code, since a relative path may start at any of them.

    The project itself may move, unless a path leads out of it or may have been given in full.
    """
    plugins = needs.plugins
    paths = [name for kind, name in reads if kind in PATH_KINDS]
    if not paths:
        return ""
    files = [*plugins.files, *(file for key in reads for file in ledger.files_of(plugins, *key))]
    is_outside = any(name.startswith("../") and PurePath(name).name != ".." for name in paths)
    top_folder = os.fsencode(Path(*plugins.base.parts[:2]).as_posix())
    is_tied = (
        is_outside
        or needs.has_full_path
        or any(kind == "variable" for kind, _ in reads)
        or any(ledger.mentions(file, top_folder) for file in files)
    )
    code = {plugins.relative(file.parent) for file in files if file.suffix == ".py"}
    return short_hash([sorted(code), str(plugins.base) if is_tied else ""])


def _hashed(path: str) -> list[str]:
    parts = PurePath(path).parts
    return [part if part == ".." or part.endswith(":\\") else short_hash(part) for part in parts]


def _found(hashes: list[str], base: Path, ledger: InputLedger) -> str:
    """The path with these hashes. An unknown name stays a hash, so that the path is missing."""
    path = PurePath()
    for part in hashes:
        path /= part if part == ".." else ledger.names_by_hash(base / path).get(part, part)
    return path.as_posix()
