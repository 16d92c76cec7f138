"""Compiling and caching."""

import errno
import importlib
import inspect
import pkgutil
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from llvmlite import binding
from numba.core import caching, config, dispatcher

import netsim
import schedulers
from schedulers import cache

SOURCE = f"""
import numpy as np
from schedulers.jit import entry, vectorised

@vectorised
def total(x):
    result = 0.0
    for value in x:
        result += value
        if value < 0:  # never, but on some processors a short kernel is inlined and leaves no copy
            result = {"np.tan(" * 100}result{")" * 100}
    return result

@entry
def mean(x):
    return total(x) / len(x)
"""


def test_a_kernel_calls_its_own_copy_of_another(tmp_path):
    """Or its result would depend on what else the process has compiled or loaded."""
    # A new file has no cache, and only a kernel that was just compiled shows its code.
    path = tmp_path / "kernels.py"
    path.write_text(SOURCE)
    mean = runpy.run_path(str(path))["mean"]
    assert mean(np.arange(101.0)) == 50
    module = binding.parse_assembly(mean.inspect_llvm(mean.signatures[0]))
    copies = [function for function in module.functions if "5total" in function.name]
    assert {function.linkage.name for function in copies} == {"internal"}


@pytest.mark.parametrize("fault", ["no folder", "full disk"])
def test_kernels_run_where_they_cannot_be_saved(tmp_path, monkeypatch, fault):
    def fill_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if fault == "full disk":
        monkeypatch.setattr(caching.IndexDataCacheFile, "save", fill_disk)
    else:  # a file in the way stops even the superuser
        (tmp_path / "__pycache__").touch()
        monkeypatch.setattr(config, "CACHE_DIR", "")
        for name in ("HOME", "XDG_CACHE_HOME"):
            monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    cache._warn_once.cache_clear()
    path = tmp_path / "kernels.py"
    path.write_text(SOURCE)
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR") as caught:
        assert runpy.run_path(str(path))["mean"](np.arange(101.0)) == 50
    assert len(caught) == 1


CHAIN = {
    "constants.py": "STEP = 1\n",
    "callee.py": """
from schedulers.constants import STEP
from schedulers.jit import inner

@inner
def stepped(x):
    return x + STEP
""",
    "caller.py": """
from schedulers import (
    callee,
)
from schedulers.jit import entry

@entry
def doubled(x):
    return 2 * callee.stepped(x)
""",
}


def test_an_upgrade_of_a_called_kernel_or_a_constant_is_used(tmp_path, monkeypatch):
    """pip leaves the compiled code where it is, and the caller's own file does not change."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    package = tmp_path / "schedulers"
    package.mkdir()
    for name in ("jit.py", "cache.py"):
        shutil.copy(Path(schedulers.__file__).with_name(name), package)
    for name, source in {"__init__.py": "", **CHAIN}.items():
        (package / name).write_text(source)

    def value_and_cache_hits():
        code = "from schedulers.caller import doubled as f; print(f(10), len(f.stats.cache_hits))"
        output = subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path)
        return tuple(map(int, output.split()))

    assert value_and_cache_hits() == (22, 0)
    assert value_and_cache_hits() == (22, 1)
    (package / "callee.py").write_text(CHAIN["callee.py"].replace("x + STEP", "x - STEP"))
    assert value_and_cache_hits() == (18, 0)
    (package / "constants.py").write_text("STEP = 3\n")
    assert value_and_cache_hits() == (14, 0)
    assert len(list(package.glob("__pycache__/caller.*.nbc"))) == 1


def test_each_kernels_digest_covers_the_kernels_that_its_module_can_call():
    checked = 0
    for package in (netsim, schedulers):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if found.name.endswith("__main__"):
                continue
            module = importlib.import_module(found.name)
            covered = cache.source_files(Path(module.__file__).resolve())
            for value in vars(module).values():
                if isinstance(value, dispatcher.Dispatcher):
                    assert Path(inspect.getfile(value.py_func)).resolve() in covered, found.name
                    checked += 1
    assert checked > 100
