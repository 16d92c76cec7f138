"""What results depend on besides their inputs."""

import sys

from netsim.installation import ROOT
from netsim.jobs.reads import OWN_PACKAGES, short_hash
from netsim.storage.manifest import package_versions

_ONLY_FOR_SHOW = ("cli", "report")


def software() -> dict[str, str]:
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return package_versions() | {"python": python, "urllc-netsim source": _SOURCE}


def _source_digest() -> str:
    """A checkout changes under one version number."""
    names = [
        file.relative_to(ROOT) for name in OWN_PACKAGES for file in (ROOT / name).rglob("*.py")
    ]
    sources = {
        name.as_posix(): (ROOT / name).read_bytes()
        for name in names
        if name.parts[1] not in _ONLY_FOR_SHOW
    }
    return short_hash(b"".join(name.encode() + sources[name] for name in sorted(sources)))[:12]


_SOURCE = _source_digest()  # now, so that an upgrade cannot relabel the code that is running
