"""A plug-in's failure as the user sees it, with the frame saved for `netsim replay`."""

import tempfile
from contextlib import suppress
from pathlib import Path

from netsim.engine.base_station import SchedulerFailure
from netsim.errors import PluginError, StorageError
from netsim.storage.files import writing_to
from netsim.storage.frames import save_frame


def with_saved_frame(error: PluginError, folder: Path | None, more: str = "") -> PluginError:
    """Save the frame on which a scheduler failed, and say where."""
    lines = [str(error)]
    if isinstance(error, SchedulerFailure) and error.frame is not None:
        with suppress(StorageError), writing_to(folder or Path(tempfile.gettempdir())):
            place = folder / "failed" if folder else Path(tempfile.mkdtemp(prefix="netsim-"))
            place.mkdir(exist_ok=True)
            save_frame(error.frame, place / "frame.npz")
            lines.append(f"To see it alone: netsim replay {place / 'frame.npz'} SCHEDULER")
    return PluginError("\n".join(filter(None, [*lines, more])))
