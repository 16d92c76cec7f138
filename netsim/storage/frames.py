"""One frame in a file, so that a scheduler's failure can be replayed alone."""

import dataclasses
import os
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from netsim.errors import StorageError
from netsim.storage.files import replacing
from schedulers.contract import Frame

# Version 1 lacks the fields from `priority` on, 2 those from `element_res`, and 3 those from
# `grant_shapes`. They take defaults.
FORMAT_VERSION = 4
MAX_BYTES = 200_000_000


def save_frame(frame: Frame, path: Path) -> None:
    fields = {field.name: getattr(frame, field.name) for field in dataclasses.fields(frame)}
    del fields["_context"]
    if not frame.error_model:  # only a frame of an added model needs the field
        del fields["error_model"]
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, format_version=FORMAT_VERSION, **fields)


def save_temporary_frame(frame: Frame, name: str) -> Path | None:
    """In a new temporary folder; None if there can be none."""
    with suppress(OSError, StorageError):
        path = Path(tempfile.mkdtemp(prefix="netsim-")) / name
        save_frame(frame, path)
        return path
    return None


def load_frame(path: str | os.PathLike[str]) -> Frame:
    """Read the frame that was saved when a scheduler failed.

    Args:
        path: The .npz file that the error message named. With `out`, it is normally
            `failed/frame.npz` in that folder.

    Returns:
        The :class:`Frame` that the scheduler was given.

    Raises:
        StorageError: The file is not a saved frame, or has the format of a later release.

    Example:
        >>> import netsim
        >>> class Broken:
        ...     def schedule(self, frame):
        ...         raise NotImplementedError
        >>> try:
        ...     netsim.run("default", Broken, out="results")
        ... except netsim.PluginError:
        ...     frame = netsim.load_frame("results/failed/frame.npz")
        >>> frame.index, frame.gains.shape
        (0, (4, 64))
    """
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it is above the limit of {MAX_BYTES // 10**6} MB")
        with np.load(path, allow_pickle=False) as stored:
            fields = {name: item if item.ndim else item.item() for name, item in stored.items()}
        if fields.pop("format_version") > FORMAT_VERSION:
            raise StorageError(f"{path} was saved by a later release; upgrade urllc-netsim")
        return Frame(**fields)
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        fix = "give the .npz file that a failed run named"
        raise StorageError(f"{path} is not a saved frame ({error}); {fix}") from error
