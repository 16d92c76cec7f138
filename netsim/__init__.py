"""A discrete-event simulator for URLLC downlink scheduling over OFDMA.

`__all__` is the public API. Its names load on first use, which keeps `netsim --help` quick. They
are listed in `__init__.pyi`, so that editors and type checkers see them too.
"""

import ast
import importlib
from pathlib import Path
from typing import Any

from netsim.installation import claim_packages

__version__ = "1.2.0"

claim_packages()

_HOMES = {
    alias.name: statement.module
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom) and statement.module
    for alias in statement.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'netsim' has no attribute '{name}'")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
