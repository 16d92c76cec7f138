"""Compiled kernels are kept on disk if they can be. If not, each process compiles its own.

A kernel's machine code holds copies of the kernels and constants that it imports, whereas numba
only watches the kernel's own file. So the name of a cached kernel has a digest of all that source.
"""

import hashlib
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

_ROOT = Path(__file__).resolve().parents[1]
# A kernel sees only global names, so the imports inside functions do not matter.
_IMPORT = re.compile(
    r"^(?:from|import) (?P<module>(?:netsim|schedulers|traffic)\b[\w.]*)"
    r"(?: import (?P<names>\([^)]*\)|.*))?",
    re.MULTILINE,
)


def kernel_cache(function: Callable[..., Any]) -> Any:
    try:
        return _DiskCache(function)
    except RuntimeError:  # numba found no folder that it may write to
        return _NoCache()


def source_files(file: Path) -> set[Path]:
    """This file, and all of ours that it imports, directly or through others."""
    found: set[Path] = set()
    waiting = {file}
    while waiting:
        found |= waiting
        waiting = {imported for each in waiting for imported in _imports(each)} - found
    return found


@cache
def _source(file: Path) -> str:
    """Read once, so that an upgrade under a running process cannot relabel its kernels."""
    return file.read_text("utf-8")


@cache
def _imports(file: Path) -> list[Path]:
    files = []
    for statement in _IMPORT.finditer(_source(file)):
        place = _ROOT.joinpath(*statement["module"].split("."))
        if not place.is_dir():
            files.append(place.with_suffix(".py"))
            continue
        for name in ["__init__", *re.findall(r"\w+", statement["names"] or "")]:
            files += [place / f"{name}.py", place / name / "__init__.py"]
    return [file for file in files if file.is_file()]


@cache
def source_digest(file: Path) -> str:
    sources = sorted(map(_source, source_files(file)))
    return hashlib.sha256("\0".join(sources).encode()).hexdigest()[:16]


class _NamedBySource(caching.CompileResultCacheImpl):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = source_digest(Path(function.__code__.co_filename))
        super().__init__(function)

    def get_filename_base(self, name: str, abi_flags: str) -> str:
        return f"{super().get_filename_base(name, abi_flags)}.{self.digest}"


class _DiskCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _NamedBySource

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._use_files_of(signature)
        try:
            return super().load_overload(signature, context)
        except OSError:  # another user's files
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._remove_outdated()
        self._use_files_of(signature)
        try:
            super().save_overload(signature, compiled)
        except OSError:  # a full disk or a quota
            _warn_once()

    def _use_files_of(self, signature: Any) -> None:
        """numba numbers a kernel's variants, and two processes could give one number to two."""
        variant = hashlib.sha256(str(signature).encode()).hexdigest()[:12]
        name, stamp = f"{self._impl.filename_base}.{variant}", self._impl.locator.get_source_stamp()
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, stamp)

    def _remove_outdated(self) -> None:
        """Delete what was compiled for this kernel from other source, as pip leaves it behind."""
        kernel_name = self._impl.filename_base.partition("-")[0]
        for file in Path(self.cache_path).glob(f"{kernel_name}-*.nb[ci]"):
            if self._impl.digest not in file.name:
                with suppress(OSError):
                    file.unlink()


class _NoCache(caching.NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        _warn_once()


@cache
def _warn_once() -> None:
    warnings.warn(
        "compiled code cannot be saved, so every start takes up to a minute; set the environment "
        "variable NUMBA_CACHE_DIR to a writable folder with 50 MB free",
        stacklevel=1,
    )
