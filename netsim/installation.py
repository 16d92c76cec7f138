"""`schedulers` and `traffic` are ours, and a user's modules of those names get a clear error."""

import sys
from collections.abc import Iterable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_PACKAGES = ("schedulers", "traffic")


def claim_packages() -> None:
    """Import ours now, since the path may change later, or else name what is in the way."""
    for package in _PACKAGES:
        spec = find_spec(package)
        if spec and spec.origin and not _is_ours(Path(spec.origin)):
            found = Path(spec.origin)
            message = _shadowing(found.parent if found.stem == "__init__" else found, package)
            raise SystemExit(f"Error: {message}") if _is_command() else ImportError(message)
        import_module(package)
    sys.meta_path.append(_LastFinder())


def refuse_hidden(modules: Iterable[str], folders: Iterable[Path]) -> None:
    """Raise an ImportError if one of the folders has a module for which ours would be loaded."""
    names = [module.split(".") for module in modules if module.partition(".")[0] in _PACKAGES]
    for folder in folders:
        for parts in names:
            place = folder.absolute().joinpath(*parts)
            for file in (place.with_suffix(".py"), place / "__init__.py"):
                if file.is_file() and not _is_ours(file):
                    shadow = folder.absolute() / parts[0]
                    raise ImportError(_shadowing(shadow if shadow.is_dir() else file, parts[0]))


class _LastFinder:
    """Explains why `schedulers.mine` was not found. A bare folder does no harm until then."""

    def find_spec(self, name: str, *_: object) -> None:
        package, dot, _rest = name.partition(".")
        if dot and package in _PACKAGES:
            refuse_hidden([name, package], map(Path, [*sys.path, "."]))


def _is_ours(file: Path) -> bool:
    """Also in a second installation or checkout, which has netsim beside it."""
    homes = (folder for folder in file.parents if folder.name in _PACKAGES)
    return any((home.parent / "netsim/installation.py").is_file() for home in homes)


def _shadowing(found: Path, package: str) -> str:
    return (
        f"{found} shadows urllc-netsim's own package '{package}'. If it is yours, "
        "rename it; if another project installed it, use a new virtual environment."
    )


def _is_command() -> bool:
    """Both forms of the command import netsim before any of its code can catch an error."""
    if sys.argv[:1] == ["-m"]:
        return sys.orig_argv[-len(sys.argv)] in ("netsim", "-mnetsim")
    return bool(sys.argv) and Path(sys.argv[0]).name in ("netsim", "netsim.exe")
