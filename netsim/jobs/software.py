"""What results depend on besides their inputs: our own source, and the installed packages."""

import importlib
import os
import sys
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.metadata import PackagePath, files, packages_distributions, version
from pathlib import Path

from netsim.installation import ROOT
from netsim.scenario.inputs import digest
from netsim.storage.manifest import PACKAGES, package_versions
from netsim.storage.names import short_hash

_OUR_PACKAGES = ("netsim", "schedulers", "traffic")
_ONLY_FOR_SHOW = ("cli", "report")
# These have compiled code, but Python sees the name of each file that they open for a user.
_TRANSPARENT = ("h5py", "pyarrow", "torch", "sklearn", "jax", "matplotlib", "PIL", "yaml", "psutil")
_distribution_names = cache(packages_distributions)


def software() -> dict[str, str]:
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return package_versions() | {"python": python, "urllc-netsim source": _SOURCE}


def is_provided(package: str) -> bool:
    """Whether `software` covers this top-level module."""
    return package in sys.stdlib_module_names or package in (*_OUR_PACKAGES, *PACKAGES)


def is_known(package: str) -> bool:
    """Whether it reads a user's file only when asked to, and in a way that can be recorded."""
    return is_provided(package) or package in _TRANSPARENT


def is_installed(file: Path | str) -> bool:
    return "site-packages" in str(file) or "dist-packages" in str(file)


def installed_files(package: str) -> list[PackagePath]:
    names = _distribution_names().get(package, [])
    return [file for name in names for file in files(name) or []]


def release(package: str) -> list[str]:
    """A package's version and source hashes, since one may be reinstalled under one version."""
    installed = [] if is_known(package) else installed_files(package)
    hashes = [file.hash.value for file in installed if file.hash and file.suffix == ".py"]
    return [*map(version, _distribution_names().get(package, [])), *sorted(hashes)]


def look_afresh() -> None:
    """Forget which modules and packages there are, since some may have come or gone."""
    importlib.invalidate_caches()
    _distribution_names.cache_clear()


def find_package(name: str) -> ModuleSpec | None:
    """What a new interpreter with this `sys.path` would import, whatever is loaded here."""
    return next(filter(None, (finder.find_spec(name, None) for finder in sys.meta_path)), None)


def folders(spec: ModuleSpec) -> list[str]:
    return list(spec.submodule_search_locations or [])


def location(spec: ModuleSpec) -> Path:
    """A module's file, or the folder of a package that has no `__init__.py`."""
    return Path(os.path.normpath(spec.origin or folders(spec)[0]))


def _source_digest() -> str:
    """A hash of the code that simulates, since a checkout changes under one version number."""
    paths = (file for package in _OUR_PACKAGES for file in (ROOT / package).rglob("*.py"))
    names = [path.relative_to(ROOT) for path in paths]
    simulating = [name for name in names if name.parts[1] not in _ONLY_FOR_SHOW]
    return short_hash(sorted((name.as_posix(), digest(ROOT / name)) for name in simulating))[:12]


_SOURCE = _source_digest()  # now, so that an upgrade cannot relabel the code that is running
