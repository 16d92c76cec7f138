"""The record from which a run can be repeated, and what all folders with a manifest share."""

import inspect
import json
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pyarrow as pa

from netsim.errors import StorageError
from netsim.plugins import label
from netsim.scenario.inputs import input_digests
from netsim.scenario.schema import Scenario
from netsim.scenario.section import as_table
from schedulers import BUILT_INS

FORMAT = "urllc-netsim result"
FORMAT_VERSION = 1
MANIFEST = "manifest.json"
READ_ERRORS = (OSError, ValueError, KeyError, TypeError, pa.ArrowException)
PACKAGES = ("urllc-netsim", "numpy", "scipy", "numba", "simpy", "pandas", "cvxpy", "clarabel")
_version = cache(version)


def new_manifest(scenario: Scenario) -> dict[str, Any]:
    table = plain(_with_text_keys(as_table(scenario)))
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "partial": False,
        "seed": scenario.seed,
        "runs": [],
        "scenario": table,
        "inputs": input_digests(table),
        "versions": package_versions(),
    }


def too_new(folder: Path, manifest: dict[str, Any], readable: int) -> StorageError:
    return StorageError(
        f"{folder} has format version {manifest['format_version']}, and this release "
        f"reads up to {readable}; upgrade urllc-netsim"
    )


def package_versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: _version(name) for name in PACKAGES}}


def plain(value: Any) -> Any:
    """As JSON would give it back. An object cannot be stored, so only its class is named."""

    def stand_in(thing: Any) -> Any:
        if isinstance(thing, PurePath):
            return str(thing)
        if isinstance(thing, np.generic | np.ndarray):
            return thing.tolist()
        if inspect.isclass(thing):
            reference = f"{thing.__module__}:{thing.__qualname__}"
            return label(thing) if reference in BUILT_INS.values() else reference
        return f"<{type(thing).__name__} object>"

    return json.loads(json.dumps(value, default=stand_in, skipkeys=True))


def _with_text_keys(value: Any) -> Any:
    """JSON would turn an option's key 1 into "1", and a repeat would then differ in silence."""
    if isinstance(value, list):
        return list(map(_with_text_keys, value))
    if not isinstance(value, dict):
        return value
    if all(isinstance(key, str) for key in value):
        return {key: _with_text_keys(item) for key, item in value.items()}
    return f"<dict {value}>"
