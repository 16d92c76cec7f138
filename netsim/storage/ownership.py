"""What may be replaced or removed: only a file that the folder's own manifest accounts for.

A manifest lists the data under "files", each name before its file is written, so a kill leaves
nothing unaccounted for. Pages and plots bear a mark instead, because `netsim report` may draw them
while a campaign has the manifest. Whether a user has changed such a file is for `edits` to say.
"""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from netsim.errors import StorageError
from netsim.storage import edits
from netsim.storage.copies import portable, remove_copies
from netsim.storage.files import (
    is_no_folder,
    is_plain_file,
    mentions,
    not_ours,
    write_json,
    writing_to,
)
from netsim.storage.layout import PAPER_RECORD, drawings, implied_files, kind_of
from netsim.storage.manifest import MANIFEST, READ_ERRORS, too_new

Manifest = dict[str, Any]
PLOT_MARK = "urllc-netsim"
_MARKS = {".html": b'<body class="netsim">', ".png": PLOT_MARK.encode()}


def own_manifest(folder: Path, kind: str, version: int) -> Manifest | None:
    """None if there is none yet. Refuses a folder of another kind, and another program's file."""
    record = _record(folder, kind)
    if not os.path.lexists(record):
        others = (read_record(folder / name) for name in (MANIFEST, PAPER_RECORD))
        manifest = next(filter(None, others), None)
    elif record.is_symlink() or not (manifest := read_record(record)):
        raise StorageError(
            f"{record} is damaged or another program's, so nothing here is replaced, even with "
            "--overwrite; move it away or choose another folder"
        )
    if manifest and manifest["format_version"] > version:
        raise too_new(folder, manifest, version)
    if manifest and kind_of(manifest) != kind:
        raise StorageError(
            f"{folder} holds a '{kind_of(manifest)}', which a '{kind}' never replaces; "
            "choose another folder"
        )
    return manifest


def own_files(folder: Path, manifest: Manifest | None) -> set[str]:
    """The files that are there and are ours, relative to the folder and with forward slashes."""
    if manifest is None:
        return set()
    with writing_to(folder):
        listed = manifest.get("files")
        names = listed if isinstance(listed, list) else implied_files(folder, manifest)
        drawn = [name for name in drawings(manifest) if _is_known(folder / name)]
        return {name for name in [*map(str, names), *drawn] if is_plain_file(folder, name)}


def refuse_foreign(folder: Path, manifest: Manifest | None, names: Iterable[str]) -> None:
    """Raise unless every one of `names` can be written without touching someone else's."""
    ours = own_files(folder, manifest)
    in_the_way = []
    with writing_to(folder):
        for name in names:
            path = folder / name
            is_ours = name in ours or (manifest is not None and _is_known(path))
            if path.parent != folder and is_no_folder(path.parent):
                in_the_way.append(path.parent)
            elif os.path.lexists(path) and not is_ours:
                in_the_way.append(path)
            elif _is_foreign_record(record := path.with_name(edits.RECORD)):
                in_the_way.append(record)
    if in_the_way:
        raise not_ours(*dict.fromkeys(in_the_way))


def refuse_foreign_drawings(folder: Path, without_manifest: Manifest | None = None) -> None:
    """Call it before the page and the plots of a folder are drawn again."""
    manifest = read_record(folder / MANIFEST) or without_manifest or {}
    refuse_foreign(folder, manifest, drawings(manifest))


def replace_contents(folder: Path, staged: Path, manifest: Manifest, version: int) -> None:
    """Put the files in `staged` in the place of the folder's own. The manifest comes last."""
    kind = str(kind_of(manifest))
    record = _record(folder, kind)
    earlier = own_manifest(folder, kind, version)
    with writing_to(folder):
        files = (path for path in staged.rglob("*") if path.is_file())
        new = sorted(path.relative_to(staged).as_posix() for path in files)
        refuse_foreign(folder, earlier, [*new, *drawings(manifest)])
        old = own_files(folder, earlier)
        folder.mkdir(exist_ok=True)
        manifest = portable(manifest, folder)
        heading = {key: manifest[key] for key in ("format", "format_version")}
        write_json(manifest | {"files": new}, staged / record.name)
        write_manifest(heading | {"unfinished": True, "files": sorted({*old, *new})}, record)
        for name in sorted(old):
            edits.remove(folder / name)
        for name in [*new, record.name]:
            (folder / name).parent.mkdir(exist_ok=True)
            edits.put(staged / name, folder / name)
        remove_copies(folder, earlier or {}, manifest)


def write_manifest(manifest: Manifest, record: Path) -> None:
    with edits.rewriting(record) as temporary:
        write_json(manifest, temporary)


def _record(folder: Path, kind: str) -> Path:
    return folder / (PAPER_RECORD if kind == "paper" else MANIFEST)


def read_record(record: Path) -> Manifest | None:
    with suppress(*READ_ERRORS, AttributeError, RecursionError):
        manifest: Manifest = json.loads(record.read_bytes()) if record.is_file() else {}
        if kind_of(manifest) and isinstance(manifest["format_version"], int):
            return manifest
    return None


def _is_known(path: Path) -> bool:
    """Whether we wrote it, though the manifest may not name it, or no longer does."""
    is_marked = path.suffix in _MARKS and mentions(path, _MARKS[path.suffix])
    return path.is_file() and not path.is_symlink() and (is_marked or edits.is_recorded(path))


def _is_foreign_record(path: Path) -> bool:
    if path.is_file() and not path.is_symlink():
        return bool(path.stat().st_size) and not mentions(path, edits.RECORD_HEADING)
    return os.path.lexists(path)
