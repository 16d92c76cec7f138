"""A job as bytes, for a worker on this machine or on one with another file system."""

import functools
import io
import os
import pickle
import re
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import Any, NamedTuple, TypeVar

import cloudpickle

from netsim.jobs.fingerprint import CachedFunction, Needs, cannot_send
from netsim.jobs.job import Job

Mirror = TypeVar("Mirror", bound=PurePath)


class Payload(NamedTuple):
    plugins: str  # equal for the jobs that may share a process; empty if there are none
    pickled: bytes


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, payload: io.BytesIO, files: set[Path]) -> None:
        super().__init__(payload)
        self._files = set(map(str, files))

    def persistent_id(self, value: Any) -> Any:
        """Mark paths, since the worker's system may have other path classes and separators."""
        if isinstance(value, str):
            name, colon, attribute = value.rpartition(":")
            if not (colon and name.endswith(".py")):
                name, attribute = value, ""
        elif isinstance(value, PurePath) and type(value).__module__.startswith("pathlib"):
            name, attribute = str(value), ""
        else:
            return None
        sent = self._sent_as(name)
        if isinstance(value, PurePath):
            sent = sent or (False, value.as_posix())
        # The mark is bytes, since pickle would ask about a text again.
        return sent and pickle.dumps((isinstance(value, str), str(value), attribute, *sent))

    def _sent_as(self, name: str) -> tuple[bool, str] | None:
        """For one of the job's files, whether its path is absolute, and the path to send."""
        if name in self._files:
            return True, name
        if os.path.isfile(name) and str(file := Path(name).resolve()) in self._files:  # noqa: PTH113
            return (True, str(file)) if Path(name).anchor else (False, Path(name).as_posix())
        return None

    def reducer_override(self, value: Any) -> Any:
        """cloudpickle sends a cached function by name, which a worker may not know."""
        if isinstance(value, CachedFunction):
            return functools.cache, (value.__wrapped__,)
        return super().reducer_override(value)


def pack(job: Job, needs: Needs, software: dict[str, str]) -> Payload:
    """Pickle the software's versions and the plug-ins first, as a worker needs them to load it."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in needs.unreachable if module.__name__ not in registered]
    payload = io.BytesIO()
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        packer = _Packer(payload, {*needs.files, *needs.mentioned})
        for part in (software, needs.plugins, needs.mentioned, job):
            packer.dump(part)
    except Exception as error:
        raise cannot_send(error) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return Payload(repr(needs.plugins) if needs.plugins.has_code else "", payload.getvalue())


class Unpacker(pickle.Unpickler):
    """Each `load` gives the next part."""

    def __init__(self, payload: bytes, mirror: Path | None) -> None:
        super().__init__(io.BytesIO(payload))
        self._mirror = mirror

    def persistent_load(self, mark: Any) -> Any:
        is_text, given, attribute, is_copied, name = pickle.loads(mark)
        if self._mirror:
            path = str(mirrored(name, self._mirror)) if is_copied else name
            given = f"{path}:{attribute}" if attribute else path
        return given if is_text else Path(given)


def mirrored(path: str | PurePath, mirror: Mirror) -> Mirror:
    """Where the copy of a file goes, from its absolute path on a system of either kind.

    Neighbours stay neighbours, so their imports still work. A drive becomes a folder.
    """
    source = (PurePosixPath if str(path).startswith("/") else PureWindowsPath)(str(path))
    parts = [re.sub(r"\W+", "_", source.drive), *source.parts[1:]]
    if isinstance(mirror, PureWindowsPath):
        parts = [re.sub(r'[<>:"\\|?*]', lambda sign: f"%{ord(sign[0]):X}", part) for part in parts]
    return mirror.joinpath(*parts)
