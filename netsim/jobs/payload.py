"""A job as bytes, for a worker on this machine or on one with another file system."""

import functools
import io
import os
import pickle
from pathlib import Path
from typing import Any

import cloudpickle

from netsim import plugins
from netsim.jobs.fingerprint import Needs, cannot_send
from netsim.jobs.job import Job

_Cached = type(functools.cache(abs))


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, payload: io.BytesIO, files: set[Path]) -> None:
        super().__init__(payload)
        self._files = set(map(str, files))

    def persistent_id(self, value: Any) -> Any:
        """Marks the paths of the job's files, so that `unpack` can point them at copies."""
        if (
            isinstance(value, str | Path)
            and str(plugins.plugin_file(value) or value) in self._files
        ):
            return isinstance(value, Path), os.fsencode(value)  # text would be marked again
        return None

    def reducer_override(self, value: Any) -> Any:
        """cloudpickle sends a cached function by name, which a worker may not know."""
        if isinstance(value, _Cached):
            return functools.cache, (value.__wrapped__,)
        return super().reducer_override(value)


def pack(job: Job, needs: Needs) -> bytes:
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in needs.unreachable if module.__name__ not in registered]
    payload = io.BytesIO()
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        _Packer(payload, needs.files | needs.mentioned).dump(job)
    except Exception as error:
        raise cannot_send(error) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return payload.getvalue()


def unpack(payload: bytes, mirror: Path | None) -> Job:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, mark: Any) -> Any:
            is_path, name = mark[0], os.fsdecode(mark[1])
            path = mirrored(name, mirror) if mirror else name
            return Path(path) if is_path else str(path)

    job: Job = Unpacker(io.BytesIO(payload)).load()
    return job


def mirrored(path: str | Path, mirror: Path) -> Path:
    """Where the copy of a file goes. Neighbours stay neighbours, so their imports still work."""
    return mirror.joinpath(*Path(path).parts[1:])
